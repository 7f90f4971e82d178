"""What a filter assumes and how it runs, beside what its bundle says."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from . import validate
from .layout import C
from .scene import MAX_OBSTACLES

if TYPE_CHECKING:
    from .system import System

MAX_HORIZON = 1000
BACKENDS = ("auto", "c", "numba")
TUBES = ("sound", "paper")


@dataclass(frozen=True, eq=False)
class Options:
    """`SafetyFilter.load` documents these. `checked` fills in the system's values for None."""

    backend: str = "auto"
    horizon: Any = None
    disturbance_bound: Any = None
    tube: str = "sound"
    state_error: Any = 0.0
    delay_steps: int = 0
    blend: bool = False
    max_obstacles: Any = None

    def checked(self, system: System) -> Options:
        nx, nu, nd = system.sizes
        horizon = validate.whole("horizon", _given(self.horizon, system.horizon), 1, MAX_HORIZON)
        capacity = _given(self.max_obstacles, max(256, len(system.scene.obstacles)))
        if self.blend not in (True, False):
            raise ValueError(f"blend must be True or False, got {validate.brief(self.blend)}")
        return Options(
            validate.choice("backend", self.backend, BACKENDS),
            horizon,
            validate.bound(
                "disturbance_bound", _given(self.disturbance_bound, system.disturbance_bound), nd
            ),
            validate.choice("tube", self.tube, TUBES),
            validate.bound("state_error", self.state_error, nx),
            validate.whole(
                "delay_steps", self.delay_steps, 0, min(horizon, (C.MAX_ROWS - nx) // nu - 1)
            ),
            bool(self.blend),
            validate.whole("max_obstacles", capacity, 0, MAX_OBSTACLES),
        )


def _given(value: Any, default: Any) -> Any:
    return default if value is None else value
