"""Scenes, footprints and tubes from above, on Matplotlib axes."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from isaacs_runtime import Plan, Scene
from isaacs_runtime.files import atomic_path
from isaacs_runtime.layout import C
from isaacs_runtime.scene import DistanceField
from isaacs_runtime.shapes import Shape
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

SOLID, UNFILTERED, FILTERED, OVERRIDE, TUBE = "#5b6270", "#c8372d", "#1f66b3", "#f0a000", "#2e9e6b"
_PIXELS = 1200


def plane(system: System) -> list[int]:
    """The two states to draw: the footprint's position, or else the first two."""
    footprint = system.footprint
    return [footprint.x, footprint.y] if footprint else [0, min(1, system.sizes[0] - 1)]


def outline(shape: Shape) -> Array:
    """The boundary as a polygon: each vertex's arc between the normals of its two edges."""
    if not shape.radius:
        return shape.vertices
    turns = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    directions = np.stack([np.cos(turns), np.sin(turns)], 1)
    return shape.vertices[(directions @ shape.vertices.T).argmax(1)] + shape.radius * directions


def footprint_at(system: System, state: Array) -> Array:
    footprint = system.footprint
    assert footprint is not None
    heading = 0.0 if footprint.heading is None else state[footprint.heading]
    cos, sin = np.cos(heading), np.sin(heading)
    return outline(footprint.shape) @ np.array([[cos, sin], [-sin, cos]]) + state[plane(system)]


def draw_scene(
    axes: Axes, system: System, low: Array, high: Array, scene: Scene | None = None
) -> None:
    """Show the rectangle from `low` to `high`, with all that is occupied in it."""
    scene, (x, y) = scene or system.scene, plane(system)
    axes.set(
        xlim=(low[0], high[0]),
        ylim=(low[1], high[1]),
        aspect="equal" if system.footprint else "auto",
    )
    axes.set_xlabel(axis_label(system, x), parse_math=False)
    axes.set_ylabel(axis_label(system, y), parse_math=False)
    far = 4 * (abs(np.array([low, high])).max() + 1)
    solids = [outline(shape) for shape in scene.obstacles]
    for wall in scene.walls:
        along, foot = far * wall.normal[::-1] * [1, -1], wall.normal * (wall.normal @ wall.point)
        solids.append(
            foot + np.array([along, -along, -along - far * wall.normal, along - far * wall.normal])
        )
    axes.add_collection(PolyCollection(solids, facecolors=SOLID, linewidths=0), autolim=False)
    if scene.field:
        counts = np.ceil(_PIXELS * (high - low) / (high - low).max()).astype(int)
        grid = np.meshgrid(*(np.linspace(*span) for span in zip(low, high, counts, strict=True)))
        occupied, extent = _occupied(scene.field, *grid), (low[0], high[0], low[1], high[1])
        axes.imshow(
            occupied,
            ListedColormap(["white", SOLID]),
            vmin=0,
            vmax=1,
            origin="lower",
            extent=extent,
            zorder=0,
        )


def draw_footprints(
    axes: Axes, system: System, states: Array, colour: str, **style: Any
) -> PolyCollection:
    shapes = [footprint_at(system, state) for state in states] if system.footprint else []
    collection = PolyCollection(
        shapes, **{"facecolors": "none", "edgecolors": colour, "linewidths": 0.8, **style}
    )
    axes.add_collection(collection, autolim=False)
    return collection


def tube_boxes(system: System, plan: Plan) -> list[Array]:
    corners = zip(plan.lower[:, plane(system)], plan.upper[:, plane(system)], strict=True)
    return [np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]) for (x0, y0), (x1, y1) in corners]


def draw_tube(
    axes: Axes, system: System, plan: Plan, colour: str = TUBE, **style: Any
) -> PolyCollection:
    """The tube's bounding boxes around the position."""
    boxes = PolyCollection(
        tube_boxes(system, plan),
        facecolors=colour,
        edgecolors=colour,
        alpha=0.3,
        linewidths=0.5,
        **style,
    )
    axes.add_collection(boxes, autolim=False)
    return boxes


def axis_label(system: System, state: int) -> str:
    name, unit = system.state_names[state], system.state_units[state]
    return f"{name} ({unit})" if unit else name


def check_picture_name(path: str | os.PathLike[str], *more: str) -> None:
    """Refuse a name before the work that leads to the picture."""
    suffixes = (".png", ".jpg", ".svg", ".pdf", *more)
    if Path(path).suffix.lower() not in suffixes:
        raise ValueError(f"the picture's name must end in one of {', '.join(suffixes)}; got {path}")


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=110)


def _occupied(field: DistanceField, x: Array, y: Array) -> Array:
    (x0, y0, yaw), (rows, columns) = field.origin, field.index.shape
    local = (x - x0 + 1j * (y - y0)) * np.exp(-1j * yaw) / field.resolution
    i, j = np.round(local.real).astype(int), np.round(local.imag).astype(int)
    inside = (i >= 0) & (j >= 0) & (i < columns * C.TILE) & (j < rows * C.TILE)
    i, j = i * inside, j * inside
    return ~inside | (
        field.tiles[field.index[j // C.TILE, i // C.TILE], j % C.TILE, i % C.TILE] <= 0
    )
