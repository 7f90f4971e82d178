"""What a model declares, as checksums, so that a run can say what has changed since it began."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from isaacs_runtime.storage.manifest import encode_system
from isaacs_runtime.system import System

from .model import Model, declared

Fingerprint = dict[str, str]
_PARTS = {
    "state_low": "state limits",
    "state_high": "state limits",
    "control_low": "control limits",
    "control_high": "control limits",
    "start_low": "start ranges",
    "start_high": "start ranges",
    "disturbance_center": "disturbance_bound",
    "constraint_names": "constraints",
    "sensor": "rays",
    "terminal": "terminal set",
}
# A run of version 1 has no fingerprint, and its system is as declared in these parts alone.
_IN_VERSION_1 = (
    "period horizon state_low state_high control_low control_high start_low start_high "
    "disturbance_bound dynamics constraints target scene footprint sensor"
)


def fingerprint(model: Model) -> Fingerprint:
    return _checksums(declared(model)) | {"training": _checksum(model.training)}


def changes(model: Model, system: System, began: Mapping[str, str]) -> list[str]:
    """The parts of a model that differ from a run's system, and the fingerprint that it began with."""
    began = began or {k: v for k, v in _checksums(system).items() if k in _IN_VERSION_1.split()}
    now = fingerprint(model)
    keys = (key for key in began if now.get(key) != began[key] and key not in ("motion", "notes"))
    return list(dict.fromkeys(_PARTS.get(key, key).replace("_", " ") for key in keys))


def _checksums(system: System) -> Fingerprint:
    data, files = encode_system(system)
    data["scene"] = data["scene"], [hashlib.sha256(file).hexdigest() for file in files.values()]
    return {key: _checksum(value) for key, value in data.items()}


def _checksum(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]
