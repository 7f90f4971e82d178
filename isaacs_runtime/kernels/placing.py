"""The bodies over a region, seen along one direction.

The model's `placing` is enclosed over a box around the region, which gives each point as
c + J (x - centre), give or take an error. The linear part is then minimised over the region itself. So
the joints stay correlated, and so do two bodies that move together.
"""

from __future__ import annotations

import math

from ..layout import C
from .enclose import CENTRE, ERROR, enclose, form_of
from .lanes import bounded, clear, copy, least, mix_generators, most, padded
from .memory import Doubles, Filter, Ints, at, kernel, local_doubles
from .separation import RECEDING, receding
from .solids import add_times, dot, furthest_point

FIRST, LAST, HALF = C.PART_FIRST, C.PART_LAST, C.SPOT_HALF
FAR = 1e6  # metres of an obstacle's way, which stand for all of it in the search


@kernel
def part_of(f: Filter, body: int) -> Ints:
    return at(f.model.bodies.parts, body * C.PART_FIELDS)


@kernel
def spot_of(f: Filter, point: int) -> Doubles:
    return at(f.meeting.spots, point * C.SPOT_FIELDS)


@kernel
def slopes_of(f: Filter, point: int, axis: int) -> Doubles:
    return at(f.slopes, f.model.placing.results[3 * point + axis] * padded(f.model.nx))


@kernel
def place_at_state(f: Filter) -> bool:
    """Take the points from `placing`, which was just evaluated."""
    p = f.model.placing
    f.meeting.ends = 1
    for point in range(p.outputs // 3):
        spot = spot_of(f, point)
        for k in range(3):
            spot[k] = spot[3 + k] = f.values[p.results[3 * point + k]]
            spot[HALF + k] = 0.0
    return bounded(f.meeting.spots, p.outputs // 3 * C.SPOT_FIELDS)


@kernel
def place_over_region(f: Filter, lower: Doubles, upper: Doubles) -> bool:
    """Each end of the region is a middle, plus the box `spread`, plus a zonotope if it has one."""
    m, g, region = f.model, f.meeting, f.region
    f.region = C.REGION_BOX
    enclosed = enclose(f, m.placing, lower, upper)
    f.region, g.ends = region, 2 if region == C.REGION_PERIOD else 1
    if not enclosed:
        return False
    now, before, reach = local_doubles(), local_doubles(), local_doubles()
    for r in range(m.bodies.read_count):
        i = m.bodies.reads[r]
        under, over, back, radius = 0.0, 0.0, 0.0, f.radius[i]
        if region == C.REGION_BOX:
            under, over, radius = lower[i] - f.centre[i], upper[i] - f.centre[i], 0.0
        elif region == C.REGION_PERIOD:
            under, over = f.sag[2 * i], f.sag[2 * i + 1]
            back, radius = f.last_centre[i] - f.centre[i], most(radius, f.last_radius[i])
        now[r], g.spread[r] = (under + over) / 2, (over - under) / 2
        before[r], reach[r] = now[r] + back, g.spread[r] + radius
    for point in range(m.placing.outputs // 3):
        spot = spot_of(f, point)
        for k in range(3):
            form, slopes = form_of(f, m.placing.results[3 * point + k]), slopes_of(f, point, k)
            later, earlier, half = form[CENTRE], form[CENTRE], form[ERROR]
            for r in range(m.bodies.read_count):
                slope = slopes[m.bodies.reads[r]]
                later += slope * now[r]
                earlier += slope * before[r]
                half += abs(slope) * reach[r]
            spot[k], spot[3 + k], spot[HALF + k] = later, earlier, half
    return bounded(g.spots, m.placing.outputs // 3 * C.SPOT_FIELDS)


@kernel
def box_bodies(f: Filter) -> None:
    bodies, whole = f.model.bodies, at(f.meeting.boxes, 6 * f.model.bodies.count)
    for k in range(3):
        whole[k], whole[3 + k] = math.inf, -math.inf
    for body in range(bodies.count):
        part, box = part_of(f, body), at(f.meeting.boxes, 6 * body)
        for k in range(3):
            low, high = math.inf, -math.inf
            for point in range(part[FIRST], part[LAST]):
                spot = spot_of(f, point)
                low = least(low, least(spot[k], spot[3 + k]) - spot[HALF + k])
                high = most(high, most(spot[k], spot[3 + k]) + spot[HALF + k])
            radius = math.inf if k == 2 and part[C.PART_FLAT] else bodies.radii[body]
            box[k], box[3 + k] = low - radius, high + radius
            whole[k], whole[3 + k] = least(whole[k], box[k]), most(whole[3 + k], box[3 + k])


@kernel
def stray(f: Filter, point: int, other: int, end: int, n: Doubles, weights: Doubles) -> float:
    """How far n . (point - other) can be from its middle at one end. `other` is -1 for none.

    `weights` become its slopes by the states that are read, and `spare` those by the generators.
    """
    m, total = f.model, 0.0
    clear(weights, m.bodies.read_count)
    for side in range(1 if other < 0 else 2):
        own, sign = other if side else point, -1.0 if side else 1.0
        for k in range(3):
            slopes = slopes_of(f, own, k)
            total += abs(n[k]) * form_of(f, m.placing.results[3 * own + k])[ERROR]
            for r in range(m.bodies.read_count):
                weights[r] += sign * n[k] * slopes[m.bodies.reads[r]]
    for r in range(m.bodies.read_count):
        total += abs(weights[r]) * f.meeting.spread[r]
    if f.region == C.REGION_BOX:
        return total
    rows = f.last_generators if end else f.generators
    return total + mix_generators(
        f.spare, rows, m.columns, m.bodies.reads, weights, m.bodies.read_count
    )


@kernel
def age_at(f: Filter, end: int, closing: float) -> float:
    """The obstacle's worst age at one end."""
    return f.meeting.time - end * f.model.period - (f.clock.doubt if closing < 0 else 0.0)


@kernel
def gap_along(f: Filter, n: Doubles, whole: bool, enough: float) -> float:
    """A lower bound on the meeting's distance, along the unit n. It is tight where below `enough`.

    Within a period the state is near its chord, and the obstacle's extent is linear in time, so the
    gap is least at an end. Unless `whole`, it is the gap of the region's middle alone, and no bound.
    """
    g, top, weights, lowest = f.meeting, local_doubles(), local_doubles(), math.inf
    furthest_point(f, n, top)
    part, closing = part_of(f, g.body), dot(n, g.velocity) + g.deviation
    first, last = -1, 0
    if g.other >= 0:
        first, last = part_of(f, g.other)[FIRST], part_of(f, g.other)[LAST]
    for end in range(g.ends):
        far = dot(n, top) + g.radius + closing * age_at(f, end, closing) - g.deviation * g.youngest
        for point in range(part[FIRST], part[LAST]):
            for other in range(first, last):
                gap, boxed = dot(n, at(spot_of(f, point), 3 * end)) - far, 0.0
                if other >= 0:
                    gap -= dot(n, at(spot_of(f, other), 3 * end))
                for k in range(3 if whole else 0):
                    half = spot_of(f, other)[HALF + k] if other >= 0 else 0.0
                    boxed += abs(n[k]) * (spot_of(f, point)[HALF + k] + half)
                if whole and gap - boxed < least(lowest, enough):
                    boxed = stray(f, point, other, end, n, weights)
                if gap - boxed < lowest:
                    lowest, g.point, g.other_point, g.end = gap - boxed, point, other, end
    return lowest if lowest < math.inf else -math.inf


@kernel
def advances(f: Filter, n: Doubles, spare: float) -> bool:
    """Whether the region is for all time, and the obstacle does not recede along n by this share."""
    g = f.meeting
    return f.region == C.REGION_BOX and dot(n, g.velocity) + g.deviation + spare * g.speed > 0


@kernel
def add_stray(f: Filter, n: Doubles, out: Doubles) -> None:
    """Move `out` from the middle of the last gap's two points to where that gap was attained."""
    m, g, weights, offsets = f.model, f.meeting, local_doubles(), local_doubles()
    stray(f, g.point, g.other_point, g.end, n, weights)
    rows = f.last_generators if g.end else f.generators
    for r in range(m.bodies.read_count):
        offset, row = (
            math.copysign(g.spread[r], weights[r]),
            at(rows, m.bodies.reads[r] * m.columns),
        )
        for c in range(0 if f.region == C.REGION_BOX else m.columns):
            offset += math.copysign(1.0, f.spare[c]) * row[c]
        offsets[r] = offset
    for side in range(1 if g.other_point < 0 else 2):
        own, sign = g.other_point if side else g.point, -1.0 if side else 1.0
        for k in range(3):
            slopes = slopes_of(f, own, k)
            out[k] -= math.copysign(form_of(f, m.placing.results[3 * own + k])[ERROR], n[k])
            for r in range(m.bodies.read_count):
                out[k] -= sign * slopes[m.bodies.reads[r]] * offsets[r]


@kernel
def lowest_difference(f: Filter, n: Doubles, whole: bool, out: Doubles) -> None:
    """The body's point less the obstacle's, of those that gave the last gap. Only the search uses it."""
    g, top = f.meeting, local_doubles()
    furthest_point(f, n, top)
    copy(out, at(spot_of(f, g.point), 3 * g.end), 3)
    if g.other_point >= 0:
        add_times(out, out, -1.0, at(spot_of(f, g.other_point), 3 * g.end))
    if whole:
        add_stray(f, n, out)
    age = age_at(f, g.end, dot(n, g.velocity) + g.deviation)
    grown, spare = g.deviation * (age - g.youngest), receding(f) + RECEDING
    if advances(f, n, spare):
        age += FAR / g.speed
        grown += FAR * (g.deviation / g.speed + spare)
    for k in range(3):
        out[k] -= top[k] + age * g.velocity[k] + grown * n[k]
    if g.flat:
        out[2] = 0.0
