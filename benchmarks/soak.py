"""A long run of the race car with hostile commands, error, delay and moving obstacles.

The exit code is 1 if a state fails while a guarantee is in force, or if memory grows.
"""

from __future__ import annotations

import argparse
import resource
import sys
from collections import Counter

import numpy as np

from isaacs_runtime import Disc, SafetyFilter
from isaacs_tools.drivers import certified_starts, hostile_commands

ERROR, DEVIATION, RADIUS = 0.005, 0.01, 0.08


def episode(
    guard: SafetyFilter, state: np.ndarray, rng: np.random.Generator, tally: Counter[str]
) -> None:
    """Two discs drift along the road's edges, and always use all of their allowed deviation."""
    system, commands = guard.system, hostile_commands(guard.system, rng)
    places = np.c_[state[0] + rng.uniform(2, 8, 2), [-0.55, 0.55]]
    velocities = np.c_[rng.uniform(-0.5, 0.5, 2), rng.uniform(-0.01, 0.01, 2)]
    strays = DEVIATION * np.array([[0, 1], [0, -1]])
    in_flight, promised, push = np.zeros(2), 0, system.disturbance_bound * rng.choice([-1, 1], 5)
    guard.reset()
    for step in range(200):
        discs = [
            Disc(p, RADIUS, velocity=v, deviation=DEVIATION)
            for p, v in zip(places, velocities, strict=True)
        ]
        guard.set_obstacles([*system.scene.obstacles, *discs])
        if step and guard.margin(state) < 0:
            tally.update(failures=1, broken=step <= promised)
            return
        if system.in_target(state):
            return
        signs = np.sign(rng.random(10) - [*[0.5] * 5, *[0.1] * 5])
        decision = guard.step(
            state + ERROR * signs[:5], next(commands), timestamp=step * system.period
        )
        promised, push = max(promised, step + decision.certified_steps), push * signs[5:]
        state, in_flight = system.step(state, in_flight, push), decision.control
        places = places + system.period * (velocities + strays)
        tally.update([decision.source], steps=1, escapes="outside" in decision.reason)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    guard = SafetyFilter.load("race_car", backend=args.backend, state_error=ERROR, delay_steps=1)
    rng, tally, megabytes = np.random.default_rng(args.seed), Counter[str](), []
    starts = certified_starts(guard.with_options(), rng)
    for tenth in range(1, 11):
        while tally["steps"] < args.steps * tenth / 10:
            episode(guard, next(starts), rng, tally)
        megabytes.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    print(f"{dict(tally)}\nPeak memory after each tenth, in MB: {np.round(megabytes, 1).tolist()}")
    return int(tally["broken"] > 0 or tally["escapes"] > 0 or megabytes[-1] > megabytes[0] + 1)


if __name__ == "__main__":
    sys.exit(main())
