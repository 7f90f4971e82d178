import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from isaacs_runtime import SafetyFilter
from isaacs_tools.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("ISAACS_SPECIALISE", "0")  # each new model would take seconds to compile


@pytest.fixture(params=["c", "numba"], scope="session")
def backend(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def car(backend):
    return SafetyFilter.load("race_car", backend=backend)


@pytest.fixture(scope="session")
def reference():
    """The authors' networks and vectors and a real circuit, which are not ours to ship."""
    folder = Path(__file__).parents[2] / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip(f"the outside reference data is not in {folder}")
    return folder


@pytest.fixture(scope="session")
def need():
    """Skip without these programs, except in CI, which installs them."""

    def check(*programs):
        if missing := [name for name in programs if not shutil.which(name)]:
            stop = pytest.fail if os.environ.get("ISAACS_REQUIRE_TOOLS") else pytest.skip
            stop(f"not installed: {', '.join(missing)}")

    return check


@pytest.fixture
def isaacs(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder, require its exit code, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        result = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert result == code, out + err
        return err if code == 2 else out

    return run
