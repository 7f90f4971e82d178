"""Which fields of which messages are the states and the controls. It needs no ROS."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from isaacs_runtime import validate
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

FROM_MODEL = "model"


class Fields:
    """From the node's parameters `state.*`, `control.*`, `setpoint_of.*` and `stop.*`."""

    def __init__(self, system: System, parameters: Mapping[str, Any]) -> None:
        def given(group: str, names: tuple[str, ...], needed: bool = True) -> list[Any]:
            for key in parameters:
                if key.startswith(f"{group}."):
                    validate.choice(f"the name in {key}", key.partition(".")[2], names)
            keys = [f"{group}.{name}" for name in names]
            if needed and (missing := [key for key in keys if key not in parameters]):
                raise ValueError(f"the parameters lack {', '.join(missing)}; see docs/ros2.md")
            return [parameters.get(key) for key in keys]

        states, controls = system.state_names, system.control_names
        self.system = system
        self.states = validate.texts("state.*", given("state", states))
        self.controls = validate.texts("control.*", given("control", controls))
        self.stop = validate.shaped("stop.*", given("stop", controls), len(controls))
        self.setpoints = {
            j: states.index(validate.choice(f"setpoint_of.{controls[j]}", name, states))
            for j, name in enumerate(given("setpoint_of", controls, needed=False))
            if name is not None
        }

    def state(self, odometry: Any, modelled: Array) -> Array:
        pairs = zip(self.states, modelled, strict=True)
        return np.array([x if path == FROM_MODEL else read(odometry, path) for path, x in pairs])

    def values(self, message: Any) -> Array:
        return np.array([read(_body(message, path), path) for path in self.controls])

    def control(self, values: Array, state: Array) -> Array:
        """A setpoint becomes the rate that would reach it in one period."""
        control = values.copy()
        for j, i in self.setpoints.items():
            control[j] = (values[j] - state[i]) / self.system.period
        return control

    def outputs(self, control: Array, state: Array) -> Array:
        """A rate becomes the setpoint that it reaches in one period."""
        system, values = self.system, control.copy()
        for j, i in self.setpoints.items():
            reached = state[i] + system.period * control[j]
            values[j] = np.clip(reached, system.state_low[i], system.state_high[i])
        return values

    def fill(self, message: Any, values: Array) -> Any:
        for path, value in zip(self.controls, values, strict=True):
            *parents, leaf = path.split(".")
            setattr(functools.reduce(getattr, parents, _body(message, path)), leaf, float(value))
        return message


def _body(message: Any, path: str) -> Any:
    """The same paths serve a Twist and a TwistStamped."""
    return (
        message if hasattr(message, path.partition(".")[0]) else getattr(message, "twist", message)
    )


def read(message: Any, path: str) -> float:
    """A number by its dotted path, in which a quaternion also has a roll, a pitch and a yaw."""
    *parents, leaf = path.split(".")
    try:
        q = functools.reduce(getattr, parents, message)
        if hasattr(q, leaf) or leaf not in ("roll", "pitch", "yaw"):
            return float(getattr(q, leaf))
        w, x, y, z = q.w, q.x, q.y, q.z
    except (AttributeError, TypeError):
        raise ValueError(f"{type(message).__name__} has no number at {path!r}") from None
    if not 0.5 < (norm := w * w + x * x + y * y + z * z) < 2:
        return math.nan
    if leaf == "pitch":
        return math.asin(min(max(2 * (w * y - z * x) / norm, -1), 1))
    if leaf == "roll":
        return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
