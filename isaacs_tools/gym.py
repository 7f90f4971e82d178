"""Every system as a Gymnasium environment, and the filter as a wrapper.

Importing this registers `isaacs/NAME-v0` for each shipped bundle.
"""

from __future__ import annotations

import copy
import os
import warnings
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.envs.registration import WrapperSpec
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs
from gymnasium.wrappers import TimeLimit
from numpy.typing import ArrayLike, NDArray

from isaacs_runtime import SafetyFilter, validate
from isaacs_runtime.storage.bundle import Bundle, shipped_names
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .vector_gym import VectorFilterWrapper, check_spaces

if TYPE_CHECKING:
    from .viewer import SpaceViewer, Viewer

__all__ = ["FilterWrapper", "SystemEnv", "VectorFilterWrapper"]
_STEPS = 200
_PATIENCE, _DRAWS = 100, 1000  # of starts: for one that is safe for all time, and for any guarantee


class SystemEnv(gymnasium.Env[Array, Array]):
    """Actions are controls in the robot's units. Observations are the state, then any rays.

    An episode ends in the failure set or the target, and `info["failed"]` says which.
    `reward(state, control, next_state)` defaults to -1 for a failure and 1 for the target.
    `disturbance(state, rng)` defaults to a uniform draw, and `start(rng)` to one among the states that
    can be guaranteed: by the FilterWrapper's filter, or else by the bundle's. `steps` may be None.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"]}  # noqa: RUF012

    def __init__(
        self,
        system: System | str | os.PathLike[str],
        *,
        reward: Callable[[Array, Array, Array], float] | None = None,
        start: Callable[[np.random.Generator], ArrayLike] | None = None,
        disturbance: Callable[[Array, np.random.Generator], ArrayLike] | None = None,
        steps: int | None = _STEPS,
        render_mode: str | None = None,
    ) -> None:
        modes = self.metadata["render_modes"]
        self.render_mode = render_mode and validate.choice("render_mode", render_mode, modes)
        self._bundle: Bundle | None = None
        if not isinstance(system, System):
            self._bundle = Bundle.load(system)
            system = self._bundle.system
        self.system = system
        self.metadata = self.metadata | {"render_fps": max(round(1 / system.period), 1)}
        self._guard: SafetyFilter | None = None
        self._viewer: Viewer | SpaceViewer | None = None
        bound = system.disturbance_bound
        self._steps = validate.whole("steps", 2**62 if steps is None else steps, 1, 2**62)
        self._reward, self._start = reward, start
        self._disturbance = disturbance or (lambda state, rng: rng.uniform(-bound, bound))
        self.action_space = Box(system.control_low, system.control_high, dtype=np.float64)
        self.observation_space = Box(-np.inf, np.inf, (system.observation_size,), np.float64)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        start = (self._start or self._guaranteed_start)(self.np_random)
        self._state = validate.shaped("the start", start, self.system.sizes[0])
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

    def render(self) -> NDArray[np.uint8] | None:
        """With the render mode "rgb_array": the robot in its scene, and the tube of its filter."""
        from .viewer import viewer_for

        if self.render_mode is None:
            return None
        self._viewer = self._viewer or viewer_for(self.system)
        return self._viewer.frame(self._state, self._guard.stored_plan() if self._guard else None)

    def _guaranteed_start(self, rng: np.random.Generator) -> Array:
        """For all time where that can be found, since a finite guarantee may run out."""
        if self._guard is None and self._bundle:
            self._guard = SafetyFilter(self._bundle)
        guard, certified = self._guard, None
        if guard is None:
            return self.system.starts(rng, 1)[0]
        for count in range(_DRAWS):
            state = self.system.starts(rng, 1)[0]
            plan = guard.certify(state, guard.fallback(state))
            if plan.forever:
                return state
            if plan.certified and certified is None:
                certified = state
            if certified is not None and (count >= _PATIENCE or not guard.system.terminal):
                return certified
        warnings.warn(
            f"none of {_DRAWS} starts of {self.system.name} can be guaranteed; `isaacs check` says why",
            stacklevel=3,
        )
        return state


def _with_one_limit(env: gymnasium.Env[Any, Any]) -> gymnasium.Env[Any, Any]:
    """`make(name, steps=500)` is not cut short by the registered time limit."""
    spec = env.spec
    if (
        isinstance(env, TimeLimit)
        and spec
        and spec.kwargs.get("steps")
        and spec.max_episode_steps == _STEPS
    ):
        return env.env
    return env


class _Copier:
    """Stands for a filter in an environment's spec, so that each one made from that gets its own."""

    def __init__(self, guard: SafetyFilter) -> None:
        self.guard = guard

    def __deepcopy__(self, memo: dict[int, Any]) -> _Copier:
        return self


_USERS: weakref.WeakKeyDictionary[SafetyFilter, weakref.ref[FilterWrapper]] = (
    weakref.WeakKeyDictionary()
)
_SHARED = (
    "a filter holds one robot's plan, and this one serves another environment; give each its own"
)


class FilterWrapper(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Passes each action through the filter, and puts its Decision in `info["decision"]`.

    The environment's actions must be the controls in the robot's units, one for each period.
    `state_of` gives the state for an observation; by default that is its first entries.
    A filter serves one environment at a time. Those that are made from this one's spec get copies.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        guard: SafetyFilter,
        state_of: Callable[[Any], ArrayLike] | None = None,
    ) -> None:
        if isinstance(guard, _Copier):
            guard = copy.deepcopy(guard.guard)
        RecordConstructorArgs.__init__(
            self, guard=_Copier(guard), state_of=state_of, _disable_deepcopy=True
        )
        super().__init__(env)
        system = guard.system
        check_spaces(system, env.action_space, None if state_of else env.observation_space)
        self.guard, self._state_of, self._has_stepped = guard, state_of, False
        self._state: NDArray[Any] | None = None
        self._displaced = False
        if (other := self._other_user()) and not other._has_stepped:
            raise ValueError(_SHARED)
        self._claim()
        inner = env.unwrapped
        if isinstance(inner, SystemEnv) and inner.system.state_names == system.state_names:
            inner._guard = guard

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        self._claim()
        self.guard.reset()
        observation, info = self.env.reset(seed=seed, options=options)
        self._see(observation)
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._state is None:
            raise ValueError(_SHARED if self._displaced else "call reset before step")
        self._has_stepped = True
        decision = self.guard.step(self._state, action)
        observation, reward, ended, cut, info = self.env.step(decision.control.copy())
        self._see(observation)
        return observation, reward, ended, cut, {**info, "decision": decision}

    def close(self) -> None:
        if not self._other_user():
            _USERS.pop(self.guard, None)
        super().close()

    def _see(self, observation: Any) -> None:
        """The state keeps its type, whose rounding the filter counts as an error of measurement."""
        nx = self.guard.system.sizes[0]
        self._state = np.array(self._state_of(observation) if self._state_of else observation[:nx])

    def _claim(self) -> None:
        """Whichever wrapper had the filter loses its episode."""
        if other := self._other_user():
            other._state, other._displaced = None, True
        _USERS[self.guard], self._displaced = weakref.ref(self), False

    def _other_user(self) -> FilterWrapper | None:
        user = _USERS[self.guard]() if self.guard in _USERS else None
        return None if user is self else user


for _name in shipped_names():
    gymnasium.register(
        f"isaacs/{_name}-v0",
        f"{__name__}:SystemEnv",
        max_episode_steps=_STEPS,
        additional_wrappers=(WrapperSpec("OneLimit", f"{__name__}:_with_one_limit", {}),),
        kwargs={"system": _name, "steps": None},
    )
