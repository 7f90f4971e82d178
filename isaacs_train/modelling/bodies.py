"""Frames that move with the state, and the bodies that are fixed in them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from isaacs_runtime import validate
from isaacs_runtime.model.bodies import MAX_BODIES, Bodies, Body
from isaacs_runtime.world.shapes import Obstacle, Shape
from isaacs_runtime.world.solids import Solid, corners_of

from .tracing import trace

_QUARTER_TURN = 1e-9  # radians: a fixed angle this near to a multiple of pi / 2 is taken as that


class Frame:
    """A place and an attitude, from numbers or expressions of the state.

    It lies at `xyz`, and is turned by `rpy` as in a URDF: roll about x, pitch about y, then yaw about z.
    `a * b` is the frame b, given within the frame a.
    """

    def __init__(self, xyz: Any = (0, 0, 0), rpy: Any = (0, 0, 0)) -> None:
        roll, pitch, yaw = casadi.vertsplit(_vector("rpy", rpy))
        x, y, z = np.eye(3)
        self.origin = _vector("xyz", xyz)
        self.rotation = _turn(z, yaw) @ _turn(y, pitch) @ _turn(x, roll)

    @classmethod
    def of(cls, matrix: Any) -> Frame:
        """From a 4 by 4 transform, as libraries of kinematics give."""
        transform, frame = casadi.SX(matrix), cls()
        if transform.shape != (4, 4):
            raise ValueError(f"a transform must be 4 by 4, got {transform.shape}")
        frame.origin, frame.rotation = transform[:3, 3], transform[:3, :3]
        return frame

    def turned(self, axis: ArrayLike, angle: Any) -> Frame:
        """Turned about one of its own directions, as by a revolute joint."""
        joint = Frame()
        joint.rotation = _turn(_unit(axis), casadi.SX(angle))
        return self * joint

    def slid(self, axis: ArrayLike, distance: Any) -> Frame:
        """Moved along one of its own directions, as by a prismatic joint."""
        return self * Frame(casadi.SX(_unit(axis)) * distance)

    def point(self, xyz: Any) -> casadi.SX:
        """Where a point of this frame is."""
        return self.origin + self.rotation @ _vector("a point", xyz)

    def __mul__(self, inner: Frame) -> Frame:
        frame = Frame()
        frame.origin, frame.rotation = self.point(inner.origin), self.rotation @ inner.rotation
        return frame


class BodyList:
    """The bodies that a model has declared so far."""

    def __init__(self) -> None:
        self.parts: dict[str, Body] = {}
        self.points: list[casadi.SX] = []
        self.pairs: dict[tuple[int, int], None] = {}

    def add(self, name: str, shape: Obstacle, frame: Frame, meets: str) -> None:
        if not isinstance(name, str) or not name or name in self.parts:
            raise ValueError(f"each body needs a name of its own, got {name!r}")
        if len(self.parts) == MAX_BODIES:
            raise ValueError(f"{name} is one too many: the limit is {MAX_BODIES} bodies")
        bounded = isinstance(shape, Shape) or (isinstance(shape, Solid) and not shape.plane)
        if not bounded or shape.velocity.any() or shape.deviation:
            raise ValueError(
                f"the body {name!r} must be a Sphere, Capsule, Cuboid, Box, Disc or Polygon with no "
                f"velocity, got {shape!r}"
            )
        if not isinstance(frame, Frame):
            raise ValueError(f"the body {name!r} needs a Frame, got {validate.brief(frame)}")
        flat = isinstance(shape, Shape)
        points = (
            np.pad(shape.vertices, [(0, 0), (0, 1)])
            if isinstance(shape, Shape)
            else corners_of(shape)
        )
        self.parts[name] = Body(name, len(points), shape.radius, flat, meets).checked()
        for point in points:
            self.points += casadi.vertsplit(frame.point(point))

    def keep_apart(self, body: str, others: Sequence[str]) -> None:
        names = list(self.parts)
        own, *rest = (names.index(validate.choice("a body", n, names)) for n in (body, *others))
        if not rest or own in rest:
            raise ValueError(f"keep_apart() needs other bodies to keep {body!r} from, got {others}")
        for other in rest:
            self.pairs[max(own, other), min(own, other)] = None

    def traced(self, states: Sequence[casadi.SX]) -> Bodies | None:
        if not self.parts:
            return None
        placing = trace("a body's frame", states, self.points)
        return Bodies(tuple(self.parts.values()), placing, tuple(self.pairs))


def _vector(name: str, value: Any) -> casadi.SX:
    try:
        vector = casadi.SX(value if isinstance(value, casadi.SX) else casadi.vertcat(*value))
    except (TypeError, NotImplementedError):
        vector = casadi.SX()
    if vector.shape != (3, 1):
        raise ValueError(
            f"{name} must be three numbers or expressions, got {validate.brief(value)}"
        )
    return vector


def _unit(axis: ArrayLike) -> Any:
    direction = validate.shaped("axis", axis, 3)
    return direction / validate.positive("the axis's length", np.linalg.norm(direction))


def _turn(axis: Any, angle: casadi.SX) -> casadi.SX:
    """Rodrigues' formula. Exact quarter turns keep needless terms out of all the frames beyond."""
    cosine, sine = casadi.cos(angle), casadi.sin(angle)
    if angle.is_constant() and min(abs(float(cosine)), abs(float(sine))) < _QUARTER_TURN:
        cosine, sine = (casadi.SX(round(float(value))) for value in (cosine, sine))
    along = np.outer(axis, axis)
    skew = np.cross(np.eye(3), axis)
    return casadi.SX(along) + cosine * casadi.SX(np.eye(3) - along) + sine * casadi.SX(skew)
