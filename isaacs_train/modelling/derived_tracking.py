"""Tracking weights and headroom for a model that gives none."""

from __future__ import annotations

import numpy as np

from isaacs_runtime.model.tracking import Tracking
from isaacs_runtime.system import System

from .equilibria import spans

LIMIT_WEIGHT = 10.0  # at the limit of a state that a control drives, in multiples of its own weight


def default_tracking(system: System) -> Tracking:
    """Bryson's rule: each weight is one over the square of the deviation that can be tolerated.

    That is a share of each start range. Positions are measured against the footprint instead, since a
    start range says how large the room is and not how much of it a tube may take.
    """
    states = spans(system) / 4
    states[list(system.angles)] = np.minimum(states[list(system.angles)], 0.4)
    if footprint := system.footprint:
        size = np.hypot(*footprint.shape.vertices.T).max() + footprint.shape.radius
        axes = [footprint.x, footprint.y]
        states[axes] = np.minimum(states[axes], max(size / 2, 0.05))
    controls = np.maximum(system.control_high - system.control_low, 1e-9)
    ranges = np.concatenate([system.state_high - system.state_low, controls])
    headroom = np.where(np.isfinite(ranges), 0.08 * ranges, 0)
    return Tracking(np.diag(states**-2.0), (controls / 2) ** -2.0, headroom)
