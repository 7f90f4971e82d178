"""An oracle's folder: the problem in oracle.json, and the values in value.npy."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.format import open_memmap

from isaacs_runtime import validate
from isaacs_runtime.storage.atomic import atomic_path, write_atomically
from isaacs_runtime.storage.manifest import encode_system, stored_system
from isaacs_runtime.system import System

from .grid import Grid
from .kernels import Floats

FORMAT, VERSION = "isaacs-oracle", 2
MANIFEST, VALUES = "oracle.json", "value.npy"
_GAME = (
    "dynamics",
    "constraints",
    "target",
    "scene",
    "footprint",
    "control_low",
    "control_high",
    "disturbance_bound",
)


class Problem(NamedTuple):
    system: System
    grid: Grid
    levels: tuple[int, ...]
    tolerance: float
    steps: int | None


class Solution(NamedTuple):
    values: Floats
    sweeps: float  # the work so far, in sweeps of the whole grid
    converged: bool


def write(folder: Path, problem: Problem, solution: Solution) -> None:
    system, files = encode_system(problem.system)
    for name, data in files.items():
        write_atomically(folder / name, data)
    with atomic_path(folder / VALUES) as temporary:
        np.save(temporary, solution.values)
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "converged": bool(solution.converged),
        "sweeps": solution.sweeps,
        **problem._asdict(),
        "grid": {key: getattr(problem.grid, key) for key in ("shape", "low", "high")},
        "system": system,
        "files": sorted(files),
    }
    write_atomically(folder / MANIFEST, json.dumps(manifest) + "\n")


def read(folder: Path) -> tuple[Problem, Solution]:
    if not (folder / MANIFEST).is_file():
        raise FileNotFoundError(f"{folder} has no {MANIFEST}; give the --out of `isaacs oracle`")
    try:
        return _decode(folder, json.loads((folder / MANIFEST).read_bytes()))
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        why = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"the oracle in {folder} cannot be used: {why}") from None


def read_if_same(folder: Path, problem: Problem) -> Solution | None:
    """What the folder holds of this problem. One that holds another is refused."""
    if not (folder / MANIFEST).exists():
        if (folder / VALUES).exists():
            raise FileExistsError(
                f"{folder / VALUES} exists; replace it with `isaacs oracle --force`"
            )
        return None
    saved, solution = read(folder)
    changed = [key for key in Problem._fields[1:] if getattr(saved, key) != getattr(problem, key)]
    if changed := changed + differences(saved.system, problem.system):
        raise FileExistsError(
            f"{folder} holds an oracle that differs in {', '.join(changed)}; choose another folder, "
            "or replace it with `isaacs oracle --force`"
        )
    return solution


def differences(first: System, second: System) -> list[str]:
    """The parts of the game in which two systems differ."""
    (a, a_files), (b, b_files) = encode_system(first), encode_system(second)
    return [key for key in _GAME if a[key] != b[key] or (key == "scene" and a_files != b_files)]


def _decode(folder: Path, manifest: dict[str, Any]) -> tuple[Problem, Solution]:
    system = stored_system(folder, manifest, FORMAT, VERSION)
    spans = zip(manifest["grid"]["low"], manifest["grid"]["high"], strict=True)
    ranges = dict(zip(system.state_names, spans, strict=True))
    grid = Grid.over(system, manifest["grid"]["shape"], ranges)
    try:
        values = open_memmap(folder / VALUES, "r")
    except Exception as error:  # NumPy's header parser raises many kinds
        raise ValueError(f"{VALUES} is not a plain array: {error}") from None
    if values.shape != grid.shape or values.dtype != np.float32:
        raise ValueError(f"{VALUES} is {values.dtype} {values.shape}, not float32 {grid.shape}")
    levels = tuple(
        validate.whole("a number of levels", count, 2, 64) for count in manifest["levels"]
    )
    return (
        Problem(system, grid, levels, manifest["tolerance"], manifest["steps"]),
        Solution(np.asarray(values), float(manifest["sweeps"]), manifest["converged"] is True),
    )
