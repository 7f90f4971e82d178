"""The settings of the feedback around a rollout."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .. import validate
from ..validate import Array

MAX_ORDER = 100


@dataclass(frozen=True, eq=False)
class Tracking:
    """How a rollout is tracked. These decide how much certifies, and never whether the proof holds."""

    state_weights: Array  # (nx, nx): Q
    control_weights: Array  # (nu): the diagonal of R
    headroom: Array  # (nx + nu): the nominal's distance from the limits
    ramp_steps: float = 3.0  # the time constant with which the headroom grows, as the tube does
    order: int = 5  # the tube keeps the generators of about this many steps
    limit_weights: Any = 0.0  # (nx): added to Q's diagonal as the nominal nears a state's limit
    # What it was tuned for.
    bound_scale: float = 1.0  # a multiple of the system's disturbance bound
    state_error: Any = 0.0
    delay_steps: int = 0

    def checked(self, nx: int, nu: int) -> Tracking:
        return Tracking(
            validate.shaped("state_weights", self.state_weights, nx, nx),
            validate.bound("control_weights", self.control_weights, nu),
            validate.bound("headroom", self.headroom, nx + nu),
            validate.positive("ramp_steps", self.ramp_steps),
            validate.whole("order", self.order, 2, MAX_ORDER),
            validate.bound("limit_weights", self.limit_weights, nx),
            validate.positive("bound_scale", self.bound_scale),
            validate.bound("the tracking's state_error", self.state_error, nx),
            validate.whole("the tracking's delay_steps", self.delay_steps, 0, 1000),
        )
