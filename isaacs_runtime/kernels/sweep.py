"""The footprint over a region, seen along one direction."""

from __future__ import annotations

import math

from ..layout import C
from .lanes import least, mix_generators, most
from .memory import Doubles, Filter, at, kernel, local_doubles, local_ints

X, Y, COSINE, SINE = C.POSE_X, C.POSE_Y, C.POSE_COSINE, C.POSE_SINE
RX, RY, TURN = C.POSE_RX, C.POSE_RY, C.POSE_TURN


@kernel
def pose_at(f: Filter, end: int) -> Doubles:
    return at(f.sweep.poses, end * C.POSE_FIELDS)


@kernel
def corners_at(f: Filter, end: int) -> Doubles:
    return at(f.sweep.corners, end * 2 * C.MAX_VERTICES)


@kernel
def place_end(f: Filter, end: int, centre: Doubles, radius: Doubles) -> None:
    m, pose, corners = f.model, pose_at(f, end), corners_at(f, end)
    spread, heading = f.region != C.REGION_STATE, m.pose_heading
    pose[X], pose[Y] = centre[m.pose_x], centre[m.pose_y]
    pose[RX], pose[RY] = (radius[m.pose_x], radius[m.pose_y]) if spread else (0.0, 0.0)
    pose[COSINE], pose[SINE], pose[TURN] = 1.0, 0.0, 0.0
    if heading >= 0:
        pose[COSINE], pose[SINE] = math.cos(centre[heading]), math.sin(centre[heading])
        pose[TURN] = radius[heading] if spread else 0.0
    for k in range(int(m.footprint[C.SHAPE_COUNT])):
        vertex = at(m.footprint, C.SHAPE_VERTICES + 2 * k)
        corners[2 * k] = pose[COSINE] * vertex[0] - pose[SINE] * vertex[1]
        corners[2 * k + 1] = pose[SINE] * vertex[0] + pose[COSINE] * vertex[1]


@kernel
def place_sweep(f: Filter, centre: Doubles, radius: Doubles) -> None:
    """Place the footprint over the region whose later end has this centre and these radii.

    A vertex at arm's length 1 that turns evenly through an angle a stays within a^2 / 8 of its chord,
    and the heading's own sag moves it by no more than that sag.
    """
    sweep, heading = f.sweep, f.model.pose_heading
    sweep.ends, sweep.swing = 1, 0.0
    place_end(f, 0, centre, radius)
    if f.region == C.REGION_PERIOD:
        sweep.ends = 2
        place_end(f, 1, f.last_centre, f.last_radius)
        if heading >= 0:
            sweep.swing = most(-f.sag[2 * heading], f.sag[2 * heading + 1]) + f.turned**2 / 8


@kernel
def sag_along(f: Filter, nx: float, ny: float) -> float:
    """How far the pose can fall behind its chord along n; never positive."""
    if f.sweep.ends == 1:
        return 0.0
    x, y = at(f.sag, 2 * f.model.pose_x), at(f.sag, 2 * f.model.pose_y)
    return least(nx * x[0], nx * x[1]) + least(ny * y[0], ny * y[1])


@kernel
def end_support(f: Filter, end: int, nx: float, ny: float, enough: float) -> float:
    """A lower bound on n . p over the vertices p at one end, less their swing. n is a unit vector.

    It is as tight as we can make it where it is below `enough`. A vertex that is turned by t from the
    centre's heading gives a cos t + b sin t, and for |t| <= r that is at least
    a + b t - max(a, 0) r^2 / 2 - |b| r^3 / 6. The linear part is minimised over the zonotope exactly.
    """
    m, pose, corners = f.model, pose_at(f, end), corners_at(f, end)
    rows, weights, lowest, r = local_ints(), local_doubles(), math.inf, pose[TURN]
    rows[0], rows[1], rows[2] = m.pose_x, m.pose_y, m.pose_heading
    correlated = f.region == C.REGION_ZONOTOPE or f.region == C.REGION_PERIOD
    for k in range(int(m.footprint[C.SHAPE_COUNT])):
        cx, cy = corners[2 * k], corners[2 * k + 1]
        a, b = nx * cx + ny * cy, ny * cx - nx * cy
        value = nx * pose[X] + ny * pose[Y] + a - most(a, 0.0) * r * r / 2 - abs(b) * r * r * r / 6
        value -= m.arms[k] * f.sweep.swing
        radius = abs(nx) * pose[RX] + abs(ny) * pose[RY] + abs(b) * r
        if correlated and value - radius < least(enough, lowest):
            weights[0], weights[1], weights[2] = nx, ny, b
            generators, count = f.last_generators if end else f.generators, 3 if r > 0 else 2
            radius = mix_generators(f.spare, generators, m.columns, rows, weights, count)
        lowest = least(lowest, value - radius)
    return lowest


@kernel
def support(f: Filter, nx: float, ny: float, enough: float) -> float:
    """A lower bound on n . p over the footprint's vertices, throughout the region.

    Each vertex stays near the chord between its two ends, where n . p is least at an end.
    """
    sag, lowest = sag_along(f, nx, ny), math.inf
    for end in range(f.sweep.ends):
        lowest = least(lowest, end_support(f, end, nx, ny, least(enough - sag, lowest)))
    return lowest + sag


@kernel
def box_sweep(f: Filter, pad: float, box: Doubles) -> None:
    """A box (x0, y0, x1, y1) that holds the pose throughout the region, with `pad` to spare."""
    box[0], box[1], box[2], box[3] = math.inf, math.inf, -math.inf, -math.inf
    for end in range(f.sweep.ends):
        pose = pose_at(f, end)
        for axis in range(2):
            box[axis] = least(box[axis], pose[X + axis] - pose[RX + axis] - pad)
            box[2 + axis] = most(box[2 + axis], pose[X + axis] + pose[RX + axis] + pad)
    box[0] += sag_along(f, 1.0, 0.0)
    box[1] += sag_along(f, 0.0, 1.0)
    box[2] -= sag_along(f, -1.0, 0.0)
    box[3] -= sag_along(f, 0.0, -1.0)
