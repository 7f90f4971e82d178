"""A few spheres, capsules and boxes that hold a link's pieces.

The search is free. Each radius or size is then worked out from every point of the pieces that it is to
hold, after the rounding of what will be printed. A convex solid that holds those points holds their hull.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from isaacs_runtime.validate import Array

from .geometry import Piece, hull_of

DIGITS = 4
SPARE = 1e-5  # metres: for the rounding of the frames, and of the hulls
WORTH_A_CUT, WORTH_A_BOX = 0.8, 0.55  # the share of the volume that they must get down to


class Cover(NamedTuple):
    """A capsule from `start` to `end`, or where it has no radius, the box between those corners."""

    start: Array
    end: Array
    radius: float

    @property
    def cost(self) -> float:
        if not self.radius:
            return float(np.prod(self.end - self.start)) / WORTH_A_BOX
        return (
            np.pi
            * self.radius**2
            * (float(np.linalg.norm(self.end - self.start)) + self.radius * 4 / 3)
        )

    def samples(self) -> Array:
        """Points all over its core."""
        shares = (
            np.linspace(0, 1, 9)[:, None]
            if self.radius
            else np.indices((4,) * 3).reshape(3, -1).T / 3
        )
        return self.start + shares * (self.end - self.start)


def covers(pieces: Sequence[Piece], most: int) -> list[Cover]:
    """One solid, or up to `most` where cutting the pieces by planes saves enough."""
    parts = [(_cover(pieces), pieces)]
    while len(parts) < most:
        cuts = [(k, halves) for k, (_, own) in enumerate(parts) for halves in _cuts(own)]
        tried = [(k, [(_cover(half), half) for half in halves]) for k, halves in cuts]
        shares = [sum(cover.cost for cover, _ in new) / parts[k][0].cost for k, new in tried]
        if not min(shares, default=1) < WORTH_A_CUT:
            break
        k, new = tried[int(np.argmin(shares))]
        parts[k : k + 1] = new
    return [cover for cover, _ in parts]


def _flattened(pieces: Sequence[Piece]) -> tuple[Array, Array]:
    radii = np.concatenate([np.full(len(piece.points), piece.radius) for piece in pieces])
    return np.vstack([piece.points for piece in pieces]), radii


def _principal_axes(points: Array) -> Array:
    offsets = points - points.mean(0)
    return np.linalg.eigh(offsets.T @ offsets)[1].T[::-1]


def _cover(pieces: Sequence[Piece]) -> Cover:
    points, radii = _flattened(pieces)

    def around(ends: Array, stride: int = 1) -> Cover:
        start, way, some = ends[:3], ends[3:] - ends[:3], points[::stride]
        shares = ((some - start) @ way / (way @ way + 1e-300)).clip(0, 1)
        reach = np.linalg.norm(some - start - shares[:, None] * way, axis=1) + radii[::stride]
        return Cover(start, ends[3:], float(reach.max()) + SPARE)

    axis, middle, stride = _principal_axes(points)[0], points.mean(0), 1 + len(points) // 2000
    along = (points - middle) @ axis
    ends = (middle + np.outer([0.7 * along.min(), 0.7 * along.max()], axis)).ravel()
    for size in 0.2, 0.05:
        simplex = ends + size * around(ends).radius * np.eye(7, 6)
        options = {"initial_simplex": simplex, "maxfev": 250, "xatol": 1e-4, "fatol": np.inf}
        ends = minimize(
            lambda e: around(e, stride).cost, ends, method="Nelder-Mead", options=options
        ).x
    capsule, unit = around(ends.round(DIGITS)), 10.0**-DIGITS
    low = np.floor(((points - radii[:, None]).min(0) - SPARE) / unit / 2) * unit * 2
    high = np.ceil(((points + radii[:, None]).max(0) + SPARE) / unit / 2) * unit * 2
    rounded = capsule._replace(radius=float(np.ceil(capsule.radius / unit) * unit))
    return min(rounded, Cover(low, high, 0.0), key=lambda cover: cover.cost)


def _cuts(pieces: Sequence[Piece]) -> list[list[list[Piece]]]:
    """Both halves of the pieces, for each of a few planes."""
    points, _ = _flattened(pieces)
    found = []
    for axis, share in zip(
        _principal_axes(points)[[0, 0, 0, 1]], (0.3, 0.5, 0.7, 0.5), strict=True
    ):
        along = points @ axis
        level = along.min() + share * np.ptp(along)
        if np.ptp(along) > 1e-3:
            halves = ([_below(piece, s * axis, s * level) for piece in pieces] for s in (1, -1))
            found.append([[piece for piece in half if len(piece.points)] for half in halves])
    return found


def _below(piece: Piece, normal: Array, level: float) -> Piece:
    """Its hull's part with normal . p <= level: the points there, and where edges cross the plane."""
    heights, edges = piece.points @ normal - level, hull_of(piece.points)[1]
    a, b = edges[heights[edges[:, 0]] * heights[edges[:, 1]] < 0].T
    shares = (heights[a] / (heights[a] - heights[b]))[:, None]
    crossings = piece.points[a] + shares * (piece.points[b] - piece.points[a])
    return Piece(hull_of(np.vstack([piece.points[heights <= 0], crossings]))[0], piece.radius)
