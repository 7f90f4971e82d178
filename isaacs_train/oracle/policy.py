"""What a solved grid says about any state: its value, the best control and the worst disturbance."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isaacs_runtime import validate
from isaacs_runtime.validate import Array

from . import game, kernels, storage

_SHORTLIST = 3
_TIE_BREAK = 0.01  # where the value is flat, both players go by the margin
_CHUNK = 1024


class Oracle:
    """Its methods take one state or a batch, and raise ValueError for any outside the grid.

    They look one exact step ahead. A next state past an edge is valued as the solver values it.
    """

    def __init__(self, problem: storage.Problem, solution: storage.Solution) -> None:
        self.system, self.grid = problem.system, problem.grid
        self.values, self.sweeps, self.converged = solution
        self._levels = tuple(2 * count - 1 for count in problem.levels)
        if np.prod(self._levels) > 64:
            self._levels = problem.levels
        self._separable = game.is_separable(self.system, self.grid)
        self._replies = (game.ends if self._separable else game.corners)(self.system)
        flat = self.values.reshape(-1).view()
        flat.flags.writeable = False  # as it is when loaded, so that one compilation serves both
        shape, wraps = np.array(self.grid.shape), np.array(self.grid.periodic)
        self._table = flat, shape, wraps, game.edge_slopes(self.system, self.grid)
        self._low, self._spacing = np.array(self.grid.low), self.grid.spacing

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Oracle:
        oracle = cls(*storage.read(Path(folder)))
        if not oracle.converged:
            warnings.warn(
                f"the oracle in {folder} has not converged, so it is optimistic", stacklevel=2
            )
        return oracle

    def covers(self, state: ArrayLike) -> NDArray[np.bool_]:
        return np.asarray(self.grid.within(self._wrapped(state)).all(-1))

    def nearest(self, state: ArrayLike) -> Array:
        """The nearest state that the grid covers, for callers that choose to go on past its edge."""
        return np.clip(self._wrapped(state), self.grid.low, self.grid.high)

    def value(self, state: ArrayLike) -> Array:
        """The least margin from now on under optimal play; negative where failure can be forced."""
        state = self._checked(state)
        return np.minimum(self._interpolate(state), self.system.margin(state))

    def control(self, state: ArrayLike) -> Array:
        """The control with the best worst case, among the few that do best undisturbed."""
        state = self._checked(state)
        rows = state.reshape(-1, state.shape[-1])
        parts = [self._best(part) for part in np.array_split(rows, 1 + len(rows) // _CHUNK)]
        return np.concatenate(parts).reshape(*state.shape[:-1], self.system.sizes[1])

    def disturbance(self, state: ArrayLike, control: ArrayLike | None = None) -> Array:
        """The corner of the disturbance box that does most harm to `control`, or else to the best one."""
        control = self.control(state) if control is None else control
        return self._worst(self._checked(state), validate.numbers("control", control))

    def outlook(self, state: ArrayLike, control: ArrayLike) -> Array:
        """The value one period after `control`, under the worst disturbance."""
        after = self.system.step(state, control, self.disturbance(state, control))
        return np.minimum(self._interpolate(after), self.system.margin(after))

    def leaks(self) -> list[str]:
        """The states along which optimal play leaves the grid, from a sample of the safe set.

        The value there is as if the state stopped at the edge, so those ranges should be wider.
        """
        states = game.sample(self.grid, 2000)
        states = states[self.value(states) >= 0]
        after = self.system.step(states, self.control(states))
        after = after[(self.system.margin(after) >= 0) & ~self.system.in_target(after)]
        outside = np.asarray(~self.grid.within(self._wrapped(after)).all(0))
        return [name for name, left in zip(self.system.state_names, outside, strict=True) if left]

    def _best(self, states: Array) -> Array:
        controls, here = game.controls(self.system, states, self._levels), states[:, None]
        if self._separable:
            order = np.argsort(-self._score(self.system.step(here, controls)), 1)
            controls = np.take_along_axis(controls, order[:, :_SHORTLIST, None], 1)
        scores = self._score(self.system.step(here, controls, self._worst(here, controls)))
        return controls[np.arange(len(states)), scores.argmax(1)]

    def _worst(self, state: Array, control: Array) -> Array:
        scores = self._score(
            self.system.step(state[..., None, :], control[..., None, :], self._replies)
        )
        if not self._separable:
            return self._replies[scores.argmin(-1)]
        upper = scores[..., 1::2] < scores[..., ::2]
        return self._replies[2 * np.arange(upper.shape[-1]) + upper].sum(-2)

    def _score(self, state: Array) -> Array:
        margin = self.system.margin(state)
        return np.minimum(self._interpolate(state), margin) + _TIE_BREAK * margin

    def _interpolate(self, state: Array) -> Array:
        points = ((self._wrapped(state) - self._low) / self._spacing).reshape(-1, state.shape[-1])
        if not np.isfinite(points).all():
            raise ValueError("the next state is not finite; check the control and the dynamics")
        return kernels.interpolate(*self._table, points).reshape(state.shape[:-1])

    def _wrapped(self, state: ArrayLike) -> Array:
        """With each angle in the winding that is nearest to the grid."""
        state = validate.numbers("state", state).copy()
        if state.shape[-1:] != self._low.shape:
            raise ValueError(f"state must have shape (..., {len(self._low)}), got {state.shape}")
        for i in self.system.angles:
            middle = (self.grid.low[i] + self.grid.high[i]) / 2
            state[..., i] -= 2 * np.pi * np.round((state[..., i] - middle) / (2 * np.pi))
        return state

    def _checked(self, state: ArrayLike) -> Array:
        state = self._wrapped(state)
        if not (within := self.grid.within(state)).all():
            place = tuple(np.argwhere(~within)[0])
            i = place[-1]
            raise ValueError(
                f"{self.system.state_names[i]} = {state[place]:g} is outside the oracle's grid, which "
                f"spans {self.grid.low[i]:g} to {self.grid.high[i]:g}; solve it over a wider range"
            )
        return state
