"""Convex solids in space, for obstacles and bodies. Lengths are metres, angles radians, and z is up."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import validate
from ..layout import C
from ..validate import Array
from .coordinates import length, within_range

_STILL = (0, 0, 0)


class Solid:
    """The points within `radius` of center + a axes[0] + b axes[1] + c axes[2], for a, b, c in [-1, 1].

    A `plane` is instead all that lies behind the center, seen along axes[0]. An obstacle moves at
    `velocity` without turning, give or take `deviation`, as a shape in the plane does.
    """

    def __init__(
        self,
        center: ArrayLike,
        axes: ArrayLike,
        radius: float,
        velocity: ArrayLike,
        deviation: float,
        plane: bool = False,
    ) -> None:
        self.center = within_range("center", center, 3)
        self.axes = within_range("axes", axes, 3, 3)
        self.radius = length("radius", radius)
        self.velocity = within_range("velocity", velocity, 3)
        self.deviation = length("deviation", deviation)
        self.plane = bool(plane)
        if plane and not self.axes[0] @ self.axes[0] > 1e-100:
            raise ValueError("a plane's normal must not be zero")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} at {self.center.round(3).tolist()}>"


class Sphere(Solid):
    def __init__(
        self,
        center: ArrayLike,
        radius: float,
        *,
        velocity: ArrayLike = _STILL,
        deviation: float = 0,
    ) -> None:
        super().__init__(center, np.zeros((3, 3)), radius, velocity, deviation)


class Capsule(Solid):
    """The points within `radius` of the line from `start` to `end`."""

    def __init__(
        self,
        start: ArrayLike,
        end: ArrayLike,
        radius: float,
        *,
        velocity: ArrayLike = _STILL,
        deviation: float = 0,
    ) -> None:
        a, b = within_range("start", start, 3), within_range("end", end, 3)
        axes = np.array([(b - a) / 2, _STILL, _STILL])
        super().__init__((a + b) / 2, axes, radius, velocity, deviation)


class Cuboid(Solid):
    """A box of `size` along its own x, y and z, turned about its center by `rpy`, as in a URDF."""

    def __init__(
        self,
        center: ArrayLike,
        size: ArrayLike,
        rpy: ArrayLike = (0, 0, 0),
        *,
        velocity: ArrayLike = _STILL,
        deviation: float = 0,
    ) -> None:
        half = [validate.positive("size", side) / 2 for side in within_range("size", size, 3)]
        axes = (rotation(validate.shaped("rpy", rpy, 3)) * half).T
        super().__init__(center, axes, 0, velocity, deviation)


class Plane(Solid):
    """All that lies behind `point`, seen along `normal`, which points into free space."""

    def __init__(
        self,
        point: ArrayLike,
        normal: ArrayLike,
        *,
        velocity: ArrayLike = _STILL,
        deviation: float = 0,
    ) -> None:
        axes = np.array([within_range("normal", normal, 3), _STILL, _STILL])
        super().__init__(within_range("point", point, 3), axes, 0, velocity, deviation, True)


def rotation(rpy: Array) -> Array:
    """Roll about x, then pitch about y, then yaw about z, with the axes fixed."""
    (cr, cp, cy), (sr, sp, sy) = map(math.cos, rpy), map(math.sin, rpy)
    roll = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    pitch = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    return np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]]) @ pitch @ roll


def corners_of(solid: Solid) -> Array:
    """The points whose hull, grown by the radius, is the solid. For a plane, a point of it."""
    corners = solid.center[None]
    for axis in () if solid.plane else solid.axes[solid.axes.any(1)]:
        corners = np.vstack([corners - axis, corners + axis])
    return corners


def solid_row(solid: Solid) -> Array:
    """As the kernels read it."""
    row, kind = np.zeros(C.SHAPE_SIZE), C.KIND_PLANE if solid.plane else C.KIND_BOUNDED
    sizes = kind, solid.radius, solid.deviation
    row[C.SOLID_KIND : C.SOLID_END] = *sizes, *solid.velocity, *solid.center, *solid.axes.ravel()
    return row


def solid_of(row: Array) -> Solid:
    velocity, center, *axes = row[C.SOLID_VELOCITY : C.SOLID_END].reshape(-1, 3)
    radius, deviation, kind = row[[C.SOLID_RADIUS, C.SOLID_DEVIATION, C.SOLID_KIND]]
    return Solid(center, np.array(axes), radius, velocity, deviation, kind == C.KIND_PLANE)
