"""How fast a check is, beside NumPy with onnxruntime, and how that grows. Read the ratios.

The filters that are compared take turns, so that all of them meet the same load on the computer.
"""

from __future__ import annotations

import itertools
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy_check import NumpyCheck

from isaacs_runtime import Box, FilterBatch, SafetyFilter
from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.validate import Array
from isaacs_tools.drivers import certified_starts
from isaacs_tools.recording import Recorder

Check = Callable[[Array, Array], object]
START_UP = """
from isaacs_runtime import SafetyFilter
SafetyFilter.load("race_car", backend="{}").step([0, 0, 1, 0, 0], [0, 0])
print(next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line))
"""


def cases(
    guard: SafetyFilter, count: int, keep: Callable[[Array], bool] = np.any
) -> list[tuple[Array, Array]]:
    states = filter(keep, certified_starts(guard, np.random.default_rng(0)))
    return [(state, guard.fallback(state)) for state in itertools.islice(states, count)]


def stepping(guard: SafetyFilter) -> Check:
    return lambda state, command: (guard.reset(), guard.step(state, command))


def medians(checks: Sequence[Check], inputs: Sequence[tuple[Array, Array]]) -> Array:
    """Microseconds."""
    times = np.empty((len(inputs), len(checks)))
    for (i, case), (k, check) in itertools.product(enumerate(inputs), enumerate(checks)):
        check(*case)
        began = time.perf_counter()
        check(*case)
        times[i, k] = time.perf_counter() - began
    return 1e6 * np.median(times, 0)


def show(title: str, labels: Sequence[object], times: Array) -> None:
    cells = (
        f"{label}: {t:,.0f} us ({t / times[0]:.2f})" for label, t in zip(labels, times, strict=True)
    )
    print(f"{title:22}", ", ".join(cells), flush=True)


def against_numpy(inputs: Sequence[tuple[Array, Array]]) -> None:
    guards = [SafetyFilter.load("race_car", backend=backend) for backend in ("c", "numba")]
    guards.insert(1, SafetyFilter(Bundle.load("race_car"), backend="c"))
    plain = NumpyCheck(guards[0])
    agreed = [case for case in inputs[:40] if plain(*case)]
    show(
        "check",
        ["C", "C interpreter", "Numba", "NumPy"],
        medians([*map(stepping, guards), plain], agreed),
    )
    print(
        f"{'':22} NumPy certifies {len(agreed)} of 40 plans that the kernels do, and those are timed."
    )


def growth(backend: str, inputs: Sequence[tuple[Array, Array]]) -> None:
    scene = Bundle.load("race_car").system.scene
    more = [Box((20 + 3 * k, 0.4 * (-1) ** k), (0.5, 0.2)) for k in range(594)]
    scenes = scene, replace(scene, obstacles=[*scene.obstacles, *more])
    guards = [SafetyFilter.load("race_car", backend=backend, scene=s) for s in scenes]
    show(f"obstacles, {backend}", [6, 600], medians(list(map(stepping, guards)), inputs))

    # A race car's plan ends at the finish, and a double integrator's at rest unless that is taken away.
    bundle, horizons = Bundle.load("double_integrator"), (50, 100, 200, 500)
    endless = replace(bundle, system=replace(bundle.system, terminal=None))
    guards = [SafetyFilter(endless, backend=backend, horizon=horizon) for horizon in horizons]
    show(
        f"horizon, {backend}", horizons, medians(list(map(stepping, guards)), cases(guards[-1], 50))
    )


def track_length(folder: Path) -> None:
    """Two ovals with the same bends, whose straights differ."""
    guards, loads, turns = [], [], np.linspace(-np.pi / 2, np.pi / 2, 60)
    for straight in 100, 1140:
        half = np.r_[np.arange(0, straight, 0.25) - 5j, straight + 5 * np.exp(1j * turns[:-1])]
        line = np.r_[half, straight - half]
        np.savetxt(
            path := folder / "oval.csv",
            np.c_[line.real, line.imag, np.full((len(line), 2), 1.1)],
            delimiter=",",
        )
        began = time.perf_counter()
        guards.append(SafetyFilter.load("f1tenth", scene=path))
        loads.append(1e6 * (time.perf_counter() - began))
    inputs = cases(guards[0], 300, lambda state: state[0] < 90)
    show("track, step", ["230 m", "2,300 m"], medians(list(map(stepping, guards)), inputs))
    show("track, load", ["230 m", "2,300 m"], np.array(loads))


def recording(folder: Path, inputs: Sequence[tuple[Array, Array]]) -> None:
    guards = [SafetyFilter.load("race_car") for _ in range(2)]
    with Recorder(guards[1], folder / "log.mcap") as recorder:
        times = medians([guard.step for guard in guards], inputs)
    show("recorder", ["off", "on"], times)
    print(f"{'':22} It adds {times[1] - times[0]:.1f} us, and dropped {recorder.dropped} events.")


def batches(name: str, count: int = 256) -> None:
    guard = SafetyFilter.load(name)
    states, commands = map(np.array, zip(*cases(guard, count), strict=True))
    alone, together = FilterBatch(guard, count), FilterBatch(guard, count)
    checks: list[Check] = [
        together.step,
        lambda xs, us: [alone[k].step(xs[k], us[k]) for k in range(count)],
    ]
    show(f"{count} of {name}", ["batch", "loop"], medians(checks, [(states, commands)] * 15))


def start_up(backend: str) -> None:
    runs = []
    for _ in range(5):
        began = time.perf_counter()
        kilobytes = int(subprocess.check_output([sys.executable, "-c", START_UP.format(backend)]))
        runs.append((time.perf_counter() - began, kilobytes / 1024))
    print("{:22} {:.2f} s and {:.0f} MB".format(f"first decision, {backend}", *np.median(runs, 0)))


def main() -> None:
    inputs = cases(SafetyFilter.load("race_car"), 300, lambda state: state[0] < 9)  # whole horizons
    against_numpy(inputs)
    for backend in "c", "numba":
        growth(backend, inputs)
        start_up(backend)
    for name in "race_car", "double_integrator":
        batches(name)
    with tempfile.TemporaryDirectory() as folder:
        read_once = Path(folder) / "warm.csv"
        read_once.write_text("0,0,1,1\n5,0,1,1\n")
        SafetyFilter.load("f1tenth", scene=read_once)  # imports the reader before it is timed
        track_length(Path(folder))
        recording(Path(folder), inputs)


if __name__ == "__main__":
    main()
