"""Bodies and obstacles in space, as faces and lines that any viewer can draw."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from isaacs_runtime import Scene
from isaacs_runtime.engine.engine import Engine
from isaacs_runtime.layout import C
from isaacs_runtime.options import Options
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_runtime.world.shapes import Obstacle, Shape
from isaacs_runtime.world.solids import Solid


def in_space(system: System) -> bool:
    """Whether a view from above would miss what matters."""
    has_solids = any(isinstance(item, Solid) for item in system.scene.obstacles)
    return has_solids or (system.bodies is not None and system.footprint is None)


@functools.lru_cache(4)
def _placer(system: System) -> Engine:
    """An engine that places the bodies at each margin, though it has nothing to test them against."""
    empty = replace(system, scene=Scene())
    engine = Engine(empty, Options(system.backend, 1, between_samples=False).checked(empty))
    engine.memory.meeting.solid_count = 1
    return engine


def bodies_at(system: System, state: Array) -> list[Obstacle]:
    """Where each body is. There are none for a state that is not finite."""
    if not system.bodies or not abs(state).sum() < 1e6:
        return []
    engine = _placer(system)
    engine.batch(C.JOB_MARGIN, (), state)
    points, found = engine.arrays["meeting.spots"][:, :3], list[Obstacle]()
    for part in system.bodies.parts if abs(points).sum() < 1e6 else ():
        own, points = points[: part.points], points[part.points :]
        if part.flat:
            found.append(Shape(own[:, :2], part.radius, (0, 0), 0))
        else:  # in the order of corners_of
            axes = [(own[k] - own[0]) / 2 if k < len(own) else np.zeros(3) for k in (1, 2, 4)]
            found.append(Solid(own.mean(0), np.array(axes), part.radius, (0, 0, 0), 0))
    return found


def middle_of(item: Obstacle) -> Array:
    return item.center if isinstance(item, Solid) else np.r_[item.vertices.mean(0), 0]


def sheets(item: Obstacle, low: Array, high: Array, count: int) -> list[Array]:
    """Its surface as grids of points, (rows, columns, 3), with about `count` cells to a side.

    What has no end, a plane or a shape's height, is cut to the box from `low` to `high`.
    """
    if isinstance(item, Shape):
        turns = np.linspace(0, 2 * np.pi, 2 * count + 1)
        directions = np.stack([np.cos(turns), np.sin(turns)], 1)
        ring = item.vertices[(directions @ item.vertices.T).argmax(1)] + item.radius * directions
        ring = ring if item.radius else np.vstack([item.vertices, item.vertices[:1]])
        floor, top = (np.c_[ring, np.full(len(ring), z)] for z in (low[2], high[2]))
        return [np.linspace(floor, top, count)]
    if item.plane:
        normal = item.axes[0] / np.linalg.norm(item.axes[0])
        steep = abs(normal).argmax()
        first, second = np.delete(np.diag((high - low) / 2), steep, 0)
        grid = _grid((low + high) / 2, first, second, count)
        grid[..., steep] -= (grid - item.center) @ normal / normal[steep] - item.radius
        return [grid.clip(low, high)]
    if item.axes.any(1).sum() > 1:
        grown = item.axes * (1 + item.radius / (np.linalg.norm(item.axes, axis=1)[:, None] + 1e-12))
        return [
            _grid(item.center + side * grown[k], grown[k - 1], grown[k - 2], count)
            for k, side in itertools.product(range(3), (-1, 1))
        ]
    return [_capsule(item.center, item.axes.sum(0), item.radius, count)]


def faces(items: Iterable[Obstacle], low: Array, high: Array, count: int) -> Array:
    """(faces, 4, 3)"""
    grids = (grid for item in items for grid in sheets(item, low, high, count))
    cells = (np.stack([g[:-1, :-1], g[1:, :-1], g[1:, 1:], g[:-1, 1:]], 2) for g in grids)
    return np.concatenate([np.zeros((0, 4, 3)), *(cell.reshape(-1, 4, 3) for cell in cells)])


def wires(items: Iterable[Obstacle]) -> Array:
    """(lines, 2, 3): a few on each surface. A plane shows for a metre around its point."""
    lines = [np.zeros((0, 2, 3))]
    for item in items:
        rounded = isinstance(item, Shape) or (not item.plane and item.axes.any(1).sum() < 2)
        middle, tall = middle_of(item), not isinstance(item, Shape)
        for grid in sheets(item, middle - tall, middle + tall, 3 if rounded else 1):
            for rows in grid, grid.transpose(1, 0, 2):
                lines.append(np.stack([rows[:, :-1], rows[:, 1:]], 2).reshape(-1, 2, 3))
    found = np.unique(np.concatenate(lines).round(4), axis=0)
    return found[(found[:, 0] != found[:, 1]).any(1)]


def _grid(middle: Array, first: Array, second: Array, count: int) -> Array:
    shares = np.linspace(-1, 1, count + 1)[:, None]
    return middle + (shares * first)[:, None] + shares * second


def _capsule(middle: Array, half: Array, radius: float, count: int) -> Array:
    along, across, up = np.linalg.svd(half[None] + [0, 0, 1e-12])[2]
    along = along if along @ half >= 0 else -along
    cap, turns = np.linspace(0, np.pi / 2, count // 2 + 1), np.linspace(0, 2 * np.pi, 2 * count + 1)
    shaft = np.linspace(-1, 1, count // 2 + 1)[1:-1]
    slopes = np.r_[-cap[::-1], 0 * shaft, cap][:, None, None]
    shares = np.r_[-np.ones(len(cap)), shaft, np.ones(len(cap))][:, None, None]
    ring = np.outer(np.cos(turns), across) + np.outer(np.sin(turns), up)
    return middle + shares * half + radius * (np.sin(slopes) * along + np.cos(slopes) * ring)
