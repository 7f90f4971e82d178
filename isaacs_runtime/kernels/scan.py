"""How far a patch of the plane is inside what the stored scans saw to be free."""

from __future__ import annotations

import math

from ..layout import C
from .lanes import ROUNDING, clip, copy, least, most
from .memory import Doubles, Filter, Floats, at, kernel, local_doubles
from .scan_store import SECTOR, free_of, returns_of, robot_reach, sector_of, view_of

X, Y, COSINE, SINE = C.PATCH_X, C.PATCH_Y, C.PATCH_COSINE, C.PATCH_SINE
LENGTH, WIDTH, RADIUS = C.PATCH_LENGTH, C.PATCH_WIDTH, C.PATCH_RADIUS
RETURNS, UNSEEN, HIDDEN = range(3)  # HIDDEN is the part of UNSEEN that is in the field of view
FINEST = 1 / 48  # half the side of the smallest cell, in the footprint's reach
MAX_CELLS = 200


@kernel
def beam_gap(local: Doubles, bearing: Doubles, reach: float, onwards: bool) -> float:
    """At most the signed distance from a rectangle to a beam's end, or to all of it from there onwards.

    `local` is the rectangle's half sides, with the sensor's pose in the rectangle's frame. Distance is
    convex along the beam. So it is least at the end if it rises there, and else it is the whole line's.
    """
    dx = local[COSINE] * bearing[0] - local[SINE] * bearing[1]
    dy = local[SINE] * bearing[0] + local[COSINE] * bearing[1]
    x, y, a, b = local[X] + reach * dx, local[Y] + reach * dy, local[LENGTH], local[WIDTH]
    ex, ey = x - clip(x, -a, a), y - clip(y, -b, b)
    if onwards and ex * dx + ey * dy <= 0:
        return abs(local[X] * dy - local[Y] * dx) - a * abs(dy) - b * abs(dx)
    if ex == 0 and ey == 0:
        return most(abs(x) - a, abs(y) - b)
    return math.sqrt(ex * ex + ey * ey)


@kernel
def table_gap(
    f: Filter, table: Floats, local: Doubles, far: float, what: int, gap: float, floor: float
) -> float:
    """The least `beam_gap` over the sectors, if it is under `gap`. It stops at any that is under `floor`.

    No point of the rectangle is beyond `far` from the sensor. A beam that comes within `gap` of it does so
    within far + gap, where it is at most half a fan's angle of that from the fan's middle.
    """
    bearings, fans = f.model.lidar.bearings, C.SECTORS + (C.FANS if what == HIDDEN else 0)
    for fan in range(C.FANS):
        nearest = most(table[fans + fan], 0.0)
        if nearest - far >= gap:
            continue
        middle = beam_gap(local, at(bearings, (2 * fan + 1) * C.FAN), nearest, True)
        if middle - (far + most(gap, 0.0)) * (C.FAN / 2 * SECTOR) >= gap:
            continue
        for b in range(fan * C.FAN, (fan + 1) * C.FAN):
            if table[b] - far < gap and (what != HIDDEN or table[b] >= 0):
                reach = most(table[b], 0.0)
                gap = least(gap, beam_gap(local, at(bearings, 2 * b), reach, what != RETURNS))
        if gap < floor:
            break
    return gap


@kernel
def localise(view: Doubles, patch: Doubles, local: Doubles) -> float:
    """Fill `local` for `beam_gap`, and return how far the rectangle reaches from the sensor."""
    c, s, dx, dy = patch[COSINE], patch[SINE], view[C.VIEW_X] - patch[X], view[C.VIEW_Y] - patch[Y]
    local[X], local[Y] = c * dx + s * dy, c * dy - s * dx
    local[COSINE] = c * view[C.VIEW_COSINE] + s * view[C.VIEW_SINE]
    local[SINE] = c * view[C.VIEW_SINE] - s * view[C.VIEW_COSINE]
    local[LENGTH], local[WIDTH] = patch[LENGTH], patch[WIDTH]
    x, y = abs(local[X]) + patch[LENGTH], abs(local[Y]) + patch[WIDTH]
    return math.sqrt(x * x + y * y)


@kernel
def skew_of(view: Doubles) -> float:
    """Radians between a true beam and its sector's middle. The millionth covers ranges in float32."""
    return view[C.VIEW_TURN] + SECTOR / 2 + 1e-6


@kernel
def shift_of(view: Doubles) -> float:
    return view[C.VIEW_SHIFT] + 1e-7 + ROUNDING * (abs(view[C.VIEW_X]) + abs(view[C.VIEW_Y]))


@kernel
def look(
    f: Filter, rank: int, what: int, patch: Doubles, growth: float, enough: float, floor: float
) -> float:
    """A lower bound, up to `enough`, on the true distance from a patch to `what` of one scan, less `growth`.

    A true point at the range r is within shift + skew r of its sector's middle as that is stored. If it is
    at the distance g from the grown patch, then r <= far + radius + shift + g, which is solved for g.
    A result under `floor` says only that.
    """
    view, local = view_of(f, rank), local_doubles()
    far, skew = localise(view, patch, local), skew_of(view)
    if not far < 1e100:
        return -math.inf
    radius = patch[RADIUS] + growth + shift_of(view)
    radius += f.model.lidar.range_error if what == RETURNS else 0.0
    radius += skew * (far + radius)
    table = returns_of(f, rank) if what == RETURNS else free_of(f, rank)
    ceiling = radius + enough * (1 + skew)
    gap = table_gap(f, table, local, far, what, ceiling, radius + floor * (1 + skew))
    return enough if gap >= ceiling else (gap - radius) / (1 + skew)


@kernel
def body_depth(f: Filter, cell: Doubles) -> float:
    """How far a cell is inside the footprint, wherever within its error the robot now is."""
    body, shape = f.scans.body, f.model.footprint
    vertices, count, depth = at(shape, C.SHAPE_VERTICES), int(shape[C.SHAPE_COUNT]), math.inf
    for corner in range(4):
        u = cell[LENGTH] if corner & 1 else -cell[LENGTH]
        v = cell[WIDTH] if corner & 2 else -cell[WIDTH]
        dx = cell[X] + cell[COSINE] * u - cell[SINE] * v - body[C.VIEW_X]
        dy = cell[Y] + cell[SINE] * u + cell[COSINE] * v - body[C.VIEW_Y]
        x = body[C.VIEW_COSINE] * dx + body[C.VIEW_SINE] * dy
        y = body[C.VIEW_COSINE] * dy - body[C.VIEW_SINE] * dx
        for k in range(count):
            px, py, to = x - vertices[2 * k], y - vertices[2 * k + 1], (2 * k + 2) % (2 * count)
            ex, ey = vertices[to] - vertices[2 * k], vertices[to + 1] - vertices[2 * k + 1]
            if count < 3:
                depth = least(depth, shape[C.SHAPE_RADIUS] - math.sqrt(px * px + py * py))
            else:
                depth = least(depth, (ex * py - ey * px) / (math.sqrt(ex * ex + ey * ey) + 1e-100))
    return depth - cell[RADIUS] - body[C.VIEW_SHIFT] - FINEST * robot_reach(f)


@kernel
def cell_gap(f: Filter, cell: Doubles, time: float, enough: float, known: float) -> float:
    """How far a cell is inside what one scan saw, or inside the robot, if that is more than `known`.

    Any one scan is a proof. Even so an older one is not believed against a newer one's returns, so that
    what has been put down since is avoided.
    """
    lidar = f.model.lidar
    speed = 0.0 if lidar.blind_side_still else lidar.obstacle_speed
    known = most(known, least(body_depth(f, cell) - speed * time, enough))
    for rank in range(f.scans.count):
        if known >= enough:
            break
        growth, floor = speed * (view_of(f, rank)[C.VIEW_AGE] + time), most(known, 0.0)
        gap = look(f, rank, UNSEEN, cell, growth, enough, floor)
        if gap >= floor:
            known = gap
        if known < enough:
            enough = look(f, rank, RETURNS, cell, 0.0, enough, floor)
            if enough < floor:
                break
    return known


@kernel
def seen_gap(f: Filter, patch: Doubles, time: float, enough: float) -> float:
    """How far a patch is inside all that was seen, up to `enough`; negative where it may not be.

    A patch that no one scan holds is covered with cells, which are halved until one does.
    """
    finest, known = FINEST * robot_reach(f), cell_gap(f, patch, time, enough, -1.0)
    cell, stack, depth = local_doubles(), local_doubles(), 1
    copy(cell, patch, C.PATCH_SIZE)
    cell[RADIUS], stack[0], stack[1], stack[4] = 0.0, 0.0, 0.0, known
    stack[2], stack[3] = patch[LENGTH] + patch[RADIUS], patch[WIDTH] + patch[RADIUS]
    for visit in range(MAX_CELLS):
        if not depth or enough < 0:
            return enough
        depth -= 1
        top = at(stack, 5 * depth)
        u, v, a, b, known = top[0], top[1], top[2], top[3], top[4]
        du, dv = most(abs(u) - a - patch[LENGTH], 0.0), most(abs(v) - b - patch[WIDTH], 0.0)
        if known >= enough or du * du + dv * dv > (patch[RADIUS] + 1e-9) ** 2:
            continue
        if visit:
            cell[X] = patch[X] + patch[COSINE] * u - patch[SINE] * v
            cell[Y] = patch[Y] + patch[SINE] * u + patch[COSINE] * v
            cell[LENGTH], cell[WIDTH] = a, b
            known = cell_gap(f, cell, time, enough, known)
        if known >= enough or not most(a, b) > finest or 5 * (depth + 2) > C.MAX_ROWS:
            enough = least(enough, known)
            continue
        du, dv = (a / 2, 0.0) if a > b else (0.0, b / 2)
        for side in (-1.0, 1.0):
            top = at(stack, 5 * depth)
            top[0], top[1], top[2], top[3] = u + side * du, v + side * dv, a - du, b - dv
            top[4] = known
            depth += 1
    for k in range(depth):
        enough = least(enough, stack[5 * k + 4])
    return enough


@kernel
def scans_are_stale(f: Filter) -> bool:
    return not (f.scans.count and view_of(f, 0)[C.VIEW_AGE] <= f.model.lidar.timeout)


@kernel
def return_gap(f: Filter, patch: Doubles, time: float, enough: float) -> float:
    """The distance to where the newest scan's returns can be, `time` after the next state."""
    growth = f.model.lidar.obstacle_speed * (view_of(f, 0)[C.VIEW_AGE] + time)
    return look(f, 0, RETURNS, patch, growth, enough, -math.inf)


@kernel
def unseen_gap(f: Filter, patch: Doubles, time: float, enough: float) -> float:
    """The distance to where anything that was not seen can be. Negative values say only that."""
    lidar = f.model.lidar
    if lidar.blind_side_still and lidar.obstacle_speed:
        growth = lidar.obstacle_speed * (view_of(f, 0)[C.VIEW_AGE] + time)
        enough = look(f, 0, HIDDEN, patch, growth, enough, 0.0)
    return enough if enough < 0 else seen_gap(f, patch, time, enough)


@kernel
def contradicted(f: Filter, patch: Doubles) -> bool:
    """Whether a fresh scan has a return in a patch, wherever within its errors and its age it is now.

    So no scan of a world that keeps to the assumptions contradicts a patch that was proved to be free.
    """
    local = local_doubles()
    for rank in range(f.scans.count):
        view = view_of(f, rank)
        if view[C.VIEW_FRESH]:
            far, error = localise(view, patch, local), f.model.lidar.range_error
            deep = patch[RADIUS] - shift_of(view) - error
            deep -= skew_of(view) * (far + patch[RADIUS] + error)
            deep -= f.model.lidar.obstacle_speed * view[C.VIEW_AGE]
            if table_gap(f, returns_of(f, rank), local, far, RETURNS, deep, deep) < deep:
                return True
    return False


@kernel
def leaves_sector(bearing: Doubles, x: float, y: float, dx: float, dy: float) -> float:
    """How far a ray goes before it crosses a bearing that lies ahead of it."""
    closing, turning = bearing[0] * dy - bearing[1] * dx, x * dy - y * dx
    return (x * bearing[1] - y * bearing[0]) / closing if closing * turning > 0 else math.inf


@kernel
def ray_in_scan(f: Filter, px: float, py: float, ux: float, uy: float, reach: float) -> float:
    """How far a ray stays in what the newest scan saw, or on its blind side. Only the actor relies on it.

    Seen from the sensor a ray turns one way, so it passes the sectors in order, and whole fans at once.
    """
    view, free, bearings = view_of(f, 0), free_of(f, 0), f.model.lidar.bearings
    c, s, px, py = view[C.VIEW_COSINE], view[C.VIEW_SINE], px - view[C.VIEW_X], py - view[C.VIEW_Y]
    x, y, dx, dy = c * px + s * py, c * py - s * px, c * ux + s * uy, c * uy - s * ux
    if not abs(x) + abs(y) < 1e100:
        return 0.0
    along, turning = x * dx + y * dy, x * dy - y * dx
    b = sector_of(math.atan2(y, x) if abs(x) + abs(y) > 1e-9 else math.atan2(dy, dx))
    travelled, failed = 0.0, -1
    for _ in range(C.SECTORS):
        b &= C.SECTORS - 1
        fan = b // C.FAN
        width = 1 if fan == failed else C.FAN
        limit = free[b] if fan == failed else free[C.SECTORS + C.FANS + fan]
        after = (b | (width - 1)) + 1 if turning > 0 else (b & -width) - 1
        edge = at(bearings, 2 * (after & (C.SECTORS - 1)))
        end = clip(leaves_sector(edge, x, y, dx, dy), travelled, reach)
        room = limit * limit - turning * turning
        if limit >= 0 and most((travelled + along) ** 2, (end + along) ** 2) > room:
            if fan == failed:
                return travelled if (travelled + along) ** 2 > room else math.sqrt(room) - along
            failed = fan
        elif end >= reach:
            break
        else:
            b, travelled = after, end
    return reach
