"""Where a robot can stay, and the linear control that keeps it there. Nothing here is trusted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from isaacs_runtime.model.tracking import Tracking
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

Flags = NDArray[np.bool_]
GUESSES, NEWTON_STEPS, RESPONSE_STEPS = 12, 25, 600
AT_REST = 1e-9  # of a state's start range, in a step


@dataclass(frozen=True, eq=False)
class Equilibrium:
    state: Array
    control: Array
    floating: tuple[int, ...]  # the states that can change while it stays one
    slopes: tuple[Array, Array, Array]  # of a step, by the state, the control and the disturbance

    @classmethod
    def of(cls, system: System, state: Array, control: Array) -> Equilibrium:
        floating = _floating(system, state, control)
        return cls(state, control, floating, system.jacobians(state, control))


def spans(system: System) -> Array:
    return np.where(system.start_high > system.start_low, system.start_high - system.start_low, 1)


def equilibria(system: System) -> list[Equilibrium]:
    """Safe ones, with room for the controls. Those with the plainest coordinates come first."""
    rng, middle = np.random.default_rng(0), (system.start_low + system.start_high) / 2
    zero = np.clip(0, system.start_low, system.start_high)
    guesses = rng.uniform(system.start_low, system.start_high, (GUESSES, len(middle)))
    states, controls = _solved(system, np.vstack([zero, middle, guesses]))
    room = np.minimum(controls - system.control_low, system.control_high - controls)
    usable = _at_rest(system, states, controls) & (room >= 0).all(1)
    usable &= ((room > 0) | (system.control_low == system.control_high)).all(1)
    states, controls = states[usable], controls[usable]
    margins = system.margin(states) if len(states) else np.zeros(0)
    found: list[Equilibrium] = []
    for k in sorted(np.flatnonzero(margins > 0), key=lambda k: margins[k] < margins.max() / 2):
        if all(abs((states[k] - other.state) / spans(system)).max() > 0.02 for other in found):
            found.append(Equilibrium.of(system, states[k], controls[k]))
    return found


def lqr_gains(tracking: Tracking, at: Equilibrium, ignored: tuple[int, ...] = ()) -> Array:
    """LQR's gains with a tracking's weights. The `ignored` states end up where they may."""
    a, b, _ = at.slopes
    kept = [i for i in range(len(a)) if i not in ignored]
    square, gains = np.ix_(kept, kept), np.zeros(b.T.shape)
    if not kept:
        return gains
    a, b, r = a[square], b[kept], np.diag(tracking.control_weights)
    try:
        p = scipy.linalg.solve_discrete_are(a, b, tracking.state_weights[square], r)
        gains[:, kept] = -np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
    except (ValueError, np.linalg.LinAlgError):
        raise ValueError(f"LQR cannot stabilise it at {at.state.round(3).tolist()}") from None
    return gains


def response(system: System, at: Equilibrium, gains: Array, jitter: float) -> Array:
    """How far the linear closed loop strays, with this share of each control's range as noise."""
    a, b, e = at.slopes
    pushes = np.hstack(
        [e * system.disturbance_bound, jitter * b * (system.control_high - system.control_low)]
    )
    total, closed = 1e-3 * jitter * spans(system), a + b @ gains
    for _ in range(RESPONSE_STEPS):
        total, pushes = total + abs(pushes).sum(1), closed @ pushes
        if not 1e-4 * total.min() < abs(pushes).max() < 1e9:
            break
    return total


def positions(system: System, at: Equilibrium) -> Flags:
    """The states that can rest at other values nearby, if need be under other controls."""
    (a, b, _), units = at.slopes, spans(system)
    levers = np.hstack(
        [(a - np.eye(len(a))) * units, b * (system.control_high - system.control_low)]
    )
    moves = scipy.linalg.null_space(levers / units[:, None], 1e-9)
    return np.linalg.norm(moves[: len(a)], axis=1) > 1e-6


def cruising_caps(system: System, at: Equilibrium, gains: Array, placed: Flags) -> Array:
    """For each position, the deviation under which the other states settle at a quarter of their range."""
    caps, steady = np.full(len(placed), np.inf), _cruise(at, gains, placed)[np.ix_(~placed, placed)]
    caps[placed] = 0.25 / abs(steady / spans(system)[~placed, None]).max(0, initial=1e-9)
    return caps


def without_drift(at: Equilibrium, gains: Array, placed: Flags, free: list[int]) -> Array:
    """Gains under which cruising towards the other positions leaves the `free` ones where they are."""
    a, b, _ = at.slopes
    drift = ((a + b @ gains) @ _cruise(at, gains, placed) + b @ gains)[free] * placed
    return gains - gains[:, free] @ np.linalg.pinv(drift[:, free]) @ drift


def _cruise(at: Equilibrium, gains: Array, placed: Flags) -> Array:
    """Where the other states settle, for a unit of each position's deviation that is held."""
    (a, b, _), steady = at.slopes, np.zeros((len(placed), len(placed)))
    loop = (np.eye(len(a)) - a - b @ gains)[np.ix_(~placed, ~placed)]
    steady[np.ix_(~placed, placed)] = np.linalg.pinv(loop) @ (b @ gains)[np.ix_(~placed, placed)]
    return steady


def _solved(system: System, states: Array) -> tuple[Array, Array]:
    """Newton's method, by the shortest steps in units of the ranges. Controls move most freely."""
    nx, low, high = system.sizes[0], system.control_low, system.control_high
    controls = np.tile(np.where((low < 0) & (high > 0), 0, (low + high) / 2), (len(states), 1))
    units = np.r_[spans(system), 10 * (high - low)]
    for _ in range(NEWTON_STEPS):
        a, b, _ = system.jacobians(states, controls)
        slopes = np.concatenate([a - np.eye(nx), b], -1) * units / units[:nx, None]
        change = (system.step(states, controls) - states) / units[:nx]
        slopes, change = (np.nan_to_num(m, nan=0, posinf=0, neginf=0) for m in (slopes, change))
        step = -units * (np.linalg.pinv(slopes, 1e-9) @ change[..., None])[..., 0].clip(-0.5, 0.5)
        states = (states + step[:, :nx]).clip(system.state_low, system.state_high)
        controls = (controls + step[:, nx:]).clip(low, high)
    return states.round(12) + 0.0, controls.round(12) + 0.0


def _at_rest(system: System, states: Array, controls: Array) -> Any:
    return (abs(system.step(states, controls) - states) <= AT_REST * spans(system)).all(-1)


def _floating(system: System, state: Array, control: Array) -> tuple[int, ...]:
    places = np.random.default_rng(0).uniform(system.start_low, system.start_high, (8, len(state)))
    floating: list[int] = []
    for i in range(len(state)):
        moved = np.where(np.isin(np.arange(len(state)), [*floating, i]), places, state)
        if _at_rest(system, moved, control).all():
            floating.append(i)
    return tuple(floating)
