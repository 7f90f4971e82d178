"""Every system as a Gymnasium environment, and the filter as a wrapper.

Importing this registers `isaacs/NAME-v0` for each shipped bundle.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from isaacs_runtime import SafetyFilter, validate
from isaacs_runtime.storage.bundle import Bundle, shipped_names
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

__all__ = ["FilterWrapper", "SystemEnv"]


class SystemEnv(gymnasium.Env[Array, Array]):
    """Actions are controls in the robot's units. Observations are the state, then any rays.

    An episode ends in the failure set or the target, and `info["failed"]` says which.
    `reward(state, control, next_state)` defaults to -1 for a failure and 1 for the target.
    `start(rng)` and `disturbance(state, rng)` default to uniform draws.
    """

    def __init__(
        self,
        system: System | str | os.PathLike[str],
        *,
        reward: Callable[[Array, Array, Array], float] | None = None,
        start: Callable[[np.random.Generator], ArrayLike] | None = None,
        disturbance: Callable[[Array, np.random.Generator], ArrayLike] | None = None,
        steps: int = 200,
    ) -> None:
        self.system = system = system if isinstance(system, System) else Bundle.load(system).system
        bound = system.disturbance_bound
        self._reward, self._steps = reward, validate.whole("steps", steps, 1, 2**62)
        self._start = start or (lambda rng: system.starts(rng, 1)[0])
        self._disturbance = disturbance or (lambda state, rng: rng.uniform(-bound, bound))
        self.action_space = Box(system.control_low, system.control_high, dtype=np.float64)
        self.observation_space = Box(-np.inf, np.inf, (system.observation_size,), np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self._state = validate.shaped(
            "the start", self._start(self.np_random), self.system.sizes[0]
        )
        self._age = 0
        return self.system.observe(self._state), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        system, before = self.system, self._state
        self._state = after = system.step(before, action, self._disturbance(before, self.np_random))
        self._age += 1
        failed, arrived = not system.margin(after) >= 0, bool(system.in_target(after))
        reward = self._reward(before, action, after) if self._reward else -1 if failed else arrived
        ended, cut = failed or arrived, self._age >= self._steps
        return system.observe(after), float(reward), ended, cut, {"failed": failed}


class FilterWrapper(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Passes each action through the filter, and puts its Decision in `info["decision"]`.

    The environment's actions must be the controls in the robot's units, one for each period.
    `state_of` gives the state for an observation; by default that is its first entries.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        guard: SafetyFilter,
        state_of: Callable[[Any], ArrayLike] | None = None,
    ) -> None:
        RecordConstructorArgs.__init__(self, guard=guard, state_of=state_of, _disable_deepcopy=True)
        super().__init__(env)
        system, actions, seen = guard.system, env.action_space, env.observation_space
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
        if not state_of and not (
            isinstance(seen, Box) and len(seen.shape) == 1 and seen.shape[0] >= nx
        ):
            raise ValueError(f"the observation space is {seen}; give state_of, for {nx} states")
        self.guard, self._state_of = guard, state_of or (lambda observation: observation[:nx])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self.guard.reset()
        self._state = np.array(self._state_of(observation))
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        error = None
        if self._state.dtype in (np.float16, np.float32):  # rounding is an error of measurement
            error = self.guard.options.state_error + np.nan_to_num(np.spacing(abs(self._state)))
        decision = self.guard.step(self._state, action, state_error=error)
        observation, reward, ended, cut, info = self.env.step(decision.control)
        self._state = np.array(self._state_of(observation))
        return observation, reward, ended, cut, {**info, "decision": decision}


for _name in shipped_names():
    gymnasium.register(f"isaacs/{_name}-v0", f"{__name__}:SystemEnv", kwargs={"system": _name})
