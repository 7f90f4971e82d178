"""From CasADi expressions to the straight-line program that a bundle stores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import casadi

from isaacs_runtime.model.program import BINARY, MAX_OPERATIONS, UNARY, Program

_CASADI_NAMES = {
    getattr(casadi, name): name[3:].lower() for name in dir(casadi) if name.startswith("OP_")
}
_RENAMED = {"fabs": "abs", "fmin": "min", "fmax": "max", "constpow": "pow"}
_SPELLED = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "if_else_zero": "if_else"}
_SUPPORTED = (
    "+ - * /, powers, sqrt, sin, cos, tan, atan, atan2, exp, log, tanh, fabs, fmin and fmax"
)


def trace(what: str, inputs: Sequence[casadi.SX], outputs: Sequence[Any]) -> Program:
    """The program that computes `outputs`. `what` names them in errors."""
    if not outputs:
        return Program(len(inputs))
    column = casadi.vertcat(*map(casadi.SX, outputs))
    if column.shape != (len(outputs), 1):
        raise ValueError(f"each expression of {what} must be a scalar")
    arguments = [casadi.vertcat(*inputs)], [casadi.densify(column)]
    function = casadi.Function("program", *arguments, {"allow_free": True})
    if function.has_free():
        raise ValueError(f"{what} may not read {', '.join(function.get_free())}")
    if function.n_instructions() > MAX_OPERATIONS + len(inputs) + len(outputs):
        raise ValueError(
            f"{what} has {function.n_instructions():,} operations in one period, "
            f"and the limit is {MAX_OPERATIONS:,}"
        )

    operations: list[tuple[Any, ...]] = []
    registers: dict[int, int] = {}
    results = [0] * len(outputs)
    refused: dict[str, None] = {}

    def emit(*operation: Any) -> int:
        operations.append(operation)
        return len(inputs) + len(operations) - 1

    for k in range(function.n_instructions()):
        name = _CASADI_NAMES[function.instruction_id(k)]
        name = _RENAMED.get(name, name)
        read, written = function.instruction_input(k), function.instruction_output(k)
        if name == "output":
            results[written[1]] = registers[read[0]]
            continue
        if name == "input":
            value = read[1]
        elif name == "const":
            value = emit("const", function.instruction_constant(k))
        elif name in ("sq", "twice"):
            value = emit("mul" if name == "sq" else "add", registers[read[0]], registers[read[0]])
        elif name == "inv":
            value = emit("div", emit("const", 1.0), registers[read[0]])
        elif name in UNARY or name in BINARY:
            value = emit(name, *(registers[register] for register in read))
        else:
            value, refused[_SPELLED.get(name, name)] = 0, None
        registers.update(dict.fromkeys(written, value))
    if refused:
        raise ValueError(
            f"{what} uses {', '.join(refused)}, for which there is no sound enclosure; use {_SUPPORTED}"
        )
    return Program(len(inputs), tuple(operations), tuple(results))
