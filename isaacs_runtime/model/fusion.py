"""From a stored program to the few nodes that the kernels run.

Sums and scalings are fused into linear nodes in exact rational arithmetic, so that terms cancel
before they can widen an enclosure. Minima, maxima and absolute values all become clips.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from ..layout import C
from .program import Program

_MAX_TERMS = 24
_MAX_BITS = 600
_ONE = -1  # the key of a sum's constant term

Sum = dict[int, Fraction]


class Node(NamedTuple):
    op: int
    sources: tuple[int, ...]
    constants: tuple[float, float] = (0.0, 0.0)
    weights: tuple[float, ...] = ()


@dataclass(frozen=True)
class Fused:
    inputs: int
    nodes: tuple[Node, ...]
    results: tuple[int, ...]

    def tables(self) -> dict[str, object]:
        """The members of an isaacs_program."""
        rows: list[tuple[int, int, int]] = []
        sources: list[int] = []
        supports = [1 << i % 32 for i in range(self.inputs)]
        for node in self.nodes:
            supports.append(reduce(or_, (supports[source] for source in node.sources), 0))
            if node.op == C.OP_LINEAR:
                rows.append((node.op, len(sources), len(sources) + len(node.sources)))
                sources += node.sources
            else:
                rows.append((node.op, node.sources[0], node.sources[-1]))
        return {
            "inputs": self.inputs,
            "length": len(self.nodes),
            "outputs": len(self.results),
            "nodes": np.array(rows),
            "constants": np.array([node.constants for node in self.nodes]),
            "sources": np.array(sources),
            "weights": np.array([weight for node in self.nodes for weight in node.weights]),
            "results": np.array(self.results),
            "supports": np.array(supports),
        }

    def reads(self, value: int) -> bool:
        return value in self.results or any(value in node.sources for node in self.nodes)

    def needs(self, values: Iterable[int]) -> list[bool]:
        """For each node, whether any of these values is it, or is worked out from it."""
        live = set(values)
        for k in reversed(range(len(self.nodes))):
            if self.inputs + k in live:
                live.update(self.nodes[k].sources)
        return [self.inputs + k in live for k in range(len(self.nodes))]

    def shifts(self, axis: int, *, whole_turns: bool) -> list[Fraction] | None:
        """By what multiple of a shift of one input each result moves; None where it is not so simple.

        With `whole_turns`, the shift is 2 pi, which sines and cosines do not notice.
        """
        shift = [Fraction(value == axis) for value in range(self.inputs)]
        for node in self.nodes:
            moves = [shift[source] for source in node.sources]
            periodic = whole_turns and node.op in (C.OP_SIN, C.OP_COS, C.OP_TAN)
            terms = (
                Fraction(w) * move for w, move in zip(node.weights, moves, strict=False) if move
            )
            shift.append(sum(terms, Fraction()))
            if (
                node.op != C.OP_LINEAR
                and any(moves)
                and not (periodic and moves[0].denominator == 1)
            ):
                return None
            if _bits(shift[-1]) > _MAX_BITS:
                return None
        return [shift[result] for result in self.results]


@lru_cache(32)
def fuse(program: Program, limits: tuple[tuple[int, tuple[float, float]], ...] = ()) -> Fused:
    """The program's nodes, with the inputs named in `limits` clipped first."""
    builder = _Builder(program.inputs)
    sums = [{i: Fraction(1)} for i in range(program.inputs)]
    for i, (low, high) in limits:
        sums[i] = builder.clip(sums[i], low, high)
    try:
        for name, *operands in program.operations:
            if name == "const":
                sums.append(_constant(operands[0]))
            else:
                sums.append(builder.bounded(builder.apply(name, *(sums[i] for i in operands))))
        return builder.finish([builder.value(sums[i]) for i in program.outputs])
    except (OverflowError, ZeroDivisionError):
        raise ValueError("the model divides by zero, or a constant in it overflows") from None


def _bits(number: Fraction) -> int:
    return number.numerator.bit_length() + number.denominator.bit_length()


def _constant(value: float | Fraction) -> Sum:
    return {_ONE: Fraction(value)} if value else {}


def _is_constant(a: Sum) -> bool:
    return a.keys() <= {_ONE}


def _offset(a: Sum) -> Fraction:
    return a.get(_ONE, Fraction())


def _add(a: Sum, b: Sum, factor: Fraction | int = 1) -> Sum:
    """a + factor b."""
    total = {key: a.get(key, 0) + factor * b.get(key, Fraction()) for key in a.keys() | b.keys()}
    return {key: weight for key, weight in total.items() if weight}


class _Builder:
    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.nodes: list[Node] = []
        self.known: dict[Node, int] = {}

    def emit(self, node: Node) -> Sum:
        if node not in self.known:
            self.known[node] = self.inputs + len(self.nodes)
            self.nodes.append(node)
        return {self.known[node]: Fraction(1)}

    def value(self, a: Sum) -> int:
        """The value that holds this sum."""
        sources = tuple(sorted(a.keys() - {_ONE}))
        if len(a) == len(sources) == 1 and a[sources[0]] == 1:
            return sources[0]
        weights = tuple(float(a[source]) for source in sources)
        return next(iter(self.emit(Node(C.OP_LINEAR, sources, (float(_offset(a)), 0.0), weights))))

    def bounded(self, a: Sum) -> Sum:
        """Keep sums short and their weights small, so that fusing takes linear time."""
        if len(a) > _MAX_TERMS or any(_bits(weight) > _MAX_BITS for weight in a.values()):
            return {self.value(a): Fraction(1)}
        return a

    def factor(self, a: Sum) -> tuple[Fraction, int]:
        if len(a) == 1 and _ONE not in a:
            ((source, weight),) = a.items()
            return weight, source
        return Fraction(1), self.value(a)

    def multiply(self, a: Sum, b: Sum) -> Sum:
        if _is_constant(a) or _is_constant(b):
            return _add({}, b, _offset(a)) if _is_constant(a) else _add({}, a, _offset(b))
        (p, x), (q, y) = self.factor(a), self.factor(b)
        node = (
            Node(C.OP_POWER, (x,), (2.0, 0.0)) if x == y else Node(C.OP_MUL, (min(x, y), max(x, y)))
        )
        return _add({}, self.emit(node), p * q)

    def power(self, a: Sum, p: float) -> Sum:
        if p == 0:
            return _constant(1)
        if p == -1 and _is_constant(a):
            return _constant(1 / _offset(a))
        if p > 0 and p % 2 == 1:  # an odd power is neither convex nor concave
            return self.multiply(a, self.power(a, p - 1))
        return self.emit(Node(C.OP_POWER, (self.value(a),), (p, 0.0)))

    def clip(self, a: Sum, low: float, high: float) -> Sum:
        source = self.value(a)
        if source >= self.inputs and (inner := self.nodes[source - self.inputs]).op == C.OP_CLIP:
            source = inner.sources[0]
            low, high = (min(max(end, low), high) for end in inner.constants)
        return self.emit(Node(C.OP_CLIP, (source,), (low, high)))

    def extreme(self, name: str, a: Sum, b: Sum) -> Sum:
        if _is_constant(a):
            a, b = b, a
        if not _is_constant(b):
            return _add(b, self.extreme(name, _add(a, b, -1), {}))
        end = float(_offset(b))
        return self.clip(a, end, math.inf) if name == "max" else self.clip(a, -math.inf, end)

    def apply(self, name: str, *operands: Sum) -> Sum:
        a, b = operands[0], operands[-1]
        match name:
            case "add" | "sub":
                return _add(a, b, 1 if name == "add" else -1)
            case "neg":
                return _add({}, a, -1)
            case "mul":
                return self.multiply(a, b)
            case "div":
                return self.multiply(a, self.power(b, -1.0))
            case "sqrt":
                return self.power(a, 0.5)
            case "pow" if _is_constant(b):
                return self.power(a, float(_offset(b)))
            case "pow":
                return self.apply("exp", self.multiply(b, self.apply("log", a)))
            case "min" | "max":
                return self.extreme(name, a, b)
            case "abs":
                return _add(_add({}, a, -1), self.clip(a, 0.0, math.inf), 2)
            case "sin" | "cos":  # side by side, where the kernels work out both at once
                sine, cosine = (
                    self.emit(Node(op, (self.value(a),))) for op in (C.OP_SIN, C.OP_COS)
                )
                return sine if name == "sin" else cosine
            case _:
                return self.emit(
                    Node(getattr(C, f"OP_{name.upper()}"), tuple(map(self.value, operands)))
                )

    def finish(self, results: list[int]) -> Fused:
        """Drop the nodes that no result reads."""
        needed = Fused(self.inputs, tuple(self.nodes), ()).needs(results)
        live = [*range(self.inputs), *(self.inputs + k for k, used in enumerate(needed) if used)]
        place = {value: at for at, value in enumerate(live)}
        nodes = tuple(
            node._replace(sources=tuple(place[source] for source in node.sources))
            for node, used in zip(self.nodes, needed, strict=True)
            if used
        )
        return Fused(self.inputs, nodes, tuple(place[result] for result in results))
