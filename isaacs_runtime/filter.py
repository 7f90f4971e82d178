"""The safety filter."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

from numpy.typing import ArrayLike

from . import validate
from .conditions.terminal_proof import final_weights, verified_terminal
from .engine.engine import Engine
from .layout import C
from .options import Options
from .policy.actor import load_actor
from .results import SOURCES, Decision, Plan, explain, read_plan
from .storage.bundle import Bundle
from .system import System
from .validate import Array
from .world.scene import Scene
from .world.shapes import Shape


class Listener(Protocol):
    """Is told of each call that changed a filter, while the filter's lock is held."""

    def stepped(self, reason: str) -> None: ...
    def was_reset(self) -> None: ...
    def saw_obstacles(self) -> None: ...


@dataclass(eq=False)
class Internals:
    """What this project's own tools reach of a filter, through `internals`. It is not public."""

    engine: Engine
    bundle: Bundle  # with the actor and the scene that the filter was given
    listener: Listener | None = None


def internals(guard: SafetyFilter) -> Internals:
    return guard._internals


class SafetyFilter:
    """Checks each command, and overrides any that could lead to failure. Make one with `load`."""

    @classmethod
    def load(cls, bundle: str | os.PathLike[str], **overrides: object) -> SafetyFilter:
        """Load a shipped bundle by its name, or any by its path. Everything is warm on return.

        Keyword overrides, where a bound is one number or one for each axis:
            backend: "auto", "c" or "numba".
            horizon: how many steps of the actor follow the command.
            disturbance_bound: the largest disturbance that the guarantee covers.
            state_error: the largest error of any measured state.
            delay_steps: how many periods after it is issued a control acts.
            tube: "sound", or "paper" for the paper's 5% rule, which proves nothing.
            blend: override with the certified control that is nearest to the command.
            actor: the path of an ONNX policy, in place of the bundle's.
            scene: a Scene, or the path of a scene file, in place of the bundle's.
            max_obstacles: the capacity for `set_obstacles`; 256 unless the scene has more.
        """
        return cls(Bundle.load(bundle), **overrides)  # type: ignore[arg-type]

    def __init__(
        self,
        bundle: Bundle,
        *,
        backend: str = "auto",
        horizon: int | None = None,
        disturbance_bound: ArrayLike | None = None,
        state_error: ArrayLike = 0.0,
        delay_steps: int = 0,
        tube: str = "sound",
        blend: bool = False,
        actor: str | os.PathLike[str] | None = None,
        scene: Scene | str | os.PathLike[str] | None = None,
        max_obstacles: int | None = None,
    ) -> None:
        system = replace(bundle.system, backend=backend).with_scene(scene)
        options = Options(
            backend,
            horizon,
            disturbance_bound,
            tube,
            state_error,
            delay_steps,
            blend,
            max_obstacles,
        ).checked(system)
        network, graph = load_actor(system, system.observe, actor, bundle.networks)
        bundle = replace(bundle, system=system, networks=bundle.networks | {"actor": graph})
        system = replace(system, tracking=options.nearest_tracking(system))
        self._options = options
        self._engine = engine = Engine(system, options, network)
        self._internals = Internals(engine, bundle)
        self._system = replace(
            system, horizon=options.horizon, disturbance_bound=options.disturbance_bound
        )
        if system.terminal:
            try:
                terminal = verified_terminal(system, options)
                engine.store(
                    {"model": {"terminal": terminal, "final_weights": final_weights(system)}}
                )
            except ValueError as error:
                warnings.warn(f"the terminal set is not used: {error}", stacklevel=3)
        self._state, self._command, self._error, self._control = (
            engine.arrays[name] for name in ("state", "command", "error", "decision.control")
        )
        self._decision = engine.memory.decision
        SafetyFilter.step(self, (system.start_low + system.start_high) / 2, self._command)
        SafetyFilter.reset(self)

    @property
    def system(self) -> System:
        """The model, with the scene that was loaded and this filter's horizon and disturbance bound."""
        return self._system

    @property
    def options(self) -> Options:
        """The options in force, with the bundle's values where none was given."""
        return self._options

    @property
    def backend(self) -> str:
        """Which kernels run: "c" or "numba"."""
        return self._engine.backend

    def step(
        self,
        state: ArrayLike,
        command: ArrayLike,
        *,
        timestamp: float | None = None,
        state_error: ArrayLike | None = None,
    ) -> Decision:
        """Decide what to apply. Call it once every control period, and apply what it returns.

        `timestamp` is when the state was measured, in seconds on any steady clock. `state_error` bounds
        the error of this measurement alone.
        """
        engine, decision = self._engine, self._decision
        stamp = math.nan if timestamp is None else _timestamp(timestamp)
        with engine.lock:
            self._take(state, command, state_error)
            engine.memory.timestamp = stamp
            engine.run(C.JOB_STEP)
            source, notice = decision.source, decision.notice
            reason = (
                explain(self._system, decision.refusal, notice)
                if source != C.SOURCE_TASK or notice
                else ""
            )
            if listener := self._internals.listener:
                listener.stepped(reason)
            return Decision(
                self._control.copy(),
                SOURCES[source],
                decision.certified_steps,
                reason,
                bool(decision.forever),
            )

    def certify(
        self, state: ArrayLike, command: ArrayLike, *, state_error: ArrayLike | None = None
    ) -> Plan:
        """The check alone. It leaves the filter as it was."""
        with self._engine.lock:
            self._take(state, command, state_error)
            self._engine.run(C.JOB_CERTIFY)
            return read_plan(self._system, self._options.delay_steps, *self._engine.trial())

    def fallback(self, state: ArrayLike) -> Array:
        """The actor's control, for one state or a batch."""
        return self._engine.batch(C.JOB_ACT, self._command.shape, state)

    def margin(self, state: ArrayLike) -> Array:
        """The safety margin among the current obstacles, for one state or a batch; negative is failure."""
        return self._engine.batch(C.JOB_MARGIN, (), state)

    def set_obstacles(self, obstacles: Iterable[Shape]) -> None:
        """Replace all the obstacles, giving their positions at the time of the next state.

        Walls, tracks and maps stay. The stored plan is checked against the new obstacles before it is used.
        After an error the old obstacles stand, so do not drive on as if the new ones were seen.
        """
        with self._engine.lock:
            self._engine.set_obstacles(obstacles)
            if listener := self._internals.listener:
                listener.saw_obstacles()

    def reset(self, pending: ArrayLike | None = None) -> None:
        """Forget the stored plan and the timestamps, and put moving obstacles back where they were given.

        `pending` is the controls in flight, (delay_steps, nu), oldest first. They are zero otherwise.
        """
        in_flight = self._engine.arrays["pending"]
        given = 0.0 if pending is None else validate.shaped("pending", pending, *in_flight.shape)
        with self._engine.lock:
            self._engine.run(C.JOB_RESET)
            in_flight[:] = given
            self._decision.certified_steps = 0
            if listener := self._internals.listener:
                listener.was_reset()

    def with_options(self, **overrides: Any) -> SafetyFilter:
        """A fresh filter like this one, but for these options."""
        return SafetyFilter(self._internals.bundle, **vars(self._options) | overrides)

    def stored_plan(self) -> Plan | None:
        """The plan that the guarantee in force rests on, from the step at which it was made.

        None where the last decision gave no guarantee.
        """
        with self._engine.lock:
            if not self._decision.certified_steps:
                return None
            return read_plan(self._system, self._options.delay_steps, *self._engine.held())

    def _take(self, state: ArrayLike, command: ArrayLike, state_error: ArrayLike | None) -> None:
        for name, value, buffer in (
            ("state", state, self._state),
            ("command", command, self._command),
        ):
            array = validate.numbers(name, value)
            if array.shape != buffer.shape:
                raise ValueError(
                    f"{name} must have shape {buffer.shape}, got {array.shape}: {validate.brief(value)}"
                )
            buffer[:] = array
        error = self._options.state_error
        self._error[:] = (
            error if state_error is None else validate.bound("state_error", state_error, len(error))
        )


def _timestamp(value: float) -> float:
    """The kernels read NaN as no timestamp, so a NaN that was given goes in as one that is never on time."""
    stamp = validate.numbers("timestamp", value)
    if stamp.ndim:
        raise ValueError(f"timestamp must be one number, got {validate.brief(value)}")
    return float(stamp) if math.isfinite(stamp) else math.inf
