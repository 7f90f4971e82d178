"""Numbers as C source."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_TYPES = {"float64": "double", "float32": "float"}


def c_type(array: NDArray[Any]) -> str:
    return _TYPES.get(array.dtype.name, f"{array.dtype.name}_t")


def number(value: Any) -> str:
    """A literal that reads back as exactly this value."""
    if not isinstance(value, float | np.floating):
        return str(value)
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "-" * int(value < 0) + "INFINITY"
    if isinstance(value, np.float32):
        return np.format_float_scientific(value, trim="-") + "f" if value else "0"
    return repr(float(value))


def constant(name: str, array: NDArray[Any]) -> str:
    """An empty array gets one element, as C has no empty ones."""
    items = [number(value) for value in array.ravel()] or ["0"]
    width = max(1, 96 // (max(map(len, items)) + 2))
    rows = (", ".join(items[k : k + width]) for k in range(0, len(items), width))
    body = ",\n    ".join(rows)
    return f"static const {c_type(array)} {name}[] = {{\n    {body}}};"
