"""Obstacles as bodies see them. A shape in the plane stands from the floor to the sky."""

from __future__ import annotations

import math

from ..layout import C
from ..world.coordinates import MAX_COORDINATE
from .lanes import clear, copy, least, most
from .memory import Doubles, Filter, at, kernel, local_doubles

KIND, CENTRE, AXES, VELOCITY = C.SOLID_KIND, C.SOLID_CENTRE, C.SOLID_AXES, C.SOLID_VELOCITY


@kernel
def dot(a: Doubles, b: Doubles) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(out: Doubles, a: Doubles, b: Doubles) -> None:
    out[0] = a[1] * b[2] - a[2] * b[1]
    out[1] = a[2] * b[0] - a[0] * b[2]
    out[2] = a[0] * b[1] - a[1] * b[0]


@kernel
def add_times(out: Doubles, a: Doubles, weight: float, b: Doubles) -> None:
    """out = a + weight b"""
    for k in range(3):
        out[k] = a[k] + weight * b[k]


@kernel
def to_unit(out: Doubles, a: Doubles) -> bool:
    """The direction of a. False, with nothing written, where it has none."""
    length = math.sqrt(dot(a, a))
    if not 1e-100 < length < 1e100:
        return False
    for k in range(3):
        out[k] = a[k] / length
    return True


@kernel
def index_solid(f: Filter, o: int) -> bool:
    """Whether an obstacle with no vertices is a valid solid. Its empty box hides it from a footprint."""
    row, box = at(f.obstacles, o * C.SHAPE_SIZE), at(f.bounds, 4 * o)
    valid = f.model.bodies.spatial != 0 and row[C.SOLID_RADIUS] >= 0 and row[C.SOLID_DEVIATION] >= 0
    for i in range(KIND, C.SOLID_END):
        valid &= abs(row[i]) <= MAX_COORDINATE
    has_normal = dot(at(row, AXES), at(row, AXES)) > 1e-100
    if not (valid and (row[KIND] == C.KIND_BOUNDED or (row[KIND] == C.KIND_PLANE and has_normal))):
        return False
    clear(row, KIND)
    box[0], box[1], box[2], box[3] = math.inf, math.inf, -math.inf, -math.inf
    for i in range(C.SOLID_DEVIATION, CENTRE):
        f.scene_moves |= row[i] != 0
    f.meeting.solid_count += 1
    return True


@kernel
def face_nothing(f: Filter) -> None:
    """Make the obstacle a point at the origin, so that a gap is the bodies' own."""
    g = f.meeting
    g.other, g.vertex_count, g.rounding, g.deviation, g.speed = -1, 1, 0.0, 0.0, 0.0
    clear(g.velocity, 3)
    clear(g.axes, 9)
    clear(g.vertices, 3)


@kernel
def move_as_plane(f: Filter, normal: Doubles) -> None:
    """Only a plane's speed along its normal moves it, and one that is lost in rounding is none."""
    g, n = f.meeting, local_doubles()
    if to_unit(n, normal):
        closing = dot(n, g.velocity) + g.deviation
        if abs(closing) <= 1e-15 * (math.sqrt(dot(g.velocity, g.velocity)) + g.deviation):
            closing = 0.0
        for k in range(3):
            g.velocity[k] = closing * n[k]
        g.deviation = 0.0


@kernel
def face_obstacle(f: Filter, row: Doubles) -> None:
    """Make this the obstacle that bodies are tested against. A plane is one of its points."""
    g = f.meeting
    face_nothing(f)
    if row[C.SHAPE_COUNT] == 0:
        g.rounding, g.deviation = row[C.SOLID_RADIUS], row[C.SOLID_DEVIATION]
        copy(g.velocity, at(row, VELOCITY), 3)
        copy(g.vertices, at(row, CENTRE), 3)
        if row[KIND] == C.KIND_BOUNDED:
            copy(g.axes, at(row, AXES), 9)
        else:
            move_as_plane(f, at(row, AXES))
    else:
        g.rounding, g.deviation = row[C.SHAPE_RADIUS], row[C.SHAPE_DEVIATION]
        g.velocity[0], g.velocity[1] = row[C.SHAPE_VX], row[C.SHAPE_VY]
        g.vertex_count = int(row[C.SHAPE_COUNT])
        for k in range(g.vertex_count):
            copy(at(g.vertices, 3 * k), at(row, C.SHAPE_VERTICES + 2 * k), 2)
            g.vertices[3 * k + 2] = 0.0
    g.rounding += g.deviation * g.youngest
    g.speed = math.sqrt(dot(g.velocity, g.velocity)) + g.deviation


@kernel
def furthest_point(f: Filter, n: Doubles, point: Doubles) -> None:
    """The point of the obstacle's core, where it was given, that lies furthest along n."""
    g, best = f.meeting, 0
    for k in range(1, g.vertex_count):
        if dot(n, at(g.vertices, 3 * k)) > dot(n, at(g.vertices, 3 * best)):
            best = k
    copy(point, at(g.vertices, 3 * best), 3)
    for k in range(3):
        axis = at(g.axes, 3 * k)
        add_times(point, point, 1.0 if dot(n, axis) > 0 else -1.0, axis)


@kernel
def box_obstacle(f: Filter, o: int, box: Doubles) -> None:
    """A box around an obstacle throughout the region."""
    g, row = f.meeting, at(f.obstacles, o * C.SHAPE_SIZE)
    solid = row[C.SHAPE_COUNT] == 0
    deviation = row[C.SOLID_DEVIATION] if solid else row[C.SHAPE_DEVIATION]
    for k in range(3):
        low, high, speed = -math.inf, math.inf, 0.0
        if solid and row[KIND] == C.KIND_BOUNDED:
            half = abs(row[AXES + k]) + abs(row[AXES + 3 + k]) + abs(row[AXES + 6 + k])
            half += row[C.SOLID_RADIUS]
            low, high, speed = row[CENTRE + k] - half, row[CENTRE + k] + half, row[VELOCITY + k]
        elif not solid and k < 2:
            low, high, speed = f.bounds[4 * o + k], f.bounds[4 * o + 2 + k], row[C.SHAPE_VX + k]
        down, up = speed - deviation, speed + deviation
        box[k] = low + least(down * g.youngest, down * g.time)
        box[3 + k] = high + most(up * g.youngest, up * g.time)
        if f.region == C.REGION_BOX:
            box[k] = -math.inf if down < 0 else box[k]
            box[3 + k] = math.inf if up > 0 else box[3 + k]


@kernel
def between_boxes(a: Doubles, b: Doubles) -> float:
    """A lower bound on the signed distance between whatever two boxes hold."""
    gap = -math.inf
    for k in range(3):
        gap = most(gap, most(a[k] - b[3 + k], b[k] - a[3 + k]))
    return gap
