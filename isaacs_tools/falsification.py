"""A search for allowed disturbances and errors with which a certified plan leaves its tube or fails.

Tracking a plan is nearly linear, so what pushes a state furthest is bang-bang in the signs of the
gradient. Each round runs the closed loop forward and its adjoint backward, for many goals at once.
"""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isaacs_runtime import Plan, SafetyFilter
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

GOALS, ROUNDS = 48, 3
SLACK = 1e-9  # for the rounding of the simulation itself


class World(NamedTuple):
    """What the robot really suffers. A sound filter assumes no less."""

    disturbance_bound: Array
    state_error: Array
    delay_steps: int

    @classmethod
    def assumed_by(cls, guard: SafetyFilter) -> World:
        options = guard.options
        return cls(options.disturbance_bound, options.state_error, options.delay_steps)


@dataclass(frozen=True, eq=False)
class Case:
    """One run of a plan. The controls in flight at its start are zero."""

    state: Array  # as measured
    command: Array
    disturbances: Array  # (n, nd)
    errors: Array  # (n, nx): each measurement less the true state


class Search(NamedTuple):
    case: Case | None
    plans: int
    nearest: float  # how far out any run got, in radii of its tube


def falsify(
    guard: SafetyFilter, rng: np.random.Generator, seconds: float, world: World | None = None
) -> Search:
    """Stop at the first case. Half of the starts are drawn near the one that came closest to one."""
    system, world, deadline = (
        guard.system,
        world or World.assumed_by(guard),
        time.monotonic() + seconds,
    )
    plans, nearest, best, best_score = 0, 0.0, None, -np.inf
    guard.reset()
    while time.monotonic() < deadline:
        (state,) = system.starts(rng, 1)
        if best is not None and rng.random() < 0.5:
            state = best + 0.3 ** rng.uniform(1, 4) * (state - best)
        share = rng.choice([0, 0.5, 1]) * rng.random(system.sizes[1]) ** 0.25
        corner = np.where(rng.random(len(share)) < 0.5, system.control_low, system.control_high)
        command = (1 - share) * guard.fallback(state) + share * corner
        if not (plan := guard.certify(state, command)).certified:
            continue
        plans += 1
        disturbances, errors, states = _worst_runs(system, plan, world, rng)
        if (broken := np.flatnonzero(_violations(system, plan, states).any((0, 2)))).size:
            case = Case(state, command, disturbances[:, broken[0]], errors[:, broken[0]])
            return Search(case, plans, nearest)
        radii = (plan.upper - plan.lower)[1:, None] / 2 + SLACK
        reach = abs(states - (plan.upper + plan.lower)[1:, None] / 2) / radii
        nearest = max(nearest, float(reach.max()))
        score, best_score = float(reach.max(1).mean() - plan.margin), best_score - 1e-3
        if score > best_score:
            best, best_score = state, score
    return Search(None, plans, nearest)


def replay(guard: SafetyFilter, case: Case, world: World | None = None) -> str:
    """What goes wrong first in a case, or "" where nothing does."""
    system, world = guard.system, world or World.assumed_by(guard)
    if (abs(case.disturbances) > world.disturbance_bound).any() or (
        abs(case.errors) > world.state_error
    ).any():
        raise ValueError("the case has disturbances or errors beyond the filter's bounds")
    guard.reset()
    plan = guard.certify(case.state, case.command)
    if not plan.certified:
        return ""
    steps = len(plan.gains)
    disturbances, errors = (
        np.pad(values[:steps], ((0, max(steps - len(values), 0)), (0, 0)))[:, None]
        for values in (case.disturbances, case.errors)
    )
    states = _run(system, plan, world, disturbances, errors)[0][1:]
    for t, _, i in np.argwhere(_violations(system, plan, states)):
        if i == system.sizes[0]:
            return f"the robot is in the failure set at step {t + 1}"
        return (
            f"{system.state_names[i]} is {states[t, 0, i]:.6g} at step {t + 1}, outside the tube's "
            f"[{plan.lower[t + 1, i]:.6g}, {plan.upper[t + 1, i]:.6g}]"
        )
    return ""


def _violations(system: System, plan: Plan, states: Array) -> NDArray[np.bool_]:
    """(steps, runs, nx + 1): whether each state is outside the tube, and last whether it has failed."""
    inside = (states >= plan.lower[1:, None] - SLACK) & (states <= plan.upper[1:, None] + SLACK)
    return ~np.dstack([inside, system.margin(states) >= 0])


def _gains(plan: Plan, world: World) -> Array:
    """Over the state and the controls that really are in flight."""
    _, nu, width = plan.gains.shape
    missing = plan.states.shape[1] + world.delay_steps * nu - width
    return np.pad(plan.gains, ((0, 0), (0, 0), (0, missing)))


def _run(
    system: System, plan: Plan, world: World, disturbances: Array, errors: Array
) -> tuple[Array, Array]:
    """The true states (n + 1, runs, nx), and the control that acts at each step."""
    (steps, runs, nx), nu = errors.shape, system.sizes[1]
    gains, assumed = _gains(plan, world), len(plan.controls) - steps
    states, controls = (
        np.empty((steps + 1, runs, nx)),
        np.zeros((steps + world.delay_steps, runs, nu)),
    )
    states[0] = plan.states[0] - errors[0]
    for t in range(steps):
        control = (
            plan.controls[t + assumed]
            + (states[t] + errors[t] - plan.states[t]) @ gains[t, :, :nx].T
        )
        for k in range(assumed):
            columns = gains[t, :, nx + k * nu : nx + (k + 1) * nu]
            control += (controls[t + k] - plan.controls[t + k]) @ columns.T
        controls[t + world.delay_steps] = control
        states[t + 1] = system.step(states[t], controls[t], disturbances[t])
    return states, controls[:steps]


def _worst_runs(
    system: System, plan: Plan, world: World, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Disturbances, errors and states of every round. A goal is a state or the margin, at one step."""
    (nx, nu, nd), steps, gains = system.sizes, len(plan.gains), _gains(plan, world)
    ends = rng.integers(steps, size=GOALS)
    ends[: GOALS // 8] = np.resize(system.margin(plan.states[1:]).argsort()[:3], GOALS // 8)
    aims = np.eye(nx)[rng.integers(nx, size=GOALS)] * rng.choice([-1, 1], (GOALS, 1))
    disturbances = world.disturbance_bound * rng.choice([-1, 1], (steps, GOALS, nd))
    errors = world.state_error * rng.choice([-1, 1], (steps, GOALS, nx))
    rounds = []
    for _ in range(ROUNDS + 1):
        states, controls = _run(system, plan, world, disturbances, errors)
        rounds.append((disturbances.copy(), errors.copy(), states[1:]))
        if len(rounds) > ROUNDS:
            break
        last = states[ends + 1, np.arange(GOALS)][: GOALS // 4, None]
        aims[: GOALS // 4] = (system.margin(last) - system.margin(last + 1e-6 * np.eye(nx))) / 1e-6
        by_state, by_control, by_disturbance = system.jacobians(states[:-1], controls, disturbances)
        pull, of_controls = np.zeros((GOALS, nx)), np.zeros((steps + world.delay_steps, GOALS, nu))
        for t in reversed(range(steps)):
            pull[ends == t] = aims[ends == t]
            disturbances[t] = _corner(
                np.einsum("gi,gij->gj", pull, by_disturbance[t]), disturbances[t]
            )
            of_controls[t] += np.einsum("gi,gij->gj", pull, by_control[t])
            through = of_controls[t + world.delay_steps] @ gains[t]
            in_flight = through[:, nx:].reshape(GOALS, -1, nu).swapaxes(0, 1)
            of_controls[t : t + world.delay_steps] += in_flight
            pull = np.einsum("gi,gij->gj", pull, by_state[t]) + through[:, :nx]
            errors[t] = _corner(through[:, :nx] if t else -pull, errors[t])
    all_disturbances, all_errors, all_states = map(np.hstack, zip(*rounds, strict=True))
    return all_disturbances, all_errors, all_states


def _corner(gradient: Array, corner: Array) -> Array:
    """The corner of the same box that the gradient points to."""
    return np.where(gradient * corner < 0, -corner, corner)
