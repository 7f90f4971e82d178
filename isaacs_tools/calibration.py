"""From logged states and controls to the disturbances that would explain them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

MAX_DELAY, FEWEST_STEPS = 5, 20
_ROUNDS, _CHUNK = 6, 8192
_EXPLAINED = 1e-6  # of the state's start range


class Samples(NamedTuple):
    states: Array
    controls: Array  # as issued
    stretches: NDArray[np.int64]  # alike for rows that follow each other by one period


@dataclass(frozen=True, eq=False)
class Calibration:
    delay_steps: int
    delay_errors: list[float]  # the typical mismatch at each delay, relative to the least
    mismatch: Array  # (steps, nx): the logged state less the undisturbed prediction
    disturbances: Array  # (steps, nd)
    unexplained: Array  # (steps, nx): what no disturbance of the model can account for
    fitted: int  # the steps before this gave the bound, and the others are held out
    bound: Array

    @property
    def covered(self) -> NDArray[np.bool_]:
        within = np.hstack([abs(self.disturbances) <= self.bound, self.unexplained == 0])
        return np.asarray(within.all(1))


def calibrate(
    system: System,
    samples: Samples,
    *,
    margin: float = 0.25,
    held_out: float = 0.25,
    state_error: Array | float = 0.0,
    delay_steps: int | None = None,
) -> Calibration:
    """The bound is the largest disturbance in the first part of the log, and `margin` of it more."""
    errors = _delay_errors(system, samples)
    if delay_steps is None:  # a longer delay has to be clearly better
        delay_steps = next(delay for delay, error in enumerate(errors) if error < 1.02)
    states, controls, after = _transitions(samples, delay_steps, delay_steps)
    chunks = (slice(k, k + _CHUNK) for k in range(0, len(states), _CHUNK))
    parts = [_explain(system, states[k], controls[k], after[k], state_error) for k in chunks]
    mismatch, disturbances, unexplained = map(np.concatenate, zip(*parts, strict=True))
    fitted = min(max(round((1 - held_out) * len(mismatch)), 1), len(mismatch) - 1)
    bound = (1 + margin) * abs(disturbances[:fitted]).max(0)
    return Calibration(delay_steps, errors, mismatch, disturbances, unexplained, fitted, bound)


def _transitions(samples: Samples, delay: int, history: int) -> tuple[Array, Array, Array]:
    """States, the controls that acted on them and the next states, where `history` steps went before."""
    now = np.arange(history, len(samples.states) - 1)
    now = now[samples.stretches[now - history] == samples.stretches[now + 1]]
    if len(now) < FEWEST_STEPS:
        raise ValueError(
            f"the log has {len(now)} usable steps, and at least {FEWEST_STEPS} are needed, in "
            f"stretches of over {history + 1} rows that are one period apart"
        )
    return samples.states[now], samples.controls[now - delay], samples.states[now + 1]


def _difference(system: System, logged: Array, predicted: Array) -> Array:
    difference, angles = logged - predicted, list(system.angles)
    difference[:, angles] = (difference[:, angles] + np.pi) % (2 * np.pi) - np.pi
    if not (abs(difference) < 1e100).all():
        raise ValueError("the log has states or controls at which the model is not finite")
    return difference


def _delay_errors(system: System, samples: Samples) -> list[float]:
    """The geometric mean over the states of their root-mean-square mismatch, so that units cancel."""
    floor, errors = _EXPLAINED * (system.start_high - system.start_low) + 1e-12, []
    for delay in range(MAX_DELAY + 1):
        states, controls, after = _transitions(samples, delay, MAX_DELAY)
        mismatch = _difference(system, after, system.step(states, controls))
        errors.append(np.log(np.sqrt((mismatch**2).mean(0)) + floor).mean())
    return np.exp(errors - np.min(errors)).tolist()


def _explain(
    system: System, states: Array, controls: Array, after: Array, state_error: Array | float
) -> tuple[Array, Array, Array]:
    """Gauss-Newton for the least disturbance, in units of the model's own bound."""
    mismatch = _difference(system, after, system.step(states, controls))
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
        wanted = _difference(system, after, system.step(states, controls, found))
        inverse = np.linalg.pinv(np.nan_to_num(slopes) * unit, 1e-6)
        found += unit * np.einsum("tij,tj->ti", inverse, wanted)
    left = _difference(system, after, system.step(states, controls, found))
    left[abs(left) <= _EXPLAINED * (system.start_high - system.start_low) + 1e-12] = 0
    return mismatch, found, left
