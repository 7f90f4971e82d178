"""A model's equations as data: a straight-line program, in the form that bundles store."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from .. import validate

MAX_OPERATIONS = 20_000
UNARY = ("neg", "sqrt", "abs", "sin", "cos", "tan", "atan", "exp", "log", "tanh", "step")
BINARY = ("add", "sub", "mul", "div", "pow", "atan2", "min", "max")


@dataclass(frozen=True)
class Program:
    """Values 0 .. inputs - 1 are the inputs, and operation k gives value inputs + k.

    An operation is ("const", number), or its name followed by the earlier values that it reads.
    "step" is 1 above zero and 0 elsewhere, which gives every comparison.
    """

    inputs: int
    operations: tuple[tuple[Any, ...], ...] = ()
    outputs: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        inputs = validate.whole("a program's inputs", self.inputs, 1, 1000)
        if max(len(self.operations), len(self.outputs)) > MAX_OPERATIONS:
            raise ValueError(
                f"the model has {max(len(self.operations), len(self.outputs)):,} operations, "
                f"and the limit is {MAX_OPERATIONS:,}"
            )
        operations = tuple(_checked(k, inputs + k, *op) for k, op in enumerate(self.operations))
        last = inputs + len(operations) - 1
        outputs = tuple(validate.whole("a program's output", v, 0, last) for v in self.outputs)
        validate.settle(self, operations=operations, outputs=outputs)


@lru_cache(8)
def joined(first: Program, second: Program) -> Program:
    """One program with the outputs of two that have the same inputs. The limit holds for the whole."""

    def moved(value: int) -> int:
        return value if value < second.inputs else value + len(first.operations)

    operations = (
        (name, *(operands if name == "const" else map(moved, operands)))
        for name, *operands in second.operations
    )
    outputs = *first.outputs, *map(moved, second.outputs)
    return Program(first.inputs, (*first.operations, *operations), outputs)


def _checked(k: int, known: int, name: Any = None, *operands: Any) -> tuple[Any, ...]:
    validate.choice(f"operation {k}", name, ("const", *UNARY, *BINARY))
    count = 2 if name in BINARY else 1
    if len(operands) != count:
        raise ValueError(f"operation {k} ({name}) needs {count} operands, got {len(operands)}")
    if name == "const":
        return name, float(validate.shaped(f"the constant of operation {k}", operands[0]))
    label = f"an operand of operation {k} ({name})"
    return name, *(validate.whole(label, operand, 0, known - 1) for operand in operands)
