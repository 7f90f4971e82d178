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

from .limits import limits_of
from .outlines import SOLID, TUBE, footprint_at, occupied, outline, plane, tube_boxes
from .surfaces import bodies_at

_PIXELS = 1200
_NODES = 161  # along each side, at which the limits are worked out
FORBIDDEN = "#d9dce3"


def view(system: System, states: Array) -> tuple[Array, Array]:
    """A rectangle around the states, with room for the footprint and what it passes."""
    points = states[:, plane(system)]
    points = points[(abs(points) < 1e9).all(1)]
    low, high = (points.min(0), points.max(0)) if len(points) else np.zeros((2, 2))
    pad = 0.1 * (high - low) + 1e-3
    if system.footprint:
        pad = max(1.4 * abs(outline(system.footprint.shape)).max(), 0.1 * (high - low).min(), 1e-3)
    return low - pad, high + pad


def wide_view(system: System, states: Array) -> tuple[Array, Array]:
    """With the start ranges too, and so the limits, unless the robot moves through a scene."""
    return view(
        system,
        states if system.footprint else np.vstack([states, system.start_low, system.start_high]),
    )


def draw_scene(
    axes: Axes, system: System, low: Array, high: Array, scene: Scene | None = None
) -> None:
    """Show the rectangle from `low` to `high`, with all that is occupied or forbidden in it."""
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
    _draw_limits(axes, system, low, high)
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


def _draw_limits(axes: Axes, system: System, low: Array, high: Array) -> None:
    """Those that read only the two states which are drawn, each with its name in its midst."""
    shown = plane(system)
    grid = np.meshgrid(*(np.linspace(*span, _NODES) for span in zip(low, high, strict=True)))
    states = np.zeros((_NODES, _NODES, system.sizes[0]))
    states[..., shown[1]], states[..., shown[0]] = grid[1], grid[0]
    for limit in limits_of(system):
        if not limit.states <= set(shown):
            continue
        margins = np.nan_to_num(limit.margin(states), nan=-1).clip(-1e100, 1e100)
        if margins.min() >= 0:
            continue
        axes.contourf(*grid, margins, [-2e100, 0], colors=[FORBIDDEN], zorder=0.2)
        if margins.max() > 0:
            axes.contour(*grid, margins, [0], colors=[SOLID], linewidths=0.8, zorder=0.3)
        places = np.argwhere(margins <= np.median(margins[margins < 0]))
        place = places[np.hypot(*(places - np.median(places, 0)).T).argmin()]
        row, column = place.clip(_NODES // 40, _NODES - 1 - _NODES // 40)
        at_a_side = abs(column - _NODES / 2) > max(abs(row - _NODES / 2), 0.4 * _NODES)
        axes.text(
            grid[0][row, column],
            grid[1][row, column],
            limit.name,
            ha="center",
            va="center",
            rotation=90 if at_a_side else 0,
            fontsize=8,
            color=SOLID,
            clip_on=True,
            parse_math=False,
        )


def draw_footprints(
    axes: Axes, system: System, states: Array, colour: str, **style: Any
) -> PolyCollection:
    shapes = [footprint_at(system, state) for state in states] if system.footprint else []
    shapes += [outline(body) for state in states for body in bodies_at(system, state)]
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
