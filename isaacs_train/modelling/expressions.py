"""What a user writes in a model's calls, checked at the call, so that an error has its line."""

from __future__ import annotations

import ast
import inspect
import linecache
import math
from collections.abc import Mapping
from types import FrameType
from typing import Any

import casadi

from isaacs_runtime import validate

Symbol = casadi.SX
Range = tuple[float, float]
_STRICT = 1e-9  # by which < is stricter than <=


def symbolic(what: str, value: Any) -> Symbol:
    if isinstance(value, casadi.MX):
        raise ValueError(
            f"{what} is an MX expression. Write it with the symbols that state(), control() and "
            "disturbance() return, or wrap it in a casadi.Function and give that to dynamics()"
        )
    try:
        expression = casadi.SX(value)
    except NotImplementedError:
        raise ValueError(f"{what} must be an expression, got {validate.brief(value)}") from None
    if _holds_nan(expression):
        raise ValueError(
            f"{what} holds a NaN. Python's math functions and float() turn a symbol into one"
            f"{_math_calls()}; use CasADi's, as in `from casadi import sin`"
        )
    return expression


def scalar(what: str, value: Any) -> Symbol:
    if not (expression := symbolic(what, value)).is_scalar():
        raise ValueError(f"{what} must be a scalar, and has the shape {expression.shape}")
    return expression


def entries(matrix: Symbol) -> list[Symbol]:
    return casadi.vertsplit(casadi.vec(casadi.densify(matrix)))


def slacks(what: str, inequalities: tuple[Any, ...]) -> list[Symbol]:
    """Expressions that are negative where an inequality is broken. A vector gives one for each entry."""
    if not inequalities:
        raise ValueError(f"{what} needs at least one inequality, such as x <= 1")
    found = []
    for item in inequalities:
        for entry in entries(symbolic(what, item)):
            if entry.op() not in (casadi.OP_LE, casadi.OP_LT):
                raise ValueError(
                    f"{what} must be an inequality on the state, such as x <= 1; got {item!r}"
                )
            found.append(entry.dep(1) - entry.dep(0) - _STRICT * (entry.op() == casadi.OP_LT))
    return found


def interval(name: str, value: Any, *, infinite: bool = False) -> Range:
    low, high = validate.shaped(name, value, 2, infinite=infinite).tolist()
    if low > high:
        raise ValueError(f"{name} must be (low, high), got {value}")
    return low, high


def clipped(value: Symbol, limits: Range) -> Symbol:
    value = casadi.fmax(value, limits[0]) if math.isfinite(limits[0]) else value
    return casadi.fmin(value, limits[1]) if math.isfinite(limits[1]) else value


def by_name(
    what: str, given: Mapping[str, Any], names: Mapping[str, Any], default: Any = None
) -> list[Any]:
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"{what} names {', '.join(unknown)}; the choices are {', '.join(names)}")
    if default is None and (missing := [name for name in names if name not in given]):
        raise ValueError(f"{what} lacks {', '.join(missing)}")
    return [given.get(name, default) for name in names]


def caller() -> FrameType:
    """The user's code that called into this package."""
    frame = inspect.currentframe()
    assert frame is not None
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    return frame


def _holds_nan(expression: Symbol) -> bool:
    function = casadi.Function("constants", [], [expression], {"allow_free": True})
    return any(
        function.instruction_id(k) == casadi.OP_CONST
        and math.isnan(function.instruction_constant(k))
        for k in range(function.n_instructions())
    )


def _math_calls() -> str:
    """Where the user's file calls math on what is not known to be a number. CasADi leaves no trace."""
    frame = caller()
    known = {**frame.f_globals, **frame.f_locals}

    def is_math(callee: ast.expr) -> bool:
        if isinstance(callee, ast.Attribute):
            return known.get(getattr(callee.value, "id", "")) is math
        name = getattr(callee, "id", "")
        return name == "float" or getattr(known.get(name), "__module__", "") == "math"

    def may_be_symbolic(node: ast.AST) -> bool:
        return isinstance(node, ast.Name) and (
            node.id not in known or isinstance(known[node.id], casadi.SX | list | tuple)
        )

    source = ast.parse("".join(linecache.getlines(frame.f_code.co_filename)))
    calls = [
        f"line {node.lineno} has {ast.unparse(node)}"
        for node in ast.walk(source)
        if isinstance(node, ast.Call)
        and is_math(node.func)
        and any(may_be_symbolic(part) for arg in node.args for part in ast.walk(arg))
    ]
    return f" ({', '.join(calls[:3])})" if calls else ""
