"""The paper's task policy: receding-horizon iLQR that is discouraged from failing, but may."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isaacs_runtime import Scene, validate
from isaacs_runtime.model.program import Program
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

STEPS = 20
RACE_CAR_GOAL = {"v": 1.5, "p_y": -0.5}
_GOAL_WEIGHT, _CONTROL_WEIGHT = 4.0, 0.01
_STEEPNESS, _VIOLATIONS = 10.0, (-0.25, 5.0)
_COLD_ITERATIONS, _STEP_SIZES = 8, (1.0, 0.3, 0.05)
_DAMPING, _NUDGE = 0.02, 1e-5


class TaskPolicy:
    """Call it once a period with one state, or with a batch that holds one state per episode.

    `goal` gives the values at which to hold some states, by name. It defaults to the paper's where
    the system has those states, and otherwise to the top of the first state's start range.
    The plan is improved every `replan` calls, and followed with iLQR's own feedback in between.
    It starts from the plan before, so `reset` between episodes.
    """

    def __init__(
        self, system: System, goal: Mapping[str, float] | None = None, *, replan: int = 1
    ) -> None:
        names = system.state_names
        if goal is None:
            is_car = RACE_CAR_GOAL.keys() <= set(names)
            goal = RACE_CAR_GOAL if is_car else {names[0]: system.start_high[0]}
        for name in goal:
            validate.choice("a state of the goal", name, names)
        self._system, self._hazards = system, _hazards(system)
        self._goal = np.array([goal.get(name, 0.0) for name in names])
        self._weights = _GOAL_WEIGHT * np.array([name in goal for name in names])
        self._replan = validate.whole("replan", replan, 1, STEPS // 2)
        self._plan: list[Array] = []  # states, controls and gains, each (steps, episodes, ...)
        self._age = 0

    def __call__(self, state: ArrayLike) -> Array:
        system, state = self._system, validate.numbers("state", state)
        nx, nu, _ = system.sizes
        if state.ndim not in (1, 2) or state.shape[-1] != nx or not np.isfinite(state).all():
            raise ValueError(f"state must be {nx} finite numbers, or rows of them, got {state}")
        starts = np.atleast_2d(state)
        if not self._plan or self._plan[0].shape[1] != len(starts):
            rest = np.clip(0.0, system.control_low, system.control_high)
            self._optimise(starts, np.tile(rest, (STEPS, len(starts), 1)), _COLD_ITERATIONS)
        elif self._age == self._replan:
            later = np.minimum(np.arange(STEPS) + self._age, STEPS - 1)
            self._optimise(starts, self._plan[1][later], 1)
        nominal, control, gains = (part[self._age] for part in self._plan)
        self._age += 1
        return self._track(control, gains, starts - nominal).reshape(*state.shape[:-1], nu)

    def reset(self) -> None:
        self._plan = []

    def keep(self, going: NDArray[np.bool_]) -> None:
        """Drop the plans of the episodes that have ended, and leave the others warm."""
        self._plan = [part[:, going] for part in self._plan]

    def _optimise(self, starts: Array, controls: Array, iterations: int) -> None:
        states = [starts]
        for control in controls:
            states.append(self._system.step(states[-1], control))
        path = np.array(states)
        for _ in range(iterations):
            gains = self._improve(path, controls)
        self._plan, self._age = [path, controls, gains], 0

    def _track(self, control: Array, gains: Array, error: Array) -> Array:
        control = control + np.einsum("eij,ej->ei", gains, error)
        return np.minimum(np.maximum(control, self._system.control_low), self._system.control_high)

    def _improve(self, x: Array, u: Array) -> Array:
        """One iteration in place, and its gains. Each episode takes the first step that lowers its cost."""
        system, margins = self._system, self._margins(x[1:])
        cost = self._cost(x[1:], u, margins)
        feedforward, gains = self._backward(x, u, margins)
        left = np.arange(x.shape[1])
        for size in _STEP_SIZES:
            new_x, new_u, k = x[:, left], u[:, left] + size * feedforward[:, left], gains[:, left]
            old_x = new_x.copy()
            for t in range(STEPS):
                new_u[t] = self._track(new_u[t], k[t], new_x[t] - old_x[t])
                new_x[t + 1] = system.step(new_x[t], new_u[t])
            better = self._cost(new_x[1:], new_u, self._margins(new_x[1:])) < cost[left]
            x[:, left[better]], u[:, left[better]] = new_x[:, better], new_u[:, better]
            left = left[~better]
            if not left.size:
                break
        return gains

    def _backward(self, x: Array, u: Array, margins: list[Array]) -> tuple[Array, Array]:
        """The Riccati recursion on z = (state, 1), which carries the gradient in its last column."""
        nx, nu, _ = self._system.sizes
        n = nx + 1
        model = np.zeros((*u.shape[:2], n, n + nu))
        model[..., :nx, :nx], model[..., :nx, n:], _ = self._system.jacobians(x[:-1], u)
        model[..., nx, nx] = 1
        stage, value = self._quadratic(x[1:], margins), 0.0
        laws = np.empty((*u.shape, n))
        for t in reversed(range(STEPS)):
            q = np.ascontiguousarray(model[t].swapaxes(1, 2)) @ ((stage[t] + value) @ model[t])
            cross = q[:, n:, :n].copy()
            cross[..., nx] += 2 * _CONTROL_WEIGHT * u[t]
            curvature = q[:, n:, n:] + (2 * _CONTROL_WEIGHT + _DAMPING) * np.eye(nu)
            laws[t] = -_solve(curvature, cross.copy())
            value = q[:, :n, :n] + np.ascontiguousarray(cross.swapaxes(1, 2)) @ laws[t]
            # Left alone, rounding's asymmetry grows and overflows.
            value = (value + value.swapaxes(1, 2)) / 2
            value[:, nx, nx] = 0
        return laws[..., nx], laws[..., :nx]

    def _quadratic(self, x: Array, margins: list[Array]) -> Array:
        """The Gauss-Newton Hessian of the state cost, bordered by its gradient."""
        system, nx = self._system, x.shape[-1]
        above, below = _slope(system.state_high - x), _slope(x - system.state_low)
        gradient = 2 * self._weights * (x - self._goal) + above - below
        form = np.zeros((*x.shape[:2], nx + 1, nx + 1))
        form[..., range(nx), range(nx)] = 2 * self._weights + _STEEPNESS * (above + below)
        for hazard, margin in zip(self._hazards, margins, strict=True):
            near = margin < -_VIOLATIONS[0]
            nudged = hazard.margin(x[near][:, None] + _NUDGE * np.eye(nx))
            normal, slope = (nudged - margin[near][:, None]) / _NUDGE, _slope(margin[near])[:, None]
            gradient[near] -= slope * normal
            form[near, :nx, :nx] += (_STEEPNESS * slope * normal)[:, None] * normal[..., None]
        form[..., nx, :nx] = form[..., :nx, nx] = gradient
        return form

    def _margins(self, x: Array) -> list[Array]:
        return [hazard.margin(x) for hazard in self._hazards]

    def _cost(self, x: Array, u: Array, margins: list[Array]) -> Array:
        system = self._system
        limits = _barrier(system.state_high - x) + _barrier(x - system.state_low)
        of_states = (self._weights * (x - self._goal) ** 2 + limits).sum((0, 2))
        of_hazards = sum(_barrier(margin).sum(0) for margin in margins)
        return of_states + of_hazards + _CONTROL_WEIGHT * (u**2).sum((0, 2))


def _hazards(system: System) -> list[System]:
    """The failure set in parts, each with a barrier of its own, so that a wall hides no obstacle."""
    scene, nothing = system.scene, Program(system.sizes[0])
    parts = [replace(system, scene=Scene())] if system.constraint_names else []
    free = replace(system, constraints=nothing, constraint_names=())
    if scene.obstacles:
        parts.append(replace(free, scene=Scene(obstacles=scene.obstacles)))
    if scene.walls or scene.field:
        parts.append(replace(free, scene=replace(scene, obstacles=())))
    return parts


def _barrier(margin: Array) -> Array:
    return np.exp(_STEEPNESS * np.clip(-margin, *_VIOLATIONS))


def _slope(margin: Array) -> Array:
    """The barrier's derivative by the violation. It stops growing where rounding would swamp the rest."""
    return _STEEPNESS * _barrier(np.maximum(margin, -1.0)) * (margin < -_VIOLATIONS[0])


def _solve(a: Array, b: Array) -> Array:
    """Gauss-Jordan in place on many small positive definite systems, for which LAPACK is slow."""
    for i in range(a.shape[-1]):
        pivot = np.maximum(a[:, i, i, None], _DAMPING)
        row_a, row_b, factors = a[:, i] / pivot, b[:, i] / pivot, a[:, :, i, None].copy()
        a -= factors * row_a[:, None]
        b -= factors * row_b[:, None]
        a[:, i], b[:, i] = row_a, row_b
    return b
