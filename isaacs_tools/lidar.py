"""A simulated lidar in a filter's scene, and the picture of a scan."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isaacs_runtime import Disc
from isaacs_runtime.model.footprint import Footprint
from isaacs_runtime.model.program import Program
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_runtime.world.scan import Scan

RESOLUTION = 0.01  # metres: a range is this much too long at most
BEAMS = np.radians(np.linspace(-135, 135, 271))


class SimulatedLidar:
    """It is mounted at the robot's pose, and sees the scene of `system` as that was given."""

    def __init__(self, system: System, angles: ArrayLike = BEAMS, max_range: float = 6.0) -> None:
        if not (body := system.footprint):
            raise ValueError(f"{system.name} has no footprint, so it has no place for a lidar")
        self.angles, self.max_range, self._body = np.asarray(angles, float), max_range, body
        self._probe = replace(
            system,
            footprint=Footprint(Disc((0, 0), 0), body.x, body.y),
            constraints=Program(system.sizes[0]),
            constraint_names=(),
        )

    def pose(self, state: Array) -> tuple[float, float, float]:
        body = self._body
        return state[body.x], state[body.y], 0.0 if body.heading is None else state[body.heading]

    def ranges(self, state: Array) -> Array:
        """Each beam advances by its distance from the scene, until it has none. No return is infinite."""
        x, y, yaw = self.pose(state)
        directions = np.stack([np.cos(yaw + self.angles), np.sin(yaw + self.angles)], 1)
        ranges, flying = np.zeros(len(self.angles)), np.arange(len(self.angles))
        while len(flying):
            points = np.zeros((len(flying), len(state)))
            points[:, [self._body.x, self._body.y]] = [x, y] + ranges[flying, None] * directions[
                flying
            ]
            distances = self._probe.margin(points)
            flying, distances = flying[distances > 0], distances[distances > 0]
            ranges[flying] += np.maximum(distances, RESOLUTION)
            flying = flying[ranges[flying] < self.max_range]
        return np.where(ranges < self.max_range, ranges, math.inf)

    def scan(self, state: Array, estimate: Array | None = None) -> Scan:
        """For `guard.set_scan(**scan._asdict())`: taken at the true state, and placed by its estimate."""
        pose = self.pose(state if estimate is None else estimate)
        return Scan(self.ranges(state), self.angles, pose, self.max_range, 0.0, 0.0, None)


def draw_scan(axes: Any, scan: Scan, colour: str = "#8e5ea2") -> list[Any]:
    """Shade what the scan saw to be free, and dot its returns, on Matplotlib's axes. Returns the artists."""
    valid = scan.ranges > scan.min_range
    reach = np.where(valid, np.minimum(scan.ranges, scan.max_range), 0)
    origin = complex(*scan.pose[:2])
    ends = origin + reach * np.exp(1j * (scan.pose[2] + scan.angles))
    outline, returns = np.append(ends, origin), ends[valid & (reach < scan.max_range)]
    area = axes.fill(outline.real, outline.imag, color=colour, alpha=0.15, linewidth=0, zorder=1.5)
    return area + axes.plot(
        returns.real, returns.imag, ".", color=colour, markersize=2.5, label="scan", zorder=4
    )
