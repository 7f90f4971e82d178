"""The model about its terminal set's centre, taken as linear. Nothing here is trusted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..model.tracking import Tracking
from ..system import System
from ..validate import Array

DOUBLINGS = 9
SETTLED = 0.1  # of a deviation, what may be left after a horizon


def linearised(system: System) -> tuple[Array, Array, Array]:
    assert system.terminal is not None
    return system.jacobians(system.terminal.center, system.terminal.control)


def stationary_cost(system: System, tracking: Tracking | None = None) -> Array:
    """LQR's cost of staying at the centre, over 2^DOUBLINGS steps, by the doubling algorithm."""
    a, b, _ = linearised(system)
    tracking = tracking or system.tracking
    cost, reach = tracking.state_weights, b / (tracking.control_weights + 1e-12) @ b.T
    for _ in range(DOUBLINGS):
        damped = np.linalg.inv(np.eye(len(a)) + reach @ cost)
        a, reach, cost = (
            a @ damped @ a,
            reach + a @ damped @ reach @ a.T,
            cost + a.T @ cost @ damped @ a,
        )
        if not abs(a).max() < 1e30:
            break
    return (cost + cost.T) / 2


def stationary_gains(system: System, effort: float) -> Array:
    """LQR's, with the tracking's weights, and those of the controls multiplied by `effort`."""
    weights = effort * system.tracking.control_weights
    system = replace(system, tracking=replace(system.tracking, control_weights=weights))
    (a, b, _), cost = linearised(system), stationary_cost(system)
    curvature = np.diag(system.tracking.control_weights + 1e-12) + b.T @ cost @ b
    return np.asarray(-np.linalg.solve(curvature, b.T @ cost @ a), np.float64)


def settling_gains(system: System) -> Array:
    """The terminal gains, about whichever place along the floating states is cheapest to reach.

    LQR's cost need not suit those gains, and the place may then run away. Where the robot would not settle
    within a horizon, a nearer place is taken if that is quicker.
    """
    (a, b, _), terminal, cost = linearised(system), system.terminal, stationary_cost(system)
    assert terminal is not None
    floating, shift = np.array(terminal.floating, int), np.zeros_like(cost)
    shift[floating] = np.linalg.pinv(cost[np.ix_(floating, floating)]) @ cost[floating]
    fixed = np.setdiff1d(np.arange(len(cost)), floating)

    def gains(share: float) -> Array:
        offset = np.eye(len(cost)) - shift
        offset[np.ix_(floating, fixed)] *= share
        return np.asarray(terminal.gains @ offset)

    def decay(share: float) -> float:
        loop = (a + b @ gains(share))[np.ix_(fixed, fixed)]
        return float(abs(np.linalg.eigvals(loop)).max(initial=0))

    settled = decay(1) ** system.horizon < SETTLED
    return gains(1 if settled else min((1, 0.5, 0.25, 0), key=decay))


def delayed_gains(system: System, gains: Array, delay: int) -> Array:
    """Gains over z, which act on the deviation that is predicted for when the control arrives."""
    by_state, by_control, _ = linearised(system)
    in_flight = []
    for _ in range(delay):
        in_flight.append(gains @ by_control)
        gains = gains @ by_state
    return np.hstack([gains, *reversed(in_flight)])
