"""The range of coordinates in which clearances allow for their rounding."""

from __future__ import annotations

from typing import Any

from .. import validate
from ..validate import Array

MAX_COORDINATE = 1e7


def within_range(name: str, value: Any, *shape: int) -> Array:
    array = validate.shaped(name, value, *shape)
    if (abs(array) > MAX_COORDINATE).any():
        raise ValueError(f"{name} must be within ±{MAX_COORDINATE:g}, got {validate.brief(value)}")
    return array


def length(name: str, value: Any) -> float:
    return validate.positive(name, within_range(name, value), or_zero=True)
