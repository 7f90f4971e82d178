"""Lower bounds on the bodies' clearance from the scene and from each other, over a region."""

from __future__ import annotations

import math

from ..layout import C
from .collision import ALLOWANCE, rectangle_gap, worse
from .lanes import most
from .memory import Doubles, Filter, at, kernel, local_doubles
from .nearest import begin_meeting, meeting_gap
from .placing import (
    FIRST,
    LAST,
    advances,
    box_bodies,
    gap_along,
    part_of,
    place_at_state,
    place_over_region,
    spot_of,
)
from .separation import receding
from .solids import (
    AXES,
    KIND,
    add_times,
    between_boxes,
    box_obstacle,
    face_nothing,
    face_obstacle,
    to_unit,
)


@kernel
def has_bodies_to_test(f: Filter) -> bool:
    bodies = f.model.bodies
    return bodies.pair_count > 0 or bodies.meets == C.MEETS_ALL or f.meeting.solid_count > 0


@kernel
def body_allowance(f: Filter) -> float:
    """For rounding. A second proof keeps only half, so that rounding cannot undo the first."""
    return 0.0 if f.region == C.REGION_STATE else ALLOWANCE / 2 if f.thorough else ALLOWANCE


@kernel
def clear_in_meeting(f: Filter, margin: float, hazard: int, index: int) -> float:
    allowance = body_allowance(f)
    gap = meeting_gap(f, margin + allowance, f.wanted + 1.01 * allowance)
    return worse(f, margin, gap - allowance, hazard, index)


@kernel
def clear_of_plane(f: Filter, n: Doubles, margin: float, hazard: int, index: int) -> float:
    """A plane can be passed in one direction alone. A flat body meets any that is not upright."""
    gap, allowance = -math.inf, body_allowance(f)
    if not (advances(f, n, receding(f)) or (f.meeting.flat and n[2] != 0)):
        gap = gap_along(f, n, f.region != C.REGION_STATE, margin + allowance)
    return worse(f, margin, gap - allowance, hazard, index)


@kernel
def body_field_gap(f: Filter, body: int, enough: float) -> float:
    """Bound the body by a rectangle along its first edge."""
    part, n, sides = part_of(f, body), local_doubles(), local_doubles()
    second = min(part[FIRST] + 1, part[LAST] - 1)
    add_times(n, spot_of(f, second), -1.0, spot_of(f, part[FIRST]))
    n[2] = 0.0
    if not to_unit(n, n):
        n[0], n[1] = 1.0, 0.0
    f.meeting.radius = 0.0
    for k in range(4):
        sides[k] = gap_along(f, n, f.region != C.REGION_STATE, math.inf)
        n[0], n[1] = -n[1], n[0]
    return rectangle_gap(f, n[0], n[1], sides, f.model.bodies.radii[body], enough)


@kernel
def bodies_clear_of_fixtures(f: Filter, margin: float) -> float:
    m, n, allowance = f.model, local_doubles(), body_allowance(f)
    for body in range(m.bodies.count if m.wall_count or m.field.rows else 0):
        if part_of(f, body)[C.PART_MEETS] != C.MEETS_ALL:
            continue
        face_nothing(f)
        for w in range(m.wall_count):
            begin_meeting(f, body, True)
            n[0], n[1], n[2] = m.walls[3 * w], m.walls[3 * w + 1], 0.0
            f.meeting.radius += m.walls[3 * w + 2]
            margin = clear_of_plane(f, n, margin, C.HAZARD_WALL, w)
        if m.field.rows:
            begin_meeting(f, body, True)
            gap = body_field_gap(f, body, margin + allowance)
            margin = worse(f, margin, gap - allowance, C.HAZARD_FIELD, 0)
    return margin


@kernel
def bodies_clear_of_obstacle(f: Filter, o: int, margin: float) -> float:
    """Boxes pass over what is far: first from the whole robot, and then from each body."""
    bodies, g, row = f.model.bodies, f.meeting, at(f.obstacles, o * C.SHAPE_SIZE)
    box, n, flat = local_doubles(), local_doubles(), row[C.SHAPE_COUNT] != 0
    meets = C.MEETS_ALL if flat else C.MEETS_SOLIDS
    if bodies.meets < meets:
        return margin
    box_obstacle(f, o, box)
    if between_boxes(box, at(g.boxes, 6 * bodies.count)) > most(margin, 0.0) + body_allowance(f):
        return margin
    face_obstacle(f, row)
    plane = not flat and row[KIND] == C.KIND_PLANE and to_unit(n, at(row, AXES))
    for body in range(bodies.count):
        far = between_boxes(box, at(g.boxes, 6 * body)) > most(margin, 0.0) + body_allowance(f)
        if far or part_of(f, body)[C.PART_MEETS] < meets:
            continue
        begin_meeting(f, body, flat)
        if plane:
            margin = clear_of_plane(f, n, margin, C.HAZARD_OBSTACLE, o)
        else:
            margin = clear_in_meeting(f, margin, C.HAZARD_OBSTACLE, o)
    return margin


@kernel
def bodies_clear_of_each_other(f: Filter, margin: float) -> float:
    bodies, g = f.model.bodies, f.meeting
    face_nothing(f)
    for k in range(bodies.pair_count):
        body, other = bodies.pairs[2 * k], bodies.pairs[2 * k + 1]
        gap = between_boxes(at(g.boxes, 6 * body), at(g.boxes, 6 * other))
        if not gap > most(margin, 0.0) + body_allowance(f):
            g.other = other
            begin_meeting(f, body, part_of(f, other)[C.PART_FLAT] != 0)
            margin = clear_in_meeting(f, margin, C.HAZARD_PAIR, k)
    return margin


@kernel
def body_margin(f: Filter, lower: Doubles, upper: Doubles, time: float, margin: float) -> float:
    """The smaller of `margin` and the bodies' clearance, over a region in a box that ends at `time`.

    At one state, `placing` must just have been evaluated there.
    """
    g = f.meeting
    if not has_bodies_to_test(f):
        return margin
    at_state = f.region == C.REGION_STATE
    if not (place_at_state(f) if at_state else place_over_region(f, lower, upper)):
        return worse(f, margin, -math.inf, C.HAZARD_NONE, 0)
    g.time, g.youngest = time, time - (g.ends - 1) * f.model.period - f.clock.doubt
    box_bodies(f)
    margin = bodies_clear_of_fixtures(f, margin)
    for o in range(f.obstacle_count):
        margin = bodies_clear_of_obstacle(f, o, margin)
    return bodies_clear_of_each_other(f, margin)
