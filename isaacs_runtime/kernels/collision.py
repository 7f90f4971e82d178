"""Lower bounds on the footprint's clearance, at one state or over the whole zonotope.

A Pose is (x, y, cosine, sine, radius in x, radius in y, radius in heading).
"""

from __future__ import annotations

import math

from ..layout import C
from .lanes import ROUNDING, least, mix_generators, most
from .memory import Doubles, Filter, Pose, at, kernel, local_doubles, local_ints
from .scene import (
    COUNT,
    DEVIATION,
    RADIUS,
    VERTICES,
    VX,
    VY,
    box_gap,
    edge_normal,
    field_distance,
    find_near,
)

X, Y, ENOUGH, GAP, NX, NY = range(6)  # the search for a separating direction


@kernel
def worse(f: Filter, margin: float, value: float, hazard: int, index: int) -> float:
    if value >= margin:
        return margin
    f.hazard, f.hazard_index = hazard, index
    return value if value < margin else -math.inf


@kernel
def support(f: Filter, pose: Pose, spread: bool, nx: float, ny: float, enough: float) -> float:
    m, rows, weights = f.model, local_ints(), local_doubles()
    x, y, _, _, rx, ry, r = pose
    rows[0], rows[1], rows[2] = m.pose_x, m.pose_y, m.pose_heading
    lowest = math.inf
    for k in range(int(m.footprint[COUNT])):
        cx, cy = f.corners[2 * k], f.corners[2 * k + 1]
        a, b = nx * cx + ny * cy, ny * cx - nx * cy
        value = nx * x + ny * y + a - most(a, 0.0) * r * r / 2 - abs(b) * r * r * r / 6
        radius = abs(nx) * rx + abs(ny) * ry + abs(b) * r
        if spread and not f.boxed and value - radius < least(enough, lowest):
            weights[0], weights[1], weights[2] = nx, ny, b
            radius = mix_generators(
                f.spare, f.generators, m.columns, rows, weights, 2 if m.pose_heading < 0 else 3
            )
        lowest = least(lowest, value - radius)
    return lowest


@kernel
def try_direction(
    f: Filter, pose: Pose, spread: bool, shape: Doubles, s: Doubles, nx: float, ny: float
) -> None:
    if s[GAP] >= s[ENOUGH]:
        return
    vertices, far, near = at(shape, VERTICES), -math.inf, math.inf
    for k in range(int(shape[COUNT])):
        far = most(far, nx * (vertices[2 * k] + s[X]) + ny * (vertices[2 * k + 1] + s[Y]))
    for k in range(int(f.model.footprint[COUNT])):
        near = least(
            near, nx * (f.corners[2 * k] + pose[0]) + ny * (f.corners[2 * k + 1] + pose[1])
        )
    if near - far <= s[GAP]:
        return
    gap = (support(f, pose, spread, nx, ny, s[ENOUGH] + far) if spread else near) - far
    if gap > s[GAP]:
        s[GAP], s[NX], s[NY] = gap, nx, ny


@kernel
def obstacle_gap(
    f: Filter, pose: Pose, spread: bool, shape: Doubles, time: float, enough: float
) -> float:
    vertices, count, corners = at(shape, VERTICES), int(shape[COUNT]), int(f.model.footprint[COUNT])
    radii, s = f.model.footprint[RADIUS] + shape[RADIUS] + shape[DEVIATION] * time, local_doubles()
    s[X], s[Y], s[ENOUGH] = shape[VX] * time, shape[VY] * time, enough + radii
    s[GAP], s[NX], s[NY] = -math.inf, 1.0, 0.0
    for k in range(count):
        found, ex, ey = edge_normal(vertices, count, k)
        if found:
            try_direction(f, pose, spread, shape, s, ex, ey)
    if s[GAP] >= s[ENOUGH]:
        return s[GAP] - radii
    nearest, nx, ny = math.inf, 1.0, 0.0
    for k in range(corners):
        found, ex, ey = edge_normal(f.corners, corners, k)
        if found:
            try_direction(f, pose, spread, shape, s, -ex, -ey)
        for v in range(count):
            dx = pose[0] + f.corners[2 * k] - vertices[2 * v] - s[X]
            dy = pose[1] + f.corners[2 * k + 1] - vertices[2 * v + 1] - s[Y]
            if 1e-200 < dx * dx + dy * dy < nearest:
                nearest, nx, ny = dx * dx + dy * dy, dx, dy
    nearest = math.sqrt(nx * nx + ny * ny)
    try_direction(f, pose, spread, shape, s, nx / nearest, ny / nearest)
    turn = 0.4
    while spread and s[GAP] < radii and turn > 0.02:
        scale = 1 / math.sqrt(1 + turn * turn)
        nx, ny = s[NX] * scale, s[NY] * scale
        try_direction(f, pose, spread, shape, s, nx - turn * ny, ny + turn * nx)
        try_direction(f, pose, spread, shape, s, nx + turn * ny, ny - turn * nx)
        turn /= 2
    return s[GAP] - radii


@kernel
def field_gap(f: Filter, pose: Pose, spread: bool, enough: float) -> float:
    field, c, s = f.model.field, pose[2], pose[3]
    back, right = (
        support(f, pose, spread, c, s, math.inf),
        support(f, pose, spread, -s, c, math.inf),
    )
    length = -support(f, pose, spread, -c, -s, math.inf) - back
    width = -support(f, pose, spread, s, -c, math.inf) - right
    gap, radius = -math.inf, f.model.footprint[RADIUS] + (0.6 * field.resolution if spread else 0.0)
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
def clearance(f: Filter, state: Doubles, spread: bool, time: float, margin: float) -> float:
    m = f.model
    if not f.scene_valid:
        return worse(f, margin, -math.inf, C.HAZARD_OBSTACLE, -1)
    if m.pose_x < 0:
        return margin
    x, y, cosine, sine, rx, ry, turn = state[m.pose_x], state[m.pose_y], 1.0, 0.0, 0.0, 0.0, 0.0
    if spread:
        rx, ry = f.radius[m.pose_x], f.radius[m.pose_y]
    if m.pose_heading >= 0:
        cosine, sine = math.cos(state[m.pose_heading]), math.sin(state[m.pose_heading])
        turn = f.radius[m.pose_heading] if spread else 0.0
    pose = x, y, cosine, sine, rx, ry, turn
    for k in range(int(m.footprint[COUNT])):
        vertex = at(m.footprint, VERTICES + 2 * k)
        f.corners[2 * k] = cosine * vertex[0] - sine * vertex[1]
        f.corners[2 * k + 1] = sine * vertex[0] + cosine * vertex[1]
    allowance = 1e-7 + ROUNDING * (abs(x) + abs(y) + rx + ry) if spread else 0.0
    radius = m.footprint[RADIUS]

    for w in range(m.wall_count):
        wall = at(m.walls, 3 * w)
        offset = wall[2] + radius + allowance
        gap = support(f, pose, spread, wall[0], wall[1], margin + offset) - offset
        margin = worse(f, margin, gap, C.HAZARD_WALL, w)
    if m.field.rows:
        margin = worse(
            f, margin, field_gap(f, pose, spread, margin + allowance) - allowance, C.HAZARD_FIELD, 0
        )
    if not f.obstacle_count:
        return margin

    reach, box = m.reach + radius + allowance, local_doubles()
    box[0], box[1], box[2], box[3] = x - rx - reach, y - ry - reach, x + rx + reach, y + ry + reach
    margin = least(margin, m.sight)
    find_near(f, box, most(margin, 0.0))
    for k in range(f.near_count):
        o = f.near[k]
        if not box_gap(f, o, box, time, time) > most(margin, 0.0):
            gap = obstacle_gap(
                f, pose, spread, at(f.obstacles, o * C.SHAPE_SIZE), time, margin + allowance
            )
            margin = worse(f, margin, gap - allowance, C.HAZARD_OBSTACLE, o)
    return margin
