"""How a continuous model moves between two samples."""

from __future__ import annotations

from dataclasses import dataclass

from .. import validate
from .program import Program

MAX_HELD = 256


@dataclass(frozen=True, eq=False)
class Motion:
    """The rates of which a period is one step of RK4."""

    held: Program  # (state, clipped control, disturbance) -> what is constant through the period
    rates: Program  # (state, held values) -> the state's derivative

    def checked(self, nx: int, nu: int, nd: int) -> Motion:
        count = validate.whole("the number of held values", len(self.held.outputs), 0, MAX_HELD)
        sizes = self.held.inputs, self.rates.inputs, len(self.rates.outputs)
        if sizes != (nx + nu + nd, nx + count, nx):
            raise ValueError(f"the rates' sizes {sizes} do not fit the model")
        return self
