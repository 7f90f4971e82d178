"""A robot's description, with methods that run its equations on the native kernels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .engine.engine import Engine
from .layout import C, padded
from .model.description import Description
from .options import Options
from .validate import Array


@dataclass(frozen=True, eq=False)
class System(Description):
    """Its methods take one state, or any batch of them."""

    backend: str = "auto"

    def step(
        self, state: ArrayLike, control: ArrayLike, disturbance: ArrayLike | None = None
    ) -> Array:
        """The state one period later."""
        return self._engine.batch(C.JOB_ADVANCE, self.sizes[:1], state, control, disturbance)

    def jacobians(
        self, state: ArrayLike, control: ArrayLike, disturbance: ArrayLike | None = None
    ) -> tuple[Array, Array, Array]:
        """The derivatives of `step` by the state, the control and the disturbance."""
        nx, nu, nd = self.sizes
        shape = nx, padded(nx + nu + nd, C.QUAD)
        rows = self._engine.batch(C.JOB_JACOBIANS, shape, state, control, disturbance)
        return rows[..., :nx], rows[..., nx : nx + nu], rows[..., nx + nu : nx + nu + nd]

    def margin(self, state: ArrayLike) -> Array:
        """The safety margin, which is negative in the failure set."""
        return self._engine.batch(C.JOB_MARGIN, (), state)

    def in_target(self, state: ArrayLike) -> NDArray[np.bool_]:
        return self._engine.batch(C.JOB_IN_TARGET, (), state) > 0

    def observe(self, state: ArrayLike) -> Array:
        """What the networks read: the state with its angles wrapped, then the rays' lengths."""
        return self._engine.batch(C.JOB_OBSERVE, (self.observation_size,), state)

    def starts(self, rng: np.random.Generator, count: int) -> Array:
        """Uniform states from the start ranges, outside the failure set."""
        found = np.empty((0, self.sizes[0]))
        for _ in range(200):
            states = rng.uniform(self.start_low, self.start_high, (2 * count + 64, self.sizes[0]))
            found = np.concatenate([found, states[self.margin(states) >= 0]])
            if len(found) >= count:
                return found[:count]
        raise ValueError(
            f"almost every state in the start ranges of {self.name} is a failure; move the ranges"
        )

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self, Options(self.backend, horizon=1, between_samples=False).checked(self))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_engine"}
