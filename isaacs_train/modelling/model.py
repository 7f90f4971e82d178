"""How a user describes a robot."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi
import numpy as np
from numpy.typing import ArrayLike

from isaacs_runtime import Scene, validate
from isaacs_runtime.model.description import MAX_CONTROLS, MAX_DISTURBANCES, MAX_STATES
from isaacs_runtime.model.footprint import Footprint, Rays
from isaacs_runtime.model.motion import Motion
from isaacs_runtime.model.terminal import TerminalSet
from isaacs_runtime.model.tracking import Tracking
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_runtime.world.shapes import Shape

from .derived_tracking import LIMIT_WEIGHT, default_tracking, stationary_gains
from .tracing import trace

Symbol = casadi.SX
Range = tuple[float, float]
_STRICT = 1e-9  # by which < is stricter than <=


@dataclass(frozen=True)
class _Axis:
    symbol: Symbol
    unit: str
    limits: Range
    start: Range = (0.0, 0.0)
    angle: bool = False
    drives: int = -1


class Model:
    """A robot's equations, limits and failure set, written once with CasADi symbols.

    `period` is the control period in seconds, and `horizon` the number of steps that a check looks ahead.
    Set `scene` to the obstacles and walls, and `training` to any settings that the robot trains best with.
    """

    def __init__(self, name: str, *, period: float, horizon: int = 50) -> None:
        self.name, self.period, self.horizon = name, validate.positive("period", period), horizon
        self.scene = Scene()
        self.training: dict[str, Any] = {}
        self._states: dict[str, _Axis] = {}
        self._controls: dict[str, _Axis] = {}
        self._disturbances: dict[str, _Axis] = {}
        self._equations: dict[str, Any] = {}
        self._continuous = True
        self._constraints: list[tuple[str, Symbol]] = []
        self._target: list[Symbol] = []
        self._parts: dict[str, Any] = {}
        self._tracking: dict[str, Any] = {}
        self._terminal: dict[str, Any] = {}
        self._held: list[tuple[Symbol, Symbol]] = []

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
        stops = _range(f"the limits of {name}", limits or (-math.inf, math.inf), infinite=True)
        return self._declare(
            self._states,
            MAX_STATES,
            name,
            unit,
            stops,
            _range(f"the start of {name}", start),
            angle,
        )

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
            _range(f"the limits of {name}", limits),
            drives=drives,
        )

    def disturbance(self, name: str, unit: str = "", *, bound: float) -> Symbol:
        """Declare a disturbance within ±bound. It may enter anywhere, and is held for each period."""
        size = validate.positive(f"the bound of {name}", bound, or_zero=True)
        return self._declare(self._disturbances, MAX_DISTURBANCES, name, unit, (-size, size))

    def rates(self, /, **rates: Any) -> None:
        """Continuous dynamics: each state's time derivative, by name. A period is one step of RK4."""
        self._equations, self._continuous = rates, True

    def updates(self, /, **updates: Any) -> None:
        """Discrete dynamics: each state's value one period later, by name."""
        self._equations, self._continuous = updates, False

    def held(self, expression: Any) -> Symbol:
        """A value for `rates` that is worked out as a period begins, and stays so until it ends.

        That is how a motor controller acts on a set-point. It may read states, controls and disturbances.
        """
        symbol = casadi.SX.sym(f"held_{len(self._held)}")
        self._held.append((symbol, self._unheld(casadi.SX(expression))))
        return symbol

    def stop(self, /, **controls: float) -> None:
        """How the robot stops: the controls that brake, by name. The others stay free to steer.

        It is a way out for every check, and it goes out when the state is unknown.
        """
        _by_name("stop()", controls, self._controls, 0.0)
        self._parts["stop"] = tuple(controls.get(name) for name in self._controls)

    def require(self, name: str, *inequalities: Symbol) -> None:
        """Inequalities on the state, such as `z >= 0.1`. Breaking one is a failure."""
        self._constraints += [
            (name, _slack(f"the constraint {name!r}", item)) for item in inequalities
        ]

    def target(self, *inequalities: Symbol) -> None:
        """Where all of these hold the episode ends, and so does the guarantee."""
        self._target += [_slack("the target", item) for item in inequalities]

    def footprint(
        self, shape: Shape, *, x: Symbol, y: Symbol, heading: Symbol | None = None
    ) -> None:
        """The robot's outline in its own frame. Overlap with anything in `scene` is a failure."""
        turn = None if heading is None else self._index("heading", heading)
        self._parts["footprint"] = Footprint(shape, self._index("x", x), self._index("y", y), turn)

    def rays(self, angles: ArrayLike, *, range: float) -> None:
        """Let the networks see the scene: the clearance along each angle from the heading, up to `range`."""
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
        self._tracking = {"weights": weights or {}, "headroom": headroom or {}, "order": order}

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
        self._terminal = {
            "center": _by_name("the terminal set's center", center or {}, self._states, 0.0),
            "radius": _by_name("the terminal set's radius", radius, self._states),
            "control": _by_name("the terminal set's control", control or {}, self._controls, 0.0),
            "gains": gains,
            "floating": tuple(self._index("floating", symbol) for symbol in floating),
        }

    def terminal_rest(self, /, **states: float) -> None:
        """Rest as the terminal set: `stop` holds these states exactly at these values.

        The footprint must then be still, whatever the disturbance. Loading verifies that.
        """
        nx, nu = len(self._states), len(self._controls)
        self._terminal = {
            "center": _by_name("terminal_rest()", states, self._states, 0.0),
            "radius": np.zeros(nx),
            "control": np.zeros(nu),
            "gains": np.zeros((nu, nx)),
            "resting": tuple(i for i, name in enumerate(self._states) if name in states),
        }

    def build(self) -> System:
        """Check the model, and lower it to the data that training and the filter run on."""
        if not (self._states and self._controls):
            raise ValueError(f"{self.name} needs at least one state and one control")
        if not (self._constraints or "footprint" in self._parts):
            raise ValueError(
                f"{self.name} has no failure set: call require(), or footprint() with a scene"
            )
        states, controls = list(self._states.values()), list(self._controls.values())
        x = [axis.symbol for axis in states]
        inputs = [*x, *(axis.symbol for axis in (*controls, *self._disturbances.values()))]
        fields: dict[str, Any] = {}
        for kind, axes in (
            ("state", self._states),
            ("control", self._controls),
            ("disturbance", self._disturbances),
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
            disturbance_bound=np.array([axis.limits[1] for axis in self._disturbances.values()]),
            dynamics=trace("the dynamics", inputs, self._one_period()),
            constraints=trace("a constraint", x, [slack for _, slack in self._constraints]),
            constraint_names=tuple(name for name, _ in self._constraints),
            target=trace("the target", x, self._target),
            tracking=Tracking(
                np.eye(len(x)), np.ones(len(controls)), np.zeros(len(x) + len(controls))
            ),
            scene=self.scene,
            motion=self._motion(inputs) if self._continuous else None,
            **fields,
            **self._parts,
        )
        system = replace(system, tracking=self._tracked(default_tracking(system)))
        if not self._terminal:
            return system
        terminal: dict[str, Any] = {
            key: value if key in ("gains", "floating", "resting") else np.array(value)
            for key, value in self._terminal.items()
        }
        if terminal["gains"] is None:
            terminal["gains"] = stationary_gains(system, terminal["center"], terminal["control"])
        return replace(system, terminal=TerminalSet(**terminal))

    def _right_side(self) -> Symbol:
        what = "rates()" if self._continuous else "updates()"
        right = casadi.vertcat(*map(casadi.SX, _by_name(what, self._equations, self._states)))
        if right.shape != (len(self._states), 1):
            raise ValueError(f"each expression in {what} must be a scalar")
        return right

    def _unheld(self, expression: Symbol) -> Symbol:
        for symbol, value in self._held:
            expression = casadi.substitute(expression, symbol, value)
        return expression

    def _at_start(self, expression: Symbol) -> Symbol:
        """With the held values, and the controls cut, as the period begins."""
        states, dt, expression = list(self._states.values()), self.period, self._unheld(expression)
        for control in self._controls.values():
            if control.drives >= 0:
                driven = states[control.drives]
                end = _clip(driven.symbol + dt * control.symbol, driven.limits)
                expression = casadi.substitute(
                    expression, control.symbol, (end - driven.symbol) / dt
                )
        return expression

    def _one_period(self) -> list[Symbol]:
        """Integrate, and clip the states."""
        states, dt, right = list(self._states.values()), self.period, self._right_side()
        x = casadi.vertcat(*(axis.symbol for axis in states))
        if self._continuous:
            k2 = casadi.substitute(right, x, x + dt * right / 2)
            k3 = casadi.substitute(right, x, x + dt * k2 / 2)
            k4 = casadi.substitute(right, x, x + dt * k3)
            right = x + dt * (right + 2 * k2 + 2 * k3 + k4) / 6
        right = self._at_start(right)
        return [_clip(right[i], axis.limits) for i, axis in enumerate(states)]

    def _motion(self, inputs: list[Symbol]) -> Motion:
        nx, right = len(self._states), self._right_side()
        constant = [*inputs[nx:], *(symbol for symbol, _ in self._held)]
        held = [symbol for symbol in constant if casadi.depends_on(right, symbol)]
        return Motion(
            trace("a held value", inputs, [self._at_start(symbol) for symbol in held]),
            trace("the dynamics", [*inputs[:nx], *held], casadi.vertsplit(right)),
        )

    def _tracked(self, default: Tracking) -> Tracking:
        axes, nx = self._states | self._controls, len(self._states)

        def overridden(key: str, defaults: Array) -> Array:
            given = dict(zip(axes, defaults, strict=True)) | dict(self._tracking.get(key, {}))
            return validate.bound(key, _by_name(key, given, axes), len(axes))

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
            order=self._tracking.get("order") or default.order,
        )

    def _declare(
        self, axes: dict[str, _Axis], most: int, name: str, *details: Any, **more: Any
    ) -> Symbol:
        if (
            not isinstance(name, str)
            or not name
            or name in self._states | self._controls | self._disturbances
        ):
            raise ValueError(
                f"each state, control and disturbance needs a name of its own, got {name!r}"
            )
        if len(axes) == most:
            raise ValueError(
                f"{name} is one too many: the limits are {MAX_STATES} states, "
                f"{MAX_CONTROLS} controls and {MAX_DISTURBANCES} disturbances"
            )
        axes[name] = _Axis(casadi.SX.sym(name), *details, **more)
        return axes[name].symbol

    def _index(self, what: str, symbol: Symbol) -> int:
        for i, axis in enumerate(self._states.values()):
            if isinstance(symbol, casadi.SX) and casadi.is_equal(symbol, axis.symbol):
                return i
        raise ValueError(f"{what} must be a symbol that state() returned, got {symbol!r}")


def _range(name: str, value: Range, *, infinite: bool = False) -> Range:
    low, high = validate.shaped(name, value, 2, infinite=infinite).tolist()
    if low > high:
        raise ValueError(f"{name} must be (low, high), got {value}")
    return low, high


def _clip(value: Symbol, limits: Range) -> Symbol:
    value = casadi.fmax(value, limits[0]) if math.isfinite(limits[0]) else value
    return casadi.fmin(value, limits[1]) if math.isfinite(limits[1]) else value


def _slack(what: str, inequality: Symbol) -> Symbol:
    """An expression that is negative where the inequality is broken."""
    scalar = isinstance(inequality, casadi.SX) and inequality.is_scalar()
    if not scalar or inequality.op() not in (casadi.OP_LE, casadi.OP_LT):
        raise ValueError(
            f"{what} must be an inequality on the state, such as x <= 1; got {inequality!r}"
        )
    return inequality.dep(1) - inequality.dep(0) - _STRICT * (inequality.op() == casadi.OP_LT)


def _by_name(
    what: str, given: Mapping[str, Any], names: Mapping[str, Any], default: Any = None
) -> list[Any]:
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"{what} names {', '.join(unknown)}; the choices are {', '.join(names)}")
    if default is None and (missing := [name for name in names if name not in given]):
        raise ValueError(f"{what} lacks {', '.join(missing)}")
    return [given.get(name, default) for name in names]
