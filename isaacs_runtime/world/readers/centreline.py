"""A track as a line and its width to each side, in the F1TENTH format."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation
from scipy.spatial import KDTree

from ...validate import Array
from ..scene import Scene
from ..shapes import MAX_COORDINATE
from .fields import field_of_discs
from .header import Column
from .table import read_table

MAX_POINTS = 100_000
MAX_DISCS = 1_000_000
_WIDE, _RAGGED = 400, 10  # a width in cells, and the length of the edges in lengths of the line
_COLUMNS = {
    "x_m": Column("m", ("x",)),
    "y_m": Column("m", ("y",)),
    "w_tr_right_m": Column("m", ("w_tr_right", "w_right", "width_right", "right_width", "right")),
    "w_tr_left_m": Column("m", ("w_tr_left", "w_left", "width_left", "left_width", "left")),
}


def read(path: Path) -> Scene:
    columns, lines = read_table(path, _COLUMNS, MAX_POINTS)
    rows = np.stack([columns[name] for name in _COLUMNS], 1)
    for wrong, why in (
        ((abs(rows) > MAX_COORDINATE).any(1), f"values must be within ±{MAX_COORDINATE:g} m"),
        ((rows[:, 2:] < 0).any(1), "a width must not be negative"),
        (rows[:, 2:].sum(1) < 1e-3, "the track must have a width"),
    ):
        if wrong.any():
            raise ValueError(f"line {lines[wrong.argmax()]}: {why}, got {rows[wrong][0].tolist()}")
    centres, radii, resolution = track_discs(rows)
    return Scene(field=field_of_discs(centres, radii, resolution), route=centres)


def track_discs(rows: Array) -> tuple[Array, Array, float]:
    """Discs that lie within the track (x, y, right, left), and a resolution that suits it."""
    rows = _distinct(rows)
    closed = _is_closed(rows)
    normals = _normals(rows[:, :2], closed)
    right, left = rows[:, 2:3], rows[:, 3:]
    columns = np.hstack([rows, rows[:, :2] - right * normals, rows[:, :2] + left * normals])
    columns = np.vstack([columns, columns[:1]]) if closed else columns

    resolution = float(np.clip(np.median(right + left) / 44, 0.01, 0.25))
    points = columns[:, [0, 4, 6]] + 1j * columns[:, [1, 5, 7]]
    strides = abs(np.diff(points, axis=0))  # of the line and of each edge
    along, longest = (np.r_[0, steps.cumsum()] for steps in (strides[:, 0], strides.max(1)))
    if longest[-1] > 2 * resolution * MAX_DISCS:
        raise ValueError(
            f"it is {longest[-1]:,.0f} m long, and the limit at its width is "
            f"{2 * resolution * MAX_DISCS:,.0f} m; are the values in metres?"
        )

    def resampled(lengths: Array, spacing: float) -> Array:
        places = np.linspace(0, lengths[-1], int(lengths[-1] / spacing) + 2)
        return np.stack([np.interp(places, lengths, column) for column in columns.T], 1)

    # A wild width crowds the line's samples and puts the edge far from all of them, which makes an exact
    # search quadratic. The line is then sampled evenly, and a search may give up to (1 + slack) d for d.
    wild = rows[:, 2:].max() > _WIDE * resolution or longest[-1] > _RAGGED * along[-1]
    slack = 0.01 if wild else 0.0

    fine = resampled(longest, resolution)
    line = resampled(along, resolution) if wild else fine
    lefts = _normals(line[:, :2], False)
    tree = KDTree(line[:, :2])

    def beside_line(points: Array) -> tuple[Array, Array]:
        """How far each is from the line, and how wide the track is towards it."""
        apart, place = tree.query(points, eps=slack)
        on_left = ((points - line[place, :2]) * lefts[place]).sum(1) > 0
        return apart, np.where(on_left, line[place, 3], line[place, 2])

    def is_wall(points: Array, widths: Array, share: float) -> NDArray[np.bool_]:
        """Where the line turns more tightly than the track is wide, or crosses itself, an edge runs
        through the track. It is then nearer to the line than both its width and the track's there."""
        apart, facing = beside_line(points)
        return apart >= share * np.minimum(widths, facing)

    # Each edge joins the ends of the cross-sections. That cuts a sharp corner, so the path of each end
    # of a cross-section that sweeps along the line counts too. A wall may end between two of its samples.
    joined, spacing = np.vstack([columns, fine]), resolution
    ends = np.vstack([joined[:, 4:6], joined[:, 6:]])
    edges = ends[is_wall(ends, joined[:, 2:4].T.ravel(), 0.95)]
    for side in -1, 1:
        swept, widths, step = _swept_edge(
            np.r_[rows, rows[:2]] if closed else rows, side, resolution
        )
        kept = binary_dilation(is_wall(swept, widths, 0.999))
        edges, spacing = np.vstack([edges, swept[kept]]), max(spacing, step)

    even = resampled(along, 2 * resolution)
    halves = even[:, 2:4].mean(1)
    centres = even[:, :2] + (even[:, 3:4] - even[:, 2:3]) / 2 * _normals(even[:, :2], False)
    # Between two samples s apart, an edge comes no nearer than sqrt(d^2 - s^2 / 4).
    distances = KDTree(edges).query(centres, eps=slack)[0] / (1 + slack)
    nearest = np.sqrt(np.maximum(distances**2 - spacing**2 / 4, 0))
    apart, facing = beside_line(centres)  # past a sharp corner, a centre may lie beyond a wall
    inside = apart <= np.hypot(facing, resolution / 2)
    return centres, np.where(inside, np.minimum(halves, nearest), 0), resolution


def _swept_edge(rows: Array, side: int, finest: float) -> tuple[Array, Array, float]:
    """Samples of the left (1) or right (-1) edge, their widths, and how far apart they are at most.

    The edge is straight beside each stretch of the line, and an arc about each point between two.
    """
    headings = np.unwrap(np.angle(np.diff(rows[:, :2] @ [1, 1j])))
    places = np.repeat(rows[:, [0, 1, 3 if side > 0 else 2]], 2, axis=0)[1:-1]
    nodes = np.c_[places, np.repeat(headings, 2) + side * np.pi / 2]
    moves = np.diff(nodes, axis=0)
    lengths = np.linalg.norm(moves[:, :3], axis=1) + nodes[1:, 2] * abs(moves[:, 3])
    spacing = max(finest, lengths.sum() / MAX_DISCS)
    counts = np.r_[0, np.cumsum(lengths // spacing + 1)]
    x, y, width, angle = (np.interp(np.arange(counts[-1] + 1), counts, each) for each in nodes.T)
    return np.c_[x + width * np.cos(angle), y + width * np.sin(angle)], width, spacing


def _distinct(rows: Array) -> Array:
    """Repeated points become one, with the narrowest of their widths."""
    firsts = np.flatnonzero(np.r_[True, np.hypot(*np.diff(rows[:, :2], axis=0).T) > 1e-6])
    if len(firsts) < 2:
        raise ValueError("a centreline needs at least two different points")
    return np.hstack([rows[firsts, :2], np.minimum.reduceat(rows[:, 2:], firsts)])


def _is_closed(rows: Array) -> bool:
    """Whether the ends are about as near to each other as any neighbours, on a much longer line."""
    steps, gap = np.hypot(*np.diff(rows[:, :2], axis=0).T), np.hypot(*(rows[0, :2] - rows[-1, :2]))
    usual = max(steps[0], steps[-1], np.median(steps))
    return bool(1e-6 < gap <= min(2.5 * usual, steps.sum() / 6))


def _normals(points: Array, closed: bool) -> Array:
    """Unit vectors to the left, halving the turn at each point."""
    path = points @ [1, 1j]
    ways = np.exp(1j * np.angle(np.diff(np.r_[path, path[:1]] if closed else path)))
    before, after = (
        (np.roll(ways, 1), ways) if closed else (np.r_[ways[0], ways], np.r_[ways, ways[-1]])
    )
    left = 1j * np.exp(1j * np.angle(before + after))
    return np.stack([left.real, left.imag], 1)
