"""The demo's picture and animation."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from isaacs_runtime.storage.atomic import atomic_path
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .. import drawing, outlines
from ..lidar import draw_scan
from ..limits import Limit, limits_of
from ..outlines import FILTERED, OVERRIDE, TUBE, UNFILTERED
from .episode import Episode

MAX_FRAMES, MAX_LIMITS = 120, 4


def draw(system: System, title: str, alone: Episode, guarded: Episode, path: Path) -> None:
    """The whole run, a close view of one tube, the safety margin over time, and that of other limits."""
    low, high = drawing.wide_view(system, np.concatenate([alone.states, guarded.states]))
    thin = bool(system.footprint) and (high - low)[0] > 3 * (high - low)[1]
    unseen, height = _unseen_limits(system, alone, guarded), 6.4 if thin else 7
    figure = Figure((12, height + (1.8 if unseen else 0)), layout="constrained")
    top: Any = figure
    if unseen:
        top, bottom = top.subfigures(2, height_ratios=[height, 1.8])
        row = bottom.subplots(1, len(unseen), squeeze=False)[0]
        for axes, (name, parts) in zip(row, unseen.items(), strict=True):
            without, behind = (_least(parts, episode.states) for episode in (alone, guarded))
            draw_margins(axes, system, without, behind, guarded.overridden, "margin")
            axes.set_title(f"The limit {name!r}", fontsize=10, parse_math=False)
    mosaic: Any = [["run"], ["tube"], ["margin"]] if thin else [["run", "tube"], ["run", "margin"]]
    panels = top.subplot_mosaic(
        mosaic, height_ratios=[0.7, 1.3, 1] if thin else None, width_ratios=None if thin else [3, 2]
    )
    figure.suptitle(f"{system.name}: {title}", parse_math=False)

    overridden = guarded.overridden
    shown = [t for t in overridden or range(len(guarded.plans)) if guarded.plans[t]]
    step = shown[0] if shown else None
    plan = None if step is None else guarded.plans[step]
    close = drawing.view(
        system, np.concatenate([plan.lower, plan.upper]) if plan else guarded.states[:20]
    )
    for axes, view in (panels["run"], (low, high)), (panels["tube"], close):
        drawing.draw_scene(axes, system, *view)
        _draw_path(axes, system, alone, UNFILTERED, "without the filter")
        _draw_path(axes, system, guarded, FILTERED, "with the filter")
        axes.plot(
            *guarded.states[overridden][:, outlines.plane(system)].T,
            ".",
            color=OVERRIDE,
            ms=5,
            label="override",
        )
        if plan:
            drawing.draw_tube(axes, system, plan, label="a certified tube")
        if step is not None and guarded.scans:
            draw_scan(axes, guarded.scans[step])
    figure.legend(
        *panels["run"].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=6,
        frameon=False,
    )
    if plan and step is not None:
        drawing.draw_footprints(
            panels["tube"], system, plan.states[:: max(1, len(plan.states) // 8)], TUBE
        )
        panels["tube"].set_title(
            f"The fallback's tube at {step * system.period:.1f} s", fontsize=10
        )

    draw_margins(
        panels["margin"], system, alone.margins, guarded.margins, overridden, "safety margin"
    )
    drawing.save_figure(figure, path)


def animate(system: System, title: str, alone: Episode, guarded: Episode, path: Path) -> None:
    """Both runs at once, with the tube that is in force. Only what moves is drawn for each frame."""
    low, high = drawing.wide_view(system, np.concatenate([alone.states, guarded.states]))
    height = np.clip(10 * (high - low)[1] / (high - low)[0], 0.8, 6) if system.footprint else 5
    figure = Figure((11, height + 1.4), dpi=90, layout="constrained")
    canvas, axes, plane = FigureCanvasAgg(figure), figure.subplots(), outlines.plane(system)
    axes.set_title(f"{system.name}: {title}", parse_math=False)
    drawing.draw_scene(axes, system, low, high)
    runs = [
        (
            episode,
            axes.plot([], [], color=colour, label=label)[0],
            drawing.draw_footprints(axes, system, episode.states[:0], colour, facecolors=colour),
        )
        for episode, colour, label in (
            (alone, UNFILTERED, "without the filter"),
            (guarded, FILTERED, "with the filter"),
        )
    ]
    (marks,) = axes.plot([], [], ".", color=OVERRIDE, ms=5, label="override")
    tube = drawing.draw_footprints(
        axes, system, guarded.states[:0], TUBE, facecolors=TUBE, alpha=0.3, label="certified tube"
    )
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    canvas.draw()
    background, frames = canvas.copy_from_bbox(figure.bbox), []
    last = max(len(alone.states), len(guarded.states)) - 1
    stride = -(-(last + 1) // MAX_FRAMES)
    for t in [*range(0, last, stride), last]:
        plan = guarded.plans[t] if t < len(guarded.plans) else None
        tube.set_verts(list(outlines.tube_boxes(system, plan.lower, plan.upper)) if plan else [])
        marks.set_data(*guarded.states[[k for k in guarded.overridden if k <= t]][:, plane].T)
        canvas.restore_region(background)
        for artist in draw_scan(axes, guarded.scans[t]) if t < len(guarded.scans) else ():
            axes.draw_artist(artist)
            artist.remove()
        axes.draw_artist(tube)
        for episode, line, body in runs:
            states = episode.states[: t + 1]
            line.set_data(*states[:, plane].T)
            body.set_verts([outlines.footprint_at(system, states[-1])] if system.footprint else [])
            axes.draw_artist(line)
            axes.draw_artist(body)
        axes.draw_artist(marks)
        frames.append(
            Image.fromarray(np.array(canvas.buffer_rgba())).quantize(64, Image.Quantize.FASTOCTREE)
        )
    save_frames(frames, system.period * stride, path)


def save_frames(frames: list[Image.Image], seconds: float, path: Path) -> None:
    with atomic_path(path) as temporary:
        duration = min(200, max(20, 1000 * seconds))
        frames[0].save(
            temporary, save_all=True, append_images=frames[1:], duration=duration, loop=0
        )


def _unseen_limits(system: System, *episodes: Episode) -> dict[str, list[Limit]]:
    """By name, the limits that cannot be drawn in the plane. Those that came nearest are first."""
    named: dict[str, list[Limit]] = {}
    for limit in limits_of(system):
        if not limit.states <= set(outlines.plane(system)):
            named.setdefault(limit.name, []).append(limit)
    states = np.concatenate([episode.states for episode in episodes])
    return dict(sorted(named.items(), key=lambda item: _least(item[1], states).min())[:MAX_LIMITS])


def _least(limits: list[Limit], states: Array) -> Array:
    return np.min([limit.margin(states) for limit in limits], 0)


def draw_margins(
    axes: Axes, system: System, alone: Array, guarded: Array, overridden: list[int], label: str
) -> None:
    for margins, colour in (alone, UNFILTERED), (guarded, FILTERED):
        axes.plot(system.period * np.arange(len(margins)), margins, color=colour)
    axes.plot(system.period * np.array(overridden), guarded[overridden], ".", color=OVERRIDE, ms=5)
    axes.axhline(0, color=outlines.SOLID, lw=0.8)
    low, high = axes.get_ylim()
    axes.axhspan(low, 0, color=drawing.FORBIDDEN, zorder=0)
    axes.set(xlabel="time (s)", ylabel=label, ylim=(low, high))


def _draw_path(axes: Axes, system: System, episode: Episode, colour: str, label: str) -> None:
    points = episode.states[:, outlines.plane(system)]
    axes.plot(*points.T, color=colour, lw=1.5, label=label)
    drawing.draw_footprints(axes, system, episode.states[-1:], colour, linewidths=1.3)
    if episode.failed:
        label = f"it {episode.broke}".replace("$", r"\$")
        axes.plot(*points[-1], "X", color=colour, mec="white", ms=11, label=label, zorder=5)
