"""Compiling the Numba kernels, with a cache that survives edits, power cuts and read-only installs."""

from __future__ import annotations

import functools
import hashlib
import shutil
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from .. import cache
from ..layout import HEADERS
from .jobs import run
from .memory import filter_at

_HERE = Path(__file__).parent
_LOCK = threading.Lock()


def _entry(address: int, job: int) -> None:
    run(filter_at(address), job)


def _cache_folder() -> Path | None:
    """It is named after all the sources, since Numba itself watches only this file."""
    sources = [*sorted(_HERE.glob("*.py")), _HERE.parent / "layout.py", *HEADERS]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    return cache.folder(digest.hexdigest()[:16])


def _compile(folder: Path | None) -> Callable[[int, int], None]:
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    try:
        function = numba.njit(nogil=True, _nrt=False, cache=bool(folder))(_entry)
    finally:
        config.CACHE_DIR = before
    function.compile((numba.intp, numba.intp))
    function.disable_compile()
    return function


@functools.cache
def entry_point() -> Callable[[int, int], None]:
    """run(address of an isaacs_filter, job), which releases the GIL."""
    with _LOCK:
        folder = _cache_folder()
        for _ in range(2 if folder else 0):
            try:
                return _compile(folder)
            except Exception:  # a damaged cache can raise anything, and a full disk OSError
                shutil.rmtree(str(folder), ignore_errors=True)
        return _compile(None)
