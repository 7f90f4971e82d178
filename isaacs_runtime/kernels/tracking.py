"""One step of the tracking law u = nominal u + K (measured z - nominal z), over the zonotope.

The nominal of a step is given as its state, and as its controls: those in flight, then the one issued.
"""

from __future__ import annotations

from ..layout import C
from .enclose import enclose
from .lanes import ROUNDING, bounded, combine, least, most
from .memory import Doubles, Filter, Model, at, kernel
from .path import bound_path, span_path
from .zonotope import propagate


@kernel
def issue_control(f: Filter, x: Doubles, u: Doubles, all_gains: Doubles, errors: Doubles) -> None:
    """Add the control to the zonotope. The law is linear, so that is exact; an error e adds |K| e."""
    m = f.model
    for j in range(m.nu):
        gains, row = at(all_gains, j * m.nz), at(f.generators, (m.nz + j) * m.columns)
        feed = u[m.delay * m.nu + j]
        shift, noise, size = 0.0, 0.0, abs(feed)
        radius = combine(row, f.generators, m.columns, gains, m.nz)
        for i in range(m.nz):
            reference, error = (x[i], errors[i]) if i < m.nx else (u[i - m.nx], 0.0)
            shift += gains[i] * (f.centre[i] - reference)
            noise += abs(gains[i]) * error
            size += abs(gains[i]) * (abs(f.centre[i]) + abs(reference) + f.radius[i] + error)
        row[f.vacant[j]] = noise + ROUNDING * size
        f.centre[m.nz + j], f.radius[m.nz + j] = feed + shift, radius + row[f.vacant[j]]


@kernel
def soften_gains(f: Filter, u: Doubles, all_gains: Doubles, errors: Doubles) -> None:
    """The paper's control bound: scale the gains down until the control cannot saturate."""
    m = f.model
    for j in range(m.nu):
        gains, feed = at(all_gains, j * m.nz), u[m.delay * m.nu + j]
        radius = combine(f.spare, f.generators, m.columns, gains, m.nz)
        for i in range(m.nx):
            radius += abs(gains[i]) * errors[i]
        room = most(least(m.control_limits[2 * j + 1] - feed, feed - m.control_limits[2 * j]), 0.0)
        for i in range(m.nz if radius > room else 0):
            gains[i] *= room / radius


@kernel
def within_half_turn(m: Model, x: Doubles, errors: Doubles, lower: Doubles, upper: Doubles) -> bool:
    """The law takes an angle's deviation the short way round. That is the deviation which the proof
    uses only while every possible measurement is within half a turn of the nominal."""
    for i in range(m.nx):
        room = 3.14 - errors[i]
        if m.axes[i] and not (upper[i] - x[i] < room and x[i] - lower[i] < room):
            return False
    return True


@kernel
def advance_tube(
    f: Filter,
    x: Doubles,
    u: Doubles,
    gains: Doubles,
    errors: Doubles,
    lower: Doubles,
    upper: Doubles,
    with_path: bool,
) -> bool:
    """Move the zonotope on by a period, and write its new bounds after the given ones."""
    m = f.model
    f.region = C.REGION_ZONOTOPE
    issue_control(f, x, u, gains, errors)
    if not (
        bounded(f.radius, m.nz + m.nu)
        and within_half_turn(m, x, errors, lower, upper)
        and enclose(f, m.dynamics, lower, upper)
        and (not with_path or bound_path(f, lower, upper))
    ):
        return False
    propagate(f, at(lower, m.nz), at(upper, m.nz))
    if with_path:
        span_path(f, lower, upper)
    return True
