"""The files that users have. Their libraries are in the [scenes] extra, and are imported on use."""

from __future__ import annotations

import os
from importlib import import_module
from pathlib import Path

from ..scene import Scene

_READERS = {
    **dict.fromkeys((".csv", ".tsv", ".txt"), "centreline"),
    **dict.fromkeys((".yaml", ".yml"), "ros_map"),
    ".toml": "shape_list",
}


def read_scene(file: str | os.PathLike[str]) -> Scene:
    """A centreline CSV, a ROS map's YAML or a TOML list of shapes, by the file's suffix."""
    if not isinstance(file, str | os.PathLike):
        raise ValueError(f"scene must be a Scene or a path, got {file!r}")
    path = Path(file)
    if not path.is_file():
        raise FileNotFoundError(f"there is no scene file {path}")
    if (reader := _READERS.get(path.suffix.lower())) is None:
        raise ValueError(
            f"the scene {path} must be a centreline (.csv), a ROS map's description (.yaml) "
            "or a list of shapes (.toml)"
        )
    try:
        return import_module(f"{__name__}.{reader}").read(path)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"reading {path} needs {error.name}: install isaacs with its [scenes] extra, "
            "or store the scene in the bundle with `isaacs export --scene`",
            name=error.name,
        ) from None
