"""Arithmetic on rows."""

from __future__ import annotations

import math

import numpy as np

from ..layout import C
from .memory import Doubles, Ints, inlined, kernel, local_doubles, local_ints
from .vectors import (
    add_scaled,
    load_block,
    load_quad,
    magnitudes,
    scaled,
    store,
    total,
    zero_block,
    zero_quad,
)

ROUNDING = (
    1e-12  # the allowance, relative to the numbers involved: 9,000 times one operation's rounding
)
HUGE_SIZE = (
    1e100  # beyond this a number has overflowed. The test `size < HUGE_SIZE` also rejects NaN
)


@kernel
def least(a: float, b: float) -> float:
    return a if a < b else b


@kernel
def most(a: float, b: float) -> float:
    return a if a > b else b


@kernel
def padded(count: int) -> int:
    return (count + C.QUAD - 1) & -C.QUAD


@kernel
def clip(x: float, low: float, high: float) -> float:
    """NaN stays NaN."""
    return low if x < low else high if x > high else x


@inlined
def copy(to: Doubles, source: Doubles, count: int) -> None:
    i = 0
    while i + C.QUAD <= count:  # by hand, since LLVM would unroll for rows far longer than ours
        store(to, i, load_quad(source, i))
        i += C.QUAD
    for k in range(C.QUAD - 1):
        if i + k < count:
            to[i + k] = source[i + k]


@kernel
def clear(to: Doubles, count: int) -> None:
    for i in range(count):
        to[i] = 0.0


@kernel
def bounded(x: Doubles, count: int) -> bool:
    size = 0.0
    for i in range(count):
        size += abs(x[i])
    return size < HUGE_SIZE


@kernel
def wind(angle: float, to: float) -> float:
    """The angle's winding that is nearest to `to`."""
    return angle - 2 * math.pi * np.floor((angle - to) / (2 * math.pi) + 0.5)


@inlined
def mix(
    out: Doubles, rows: Doubles, width: int, sources: Ints, weights: Doubles, count: int
) -> None:
    """out = sum of weights[k] rows[sources[k]], for short rows whose width is a multiple of QUAD."""
    for c in range(0, width, C.QUAD):
        sums = zero_quad()
        for k in range(count):
            sums = add_scaled(sums, weights[k], load_quad(rows, sources[k] * width + c))
        store(out, c, sums)


@inlined
def mix_two(out: Doubles, a: Doubles, by_a: float, b: Doubles, by_b: float, width: int) -> None:
    for c in range(0, width, C.QUAD):
        store(out, c, add_scaled(scaled(by_a, load_quad(a, c)), by_b, load_quad(b, c)))


@inlined
def scale_row(out: Doubles, weight: float, row: Doubles, width: int) -> None:
    for c in range(0, width, C.QUAD):
        store(out, c, scaled(weight, load_quad(row, c)))


@inlined
def add_row(out: Doubles, weight: float, row: Doubles, width: int) -> None:
    """out += weight row, for the same short rows."""
    for c in range(0, width, C.QUAD):
        store(out, c, add_scaled(load_quad(out, c), weight, load_quad(row, c)))


@kernel
def mix_generators(
    out: Doubles, rows: Doubles, columns: int, sources: Ints, weights: Doubles, count: int
) -> float:
    """The same sum as `mix`, for rows of generators. Returns the 1-norm of `out`."""
    norms = zero_block()
    for c in range(0, columns, C.BLOCK):
        sums = zero_block()
        for k in range(count):
            sums = add_scaled(sums, weights[k], load_block(rows, sources[k] * columns + c))
        store(out, c, sums)
        norms = add_scaled(norms, 1.0, magnitudes(sums))
    return total(norms)


@kernel
def combine(out: Doubles, rows: Doubles, columns: int, weights: Doubles, count: int) -> float:
    """`mix_generators` over the first `count` rows, skipping those of weight zero."""
    sources, kept, used = local_ints(), local_doubles(), 0
    for k in range(count):
        sources[used], kept[used] = k, weights[k]
        used += weights[k] != 0
    return mix_generators(out, rows, columns, sources, kept, used)
