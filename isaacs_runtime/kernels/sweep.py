"""The footprint over a region, seen along one direction."""

from __future__ import annotations

import math

from ..layout import C
from .lanes import ROUNDING, least, mix_generators, most
from .memory import Doubles, Filter, at, inlined, kernel, local_doubles, local_ints
from .trigonometry import turn_by

X, Y, COSINE, SINE = C.POSE_X, C.POSE_Y, C.POSE_COSINE, C.POSE_SINE
RX, RY, TURN = C.POSE_RX, C.POSE_RY, C.POSE_TURN


@kernel
def pose_at(f: Filter, end: int) -> Doubles:
    return at(f.sweep.poses, end * C.POSE_FIELDS)


@kernel
def corners_at(f: Filter, end: int) -> Doubles:
    return at(f.sweep.corners, end * 2 * C.MAX_VERTICES)


@kernel
def pose_rounding(f: Filter) -> float:
    """What rounding can do to a gap, so far from the origin."""
    pose = pose_at(f, 0)
    return ROUNDING * (abs(pose[X]) + abs(pose[Y]) + pose[RX] + pose[RY])


@kernel
def place_end(f: Filter, end: int, centre: Doubles, radius: Doubles) -> None:
    m, pose, corners = f.model, pose_at(f, end), corners_at(f, end)
    spread, heading = f.region != C.REGION_STATE, m.pose_heading
    pose[X], pose[Y] = centre[m.pose_x], centre[m.pose_y]
    pose[RX], pose[RY] = (radius[m.pose_x], radius[m.pose_y]) if spread else (0.0, 0.0)
    pose[COSINE], pose[SINE], pose[TURN] = 1.0, 0.0, 0.0
    if heading >= 0:
        pose[SINE], pose[COSINE] = turn_by(centre[heading])
        pose[TURN] = radius[heading] if spread else 0.0
    for k in range(int(m.footprint[C.SHAPE_COUNT])):
        vertex = at(m.footprint, C.SHAPE_VERTICES + 2 * k)
        corners[2 * k] = pose[COSINE] * vertex[0] - pose[SINE] * vertex[1]
        corners[2 * k + 1] = pose[SINE] * vertex[0] + pose[COSINE] * vertex[1]


@kernel
def place_sweep(f: Filter, centre: Doubles, radius: Doubles) -> None:
    """Place the footprint over the region whose later end has this centre and these radii."""
    m, sweep = f.model, f.sweep
    sweep.ends = 2 if f.region == C.REGION_PERIOD else 1
    place_end(f, 0, centre, radius)
    if sweep.ends == 2:
        place_end(f, 1, f.last_centre, f.last_radius)
        if m.pose_heading >= 0:
            sag = at(f.sag, 2 * m.pose_heading)
            sweep.swing = pose_at(f, 0)[TURN] + f.turned + most(-sag[0], sag[1])


@kernel
def sag_along(f: Filter, nx: float, ny: float) -> float:
    """How far the pose can fall behind its chord along n; never positive."""
    if f.sweep.ends == 1:
        return 0.0
    x, y = at(f.sag, 2 * f.model.pose_x), at(f.sag, 2 * f.model.pose_y)
    return least(nx * x[0], nx * x[1]) + least(ny * y[0], ny * y[1])


@kernel
def vertex_at_end(f: Filter, end: int, k: int, nx: float, ny: float, exact: bool) -> float:
    """A lower bound on n . p for vertex k at one end: over the zonotope if `exact`, else over its box.

    A vertex that is turned by t from the centre's heading gives a cos t + b sin t, and for |t| <= r that
    is at least a + b t - max(a, 0) r^2 / 2 - |b| r^3 / 6. The linear part is minimised exactly.
    """
    m, pose, corner = f.model, pose_at(f, end), at(corners_at(f, end), 2 * k)
    a, b, r = nx * corner[0] + ny * corner[1], ny * corner[0] - nx * corner[1], pose[TURN]
    value = nx * pose[X] + ny * pose[Y] + a - (most(a, 0.0) / 2 + abs(b) * r * (1 / 6)) * r * r
    if not exact:
        return value - abs(nx) * pose[RX] - abs(ny) * pose[RY] - abs(b) * r
    rows, weights = local_ints(), local_doubles()
    rows[0], rows[1], rows[2] = m.pose_x, m.pose_y, m.pose_heading
    weights[0], weights[1], weights[2] = nx, ny, b
    generators = f.last_generators if end else f.generators
    return value - mix_generators(f.spare, generators, m.columns, rows, weights, 3 if r > 0 else 2)


@kernel
def vertex_dip(f: Filter, k: int, nx: float, ny: float) -> float:
    """How far turning can take vertex k behind its chord along n.

    Within the period the heading is within w = `swing` of the later centre's, where the vertex is at a
    along n and moves at b. Turning evenly by T bends its path by -a T^2, and the heading's sag moves it
    by b times that sag. Over the swing, a and b change by at most |b| w and |a| w, and shrink by cos w.
    """
    if f.model.pose_heading < 0:
        return 0.0
    corner, sag, w = at(corners_at(f, 0), 2 * k), at(f.sag, 2 * f.model.pose_heading), f.sweep.swing
    a, b = nx * corner[0] + ny * corner[1], ny * corner[0] - nx * corner[1]
    shrunk, mixed = most(1 - w * w / 2, -1.0), least(w, 1.0)
    dip = 0.0
    for side in range(2):
        dip = most(dip, most(-b * sag[side], -b * sag[side] * shrunk) + abs(a * sag[side]) * mixed)
    return dip + most(most(-a, -a * shrunk) + abs(b) * mixed, 0.0) * f.turned * f.turned / 8


@kernel
def lowest_between(f: Filter, p: float, q: float, dip: float) -> float:
    """The least value of a curve from p to q that is at most 4 dip t (1 - t) below its chord.

    Where the pose may hit one of its limits, the whole dip may come at any time.
    """
    if f.sweep.abrupt:
        return least(p, q) - dip
    lacking = dip - abs(p - q) / 4
    return least(p, q) if lacking <= 0 else least(p, q) - lacking * lacking / dip


@inlined
def centre_support(f: Filter, end: int, nx: float, ny: float) -> float:
    """The least n . p over the vertices, at the central pose of one end."""
    pose, corners, nearest = pose_at(f, end), corners_at(f, end), math.inf
    for k in range(int(f.model.footprint[C.SHAPE_COUNT])):
        nearest = least(nearest, nx * corners[2 * k] + ny * corners[2 * k + 1])
    return nearest + nx * pose[X] + ny * pose[Y]


@kernel
def rough_support(f: Filter, nx: float, ny: float) -> float:
    """A quick lower bound on n . p over a period.

    It charges each term of `lead_over` at its greatest, with |a|, |b| <= reach and |a| + |b| <= 1.5 reach.
    So it is never the tighter of the two, and a second proof can do without it.
    """
    m, lowest, swing = f.model, math.inf, 0.0
    if m.pose_heading >= 0:
        sag = at(f.sag, 2 * m.pose_heading)
        swing = most(-sag[0], sag[1]) + f.turned * f.turned / 8
    for end in range(2):
        pose = pose_at(f, end)
        nearest = centre_support(f, end, nx, ny) - abs(nx) * pose[RX] - abs(ny) * pose[RY]
        r = pose[TURN]
        lowest = least(lowest, nearest - m.reach * r * (1 + r * (0.5 + r * (1 / 6))))
    return lowest - 1.5 * m.reach * swing + sag_along(f, nx, ny)


@kernel
def lead_over(
    f: Filter, nx: float, ny: float, later: float, earlier: float, enough: float
) -> float:
    """A lower bound on n . p over the vertices, less a level that moves evenly through the region.

    n is a unit vector. The bound is as tight as we can make it where it is below `enough`.
    """
    sag, lowest = sag_along(f, nx, ny), math.inf
    correlated = f.region == C.REGION_ZONOTOPE or f.region == C.REGION_PERIOD
    for k in range(int(f.model.footprint[C.SHAPE_COUNT])):
        dip = vertex_dip(f, k, nx, ny) - sag if f.sweep.ends == 2 else 0.0
        value = math.inf
        for exact in range(2 if correlated else 1):
            value = vertex_at_end(f, 0, k, nx, ny, exact != 0) - later
            if f.sweep.ends == 2:
                before = vertex_at_end(f, 1, k, nx, ny, exact != 0) - earlier
                value = lowest_between(f, value, before, dip)
            if value >= least(enough, lowest):
                break
        lowest = least(lowest, value)
    return lowest


@kernel
def support(f: Filter, nx: float, ny: float, enough: float) -> float:
    """A lower bound on n . p over the footprint's vertices, throughout the region."""
    if f.region == C.REGION_STATE:
        return centre_support(f, 0, nx, ny)
    rough = rough_support(f, nx, ny) if f.sweep.ends == 2 and enough < math.inf else -math.inf
    return rough if rough >= enough else lead_over(f, nx, ny, 0.0, 0.0, enough)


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
