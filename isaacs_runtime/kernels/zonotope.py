"""The zonotope centre + generators [-1, 1]^columns, over z and the control being issued."""

from __future__ import annotations

import math

import numpy as np

from ..layout import C
from .enclose import CENTRE, ERROR, HIGH, LOW, form_of
from .lanes import ROUNDING, clear, combine, copy, least, most, padded
from .memory import Doubles, Filter, at, bits_of, kernel, local_doubles
from .vectors import add_scaled, load_block, magnitudes, maxima, store, zero_block

_INDEX = 0x1FFF


@kernel
def start_from_box(f: Filter, lower: Doubles, upper: Doubles) -> None:
    """Start from a box over z.

    Between steps, the first nu + nd entries of `vacant` name columns that are zero: for the error that
    each control takes from the measurement, and for each disturbance.
    """
    m = f.model
    clear(f.generators, (m.nz + m.nu) * m.columns)
    for i in range(m.nz):
        f.centre[i] = (lower[i] + upper[i]) / 2
        f.radius[i] = f.generators[i * m.columns + i] = (upper[i] - lower[i]) / 2
    for k in range(m.nu + m.nd):
        f.vacant[k] = m.nz + k


@kernel
def choose_columns(f: Filter, count: int) -> None:
    """Put the `count` columns that lose least by being boxed into `vacant`.

    This is Girard's measure, the 1-norm less the largest entry, with each row in units of its own
    radius. A positive float's bits sort as it does. With the column in the low bits no two keys are
    equal, and the next in order is an unsigned minimum, which needs no branches.
    """
    nz, columns, keys, spare, scales = f.model.nz, f.model.columns, f.keys, f.spare, local_doubles()
    for i in range(nz):
        scales[i] = 1 / (f.radius[i] + 1e-30)
    for c in range(0, columns, C.BLOCK):
        sums = tops = zero_block()
        for i in range(nz):
            entry = add_scaled(
                zero_block(), scales[i], magnitudes(load_block(f.generators, i * columns + c))
            )
            sums, tops = add_scaled(sums, 1.0, entry), maxima(entry, tops)
        store(spare, c, add_scaled(sums, -1.0, tops))
    for c in range(columns):
        keys[c] = (bits_of(np.float32(spare[c] + 1e-9)) & ~_INDEX) | c
    start = np.uint32(0)
    for k in range(count):
        nearest = np.uint32(0xFFFFFFFF)
        for c in range(columns):
            nearest = min(nearest, np.uint32(keys[c] - start))
        f.vacant[k] = (start + nearest) & _INDEX
        start = np.uint32(start + nearest + np.uint32(1))


@kernel
def reduce(f: Filter, box: Doubles) -> None:
    """Add a box to the zonotope, and free columns by putting the box around them in their place."""
    m, vacant = f.model, f.vacant
    freed = m.nu + m.nd
    choose_columns(f, freed + m.nz)
    for i in range(m.nz):
        row, radius = at(f.generators, i * m.columns), box[i]
        for k in range(freed + m.nz):
            radius += abs(row[vacant[k]])
            row[vacant[k]] = 0.0
        row[vacant[freed + i]] = radius


@kernel
def propagate(f: Filter, lower: Doubles, upper: Doubles) -> None:
    """Map the zonotope through the dynamics that were just enclosed, and give its new bounding box.

    The slopes map the generators exactly, each disturbance takes a vacant column, and the remainders
    are added as a box. The zonotope that it came from stays at hand, for the path between the two.
    """
    m = f.model
    nx, nu, columns, width = m.nx, m.nu, m.columns, padded(m.dynamics.inputs)
    f.centre, f.last_centre = f.last_centre, f.centre
    f.radius, f.last_radius = f.last_radius, f.radius
    f.generators, f.last_generators = f.last_generators, f.generators
    remainders = local_doubles()
    for i in range(nx):
        form, row = form_of(f, m.dynamics.results[i]), at(f.generators, i * columns)
        slopes = at(f.slopes, m.dynamics.results[i] * width)
        radius = combine(row, f.last_generators, columns, slopes, nx + nu)
        for k in range(m.nd):
            row[f.vacant[nu + k]] = slopes[nx + nu + k] * m.disturbance[k]
            radius += abs(slopes[nx + nu + k]) * m.disturbance[k]
        f.centre[i], f.radius[i], remainders[i] = form[CENTRE], radius, form[ERROR]
        lower[i], upper[i] = form[LOW], form[HIGH]
    for i in range(nx, m.nz):  # the controls in flight move up
        copy(at(f.generators, i * columns), at(f.last_generators, (i + nu) * columns), columns)
        f.centre[i], f.radius[i], remainders[i] = f.last_centre[i + nu], f.last_radius[i + nu], 0.0
        lower[i], upper[i] = -math.inf, math.inf
    for i in range(m.nz):
        remainders[i] += ROUNDING * (abs(f.centre[i]) + f.radius[i])
        f.radius[i] += remainders[i]
        lower[i] = most(lower[i], f.centre[i] - f.radius[i])
        upper[i] = least(upper[i], f.centre[i] + f.radius[i])
    reduce(f, remainders)
