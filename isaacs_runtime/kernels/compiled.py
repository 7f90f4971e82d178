"""Compiling the Numba kernels, with a cache that survives edits, power cuts and read-only installs."""

from __future__ import annotations

import functools
import hashlib
import os
import shutil
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from ..layout import HEADERS
from .jobs import run
from .memory import filter_at

_HERE = Path(__file__).parent
_LOCK = threading.Lock()


def _entry(address: int, job: int) -> None:
    run(filter_at(address), job)


def _cache_folder() -> Path | None:
    """A writable folder named after all the sources, since Numba itself watches only this file.

    The shared temporary folder is never used: whoever can write a cache can run code through it.
    """
    sources = [*sorted(_HERE.glob("*.py")), _HERE.parent / "layout.py", *HEADERS]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (
        os.environ.get("NUMBA_CACHE_DIR"),
        _HERE / "__pycache__",
        os.path.isdir(user) and user,
    ):
        try:
            if root:
                (folder := Path(root) / f"isaacs-{digest}").mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
        except OSError:
            continue
    return None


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
