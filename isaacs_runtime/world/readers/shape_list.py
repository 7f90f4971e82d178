"""Our own scene file: shapes, solids and walls in TOML, alone or on a track or a map."""

from __future__ import annotations

import inspect
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from ... import validate
from ..scene import Scene
from ..shapes import Box, Disc, Polygon, Wall
from ..solids import Capsule, Cuboid, Plane, Sphere
from . import read_scene
from .text import read_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

VERSION = 2  # adds the solids
MAX_BYTES = 16 * 2**20
_KINDS = {
    "box": Box,
    "disc": Disc,
    "polygon": Polygon,
    "wall": Wall,
    "sphere": Sphere,
    "capsule": Capsule,
    "cuboid": Cuboid,
    "plane": Plane,
}


def read(path: Path) -> Scene:
    try:
        data = _keys(
            "a key", tomllib.loads(read_text(path, MAX_BYTES)), ["version", "track", *_KINDS]
        )
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    validate.version(data.get("version", 1), VERSION)
    made: list[Any] = []
    for kind in _KINDS:
        entries = data.get(kind, [])
        for number, entry in enumerate(entries if isinstance(entries, list) else [entries], 1):
            try:
                made.append(_make(kind, entry))
            except ValueError as error:
                raise ValueError(f"{kind} {number}: {error}") from None
    if not made and "track" not in data:
        raise ValueError(f"it is empty; add a [[{']], [['.join(_KINDS)}]] or a track")
    return replace(
        _track(path, data["track"]) if "track" in data else Scene(),
        obstacles=[item for item in made if not isinstance(item, Wall)],
        walls=[item for item in made if isinstance(item, Wall)],
    )


def _track(path: Path, name: Any) -> Scene:
    if not isinstance(name, str) or name.lower().endswith(".toml"):
        raise ValueError(f"track must name a centreline or a map, got {validate.brief(name)}")
    return read_scene(path.parent / name)


def _make(kind: str, entry: Any) -> Any:
    parameters = inspect.signature(_KINDS[kind]).parameters
    given = _keys("a field", entry, list(parameters))
    needed = (name for name, spec in parameters.items() if spec.default is spec.empty)
    if missing := [name for name in needed if name not in given]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    return _KINDS[kind](**given)


def _keys(what: str, table: Any, known: list[str]) -> dict[str, Any]:
    """In lower case. An unknown key is refused, since ignoring it could drop an obstacle."""
    if not isinstance(table, dict):
        raise ValueError(f"it must be a table, got {validate.brief(table)}")
    keys = [validate.choice(what, key.lower().replace("centre", "center"), known) for key in table]
    if len(set(keys)) < len(keys):
        raise ValueError(f"{', '.join(table)} holds one name in two spellings; keep one")
    return dict(zip(keys, table.values(), strict=True))
