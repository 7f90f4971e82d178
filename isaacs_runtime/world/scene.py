"""What the footprint must keep clear of."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .. import validate
from ..layout import C
from ..validate import Array
from .shapes import MAX_COORDINATE, Obstacle, Wall

MAX_OBSTACLES = 100_000
MAX_WALLS = 64


@dataclass(frozen=True, eq=False)
class DistanceField:
    """Lower bounds on the distance to occupied space, at the nodes of a grid. Off the grid is occupied.

    Node (i, j) lies at origin + R(yaw) (i, j) resolution. With T = 32, its distance is at least
    quantum * tiles[index[j // T, i // T], j % T, i % T]. A tile repeats the first row and column of its
    neighbours, and tiles that are alike are stored once. Values of zero and below claim nothing; depths
    inside walls help training.
    """

    origin: Array  # x, y, yaw
    resolution: float
    quantum: float
    index: NDArray[np.int32]  # (rows, columns)
    tiles: NDArray[np.int16]  # (count, T + 1, T + 1)

    def __post_init__(self) -> None:
        validate.settle(
            self,
            origin=validate.shaped("the field's origin", self.origin, 3),
            resolution=validate.positive("the field's resolution", self.resolution),
            quantum=validate.positive("the field's quantum", self.quantum),
        )
        index, tiles, side = self.index, self.tiles, C.TILE + 1
        if tiles.dtype != np.int16 or tiles.shape[1:] != (side, side):
            raise ValueError(
                f"the field's tiles must be int16 (n, {side}, {side}), got {tiles.dtype} {tiles.shape}"
            )
        if index.dtype != np.int32 or index.ndim != 2 or not 0 < index.size < 2**31 // side:
            raise ValueError(
                f"the field's index must be an int32 matrix, got {index.dtype} {index.shape}"
            )
        if index.min() < 0 or index.max() >= len(tiles):
            raise ValueError(
                f"the field's index must name its {len(tiles)} tiles, got {index.min()} to {index.max()}"
            )
        extent = abs(self.origin[:2]).max() + max(index.shape) * C.TILE * self.resolution
        if extent > MAX_COORDINATE:
            raise ValueError(
                f"the field must lie within ±{MAX_COORDINATE:g} m, and reaches {extent:g}"
            )

    def extent(self) -> tuple[Array, Array]:
        """The lowest and highest corner of a box around the grid."""
        height, width = np.array(self.index.shape) * C.TILE * self.resolution
        turned = np.array([0, width, 1j * height, width + 1j * height]) * np.exp(
            1j * self.origin[2]
        )
        corners = self.origin[:2] + np.stack([turned.real, turned.imag], 1)
        return corners.min(0), corners.max(0)

    def tables(self) -> dict[str, object]:
        """The members of an isaacs_field."""
        x, y, yaw = self.origin
        rows, columns = self.index.shape
        return {
            "columns": columns,
            "rows": rows,
            "x": x,
            "y": y,
            "cosine": math.cos(yaw),
            "sine": math.sin(yaw),
            "resolution": self.resolution,
            "quantum": self.quantum,
            "index": self.index,
            "tiles": self.tiles,
        }


@dataclass(frozen=True, eq=False)
class Scene:
    """Obstacles, walls, and the track or map that a scene file gave."""

    obstacles: Sequence[Obstacle] = ()
    walls: Sequence[Wall] = ()
    field: DistanceField | None = None
    route: Array | None = None  # (n, 2): a line along the track for drivers; no part of the proof

    def __post_init__(self) -> None:
        validate.settle(
            self,
            obstacles=checked_obstacles(self.obstacles, MAX_OBSTACLES),
            walls=tuple(self.walls),
        )
        if len(self.walls) > MAX_WALLS or not all(isinstance(wall, Wall) for wall in self.walls):
            raise ValueError(
                f"walls must be at most {MAX_WALLS} of Wall, got {validate.brief(self.walls)}"
            )
        if self.route is not None:
            validate.settle(self, route=validate.shaped("route", self.route, -1, 2))


def checked_obstacles(obstacles: Iterable[Obstacle], capacity: int) -> tuple[Obstacle, ...]:
    if not isinstance(obstacles, Iterable):
        raise ValueError(f"obstacles must be a list of shapes, got {validate.brief(obstacles)}")
    shapes = tuple(obstacles)
    if len(shapes) > capacity:
        raise ValueError(
            f"got {len(shapes):,} obstacles, and the capacity (max_obstacles) is {capacity:,}"
        )
    for shape in shapes:
        if not isinstance(shape, Obstacle):
            raise ValueError(
                "an obstacle must be a Box, Disc or Polygon, or a Sphere, Capsule, Cuboid or Plane, "
                f"got {validate.brief(shape)}"
            )
    return shapes
