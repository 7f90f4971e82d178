"""The world: which obstacles are near, the distance field, and the rays that an actor may see."""

from __future__ import annotations

import math

from ..layout import C
from ..world.shapes import MAX_COORDINATE
from .clock import restart_age
from .lanes import least, most, wind
from .memory import Doubles, Field, Filter, at, kernel, local_doubles
from .scan import ray_in_scan
from .solids import index_solid

COUNT, RADIUS, VERTICES = C.SHAPE_COUNT, C.SHAPE_RADIUS, C.SHAPE_VERTICES
VX, VY, DEVIATION = C.SHAPE_VX, C.SHAPE_VY, C.SHAPE_DEVIATION


@kernel
def index_scene(f: Filter) -> None:
    """Validate the obstacles and box each. An invalid scene certifies nothing."""
    f.scene_changed, f.scene_moves, f.scene_valid = 1, 0, 0
    restart_age(f)
    total, f.obstacle_count, f.meeting.solid_count = f.obstacle_count, 0, 0
    planar = f.model.pose_x >= 0 or f.model.bodies.meets == C.MEETS_ALL
    if total < 0 or total > f.model.obstacle_capacity:
        return
    for o in range(total):
        shape, box = at(f.obstacles, o * C.SHAPE_SIZE), at(f.bounds, 4 * o)
        count, radius = shape[COUNT], shape[RADIUS]
        if count == 0 and index_solid(f, o):
            continue
        if not (planar and 1 <= count <= C.MAX_VERTICES and radius >= 0 and shape[DEVIATION] >= 0):
            return
        for i in range(VERTICES + 2 * int(count)):
            if not abs(shape[i]) <= MAX_COORDINATE:
                return
        box[0], box[1], box[2], box[3] = math.inf, math.inf, -math.inf, -math.inf
        for i in range(2 * int(count)):
            box[i % 2] = least(box[i % 2], shape[VERTICES + i] - radius)
            box[2 + i % 2] = most(box[2 + i % 2], shape[VERTICES + i] + radius)
        f.scene_moves |= shape[VX] != 0 or shape[VY] != 0 or shape[DEVIATION] != 0
    f.obstacle_count, f.scene_valid = total, 1


@kernel
def box_gap(f: Filter, o: int, box: Doubles, start: float, end: float) -> float:
    """A lower bound on the distance from the box (x0, y0, x1, y1) to an obstacle between two ages."""
    bounds, shape = at(f.bounds, 4 * o), at(f.obstacles, o * C.SHAPE_SIZE)
    if not f.scene_moves:
        return most(
            most(bounds[0] - box[2], box[0] - bounds[2]),
            most(bounds[1] - box[3], box[1] - bounds[3]),
        )
    gap = -math.inf
    for axis in range(2):
        down, up = shape[VX + axis] - shape[DEVIATION], shape[VX + axis] + shape[DEVIATION]
        gap = most(gap, bounds[axis] + least(down * start, down * end) - box[2 + axis])
        gap = most(gap, box[axis] - bounds[2 + axis] - most(up * start, up * end))
    return gap


@kernel
def find_near(f: Filter, box: Doubles, distance: float) -> None:
    """Make `near` hold every obstacle that can come within `distance` of the box before the horizon.

    The list is made for a wider window, and so serves the next few steps too.
    """
    m, window = f.model, f.window
    if (
        box[0] - distance >= window[0]
        and box[1] - distance >= window[1]
        and box[2] + distance <= window[2]
        and box[3] + distance <= window[3]
    ):
        return
    pad, end, count = distance + m.sight, f.clock.age + (m.steps + m.delay) * m.period, 0
    window[0], window[1], window[2], window[3] = (
        box[0] - pad,
        box[1] - pad,
        box[2] + pad,
        box[3] + pad,
    )
    for o in range(f.obstacle_count):
        if not box_gap(f, o, window, f.clock.age - f.clock.doubt, end) > 0:
            f.near[count] = o
            count += 1
    f.near_count = count


@kernel
def field_distance(field: Field, x: float, y: float) -> float:
    """A lower bound on the distance to occupied space. Off the grid is occupied.

    Distance is 1-Lipschitz, so it is at least the bilinear mean of the four nodes less the same mean
    of the distances to them, which Jensen's inequality bounds by the square root.
    """
    side = C.TILE + 1
    dx, dy = (x - field.x) / field.resolution, (y - field.y) / field.resolution
    u, v = field.cosine * dx + field.sine * dy, field.cosine * dy - field.sine * dx
    if not (0 <= u < field.columns * C.TILE and 0 <= v < field.rows * C.TILE):
        return -field.resolution
    i, j = int(u), int(v)
    tile = field.index[j // C.TILE * field.columns + i // C.TILE]
    node = at(field.tiles, tile * side * side + j % C.TILE * side + i % C.TILE)
    u, v = u - i, v - j
    mean = (1 - v) * ((1 - u) * node[0] + u * node[1]) + v * (
        (1 - u) * node[side] + u * node[side + 1]
    )
    return mean * field.quantum - field.resolution * math.sqrt(u * (1 - u) + v * (1 - v))


@kernel
def edge_normal(vertices: Doubles, count: int, k: int) -> tuple[bool, float, float]:
    """Whether the edge that starts at vertex k has a length, and its outward unit normal."""
    to = 2 * k + 2 if k + 1 < count else 0
    dx, dy = vertices[to] - vertices[2 * k], vertices[to + 1] - vertices[2 * k + 1]
    length = math.sqrt(dx * dx + dy * dy)
    return length > 1e-100, dy / length, -dx / length


@kernel
def ray_to_shape(shape: Doubles, x: float, y: float, dx: float, dy: float, radius: float) -> float:
    """How far a ray gets before it meets a shape. Only the actor relies on it."""
    vertices, count = at(shape, VERTICES), int(shape[COUNT])
    if count < 3:
        along = (vertices[0] - x) * dx + (vertices[1] - y) * dy
        across = (vertices[0] - x) * dy - (vertices[1] - y) * dx
        if abs(across) > radius:
            return math.inf
        half = math.sqrt(radius * radius - across * across)
        return math.inf if along + half < 0 else most(along - half, 0.0)
    enter, leave = 0.0, math.inf
    for k in range(count):
        found, nx, ny = edge_normal(vertices, count, k)
        if not found:
            continue
        outside = nx * (x - vertices[2 * k]) + ny * (y - vertices[2 * k + 1]) - radius
        closing = -(nx * dx + ny * dy)
        if closing > 0:
            enter = most(enter, outside / closing)
        elif closing < 0:
            leave = least(leave, outside / closing)
        elif outside > 0:
            return math.inf
    return enter if enter <= leave else math.inf


@kernel
def cast_ray(f: Filter, x: float, y: float, dx: float, dy: float, time: float) -> float:
    """The free length of a ray. Only the actor relies on it."""
    m = f.model
    reach = ray_in_scan(f, x, y, dx, dy, m.ray_range) if f.scans.count else m.ray_range
    for w in range(m.wall_count):
        wall = at(m.walls, 3 * w)
        closing = -(wall[0] * dx + wall[1] * dy)
        if closing > 0:
            reach = least(reach, most(wall[0] * x + wall[1] * y - wall[2], 0.0) / closing)
    for k in range(f.near_count):
        shape = at(f.obstacles, f.near[k] * C.SHAPE_SIZE)
        radius = shape[RADIUS] + shape[DEVIATION] * time
        reach = least(
            reach, ray_to_shape(shape, x - shape[VX] * time, y - shape[VY] * time, dx, dy, radius)
        )
    travelled, shortest = 0.0, most(m.field.resolution, m.ray_range / 64)
    while m.field.rows and travelled < reach:
        distance = field_distance(m.field, x + dx * travelled, y + dy * travelled)
        if distance <= 0:
            return most(travelled + distance, 0.0)
        travelled += most(distance, shortest)
    return reach


@kernel
def observe(f: Filter, x: Doubles, time: float, observation: Doubles) -> None:
    """What the networks read: the state with its angles wrapped, then the length of each ray."""
    m, box = f.model, local_doubles()
    for i in range(m.nx):
        observation[i] = wind(x[i], 0.0) if m.axes[i] else x[i]
    if not m.ray_count:
        return
    px, py, heading = x[m.pose_x], x[m.pose_y], 0.0 if m.pose_heading < 0 else x[m.pose_heading]
    box[0], box[1], box[2], box[3] = px, py, px, py
    cosine, sine = math.cos(heading), math.sin(heading)
    find_near(f, box, m.ray_range)
    for r in range(m.ray_count):
        ahead, left = m.rays[2 * r], m.rays[2 * r + 1]
        dx, dy = cosine * ahead - sine * left, sine * ahead + cosine * left
        observation[m.nx + r] = cast_ray(f, px, py, dx, dy, time)
