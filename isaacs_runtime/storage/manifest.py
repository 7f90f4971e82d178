"""A system as plain JSON data, with the arrays of its scene beside it."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .. import validate
from ..model.bodies import Bodies
from ..model.footprint import Footprint, Rays
from ..model.motion import Motion
from ..model.program import Program
from ..model.terminal import TerminalSet
from ..model.tracking import Tracking
from ..system import System
from ..world.scene import MAX_OBSTACLES, DistanceField, Scene
from ..world.shapes import Shape, Wall
from ..world.solids import Solid

_LARGE = ("index", "tiles", "route")


def encode_system(system: System) -> tuple[dict[str, Any], dict[str, bytes]]:
    """JSON data, and the .npy files that it names."""
    files: dict[str, bytes] = {}

    def plain(name: str, value: Any) -> Any:
        if is_dataclass(value):
            return {
                f.name: plain(f.name, getattr(value, f.name))
                for f in fields(value)
                if f.name != "backend"
            }
        if isinstance(value, Shape | Solid | Wall):
            return {key: plain(key, item) for key, item in vars(value).items()}
        if name in _LARGE and value is not None:
            np.save(buffer := io.BytesIO(), np.ascontiguousarray(value), allow_pickle=False)
            files[f"{name}.npy"] = buffer.getvalue()
            return f"{name}.npy"
        if isinstance(value, np.ndarray | np.generic):
            return plain("", value.tolist())
        if isinstance(value, list | tuple):
            return [plain("", item) for item in value]
        return None if isinstance(value, float) and math.isinf(value) else value

    return plain("", system), files


def decode_system(data: Mapping[str, Any], files: Mapping[str, bytes]) -> System:
    try:
        return _system(dict(data), files)
    except KeyError as error:
        raise ValueError(f"the system lacks {error}") from None
    except (TypeError, AttributeError, OverflowError) as error:
        raise ValueError(f"the system is malformed: {error}") from None


def stored_system(folder: Path, manifest: Mapping[str, Any], kind: str, newest: int) -> System:
    """The system of a run's or an oracle's folder, whose manifest names the arrays beside it."""
    validate.choice("its format", manifest["format"], [kind])
    validate.version(manifest["version"], newest)
    names = [name for name in manifest["files"] if re.fullmatch(r"\w+\.npy", name)]
    return decode_system(manifest["system"], {name: (folder / name).read_bytes() for name in names})


def _system(data: dict[str, Any], files: Mapping[str, bytes]) -> System:
    for name in "dynamics", "constraints", "target":
        data[name] = Program(**data[name])
    if (motion := data.get("motion")) is not None:  # version 1 has neither
        data["motion"] = Motion(Program(**motion["held"]), Program(**motion["rates"]))
    if (fallback := data.get("fallback")) is not None:
        data["fallback"] = Program(**fallback)
    for name, infinity in ("state_low", -math.inf), ("state_high", math.inf):
        data[name] = [infinity if limit is None else limit for limit in data[name]]
    for name, kind in ("sensor", Rays), ("terminal", TerminalSet):
        data[name] = None if data[name] is None else kind(**data[name])
    if (footprint := data["footprint"]) is not None:
        data["footprint"] = Footprint(**{**footprint, "shape": Shape(**footprint["shape"])})
    if (bodies := data.get("bodies")) is not None:
        data["bodies"] = Bodies.from_data(bodies)
    data["other_trackings"] = tuple(Tracking(**other) for other in data["other_trackings"])
    data.update(tracking=Tracking(**data["tracking"]), scene=_scene(data["scene"], files))
    return System(**data, backend="auto")


def _scene(data: Mapping[str, Any], files: Mapping[str, bytes]) -> Scene:
    field, route = data["field"], data["route"]
    if len(data["obstacles"]) > MAX_OBSTACLES:
        raise ValueError(
            f"the scene has {len(data['obstacles']):,} obstacles, and the limit is {MAX_OBSTACLES:,}"
        )
    if field is not None:
        field = DistanceField(
            **{**field, **{key: _array(field[key], files) for key in ("index", "tiles")}}
        )
    return Scene(
        [Solid(**shape) if "axes" in shape else Shape(**shape) for shape in data["obstacles"]],
        [Wall(**wall) for wall in data["walls"]],
        field,
        None if route is None else _array(route, files),
    )


def _array(name: str, files: Mapping[str, bytes]) -> NDArray[Any]:
    """A view of an .npy file's bytes, so that no header can ask for more memory than the file has."""
    stream = io.BytesIO(files[name])
    try:
        npy.read_magic(stream)
        shape, transposed, dtype = npy.read_array_header_1_0(stream)
        array = np.frombuffer(files[name], dtype, offset=stream.tell())
        return array.reshape(shape, order="F" if transposed else "C")
    except Exception as error:  # NumPy's header parser raises many kinds
        raise ValueError(f"{name} is not a plain array: {error}") from None
