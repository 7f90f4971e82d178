"""What is assumed of a lidar and of the world that it sees, and one scan of it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from .. import validate
from ..layout import C
from ..validate import Array
from .shapes import MAX_COORDINATE

MAX_MEMORY = 256
_BEARINGS = np.exp(2j * np.pi * np.arange(C.SECTORS) / C.SECTORS).view(float)


@dataclass(frozen=True)
class Lidar:
    """The assumptions under which a scan shows space to be free. Lengths are metres, times seconds."""

    range_error: float = 0.02
    """The largest error of a range."""
    obstacle_speed: float = 0.0
    """The top speed of anything around. The robot is at rest before such a thing can reach it."""
    blind_side_still: bool = False
    """Whatever a scan had out of view stays still while plans from it run, and is not where a
    kept scan shows free space. Without that, a robot with a blind side cannot move among people."""
    blind_clearance: float = 0.1
    """At the first scan the blind side is free within the footprint's bounding box, with each side
    moved out by this much."""
    thinnest: float = 0.03
    """No obstacle that is thinner hides in a run of invalid beams."""
    timeout: float = 1.0
    """The robot is stopped once the newest scan is older."""
    memory: int = 16
    """How many scans are kept, each from a different place. With 0 the filter takes none."""

    def __post_init__(self) -> None:
        for name in "range_error", "obstacle_speed", "blind_clearance", "thinnest", "timeout":
            value = validate.positive(name, getattr(self, name), or_zero=name != "timeout")
            validate.settle(self, **{name: value})
        if self.blind_side_still not in (True, False):
            raise ValueError(
                f"blind_side_still must be True or False, got {validate.brief(self.blind_side_still)}"
            )
        if validate.whole("memory", self.memory, 0, MAX_MEMORY) in (1, 2):
            raise ValueError(f"memory must be 0, or at least 3 scans; got {self.memory}")
        validate.settle(self, blind_side_still=bool(self.blind_side_still), memory=int(self.memory))

    @classmethod
    def of(cls, given: Mapping[str, Any] | None) -> Lidar:
        if given is None:
            return cls()
        if not isinstance(given, Mapping):
            raise ValueError(f"lidar must be a dictionary, got {validate.brief(given)}")
        for name in given:
            validate.choice("a setting of the lidar", name, [field.name for field in fields(cls)])
        return cls(**given)

    def tables(self, has_footprint: bool) -> dict[str, Any]:
        """The members of an isaacs_lidar."""
        members = asdict(self)
        capacity = members.pop("memory") if has_footprint else 0
        return members | {"capacity": capacity, "bearings": _BEARINGS} if capacity else {}


class Scan(NamedTuple):
    """The arguments of `set_scan`, checked. They replay as `set_scan(**scan._asdict())`."""

    ranges: Array
    angles: Array
    pose: tuple[float, ...]
    max_range: float
    min_range: float
    age: float
    pose_error: tuple[float, ...] | None

    @classmethod
    def checked(
        cls,
        ranges: Any,
        angles: Any,
        pose: Any,
        max_range: Any,
        min_range: Any,
        age: Any,
        pose_error: Any,
    ) -> Scan:
        """This is in the control loop, so it leaves the angles to the kernel and to `in_order`."""
        ranges, angles = validate.numbers("ranges", ranges), validate.numbers("angles", angles)
        if ranges.ndim != 1 or angles.shape != ranges.shape:
            raise ValueError(
                f"ranges and angles must be one number for each beam, got the shapes {ranges.shape} "
                f"and {angles.shape}"
            )
        if not 2 <= len(ranges) <= C.MAX_BEAMS:
            raise ValueError(f"a scan must have 2 to {C.MAX_BEAMS:,} beams, got {len(ranges):,}")
        return cls(
            np.ascontiguousarray(ranges),
            np.ascontiguousarray(angles),
            _several("pose", pose, 3, -MAX_COORDINATE / 3),
            _one("max_range", max_range),
            _one("min_range", min_range),
            _one("age", age),
            None if pose_error is None else _several("pose_error", pose_error, 2, 0.0),
        )

    def in_order(self) -> Scan:
        """With angles that rise through one turn, for those that wrap round or are shuffled."""
        if not (self.min_range < self.max_range):
            raise ValueError(
                f"max_range must be above min_range, got {self.max_range} and {self.min_range}"
            )
        angles = validate.shaped("angles", self.angles, -1)
        if np.ptp(angles) > 2 * math.pi + 0.2:
            raise ValueError(
                f"angles must be radians within one turn, got {angles.min():g} to {angles.max():g}"
            )
        turned = (angles - angles[0]) % (2 * math.pi)
        order = np.argsort(turned, kind="stable")
        if not turned.any():
            raise ValueError("the angles of a scan must not all be the same")
        ordered = angles[0] % (2 * math.pi) + turned[order]
        return self._replace(ranges=self.ranges[order], angles=ordered)


def _one(name: str, value: Any) -> float:
    number = value if type(value) is float else float(validate.shaped(name, value))
    if not 0 <= number <= MAX_COORDINATE:
        raise ValueError(f"{name} must be from 0 to {MAX_COORDINATE:g}, got {number}")
    return number


def _several(name: str, value: Any, count: int, low: float) -> tuple[float, ...]:
    array, high = validate.numbers(name, value), MAX_COORDINATE / 3
    numbers = array.tolist()
    if array.shape != (count,) or not all(low <= number <= high for number in numbers):
        raise ValueError(
            f"{name} must be {count} finite numbers from {low:.3g} to {high:.3g}, got "
            f"{validate.brief(value)}"
        )
    return tuple(numbers)
