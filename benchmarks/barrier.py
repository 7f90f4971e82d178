"""The double integrator behind this filter and behind a control barrier function in cbfpy.

The driver holds full throttle at one wall and then at the other, and the push is always towards the
wall that the mass would reach. cbfpy and JAX are needed for this alone: pip install cbfpy elastiqp.
The exit code is 1 if this filter fails, or if its smooth control changes by more than 0.12 a step.
"""

from __future__ import annotations

import argparse
import os
import sys
import time
from collections.abc import Callable
from typing import Any

os.environ.setdefault("JAX_ENABLE_X64", "1")
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")

import jax.numpy as jnp
import numpy as np
from cbfpy import CBF, CBFConfig

from isaacs_runtime import SafetyFilter
from isaacs_runtime.validate import Array

PERIOD, PUSH, STEPS = 0.1, 0.1, 100
TOLERANCES = {"qpax": 1e-3, "elastiqp": 1e-5}  # the loosest that cbfpy advises for each
Control = Callable[[Array, Array], Array]


class Walls(CBFConfig):
    """The distance that is left after braking, less a standoff. Its slope is kept off zero at rest."""

    def __init__(self, gain: float, standoff: float, solver: str) -> None:
        self.gain, self.standoff = gain, standoff
        super().__init__(
            n=2, m=1, u_min=[-1.0], u_max=[1.0], backend=solver, solver_tol=TOLERANCES[solver]
        )

    def f(self, z: Any) -> Any:
        return jnp.array([z[1], 0.0])

    def g(self, z: Any) -> Any:
        return jnp.array([[0.0], [1.0]])

    def h_1(self, z: Any) -> Any:
        stop = z[0] + z[1] * jnp.sqrt(z[1] ** 2 + 0.1) / (2 * (1 - PUSH))
        return 1 - self.standoff + jnp.array([-stop, stop])

    def alpha(self, h: Any) -> Any:
        return self.gain * h


def drive(control: Control, reset: Callable[[], None], runs: int, seed: int) -> dict[str, float]:
    rng, rows, failures = np.random.default_rng(seed), [], 0
    for run in range(runs):
        reset()
        x, steps = np.array([rng.uniform(-0.5, 0.5), 0.0]), []
        for step in range(STEPS):
            command, began = np.array([(-1.0) ** (run + 2 * step // STEPS)]), time.perf_counter()
            u = float(np.clip(control(x, command), -1, 1)[0])
            seconds = time.perf_counter() - began
            force = u + PUSH * np.sign(x[0] + x[1] * abs(x[1]))
            x = x + PERIOD * np.array([x[1] + PERIOD * force / 2, force])
            steps.append((u, abs(u - command[0]) > 1e-3, abs(x[0]), seconds))
        controls, overridden, places, times = np.transpose(steps)
        failures += places.max() > 1
        rows.append(
            (overridden.mean(), abs(np.diff(controls)).mean(), places.max(), np.median(times))
        )
    overridden, change, reach, seconds = np.mean(rows, 0)
    return {
        "failures": failures,
        "overridden": overridden,
        "change": change,
        "reach": reach,
        "us": seconds * 1e6,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    args, results = parser.parse_args(), {}
    for smooth in False, True:
        guard = SafetyFilter.load("double_integrator", smooth=smooth)
        results[f"smooth={smooth}"] = drive(
            lambda x, u, guard=guard: guard.step(x, u).control, guard.reset, args.runs, args.seed
        )
    for standoff, solver in (0.0, "qpax"), (0.05, "qpax"), (0.05, "elastiqp"):
        barrier = CBF.from_config(Walls(2.0, standoff, solver)).safety_filter
        barrier(np.zeros(2), np.zeros(1))
        results[f"{solver}, standoff {standoff}"] = drive(
            lambda x, u, barrier=barrier: np.asarray(barrier(x, u)),
            lambda: None,
            args.runs,
            args.seed,
        )
    for name, figures in results.items():
        print(f"{name:24}", ", ".join(f"{key} {value:.3g}" for key, value in figures.items()))
    plain, smooth = results["smooth=False"], results["smooth=True"]
    return int(plain["failures"] + smooth["failures"] > 0 or smooth["change"] > 0.12)


if __name__ == "__main__":
    sys.exit(main())
