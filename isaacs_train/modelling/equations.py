"""A model's axes and equations, and the period that they add up to."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import casadi
import numpy as np

from isaacs_runtime.model.motion import Motion
from isaacs_runtime.validate import Array

from .expressions import Range, Symbol, by_name, clipped
from .tracing import trace

_SAMPLES = 64


@dataclass(frozen=True)
class Axis:
    symbol: Symbol
    unit: str
    limits: Range
    start: Range = (0.0, 0.0)
    angle: bool = False
    drives: int = -1
    center: float = 0.0  # of a disturbance, whose symbol is the offset from it


@dataclass
class Equations:
    states: dict[str, Axis] = field(default_factory=dict)
    controls: dict[str, Axis] = field(default_factory=dict)
    disturbances: dict[str, Axis] = field(default_factory=dict)
    sides: dict[str, Symbol] = field(default_factory=dict)  # each state's rate, or its update
    continuous: bool = True
    held: list[tuple[Symbol, Symbol]] = field(default_factory=list)
    quaternions: list[int] = field(default_factory=list)  # the first state of each

    @property
    def axes(self) -> dict[str, Axis]:
        return self.states | self.controls | self.disturbances

    @property
    def inputs(self) -> list[Symbol]:
        return [axis.symbol for axis in self.axes.values()]

    def unheld(self, expression: Symbol) -> Symbol:
        for symbol, value in self.held:
            expression = casadi.substitute(expression, symbol, value)
        return expression

    def one_period(self, dt: float) -> list[Symbol]:
        """Integrate, clip the states, and bring the quaternions back to unit length."""
        right, x = self._right_side(), casadi.vertcat(*self.inputs[: len(self.states)])
        if self.continuous:
            k2 = casadi.substitute(right, x, x + dt * right / 2)
            k3 = casadi.substitute(right, x, x + dt * k2 / 2)
            k4 = casadi.substitute(right, x, x + dt * k3)
            right = x + dt * (right + 2 * k2 + 2 * k3 + k4) / 6
        right = self._at_start(right, dt)
        for i in self.quaternions:
            right[i : i + 4] *= casadi.sumsqr(right[i : i + 4]) ** -0.5
        return [clipped(right[i], axis.limits) for i, axis in enumerate(self.states.values())]

    def motion(self, dt: float) -> Motion | None:
        if not self.continuous:
            return None
        nx, right, inputs = len(self.states), self._right_side(), self.inputs
        constant = [*inputs[nx:], *(symbol for symbol, _ in self.held)]
        held = [symbol for symbol in constant if casadi.depends_on(right, symbol)]
        return Motion(
            trace("a held value", inputs, [self._at_start(symbol, dt) for symbol in held]),
            trace("the dynamics", [*inputs[:nx], *held], casadi.vertsplit(right)),
        )

    def doubts(self) -> list[str]:
        """Where the equations may not say what was meant."""
        read = self.unheld(self._right_side())
        unused = [
            f"{name} is declared, and no equation reads it"
            for name, axis in (self.controls | self.disturbances).items()
            if not casadi.depends_on(read, axis.symbol)
        ]
        return unused + (self._leaks() if self.continuous else [])

    def check_quaternions(self, dt: float, even: list[Symbol]) -> None:
        """A filter may turn q into -q, so the model must not tell them apart."""
        if not self.quaternions:
            return
        outputs, samples = casadi.vertcat(*self.one_period(dt), *even), self._samples()
        for i in self.quaternions:
            flipped = samples.copy()
            flipped[:, i : i + 4] *= -1
            ours, theirs = self._evaluate(outputs, samples), self._evaluate(outputs, flipped)
            theirs[:, i : i + 4] *= -1
            if not np.allclose(ours, theirs, 1e-7, 1e-9, equal_nan=True):
                raise ValueError(
                    f"the model tells the quaternion at {list(self.states)[i]} from its negative, "
                    "which is the same attitude; write the equations and inequalities with "
                    "products of two of its entries, or with fabs"
                )

    def _leaks(self) -> list[str]:
        """The limited states that overshoot within a period, and move other states meanwhile."""
        right, names, found = self.unheld(self._right_side()), list(self.states), []
        driven = {axis.drives for axis in self.controls.values()}
        for i, (name, axis) in enumerate(self.states.items()):
            moved = np.zeros(len(names), bool)
            for limit, outwards in zip(axis.limits, (-1, 1), strict=True):
                if math.isinf(limit) or i in driven:
                    continue
                at, past = self._samples(), self._samples()
                at[:, i], past[:, i] = limit, limit + outwards * 0.01 * (1 + abs(limit))
                rates = self._evaluate(right, at)
                pushed = outwards * rates[:, i] > 0
                moved |= (abs(self._evaluate(right, past) - rates)[pushed] > 1e-12).any(0)
            if others := [names[k] for k in np.flatnonzero(moved) if k != i]:
                low, high = axis.limits
                text = f"casadi.fmax({name}, {low:g})" if math.isfinite(low) else name
                text = f"casadi.fmin({text}, {high:g})" if math.isfinite(high) else text
                found.append(
                    f"the limits of {name} clip it only as a period ends, so within one it runs "
                    f"past them and moves {', '.join(others)}. If they are stops, write {text} for "
                    f"{name} in the rate of {', '.join(others)}"
                )
        return found

    def _samples(self) -> Array:
        """States from the start ranges, with controls and disturbances at their limits."""
        rng, nx, axes = np.random.default_rng(0), len(self.states), list(self.axes.values())
        low, high = np.array([a.start for a in axes[:nx]] + [a.limits for a in axes[nx:]]).T
        shares = rng.random((_SAMPLES, len(axes)))
        shares[:, nx:] = shares[:, nx:].round()
        return low + shares * (high - low)

    def _evaluate(self, expression: Symbol, samples: Array) -> Array:
        function = casadi.Function("sampled", [casadi.vertcat(*self.inputs)], [expression])
        return np.array(function(samples.T)).T

    def _right_side(self) -> Symbol:
        what = "rates()" if self.continuous else "updates()"
        return casadi.vertcat(*by_name(what, self.sides, self.states))

    def _at_start(self, expression: Symbol, dt: float) -> Symbol:
        """With the held values, and the controls cut, as the period begins."""
        states, expression = list(self.states.values()), self.unheld(expression)
        for control in self.controls.values():
            if control.drives >= 0:
                driven = states[control.drives]
                end = clipped(driven.symbol + dt * control.symbol, driven.limits)
                expression = casadi.substitute(
                    expression, control.symbol, (end - driven.symbol) / dt
                )
        return expression
