"""The filter as a wrapper of Gymnasium's vector environments. It is public in `isaacs_tools.gym`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from numpy.typing import ArrayLike, NDArray

from isaacs_runtime import FilterBatch, SafetyFilter
from isaacs_runtime.system import System


def check_spaces(system: System, actions: Space[Any], seen: Space[Any] | None) -> None:
    """The spaces of one environment. `seen` is None where the user gives the state."""
    nx, nu, _ = system.sizes
    limits = system.control_low, system.control_high
    if not (
        isinstance(actions, Box)
        and actions.shape == (nu,)
        and np.allclose((actions.low, actions.high), limits)
    ):
        raise ValueError(
            f"the action space is {actions}, and the controls of {system.name} run from "
            f"{limits[0].tolist()} to {limits[1].tolist()}; rescale outside this wrapper"
        )
    if seen is not None and not (
        isinstance(seen, Box) and len(seen.shape) == 1 and seen.shape[0] >= nx
    ):
        raise ValueError(f"the observation space is {seen}; give state_of, for {nx} states")


class VectorFilterWrapper(VectorWrapper):
    """Passes each environment's action through its own copy of the filter, on all cores.

    `info["decision"]` has the arrays `control`, `source`, `certified_steps` and `forever`, with
    Gymnasium's masks. `state_of` gives all the states for a batch of observations; by default they are
    its first columns. `filters` is the FilterBatch.
    """

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        guard: SafetyFilter,
        state_of: Callable[[Any], ArrayLike] | None = None,
    ) -> None:
        super().__init__(env)
        self.filters, nx = FilterBatch(guard, env.num_envs), guard.system.sizes[0]
        seen = None if state_of else env.single_observation_space
        check_spaces(guard.system, env.single_action_space, seen)
        self._state_of = state_of or (lambda observations: observations[:, :nx])
        mode = env.metadata.get("autoreset_mode", "NextStep")
        self._mode = getattr(mode, "value", mode)
        self._states: NDArray[Any] | None = None
        self._ended = np.zeros(env.num_envs, bool)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        which = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        observations, info = self.env.reset(seed=seed, options=options)
        self.filters.reset(which)
        self._ended[which] = False
        self._states = np.array(self._state_of(observations))
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self._states is None:
            raise ValueError("call reset before step")
        decisions = self.filters.step(self._states, actions)
        observations, rewards, ended, cut, info = self.env.step(decisions.controls)
        ignored = self._ended & (self._mode == "NextStep")  # those were reset, and took no action
        self._ended = np.asarray(ended | cut)
        self.filters.reset(self._ended if self._mode == "SameStep" else ignored)
        self._states = np.array(self._state_of(observations))
        arrays = {
            "control": decisions.controls,
            "source": decisions.sources,
            "certified_steps": decisions.certified_steps,
            "forever": decisions.forever,
        }
        arrays |= {f"_{name}": ~ignored for name in arrays}
        return observations, rewards, ended, cut, info | {"decision": arrays, "_decision": ~ignored}
