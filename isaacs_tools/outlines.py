"""Scenes, footprints and tubes from above, as points and lines that any viewer can draw."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from isaacs_runtime.layout import C
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_runtime.world.scene import DistanceField
from isaacs_runtime.world.shapes import Obstacle, Shape
from isaacs_runtime.world.solids import corners_of

from .limits import limits_of

SOLID, UNFILTERED, FILTERED, OVERRIDE, TUBE = "#5b6270", "#c8372d", "#1f66b3", "#f0a000", "#2e9e6b"
_CELLS = 1500  # along a map's longer side, where its edges are traced


def verdict_colour(source: str, certified_steps: int) -> str:
    return UNFILTERED if not certified_steps else TUBE if source == "task" else OVERRIDE


def channels(colour: str) -> list[float]:
    """Red, green and blue, from 0 to 1."""
    return [part / 255 for part in bytes.fromhex(colour[1:])]


def plane(system: System) -> list[int]:
    """The two states to draw: the footprint's position, or else the first that the limits read."""
    if footprint := system.footprint:
        return [footprint.x, footprint.y]
    limited = [i for limit in limits_of(system) for i in sorted(limit.states)]
    return sorted([*dict.fromkeys([*limited, *range(system.sizes[0])]), 0][:2])


def outline(shape: Obstacle) -> Array:
    """The boundary as a polygon: each vertex's arc between the normals of its two edges."""
    if isinstance(shape, Shape) and not shape.radius:
        return shape.vertices
    corners = shape.vertices if isinstance(shape, Shape) else corners_of(shape)[:, :2]
    turns = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    directions = np.stack([np.cos(turns), np.sin(turns)], 1)
    return corners[(directions @ corners.T).argmax(1)] + shape.radius * directions


def footprint_at(system: System, state: Array) -> Array:
    footprint = system.footprint
    assert footprint is not None
    heading = 0.0 if footprint.heading is None else state[footprint.heading]
    cos, sin = np.cos(heading), np.sin(heading)
    return outline(footprint.shape) @ np.array([[cos, sin], [-sin, cos]]) + state[plane(system)]


def tube_boxes(system: System, lower: Array, upper: Array) -> Array:
    """(steps, 4, 2): the corners of the bounds on the position."""
    (x0, y0), (x1, y1) = lower[:, plane(system)].T, upper[:, plane(system)].T
    return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]).transpose(2, 0, 1)


def occupied(field: DistanceField, x: Array, y: Array) -> Array:
    (x0, y0, yaw), (rows, columns) = field.origin, field.index.shape
    local = (x - x0 + 1j * (y - y0)) * np.exp(-1j * yaw) / field.resolution
    i, j = np.round(local.real).astype(int), np.round(local.imag).astype(int)
    inside = (i >= 0) & (j >= 0) & (i < columns * C.TILE) & (j < rows * C.TILE)
    i, j = i * inside, j * inside
    return ~inside | (
        field.tiles[field.index[j // C.TILE, i // C.TILE], j % C.TILE, i % C.TILE] <= 0
    )


def tube_lines(system: System, state: Array, lower: Array, upper: Array) -> Array:
    """(lines, 2, 2): the tube's boxes, and the footprint."""
    shown = system.footprint and np.isfinite(state).all()
    return _edges(
        [*tube_boxes(system, lower, upper), *([footprint_at(system, state)] if shown else [])]
    )


def shape_lines(shapes: Iterable[Obstacle]) -> Array:
    return _edges(map(outline, shapes))


def wall_lines(system: System) -> Array:
    """The walls across the start ranges, and the edges of a track or a map."""
    low, high = system.start_low[plane(system)], system.start_high[plane(system)]
    lines = [np.zeros((0, 2, 2))]
    for wall in system.scene.walls:
        middle, along = (low + high) / 2, wall.normal[::-1] * [1, -1]
        foot = middle - wall.normal * (wall.normal @ (middle - wall.point))
        lines.append(foot + np.outer([-1, 1], along)[None] * (abs(along) @ (high - low)) / 2)
    if field := system.scene.field:
        low, high = field.extent()
        side = max(field.resolution, (high - low).max() / _CELLS)
        x, y = np.meshgrid(
            *(np.arange(*span, side) for span in zip(low, high, strict=True)), indexing="ij"
        )
        solid = occupied(field, x, y)
        for axis, across in enumerate(np.eye(2)):
            middles = low + side * (np.argwhere(np.diff(solid, axis=axis)) + across / 2)
            lines.append(middles[:, None] + side / 2 * np.outer([-1, 1], across[::-1]))
    return np.concatenate(lines)


def _edges(polygons: Iterable[Array]) -> Array:
    edges = (np.stack([corners, corners[np.arange(len(corners)) - 1]], 1) for corners in polygons)
    return np.concatenate([np.zeros((0, 2, 2)), *edges])
