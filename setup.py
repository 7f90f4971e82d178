"""The package list, and the optional C extension. All else is in pyproject.toml."""

import sys
from pathlib import Path

from cffi import FFI
from setuptools import Extension, find_packages, setup

GLUE = Path("build/_native.c")
HELPERS = """#include "isaacs.h"
static int filter_size(void) { return sizeof(isaacs_filter); }
static void run_at(uintptr_t address, int job) { isaacs_run((isaacs_filter *)address, job); }
"""


def native_extension() -> Extension:
    """The cffi binding of csrc/. Where it fails to compile, the install goes on and uses Numba."""
    ffi = FFI()
    ffi.cdef("int isaacs_widest_lanes(void); void run_at(uintptr_t, int); int filter_size(void);")
    ffi.set_source("isaacs_runtime._native", HELPERS, compiler_verbose=False)
    GLUE.parent.mkdir(exist_ok=True)
    ffi.emit_c_code(str(GLUE))
    flags = [
        "-std=c99",
        "-O3",
        "-g0",
        "-ffp-contract=fast",
        "-fno-math-errno",
        "-fno-trapping-math",
    ]
    return Extension(
        "isaacs_runtime._native",
        sources=[str(GLUE), *sorted(map(str, Path("csrc").glob("*.c")))],
        depends=sorted(map(str, Path("csrc").rglob("*.h"))),
        include_dirs=["csrc"],
        extra_compile_args=[] if sys.platform == "win32" else [*flags, "-fno-wrapv"],
        optional=True,
    )


setup(
    packages=[*find_packages(include=["isaacs_*"]), "isaacs_export", "isaacs_runtime.csrc"],
    package_dir={"isaacs_export": "export", "isaacs_runtime.csrc": "csrc"},
    ext_modules=[native_extension()],
)
