"""The back ends agree, and behave on a robot's computer."""

import itertools
import os
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import COAST, CRUISE, drive, python, run

import isaacs_runtime
from isaacs_runtime import SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.kernels import compiled
from isaacs_runtime.layout import C_SOURCE
from isaacs_runtime.storage.bundle import shipped_names

FIRST_STEP = """
import os, sys
from isaacs_runtime import SafetyFilter
guard = SafetyFilter.load("race_car", backend="{}")
assert guard.step([0, 0.1, 1.2, 0, 0], [0, 0]).certified_steps == 51
"""


def disagreements(first, second, count):
    """Float32 rounding in the actor can move a rollout, so a margin near zero excuses a verdict."""
    system, rng = first.system, np.random.default_rng(0)
    commands = rng.uniform(system.control_low, system.control_high, (count, system.sizes[1]))
    certified = different = 0
    for state, command in zip(system.starts(rng, count), commands, strict=True):
        ours, theirs = first.certify(state, command), second.certify(state, command)
        certified += ours.certified
        different += ours.certified != theirs.certified and abs(ours.margin - theirs.margin) > 1e-3
    assert certified > count / 5
    return different


@pytest.mark.parametrize("name", shipped_names())
def test_numba_and_c_give_the_same_verdicts(name):
    guards = (SafetyFilter.load(name, backend=backend) for backend in ("c", "numba"))
    assert disagreements(*guards, 10_000 if name == "race_car" else 500) == 0


def test_every_vector_width_gives_the_same_verdicts():
    widest, narrower = (SafetyFilter.load("race_car", backend="c") for _ in range(2))
    for lanes in range(internals(widest).engine.memory.lanes):
        internals(narrower).engine.memory.lanes = lanes
        assert disagreements(widest, narrower, 500) == 0


def test_each_c_kernel_has_a_numba_file_of_its_name():
    numba = {path.stem for path in Path(compiled.__file__).parent.glob("*.py")}
    assert {path.stem for path in (C_SOURCE / "kernels").glob("*.h")} <= numba


def test_filters_in_threads_decide_as_they_do_alone(backend):
    def controls(seed):
        guard, rng = SafetyFilter.load("race_car", backend=backend), np.random.default_rng(seed)
        return [
            d.control.tolist() for d, _ in drive(guard, CRUISE, rng.uniform(-5, 5, (150, 2)), rng)
        ]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(controls, range(4))) == list(map(controls, range(4)))


def test_the_kernels_release_the_interpreters_lock(car):
    """Another thread sees a batch half done, which it could not if the call held the lock."""
    states, batch, seen = np.tile(CRUISE, (200_000, 1)), internals(car).engine.memory.batch, []
    results = np.zeros((len(states), 2))
    batch.count, batch.states, batch.results = len(states), states.ctypes.data, results.ctypes.data
    worker = threading.Thread(
        target=internals(car).engine.run, args=[isaacs_runtime.layout.C.JOB_ACT]
    )
    worker.start()
    while worker.is_alive() and not seen:
        seen = [True] * bool(results[0].any() and not results[-1].any())
    worker.join()
    assert seen


def test_steps_start_no_threads_and_hold_no_memory(car):
    threads = len(os.listdir("/proc/self/task"))
    tracemalloc.start()
    for command in itertools.islice(itertools.cycle([COAST, [np.nan, 0]]), 2000):
        car.step(CRUISE, command)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 5000 and len(os.listdir("/proc/self/task")) <= threads


def test_the_c_back_end_imports_nothing_heavy():
    heavy = {"numba", "torch", "casadi", "onnxruntime", "scipy", "matplotlib"}
    assert python(FIRST_STEP.format("c") + f"print({heavy} & set(sys.modules))") == "set()\n"


SMALL_KERNEL = """
from isaacs_runtime.kernels import compiled
def entry(address, job):
    return address + job
compiled._entry = entry  # all of the kernels take most of a minute to compile, and cache the same way
print(compiled.entry_point()(40, 2))
"""


def test_it_starts_after_a_power_cut_truncated_numbas_cache(tmp_path):
    (script := tmp_path / "start.py").write_text(SMALL_KERNEL)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert run(sys.executable, script, env=environment) == "42\n"
    files = [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert files
    for path in files:
        os.truncate(path, path.stat().st_size // 2)
    assert run(sys.executable, script, env=environment) == "42\n"


def test_it_compiles_with_no_cache_where_nothing_can_be_written(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(Path, "mkdir", refuse)
    monkeypatch.setenv("HOME", "/nonexistent")
    monkeypatch.setattr(compiled, "_compile", lambda folder: ("compiled with", folder))
    assert compiled.entry_point.__wrapped__() == ("compiled with", None)
