"""The shipped rover's parameters, and its description for other values of them.

It has no network, and each rate of change is one constant of its programs. So the robot's own install
can fit it to another base, with no CasADi and no training.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from .. import validate
from ..world.shapes import Box, Disc, Polygon, Shape
from .description import MAX_HORIZON, Description
from .motion import Motion
from .program import Program

PERIOD = 0.05
_RATES = ("braking", "acceleration", "turn_braking", "turn_acceleration")
_Robot = TypeVar("_Robot", bound=Description)


@dataclass(frozen=True, eq=False)
class Rover:
    """In metres, radians and seconds. No two default rates are alike, or like another constant."""

    footprint: Any = None  # a shape, a radius or a polygon's corners, about the axle's middle
    top_speed: float = 0.8
    top_reverse_speed: Any = None  # the top speed
    top_turn_rate: float = 1.5
    braking: float = 1.25  # the speed heads for its command at this rate or more
    acceleration: Any = None  # and at this rate or less: twice the braking
    turn_braking: float = 3.2
    turn_acceleration: Any = None

    def __post_init__(self) -> None:
        validate.settle(self, footprint=_shape(self.footprint))
        for name in "top_speed", "top_turn_rate", "braking", "turn_braking":
            validate.settle(self, **{name: validate.positive(name, getattr(self, name))})
        for name, default, least in (
            ("top_reverse_speed", self.top_speed, 0.0),
            ("acceleration", 2 * self.braking, self.braking),
            ("turn_acceleration", 2 * self.turn_braking, self.turn_braking),
        ):
            given = getattr(self, name)
            value = default if given is None else validate.positive(name, given, or_zero=True)
            if value < least:
                raise ValueError(f"{name} must be at least the braking, {least:g}; got {value:g}")
            validate.settle(self, **{name: value})
        if self.horizon > MAX_HORIZON:
            raise ValueError(
                f"the rover would take {self.horizon * PERIOD:.0f} s to stop, and a check looks at "
                f"most {MAX_HORIZON * PERIOD:.0f} s ahead; are the speeds in m/s and rad/s?"
            )

    @property
    def horizon(self) -> int:
        """Enough to stop from the top speeds, with room for error and delay."""
        speed = max(self.top_speed, self.top_reverse_speed)
        seconds = max(speed / self.braking, self.top_turn_rate / self.turn_braking)
        return math.ceil(min(1.2 * seconds / PERIOD, 1e9)) + 12

    @property
    def low(self) -> tuple[float, float]:
        return -self.top_reverse_speed, -self.top_turn_rate

    @property
    def high(self) -> tuple[float, float]:
        return self.top_speed, self.top_turn_rate


def with_parameters(system: _Robot, given: Mapping[str, Any]) -> _Robot:
    if not isinstance(given, Mapping):
        raise ValueError(f"parameters must be a dictionary, got {validate.brief(given)}")
    usual, operations = Rover(), system.dynamics.operations
    if not (
        system.name == "rover"
        and all(("const", getattr(usual, name)) in operations for name in _RATES)
        and (*system.control_low, *system.control_high) == (*usual.low, *usual.high)
        and system.footprint
        and np.array_equal(system.footprint.shape.vertices, usual.footprint.vertices)
    ):
        raise ValueError(f"only the shipped rover has parameters, and this {system.name} is not it")
    for name in given:
        validate.choice("a parameter of the rover", name, [field.name for field in fields(Rover)])
    rover, motion, footprint = Rover(**given), system.motion, system.footprint
    assert motion and footprint
    changes = {("const", getattr(usual, name)): ("const", getattr(rover, name)) for name in _RATES}

    def changed(program: Program) -> Program:
        return replace(program, operations=tuple(changes.get(op, op) for op in program.operations))

    return replace(
        system,
        horizon=rover.horizon,
        control_low=np.array(rover.low),
        control_high=np.array(rover.high),
        start_low=np.r_[system.start_low[:3], rover.low],
        start_high=np.r_[system.start_high[:3], rover.high],
        dynamics=changed(system.dynamics),
        motion=Motion(changed(motion.held), motion.rates),
        footprint=replace(footprint, shape=rover.footprint),
    )


def _shape(given: Any) -> Shape:
    if given is None or isinstance(given, Shape):
        return given or Box((0, 0), (0.5, 0.4))
    numbers = validate.numbers("footprint", given)
    if numbers.size == 1:
        return Disc((0, 0), validate.positive("the footprint's radius", numbers.item()))
    if numbers.size % 2 or numbers.size < 6:
        raise ValueError(
            f"footprint must be a radius, or x and y of 3 corners or more; got {validate.brief(given)}"
        )
    return Polygon(numbers.reshape(-1, 2))
