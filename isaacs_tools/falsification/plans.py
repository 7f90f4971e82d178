"""An attack on one certified plan: disturbances and errors with which it leaves its tube or fails.

Tracking a plan is nearly linear, so what pushes a state furthest is bang-bang in the signs of the
gradient. Each round runs the closed loop forward and its adjoint backward, for many goals at once.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from isaacs_runtime import Plan, SafetyFilter
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .case import SLACK, Case, World
from .paths import Paths

GOALS, ROUNDS = 48, 3
CLOSEST = 200  # the periods whose paths are followed


def attack_plan(
    system: System, plan: Plan, world: World, rng: np.random.Generator
) -> tuple[Case | None, Array]:
    """A run that breaks a certified plan, if one is found, and how far out in the tube the runs got."""
    disturbances, errors, states, controls = _worst_runs(system, plan, world, rng)
    radii = (plan.upper - plan.lower)[1:, None] / 2 + SLACK
    reach = abs(states[1:] - (plan.upper + plan.lower)[1:, None] / 2) / radii
    broken = _violations(system, plan, world, states, controls, disturbances).any((0, 2))
    if not broken.any():
        return None, reach
    run, command = broken.argmax(), plan.controls[len(plan.controls) - len(plan.gains)]
    return Case(plan.states[0], command, disturbances[:, run], errors[:, run]), reach


def replay_plan(guard: SafetyFilter, case: Case, world: World) -> str:
    system = guard.system
    guard.reset()
    plan = guard.certify(case.state, case.command)
    if not plan.certified:
        return ""
    steps = len(plan.gains)
    disturbances, errors = (
        np.pad(values[:steps], ((0, max(steps - len(values), 0)), (0, 0)))[:, None]
        for values in (case.disturbances, case.errors)
    )
    states, controls = _run(system, plan, world, disturbances, errors)
    for t, _, i in np.argwhere(_violations(system, plan, world, states, controls, disturbances)):
        if i >= system.sizes[0]:
            when = "at" if i == system.sizes[0] else "before"
            return f"the robot is in the failure set {when} step {t + 1}"
        return (
            f"{system.state_names[i]} is {states[t + 1, 0, i]:.6g} at step {t + 1}, outside the "
            f"tube's [{plan.lower[t + 1, i]:.6g}, {plan.upper[t + 1, i]:.6g}]"
        )
    return ""


def _violations(
    system: System, plan: Plan, world: World, states: Array, controls: Array, disturbances: Array
) -> NDArray[np.bool_]:
    """(steps, runs, nx + 2): whether each state is outside the tube, has failed, and failed on the way."""
    after, margins = states[1:], system.margin(states)
    inside = (after >= plan.lower[1:, None] - SLACK) & (after <= plan.upper[1:, None] + SLACK)
    on_the_way = np.zeros(after.shape[:2], bool)
    if world.between_samples:
        nearness = np.minimum(margins[1:], margins[:-1])
        close = np.unravel_index(nearness.argsort(None)[:CLOSEST], nearness.shape)
        paths = Paths(system)(states[close], controls[close], disturbances[close])
        on_the_way[close] = (system.margin(paths) < 0).any(0)
    return np.dstack([~inside, ~(margins[1:] >= 0), on_the_way])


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
    states[0] = np.clip(plan.states[0] - errors[0], system.state_low, system.state_high)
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


def _worst_runs(system: System, plan: Plan, world: World, rng: np.random.Generator) -> list[Array]:
    """Disturbances, errors, states and controls of all rounds. A goal is a state or the margin, at a step."""
    (nx, nu, nd), steps, gains = system.sizes, len(plan.gains), _gains(plan, world)
    ends = rng.integers(steps, size=GOALS)
    ends[: GOALS // 8] = np.resize(system.margin(plan.states[1:]).argsort()[:3], GOALS // 8)
    aims = np.eye(nx)[rng.integers(nx, size=GOALS)] * rng.choice([-1, 1], (GOALS, 1))
    disturbances = world.disturbance_bound * rng.choice([-1, 1], (steps, GOALS, nd))
    errors = world.state_error * rng.choice([-1, 1], (steps, GOALS, nx))
    rounds = []
    for _ in range(ROUNDS + 1):
        states, controls = _run(system, plan, world, disturbances, errors)
        rounds.append((disturbances.copy(), errors.copy(), states, controls))
        if len(rounds) > ROUNDS:
            break
        last = states[ends + 1, np.arange(GOALS)][: GOALS // 4, None]
        here, near = (system.margin(x).clip(-1e9, 1e9) for x in (last, last + 1e-6 * np.eye(nx)))
        aims[: GOALS // 4] = (here - near) / 1e-6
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
    return list(map(np.hstack, zip(*rounds, strict=True)))


def _corner(gradient: Array, corner: Array) -> Array:
    """The corner of the same box that the gradient points to."""
    return np.where(gradient * corner < 0, -corner, corner)
