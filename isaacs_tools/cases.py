"""A falsifying case as a JSON file, with the filter's options that it was found under."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from isaacs_runtime import validate
from isaacs_runtime.storage.atomic import write_atomically
from isaacs_runtime.system import System
from isaacs_runtime.world.readers.text import read_text

from .falsification import Case
from .options import FILTER_OPTIONS

FORMAT, VERSION = "isaacs-case", 2
MAX_BYTES = 8 * 2**20


def save(path: Path, case: Case, options: dict[str, Any]) -> None:
    arrays = {name: values.tolist() for name, values in vars(case).items() if values is not None}
    write_atomically(
        path, json.dumps({"format": FORMAT, "version": VERSION, "options": options, **arrays})
    )


def load(path: Path, system: System) -> tuple[Case, dict[str, Any]]:
    nx, nu, nd = system.sizes
    try:
        data = json.loads(read_text(path, MAX_BYTES))
        validate.choice("its format", data["format"], [FORMAT])
        validate.version(data["version"], VERSION)
        shapes = {"state": [nx], "command": [nu], "disturbances": [-1, nd], "errors": [-1, nx]}
        if "commands" in data:  # version 1 has none
            shapes |= {
                "commands": [len(data["errors"]), nu],
                "disturbances": [len(data["errors"]), nd],
            }
            validate.whole("the number of steps", len(data["errors"]), 1, 10**6)
        case = Case(**{name: validate.shaped(name, data[name], *shapes[name]) for name in shapes})
        options = data["options"].items()
        return case, {validate.choice("an option", k, FILTER_OPTIONS): v for k, v in options}
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        why = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is not a case for {system.name}: {why}") from None
