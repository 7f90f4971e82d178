"""Why the overrides of a log happened, for a robot with bodies in space."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .. import drawing
from ..outlines import FILTERED, OVERRIDE, UNFILTERED
from ..stage import Stage, trace_of
from .replay import Override, Replay

COLUMNS = 3


def draw(replay: Replay, overrides: Sequence[Override], path: Path) -> None:
    """The whole run, and for each override where the command's plan was refused."""
    system, panels = replay.guard.system, 1 + len(overrides)
    rows, columns = -(-panels // COLUMNS), min(panels, COLUMNS)
    figure = Figure((4.4 * max(columns, 2), 0.4 + 4.2 * rows), layout="constrained")
    states = np.reshape([step.state for step in replay.steps], (-1, system.sizes[0]))
    trace, refused = trace_of(system, states), [s.decision.source != "task" for s in replay.steps]

    axes = figure.add_subplot(rows, columns, 1, projection="3d")
    Stage(axes, system, states).show(*((state, FILTERED, 1) for state in states[-1:]))
    axes.plot(*trace.T, color=FILTERED, lw=1, label="state")
    axes.plot(*trace[refused].T, ".", color=OVERRIDE, ms=4, label="override")
    axes.plot([], [], color=UNFILTERED, label="the command, then the safety policy")
    axes.set_title("The whole run", fontsize=9)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    for k, override in enumerate(overrides, 2):
        panel, rollout = figure.add_subplot(rows, columns, k, projection="3d"), override.rollout
        stage = Stage(panel, system, rollout, override.obstacles)
        stage.show((rollout[0], FILTERED, 1), (rollout[-1], UNFILTERED, 0.4))
        title = f"Step {override.first}" + f" and {override.count - 1} more" * (override.count > 1)
        panel.set_title(
            textwrap.fill(f"{title}: {override.reason}", 52), fontsize=9, parse_math=False
        )
    drawing.save_figure(figure, path)
