"""A log's rows, and the steps from one to the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

Rows = NDArray[np.int64]


class Samples(NamedTuple):
    states: Array
    controls: Array  # as issued
    stretches: Rows  # alike for rows that follow each other by one period
    unmeasured: tuple[int, ...] = ()  # the states that were taken from the model

    def usable(self, history: int) -> Rows:
        """The rows that have one more after them in their stretch, and `history` before."""
        now = np.arange(history, len(self.states) - 1)
        return now[self.stretches[now - history] == self.stretches[now + 1]]

    def steps(self, rows: Rows, delay: int) -> tuple[Array, Array, Array]:
        """These rows' states, the controls that acted on them and the next states."""
        return self.states[rows], self.controls[rows - delay], self.states[rows + 1]

    def mismatch(self, system: System, rows: Rows, delay: int) -> Array:
        """The next states less the undisturbed predictions."""
        states, controls, after = self.steps(rows, delay)
        return difference(system, after, system.step(states, controls))

    def broken_after(self, rows: Rows) -> Samples:
        breaks = np.zeros(len(self.states), np.int64)
        breaks[rows + 1] = 1
        return self._replace(stretches=self.stretches + breaks.cumsum())


# The samples for a delay. They differ where controls and states have to be worked out, as from a bag.
Log = Callable[[int], Samples]


def difference(system: System, logged: Array, predicted: Array) -> Array:
    result, angles = logged - predicted, list(system.angles)
    result[:, angles] = (result[:, angles] + np.pi) % (2 * np.pi) - np.pi
    if not (abs(result) < 1e100).all():
        raise ValueError("the log has states or controls at which the model is not finite")
    return result
