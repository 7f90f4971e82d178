"""The search for a direction that separates the footprint from one obstacle.

Along any unit n, the distance is at least min n . footprint - max n . obstacle. So the search is
untrusted, and decides only how tight the bound is.
"""

from __future__ import annotations

import math

from ..layout import C
from .lanes import least, most
from .memory import Doubles, Filter, at, kernel, local_doubles
from .scene import COUNT, DEVIATION, RADIUS, VERTICES, VX, VY, edge_normal
from .sweep import (
    X,
    Y,
    centre_support,
    corners_at,
    lead_over,
    pose_at,
    pose_rounding,
    rough_support,
)

TIME, ENOUGH, GAP, NX, NY = range(5)  # the state of one search
AGES = 1e12  # seconds: long enough for any approach to outweigh any gap
NARROW_GAP = 1e-6  # metres: one that the fixed allowance for rounding might use up
GOLDEN, SECTIONS = 0.6180339887498949, 64
RECEDING = 1e-5  # of an obstacle's speed: what a proof for all time keeps spare, for the next proof


@kernel
def receding(f: Filter) -> float:
    """The share of its speed at which an obstacle must recede, for a gap to last."""
    return 0.0 if f.thorough else 2 * RECEDING


@kernel
def extent(f: Filter, shape: Doubles, time: float, nx: float, ny: float) -> float:
    """The greatest n . p over an obstacle and the footprint's radius, at any age that `time` may be."""
    vertices, far = at(shape, VERTICES), -math.inf
    for k in range(int(shape[COUNT])):
        far = most(far, nx * vertices[2 * k] + ny * vertices[2 * k + 1])
    closing = nx * shape[VX] + ny * shape[VY] + shape[DEVIATION]
    far += most(closing * time, closing * (time - f.clock.doubt))
    return far + shape[RADIUS] + f.model.footprint[RADIUS]


@kernel
def try_direction(
    f: Filter, shape: Doubles, s: Doubles, nx: float, ny: float, exact: bool
) -> float:
    """The gap along n, which is kept if it is the best so far.

    An obstacle's extent is linear in time, so one direction that separates both ends of a period
    separates all of it. For all time, the obstacle must recede along n. Unless `exact`, the work
    is skipped where it could not help.
    """
    if s[GAP] >= s[ENOUGH]:
        return s[GAP]
    later = extent(f, shape, s[TIME], nx, ny)
    gap = centre_support(f, 0, nx, ny) - later
    if gap <= s[GAP] and not exact:  # the centre's pose alone does no better
        return gap
    if f.region != C.REGION_STATE:
        earlier = extent(f, shape, s[TIME] - f.model.period, nx, ny)
        enough = math.inf if exact else s[ENOUGH]
        hopeful = f.sweep.ends == 2 and gap >= enough
        gap = rough_support(f, nx, ny) - most(later, earlier) if hopeful else -math.inf
        if not gap >= enough:
            gap = lead_over(f, nx, ny, later, earlier, enough)
    speed = abs(shape[VX]) + abs(shape[VY]) + shape[DEVIATION]
    closing = nx * shape[VX] + ny * shape[VY] + shape[DEVIATION] + receding(f) * speed
    if f.region == C.REGION_BOX and closing > 0:
        return gap - AGES * closing
    if gap > s[GAP]:
        s[GAP], s[NX], s[NY] = gap, nx, ny
    return gap


@kernel
def try_features(f: Filter, shape: Doubles, s: Doubles, end: int) -> None:
    """The footprint's edges, and the nearest pair of vertices."""
    vertices, pose, corners = at(shape, VERTICES), pose_at(f, end), corners_at(f, end)
    count, time = int(f.model.footprint[COUNT]), s[TIME] - end * f.model.period
    nearest, nx, ny = math.inf, 1.0, 0.0
    for k in range(count):
        found, ex, ey = edge_normal(corners, count, k)
        if found:
            try_direction(f, shape, s, -ex, -ey, False)
        for v in range(int(shape[COUNT])):
            dx = pose[X] + corners[2 * k] - vertices[2 * v] - shape[VX] * time
            dy = pose[Y] + corners[2 * k + 1] - vertices[2 * v + 1] - shape[VY] * time
            if 1e-200 < dx * dx + dy * dy < nearest:
                nearest, nx, ny = dx * dx + dy * dy, dx, dy
    nearest = math.sqrt(nx * nx + ny * ny)
    try_direction(f, shape, s, nx / nearest, ny / nearest, False)


@kernel
def try_on_square(f: Filter, shape: Doubles, s: Doubles, side: int, place: float) -> float:
    """The gap along a point of the unit square's outline, less rounding, times that point's length."""
    sign, length = 1.0 if side < 2 else -1.0, math.sqrt(1 + place * place)
    nx, ny = (place, sign) if side % 2 else (sign, place)
    return length * (try_direction(f, shape, s, nx / length, ny / length, True) - pose_rounding(f))


@kernel
def try_all(f: Filter, shape: Doubles, s: Doubles) -> None:
    """Find a separating direction if there is one.

    The gap times |n| is concave in n, so golden sections find its greatest value on each side of a
    square. Whatever lies within an obstacle that was separated before is therefore separated again.
    """
    for side in range(4):
        low, high = -1.0, 1.0
        left = try_on_square(f, shape, s, side, high - GOLDEN * (high - low))
        right = try_on_square(f, shape, s, side, low + GOLDEN * (high - low))
        for _ in range(SECTIONS):
            if s[GAP] >= least(s[ENOUGH], f.wanted + NARROW_GAP + pose_rounding(f)):
                return
            if left < right:
                low, left = high - GOLDEN * (high - low), right
                right = try_on_square(f, shape, s, side, low + GOLDEN * (high - low))
            else:
                high, right = low + GOLDEN * (high - low), left
                left = try_on_square(f, shape, s, side, high - GOLDEN * (high - low))


@kernel
def obstacle_gap(f: Filter, shape: Doubles, time: float, enough: float) -> float:
    """A lower bound on the distance to an obstacle. At one state it is the exact signed distance."""
    s, count = local_doubles(), int(shape[COUNT])
    s[TIME], s[ENOUGH], s[GAP], s[NX], s[NY] = time, enough, -math.inf, 1.0, 0.0
    k = int(f.sweep.edge)  # the order changes only how soon the search can stop
    for _ in range(count):
        k, before = k if k < count else 0, s[GAP]
        found, ex, ey = edge_normal(at(shape, VERTICES), count, k)
        if found and try_direction(f, shape, s, ex, ey, False) > before:
            f.sweep.edge = k
        if s[GAP] >= enough:
            break
        k += 1
    for end in range(f.sweep.ends):
        if s[GAP] < enough:
            try_features(f, shape, s, end)
    turn = 0.8  # a zonotope and a chord have normals of their own, so turn the best either way
    while f.region != C.REGION_STATE and s[GAP] < f.wanted and turn > 0.02:
        scale = 1 / math.sqrt(1 + turn * turn)
        nx, ny = s[NX] * scale, s[NY] * scale
        try_direction(f, shape, s, nx - turn * ny, ny + turn * nx, False)
        try_direction(f, shape, s, nx + turn * ny, ny - turn * nx, False)
        turn /= 2
    if s[GAP] < NARROW_GAP + pose_rounding(f) and (f.thorough or f.region == C.REGION_BOX):
        try_all(f, shape, s)
    return s[GAP]
