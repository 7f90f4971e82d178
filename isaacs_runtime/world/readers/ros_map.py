"""A map as ROS's map_server defines it: a YAML file that describes an image."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray
from PIL import Image

from ... import validate
from ..scene import Scene
from .fields import field_of_cells
from .text import read_text

MAX_SIDE = 8192
UNKNOWN_GREY = 205
_REQUIRED = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
_FLAGS = {"0": False, "false": False, "no": False, "1": True, "true": True, "yes": True}


def read(path: Path) -> Scene:
    """Only what the map calls free is free: unknown cells and all outside it are occupied."""
    fields = _fields(path)
    resolution = validate.positive("resolution", _numbers(fields, "resolution"))
    origin = validate.shaped("origin", _numbers(fields, "origin"), 3)
    free, occupied = (
        float(validate.shaped(name, _numbers(fields, name)))
        for name in ("free_thresh", "occupied_thresh")
    )
    if not 0 <= free <= occupied <= 1:
        raise ValueError(
            f"free_thresh and occupied_thresh must rise from 0 to 1, got {free:g} and {occupied:g}"
        )
    negate = _FLAGS[validate.choice("negate", _word(fields, "negate"), _FLAGS)]
    mode = validate.choice("mode", _word(fields, "mode", "trinary"), ("trinary", "scale", "raw"))

    sums, opaque = _pixels(path.parent / _text(fields, "image").replace("\\", "/"))
    greys = np.arange(3 * 255 + 1) / 3  # of each sum of red, green and blue
    is_free = (greys if negate else 255 - greys) / 255 < free
    if mode == "raw":  # a pixel is an occupancy in percent, and anything above 100 is unknown
        if negate:
            raise ValueError("negate is 1 in mode raw, which ROS 1 and 2 read differently; use 0")
        is_free = greys / 100 < free
    present = np.zeros(len(greys), bool)
    present[sums] = True
    unknown = 3 * (255 - UNKNOWN_GREY if negate else UNKNOWN_GREY)
    three_valued = mode == "trinary" or (mode == "scale" and present.sum() <= 3)
    if three_valued and present[unknown] and is_free[unknown]:
        is_free[unknown] = False
        warnings.warn(
            f"{path}: free_thresh {free:g} would make grey {unknown // 3} free, but map savers write "
            "that for unknown cells, so it counts as occupied",
            stacklevel=2,
        )
    cells = is_free[sums] & opaque
    if not cells.any():
        raise ValueError("no cell of the map is free; check negate and free_thresh")
    if origin[2]:
        warnings.warn(
            f"{path}: the origin has a yaw of {origin[2]:g} rad, and the map is turned by it. AMCL and "
            "Nav2's static layer ignore that yaw, so if they give your poses, set it to 0",
            stacklevel=2,
        )
    return Scene(field=field_of_cells(cells[::-1], origin, resolution))


def _fields(path: Path) -> dict[str, Any]:
    """Every value as text, since YAML would read 5e-2 as text and 010 as eight."""
    try:
        data = yaml.load(read_text(path, 2**16).expandtabs(), yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"line {mark.line + 1}" if mark else "it"
        raise ValueError(f"{where} is not valid YAML: {getattr(error, 'problem', error)}") from None
    fields = (
        {key.casefold(): value for key, value in data.items()} if isinstance(data, dict) else {}
    )
    if missing := [name for name in _REQUIRED if name not in fields]:
        raise ValueError(f"it lacks the field{'s' * (len(missing) > 1)} {', '.join(missing)}")
    return fields


def _text(fields: dict[str, Any], name: str, default: str = "") -> str:
    if not isinstance(value := fields.get(name, default), str):
        raise ValueError(f"{name} must be one value, got {validate.brief(value)}")
    return value.strip()


def _word(fields: dict[str, Any], name: str, default: str = "") -> str:
    return _text(fields, name, default).casefold()


def _numbers(fields: dict[str, Any], name: str) -> float | list[float]:
    value = fields[name]
    try:
        return [float(item) for item in value] if isinstance(value, list) else float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers, got {validate.brief(value)}") from None


def _pixels(path: Path) -> tuple[NDArray[np.uint16], NDArray[np.bool_]]:
    """Each pixel's sum of red, green and blue, and whether it is opaque."""
    if not path.is_file():
        raise ValueError(f"its image {path} does not exist")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image: Any = Image.open(path, formats=["PNG", "PPM", "BMP"])
        with image:
            if max(image.size) > MAX_SIDE:
                raise Image.DecompressionBombError(f"it has {image.width:,} by {image.height:,}")
            if image.mode.startswith("I"):  # 16 bits
                wide = np.asarray(image)
                return 3 * (wide >> 8).astype(np.uint16), wide != image.info.get("transparency")
            if image.mode == "L" and "transparency" not in image.info:
                return 3 * np.asarray(image).astype(np.uint16), np.array(True)
            colours = np.asarray(image.convert("RGBA"))
            return colours[..., :3].sum(-1, dtype=np.uint16), colours[..., 3] == 255
    except Image.DecompressionBombError as error:
        raise ValueError(
            f"its image {path} is over the limit of {MAX_SIDE:,} by {MAX_SIDE:,} cells: {error}"
        ) from None
    except Exception as error:  # Pillow's decoders share no narrower base
        raise ValueError(
            f"its image {path} is not a whole PGM, PNG or BMP file ({error})"
        ) from None
