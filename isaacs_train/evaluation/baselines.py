"""The filters that the paper compares with. None proves anything, so `certified_steps` is always 0."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isaacs_runtime import SafetyFilter, validate
from isaacs_runtime.options import MAX_HORIZON
from isaacs_runtime.policy.actor import open_session
from isaacs_runtime.policy.lowering import lower
from isaacs_runtime.policy.network import Network
from isaacs_runtime.results import Decision
from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..learning.rollouts import Adversary, Flags, play

if TYPE_CHECKING:
    from ..oracle import Oracle


class Players:
    """A bundle's three networks, on one state or a batch."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle, self.system = bundle, bundle.system
        self.control: Callable[[Array], Array] = SafetyFilter(bundle, horizon=1).fallback

    def disturbance(self, state: Array, control: Array | None = None) -> Array:
        """The learned adversary's, cut to the system's bound where it was trained at a larger one."""
        bound = self.system.disturbance_bound
        return np.clip(self.uncut_disturbance(state), -bound, bound)

    def uncut_disturbance(self, state: Array, control: Array | None = None) -> Array:
        """The learned adversary's, up to the bound at which it was last trained."""
        return self._adversary(self.system.observe(state))

    def value(self, state: Array, control: Array | None = None) -> Array:
        """The critic's value of a control, or else of the actor's, against the learned adversary."""
        observation = self.system.observe(state)
        inputs = {
            "state": observation,
            "control": self.control(state) if control is None else control,
            "disturbance": self._adversary(observation),
        }
        rows = {name: np.atleast_2d(value).astype(np.float32) for name, value in inputs.items()}
        return self._critic.run(["value"], rows)[0].reshape(observation.shape[:-1]).astype(float)

    def require(self, *names: str) -> None:
        for name in names:
            if name not in self.bundle.networks:
                raise ValueError(f"the bundle has no {name}; train one with `isaacs train`")

    @cached_property
    def _adversary(self) -> Network:
        self.require("adversary")
        return lower(self.bundle.networks["adversary"])

    @cached_property
    def _critic(self) -> Any:
        self.require("critic")
        return open_session(self.bundle.networks["critic"])


class Baseline(ABC):
    """Passes a command that `accepts` takes, and otherwise applies `fallback`. It keeps no state."""

    def __init__(self, system: System, fallback: Callable[[Array], Array], reason: str) -> None:
        self.system, self.fallback, self._reason = system, fallback, reason

    @abstractmethod
    def accepts(self, states: Array, commands: Array) -> Flags:
        """For each row of a batch, whether its command looks safe."""

    def step(self, state: ArrayLike, command: ArrayLike) -> Decision:
        nx, nu, _ = self.system.sizes
        state, command = validate.shaped("state", state, nx), validate.numbers("command", command)
        if command.shape != (nu,):
            raise ValueError(f"command must have shape {(nu,)}, got {command.shape}")
        (control,), (passed,) = self.step_all(state[None], command[None])
        if passed:
            return Decision(control, "task", 0)
        finite = np.isfinite(command).all()
        return Decision(
            control, "fallback", 0, self._reason if finite else "the command is not finite"
        )

    def step_all(self, states: Array, commands: Array) -> tuple[Array, Flags]:
        """The controls for a batch, and which of them are the commands."""
        controls = np.clip(
            np.nan_to_num(commands), self.system.control_low, self.system.control_high
        )
        passed = np.isfinite(commands).all(1) & self.accepts(states, controls)
        controls[~passed] = self.fallback(states[~passed])
        return controls, passed

    def reset(self) -> None:  # noqa: B027
        """Nothing to forget; it is here so that a baseline can stand in for a SafetyFilter."""


class ValueFilter(Baseline):
    """Passes a command that the critic values at `threshold` or more, in the units of the margin."""

    def __init__(self, players: Players, threshold: float = 0.0) -> None:
        players.require("adversary", "critic")
        self._players, self._threshold = players, float(validate.shaped("threshold", threshold))
        super().__init__(
            players.system, players.control, f"the critic's value is below {threshold:g}"
        )

    def accepts(self, states: Array, commands: Array) -> Flags:
        return self._players.value(states, commands) >= self._threshold


class GameplayFilter(Baseline):
    """Passes a command after which the actor survives one adversary: the learned one unless given."""

    def __init__(self, players: Players, horizon: int, adversary: Adversary | None = None) -> None:
        if adversary is None:
            players.require("adversary")
        self._adversary = adversary or players.disturbance
        self._horizon = validate.whole("horizon", horizon, 1, MAX_HORIZON)
        super().__init__(players.system, players.control, "the rollout against the adversary fails")

    def accepts(self, states: Array, commands: Array) -> Flags:
        after = self.system.step(states, commands, self._adversary(states, commands))

        def actor(states: Array, episodes: NDArray[np.int64]) -> Array:
            return self.fallback(states)

        return play(self.system, after, actor, self._adversary, self._horizon).safe


class OracleFilter(Baseline):
    """The least restrictive filter: passes a command whose worst next state has a value of `threshold`.

    A state outside the grid has no value, so its command is refused for the nearest state's control.
    """

    def __init__(self, oracle: Oracle, threshold: float = 0.0) -> None:
        self._oracle, self._threshold = oracle, float(validate.shaped("threshold", threshold))
        super().__init__(
            oracle.system,
            oracle_controller(oracle),
            f"the oracle's value falls below {threshold:g}, or the state is outside its grid",
        )

    def accepts(self, states: Array, commands: Array) -> Flags:
        outlook = self._oracle.outlook(self._oracle.nearest(states), commands)
        return self._oracle.covers(states) & (outlook >= self._threshold)


def oracle_adversary(oracle: Oracle) -> Adversary:
    """It sees the control first. Past the grid's edge it plays as it would at the edge."""
    return lambda states, controls: oracle.disturbance(oracle.nearest(states), controls)


def oracle_controller(oracle: Oracle) -> Callable[[Array], Array]:
    """Past the grid's edge it plays as it would at the edge."""
    return lambda states: oracle.control(oracle.nearest(states))
