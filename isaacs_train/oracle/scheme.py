"""The game laid out in memory, and one sweep of the Isaacs backup over it."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from . import game, kernels
from .grid import Grid
from .kernels import Floats, Ghosts, Indices, Moves

_CELL_BYTES, _MOVE_BYTES = 3 * 4 + 1 + 4, 12 * kernels.TAPS + 4 + 4 * 6
_CHUNK = 2**17  # states evaluated at a time
_SLAB_CELLS = 224  # a shorter run spends its time outside the vector loops
_DRIFT = 0.9


class Scheme:
    """V(x) = min(g(x), max_u min_d V(f(x, u, d))), with V = g in the target set.

    The axes that the dynamics do not read lie within a block, so that one set of moves serves all
    its cells. Values stop at `floor`, which leaves the sign of each as it is.
    """

    def __init__(self, system: System, grid: Grid, levels: tuple[int, ...]) -> None:
        self._system, self._grid = system, grid
        separable = game.is_separable(system, grid)
        replies = np.zeros((1, system.sizes[2])) if separable else game.corners(system)
        self._replies = len(replies)
        self._inner, self._drift = _inner_axes(system, grid)
        self._outer = [i for i in range(len(grid.shape)) if i not in self._inner]
        self._blocks = math.prod(grid.shape[i] for i in self._outer)
        moves = math.prod(levels) * len(replies)
        if moves > game.MAX_MOVES:
            raise ValueError(
                f"{math.prod(levels):,} controls against {len(replies):,} disturbances are over the "
                f"limit of {game.MAX_MOVES:,} pairs; ask for fewer levels"
            )
        table_bytes = self._blocks * (moves + len(game.ends(system)) * separable) * _MOVE_BYTES
        _check_memory(grid, grid.cells * _CELL_BYTES + table_bytes)

        def plays(states: Array) -> Array:
            controls = game.controls(system, states, levels)[:, :, None]
            after = system.step(states[:, None, None], controls, replies)
            return game.displacement(grid, states[:, None], after.reshape(len(states), moves, -1))

        shifts = self._shifts(plays, moves)
        pushes = shifts[:, :0]
        if separable:
            pushes = self._shifts(lambda x: game.pushes(system, grid, x), len(game.ends(system)))
        # Erosion is monotone while its pushes add up to at most one cell, so longer ones are split.
        longest = abs(pushes).reshape(self._blocks, -1, 2 * len(grid.shape)).max(2).sum(1).max()
        self._erosions = max(1, math.ceil(longest))
        self._pads = [int(abs(shifts[..., i]).max()) + 1 for i in self._inner]
        self._padded = [grid.shape[i] + 2 * p for i, p in zip(self._inner, self._pads, strict=True)]
        self._size = math.prod(self._padded)
        _check_memory(grid, self._blocks * self._size * _CELL_BYTES + table_bytes)

        slopes = game.edge_slopes(system, grid)
        self._moves = self._tabulate(shifts, slopes)
        self._pushes = self._tabulate(pushes / np.float32(self._erosions), slopes)
        self._ghosts = self._find_ghosts(slopes)
        length = self._blocks * self._size + kernels.LANES
        self._values, *self._scratch = (np.zeros(length, np.float32) for _ in range(3))
        self._free = np.zeros(length, np.uint8)
        target = self._on_nodes(system.in_target, game.axes_read(system.target))
        self._cells(self._free)[...] = ~target
        margin = self._on_nodes(system.margin, game.margin_axes(system))
        self.scale = float(margin.max())
        if not 0 < self.scale < math.inf:
            raise ValueError(
                f"the largest margin on the grid is {self.scale:g}; move its ranges so that it holds "
                "safe states, and give the system a failure set"
            )
        self.floor = -self.scale / 2
        self.sweeps = 0.0  # the work so far, in sweeps of the whole grid
        self.assign(np.fmax(margin, self.floor))

    @property
    def values(self) -> Floats:
        """A view, with the grid's shape."""
        return self._cells(self._values)

    @property
    def rows(self) -> int:
        """The number of nodes along the first axis of a block, which is what slabs divide."""
        return self._grid.shape[self._inner[0]] if self._inner else 1

    def assign(self, values: NDArray[Any]) -> None:
        self.values[...] = values
        blocks = self._values[: -kernels.LANES].reshape(self._blocks, self._size)
        for part in np.array_split(blocks, 1 + blocks.size // _CHUNK):
            part[:, self._ghosts.targets] = part[:, self._ghosts.sources] - self._ghosts.drops

    def slabs(self) -> list[range]:
        """Ranges of rows, downstream first: each can settle while those upstream of it wait."""
        if not self._drift:
            return [range(self.rows)]
        rows = max(3 * self._pads[0], -(-_SLAB_CELLS * self._padded[0] // self._size))
        parts = np.array_split(range(self.rows), max(1, self.rows // rows))
        return [range(part[0], part[-1] + 1) for part in parts][:: -self._drift]

    def sweep(self, slab: range, pool: Executor, threads: int) -> float:
        """Back a slab up by one period, and return the largest fall of a value."""
        edges = np.linspace(0, self._blocks, threads + 1).astype(np.int64)
        shares = [edges[k : k + 2] for k in range(threads)]

        def spread(kernel: Any, *arguments: Any, halo: int) -> list[Floats]:
            run = self._run(slab.start - halo, slab.stop + halo)
            arguments += self._ghosts, self._size, run
            rooms = [kernels.scratch(run) for _ in shares]
            others = [
                pool.submit(kernel, *arguments, shares[k], rooms[k]) for k in range(1, threads)
            ]
            try:
                kernel(*arguments, shares[0], rooms[0])
            finally:
                for other in others:
                    other.result()
            return rooms

        self.sweeps += len(slab) / self.rows
        source, reach = self._values, self._pads[0] if self._inner else 0
        for left in reversed(range(self._erosions)):
            spread(kernels.erode, source, self._scratch[left % 2], self._pushes, halo=reach + left)
            source = self._scratch[left % 2]
        arguments = source, self._values, self._free, self.floor, self._replies, self._moves
        return -float(min(room[2].min() for room in spread(kernels.back_up, *arguments, halo=0)))

    def _run(self, first: int, stop: int) -> Indices:
        """The cells of a block from the first real one of these rows to the last, and their ghosts."""
        if not self._inner:
            return np.array([0, 1, 0, 0])
        low, high = (
            list(self._pads),
            [n - p - 1 for n, p in zip(self._padded, self._pads, strict=True)],
        )
        low[0], high[0] = low[0] + max(first, 0), low[0] + min(stop, self.rows) - 1
        cells = np.ravel_multi_index(tuple(zip(low, high, strict=True)), self._padded) + np.arange(
            2
        )
        return np.concatenate([cells, np.searchsorted(self._ghosts.sources, cells)])

    def _cells(self, flat: NDArray[Any]) -> NDArray[Any]:
        shape = [self._grid.shape[i] for i in self._outer] + self._padded
        unpadded: Any = (..., *(slice(p, -p) for p in self._pads))
        real = flat[: -kernels.LANES].reshape(shape)[unpadded]
        return real.transpose(np.argsort(self._outer + self._inner))

    def _on_nodes(self, function: Callable[[Array], NDArray[Any]], axes: set[int]) -> NDArray[Any]:
        """A function of these axes alone, in a shape that broadcasts over the grid."""
        grid = self._grid
        shape = [count if i in axes else 1 for i, count in enumerate(grid.shape)]
        results = []
        for first in range(0, math.prod(shape), _CHUNK):
            nodes = np.unravel_index(np.arange(first, min(first + _CHUNK, math.prod(shape))), shape)
            results.append(function(grid.low + np.stack(nodes, 1) * grid.spacing))
        return np.concatenate(results).reshape(shape)

    def _shifts(self, function: Callable[[Array], Array], moves: int) -> Floats:
        grid = self._grid
        states = grid.nodes(self._outer).reshape(self._blocks, -1)
        parts = np.array_split(states, min(len(states), 1 + len(states) * moves // _CHUNK))
        shifts = np.concatenate([function(part).astype(np.float32) for part in parts])
        if not np.isfinite(shifts).all():
            state = states[np.argwhere(~np.isfinite(shifts))[0, 0]]
            raise ValueError(
                f"the dynamics are not finite at {state.tolist()}; narrow the grid's ranges"
            )
        whole = np.round(shifts)  # rounding errors would cost a tap each
        limit = np.array(grid.shape, np.float32)
        return np.clip(np.where(abs(shifts - whole) < 1e-5, whole, shifts), -limit, limit)

    def _tabulate(self, shifts: Floats, slopes: Floats) -> Moves:
        grid, order = self._grid, self._outer + self._inner
        counts = [grid.shape[i] for i in self._outer] + self._padded
        axes = np.zeros((len(order), 3), np.int64)
        for k, i in enumerate(order):
            axes[i] = (
                grid.shape[i] * (i in self._outer),
                math.prod(counts[k + 1 :]),
                grid.periodic[i],
            )
        shape = *shifts.shape[:2], kernels.TAPS
        moves = Moves(
            np.zeros(shape, np.int64), np.zeros(shape, np.float32), np.zeros(shape[:2], np.float32)
        )
        kernels.simplex_taps(np.ascontiguousarray(shifts), axes, slopes, self._size, moves)
        return moves

    def _find_ghosts(self, slopes: Floats) -> Ghosts:
        cells = np.arange(self._size)
        sources, drops, stride = cells.copy(), np.zeros(self._size, np.float32), self._size
        for i, pad, count in zip(self._inner, self._pads, self._padded, strict=True):
            stride //= count
            at = cells // stride % count
            beyond = at - np.clip(at, pad, count - pad - 1)
            sources -= beyond * stride
            drops += abs(beyond) * np.where(beyond > 0, slopes[i, 1], slopes[i, 0])
        targets = np.flatnonzero(sources != cells)
        targets = targets[np.argsort(sources[targets], kind="stable")]
        return Ghosts(targets, sources[targets], drops[targets])


def _inner_axes(system: System, grid: Grid) -> tuple[list[int], int]:
    """The axes of a block, and the sign of the drift where the robot always advances along the first."""
    axes = [i for i, wraps in enumerate(grid.periodic) if not wraps and system.is_invariant(i)]
    states = game.sample(grid)
    moved = system.step(states[:, None], game.controls(system, states, (2,) * system.sizes[1]))
    moved = (moved - states[:, None]).reshape(-1, len(grid.shape))
    drift = np.nan_to_num(moved.mean(0) / (abs(moved).mean(0) + 1e-300))
    axes.sort(key=lambda i: (abs(drift[i]) < _DRIFT, grid.shape[i]))
    return axes, int(np.sign(drift[axes[0]])) if axes and abs(drift[axes[0]]) >= _DRIFT else 0


def _check_memory(grid: Grid, needed: int) -> None:
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # the platform does not say
        memory = 2**36
    if needed > memory:
        raise ValueError(
            f"a grid of {grid.cells:,} cells needs about {needed / 1e9:,.1f} GB, and this machine has "
            f"{memory / 1e9:,.1f} GB; use fewer nodes"
        )
