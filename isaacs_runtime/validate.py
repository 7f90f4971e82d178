"""Checks of what users pass in. Each error names the field and the value."""

from __future__ import annotations

import reprlib
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_ROUNDING = {"float32": 2.0**-24, "float16": 2.0**-11, "bfloat16": 2.0**-8}


def brief(value: object) -> str:
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray) else value)


def numbers(name: str, value: Any) -> Array:
    """Real numbers of any shape; not always a copy."""
    return _converted(name, value)[0]


def rounded_numbers(name: str, value: Any) -> tuple[Array, float]:
    """The same, and the share of each that its own type may have rounded away."""
    array, share = _converted(name, value)
    return array, _coarsest(value) if isinstance(value, list | tuple) else share


def _coarsest(value: Any) -> float:
    """NumPy gives a list the finest type among its items, and its rounding is that of the coarsest."""
    if isinstance(value, list | tuple):
        return max((_coarsest(item) for item in value if type(item) is not float), default=0.0)
    return _ROUNDING.get(str(getattr(value, "dtype", "")).rpartition(".")[2], 0.0)


def _converted(name: str, value: Any) -> tuple[Array, float]:
    """Tensors work too."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError, RuntimeError):  # ragged, or tensors that NumPy cannot view
        array = np.asarray(None)
    if array.dtype == np.float64:
        return array, 0.0
    if array.dtype.kind in "fiub":
        return array.astype(np.float64), _ROUNDING.get(array.dtype.name, 0.0)
    kind = str(getattr(value, "dtype", "")).rpartition(".")[2]
    if "float" in kind and hasattr(value, "tolist"):
        return numbers(name, value.tolist()), _ROUNDING.get(kind, 0.0)
    if isinstance(value, list | tuple) and any(hasattr(item, "detach") for item in value):
        return numbers(name, [numbers(name, item) for item in value]), 0.0
    raise ValueError(f"{name} must be real numbers, got {brief(value)}")


def shaped(name: str, value: Any, *shape: int, infinite: bool = False) -> Array:
    """A read-only copy of this shape, where -1 is any length. It is finite unless `infinite`."""
    array = numbers(name, value).copy()
    if array.size == 0 and shape and shape[0] <= 0:
        array = array.reshape(0, *shape[1:])
    fits = array.ndim == len(shape) and all(
        want in (-1, got) for want, got in zip(shape, array.shape, strict=True)
    )
    if not fits:
        wanted = str(shape).replace("-1", "n")
        raise ValueError(f"{name} must have shape {wanted}, got {array.shape}: {brief(value)}")
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        raise ValueError(f"{name} must be finite, got {brief(value)}")
    array.flags.writeable = False
    return array


def bound(name: str, value: Any, size: int) -> Array:
    """Nonnegative numbers, one for each axis, from those or from one number for all."""
    array = numbers(name, value)
    array = shaped(name, np.full(size, array) if array.ndim == 0 else array, size)
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative, got {brief(value)}")
    return array


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    number = float(shaped(name, value))
    if number < 0 or (number == 0 and not or_zero):
        raise ValueError(f"{name} must be {'at least' if or_zero else 'above'} 0, got {number}")
    return number


def whole(name: str, value: Any, low: int, high: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | np.integer)
        or not low <= value <= high
    ):
        raise ValueError(f"{name} must be a whole number from {low} to {high}, got {brief(value)}")
    return int(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; got {brief(value)}")
    return value


def version(value: Any, newest: int) -> None:
    """Of a stored file."""
    if whole("its version", value, 1, 2**31) > newest:
        raise ValueError(
            f"its version is {value}, newer than the {newest} that this isaacs reads; "
            "upgrade isaacs"
        )


def texts(name: str, value: Any, count: int | None = None) -> tuple[str, ...]:
    if not isinstance(value, list | tuple) or not all(isinstance(item, str) for item in value):
        raise ValueError(f"{name} must be a list of text, got {brief(value)}")
    if count is not None and len(value) != count:
        raise ValueError(f"{name} must have {count} entries, got {brief(value)}")
    return tuple(value)


def settle(instance: object, **fields: Any) -> None:
    """Store checked values on a frozen dataclass, from its __post_init__."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
