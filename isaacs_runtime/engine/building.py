"""Compiling kernels that are specialised to a model, once, and finding them again."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import cache
from ..layout import C
from . import specialisation
from .specialisation import PROGRAMS, Arrays

# Bounds, weights, the horizon and the scene are not among these, so they can change with no compiler.
FIXED = {
    *PROGRAMS,
    *("nx", "nu", "nd", "nz", "delay", "columns", "omit", "between_samples"),
    *("axes", "drives", "rated", "trapping", "quaternion_count", "ray_count", "bodies"),
    *("pose_x", "pose_y", "pose_heading", "footprint", "reach"),
    *("actor.layers", "actor.widest", "actor.shapes", "actor.arguments"),
}
LEAST_NODES = 20  # with fewer, a step is mostly Python's time
WEIGHTS_PER_NODE = 256  # of the actor, which take about as long
FLAGS = "-std=c99", "-O3", "-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"
VARIANTS = {C.LANES_BASELINE: "baseline", C.LANES_AVX2: "avx2", C.LANES_AVX512: "avx512"}
PATIENCE = 600  # seconds
KEPT = 64  # libraries in the cache


def is_fixed(member: str) -> bool:
    return member in FIXED or member.partition(".")[0] in FIXED


def kernels_for(model: Any, arrays: Arrays, lanes: int) -> Callable[[int, int], None] | None:
    """run(address of an isaacs_filter, job), or None where the interpreter will have to do."""
    weights = arrays["model.actor.parameters"].size if model.actor.layers else 0
    nodes = sum(getattr(model, name).length for name in PROGRAMS)
    worth_it = nodes + weights / WEIGHTS_PER_NODE >= LEAST_NODES
    if os.environ.get("ISAACS_SPECIALISE") == "0" or not worth_it or lanes not in VARIANTS:
        return None
    if not (folder := cache.folder("kernels")):
        return None
    header, variant = specialisation.header(model, arrays, is_fixed), VARIANTS[lanes]
    key = repr((header, sorted(FIXED), FLAGS, variant, platform.machine(), _library_digest()))
    path = folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.so"
    try:
        if not _is_whole(path):
            _compile(specialisation.sources(model, arrays, is_fixed), variant, path)
        run = getattr(ctypes.CDLL(str(path)), f"isaacs_run_{variant}")
    except (OSError, ValueError, subprocess.SubprocessError):
        return None
    run.argtypes, run.restype = (ctypes.c_void_p, ctypes.c_int), None
    return run


@functools.cache
def _library_digest() -> str:
    return hashlib.sha256(repr(specialisation.library()).encode()).hexdigest()


def _is_whole(path: Path) -> bool:
    """A library ends in the digest of the rest. Loading a damaged one could crash, or prove wrongly."""
    data = path.read_bytes() if path.exists() else b""
    return hashlib.sha256(data[:-32]).digest() == data[-32:]


def _compile(sources: dict[str, str], variant: str, path: Path) -> None:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if not shutil.which(compiler[0] if compiler else ""):
        raise FileNotFoundError("there is no C compiler")
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        for name, text in sources.items():
            Path(scratch, name).parent.mkdir(exist_ok=True)
            Path(scratch, name).write_text(text, "ascii")
        command = [*compiler, *FLAGS, "-shared", "-fPIC", f"{variant}.c", "-o", path.name, "-lm"]
        subprocess.run(command, cwd=scratch, capture_output=True, check=True, timeout=PATIENCE)
        built = Path(scratch, path.name)
        data = built.read_bytes()
        built.write_bytes(data + hashlib.sha256(data).digest())
        built.replace(path)
    with contextlib.suppress(OSError):  # another process may be at the same work
        for old in sorted(path.parent.glob("*.so"), key=os.path.getmtime)[:-KEPT]:
            old.unlink()
