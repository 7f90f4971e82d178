"""Distance fields that are lower bounds, from a union of free discs or from a grid of cells."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from ...layout import C
from ...validate import Array
from ..scene import DistanceField

MAX_TILES, MAX_INDEX = 80_000, 2**25
_SIDE, _HALF_DIAGONAL = C.TILE + 1, C.TILE / math.sqrt(2)
_QUANTA = 64  # stored units per cell
_DEPTH = 12  # cells into a track's wall, to which the field keeps falling
_SIGHT = 96  # cells, beyond which a map's distances saturate
_BLOCK = 32 * C.TILE
_FINE = 0.06  # metres: coarser maps are subdivided, since a bound loses up to 0.7 cells


class _Tiles:
    """Collects tiles, and stores those that are alike once. Tile 0 is all wall."""

    def __init__(self, rows: int, columns: int, depth: int) -> None:
        self.index = np.zeros((rows, columns), np.int32)
        self._known = {np.full((_SIDE, _SIDE), -depth * _QUANTA, np.int16).tobytes(): 0}

    def put(self, row: int, column: int, cells: Array) -> None:
        """Distances in cells, which are rounded down."""
        tile = np.floor(np.minimum(cells * _QUANTA, 32767)).astype(np.int16).tobytes()
        self.index[row, column] = self._known.setdefault(tile, len(self._known))

    def field(self, origin: Array, resolution: float) -> DistanceField:
        tiles = np.frombuffer(b"".join(self._known), np.int16).reshape(-1, _SIDE, _SIDE)
        return DistanceField(origin, resolution, resolution / _QUANTA, self.index, tiles)


def field_of_discs(centres: Array, radii: Array, resolution: float) -> DistanceField:
    """A point at distance s from a free disc's centre is at least radius - s from any wall."""
    corner = (centres - radii[:, None]).min(0) - _DEPTH * resolution
    centres, radii = (centres - corner) / resolution, radii / resolution
    reach = radii.max() + _DEPTH
    columns, rows = ((centres.max(0) + reach) // C.TILE + 1).astype(int).tolist()
    visited = np.unique((centres // C.TILE).astype(int), axis=0)
    span = range(-math.ceil(reach / C.TILE), math.ceil(reach / C.TILE) + 1)
    too_large = ValueError(
        f"it covers {columns * C.TILE * resolution:,.0f} by {rows * C.TILE * resolution:,.0f} m, which "
        f"is too much at the {resolution:.3f} m resolution that its width needs; is it in metres?"
    )
    if rows * columns > MAX_INDEX or len(visited) * len(span) ** 2 > 50 * MAX_TILES:
        raise too_large
    places = np.unique(
        np.concatenate([visited + step for step in itertools.product(span, span)]), axis=0
    )
    places = places[((places >= 0) & (places < (columns, rows))).all(1)]
    tree, middles = KDTree(centres), (places + 0.5) * C.TILE
    near = tree.query(middles, p=np.inf)[0] <= reach + C.TILE / 2
    if near.sum() > MAX_TILES:
        raise too_large

    tiles, nodes = _Tiles(rows, columns, _DEPTH), np.arange(_SIDE)
    for place, middle in zip(places[near], middles[near], strict=True):
        discs = np.array(tree.query_ball_point(middle, reach + C.TILE / 2 + 1, p=np.inf))
        depths = radii[discs] - np.hypot(*(centres[discs] - middle).T)
        # Across a tile each changes by at most its half diagonal, so the rest are never the deepest.
        discs = discs[depths >= max(depths.max() - 2 * _HALF_DIAGONAL, -_DEPTH - _HALF_DIAGONAL)]
        discs = discs[:: 1 + len(discs) // 2000]  # any subset gives a lower bound
        dx, dy = ((centres[discs] - place * C.TILE).T[..., None] - nodes) ** 2
        inside = radii[discs, None, None] - np.sqrt(dy[:, :, None] + dx[:, None, :])
        tiles.put(place[1], place[0], inside.max(0, initial=-_DEPTH))
    return tiles.field(np.append(corner, 0), resolution)


def field_of_cells(free: NDArray[np.bool_], origin: Array, resolution: float) -> DistanceField:
    """`free` is (y, x), and its first cell's lower left corner is at `origin`.

    The nodes are the cells' corners. The point of a cell that is nearest to a node is one of its
    corners, so the distance to the nearest corner of an occupied cell is exact.
    """
    parts = max(1, min(math.ceil(resolution / _FINE), 4096 // max(free.shape)))
    free = free.repeat(parts, 0).repeat(parts, 1) if parts > 1 else free
    rows, columns = (size // C.TILE + 1 for size in free.shape)
    cells = np.zeros((rows * C.TILE + 2, columns * C.TILE + 2), bool)
    cells[1 : free.shape[0] + 1, 1 : free.shape[1] + 1] = free
    clear = cells[1:, 1:] & cells[1:, :-1] & cells[:-1, 1:] & cells[:-1, :-1]

    tiles = _Tiles(rows, columns, 0)
    for y, x in itertools.product(*(range(0, size * C.TILE, _BLOCK) for size in (rows, columns))):
        y0, x0 = max(y - _SIGHT, 0), max(x - _SIGHT, 0)
        block = clear[y0 : y + _BLOCK + _SIGHT + 1, x0 : x + _BLOCK + _SIGHT + 1]
        if not block.any():
            continue
        exact = (
            np.full(block.shape, _SIGHT) if block.all() else ndimage.distance_transform_edt(block)
        )
        distances = np.minimum(exact, _SIGHT)[y - y0 :, x - x0 :]
        for j in range(0, min(_BLOCK, rows * C.TILE - y), C.TILE):
            for i in range(0, min(_BLOCK, columns * C.TILE - x), C.TILE):
                tile = distances[j : j + _SIDE, i : i + _SIDE]
                tiles.put((y + j) // C.TILE, (x + i) // C.TILE, tile)
    return tiles.field(origin, resolution / parts)
