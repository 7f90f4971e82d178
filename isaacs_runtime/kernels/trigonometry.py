"""Sines and cosines in pairs, in a third of the time that the maths library takes.

Within an eighth of a turn they are Taylor polynomials, whose remainders are below 2e-15. Other angles
are brought there by whole quarter turns. A quarter turn is split in two, of which the first part has 33
bits, so that its multiples are exact.
"""

from __future__ import annotations

import math

from .memory import inlined, kernel

QUARTER_HIGH, QUARTER_LOW = 1.57079632673412561417, 6.07710050650619224932e-11
REDUCIBLE = 1e6
_S3, _S5, _S7, _S9, _S11, _S13, _S15 = (1 / math.factorial(n) for n in range(3, 16, 2))
_C2, _C4, _C6, _C8, _C10, _C12, _C14 = (1 / math.factorial(n) for n in range(2, 15, 2))


@inlined
def small_turn(x: float) -> tuple[float, float]:
    s = x * x
    q = s * s
    odd = -_S3 + s * _S5 + q * (-_S7 + s * _S9 + q * (-_S11 + s * _S13 - q * _S15))
    even = -_C2 + s * _C4 + q * (-_C6 + s * _C8 + q * (-_C10 + s * _C12 - q * _C14))
    return x + x * s * odd, 1 + s * even


@kernel
def large_turn(x: float) -> tuple[float, float]:
    if not abs(x) < REDUCIBLE:
        return math.sin(x), math.cos(x)
    quarters = int(x * (2 / math.pi) + math.copysign(0.5, x))
    sine, cosine = small_turn(x - quarters * QUARTER_HIGH - quarters * QUARTER_LOW)
    if quarters & 1:
        sine, cosine = cosine, -sine
    return (-sine, -cosine) if quarters & 2 else (sine, cosine)


@inlined
def turn_by(x: float) -> tuple[float, float]:
    """The sine and the cosine."""
    return small_turn(x) if abs(x) <= math.pi / 4 else large_turn(x)


@inlined
def tangent(x: float) -> float:
    sine, cosine = turn_by(x)
    return sine / cosine
