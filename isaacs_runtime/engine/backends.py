"""The two back ends. Each is one function that does a job on an isaacs_filter in memory."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from ..layout import STRUCTS


class Backend(NamedTuple):
    name: str
    lanes: int
    run: Callable[[int, int], None]  # the filter's address, and the job


def choose(name: str) -> Backend:
    """The back end of this name. "auto" is C where the extension was built."""
    if name != "numba":
        try:
            native = import_module("isaacs_runtime._native")
            if native.lib.filter_size() != ctypes.sizeof(STRUCTS["isaacs_filter"]):
                raise ImportError("it was built from other sources")
        except ImportError as error:
            if name == "c":
                raise ValueError(
                    f'backend "c" needs the C extension, which did not load ({error}); '
                    f'install again with a C compiler present, or use backend="numba"'
                ) from None
        else:
            return Backend("c", native.lib.isaacs_widest_lanes(), native.lib.run_at)
    from ..kernels.compiled import entry_point

    return Backend("numba", 0, entry_point())
