"""What a filter assumes and how it runs, beside what its bundle says."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from . import validate
from .layout import C
from .model.description import MAX_HORIZON, Description
from .validate import Array
from .world.scan import Lidar
from .world.scene import MAX_OBSTACLES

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
    between_samples: Any = None
    smooth: bool = False
    lidar: Any = None
    max_checks: Any = None

    def checked(self, system: Description) -> Options:
        nx, nu, nd = system.sizes
        horizon = validate.whole("horizon", _given(self.horizon, system.horizon), 1, MAX_HORIZON)
        capacity = _given(self.max_obstacles, max(256, len(system.scene.obstacles)))
        covers_path = system.motion is not None and self.tube != "paper"
        between = _flag("between_samples", _given(self.between_samples, covers_path))
        if between and not system.motion:
            raise ValueError(
                f"between_samples=True needs the rates of {system.name}, and it has none: the model "
                "is discrete, or its bundle is of version 1 and has to be made again"
            )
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
            _flag("blend", self.blend),
            validate.whole("max_obstacles", capacity, 0, MAX_OBSTACLES),
            between,
            _flag("smooth", self.smooth),
            asdict(Lidar.of(self.lidar)),
            _budget(self.max_checks),
        )

    def bound_scale(self, system: Description) -> float:
        """The disturbance bound as a multiple of the system's own, along the axis where that is most."""
        return _largest_ratio(self.disturbance_bound, system.disturbance_bound)


def _largest_ratio(values: Array, units: Array) -> float:
    return float((values[units > 0] / units[units > 0]).max()) if units.any() else 1.0


def _budget(value: Any) -> float | None:
    if value is None or (isinstance(value, float) and value == np.inf):
        return None
    if (checks := validate.positive("max_checks", value)) < 1:
        raise ValueError(f"max_checks must be at least 1, got {checks:g}")
    return checks


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | int | np.bool_) or value not in (True, False):
        raise ValueError(f"{name} must be True or False, got {validate.brief(value)}")
    return bool(value)


def _given(value: Any, default: Any) -> Any:
    return default if value is None else value
