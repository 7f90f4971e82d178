"""Lower bounds on the footprint's clearance from all that is in the scene, over a region."""

from __future__ import annotations

import math

from ..layout import C
from .lanes import least, most
from .memory import Doubles, Filter, at, kernel, local_doubles
from .scan_clearance import clear_in_scans
from .scene import DEVIATION, RADIUS, VX, VY, box_gap, field_distance, find_near
from .separation import obstacle_gap
from .sweep import (
    COSINE,
    SINE,
    box_sweep,
    place_sweep,
    pose_at,
    pose_rounding,
    support,
)

ALLOWANCE = 1e-7  # metres: for rounding, in coordinates up to MAX_COORDINATE


@kernel
def worse(f: Filter, margin: float, value: float, hazard: int, index: int) -> float:
    """Keep the smaller of a margin and a value, and note whose it is. NaN counts as a failure."""
    if value >= margin:
        return margin
    f.hazard, f.hazard_index = hazard, index
    return value if value < margin else -math.inf


@kernel
def rectangle_gap(
    f: Filter, c: float, s: float, sides: Doubles, radius: float, enough: float
) -> float:
    """Cover a rectangle with cells. `sides` are its least n . p, for n = (c, s) and its quarter turns.

    A cell is clear by the distance at its middle less half its diagonal. A tube gives away most of
    one of the map's cells, and one state that is in doubt gets a third, finest pass. So a state in a
    certified tube has a margin of its own that is not negative.
    """
    field, spread = f.model.field, f.region != C.REGION_STATE
    back, right, length, width = sides[0], sides[1], -sides[2] - sides[0], -sides[3] - sides[1]
    gap, radius = -math.inf, radius + (0.6 * field.resolution if spread else 0.0)
    for level in range(3):
        if gap >= enough or (level == 2 and (spread or gap >= 0 or gap < -field.resolution)):
            break
        side, lowest = (2.0 if level < 2 else 0.5) * field.resolution, math.inf
        if level == 0:
            side = most(width, side)
        along = 1 + int(least(most(length / side, 0.0), 23.0))
        across = 1 + int(least(most(width / side - 1e-6, 0.0), 11.0))
        du, dv = length / along, width / across
        for i in range(along):
            for j in range(across):
                u, v = back + (i + 0.5) * du, right + (j + 0.5) * dv
                lowest = least(lowest, field_distance(field, c * u - s * v, s * u + c * v))
        gap = most(gap, lowest - math.sqrt(du * du + dv * dv) / 2 - radius)
    return gap


@kernel
def field_gap(f: Filter, enough: float) -> float:
    """Bound the sweep by a rectangle along the heading."""
    c, s, sides = pose_at(f, 0)[COSINE], pose_at(f, 0)[SINE], local_doubles()
    sides[0], sides[1] = support(f, c, s, math.inf), support(f, -s, c, math.inf)
    sides[2], sides[3] = support(f, -c, -s, math.inf), support(f, s, -c, math.inf)
    return rectangle_gap(f, c, s, sides, f.model.footprint[RADIUS], enough)


@kernel
def clear_of_fixtures(f: Filter, allowance: float, margin: float) -> float:
    """The smaller of `margin` and the clearance from the walls and the map."""
    m = f.model
    for w in range(m.wall_count):
        wall = at(m.walls, 3 * w)
        offset = wall[2] + m.footprint[RADIUS] + allowance
        gap = support(f, wall[0], wall[1], margin + offset) - offset
        margin = worse(f, margin, gap, C.HAZARD_WALL, w)
    if m.field.rows:
        margin = worse(f, margin, field_gap(f, margin + allowance) - allowance, C.HAZARD_FIELD, 0)
    return margin


@kernel
def clear_of_obstacles(f: Filter, time: float, allowance: float, margin: float) -> float:
    """The smaller of `margin` and the clearance from the obstacles, over a region that ends at `time`.

    The gap between boxes and the searched gap are both lower bounds, so the larger is too.
    """
    m, box, lasting = f.model, local_doubles(), f.region == C.REGION_BOX
    box_sweep(f, m.reach + m.footprint[RADIUS], box)
    margin, everyone = least(margin, m.sight), lasting and f.scene_moves != 0
    start = time - (f.sweep.ends - 1) * m.period - f.clock.doubt
    find_near(f, box, most(margin, 0.0) + allowance)
    for k in range(f.obstacle_count if everyone else f.near_count):
        o = k if everyone else f.near[k]
        shape = at(f.obstacles, o * C.SHAPE_SIZE)
        moves = shape[VX] != 0 or shape[VY] != 0 or shape[DEVIATION] != 0
        if lasting and m.terminal.parked and not moves:
            continue
        gap = -math.inf if lasting and moves else box_gap(f, o, box, start, time)
        if not gap > most(margin, 0.0) + allowance:
            searched = obstacle_gap(f, shape, time, margin + allowance)
            gap = most(gap, searched) if gap > 0 else searched
            margin = worse(f, margin, gap - allowance, C.HAZARD_OBSTACLE, o)
    return margin


@kernel
def allowance_for(f: Filter) -> float:
    """For rounding. A second proof keeps only half, so that rounding cannot undo the first."""
    if f.region == C.REGION_STATE:
        return 0.0
    return (ALLOWANCE / 2 if f.thorough else ALLOWANCE) + pose_rounding(f)


@kernel
def clearance(f: Filter, centre: Doubles, radius: Doubles, time: float, margin: float) -> float:
    """The smaller of `margin` and the footprint's clearance over the region.

    A parked footprint stays where its tube was tested, and only what moves can reach it. The scans come
    last, so that a plan records a patch only for a region that passed every test.
    """
    m = f.model
    if not f.scene_valid:
        return worse(f, margin, -math.inf, C.HAZARD_OBSTACLE, -1)
    if m.pose_x < 0:
        return margin
    place_sweep(f, centre, radius)
    allowance = allowance_for(f)
    parked = f.region == C.REGION_BOX and m.terminal.parked != 0
    if not parked:
        margin = clear_of_fixtures(f, allowance, margin)
    if f.obstacle_count:
        margin = clear_of_obstacles(f, time, allowance, margin)
    return clear_in_scans(f, time, margin) if f.scans.in_use and not parked else margin
