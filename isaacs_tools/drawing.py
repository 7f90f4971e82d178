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
from isaacs_runtime.storage.atomic import atomic_path
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .outlines import SOLID, TUBE, footprint_at, occupied, outline, plane, tube_boxes

_PIXELS = 1200


def view(system: System, states: Array) -> tuple[Array, Array]:
    """A rectangle around the states, with room for the footprint and what it passes."""
    points = states[:, plane(system)]
    points = points[(abs(points) < 1e9).all(1)]
    low, high = (points.min(0), points.max(0)) if len(points) else np.zeros((2, 2))
    pad = 0.1 * (high - low) + 1e-3
    if system.footprint:
        pad = max(1.4 * abs(outline(system.footprint.shape)).max(), 0.1 * (high - low).min(), 1e-3)
    return low - pad, high + pad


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
        extent = low[0], high[0], low[1], high[1]
        axes.imshow(
            occupied(scene.field, *grid),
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


def draw_tube(
    axes: Axes, system: System, plan: Plan, colour: str = TUBE, **style: Any
) -> PolyCollection:
    """The tube's bounding boxes around the position."""
    boxes = PolyCollection(
        list(tube_boxes(system, plan.lower, plan.upper)),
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
