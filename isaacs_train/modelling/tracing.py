"""From CasADi expressions to the straight-line program that a bundle stores."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi

from isaacs_runtime.model.program import BINARY, MAX_OPERATIONS, UNARY, Program

_CASADI_NAMES = {
    getattr(casadi, name): name[3:].lower() for name in dir(casadi) if name.startswith("OP_")
}
_RENAMED = {"fabs": "abs", "fmin": "min", "fmax": "max", "constpow": "pow", "if_else_zero": "if"}
_LOGICAL = "lt", "le", "eq", "ne", "not", "and", "or"
_COMPOSED = "sq", "twice", "inv", "asin", "acos", "sign", "if", *_LOGICAL
# The operations that are not finite everywhere, and which of their arguments decide that.
_PARTIAL = {"div": (1,), "pow": (0, 1), "atan2": (0, 1)} | dict.fromkeys(
    ("inv", "sqrt", "log", "exp", "tan", "asin", "acos"), (0,)
)
_HARMLESS = 0.5  # to each of them
_SUPPORTED = (
    "+ - * /, powers, sqrt, sin, cos, tan, asin, acos, atan, atan2, exp, log, tanh, fabs, fmin, "
    "fmax, sign, comparisons and if_else"
)


class _Node(NamedTuple):
    name: str
    reads: tuple[int, ...] = ()
    number: float = 0  # a constant's value, or an input's index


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

    nodes, results = _graph(function)
    known = "input", "const", *UNARY, *BINARY, *_COMPOSED
    if refused := dict.fromkeys(node.name for node in nodes if node.name not in known):
        raise ValueError(
            f"{what} uses {', '.join(refused)}, for which there is no sound enclosure; use {_SUPPORTED}"
        )
    writer = _Writer(len(inputs), nodes)
    for node, conditions in zip(nodes, _conditions(nodes, results), strict=True):
        writer.values.append(writer.write(node, conditions))
    return Program(len(inputs), tuple(writer.operations), tuple(writer.values[k] for k in results))


def replay(program: Program, inputs: Sequence[casadi.SX]) -> list[casadi.SX]:
    """A program's outputs as expressions again."""
    spelled = {"abs": "fabs", "min": "fmin", "max": "fmax", "pow": "power"}
    functions: dict[str, Any] = {
        name: getattr(operator, name) for name in ("add", "sub", "mul", "neg")
    }
    functions |= {"div": operator.truediv, "step": lambda a: a > 0}
    values = list(inputs)
    for name, *operands in program.operations:
        if name == "const":
            values.append(casadi.SX(operands[0]))
        else:
            function = functions.get(name) or getattr(casadi, spelled.get(name, name))
            values.append(function(*(values[k] for k in operands)))
    return [values[k] for k in program.outputs]


def _graph(function: casadi.Function) -> tuple[list[_Node], list[int]]:
    """The function's nodes in order, and those that are its results."""
    nodes: list[_Node] = []
    registers: dict[int, int] = {}
    results = [0] * function.numel_out(0)
    for k in range(function.n_instructions()):
        name = _CASADI_NAMES[function.instruction_id(k)]
        read, written = function.instruction_input(k), function.instruction_output(k)
        if name == "output":
            results[written[1]] = registers[read[0]]
            continue
        if name in ("input", "const"):
            number = read[1] if name == "input" else function.instruction_constant(k)
            nodes.append(_Node(name, (), number))
        else:
            nodes.append(_Node(_RENAMED.get(name, name), tuple(registers[r] for r in read)))
        registers.update(dict.fromkeys(written, len(nodes) - 1))
    return nodes, results


def _conditions(nodes: list[_Node], results: list[int]) -> list[list[int]]:
    """For each node, the earlier conditions of `if_else` without which no result depends on it."""
    needs: dict[int, frozenset[int]] = dict.fromkeys(results, frozenset())
    for k in reversed(range(len(nodes))):
        for place, read in enumerate(nodes[k].reads):
            here = needs[k] | {nodes[k].reads[0]} if nodes[k].name == "if" and place else needs[k]
            needs[read] = needs.get(read, here) & here
    return [sorted(c for c in needs[k] if c < k) for k in range(len(nodes))]


class _Writer:
    """Writes each node in the few operations that have enclosures."""

    def __init__(self, inputs: int, nodes: list[_Node]) -> None:
        self.inputs, self.nodes = inputs, nodes
        self.operations: list[tuple[Any, ...]] = []
        self.values: list[int] = []  # of the nodes so far

    def emit(self, *operation: Any) -> int:
        self.operations.append(operation)
        return self.inputs + len(self.operations) - 1

    def write(self, node: _Node, conditions: list[int]) -> int:
        """A branch that is not taken is worked out too, so there its arguments are made harmless."""
        if not node.reads:
            return int(node.number) if node.name == "input" else self.emit("const", node.number)
        if node.name == "add" and (choice := self._choice(*node.reads)) is not None:
            return choice
        operands = [self.values[read] for read in node.reads]
        if node.name in ("not", "and", "or", "if"):
            tested = node.reads[:1] if node.name == "if" else node.reads
            operands[: len(tested)] = map(self._truth, tested)
        for place in _PARTIAL.get(node.name, ()):
            for condition in conditions if self.nodes[node.reads[place]].name != "const" else ():
                harmless = self.emit("const", _HARMLESS)
                operands[place] = self._either(self._truth(condition), operands[place], harmless)
        if node.name in _COMPOSED:
            return self._composed(node.name, operands[0], operands[-1])
        return self.emit(node.name, *operands)

    def _composed(self, name: str, a: int, b: int) -> int:
        emit = self.emit
        match name:
            case "sq" | "and" | "if":
                return emit("mul", a, b)
            case "twice":
                return emit("add", a, a)
            case "inv":
                return emit("div", emit("const", 1.0), a)
            case "asin":
                cosine_squared = self._not(emit("mul", a, a))
                return emit(
                    "atan", emit("mul", a, emit("pow", cosine_squared, emit("const", -0.5)))
                )
            case "acos":
                return emit("sub", emit("const", math.pi / 2), self._composed("asin", a, a))
            case "sign":
                return emit("sub", emit("step", a), emit("step", emit("neg", a)))
            case "lt":
                return emit("step", emit("sub", b, a))
            case "le":
                return self._not(self._composed("lt", b, a))
            case "ne":
                return emit("step", emit("abs", emit("sub", a, b)))
            case "eq":
                return self._not(self._composed("ne", a, b))
            case "or":
                return emit("max", a, b)
            case _:
                return self._not(a)

    def _not(self, a: int) -> int:
        return self.emit("sub", self.emit("const", 1.0), a)

    def _truth(self, k: int) -> int:
        if self.nodes[k].name in _LOGICAL:
            return self.values[k]
        return self.emit("step", self.emit("abs", self.values[k]))

    def _either(self, condition: int, a: int, b: int) -> int:
        """In this form, a condition that is in doubt costs only the difference of the branches."""
        return self.emit("add", b, self.emit("mul", condition, self.emit("sub", a, b)))

    def _choice(self, *reads: int) -> int | None:
        """CasADi writes `if_else` as the sum of one branch under c and one under not c."""
        first, second = (self.nodes[read] for read in reads)
        if first.name == second.name == "if" and self.nodes[second.reads[0]] == _Node(
            "not", first.reads[:1]
        ):
            branches = self.values[first.reads[1]], self.values[second.reads[1]]
            return self._either(self._truth(first.reads[0]), *branches)
        return None
