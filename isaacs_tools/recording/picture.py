"""Why the overrides of a log happened."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .. import drawing
from ..lidar import draw_scan
from ..outlines import FILTERED, OVERRIDE, UNFILTERED, plane
from ..surfaces import in_space
from . import space_picture
from .replay import Override, Replay

COLUMNS = 3


def draw(replay: Replay, overrides: Sequence[Override], path: Path) -> None:
    """The whole run, and for each override the plan that the command would have needed."""
    if in_space(replay.guard.system):
        return space_picture.draw(replay, overrides, path)
    system, rows = replay.guard.system, -(-len(overrides) // COLUMNS)
    figure = Figure((13, 3.2 + 2.8 * rows), layout="constrained")
    grid = figure.add_gridspec(1 + rows, COLUMNS)
    states = np.reshape([step.state for step in replay.steps], (-1, system.sizes[0]))
    points, refused = states[:, plane(system)], [s.decision.source != "task" for s in replay.steps]

    axes = figure.add_subplot(grid[0, :])
    drawing.draw_scene(axes, system, *drawing.view(system, states))
    axes.plot(*points.T, ".", color=FILTERED, ms=2, label="state")
    axes.plot(*points[refused].T, ".", color=OVERRIDE, ms=5, label="override")
    axes.plot([], [], color=UNFILTERED, label="the command, then the safety policy")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    for k, override in enumerate(overrides):
        axes.annotate(str(override.first), np.nan_to_num(points[override.first]), fontsize=8)
        panel, plan = figure.add_subplot(grid[1 + k // COLUMNS, k % COLUMNS]), override.plan
        low, high = drawing.view(system, np.vstack([override.rollout, plan.lower, plan.upper]))
        drawing.draw_scene(
            panel, system, low, high, replace(system.scene, obstacles=override.obstacles)
        )
        if override.scan:
            draw_scan(panel, override.scan)
        drawing.draw_tube(panel, system, plan, OVERRIDE)
        panel.plot(*override.rollout[:, plane(system)].T, color=UNFILTERED)
        drawing.draw_footprints(panel, system, override.rollout[:1], FILTERED)
        drawing.draw_footprints(panel, system, override.rollout[-1:], UNFILTERED)
        title = f"Step {override.first}" + f" and {override.count - 1} more" * (override.count > 1)
        panel.set_title(
            textwrap.fill(f"{title}: {override.reason}", 52), fontsize=9, parse_math=False
        )
    drawing.save_figure(figure, path)
