"""From logged states and controls to the disturbances that would explain them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .jumps import find_jumps
from .transitions import Log, Rows, Samples, difference

MAX_DELAY, FEWEST_STEPS = 5, 20
_ROUNDS, _CHUNK = 6, 8192
_EXPLAINED = 1e-6  # of the state's start range


@dataclass(frozen=True, eq=False)
class Calibration:
    delay_steps: int
    delay_errors: list[float]  # the typical mismatch at each delay, relative to the least
    mismatch: Array  # (steps, nx): the logged state less the undisturbed prediction
    disturbances: Array  # (steps, nd)
    unexplained: Array  # (steps, nx): what no disturbance of the model can account for
    fitted: int  # the steps before this gave the bound, and the others are held out
    bound: Array
    jumps: Rows  # of the log, after which a state jumped; their steps are left out
    unseen: (
        Rows  # the disturbances that push a state with no sensor, and keep the model's own bound
    )

    @property
    def covered(self) -> NDArray[np.bool_]:
        within = np.hstack([abs(self.disturbances) <= self.bound, self.unexplained == 0])
        return np.asarray(within.all(1))


def calibrate(
    system: System,
    source: Samples | Log,
    *,
    margin: float = 0.25,
    held_out: float = 0.25,
    state_error: Array | float = 0.0,
    delay_steps: int | None = None,
    keep_jumps: bool = True,
) -> Calibration:
    """The bound is the largest disturbance in the first part of the log, and `margin` of it more."""
    log: Log = source if callable(source) else lambda delay: source
    jumps = np.zeros(0, np.int64)
    if not keep_jumps:  # by the median, on which they have no hold
        rough = (
            _likeliest(_delay_errors(system, log, _median)) if delay_steps is None else delay_steps
        )
        _enough(log(rough), rough)
        jumps = find_jumps(system, log(rough), rough, state_error)
    errors = _delay_errors(system, lambda delay: log(delay).broken_after(jumps), _root_mean_square)
    delay = _likeliest(errors) if delay_steps is None else delay_steps
    samples = log(delay).broken_after(jumps)
    states, controls, after = samples.steps(_enough(samples, delay), delay)
    chunks = (slice(k, k + _CHUNK) for k in range(0, len(states), _CHUNK))
    parts = [_explain(system, states[k], controls[k], after[k], state_error) for k in chunks]
    mismatch, disturbances, unexplained = map(np.concatenate, zip(*parts, strict=True))
    fitted = min(max(round((1 - held_out) * len(mismatch)), 1), len(mismatch) - 1)
    bound = (1 + margin) * abs(disturbances[:fitted]).max(0)
    slopes = system.jacobians(states[:_CHUNK], controls[:_CHUNK])[2]
    unseen = np.flatnonzero(slopes[:, list(samples.unmeasured)].any((0, 1)))
    bound[unseen] = np.maximum(bound, system.disturbance_bound)[unseen]
    return Calibration(
        delay, errors, mismatch, disturbances, unexplained, fitted, bound, jumps, unseen
    )


def _enough(samples: Samples, history: int) -> Rows:
    if len(rows := samples.usable(history)) < FEWEST_STEPS:
        raise ValueError(
            f"the log has {len(rows)} usable steps, and at least {FEWEST_STEPS} are needed, in "
            f"stretches of over {history + 1} rows that are one period apart"
        )
    return rows


def _delay_errors(system: System, log: Log, typical: Callable[[Array], Array]) -> list[float]:
    """The geometric mean over the states of their typical mismatch, so that units cancel.

    Every delay is judged on the same rows, so short stretches rule out the longer ones.
    """
    delays = range(MAX_DELAY + 1)
    longest = max((d for d in delays if len(log(0).usable(d)) >= FEWEST_STEPS), default=0)
    rows, floor = (
        _enough(log(0), longest),
        _EXPLAINED * (system.start_high - system.start_low) + 1e-12,
    )
    errors = [
        np.log(typical(log(delay).mismatch(system, rows, delay)) + floor).mean()
        for delay in delays[: longest + 1]
    ]
    return np.exp(errors - np.min(errors)).tolist()


def _likeliest(errors: list[float]) -> int:
    """A longer delay has to be clearly better."""
    return next(delay for delay, error in enumerate(errors) if error < 1.02)


def _root_mean_square(mismatch: Array) -> Array:
    return np.sqrt((mismatch**2).mean(0))


def _median(mismatch: Array) -> Array:
    return np.median(abs(mismatch), 0)


def _explain(
    system: System, states: Array, controls: Array, after: Array, state_error: Array | float
) -> tuple[Array, Array, Array]:
    """Gauss-Newton for the least disturbance, in units of the model's own bound."""
    mismatch = difference(system, after, system.step(states, controls))
    error = np.broadcast_to(state_error, system.sizes[:1])
    noise = error + abs(system.jacobians(states, controls)[0]) @ error  # of the two measurements
    after = after - np.clip(mismatch, -noise, noise)
    unit = np.where(system.disturbance_bound > 0, system.disturbance_bound, 1)
    found = np.zeros((len(states), len(unit)))
    pushed = [system.jacobians(states, controls, sign * unit)[2] for sign in (1, -1)]
    for _ in range(_ROUNDS):
        slopes = system.jacobians(states, controls, found)[2]
        for other in pushed:  # a state that is at a stop has no slope, but may be pushed off it
            slopes = np.where(slopes.any(2, keepdims=True), slopes, other)
        wanted = difference(system, after, system.step(states, controls, found))
        inverse = np.linalg.pinv(np.nan_to_num(slopes) * unit, 1e-6)
        found += unit * np.einsum("tij,tj->ti", inverse, wanted)
    left = difference(system, after, system.step(states, controls, found))
    left[abs(left) <= _EXPLAINED * (system.start_high - system.start_low) + 1e-12] = 0
    return mismatch, found, left
