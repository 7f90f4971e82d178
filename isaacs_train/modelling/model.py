"""How a user describes a robot."""

from __future__ import annotations

import difflib
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from isaacs_runtime import Scene, Wall, validate
from isaacs_runtime.model.description import MAX_CONTROLS, MAX_DISTURBANCES, MAX_STATES
from isaacs_runtime.model.footprint import Footprint, Rays
from isaacs_runtime.model.terminal import TerminalSet
from isaacs_runtime.model.tracking import Tracking
from isaacs_runtime.options import Options
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_runtime.world.shapes import Obstacle, Shape

from .bodies import BodyList, Frame
from .derivation import completed
from .derived_tracking import LIMIT_WEIGHT, default_tracking
from .equations import Axis, Equations
from .equilibria import Equilibrium, equilibria, lqr_gains
from .expressions import Range, Symbol, by_name, caller, entries, interval, scalar, slacks
from .homing import Homing
from .tracing import trace

_ATTRIBUTES = "name", "period", "horizon", "scene", "training"


class _AtLeast(int):
    """A horizon that the user did not choose."""


_USUAL_HORIZON = _AtLeast(50)


class Model:
    """A robot's equations, limits and failure set, written once with CasADi symbols.

    `period` is the control period in seconds, and `horizon` the number of steps that a check looks ahead.
    Left out, that is 50, or as many as the way out needs to come to rest.
    Set `scene` to the obstacles and walls, and `training` to any settings that the robot trains best with.
    """

    def __init__(self, name: str, *, period: float, horizon: int = _USUAL_HORIZON) -> None:
        self.name, self.period, self.horizon = name, validate.positive("period", period), horizon
        self.scene: Scene | str | os.PathLike[str] = Scene()
        self.training: dict[str, Any] = {}
        self._equations = equations = Equations()
        self._states, self._controls = equations.states, equations.controls
        self._constraints: list[tuple[str, Symbol]] = []
        self._target: list[Symbol] = []
        self._parts: dict[str, Any] = {}
        self._bodies = BodyList()
        self._stop: dict[str, float] = {}
        self._fallback: Any = None  # expressions, or gains
        self._tracking: dict[str, Any] = {"weights": {}, "headroom": {}, "order": None}
        self._other_trackings: list[tuple[dict[str, Any], dict[str, Any]]] = []
        self._terminal: dict[str, Any] = {}
        self._files: dict[str, str] = {}  # where each part was declared

    def __setattr__(self, name: str, value: Any) -> None:
        """A slip of the pen must not lose a part of the model."""
        if name == "scene" and not isinstance(value, Scene | str | os.PathLike):
            raise ValueError(f"model.scene must be a Scene or a file, got {validate.brief(value)}")
        if name not in _ATTRIBUTES and not name.startswith("_"):
            _check_stray(name, value)
        super().__setattr__(name, value)

    def state(
        self,
        name: str,
        unit: str = "",
        *,
        start: Range | None = None,
        limits: Range | None = None,
        angle: bool = False,
    ) -> Symbol:
        """Declare a state. Training starts from the range `start`.

        `limits` are stops that the robot itself enforces, and every step ends clipped to them; what must
        be avoided goes in `require`. An `angle` may be measured in any winding.
        """
        start = start or limits or ((-math.pi, math.pi) if angle else None)
        if start is None:
            raise ValueError(f"the state {name} needs a range to train from: start=(low, high)")
        stops = interval(f"the limits of {name}", limits or (-math.inf, math.inf), infinite=True)
        return self._declare(
            self._states,
            MAX_STATES,
            name,
            unit,
            stops,
            interval(f"the start of {name}", start),
            angle,
        )

    def quaternion(self, name: str, *, start: float = 0.5) -> Symbol:
        """Declare an attitude as four states, `name_w` to `name_z`, and return them as a vector.

        It is kept at unit length, and may be measured with either sign. Training starts within about
        `start` radians of the identity around each axis.
        """
        half = math.sin(min(validate.positive(f"the start of {name}", start), math.pi) / 2)
        ranges = (math.sqrt(max(1 - 3 * half**2, 0)), 1.0), *[(-half, half)] * 3
        entries = [self.state(f"{name}_{k}", start=r) for k, r in zip("wxyz", ranges, strict=True)]
        self._equations.quaternions.append(len(self._states) - 4)
        return casadi.vertcat(*entries)

    def control(
        self, name: str, unit: str = "", *, limits: Range, rate_of: Symbol | None = None
    ) -> Symbol:
        """Declare a control, which is clipped to its limits.

        Where it is the `rate_of` a state with limits, it is also cut so that the state, undisturbed, ends
        the step within them.
        """
        drives = -1 if rate_of is None else self._index("rate_of", rate_of)
        return self._declare(
            self._controls,
            MAX_CONTROLS,
            name,
            unit,
            interval(f"the limits of {name}", limits),
            drives=drives,
        )

    def disturbance(self, name: str, unit: str = "", *, bound: float | Range) -> Symbol:
        """Declare a disturbance within ±bound, or within a range (low, high).

        It may enter anywhere, and is held for each period. A filter's `disturbance_bound`, and the
        disturbance that `System.step` takes, are measured from the middle of the range.
        """
        what, axes = f"the bound of {name}", self._equations.disturbances
        if validate.numbers(what, bound).ndim:
            low, high = interval(what, bound)
            center, size = (low + high) / 2, (high - low) / 2
        else:
            center, size = 0.0, validate.positive(what, bound, or_zero=True)
        offset = self._declare(axes, MAX_DISTURBANCES, name, unit, (-size, size), center=center)
        return offset + center

    def rates(self, /, **rates: Any) -> None:
        """Continuous dynamics: each state's time derivative, by name. A period is one step of RK4."""
        self._add_equations("rates()", rates, continuous=True)

    def updates(self, /, **updates: Any) -> None:
        """Discrete dynamics: each state's value one period later, by name."""
        self._add_equations("updates()", updates, continuous=False)

    def dynamics(self, function: casadi.Function, *, discrete: bool = False) -> None:
        """All the rates, or the `discrete` updates, from a CasADi function of SX or MX.

        It takes the states, the controls and any disturbances, each as a vector in the order declared.
        """
        kinds = self._states, self._controls, self._equations.disturbances
        vectors = [
            casadi.vertcat(*(axis.symbol + axis.center for axis in axes.values()))
            for axes in kinds
            if axes
        ]
        if not isinstance(function, casadi.Function):
            raise ValueError(f"dynamics() takes a casadi.Function, got {validate.brief(function)}")
        sizes = [vector.numel() for vector in vectors]
        takes = [function.numel_in(k) for k in range(function.n_in())]
        if takes != sizes or function.numel_out(0) != sizes[0]:
            raise ValueError(
                f"dynamics() needs a function from vectors of sizes {sizes} (states, controls, any "
                f"disturbances) to one of size {sizes[0]}, got {function}. For another form, call it "
                "on the symbols, and give the results to rates()"
            )
        try:
            result = function.expand().call(vectors)[0]
        except RuntimeError:
            raise ValueError(
                f"{function.name()} cannot be expanded into plain operations, as happens with an "
                "integrator, a solver or a callback inside; give the rates themselves"
            ) from None
        sides = dict(zip(self._states, entries(result), strict=True))
        self._add_equations("dynamics()", sides, continuous=not discrete)

    def held(self, expression: Any) -> Symbol:
        """A value for `rates` that is worked out as a period begins, and stays so until it ends.

        That is how a motor controller acts on a set-point. It may read states, controls and disturbances.
        """
        equations = self._equations
        symbol = casadi.SX.sym(f"held_{len(equations.held)}")
        equations.held.append((symbol, equations.unheld(scalar("a held value", expression))))
        return symbol

    def stop(self, /, **controls: float) -> None:
        """How the robot stops: the controls that brake, by name. The others stay free to steer.

        It is a way out for every check, and it goes out when the state is unknown.
        """
        by_name("stop()", controls, self._controls, 0.0)
        self._once(*(f"the stop's {name}" for name in controls))
        self._stop |= controls

    def fallback(self, gains: ArrayLike | None = None, /, **controls: Any) -> None:
        """A way out of your own: each control as an expression of the state, by name, or else the
        matrix of u = control + gains (x - center) about the terminal set, or an equilibrium."""
        if (gains is None) == (not controls):
            raise ValueError("fallback() takes a gain matrix, or else each control by name")
        self._once("the fallback")
        if gains is not None:
            sizes = len(self._controls), len(self._states)
            self._fallback = validate.shaped("the fallback's gains", gains, *sizes)
        else:
            laws = by_name("fallback()", controls, self._controls)
            self._fallback = [scalar("a control of fallback()", law) for law in laws]

    def require(self, name: str, *inequalities: Symbol) -> None:
        """Inequalities on the state, such as `z >= 0.1`. Breaking one is a failure."""
        if not isinstance(name, str):
            raise ValueError(f'require() takes a name first, as in require("floor", {name})')
        self._constraints += [(name, s) for s in slacks(f"the constraint {name!r}", inequalities)]

    def target(self, *inequalities: Symbol) -> None:
        """Where all of these hold the episode ends, and so does the guarantee."""
        self._target += slacks("the target", inequalities)

    def footprint(
        self, shape: Shape, *, x: Symbol, y: Symbol, heading: Symbol | None = None
    ) -> None:
        """The robot's outline in its own frame. Overlap with anything in `scene` is a failure."""
        if "footprint" in self._parts:
            raise ValueError(
                "footprint() was already called, and a robot has one: give a convex shape around "
                "all its parts"
            )
        turn = None if heading is None else self._index("heading", heading)
        self._parts["footprint"] = Footprint(shape, self._index("x", x), self._index("y", y), turn)

    def body(self, name: str, shape: Obstacle, frame: Frame, *, meets: str = "all") -> None:
        """A part of the robot: a shape or a solid, fixed in a frame that moves with the state.

        Overlap with anything in `scene` is a failure. With `meets="solids"` only solids count, as where
        a footprint covers the rest, and with "nothing" it serves `keep_apart` alone.
        """
        self._bodies.add(name, shape, frame, meets)

    def keep_apart(self, body: str, *others: str) -> None:
        """It is a failure if this body touches any of the others."""
        self._bodies.keep_apart(body, others)

    def rays(self, angles: ArrayLike, *, range: float) -> None:
        """Let the networks see the scene: the clearance along each angle from the heading, up to `range`."""
        self._once("rays()")
        self._parts["sensor"] = Rays(np.asarray(angles), range).checked()

    def tracking(
        self,
        *,
        weights: Mapping[str, float] | None = None,
        headroom: Mapping[str, float] | None = None,
        order: int | None = None,
    ) -> None:
        """Override defaults, by the name of a state or control. None can make the guarantee false.

        `weights` are the diagonals of LQR's Q and R. `headroom` is how far rollouts keep from a limit.
        The tube remembers about `order` steps exactly, from 2 to 100: more is tighter and slower.
        """
        self._tracking["weights"] |= weights or {}
        self._tracking["headroom"] |= headroom or {}
        if order is not None:
            self._tracking["order"] = order

    def tracking_under(
        self,
        *,
        weights: Mapping[str, float],
        order: int | None = None,
        state_error: ArrayLike = 0.0,
        delay_steps: int = 0,
        bound_scale: float = 1.0,
    ) -> None:
        """Other weights, for this error, delay and multiple of the disturbance bound.

        A filter starts from the tracking whose conditions are nearest to its own, and adapts that.
        """
        conditions = {
            "state_error": state_error,
            "delay_steps": delay_steps,
            "bound_scale": bound_scale,
        }
        self._other_trackings.append(({"weights": dict(weights), "order": order}, conditions))

    def terminal_set(
        self,
        *,
        radius: Mapping[str, float],
        center: Mapping[str, float] | None = None,
        control: Mapping[str, float] | None = None,
        gains: ArrayLike | None = None,
        floating: Sequence[Symbol] = (),
    ) -> None:
        """A box that u = control + gains (x - center) keeps returning to, for a guarantee with no end.

        `radius` names every state; what `center` and `control` leave out is zero. The gains default to
        LQR's. The box may be placed anywhere along `floating` states, which the dynamics must not read.
        """
        self._once("the terminal set")
        self._terminal = {
            "center": by_name("the terminal set's center", center or {}, self._states, 0.0),
            "radius": by_name("the terminal set's radius", radius, self._states),
            "control": by_name("the terminal set's control", control or {}, self._controls, 0.0),
            "gains": gains,
            "floating": tuple(self._index("floating", symbol) for symbol in floating),
        }

    def terminal_rest(self, /, **states: float) -> None:
        """Rest as the terminal set: `stop` holds these states exactly at these values.

        The footprint must then be still, whatever the disturbance. Loading verifies that.
        """
        nx, nu = len(self._states), len(self._controls)
        self._once("the terminal set")
        self._terminal = {
            "center": by_name("terminal_rest()", states, self._states, 0.0),
            "radius": np.zeros(nx),
            "control": np.zeros(nu),
            "gains": np.zeros((nu, nx)),
            "resting": tuple(i for i, name in enumerate(self._states) if name in states),
        }

    def build(self) -> System:
        """Check the model, derive what it leaves out, and lower it to the data that filters run on.

        The system's `notes` say what was derived.
        """
        system, axes = self._lowered(), list(self._states | self._controls)
        for doubt in system.notes:
            warnings.warn(doubt.removeprefix("warning: "), stacklevel=2)
        given: list[str | int] = [axes.index(name) for name in self._tracking["weights"]]
        if self._tracking["order"] is not None:
            given.append("order")
        if not isinstance(self.horizon, _AtLeast):
            given.append("horizon")
        return completed(system, given)

    def _lowered(self) -> System:
        if not (self._states and self._controls):
            raise ValueError(f"{self.name} needs at least one state and one control")
        if not (self._constraints or "footprint" in self._parts or self._bodies.parts):
            raise ValueError(
                f"{self.name} has no failure set: call require(), or footprint() or body() with a scene"
            )
        equations, disturbances = self._equations, self._equations.disturbances.values()
        states, controls = list(self._states.values()), list(self._controls.values())
        x = [axis.symbol for axis in states]
        margins = [slack for _, slack in self._constraints]
        fields: dict[str, Any] = {}
        for kind, axes in (
            ("state", self._states),
            ("control", self._controls),
            ("disturbance", equations.disturbances),
        ):
            fields[f"{kind}_names"] = tuple(axes)
            fields[f"{kind}_units"] = tuple(axis.unit for axis in axes.values())
        fields["state_low"], fields["state_high"] = zip(
            *(axis.limits for axis in states), strict=True
        )
        fields["start_low"], fields["start_high"] = zip(
            *(axis.start for axis in states), strict=True
        )
        fields["control_low"], fields["control_high"] = zip(
            *(axis.limits for axis in controls), strict=True
        )
        system = System(
            name=self.name,
            period=self.period,
            horizon=self.horizon,
            angles=tuple(i for i, axis in enumerate(states) if axis.angle),
            drives=tuple(axis.drives for axis in controls),
            disturbance_bound=np.array([axis.limits[1] for axis in disturbances]),
            disturbance_center=np.array([axis.center for axis in disturbances]),
            dynamics=trace("the dynamics", equations.inputs, equations.one_period(self.period)),
            constraints=trace("a constraint", x, margins),
            constraint_names=tuple(name for name, _ in self._constraints),
            target=trace("the target", x, self._target),
            tracking=Tracking(
                np.eye(len(x)), np.ones(len(controls)), np.zeros(len(x) + len(controls))
            ),
            bodies=self._bodies.traced(x),
            motion=equations.motion(self.period),
            quaternions=tuple(equations.quaternions),
            stop=tuple(self._stop.get(name) for name in self._controls),
            notes=tuple(f"warning: {doubt}" for doubt in equations.doubts()),
            **fields,
            **self._parts,
        )
        equations.check_quaternions(self.period, margins + self._target + self._bodies.points)
        if isinstance(self.scene, Scene):
            system = replace(system, scene=self.scene)
        else:
            system = system.with_scene(self.scene)
        own = self._tracked(default_tracking(system), self._tracking)
        others = (
            replace(self._tracked(own, given), **under) for given, under in self._other_trackings
        )
        system = replace(system, tracking=own, other_trackings=tuple(others))
        if self._terminal:
            system = replace(system, terminal=self._terminal_set(system))
        if isinstance(self._fallback, list):
            return replace(system, fallback=trace("the fallback", x, self._fallback))
        if self._fallback is not None:
            return replace(system, fallback=Homing(system, _centre(system)).law(self._fallback))
        return system

    def _terminal_set(self, system: System) -> TerminalSet:
        terminal: dict[str, Any] = {
            key: value if key in ("gains", "floating", "resting") else np.array(value)
            for key, value in self._terminal.items()
        }
        if terminal["gains"] is None:
            try:
                at = Equilibrium.of(system, terminal["center"], terminal["control"])
                terminal["gains"] = lqr_gains(system.tracking, at)
            except ValueError as error:
                raise ValueError(f"{self.name}: {error}; give the terminal set's gains") from None
        return TerminalSet(**terminal)

    def _once(self, *parts: str) -> None:
        """A file that declares a part twice would lose one. Another file may change a loaded model."""
        file = caller().f_code.co_filename
        for part in parts:
            if self._files.get(part) == file:
                raise ValueError(f"{part} is declared twice, and only one could count")
            self._files[part] = file

    def _add_equations(self, what: str, sides: Mapping[str, Any], *, continuous: bool) -> None:
        equations = self._equations
        checked = {name: scalar(f"{name} in {what}", side) for name, side in sides.items()}
        self._once(*(f"the equation of {name}" for name in sides))
        if continuous != equations.continuous and equations.sides.keys() - sides.keys():
            raise ValueError("a model has rates() or updates(), and cannot have both")
        equations.continuous = continuous
        equations.sides |= checked

    def _tracked(self, default: Tracking, changes: Mapping[str, Any]) -> Tracking:
        axes, nx = self._states | self._controls, len(self._states)

        def overridden(key: str, defaults: Array) -> Array:
            given = dict(zip(axes, defaults, strict=True)) | dict(changes.get(key, {}))
            return validate.bound(key, by_name(key, given, axes), len(axes))

        weights = overridden(
            "weights", np.r_[np.diag(default.state_weights), default.control_weights]
        )
        driven = np.isin(np.arange(nx), [axis.drives for axis in self._controls.values()])
        return replace(
            default,
            state_weights=np.diag(weights[:nx]),
            control_weights=weights[nx:],
            headroom=overridden("headroom", default.headroom),
            limit_weights=LIMIT_WEIGHT * weights[:nx] * driven,
            order=default.order if changes["order"] is None else changes["order"],
            **changes.get("suits", {}),
        )

    def _declare(
        self, axes: dict[str, Axis], most: int, name: str, *details: Any, **more: Any
    ) -> Symbol:
        if not isinstance(name, str) or not name or name in self._equations.axes:
            raise ValueError(
                f"each state, control and disturbance needs a name of its own, got {name!r}"
            )
        if len(axes) == most:
            raise ValueError(
                f"{name} is one too many: the limits are {MAX_STATES} states, "
                f"{MAX_CONTROLS} controls and {MAX_DISTURBANCES} disturbances"
            )
        axes[name] = Axis(casadi.SX.sym(name), *details, **more)
        return axes[name].symbol

    def _index(self, what: str, symbol: Symbol) -> int:
        for i, axis in enumerate(self._states.values()):
            if isinstance(symbol, casadi.SX) and casadi.is_equal(symbol, axis.symbol):
                return i
        raise ValueError(f"{what} must be a symbol that state() returned, got {symbol!r}")


def declared(model: Model) -> System:
    """The model's system with nothing derived."""
    return model._lowered()


def _centre(system: System) -> Equilibrium:
    if system.terminal:
        return Equilibrium.of(system, system.terminal.center, system.terminal.control)
    if not (found := equilibria(system)):
        raise ValueError(
            f"no equilibrium of {system.name} was found for the fallback's gains to act about; "
            "give fallback() each control as an expression"
        )
    return found[0]


def _check_stray(name: str, value: Any) -> None:
    """Refuse an attribute that looks like a part of the model, and warn of any other but a symbol."""
    calls = [call for call in vars(Model) if not call.startswith("_")]
    items = value if isinstance(value, list | tuple) else [value]
    near = difflib.get_close_matches(name, [*_ATTRIBUTES, *calls], 1, 0.8)
    if any(isinstance(item, Scene | Obstacle | Wall) for item in items) and name not in calls:
        near = ["scene"]
    if name not in calls and any(isinstance(item, casadi.SX) for item in items):
        return
    if near:
        how = f"call model.{near[0]}()" if near[0] in calls else f"set model.{near[0]}"
        raise ValueError(f"model.{name} would have no effect; {how}")
    if name in vars(Options()):
        raise ValueError(
            f"model.{name} would have no effect; give it to `isaacs export` or SafetyFilter.load"
        )
    warnings.warn(f"model.{name} has no effect; a model has {', '.join(_ATTRIBUTES)}", stacklevel=3)
