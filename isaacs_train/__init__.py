"""The workstation's side of ISAACS: describe a robot, and train its safety policy."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .modelling.arms import Joint, servo_joints
    from .modelling.bodies import Frame
    from .modelling.model import Model
    from .systems import load_model

__all__ = ["Frame", "Joint", "Model", "load_model", "servo_joints"]
_HOMES = {
    "Joint": ".modelling.arms",
    "servo_joints": ".modelling.arms",
    "Frame": ".modelling.bodies",
    "Model": ".modelling.model",
    "load_model": ".systems",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the modules which need no CasADi work without it."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
