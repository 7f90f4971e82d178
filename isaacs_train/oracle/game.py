"""The finite game that stands in for a system: which controls and disturbances are tried."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from isaacs_runtime.model.program import Program
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .grid import Grid

MAX_MOVES = 4096
_SAMPLES = 512
_ADDITIVE_ERROR = 0.2  # the share of a disturbance's effect that may depend on more than the state


def default_shape(system: System, cells: int) -> tuple[int, ...]:
    """At most about this many cells, with more nodes along the axes that take more steps to cross."""
    states = sample(Grid.over(system, (2,) * system.sizes[0]))[:, None]
    moved = system.step(states, controls(system, states[:, 0], (2,) * system.sizes[1])) - states
    crossing = (system.start_high - system.start_low) / (np.nanmean(abs(moved), (0, 1)) + 1e-12)
    weights = np.clip(crossing, 2, 400) ** 0.6
    for factor in np.geomspace(200, 0.01, 400):
        shape = tuple(2 * int(half) + 1 for half in np.clip(factor * weights / 2, 2, 100))
        if math.prod(shape) <= cells:
            break
    return shape


def control_levels(system: System, grid: Grid) -> tuple[int, ...]:
    """How many values of each control to try: five where it can cross many cells in a step."""
    states, rest = sample(grid), rest_control(system)
    levels = []
    for j, ends in enumerate(zip(system.control_low, system.control_high, strict=True)):
        low, high = (
            system.step(states, np.where(np.arange(len(rest)) == j, end, rest)) for end in ends
        )
        crossed = abs(displacement(grid, low, high)).mean(0).max()
        levels.append(5 if crossed > 4 else 3)
    return tuple(levels)


def controls(system: System, states: Array, levels: tuple[int, ...]) -> Array:
    """(states, controls, nu): an even lattice over the controls that each state has a use for."""
    low, high = (
        np.tile(end, (len(states), 1)) for end in (system.control_low, system.control_high)
    )
    for j, i in enumerate(system.drives):
        if i >= 0:
            for end, limit in (low, system.state_low[i]), (high, system.state_high[i]):
                rate = (limit - states[:, i]) / system.period
                end[:, j] = np.clip(rate, system.control_low[j], system.control_high[j])
    shares = np.array([*itertools.product(*(np.linspace(0, 1, count) for count in levels))])
    return low[:, None] + shares * (high - low)[:, None]


def rest_control(system: System) -> Array:
    return np.clip(0.0, system.control_low, system.control_high)


def corners(system: System) -> Array:
    """The vertices of the disturbance box."""
    bound = system.disturbance_bound
    if 2 ** np.count_nonzero(bound) > MAX_MOVES:
        raise ValueError(
            f"{system.name} has {np.count_nonzero(bound)} disturbances that do not simply add to "
            "the state, which are too many to enumerate; set some bounds to 0"
        )
    return np.array([*itertools.product(*((-b, b) if b else (0.0,) for b in bound))])


def ends(system: System) -> Array:
    """Each disturbance alone at its lower and then its upper end."""
    bound = system.disturbance_bound
    axes = np.diag(bound)[bound > 0]
    return np.stack([-axes, axes], 1).reshape(2 * len(axes), len(bound))


def pushes(system: System, grid: Grid, states: Array) -> Array:
    """(states, ends, nx): how many cells each of `ends` moves the next state."""
    rest = rest_control(system)
    calm = system.step(states, rest)[:, None]
    return displacement(grid, calm, system.step(states[:, None], rest, ends(system)))


def is_separable(system: System, grid: Grid) -> bool:
    """Whether to take the disturbances one at a time, after the control, and not by `corners`.

    That is so where there are more than two, and their effect is near the sum of their `pushes`.
    """
    count, rng = np.count_nonzero(system.disturbance_bound), np.random.default_rng(0)
    if count <= 2:
        return False
    states = sample(grid)
    control = rng.uniform(system.control_low, system.control_high, (_SAMPLES, system.sizes[1]))
    chosen = 2 * np.arange(count) + rng.integers(2, size=(_SAMPLES, count))
    calm = system.step(states, control)
    effect = displacement(grid, calm, system.step(states, control, ends(system)[chosen].sum(1)))
    summed = np.take_along_axis(pushes(system, grid, calm), chosen[..., None], 1).sum(1)
    error, size = abs(effect - summed).mean(0), abs(effect).mean(0)
    return bool((error <= _ADDITIVE_ERROR * size + 0.01 * size.max()).all())


def displacement(grid: Grid, before: Array, after: Array) -> Array:
    """In cells, and the short way round a periodic axis."""
    cells, count = (after - before) / grid.spacing, np.array(grid.shape)
    return cells - count * np.round(cells / count) * grid.periodic


def sample(grid: Grid, count: int = _SAMPLES) -> Array:
    return np.random.default_rng(0).uniform(grid.low, grid.high, (count, len(grid.shape)))


def margin_axes(system: System) -> set[int]:
    """The states that the margin reads."""
    body = system.footprint
    pose = {i for i in (body.x, body.y, body.heading) if i is not None} if body else set()
    return pose | axes_read(system.constraints)


def axes_read(program: Program) -> set[int]:
    operands = (operands for name, *operands in program.operations if name != "const")
    return {i for i in itertools.chain(program.outputs, *operands) if i < program.inputs}


def edge_slopes(system: System, grid: Grid) -> NDArray[np.float32]:
    """(nx, 2): by how much the value falls for each cell past the lower and the upper edge.

    It falls as steeply as the margin does there, so that no state escapes by leaving the grid.
    """
    slopes = np.zeros((len(grid.shape), 2), np.float32)
    for i in np.flatnonzero(np.logical_not(grid.periodic)):
        for side, (edge, outward) in enumerate([(grid.low[i], -1), (grid.high[i], 1)]):
            states = sample(grid)
            states[:, i] = edge
            inner = system.margin(states)
            states[:, i] += outward * grid.spacing[i]
            slopes[i, side] = np.nan_to_num(inner - system.margin(states), posinf=0).max(initial=0)
    return slopes
