"""The path of a continuous model between two samples, by a fine integration of its rates.

It runs the stored programs in NumPy, and so shares no code with the proof that it is used to test.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from isaacs_runtime.model.program import Program
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

INSTANTS = 8
_OPERATIONS: dict[str, Callable[..., Array]] = {
    "neg": np.negative,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "step": lambda x: np.heaviside(x, 0),
}


class Paths:
    def __init__(self, system: System) -> None:
        if system.motion is None:
            raise ValueError(f"{system.name} has no rates, and so no path between its samples")
        self._system = system
        self._motion = system.motion

    def __call__(self, states: Array, controls: Array, disturbances: Array) -> Array:
        """(INSTANTS - 1, ..., nx): the states strictly inside the period.

        What one step of RK4 gets wrong is spread evenly over the period, as the guarantee has it.
        """
        system = self._system
        controls = np.clip(controls, system.control_low, system.control_high)
        held = _run(self._motion.held, np.concatenate([states, controls, disturbances], -1))
        points = [states]
        for _ in range(INSTANTS):
            points.append(self._runge_kutta(points[-1], held, system.period / INSTANTS))
        missed = self._runge_kutta(states, held, system.period) - points[-1]
        path = np.array([point + missed * k / INSTANTS for k, point in enumerate(points)])
        return np.clip(path[1:-1], system.state_low, system.state_high)

    def _runge_kutta(self, x: Array, held: Array, dt: float) -> Array:
        def rate(at: Array) -> Array:
            return _run(self._motion.rates, np.concatenate([at, held], -1))

        k1 = rate(x)
        k2 = rate(x + dt / 2 * k1)
        k3 = rate(x + dt / 2 * k2)
        return x + dt / 6 * (k1 + 2 * k2 + 2 * k3 + rate(x + dt * k3))


def _run(program: Program, inputs: Array) -> Array:
    values = list(np.moveaxis(inputs, -1, 0))
    with np.errstate(all="ignore"):
        for name, *operands in program.operations:
            if name == "const":
                values.append(np.float64(operands[0]))
            else:
                function = _OPERATIONS.get(name) or getattr(np, name)
                values.append(function(*(values[operand] for operand in operands)))
    results = np.empty((*inputs.shape[:-1], len(program.outputs)))
    for k, output in enumerate(program.outputs):
        results[..., k] = values[output]
    return results
