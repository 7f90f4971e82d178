"""Installs outside the checkout."""

import ast
import os
import re
import shutil
import sys
import tarfile
import zipfile

import pytest
from support import ROOT, run

from isaacs_runtime.storage.bundle import shipped_names

OURS = {"isaacs_runtime", "isaacs_train", "isaacs_export", "isaacs_tools"}


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    """An sdist, and the wheel that is built from it."""
    source = tmp_path_factory.mktemp("dist") / "source"
    unwanted = shutil.ignore_patterns(
        ".*", "build", "dist", "runs", "*.so", "*.egg-info", "__pycache__"
    )
    shutil.copytree(ROOT, source, ignore=unwanted)
    compiler = source.parent / "cc"  # what is tested here is the packing, so nothing is optimised
    compiler.write_text('#!/bin/sh\nexec cc "$@" -O0\n')
    compiler.chmod(0o755)
    quickly = os.environ | {"CC": str(compiler)}
    run(sys.executable, "-m", "build", "--outdir", source.parent, source, env=quickly)
    return source.parent


def test_the_archives_hold_the_bundles_the_types_and_the_licence(dist):
    wheel = zipfile.ZipFile(next(dist.glob("*.whl"))).namelist()
    assert {name.partition("/")[0] for name in wheel if "dist-info" not in name} == OURS
    assert {f"{package}/py.typed" for package in OURS} <= set(wheel)
    with tarfile.open(next(dist.glob("*.tar.gz"))) as sdist:
        for names in wheel, sdist.getnames():
            files = {os.path.basename(name) for name in names}
            assert {"LICENSE", "tube.h", *(f"{name}.isaacs" for name in shipped_names())} <= files


def oldest():
    """The lowest versions that are declared, where this Python still has wheels of them."""
    declared = re.search(r"^dependencies = (.*)", (ROOT / "pyproject.toml").read_text(), re.M)[1]
    floors = [item.replace(">=", "~=") + ".0" for item in ast.literal_eval(declared)]
    return floors if sys.version_info < (3, 12) else []


def test_the_wheel_and_the_sdist_run_the_demo_on_the_oldest_libraries(dist):
    run(sys.executable, "-m", "venv", dist / "env")
    pip, isaacs = dist / "env" / "bin" / "pip", dist / "env" / "bin" / "isaacs"
    wheel, sdist = next(dist.glob("*.whl")), next(dist.glob("*.tar.gz"))
    options = {"cwd": dist, "env": {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}}
    run(pip, "install", "--no-compile", wheel, *oldest(), **options)
    assert not {"torch", "casadi", "matplotlib", "scipy"} & set(run(pip, "list", **options).split())
    run(pip, "install", "--no-compile", f"{wheel}[plot]", *oldest(), **options)
    assert "on the c back end" in run(isaacs, "demo", **options)

    options["env"] |= {"CC": "no-compiler", "NUMBA_OPT": "0"}
    run(pip, "install", "--force-reinstall", "--no-deps", "--no-cache-dir", sdist, **options)
    run(pip, "uninstall", "--yes", "cffi", **options)
    assert "on the numba back end" in run(isaacs, "demo", **options)
