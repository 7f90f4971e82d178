"""The grid oracle beside hj_reachability, which this benchmark alone needs: pip install hj_reachability.

Both get the same grid, horizon and cores, and neither's compilation is timed. hj_reachability is timed
at its fastest setting.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_train import load_model
from isaacs_train.oracle import Grid, solve
from isaacs_train.systems.race_car import WHEELBASE


class Affine(hj.ControlAndDisturbanceAffineDynamics):
    """The controls and the disturbances each add to the rates of some states."""

    def __init__(
        self, system: System, drift: Callable, controlled: list[int], disturbed: list[int]
    ) -> None:
        bound, eye = jnp.array(system.disturbance_bound), jnp.eye(system.sizes[0])
        controls = hj.sets.Box(jnp.array(system.control_low), jnp.array(system.control_high))
        super().__init__("max", "min", controls, hj.sets.Box(-bound, bound))
        self.drift, self.controlled, self.disturbed = drift, eye[:, controlled], eye[:, disturbed]
        self.low, self.high = jnp.array(system.state_low), jnp.array(system.state_high)

    def __call__(self, x: Array, control: Array, disturbance: Array, time: float) -> Array:
        rates = super().__call__(x, control, disturbance, time)
        return jnp.where((x <= self.low) & (rates < 0) | (x >= self.high) & (rates > 0), 0, rates)

    def open_loop_dynamics(self, x: Array, time: float) -> Array:
        return jnp.array(self.drift(*x))

    def control_jacobian(self, x: Array, time: float) -> Array:
        return self.controlled

    def disturbance_jacobian(self, x: Array, time: float) -> Array:
        return self.disturbed


def theirs(
    system: System, dynamics: Affine, grid: Grid, seconds: float, accuracy: str
) -> tuple[Array, float]:
    lattice = hj.Grid.from_lattice_parameters_and_boundary_conditions(
        hj.sets.Box(np.array(grid.low), np.array(grid.high)), grid.shape
    )
    settings = hj.SolverSettings.with_accuracy(
        accuracy, hamiltonian_postprocessor=hj.solver.backwards_reachable_tube
    )
    margins = jnp.array(system.margin(grid.nodes()))
    for horizon in 1e-3, seconds:  # the first compiles
        began = time.perf_counter()
        values = jax.block_until_ready(
            hj.step(settings, dynamics, lattice, 0.0, margins, -horizon, progress_bar=False)
        )
    return np.array(values), time.perf_counter() - began


def ours(system: System, grid: Grid, seconds: float) -> tuple[Array, float]:
    for steps in 1, round(seconds / system.period):
        began = time.perf_counter()
        values = solve(system, grid, steps=steps).values
    return values, time.perf_counter() - began


def accuracy() -> None:
    system = load_model("double_integrator").build()
    dynamics = Affine(system, lambda position, speed: [speed, 0], [1], [1])
    print(
        "Double integrator, 3 s: mean error of the value in mm, and wrong signs, beside the closed form"
    )
    for count in 41, 81, 161:
        grid = Grid.over(system, (count, count), {"position": (-1.2, 1.2), "speed": (-2.4, 2.4)})
        position, speed = np.moveaxis(grid.nodes(), -1, 0)
        exact = 1 - np.maximum(abs(position), abs(position + speed * abs(speed) / 1.8))
        solutions = {"oracle": ours(system, grid, 3)}
        solutions |= {
            f"hj {level}": theirs(system, dynamics, grid, 3, level)
            for level in ("low", "very_high")
        }
        cells = (
            f"{name} {1e3 * abs(values - exact)[exact > -0.1].mean():.1f}, "
            f"{np.mean(((values >= 0) != (exact >= 0))[abs(exact) > 1e-6]):.2%}"
            for name, (values, _) in solutions.items()
        )
        print(f"  {count} nodes a side:", "; ".join(cells), flush=True)


def speed(seconds: float) -> None:
    def drift(x: Array, y: Array, v: Array, psi: Array, delta: Array) -> list[Array]:
        return [v * jnp.cos(psi), v * jnp.sin(psi), 0, v * jnp.tan(delta) / WHEELBASE, 0]

    system = load_model("race_car").build()
    grid, dynamics = (
        Grid.over(system, (81, 21, 9, 31, 9)),
        Affine(system, drift, [2, 4], list(range(5))),
    )
    (first, quick), (second, slow) = (
        ours(system, grid, seconds),
        theirs(system, dynamics, grid, seconds, "low"),
    )
    print(
        f"Race car, {grid.cells:,} cells, {seconds:g} s: the oracle {quick:.1f} s, hj_reachability "
        f"{slow:.1f} s, ratio {slow / quick:.0f}. "
        f"Safe: {np.mean(first >= 0):.1%} and {np.mean(second >= 0):.1%}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--horizon", type=float, default=0.5, help="of the race car, in seconds")
    horizon = parser.parse_args().horizon
    accuracy()
    speed(horizon)
