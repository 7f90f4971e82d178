"""The loops of the solver.

The values are one flat array of equal blocks. Every cell of a block moves alike, so a move is a
few taps, each an offset and a weight, that are applied to a whole run of cells at once.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import float32, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

TAPS = 7  # the corners of a simplex in six dimensions
LANES = 8  # long runs are rounded up to this many cells, so that no loop has a scalar tail
_HUGE = np.float32(1e30)

Floats = NDArray[np.float32]
Indices = NDArray[np.int64]


class Moves(NamedTuple):
    """After a move, the value is sum(weights * values[offsets + cell]) - drops."""

    offsets: Indices  # (blocks, moves, TAPS)
    weights: Floats  # the same shape, with the zeros last
    drops: Floats  # (blocks, moves)


class Ghosts(NamedTuple):
    """The cells that pad a block: each repeats the nearest real cell, less a drop."""

    targets: Indices
    sources: Indices  # sorted
    drops: Floats


def _kernel(function: Callable[..., Any], **options: bool) -> Any:
    options |= {"nogil": True, "fastmath": True}  # every value is finite
    try:
        return numba.njit(cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # there is nowhere to keep a cache
        return numba.njit(error_model="numpy", **options)(function)


def _bare_kernel(function: Callable[..., Any]) -> Any:
    """One that cannot allocate, and so has no reference counts for threads to fight over."""
    return _kernel(function, _nrt=False)


@intrinsic
def _min(context: Any, a: Any, b: Any) -> Any:
    """Python's min compiles to a masked store, which is several times slower on AMD processors."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        kind = operands[0].type
        minimum = builder.module.declare_intrinsic(
            "llvm.minnum", [kind], ir.FunctionType(kind, [kind] * 2)
        )
        return builder.call(minimum, operands, fastmath=("fast",))

    return float32(float32, float32), generate


@_kernel
def simplex_taps(shifts: Floats, axes: Indices, slopes: Floats, size: int, moves: Moves) -> None:
    """Fill zeroed `moves` from displacements in cells, (blocks, moves, nx).

    Simplex interpolation needs nx + 1 nodes where the multilinear kind needs 2^nx. A row of `axes`
    is the number of nodes (0 for an axis within the blocks), the stride, and whether it wraps.
    """
    nx = len(axes)
    parts, strides = np.zeros(nx), np.zeros(nx, np.int64)
    for block in range(shifts.shape[0]):
        for move in range(shifts.shape[1]):
            offset = block * size
            for i in range(nx):
                count, stride, wraps = axes[i, 0], axes[i, 1], axes[i, 2]
                shift = np.float64(shifts[block, move, i])
                at = block * size // stride % count if count else 0
                if count and not wraps:
                    inside = min(max(shift, -at), count - 1 - at)
                    moves.drops[block, move] += slopes[i, int(shift > 0)] * abs(shift - inside)
                    shift = np.float64(inside)
                near = at + int(shift)
                parts[i], far = abs(shift - int(shift)), near + (1 if shift > 0 else -1)
                if wraps:
                    near, far = near % count, far % count
                offset, strides[i] = offset + (near - at) * stride, (far - near) * stride
            moves.offsets[block, move, :] = block * size
            left, tap = 1.0, 0
            while left > 0:  # walk from the near corner, along the longest remaining part first
                i = int(parts.argmax())
                if left > parts[i]:
                    moves.offsets[block, move, tap] = offset
                    moves.weights[block, move, tap] = left - parts[i]
                    tap += 1
                offset, left, parts[i] = offset + strides[i], parts[i], 0.0


@numba.njit(inline="always")
def _lower(out: Floats, v: Floats, moves: Moves, b: int, m: int, start: int, sign: float) -> None:
    """out = min(out, sign * the value after move m of block b), in as few taps as it has."""
    o, w, s = moves.offsets, moves.weights, float32(sign)
    cells, drop = uint64(len(out)), s * moves.drops[b, m]
    o0, o1 = uint64(start + o[b, m, 0]), uint64(start + o[b, m, 1])
    w0, w1 = s * w[b, m, 0], s * w[b, m, 1]
    if w[b, m, 2] == 0:
        for i in range(cells):
            out[i] = _min(out[i], w0 * v[o0 + i] + w1 * v[o1 + i] - drop)
        return
    o2, o3, o4 = uint64(start + o[b, m, 2]), uint64(start + o[b, m, 3]), uint64(start + o[b, m, 4])
    w2, w3, w4 = s * w[b, m, 2], s * w[b, m, 3], s * w[b, m, 4]
    if w[b, m, 5] == 0:
        for i in range(cells):
            first = w0 * v[o0 + i] + w1 * v[o1 + i] + w2 * v[o2 + i] - drop
            out[i] = _min(out[i], first + w3 * v[o3 + i] + w4 * v[o4 + i])
        return
    o5, o6 = uint64(start + o[b, m, 5]), uint64(start + o[b, m, 6])
    w5, w6 = s * w[b, m, 5], s * w[b, m, 6]
    for i in range(cells):
        first = w0 * v[o0 + i] + w1 * v[o1 + i] + w2 * v[o2 + i] + w3 * v[o3 + i] - drop
        out[i] = _min(out[i], first + w4 * v[o4 + i] + w5 * v[o5 + i] + w6 * v[o6 + i])


def scratch(run: Indices) -> Floats:
    """Room for one thread to work on a run: its first and end cells, then its first and end ghosts."""
    cells = run[1] - run[0]
    return np.zeros((3, cells if cells < LANES else -(-cells // LANES) * LANES), np.float32)


@numba.njit(inline="always")
def _pad(values: Floats, ghosts: Ghosts, base: int, run: Indices) -> None:
    for k in range(uint64(run[2]), uint64(run[3])):
        source = values[uint64(base + ghosts.sources[k])]
        values[uint64(base + ghosts.targets[k])] = source - ghosts.drops[k]


@_bare_kernel
def erode(
    values: Floats,
    out: Floats,
    moves: Moves,
    ghosts: Ghosts,
    size: int,
    run: Indices,
    blocks: Indices,
    room: Floats,
) -> None:
    """Take from each value what each disturbance can at one of its two ends, which `moves` pairs."""
    start, cells, worst = run[0], uint64(run[1] - run[0]), room[0]
    for block in range(blocks[0], blocks[1]):
        at = uint64(block * size + start)
        for i in range(cells):
            out[at + i] = worst[i] = values[at + i]
        for move in range(moves.drops.shape[1]):
            _lower(worst, values, moves, block, move, start, 1.0)
            if move % 2:
                for i in range(cells):
                    value = values[at + i]
                    out[at + i], worst[i] = out[at + i] + (worst[i] - value), value
        _pad(out, ghosts, block * size, run)


@_bare_kernel
def back_up(
    ahead: Floats,
    values: Floats,
    free: NDArray[np.uint8],
    floor: float,
    replies: int,
    moves: Moves,
    ghosts: Ghosts,
    size: int,
    run: Indices,
    blocks: Indices,
    room: Floats,
) -> None:
    """values = min(values, max over controls of min over their replies), where `free`.

    The values start at the margin, so they stay at or below it. room[2] gets the lowest changes.
    """
    start, cells, lanes = run[0], uint64(run[1] - run[0]), uint64(room.shape[1])
    least, worst, changes = room[0], room[1], room[2]  # least is minus the best
    for block in range(blocks[0], blocks[1]):
        for i in range(lanes):
            least[i], worst[i] = float32(-floor), _HUGE
        for move in range(moves.drops.shape[1]):
            alone = replies == 1
            _lower(
                least if alone else worst, ahead, moves, block, move, start, -1.0 if alone else 1.0
            )
            if not alone and move % replies == replies - 1:
                for i in range(lanes):
                    least[i], worst[i] = _min(least[i], -worst[i]), _HUGE
        at = uint64(block * size + start)
        for i in range(cells):
            old = values[at + i]
            change = _min(-least[i] - old, float32(0)) * float32(free[at + i])
            values[at + i], changes[i] = old + change, _min(changes[i], change)
        _pad(values, ghosts, block * size, run)


@_kernel
def interpolate(
    values: Floats, shape: Indices, wraps: NDArray[np.bool_], slopes: Floats, points: Any
) -> NDArray[np.float64]:
    """Multilinear interpolation at points given in cells, with the solver's rule past an edge."""
    nx, results = len(shape), np.empty(len(points))
    offsets, weights = np.empty(2**nx, np.int64), np.empty(2**nx)
    for k in range(len(points)):
        offsets[0], weights[0], corners, stride, total = 0, 1.0, 1, 1, 0.0
        for i in range(nx - 1, -1, -1):
            x, count = points[k, i], shape[i]
            inside = x % count if wraps[i] else min(max(x, 0.0), count - 1.0)
            near = min(int(inside), count - 1)
            far, part = near + 1 if near + 1 < count else 0, inside - near
            total -= slopes[i, int(x > 0)] * abs(x - inside)
            for c in range(uint64(corners)):
                other = c + uint64(corners)
                offsets[other], weights[other] = offsets[c] + far * stride, weights[c] * part
                offsets[c], weights[c] = offsets[c] + near * stride, weights[c] * (1 - part)
            corners, stride = 2 * corners, stride * count
        for c in range(uint64(corners)):
            total += weights[c] * values[uint64(offsets[c])]
        results[k] = total
    return results
