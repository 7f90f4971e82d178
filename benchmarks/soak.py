"""Long hostile runs of every shipped bundle, with error, delay and moving obstacles.

The exit code is 1 if a state fails under a guarantee, a promise is cut short, or memory grows.
"""

from __future__ import annotations

import argparse
import resource
import sys
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from isaacs_runtime import Disc, FilterBatch, SafetyFilter
from isaacs_runtime.validate import Array
from isaacs_tools.drivers import certified_starts

ROBOTS, EPISODE, UPDATE = 64, 200, 50  # side by side; the steps of each; between obstacle updates


class Trial(NamedTuple):
    share: float  # of the steps; the cheaper a robot's step, the more it gets
    options: dict[str, Any]
    discs: bool = False


TRIALS = {
    "double_integrator": Trial(0.6, {"state_error": 0.001, "delay_steps": 1}),
    "rover": Trial(0.3, {"state_error": 0.005, "delay_steps": 1}, discs=True),
    "f1tenth": Trial(0.05, {"state_error": [0.05, 0.05, 0.1, 0.05, 0.04], "delay_steps": 1}),
    "race_car": Trial(0.03, {"state_error": 0.005, "delay_steps": 1}, discs=True),
    "arm": Trial(0.017, {"state_error": 0.001, "delay_steps": 1}),
    "quadrotor": Trial(0.003, {"state_error": 0.001}),
}


def give_discs(guard: SafetyFilter, places: Array, velocities: Array) -> None:
    discs = [
        Disc(place, 0.08, velocity=velocity, deviation=0.01)
        for place, velocity in zip(places, velocities, strict=True)
    ]
    guard.set_obstacles([*guard.system.scene.obstacles, *discs])


def episodes(
    batch: FilterBatch, states: Array, discs: bool, rng: np.random.Generator
) -> Counter[str]:
    """Commands, disturbances and errors stay at corners of their ranges, and flip now and then.

    Every other robot has two discs, and counts as failed wherever their deviation lets them reach it.
    """
    system, options, count = batch[0].system, batch[0].options, len(batch)
    nx, nu, nd = system.sizes
    signs, flips = (
        rng.choice([-1, 1], (count, nx + nd + nu)),
        np.repeat([0.5, 0.1, 0.05], [nx, nd, nu]),
    )
    crowded = range(0, count, 2) if discs else range(0)
    places = states[:, None, :2] + rng.uniform([1, -1], [5, 1], (count, 2, 2))
    velocities = rng.uniform(-0.3, 0.3, (count, 2, 2))
    in_flight, tally = [np.zeros((count, nu))] * options.delay_steps, Counter[str]()
    promised, alive = np.zeros(count), np.ones(count, bool)
    batch.reset()
    for step in range(EPISODE):
        for row in crowded if step % UPDATE == 0 else ():
            give_discs(
                batch[row], places[row] + step * system.period * velocities[row], velocities[row]
            )
        signs = np.where(rng.random(signs.shape) < flips, -signs, signs)
        errors, pushes, highs = np.split(signs, [nx, nx + nd], 1)
        seen = np.where(alive[:, None], states + errors * options.state_error, np.nan)
        commands = np.where(highs > 0, system.control_high, system.control_low)
        decisions = batch.step(seen, commands, timestamps=step * system.period)
        now = np.where(decisions.forever, np.inf, step + decisions.certified_steps)
        cut = alive & (now < promised) & ((now == step) | (not system.programs["target"].results))
        promised = np.where(decisions.certified_steps > 0, now, promised)
        in_flight.append(decisions.controls)
        states = system.step(states, in_flight.pop(0), pushes * options.disturbance_bound)
        margins = system.margin(states)
        for row in crowded:
            margins[row] = batch[row].margin(states[row]) if alive[row] else 0
        failed = alive & ~(margins >= 0)
        tally.update(
            steps=int(alive.sum()),
            guaranteed=int((alive & (decisions.certified_steps > 0)).sum()),
            failures=int(failed.sum()),
            broken=int((failed & (promised > step)).sum()),
            cut=int(cut.sum()),
        )
        alive &= ~failed & (system.in_target(states) == 0)
    return tally


def soak(name: str, steps: float, args: argparse.Namespace) -> bool:
    _, options, discs = TRIALS[name]
    guard, rng = (
        SafetyFilter.load(name, backend=args.backend, **options),
        np.random.default_rng(args.seed),
    )
    batch, starts = FilterBatch(guard, ROBOTS, args.threads), certified_starts(guard, rng)
    tally, megabytes = Counter[str](), []
    while tally["steps"] < steps:
        tally.update(episodes(batch, np.array([next(starts) for _ in range(ROBOTS)]), discs, rng))
        megabytes.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    growth = megabytes[-1] - megabytes[len(megabytes) // 10]
    print(f"{name:18} {dict(tally)}; the peak memory grew by {growth:.1f} MB", flush=True)
    return not (tally["broken"] or tally["cut"] or growth > 2)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundles", nargs="*", default=list(TRIALS))
    parser.add_argument("--steps", type=int, default=10_000_000, help="of all six together")
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    held = [soak(name, TRIALS[name].share * args.steps, args) for name in args.bundles]
    return int(not all(held))


if __name__ == "__main__":
    sys.exit(main())
