"""What a scan of 1,081 beams adds to a step, in checks. All times are CPU time within one run."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from isaacs_runtime import SafetyFilter, Scene
from isaacs_runtime.validate import Array
from isaacs_tools.demo.f1tenth import PurePursuit
from isaacs_tools.lidar import SimulatedLidar

TRACK = Path(__file__).parents[1] / "tests" / "fixtures" / "oval.csv"
BEAMS = np.radians(np.linspace(-135, 135, 1081))
ERRORS = {"f1tenth": [0.02, 0.02, 0.1, 0.03, 0.04], "rover": [0.005, 0.005, 0.005, 0.03, 0.05]}


def recorded_drive(guard: SafetyFilter, steps: int) -> list[tuple[Array, Array, dict[str, Any]]]:
    """Along the track on its map: each state, its command and its scan."""
    system, car = guard.system, SafetyFilter.load("f1tenth", scene=TRACK).system
    driver, lidar = PurePursuit(car, car.scene.route, 2.0), SimulatedLidar(system, BEAMS, 10.0)
    state, rows = driver.start(), []
    if system.name == "rover":
        state = np.r_[state[[0, 1, 3]], 0, 0]
    for _ in range(steps):
        command = np.array([0.8, 0.15]) if system.name == "rover" else driver(state)
        rows.append((state, command, lidar.scan(state)._asdict()))
        state = system.step(state, guard.step(state, command).control)
    return rows


def microseconds(guard: SafetyFilter, rows: list[Any], call: Callable[..., Any]) -> float:
    guard.reset()
    start = time.thread_time()
    for row in rows:
        call(guard, *row)
    return 1e6 * (time.thread_time() - start) / len(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto")
    args = parser.parse_args()
    for name, error in ERRORS.items():
        mapped = SafetyFilter.load(name, scene=TRACK, state_error=error, backend=args.backend)
        scanning, rows = mapped.with_options(scene=Scene()), recorded_drive(mapped, 100)
        trials: list[tuple[SafetyFilter, Callable[..., Any]]] = [
            (mapped, lambda guard, x, u, _: guard.certify(x, u)),
            (mapped, lambda guard, x, u, _: guard.step(x, u)),
            (scanning, lambda guard, x, u, scan: guard.set_scan(**scan)),
            (scanning, lambda guard, x, u, scan: (guard.set_scan(**scan), guard.step(x, u))),
        ]
        rounds = [[microseconds(guard, rows, call) for guard, call in trials] for _ in range(25)]
        check, step, reading, both = np.median(rounds, axis=0)
        print(
            f"{name}: on a map a check takes {check:.0f} us and a step {step:.0f}. From scans a step "
            f"takes {both:.0f}, with {reading:.0f} for set_scan: {(both - step) / check:+.2f} checks"
        )


if __name__ == "__main__":
    main()
