"""The robot's outline, and the rays through which a policy sees the scene."""

from __future__ import annotations

from dataclasses import dataclass

from .. import validate
from ..validate import Array
from ..world.shapes import Shape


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
