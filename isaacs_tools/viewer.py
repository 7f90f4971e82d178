"""Frames of one robot, from above or in space, as arrays of pixels."""

from __future__ import annotations

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from isaacs_runtime import Plan
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from . import drawing, outlines
from .stage import Stage
from .surfaces import in_space

_SIGHT = 14  # of the footprint's radii, to each side of a view that follows the robot


class Viewer:
    """The scene is drawn again only when the robot nears the edge of the view."""

    def __init__(self, system: System) -> None:
        self._system, self._figure = system, Figure((6.4, 4.8), dpi=100)
        self._canvas, self._axes = FigureCanvasAgg(self._figure), self._figure.subplots()
        self._low, self._high = np.full(2, np.inf), np.full(2, -np.inf)

    def frame(self, state: Array, plan: Plan | None) -> NDArray[np.uint8]:
        """(480, 640, 3), with the tube of the plan in force."""
        system, axes = self._system, self._axes
        point = np.nan_to_num(state[outlines.plane(system)]).clip(-1e8, 1e8)
        if not ((self._low <= point) & (point <= self._high)).all():
            self._look_at(point)
        self._canvas.restore_region(self._background)
        colour = outlines.FILTERED if system.margin(state) >= 0 else outlines.UNFILTERED
        for artist in (
            *([drawing.draw_tube(axes, system, plan)] if plan else []),
            drawing.draw_footprints(axes, system, state[None], colour, linewidths=2),
            *axes.plot(*point, "o", color=colour, scalex=False, scaley=False),
        ):
            axes.draw_artist(artist)
            artist.remove()
        return np.array(self._canvas.buffer_rgba())[..., :3].copy()

    def _look_at(self, point: Array) -> None:
        system, corners = self._system, np.array([self._system.start_low, self._system.start_high])
        low, high = drawing.view(system, corners)
        if system.footprint:
            reach = _SIGHT * max(abs(outlines.outline(system.footprint.shape)).max(), 0.1)
            half = np.minimum((high - low) / 2, reach)
        else:
            half = (high - low) / 2
        whole = (half >= (high - low) / 2) & (low <= point) & (point <= high)
        middle, free = np.where(whole, (low + high) / 2, point), np.where(whole, 1, 0.6)
        self._low, self._high = middle - free * half, middle + free * half
        self._axes.clear()
        drawing.draw_scene(self._axes, system, middle - half, middle + half)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(self._figure.bbox)


class SpaceViewer:
    """The same for a robot with bodies in space, in one view of all its start ranges."""

    def __init__(self, system: System) -> None:
        self._system, figure = system, Figure((6.4, 4.8), dpi=100)
        self._canvas, axes = (
            FigureCanvasAgg(figure),
            figure.add_axes((0, 0.05, 1, 0.95), projection="3d"),
        )
        shares = np.random.default_rng(0).random((50, system.sizes[0]))
        self._stage = Stage(
            axes, system, system.start_low + shares * (system.start_high - system.start_low)
        )

    def frame(self, state: Array, plan: Plan | None) -> NDArray[np.uint8]:
        """(480, 640, 3), with where the plan in force ends."""
        colour = outlines.FILTERED if self._system.margin(state) >= 0 else outlines.UNFILTERED
        self._stage.show(
            (state, colour, 1), *([(plan.states[-1], outlines.TUBE, 0.2)] if plan else [])
        )
        self._canvas.draw()
        return np.array(self._canvas.buffer_rgba())[..., :3].copy()


def viewer_for(system: System) -> Viewer | SpaceViewer:
    return SpaceViewer(system) if in_space(system) else Viewer(system)
