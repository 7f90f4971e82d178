"""A robot and its world, as data: what the guarantee is about."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .. import validate
from ..validate import Array
from ..world.scene import Scene
from .bodies import Bodies, check_meets
from .footprint import Footprint, Rays
from .fusion import Fused, fuse
from .motion import Motion
from .program import Program, joined
from .terminal import TerminalSet
from .tracking import Tracking

MAX_HORIZON = 1000
MAX_STATES, MAX_CONTROLS, MAX_DISTURBANCES = 32, 16, 32
_Self = TypeVar("_Self", bound="Description")


@dataclass(frozen=True, eq=False)
class Description:
    """A robot's equations, limits and failure set. `System` adds the methods that run them."""

    name: str
    period: float
    horizon: int
    state_names: tuple[str, ...]
    state_units: tuple[str, ...]
    state_low: Array  # the dynamics clip to these; infinite where they do not
    state_high: Array
    start_low: Array
    start_high: Array
    angles: tuple[int, ...]
    control_names: tuple[str, ...]
    control_units: tuple[str, ...]
    control_low: Array
    control_high: Array
    drives: tuple[int, ...]  # for each control, the limited state whose rate it is, or -1
    disturbance_names: tuple[str, ...]
    disturbance_units: tuple[str, ...]
    disturbance_bound: Array
    dynamics: Program  # (state, clipped control, disturbance) -> next state
    constraints: Program  # state -> values that are negative in the failure set
    constraint_names: tuple[str, ...]
    target: Program  # state -> values, if any, that are all nonnegative in the target set
    tracking: Tracking
    other_trackings: tuple[Tracking, ...] = ()  # tuned for larger bounds, error or delay
    scene: Scene = field(default_factory=Scene)
    footprint: Footprint | None = None
    bodies: Bodies | None = None
    sensor: Rays | None = None
    terminal: TerminalSet | None = None
    motion: Motion | None = None  # a discrete model has none
    stop: tuple[float | None, ...] = ()  # for each control: its value in a stop, or None for any
    fallback: Program | None = None  # state -> control: a way out that the model gives itself
    disturbance_center: Any = None  # of each range; the programs take the offset from it
    quaternions: tuple[int, ...] = ()  # the first of four states, whose sign means nothing
    notes: tuple[str, ...] = ()  # what was derived for the model, and why, for people to read

    def __post_init__(self) -> None:
        checked = _checked_axes(self)
        validate.settle(self, **checked)
        nx, nu, nd = self.sizes
        validate.settle(
            self,
            name=validate.texts("name", [self.name])[0],
            period=validate.positive("period", self.period),
            horizon=validate.whole("horizon", self.horizon, 1, MAX_HORIZON),
            constraint_names=validate.texts(
                "constraint_names", self.constraint_names, len(self.constraints.outputs)
            ),
            tracking=self.tracking.checked(nx, nu),
            other_trackings=tuple(other.checked(nx, nu) for other in self.other_trackings),
            footprint=self.footprint and self.footprint.checked(nx),
            bodies=self.bodies and self.bodies.checked(nx),
            sensor=self.sensor and self.sensor.checked(),
            terminal=self.terminal and self.terminal.checked(nx, nu),
            motion=self.motion and self.motion.checked(nx, nu, nd),
            stop=_checked_stop(self),
            notes=validate.texts("notes", self.notes),
        )
        if self.fallback and (self.fallback.inputs, len(self.fallback.outputs)) != (nx, nu):
            raise ValueError(f"the fallback must give {nu} controls from {nx} states")
        if self.terminal and self.terminal.resting and not self.stop:
            raise ValueError(f"{self.name} has no stop that could hold it at rest")
        sizes = (
            self.dynamics.inputs,
            len(self.dynamics.outputs),
            self.constraints.inputs,
            self.target.inputs,
        )
        if sizes != (nx + nu + nd, nx, nx, nx):
            raise ValueError(
                f"the programs' sizes {sizes} do not fit {nx} states, {nu} controls and {nd} disturbances"
            )
        check_meets(self.name, self.footprint is not None, self.bodies, self.scene)
        if self.sensor and not self.footprint:
            raise ValueError(f"{self.name} has no footprint, so it cannot have rays")
        for i in self.angles:
            limits = np.array([self.state_low[i], self.state_high[i]])
            if (abs(limits[np.isfinite(limits)]) > np.pi).any():
                raise ValueError(
                    f"the angle {self.state_names[i]} is read within ±pi, and has the limits "
                    f"{limits.tolist()}; shift it, or do not declare it an angle"
                )
        if self.footprint and {self.footprint.x, self.footprint.y} & set(self.angles):
            raise ValueError("the footprint's x and y must not be angles")

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of states, controls and disturbances."""
        return len(self.state_names), len(self.control_names), len(self.disturbance_names)

    @property
    def observation_size(self) -> int:
        return len(self.state_names) + (len(self.sensor.angles) if self.sensor else 0)

    def with_scene(self: _Self, scene: Scene | str | os.PathLike[str] | None) -> _Self:
        """In another scene, or that of a file. The pose's start ranges follow a track or a map."""
        if scene is None:
            return self
        if not isinstance(scene, Scene):
            from ..world.readers import read_scene

            scene = read_scene(scene)
        low, high = self.start_low.copy(), self.start_high.copy()
        if scene.field and self.footprint:
            pose = [self.footprint.x, self.footprint.y]
            low[pose], high[pose] = scene.field.extent()
        return replace(self, scene=scene, start_low=low, start_high=high)

    @cached_property
    def programs(self) -> dict[str, Fused]:
        limits = zip(self.control_low.tolist(), self.control_high.tolist(), strict=True)
        motion, nothing = self.motion, Program(self.sizes[0])
        dynamics = joined(self.dynamics, motion.held) if motion else self.dynamics
        return {
            "dynamics": fuse(dynamics, tuple(enumerate(limits, self.sizes[0]))),
            "rates": fuse(motion.rates if motion else nothing),
            "fallback": fuse(self.fallback or nothing),
            "constraints": fuse(self.constraints),
            "target": fuse(self.target),
            "placing": fuse(self.bodies.placing if self.bodies else nothing),
        }

    def is_invariant(self, axis: int, *, whole_turns: bool = False) -> bool:
        """Whether shifting this state shifts the next state alike, and does nothing else."""
        shifts = self.programs["dynamics"].shifts(axis, whole_turns=whole_turns)
        if shifts != [i == axis for i in range(len(self.programs["dynamics"].results))]:
            return False
        rates = self.programs["rates"].shifts(axis, whole_turns=whole_turns)
        return rates is not None and not any(rates)

    @cached_property
    def rounding_error(self) -> Array:
        """What float32 does to a state that is up to 16 times as far out as the start ranges."""
        return 2.0**-20 * np.maximum(abs(self.start_low), abs(self.start_high)).clip(1)

    @property
    def rest_control(self) -> Array:
        """What goes out when nothing is known: the stop, the terminal set's control, or else zero."""
        control = self.terminal.control if self.terminal else np.zeros(self.sizes[1])
        stopped = [u if s is None else s for u, s in zip(control, self.stop, strict=False)]
        return np.clip(stopped or control, self.control_low, self.control_high)


def _checked_stop(system: Description) -> tuple[float | None, ...]:
    if all(value is None for value in system.stop):
        return ()
    validate.whole("the number of the stop's controls", len(system.stop), *[system.sizes[1]] * 2)
    rows = zip(
        system.control_names, system.stop, system.control_low, system.control_high, strict=True
    )
    for name, value, low, high in rows:
        if value is not None and not low <= validate.shaped(f"the stop's {name}", value) <= high:
            raise ValueError(f"the stop's {name} must be within [{low:g}, {high:g}], got {value}")
    return tuple(None if value is None else float(value) for value in system.stop)


def _checked_axes(system: Description) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    kinds = (
        ("state", 1, MAX_STATES),
        ("control", 1, MAX_CONTROLS),
        ("disturbance", 0, MAX_DISTURBANCES),
    )
    for kind, fewest, most in kinds:
        names = validate.texts(f"{kind}_names", getattr(system, f"{kind}_names"))
        count = validate.whole(f"the number of {kind}s", len(names), fewest, most)
        fields[f"{kind}_names"] = names
        fields[f"{kind}_units"] = validate.texts(
            f"{kind}_units", getattr(system, f"{kind}_units"), count
        )
    nx, nu, nd = (len(fields[f"{kind}_names"]) for kind, _, _ in kinds)
    for kind, size in ("state", nx), ("start", nx), ("control", nu):
        low, high = (
            validate.shaped(name, getattr(system, name), size, infinite=kind == "state")
            for name in (f"{kind}_low", f"{kind}_high")
        )
        if (low > high).any():
            raise ValueError(
                f"{kind}_low must not exceed {kind}_high, got {low.tolist()} and {high.tolist()}"
            )
        fields[f"{kind}_low"], fields[f"{kind}_high"] = low, high
    validate.shaped("drives", system.drives, nu)
    center = system.disturbance_center
    return fields | {
        "angles": tuple(validate.whole("an angle's index", i, 0, nx - 1) for i in system.angles),
        "drives": tuple(validate.whole("a driven state", i, -1, nx - 1) for i in system.drives),
        "disturbance_bound": validate.bound("disturbance_bound", system.disturbance_bound, nd),
        "disturbance_center": validate.shaped(
            "disturbance_center", np.zeros(nd) if center is None else center, nd
        ),
        "quaternions": tuple(
            validate.whole("a quaternion's index", i, 0, nx - 4) for i in system.quaternions
        ),
    }
