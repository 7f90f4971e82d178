"""Where compiled kernels are kept."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path


def folder(name: str) -> Path | None:
    """The first of these that can be written: in NUMBA_CACHE_DIR, the install, or the user's cache.

    The shared temporary folder is never used: whoever can write a cache can run code through it.
    """
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    install = Path(__file__).parent / "__pycache__"
    for root in os.environ.get("NUMBA_CACHE_DIR"), install, os.path.isdir(user) and user:
        try:
            if root:
                (found := Path(root) / f"isaacs-{name}").mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=found).close()
                return found
        except OSError:
            continue
    return None
