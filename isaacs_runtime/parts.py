"""The optional and tunable parts of a system."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from . import validate
from .shapes import Shape
from .validate import Array

MAX_ORDER = 100


@dataclass(frozen=True, eq=False)
class Footprint:
    """A shape in the robot's frame, and the states that place it."""

    shape: Shape
    x: int
    y: int
    heading: int | None = None

    def checked(self, nx: int) -> Footprint:
        if not isinstance(self.shape, Shape) or self.shape.velocity.any() or self.shape.deviation:
            raise ValueError(
                f"a footprint must be a Box, Disc or Polygon at rest, got {self.shape!r}"
            )
        for axis in (self.x, self.y, 0 if self.heading is None else self.heading):
            validate.whole("a state of the footprint's pose", axis, 0, nx - 1)
        return self


@dataclass(frozen=True, eq=False)
class Rays:
    """Clearances that the networks read after the state: from the pose, at angles to its heading."""

    angles: Array
    range: float

    def checked(self) -> Rays:
        angles = validate.shaped("the rays' angles", self.angles, -1)
        validate.whole("the number of rays", len(angles), 1, 256)
        return Rays(angles, validate.positive("the rays' range", self.range))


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


@dataclass(frozen=True, eq=False)
class TerminalSet:
    """A box that u = control + gains (x - center) is claimed to return to. Loading verifies the claim."""

    center: Array
    radius: Array
    control: Array
    gains: Array
    floating: tuple[int, ...] = ()  # states along which it may be placed anywhere

    def checked(self, nx: int, nu: int) -> TerminalSet:
        return TerminalSet(
            validate.shaped("the terminal set's center", self.center, nx),
            validate.bound("the terminal set's radius", self.radius, nx),
            validate.shaped("the terminal set's control", self.control, nu),
            validate.shaped("the terminal set's gains", self.gains, nu, nx),
            tuple(validate.whole("a floating state", i, 0, nx - 1) for i in self.floating),
        )
