"""The safety filter."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from . import validate
from .conditions.adaptation import adapted_tracking
from .conditions.terminal_proof import terminal_tables
from .engine.engine import Engine
from .layout import C
from .model.rover import with_parameters
from .options import Options
from .policy.actor import load_actor
from .results import SOURCES, Decision, Plan, explain, read_plan
from .storage.bundle import Bundle
from .system import System
from .validate import Array
from .world.scan import Scan
from .world.scene import Scene
from .world.shapes import Obstacle


class Listener(Protocol):
    """Is told of each call that changed a filter, while the filter's lock is held.

    One that also has `saw_scan(scan: Scan)` is told of each scan. Its arrays may be the caller's.
    """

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


def specialised(guard: SafetyFilter) -> SafetyFilter:
    """A fresh filter, on kernels that are compiled for its model where that can be done."""
    guard._engine.specialise()
    guard._warm_up()
    return guard


def twin(guard: SafetyFilter) -> SafetyFilter:
    """A copy that is quick to make, since it shares all that is constant. It has no recorder."""
    other = object.__new__(type(guard))
    vars(other).update(vars(guard))
    other._engine = guard._engine.twin()
    other._internals = Internals(other._engine, guard._internals.bundle)
    other._bind()
    return other


class SafetyFilter:
    """Checks each command, and overrides any that could lead to failure. Make one with `load`."""

    @classmethod
    def load(cls, bundle: str | os.PathLike[str], **overrides: object) -> SafetyFilter:
        """Load a shipped bundle by its name, or any by its path. Everything is warm on return.

        With a C compiler at hand, the first load of a model compiles kernels for it, which takes seconds.

        Keywords override the options that the bundle stores. A bound is one number, or one for each axis.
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
            between_samples: cover the path between samples too; the default for a continuous model.
            smooth: ease into an override before it is needed, and blend.
            lidar: what `set_scan` may assume, by name; docs/scans.md lists the settings.
            max_checks: the budget of one step, in whole checks; none by default.
            parameters: the rover's footprint, top speeds and braking, by name.
        """
        guard = cls(Bundle.load(bundle), **overrides)  # type: ignore[arg-type]
        return specialised(guard)

    def __init__(
        self,
        bundle: Bundle,
        *,
        backend: str | None = None,
        horizon: int | None = None,
        disturbance_bound: ArrayLike | None = None,
        state_error: ArrayLike | None = None,
        delay_steps: int | None = None,
        tube: str | None = None,
        blend: bool | None = None,
        actor: str | os.PathLike[str] | None = None,
        scene: Scene | str | os.PathLike[str] | None = None,
        max_obstacles: int | None = None,
        between_samples: bool | None = None,
        smooth: bool | None = None,
        lidar: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        max_checks: float | None = None,
    ) -> None:
        given: dict[str, Any] = {
            "backend": backend,
            "horizon": horizon,
            "disturbance_bound": disturbance_bound,
            "tube": tube,
            "state_error": state_error,
            "delay_steps": delay_steps,
            "blend": blend,
            "max_obstacles": max_obstacles,
            "between_samples": between_samples,
            "smooth": smooth,
            "lidar": lidar,
            "max_checks": max_checks,
        }
        if isinstance(lidar, Mapping):  # a stored assumption stands until it is named
            given["lidar"] = {**bundle.options.get("lidar", {}), **lidar}
        options = Options(**bundle.options | {k: v for k, v in given.items() if v is not None})
        own = replace(bundle.system, backend=options.backend)
        if parameters is not None:
            own = with_parameters(own, parameters)
        system = own.with_scene(scene)
        options = options.checked(system)
        network, networks = None, bundle.networks
        if actor is not None or "actor" in networks:
            network, graph = load_actor(system, system.observe, actor, networks)
            networks = networks | {"actor": graph}
        # In the bundle's own scene, and kept with it, so that a log or a copy has the same tracking.
        tracking = adapted_tracking(own, options, network)
        if tracking.state_error is options.state_error:
            system = replace(system, other_trackings=(*system.other_trackings, tracking))
        bundle = replace(bundle, system=system, networks=networks)
        system = replace(system, tracking=tracking)
        self._options = options
        self._engine = engine = Engine(system, options, network)
        self._internals = Internals(engine, bundle)
        self._system = replace(
            system, horizon=options.horizon, disturbance_bound=options.disturbance_bound
        )
        if system.terminal:
            try:
                engine.store({"model": terminal_tables(system, options)})
            except ValueError as error:
                warnings.warn(f"the terminal set is not used: {error}", stacklevel=3)
        self._bind()
        self._warm_up()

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
        the error of this measurement, and the promise allows for as much in later ones. The rounding of
        a state that comes in float32 or less is added to it.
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
        """The policy's control, for one state or a batch."""
        return self._engine.batch(C.JOB_ACT, self._command.shape, state)

    def margin(self, state: ArrayLike) -> Array:
        """The safety margin among the current obstacles, for one state or a batch; negative is failure."""
        return self._engine.batch(C.JOB_MARGIN, (), state)

    def set_obstacles(self, obstacles: Iterable[Obstacle]) -> None:
        """Replace all the obstacles, giving their positions at the time of the next state.

        Walls, tracks and maps stay. The stored plan is checked against the new obstacles before it is used.
        After an error the old obstacles stand, so do not drive on as if the new ones were seen.
        """
        with self._engine.lock:
            self._engine.set_obstacles(obstacles)
            if listener := self._internals.listener:
                listener.saw_obstacles()

    def set_scan(
        self,
        ranges: ArrayLike,
        *,
        angles: ArrayLike,
        pose: ArrayLike,
        max_range: float,
        min_range: float = 0.0,
        age: float = 0.0,
        pose_error: ArrayLike | None = None,
    ) -> None:
        """Add a lidar's scan. From the first call on, only space that a scan saw to be free is free.

        `pose` is the sensor's (x, y, yaw) as it took the scan, from the same estimate as the state, and
        `age` the seconds from then to the next state. `pose_error` bounds that pose's error in metres and
        radians; without it, that follows from the state's, if the footprint has a heading.
        docs/scans.md has the assumptions.
        """
        engine, scans = self._engine, self._engine.memory.scans
        if not engine.memory.model.lidar.capacity:
            raise ValueError(
                f"{self._system.name} takes no scans: it has no footprint, or bodies beyond its "
                "footprint, or no memory for them"
            )
        with engine.lock:
            scans.in_use = 1  # so that a caller who goes on after an error is not driving blind
            scan = Scan.checked(ranges, angles, pose, max_range, min_range, age, pose_error)
            if pose_error is None and engine.memory.model.pose_heading < 0:
                raise ValueError(
                    f"the footprint of {self._system.name} has no heading, so the error of the "
                    "lidar's yaw does not follow from the state's; give pose_error=(metres, radians)"
                )
            if not (engine.set_scan(scan) or engine.set_scan(scan := scan.in_order())):
                raise ValueError("the scan is not valid")
            if saw_scan := getattr(self._internals.listener, "saw_scan", None):
                saw_scan(scan)

    def reset(self, pending: ArrayLike | None = None) -> None:
        """Forget the stored plan, the scans and the timestamps, and put moving obstacles back where
        they were given. A filter that had scans certifies nothing until it has one again.

        `pending` is the controls in flight, (delay_steps, nu), oldest first. They are zero otherwise.
        """
        in_flight = self._engine.arrays["pending"]
        given = 0.0 if pending is None else validate.shaped("pending", pending, *in_flight.shape)
        with self._engine.lock:
            self._engine.run(C.JOB_RESET)
            in_flight[:] = given
            if listener := self._internals.listener:
                listener.was_reset()

    def with_options(self, **overrides: Any) -> SafetyFilter:
        """A fresh filter like this one, but for these options."""
        options = vars(self._options)
        if isinstance(overrides.get("lidar"), Mapping):
            overrides["lidar"] = {**(options["lidar"] or {}), **overrides["lidar"]}
        guard = SafetyFilter(self._internals.bundle, **options | overrides)
        return specialised(guard) if self._engine.specialised else guard

    def stored_plan(self) -> Plan | None:
        """The plan that the guarantee in force rests on, from the step at which it was made.

        None where the last decision gave no guarantee. A step works a margin out only as far as it has
        to, so this plan's is mostly zero.
        """
        with self._engine.lock:
            if not self._decision.certified_steps:
                return None
            return read_plan(self._system, self._options.delay_steps, *self._engine.held())

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the stored plan, the clock and the obstacles, and no recorder."""
        with self._engine.lock:
            memory = self._engine.snapshot()
        state = {"bundle": self._internals.bundle, "options": vars(self._options), "memory": memory}
        return state | {"specialised": self._engine.specialised}

    def __setstate__(self, state: dict[str, Any]) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the original gave them
            SafetyFilter.__init__(self, state["bundle"], **state["options"])
        self._engine.store(state["memory"])
        if state.get("specialised"):
            self._engine.specialise()
        self._bind()

    def _warm_up(self) -> None:
        middle = (self._system.start_low + self._system.start_high) / 2
        SafetyFilter.step(self, middle, self._command)
        SafetyFilter.reset(self)

    def _bind(self) -> None:
        self._state, self._command, self._error, self._control = (
            self._engine.arrays[name] for name in ("state", "command", "error", "decision.control")
        )
        self._decision = self._engine.memory.decision

    def _take(self, state: ArrayLike, command: ArrayLike, state_error: ArrayLike | None) -> None:
        rounding = _write("state", state, self._state)
        _write("command", command, self._command)
        error = self._options.state_error
        if state_error is not None:
            error = validate.bound("state_error", state_error, len(error))
        if rounding:  # mostly the same at each step, so that no plan has to be proved again
            error = error + np.fmax(rounding * abs(self._state), self._system.rounding_error)
        self._error[:] = error


def _write(name: str, value: ArrayLike, buffer: Array) -> float:
    """Returns the share of each number that its type may have rounded away."""
    array, rounding = validate.rounded_numbers(name, value)
    if array.shape != buffer.shape:
        raise ValueError(
            f"{name} must have shape {buffer.shape}, got {array.shape}: {validate.brief(value)}"
        )
    buffer[:] = array
    return rounding


def _timestamp(value: float) -> float:
    """The kernels read NaN as no timestamp, so a NaN that was given goes in as one that is never on time."""
    stamp = validate.numbers("timestamp", value)
    if stamp.ndim:
        raise ValueError(f"timestamp must be one number, got {validate.brief(value)}")
    return float(stamp) if math.isfinite(stamp) else math.inf
