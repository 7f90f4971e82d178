"""The single-track model with tyre slip from commonroad-vehicle-models, as a 1:10 car."""

from __future__ import annotations

import itertools
import math
from types import SimpleNamespace

import numpy as np
from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

TO_FRONT, TO_REAR = 0.15875, 0.33 - 0.15875  # from the centre of mass
FRICTION, STIFFNESS = 1.0489, (4.718, 5.4562)


class _Tyres:
    """The library has one stiffness, which it reads for the front axle and then for the rear."""

    p_dy1 = FRICTION

    def __init__(self) -> None:
        self._stiffness = itertools.cycle(STIFFNESS)

    @property
    def p_ky1(self) -> float:
        return -FRICTION * next(self._stiffness)


class SlippingCar:
    """Takes and gives the f1tenth model's controls and states, and keeps yaw rate and slip to itself."""

    def __init__(self, system: System, state: Array) -> None:
        x, y, speed, heading, steering = state
        self._system = system
        self._state = np.array(
            [
                x + TO_REAR * math.cos(heading),
                y + TO_REAR * math.sin(heading),
                steering,
                speed,
                heading,
                0,
                0,
            ]
        )
        self._parameters = SimpleNamespace(
            a=TO_FRONT,
            b=TO_REAR,
            h_s=0.074,
            m=3.74,
            I_z=0.04712,
            tire=_Tyres(),
            steering=SimpleNamespace(min=-0.4189, max=0.4189, v_min=-3.2, v_max=3.2),
            longitudinal=SimpleNamespace(v_min=-1, v_max=5, v_switch=7.319, a_max=9.51),
        )

    def __call__(self, control: Array) -> Array:
        """One period, in midpoint steps that are short where low speed makes the tyres stiff."""
        system, state = self._system, self._state
        a, omega = np.clip(control, system.control_low, system.control_high)
        stops = (np.array([-0.4189, 0.4189]) - state[2]) / system.period
        inputs = [float(np.clip(omega, *stops)), a]
        count = math.ceil(system.period / (0.004 * np.clip(state[3] - 0.25, 0.12, 1)))
        dt = system.period / count
        for _ in range(count):
            middle = state + dt / 2 * np.array(
                vehicle_dynamics_st(state.tolist(), inputs, self._parameters)
            )
            middle[3] = min(max(middle[3], 0), 4)
            state = state + dt * np.array(
                vehicle_dynamics_st(middle.tolist(), inputs, self._parameters)
            )
            state[3] = min(max(state[3], 0), 4)
        self._state = state
        x, y, steering, speed, heading, *_ = state
        return np.array(
            [
                x - TO_REAR * math.cos(heading),
                y - TO_REAR * math.sin(heading),
                speed,
                heading,
                steering,
            ]
        )
