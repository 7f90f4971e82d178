"""Tracking weights, headroom and terminal gains for a model that gives none."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from isaacs_runtime.model.tracking import Tracking
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

LIMIT_WEIGHT = 10.0  # at the limit of a state that a control drives, in multiples of its own weight


def default_tracking(system: System) -> Tracking:
    """Bryson's rule: each weight is one over the square of the deviation that can be tolerated.

    That is a share of each start range. Positions are measured against the footprint instead, since a
    start range says how large the room is and not how much of it a tube may take.
    """
    states = (
        np.where(system.start_high > system.start_low, system.start_high - system.start_low, 1) / 4
    )
    states[list(system.angles)] = np.minimum(states[list(system.angles)], 0.4)
    if footprint := system.footprint:
        size = np.hypot(*footprint.shape.vertices.T).max() + footprint.shape.radius
        axes = [footprint.x, footprint.y]
        states[axes] = np.minimum(states[axes], max(size / 2, 0.05))
    controls = np.maximum(system.control_high - system.control_low, 1e-9)
    spans = np.concatenate([system.state_high - system.state_low, controls])
    headroom = np.where(np.isfinite(spans), 0.08 * spans, 0)
    return Tracking(np.diag(states**-2.0), (controls / 2) ** -2.0, headroom)


def stationary_gains(system: System, state: Array, control: Array) -> Array:
    """The infinite-horizon LQR gains about an equilibrium, with the system's tracking weights."""
    a, b, _ = system.jacobians(state, control)
    r = np.diag(system.tracking.control_weights)
    try:
        p = scipy.linalg.solve_discrete_are(a, b, system.tracking.state_weights, r)
    except (ValueError, np.linalg.LinAlgError):
        raise ValueError(
            f"LQR cannot stabilise {system.name} at {state.tolist()}; give the terminal set's gains"
        ) from None
    return -np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
