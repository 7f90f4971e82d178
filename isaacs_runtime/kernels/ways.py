"""The ways out."""

from __future__ import annotations

from .lanes import clip
from .memory import Doubles, Filter, kernel
from .network import FLOAT_MAX, infer
from .scene import observe


@kernel
def act(f: Filter, x: Doubles, time: float, u: Doubles) -> bool:
    observe(f, x, time, f.values)
    m, source = f.model, infer(f)
    finite = True
    for j in range(m.nu):
        finite &= abs(source[j]) <= FLOAT_MAX
    for j in range(m.nu):
        u[j] = (
            clip(source[j], m.control_limits[2 * j], m.control_limits[2 * j + 1])
            if finite
            else m.rest[j]
        )
    return finite
