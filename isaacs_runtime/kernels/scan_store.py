"""Reading a lidar's beams into sectors, and choosing which scans to remember."""

from __future__ import annotations

import math

import numpy as np

from ..layout import C
from ..world.shapes import MAX_COORDINATE
from .lanes import bounded, copy, least, most, wind
from .memory import Doubles, Filter, Floats, at, kernel
from .plans import held_plan

SECTOR = 2 * math.pi / C.SECTORS
WIDEST_SPACING = 0.2  # radians between two beams that still count as neighbours
NARROWEST_BLIND_SIDE = 0.1
PLACE_RADIUS, PLACE_TURN = 0.75, 0.7  # in the footprint's reach, and radians
OUT_OF_VIEW = -1.0


@kernel
def view_of(f: Filter, rank: int) -> Doubles:
    """Rank 0 is the newest scan."""
    return at(f.scans.views, f.scans.order[rank] * C.VIEW_SIZE)


@kernel
def free_of(f: Filter, rank: int) -> Floats:
    return at(f.scans.tables, f.scans.order[rank] * 2 * C.TABLE)


@kernel
def returns_of(f: Filter, rank: int) -> Floats:
    return at(free_of(f, rank), C.TABLE)


@kernel
def robot_reach(f: Filter) -> float:
    return f.model.reach + f.model.footprint[C.SHAPE_RADIUS]


@kernel
def sector_of(angle: float) -> int:
    """Not yet wrapped. The offset makes truncation round down for any angle within 32 turns."""
    return int(angle * (1 / SECTOR) + (32 * C.SECTORS + 0.5))


@kernel
def limit_sectors(table: Floats, start: float, end: float, value: float) -> None:
    for b in range(sector_of(start), sector_of(end) + 1):
        table[b & (C.SECTORS - 1)] = min(table[b & (C.SECTORS - 1)], np.float32(value))


@kernel
def summarise(table: Floats) -> None:
    for fan in range(C.FANS):
        lowest, in_view = math.inf, math.inf
        for b in range(fan * C.FAN, (fan + 1) * C.FAN):
            lowest = least(lowest, table[b])
            in_view = least(in_view, table[b] if table[b] >= 0 else math.inf)
        table[C.SECTORS + fan], table[C.SECTORS + C.FANS + fan] = lowest, in_view


@kernel
def beams_are_valid(f: Filter) -> bool:
    beams = f.beams
    if not (f.model.lidar.capacity > 0 and 2 <= beams.count <= C.MAX_BEAMS):
        return False
    first, last = beams.angles[0], beams.angles[beams.count - 1]
    ordered = abs(first) < 100 and 0 < abs(last - first) < 2 * math.pi + WIDEST_SPACING
    for i in range(1, beams.count):
        ordered &= (beams.angles[i] - beams.angles[i - 1]) * (last - first) >= 0
    return (
        ordered
        and abs(beams.x) + abs(beams.y) + abs(beams.yaw) <= MAX_COORDINATE
        and 0 <= beams.min_range < beams.max_range <= MAX_COORDINATE
        and 0 <= beams.age <= MAX_COORDINATE
        and abs(beams.shift) + abs(beams.turn) <= MAX_COORDINATE
        and (beams.shift < 0) == (beams.turn < 0)
        and (beams.turn >= 0 or f.model.pose_heading >= 0)  # no other state tells the yaw's error
    )


@kernel
def free_between(f: Filter, nearer: float, gap: float, neighbours: bool) -> float:
    """How far the wedge between two valid beams is free, given the nearer of their ranges.

    A corner can reach into the wedge, and is assumed to do so by at most the wedge's width. Where beams
    are missing, the wedge is also free only up to the near side of the thinnest disc that fits in it.
    """
    lidar = f.model.lidar
    free = (nearer - lidar.range_error) * most(1 - gap, 0.0)
    if not neighbours and (free + lidar.thinnest / 2) * gap > lidar.thinnest:
        free = lidar.thinnest / gap - lidar.thinnest / 2
    return most(free, 0.0)


@kernel
def mean_spacing(f: Filter) -> float:
    """The widest gap round the turn is left out, wherever the list of beams begins."""
    angles, count = f.beams.angles, f.beams.count
    span = abs(angles[count - 1] - angles[0])
    for i in range(1, count):
        span = least(span, 2 * math.pi - abs(angles[i] - angles[i - 1]))
    return span / (count - 1)


@kernel
def read_beams(f: Filter, free: Floats, returns: Floats) -> None:
    """Each sector gets the least of the wedges that touch it. Together the wedges go all the way round.

    As in REP 117, infinity and the maximum range are no return, and minus infinity is something too near
    to measure. NaN, zero and what is not over the minimum range say nothing.
    """
    beams, count = f.beams, f.beams.count
    rising = beams.angles[count - 1] > beams.angles[0]
    spacing = least(1.5 * mean_spacing(f), WIDEST_SPACING)
    blind = most(spacing, NARROWEST_BLIND_SIDE)
    for b in range(C.SECTORS):
        free[b], returns[b] = math.inf, math.inf
    first, first_angle, first_range = -1, 0.0, 0.0
    last, last_angle, last_range = -1, 0.0, 0.0
    before = beams.angles[count - 1 if rising else 0] - 2 * math.pi
    for k in range(count):
        i = k if rising else count - 1 - k
        angle, reach = beams.angles[i], beams.ranges[i]
        if angle - before > blind:
            limit_sectors(free, before, angle, OUT_OF_VIEW)
        before = angle
        if reach == -math.inf:
            reach = 0.0
        elif not reach > beams.min_range:
            continue
        elif reach < beams.max_range:
            limit_sectors(returns, angle, angle, reach)
        reach = least(reach, beams.max_range)
        if last < 0:
            first, first_angle, first_range = k, angle, reach
        else:
            gap = angle - last_angle
            value = free_between(f, least(reach, last_range), gap, k == last + 1 and gap <= spacing)
            limit_sectors(free, last_angle, angle, value)
        last, last_angle, last_range = k, angle, reach
    gap = first_angle + 2 * math.pi - last_angle
    if gap > 0:
        neighbours = last - first == count - 1 and gap <= spacing
        value = free_between(f, least(first_range, last_range), gap, neighbours)
        limit_sectors(free, last_angle, last_angle + gap, value)
    summarise(free)
    summarise(returns)


@kernel
def take_row(f: Filter) -> None:
    """Make the newest row the one for the place that the sensor is at.

    One scan is kept for each place, so a robot that stands, turns or shuffles forgets nothing. A new
    place takes the row that was written longest ago.
    """
    scans, beams, rank, known = f.scans, f.beams, 0, False
    radius = PLACE_RADIUS * robot_reach(f)
    while rank < scans.count and not known:
        view = view_of(f, rank)
        dx, dy = beams.x - view[C.VIEW_PLACE_X], beams.y - view[C.VIEW_PLACE_Y]
        turn = wind(beams.yaw - view[C.VIEW_PLACE_YAW], 0.0)
        known = dx * dx + dy * dy <= radius * radius and abs(turn) <= PLACE_TURN
        rank += 1
    if not known and scans.count < f.model.lidar.capacity:
        scans.order[rank] = rank
        scans.count += 1
        rank += 1
    row = scans.order[rank - 1]
    for k in range(rank - 1, 0, -1):
        scans.order[k] = scans.order[k - 1]
    scans.order[0] = row
    if not known:
        view = view_of(f, 0)
        view[C.VIEW_PLACE_X], view[C.VIEW_PLACE_Y] = beams.x, beams.y
        view[C.VIEW_PLACE_YAW] = beams.yaw


@kernel
def derive_errors(f: Filter, view: Doubles, error: Doubles) -> None:
    """The errors of a pose on the robot, from the larger of this error of the state and the usual one.

    Such a pose is within the robot's reach of its own, so the heading's error moves it by at most that
    many radians of the reach.
    """
    m, turn = f.model, 0.0
    ex, ey = (
        most(error[m.pose_x], m.state_error[m.pose_x]),
        most(error[m.pose_y], m.state_error[m.pose_y]),
    )
    if m.pose_heading >= 0:
        turn = most(error[m.pose_heading], m.state_error[m.pose_heading])
    view[C.VIEW_SHIFT], view[C.VIEW_TURN] = (
        math.sqrt(ex * ex + ey * ey) + turn * robot_reach(f),
        turn,
    )


@kernel
def cut_back(f: Filter, rank: int) -> None:
    """Take from an older scan's free space the places where the newest has returns.

    With a still blind side, old scans do not age. This keeps whoever has walked in since, and then
    passed out of view, from being forgotten. Freeing less is always sound.
    """
    now, then, returns, free = view_of(f, 0), view_of(f, rank), returns_of(f, 0), free_of(f, rank)
    error = f.model.lidar.range_error
    for b in range(C.SECTORS):
        if not returns[b] < MAX_COORDINATE:
            continue
        bearing = at(f.model.lidar.bearings, 2 * b)
        c, s = now[C.VIEW_COSINE] * returns[b], now[C.VIEW_SINE] * returns[b]
        dx = now[C.VIEW_X] - then[C.VIEW_X] + c * bearing[0] - s * bearing[1]
        dy = now[C.VIEW_Y] - then[C.VIEW_Y] + s * bearing[0] + c * bearing[1]
        c, s, reach = then[C.VIEW_COSINE], then[C.VIEW_SINE], math.sqrt(dx * dx + dy * dy)
        angle = math.atan2(c * dy - s * dx, c * dx + s * dy)
        doubt = error + now[C.VIEW_SHIFT] + then[C.VIEW_SHIFT]
        if reach + doubt < free[sector_of(angle) & (C.SECTORS - 1)]:
            spread = least(2 * SECTOR * returns[b] / reach, 1.0)
            limit_sectors(free, angle - spread, angle + spread, most(reach - error, 0.0))
    summarise(free)


@kernel
def store_scan(f: Filter) -> None:
    """Until the first step, the oldest row is a copy of the newest at no place, for `assume_start`."""
    scans, beams = f.scans, f.beams
    scans.in_use, scans.accepted = 1, beams_are_valid(f)
    f.scene_changed |= not held_plan(f).scanned
    if not scans.accepted:
        return
    if not scans.count:
        take_row(f)
        view_of(f, 0)[C.VIEW_PLACE_X] = math.nan
    take_row(f)
    view = view_of(f, 0)
    view[C.VIEW_X], view[C.VIEW_Y] = beams.x, beams.y
    view[C.VIEW_COSINE], view[C.VIEW_SINE] = math.cos(beams.yaw), math.sin(beams.yaw)
    view[C.VIEW_SHIFT], view[C.VIEW_TURN] = beams.shift, beams.turn
    view[C.VIEW_AGE], view[C.VIEW_FRESH], view[C.VIEW_DERIVED] = beams.age, 1.0, beams.shift < 0
    if beams.shift < 0:
        derive_errors(f, view, f.model.state_error)
    read_beams(f, free_of(f, 0), returns_of(f, 0))
    if f.model.lidar.blind_side_still and f.model.lidar.obstacle_speed > 0 and scans.started:
        for rank in range(1, scans.count):
            cut_back(f, rank)
    if not scans.started:
        start, source, to = view_of(f, scans.count - 1), free_of(f, 0), free_of(f, scans.count - 1)
        copy(start, view, C.VIEW_SIZE)
        start[C.VIEW_PLACE_X] = math.nan
        for b in range(2 * C.TABLE):
            to[b] = source[b]


@kernel
def to_side(distance: float, cosine: float) -> float:
    """How far every ray of a sector stays short of a line, given the cosine of its middle to the normal."""
    return distance / most(cosine + SECTOR / 2, 1e-9)


@kernel
def assume_start(f: Filter) -> None:
    """Give the oldest row beams on its blind side, which end on a box around the robot.

    The box is larger than the footprint's by the stated clearance and twice the errors: once for the
    tube, which starts as wide as they are, and once for what `look` takes off a scan.
    """
    m, body, last = f.model, f.scans.body, f.scans.count - 1
    view, free, source, returns = (
        view_of(f, last),
        free_of(f, last),
        free_of(f, 0),
        returns_of(f, 0),
    )
    cosine, sine = body[C.VIEW_COSINE], body[C.VIEW_SINE]
    dx, dy = view[C.VIEW_X] - body[C.VIEW_X], view[C.VIEW_Y] - body[C.VIEW_Y]
    x, y = cosine * dx + sine * dy, cosine * dy - sine * dx
    back, front, right, left = math.inf, -math.inf, math.inf, -math.inf
    for k in range(int(m.footprint[C.SHAPE_COUNT])):
        vertex = at(m.footprint, C.SHAPE_VERTICES + 2 * k)
        back, front = least(back, vertex[0] - x), most(front, vertex[0] - x)
        right, left = least(right, vertex[1] - y), most(left, vertex[1] - y)
    room = m.footprint[C.SHAPE_RADIUS] + m.lidar.blind_clearance + body[C.VIEW_SHIFT]
    room += view[C.VIEW_SHIFT] + (view[C.VIEW_TURN] + SECTOR / 2) * robot_reach(f)
    aboard = most(most(back, -front), most(right, -left)) < room
    c = cosine * view[C.VIEW_COSINE] + sine * view[C.VIEW_SINE]
    s = cosine * view[C.VIEW_SINE] - sine * view[C.VIEW_COSINE]
    for b in range(C.SECTORS):
        free[b] = source[b]
        if aboard and source[b] < 0:
            bearing = at(m.lidar.bearings, 2 * b)
            ahead, aside = c * bearing[0] - s * bearing[1], s * bearing[0] + c * bearing[1]
            along = least(to_side(room + front, ahead), to_side(room - back, -ahead))
            across = least(to_side(room + left, aside), to_side(room - right, -aside))
            free[b] = most(least(least(along, across), returns[b] - m.lidar.range_error), 0.0)
    summarise(free)


@kernel
def place_robot(f: Filter, state: Doubles, error: Doubles) -> None:
    """Note where the robot is, and settle what the fresh scans leave to the state that follows them."""
    m, body = f.model, f.scans.body
    body[C.VIEW_SHIFT] = math.inf
    if not (f.scans.count and bounded(error, m.nx)):
        return
    for rank in range(f.scans.count):
        view = view_of(f, rank)
        if view[C.VIEW_FRESH] and view[C.VIEW_DERIVED]:
            derive_errors(f, view, error)
    if not bounded(state, m.nx):
        return
    heading = 0.0 if m.pose_heading < 0 else state[m.pose_heading]
    body[C.VIEW_X], body[C.VIEW_Y] = state[m.pose_x], state[m.pose_y]
    body[C.VIEW_COSINE], body[C.VIEW_SINE] = math.cos(heading), math.sin(heading)
    derive_errors(f, body, error)
    if not f.scans.started:
        assume_start(f)


@kernel
def age_scans(f: Filter, seconds: float, stepped: bool) -> None:
    """A fresh scan's age is counted to the next state, however late that comes."""
    for rank in range(f.scans.count):
        view = view_of(f, rank)
        if stepped:
            view[C.VIEW_FRESH] = 0.0
            f.scans.started |= not f.blind
        if seconds > 0 and not view[C.VIEW_FRESH]:
            view[C.VIEW_AGE] = least(view[C.VIEW_AGE] + seconds, MAX_COORDINATE)
