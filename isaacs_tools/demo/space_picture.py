"""The demo's picture and animation, for a robot with bodies in space."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from isaacs_runtime.system import System

from .. import drawing
from ..outlines import FILTERED, OVERRIDE, TUBE, UNFILTERED
from ..stage import Stage, trace_of
from .episode import Episode
from .picture import draw_margins, save_frames

MAX_FRAMES = 50


def draw(system: System, title: str, alone: Episode, guarded: Episode, path: Path) -> None:
    """Each run where it came nearest to failure, and the safety margin over time."""
    figure = Figure((12, 7.6), layout="constrained")
    figure.suptitle(f"{system.name}: {title}", parse_math=False)
    grid, states = figure.add_gridspec(2, 2, height_ratios=[3, 1]), _all_states(alone, guarded)
    for k, (episode, colour, label) in enumerate(
        [(alone, UNFILTERED, "without the filter"), (guarded, FILTERED, "with the filter")]
    ):
        axes, step = figure.add_subplot(grid[0, k], projection="3d"), episode.margins.argmin()
        Stage(axes, system, states).show((episode.states[step], colour, 1))
        trace = trace_of(system, episode.states)
        axes.plot(*trace.T, color=colour, lw=1.2, label=label)
        if episode.decisions:
            axes.plot(*trace[episode.overridden].T, ".", color=OVERRIDE, ms=4, label="override")
        outcome = f"it {episode.broke}" if episode.failed else "its least margin is"
        outcome += "" if episode.failed else f" {episode.margins[step]:.2g}"
        words = f"{label.capitalize()}, {outcome} at {step * system.period:.2f} s"
        axes.set_title(words, fontsize=10, parse_math=False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    margins = alone.margins, guarded.margins, guarded.overridden
    draw_margins(figure.add_subplot(grid[1, :]), system, *margins, "safety margin")
    drawing.save_figure(figure, path)


def animate(system: System, title: str, alone: Episode, guarded: Episode, path: Path) -> None:
    """Both runs at once, and where the plan in force would bring the robot to rest."""
    figure = Figure((7, 5.6), dpi=90)
    canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0, 0.07, 1, 0.88), projection="3d")
    figure.suptitle(f"{system.name}: {title}", parse_math=False)
    stage, frames = Stage(axes, system, _all_states(alone, guarded)), []
    labels = "without the filter", "with the filter", "where its plan ends"
    for colour, label in zip((UNFILTERED, FILTERED, TUBE), labels, strict=True):
        axes.plot([], [], "s", color=colour, label=label)
    figure.legend(loc="lower center", ncols=3, frameon=False)
    stride = -(-len(guarded.states) // MAX_FRAMES)
    for t in range(0, len(guarded.states), stride):
        plan = guarded.plans[t] if t < len(guarded.plans) else None
        stage.show(
            (alone.states[min(t, len(alone.states) - 1)], UNFILTERED, 0.25),
            *([(plan.states[-1], TUBE, 0.2)] if plan else []),
            (guarded.states[t], FILTERED, 1),
        )
        canvas.draw()
        frames.append(
            Image.fromarray(np.array(canvas.buffer_rgba())).quantize(128, Image.Quantize.FASTOCTREE)
        )
    save_frames(frames, system.period * stride, path)


def _all_states(*episodes: Episode) -> np.ndarray:
    return np.concatenate([episode.states for episode in episodes])
