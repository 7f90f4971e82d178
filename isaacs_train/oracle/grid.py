"""Evenly spaced nodes over a box of states."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isaacs_runtime import validate
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

MAX_STATES = 6
_ROUNDING = 1e-9  # of an axis's length


@dataclass(frozen=True)
class Grid:
    """Both ends of an axis are nodes, except that on a periodic one `high` is the same as `low`."""

    shape: tuple[int, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    periodic: tuple[bool, ...]

    @classmethod
    def over(
        cls,
        system: System,
        shape: Sequence[int],
        ranges: Mapping[str, Sequence[float]] | None = None,
    ) -> Grid:
        """`shape` nodes along the states' start ranges, or along `ranges` where it names a state."""
        names = system.state_names
        if len(names) > MAX_STATES:
            raise ValueError(
                f"{system.name} has {len(names)} states, and a grid can have at most {MAX_STATES}"
            )
        if len(shape) != len(names):
            raise ValueError(
                f"the grid is {','.join(map(str, shape))}; give one count each for {', '.join(names)}"
            )
        spans = dict(zip(names, zip(system.start_low, system.start_high, strict=True), strict=True))
        for name, span in (ranges or {}).items():
            spans[validate.choice("a range's state", name, names)] = tuple(
                validate.shaped(f"the range of {name}", span, 2)
            )
        for name, (low, high) in spans.items():
            if low >= high:
                raise ValueError(f"the range of {name} is {low:g} to {high:g}; give a wider one")
        return cls(
            tuple(
                validate.whole(f"the number of nodes along {name}", count, 2, 10**9)
                for name, count in zip(names, shape, strict=True)
            ),
            tuple(float(low) for low, _ in spans.values()),
            tuple(float(high) for _, high in spans.values()),
            tuple(
                i in system.angles and math.isclose(high - low, 2 * math.pi, rel_tol=1e-6)
                for i, (low, high) in enumerate(spans.values())
            ),
        )

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def spacing(self) -> Array:
        return np.subtract(self.high, self.low) / (np.add(self.shape, self.periodic) - 1)

    def nodes(self, axes: Iterable[int] | None = None) -> Array:
        """The states at the nodes, (*shape, nx). Along axes that are left out, only the first."""
        wanted = set(range(len(self.shape)) if axes is None else axes)
        lines = [
            low + step * np.arange(count if i in wanted else 1)
            for i, (low, step, count) in enumerate(
                zip(self.low, self.spacing, self.shape, strict=True)
            )
        ]
        return np.stack(np.meshgrid(*lines, indexing="ij", copy=False), -1)

    def within(self, state: ArrayLike) -> NDArray[np.bool_]:
        """For each entry of each state, whether the grid covers it."""
        share = (np.asarray(state) - self.low) / np.subtract(self.high, self.low)
        return np.where(self.periodic, np.isfinite(share), abs(share - 0.5) <= 0.5 + _ROUNDING)
