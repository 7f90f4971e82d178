"""A scene and a robot's bodies in three dimensions, on Matplotlib axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from isaacs_runtime import Plane
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_runtime.world.shapes import Obstacle, Shape, row_of
from isaacs_runtime.world.solids import corners_of

from .surfaces import bodies_at, faces, middle_of

LIGHT = np.array([-0.35, -0.5, 0.8])
FURNITURE, BOUNDARY = ("#8d95a5", 0.35), ("#c9cdd6", 0.3)  # a colour and its opacity


def trace_of(system: System, states: Array) -> Array:
    """(n, 3): the middle of the last body, which is an arm's hand."""
    placed = (bodies_at(system, state) for state in states)
    return np.reshape([middle_of(own[-1]) if own else [np.nan] * 3 for own in placed], (-1, 3))


class Stage:
    """A view that holds the robot in all the `states`, and the obstacles that are near them."""

    def __init__(
        self, axes: Any, system: System, states: Array, obstacles: Sequence[Obstacle] | None = None
    ) -> None:
        self.axes, self.system, self._drawn = axes, system, list[Any]()
        scene = system.scene.obstacles if obstacles is None else obstacles
        shown = states[:: 1 + len(states) // 60]
        low, high = _bounds([body for state in shown for body in bodies_at(system, state)])
        room = 0.5 * (high - low).max()
        near = [
            item
            for item in scene
            if not _is_plane(item)
            and (_bounds([item])[0] < high + room).all()
            and (_bounds([item])[1] > low - room).all()
        ]
        low = np.minimum(low, _bounds(near)[0] if near else low).clip(low - 2 * room)
        high = np.maximum(high, _bounds(near)[1] if near else high).clip(max=high + 2 * room)
        self._box = low, high = low - 0.05 * room, high + 0.05 * room
        planes = [item for item in scene if _is_plane(item)]
        planes += [Plane((*wall.point, 0), (*wall.normal, 0)) for wall in system.scene.walls]
        self._scenery = [self._painted(near, *FURNITURE), self._painted(planes, *BOUNDARY)]
        axes.computed_zorder = False
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
        axes.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
        axes.set_box_aspect(high - low, zoom=0.97)
        axes.locator_params(nbins=4)
        axes.grid(False)
        axes.view_init(16, -108)

    def show(self, *robots: tuple[Array, str, float]) -> None:
        """Draw the scene anew, with the robot at each state, in a colour and an opacity."""
        for artist in self._drawn:
            artist.remove()
        painted, taken = [], set()
        for state, colour, opacity in sorted(robots, key=lambda robot: -robot[2]):
            placed = {row_of(body).tobytes(): body for body in bodies_at(self.system, state)}
            own = [
                body for place, body in placed.items() if place not in taken
            ]  # a base is drawn once
            painted.append(self._painted(own, colour, opacity))
            taken |= set(placed)
        corners, colours = map(np.concatenate, zip(*self._scenery, *painted, strict=True))
        self._drawn = [
            Poly3DCollection(corners, facecolors=colours, linewidths=0, antialiased=False)
        ]
        self.axes.add_collection(self._drawn[0], autolim=False)

    def _painted(
        self, items: Sequence[Obstacle], colour: str, opacity: float
    ) -> tuple[Array, Array]:
        corners = faces(items, *self._box, 8)
        normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
        lit = abs(normals @ LIGHT) / (np.linalg.norm(normals, axis=1) + 1e-30)
        shaded = np.outer(0.6 + 0.4 * lit.clip(0, 1), to_rgb(colour))
        return corners, np.c_[shaded, np.full(len(corners), opacity)]


def _is_plane(item: Obstacle) -> bool:
    return not isinstance(item, Shape) and item.plane


def _bounds(items: Sequence[Obstacle]) -> tuple[Array, Array]:
    """A shape in the plane counts as lying on the floor."""
    ends = [
        (np.pad(item.vertices, [(0, 0), (0, 1)]) if isinstance(item, Shape) else corners_of(item))
        + side * item.radius
        for item in items
        for side in (-1, 1)
    ]
    points = np.vstack(ends or [-np.ones(3), np.ones(3)])
    return points.min(0) - 1e-3, points.max(0) + 1e-3
