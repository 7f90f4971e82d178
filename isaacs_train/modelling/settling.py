"""How a robot comes to rest, going by undisturbed rollouts."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .equilibria import spans

MOST_STEPS = 400
SETTLED = 0.01  # of a rollout's quickest step
HALTED = 0.1  # the same, with room for a speed that runs past its limit within each period


def settling_steps(system: System, starts: Array) -> int:
    """The steps in which the way out brings nine in ten of its safe rollouts to rest, or else 0."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the terminal set need not hold
        guard = SafetyFilter(Bundle(system, {}))
    paths = _paths(system, starts, guard.fallback)
    moves = _moves(system, paths[:, (system.margin(paths[::4]) >= 0).all(0)])
    moving = moves > SETTLED * moves.max(0, initial=0)
    steps = (moving * np.arange(1, MOST_STEPS + 1)[:, None]).max(0)[~moving[-1]]
    return int(np.ceil(np.quantile(steps, 0.9))) if len(steps) else 0


def braking_stop(system: System, starts: Array) -> tuple[float | None, ...]:
    """The controls that drive a state into a limit of zero, if that halts the robot from every start."""
    outwards = (system.state_high == 0).astype(int) - (system.state_low == 0)
    idle = np.tile(system.rest_control, (len(starts), 1))
    effects = np.median(system.jacobians(starts, idle)[1], 0) / spans(system)[:, None]
    stop: list[float | None] = []
    for effect, low, high in zip(effects.T, system.control_low, system.control_high, strict=True):
        push = (effect * outwards)[abs(effect).argmax()]
        stop.append(high if push > 0 else low if push < 0 else None)
    braked = replace(system, stop=tuple(stop))
    if not braked.stop:
        return ()
    moves = _moves(system, _paths(system, starts, lambda _: braked.rest_control))
    return braked.stop if moves[-1].max() <= HALTED * moves.max() else ()


def resting_states(system: System, starts: Array) -> tuple[int, ...]:
    """Those that the stop takes to exactly zero, and holds there against the disturbance."""
    ends = _paths(system, starts, lambda _: system.rest_control)[-1]
    pushes = np.array([[system.disturbance_bound], [-system.disturbance_bound]])
    pushed = system.step(ends, system.rest_control, pushes)
    return tuple(np.flatnonzero((pushed == 0).all((0, 1))).tolist())


def _paths(system: System, starts: Array, law: Callable[[Array], Array]) -> Array:
    paths = [starts]
    for _ in range(MOST_STEPS):
        paths.append(system.step(paths[-1], law(paths[-1])))
    return np.nan_to_num(np.array(paths), nan=1e100).clip(-1e100, 1e100)


def _moves(system: System, paths: Array) -> Array:
    """The size of each step of each path."""
    return (abs(np.diff(paths, axis=0)) / spans(system)).max(-1)
