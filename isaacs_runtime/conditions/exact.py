"""A program over exact sums and plain ranges, which shows what stays exactly constant.

An enclosure always keeps an allowance for rounding, so it can never show that. Here sums and scalings
are rational. A clip that cannot act, or must, and a product with a constant are exact too. Any other
operation gives a new unknown, with a range.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

from ..model.program import Program

Range = tuple[float, float]
Sum = dict[int, Fraction]  # the weight of each unknown
ANYTHING = -math.inf, math.inf
_ONE = -1  # the unknown that is 1


class Unknowns:
    def __init__(self) -> None:
        self._ranges: dict[int, Range] = {_ONE: (1.0, 1.0)}

    def within(self, low: float, high: float) -> Sum:
        if low == high:
            return _constant(low)
        self._ranges[len(self._ranges)] = low, high
        return {len(self._ranges) - 1: Fraction(1)}

    def range_of(self, a: Sum) -> Range:
        """The nearest floats that hold the sum."""
        ends = []
        for side, outwards in enumerate(ANYTHING):
            terms = [(w, self._ranges[key][side if w > 0 else 1 - side]) for key, w in a.items()]
            if any(abs(end) > 1e100 or abs(w) > 1e100 for w, end in terms):
                ends.append(outwards)
                continue
            total = sum((w * Fraction(end) for w, end in terms), Fraction())
            exact = Fraction(float(total)) == total
            ends.append(float(total) if exact else math.nextafter(float(total), outwards))
        return ends[0], ends[1]

    def run(self, program: Program, inputs: Sequence[Sum]) -> list[Sum]:
        values = list(inputs)
        for name, *operands in program.operations:
            if name == "const":
                values.append(_constant(operands[0]))
            else:
                values.append(self._apply(name, values[operands[0]], values[operands[-1]]))
        return [values[output] for output in program.outputs]

    def _apply(self, name: str, a: Sum, b: Sum) -> Sum:
        match name:
            case "add" | "sub":
                return added(a, b, 1 if name == "add" else -1)
            case "neg":
                return added({}, a, -1)
            case "mul":
                return self._product(a, b)
            case "div" if b.keys() == {_ONE}:
                return added({}, a, 1 / b[_ONE])
            case "div":
                low, high = self.range_of(b)
                inverse = ANYTHING if low <= 0 <= high else _widened(1 / high, 1 / low)
                return self._product(a, self.within(*inverse))
            case "max":
                return self._greater(a, b)
            case "min":
                return added({}, self._greater(added({}, a, -1), added({}, b, -1)), -1)
            case "abs":
                return self._greater(a, added({}, a, -1))
            case "step":
                low, high = self.range_of(a)
                return self.within(float(low > 0), float(high > 0))
            case "pow" if not a and self.range_of(b)[0] > 0:
                return {}
            case "sqrt" | "sin" | "tan" | "atan" | "tanh" if not a:
                return {}
            case _:
                return self.within(*_range_of_function(name, self.range_of(a), self.range_of(b)))

    def _product(self, a: Sum, b: Sum) -> Sum:
        for factor, other in (a, b), (b, a):
            if factor.keys() <= {_ONE}:
                return added({}, other, factor.get(_ONE, 0))
        corners = [p * q if p and q else 0.0 for p in self.range_of(a) for q in self.range_of(b)]
        return self.within(*_widened(min(corners), max(corners)))

    def _greater(self, a: Sum, b: Sum) -> Sum:
        low, high = self.range_of(added(a, b, -1))
        if low >= 0 or high <= 0:
            return a if low >= 0 else b
        (a_low, a_high), (b_low, b_high) = self.range_of(a), self.range_of(b)
        return self.within(max(a_low, b_low), max(a_high, b_high))


def added(a: Sum, b: Sum, factor: Fraction | int) -> Sum:
    """a + factor b."""
    total = {key: a.get(key, 0) + factor * b.get(key, Fraction()) for key in a.keys() | b.keys()}
    return {key: weight for key, weight in total.items() if weight}


def _constant(value: float) -> Sum:
    return {_ONE: Fraction(value)} if value else {}


def _widened(low: float, high: float) -> Range:
    """For the rounding of one operation. A bound of zero is exact."""
    if math.isinf(low) and low == high:
        return ANYTHING
    return low - 1e-12 * abs(low), high + 1e-12 * abs(high)


def _range_of_function(name: str, a: Range, b: Range) -> Range:
    largest = max(-a[0], a[1])
    if name in ("sin", "cos", "tanh", "atan", "atan2"):
        limit = math.pi if name.startswith("atan") else 1.0
        limit = limit if name in ("cos", "atan2") else min(limit, largest)
        return _widened(-limit, limit)
    if (name == "tan" and largest < 1.57) or (name == "exp" and a[1] < 200):
        return _widened(getattr(math, name)(a[0]), getattr(math, name)(a[1]))
    if (name == "sqrt" and a[0] >= 0) or (name == "log" and a[0] > 0):
        return _widened(getattr(math, name)(a[0]), getattr(math, name)(a[1]))
    if name == "pow" and b[0] == b[1] and 0 < b[0] <= 8 and largest < 1e10:
        top = largest ** b[0]
        return _widened(0.0 if a[0] >= 0 or b[0] % 2 == 0 else -top, top)
    return ANYTHING
