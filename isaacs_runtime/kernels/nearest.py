"""The search for a direction that separates a body from an obstacle or from another body.

The differences between their points form a convex set, and the best direction leads from the origin to
its nearest point. The algorithm of Gilbert, Johnson and Keerthi finds that. Each direction that it
proposes is judged by `gap_along`, so the search is untrusted. It does converge, and so whatever lies
within an obstacle that was separated before is separated again.
"""

from __future__ import annotations

import math

from ..layout import C
from .lanes import clear, copy, least, most
from .memory import Doubles, Filter, at, kernel, local_doubles
from .placing import (
    FIRST,
    HALF,
    LAST,
    advances,
    gap_along,
    lowest_difference,
    part_of,
    spot_of,
)
from .separation import receding
from .solids import add_times, cross, dot, to_unit

ROUNDS, THOROUGH_ROUNDS = 32, 256
FINE, ROUGH = 1e-10, 1e-4  # metres from the best gap, at which a search ends


@kernel
def nearest_on_edge(a: Doubles, b: Doubles, out: Doubles) -> bool:
    """The point of a line that is nearest to the origin, if it lies between a and b."""
    edge = local_doubles()
    add_times(edge, b, -1.0, a)
    if not dot(a, edge) < 0 < dot(b, edge):
        return False
    add_times(out, a, -dot(a, edge) / dot(edge, edge), edge)
    add_times(out, out, -dot(out, edge) / dot(edge, edge), edge)  # what rounding left along it
    return True


@kernel
def nearer(a: Doubles, b: Doubles) -> Doubles:
    return a if dot(a, a) <= dot(b, b) else b


@kernel
def nearest_on_face(a: Doubles, b: Doubles, c: Doubles, out: Doubles) -> bool:
    """The same for a plane, if it lies within the triangle.

    A corner may be very far away. So all is measured from near corners, and along the short edges.
    """
    normal, edges, side = local_doubles(), local_doubles(), local_doubles()
    longest, length = 0, 0.0
    for k in range(3):
        start, end = (a, b) if k == 0 else (b, c) if k == 1 else (c, a)
        edge = at(edges, 3 * k)
        add_times(edge, end, -1.0, start)
        if dot(edge, edge) > length:
            longest, length = k, dot(edge, edge)
    cross(normal, at(edges, (longest + 1) % 3 * 3), at(edges, (longest + 2) % 3 * 3))
    for k in range(3):
        start, end = (a, b) if k == 0 else (b, c) if k == 1 else (c, a)
        cross(side, nearer(start, end), at(edges, 3 * k))
        if not dot(side, normal) > 0:
            return False
    clear(out, 3)
    add_times(out, out, dot(nearer(a, nearer(b, c)), normal) / dot(normal, normal), normal)
    return True


@kernel
def shrink_simplex(simplex: Doubles, count: int, nearest: Doubles) -> int:
    """Keep the vertex, edge or face that has the newest point and is nearest to the origin.

    `count` older points come before the newest. Returns how many points are kept.
    """
    newest, point, first, second = at(simplex, 3 * count), local_doubles(), -1, -1
    copy(nearest, newest, 3)
    for i in range(count):
        for j in range(i, count):
            a, b = at(simplex, 3 * i), at(simplex, 3 * j)
            found = (
                nearest_on_edge(a, newest, point)
                if i == j
                else nearest_on_face(a, b, newest, point)
            )
            if found and dot(point, point) <= dot(nearest, nearest):
                copy(nearest, point, 3)
                first, second = i, j if j > i else -1
    kept = 0
    for i in range(count + 1):
        if i in (first, second) or i == count:
            copy(at(simplex, 3 * kept), at(simplex, 3 * i), 3)
            kept += 1
    return kept


@kernel
def search_gap(f: Filter, whole: bool, enough: float) -> float:
    """The best gap from `direction` on, which is left as the best one.

    It ends at `enough`. For the `whole` region it also ends where that is out of reach.
    """
    g, simplex, nearest, n = f.meeting, local_doubles(), local_doubles(), local_doubles()
    best, distance, count = -math.inf, math.inf, 0
    tolerance = FINE if whole or f.region == C.REGION_STATE else ROUGH
    copy(n, g.direction, 3)
    for _ in range(THOROUGH_ROUNDS if f.thorough else ROUNDS):
        gap = gap_along(f, n, whole, enough)
        if gap > best and not advances(f, n, receding(f)):
            best = gap
            copy(g.direction, n, 3)
        if best >= least(enough, distance - g.radius - tolerance):
            break
        lowest_difference(f, n, whole, at(simplex, 3 * count))
        count = shrink_simplex(simplex, count, nearest)
        before, distance = distance, math.sqrt(dot(nearest, nearest))
        if not (f.thorough or distance <= before * (1 + 1e-12)) or not to_unit(n, nearest):
            break  # the origin is inside, unless the rise was rounding's
        if whole and distance - g.radius < enough - FINE:
            break
    return best


@kernel
def add_edges(edges: Doubles, known: int, points: Doubles, count: int, stride: int) -> int:
    """Append the edges from each point to the next, and return how many there then are."""
    for k in range(count if count > 2 else count - 1):
        after = at(points, (k + 1) % count * stride)
        add_times(at(edges, 3 * known), after, -1.0, at(points, k * stride))
        known += 1
    return known


@kernel
def least_overlap(f: Filter, gap: float) -> float:
    """Where the cores overlap at one state, the shortest way out is at right angles to two edges."""
    g, edges, n = f.meeting, local_doubles(), local_doubles()
    clear(edges, 3)
    edges[2] = 1.0
    copy(at(edges, 3), g.axes, 9)
    count = add_edges(edges, 4, g.vertices, g.vertex_count, 3)
    for side in range(1 if g.other < 0 else 2):
        part = part_of(f, g.other if side else g.body)
        spots = spot_of(f, part[FIRST])
        count = add_edges(edges, count, spots, part[LAST] - part[FIRST], C.SPOT_FIELDS)
    for i in range(1 if g.flat else count):
        for j in range(i + 1, count):
            cross(n, at(edges, 3 * i), at(edges, 3 * j))
            for _ in range(2 if to_unit(n, n) else 0):
                gap = most(gap, gap_along(f, n, False, math.inf))
                add_times(n, n, -2.0, n)
    return gap


@kernel
def begin_meeting(f: Filter, body: int, flat: bool) -> None:
    g, radii = f.meeting, f.model.bodies.radii
    g.body, g.flat = body, flat or part_of(f, body)[C.PART_FLAT] != 0
    g.radius = g.rounding + radii[body] + (radii[g.other] if g.other >= 0 else 0.0)


@kernel
def meeting_gap(f: Filter, enough: float, needed: float) -> float:
    """A lower bound on the meeting's distance. At one state it is the exact signed distance.

    The direction that is best for the region's middle mostly serves. Only where that gives less than
    is `needed` is the whole region searched.
    """
    g, start = f.meeting, local_doubles()
    spot = spot_of(f, part_of(f, g.body)[LAST] - 1)
    add_times(start, spot, -1.0, g.vertices)
    add_times(start, start, -g.time, g.velocity)
    if g.other >= 0:
        add_times(start, start, -1.0, spot_of(f, part_of(f, g.other)[FIRST]))
    if g.flat:
        start[2] = 0.0
    g.direction[0], g.direction[1], g.direction[2] = 1.0, 0.0, 0.0
    to_unit(g.direction, start)
    gap = search_gap(f, False, enough + 2 * (spot[HALF] + spot[HALF + 1] + spot[HALF + 2]))
    if f.region == C.REGION_STATE:
        return least_overlap(f, gap) if gap < least(enough, -g.radius) else gap
    gap = -math.inf
    if not advances(f, g.direction, receding(f)):
        gap = gap_along(f, g.direction, True, enough)
    goal = least(enough, needed)
    return gap if gap >= goal else most(gap, search_gap(f, True, goal))
