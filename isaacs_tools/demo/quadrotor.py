"""A reckless pilot flies at the pillars and the walls, in a gusty wind."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import ArrayLike

from isaacs_runtime import SafetyFilter
from isaacs_runtime.validate import Array

from .episode import Policy, Scenario, adversary

MASS, GRAVITY, INERTIA = 0.5, 9.81, np.array([0.0025, 0.0025, 0.0045])
GOALS = [(2.0, 1.6, 1.5), (-5.0, 2.2, 2.0), (-2.0, -1.6, 1.0), (0.5, -5.0, 0.0), (1.6, -2.0, 3.0)]
STEPS_EACH = 170
STIFFNESS, DAMPING = np.array([[120, 120, 20], [20, 20, 8]])


def fly_to(state: Array, goal: ArrayLike, speed: float, tilt: float) -> Array:
    """A cascade from position to torque, which knows nothing of obstacles."""
    wanted = 1.5 * np.subtract(goal, state[:3])
    wanted *= min(1, speed / (np.linalg.norm(wanted) + 1e-9))
    push, (roll, pitch, yaw) = 3 * (wanted - state[3:6]), state[6:9]
    level = complex(*push[:2]) * np.exp(-1j * yaw) / GRAVITY
    attitude = np.r_[np.clip([-level.imag, level.real], -tilt, tilt), 0]
    torque = INERTIA * (STIFFNESS * (attitude - state[6:9]) - DAMPING * state[9:])
    return np.r_[MASS * (GRAVITY + push[2]) / (np.cos(roll) * np.cos(pitch)), torque]


def scenario(guard: SafetyFilter, rng: np.random.Generator) -> Scenario:
    start = np.r_[rng.uniform(-0.3, 0.3, 2), 1.5, np.zeros(9)]

    def pilot() -> Policy:
        goals = itertools.cycle(np.repeat(GOALS, STEPS_EACH, 0))
        return lambda state: fly_to(state, next(goals), speed=4, tilt=0.7)

    title = "A reckless pilot against the wind"
    return Scenario(title, start, pilot, adversary(guard), STEPS_EACH * len(GOALS))
