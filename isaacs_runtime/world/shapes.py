"""Convex shapes in the plane, for obstacles and footprints. Lengths are metres, angles radians."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import validate
from ..layout import C
from ..validate import Array
from .coordinates import MAX_COORDINATE as MAX_COORDINATE
from .coordinates import length, within_range
from .solids import Solid, solid_of, solid_row


class Shape:
    """The points within `radius` of the convex hull of `vertices`.

    An obstacle moves at `velocity`, give or take `deviation` (both m/s): after t seconds it is within
    deviation * t of where the velocity alone would put it.
    """

    def __init__(
        self, vertices: ArrayLike, radius: float, velocity: ArrayLike, deviation: float
    ) -> None:
        self.vertices = within_range("vertices", vertices, -1, 2)
        validate.whole("the number of vertices", len(self.vertices), 1, C.MAX_VERTICES)
        self.radius = length("radius", radius)
        self.velocity = within_range("velocity", velocity, 2)
        self.deviation = length("deviation", deviation)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} around {self.vertices.mean(0).round(3).tolist()}>"


Obstacle = Shape | Solid


def row_of(shape: Obstacle) -> Array:
    """As the kernels read it."""
    if isinstance(shape, Solid):
        return solid_row(shape)
    row = np.zeros(C.SHAPE_SIZE)
    row[: C.SHAPE_VERTICES] = len(shape.vertices), shape.radius, *shape.velocity, shape.deviation
    row[C.SHAPE_VERTICES :][: shape.vertices.size] = shape.vertices.ravel()
    return row


def shape_of(row: Array) -> Obstacle:
    if not row[C.SHAPE_COUNT]:
        return solid_of(row)
    count, radius, vx, vy, deviation = row[: C.SHAPE_VERTICES]
    return Shape(row[C.SHAPE_VERTICES :].reshape(-1, 2)[: int(count)], radius, (vx, vy), deviation)


def aged(shape: Obstacle, time: float) -> Obstacle:
    """All that an obstacle may cover `time` seconds after it was given, as one at rest."""
    shift, grown = time * shape.velocity, time * shape.deviation
    if not (shift.any() or grown):
        return shape
    if isinstance(shape, Shape):
        return Shape(shape.vertices + shift, shape.radius + grown, (0, 0), 0)
    return Solid(shape.center + shift, shape.axes, shape.radius + grown, (0, 0, 0), 0, shape.plane)


class Disc(Shape):
    def __init__(
        self,
        center: ArrayLike,
        radius: float,
        *,
        velocity: ArrayLike = (0, 0),
        deviation: float = 0,
    ) -> None:
        super().__init__([validate.shaped("center", center, 2)], radius, velocity, deviation)


class Box(Shape):
    """A rectangle of `size` (length, width), turned by `angle` about its center."""

    def __init__(
        self,
        center: ArrayLike,
        size: ArrayLike,
        angle: float = 0,
        *,
        velocity: ArrayLike = (0, 0),
        deviation: float = 0,
    ) -> None:
        if validate.numbers("size", size).shape == (3,):
            raise ValueError("a Box lies in the plane, and has two sizes; one in space is a Cuboid")
        half = (
            np.array([validate.positive("size", side) for side in validate.shaped("size", size, 2)])
            / 2
        )
        turn = float(validate.shaped("angle", angle))
        cos, sin = math.cos(turn), math.sin(turn)
        corners = half * [[-1, -1], [1, -1], [1, 1], [-1, 1]] @ np.array([[cos, sin], [-sin, cos]])
        super().__init__(corners + validate.shaped("center", center, 2), 0, velocity, deviation)


class Polygon(Shape):
    """A convex polygon of 3 to 16 vertices, listed in either direction."""

    def __init__(
        self, vertices: ArrayLike, *, velocity: ArrayLike = (0, 0), deviation: float = 0
    ) -> None:
        points = within_range("vertices", vertices, -1, 2)
        points = points[(points != np.roll(points, -1, 0)).any(1)]
        validate.whole(
            "the number of a polygon's distinct vertices", len(points), 3, C.MAX_VERTICES
        )
        edges = np.roll(points, -1, 0) - points
        offsets = points - points[:, None]
        sides = edges[:, None, 0] * offsets[..., 1] - edges[:, None, 1] * offsets[..., 0]
        tolerance = 1e-9 * abs(sides).max()
        if not tolerance or (sides.min() < -tolerance and sides.max() > tolerance):
            raise ValueError(
                f"a polygon must be convex and have an area; split it into convex parts. "
                f"Got vertices {validate.brief(points)}"
            )
        super().__init__(
            points if sides.max() > tolerance else points[::-1], 0, velocity, deviation
        )


class Wall:
    """A half-plane that is occupied: all that lies behind `point`, seen along `normal`.

    The normal points into free space.
    """

    def __init__(self, point: ArrayLike, normal: ArrayLike) -> None:
        self.point = within_range("point", point, 2)
        direction = within_range("normal", normal, 2)
        self.normal = direction / validate.positive("the normal's length", math.hypot(*direction))
