"""How much the filter changes a lane driver's commands, with blending and without.

The exit code is 1 on a crash, or unless blending halves the change.
"""

from __future__ import annotations

import argparse
import itertools
import sys

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.validate import Array
from isaacs_tools.demo.episode import Scenario, adversary, drive
from isaacs_tools.drivers import certified_starts


def lane_driver(state: Array) -> Array:
    """Holds 1.5 m/s a quarter of a metre left of the centre, and sees no obstacles."""
    _, y, speed, heading, steering = state
    wanted = np.clip(0.25 - y - heading, -0.35, 0.35)
    return np.clip([4 * (1.5 - speed), 10 * (wanted - steering)], [-3.5, -5], [3.5, 5])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    means, crashes = [], 0
    for blend in False, True:
        guard, changes = SafetyFilter.load("race_car", blend=blend), []
        starts = certified_starts(guard, np.random.default_rng(args.seed))
        for start in itertools.islice(starts, args.episodes):
            run = drive(
                guard, Scenario("", start, lambda: lane_driver, adversary(guard)), filtered=True
            )
            changes += [
                d.control - lane_driver(x) for d, x in zip(run.decisions, run.states, strict=False)
            ]
            crashes += run.failed
        sizes = np.linalg.norm(changes, axis=1)
        means.append(sizes.mean())
        print(
            f"blend={blend}: mean change {sizes.mean():.3f}. It overrides {np.mean(sizes > 0):.1%} of "
            f"the steps, by {sizes[sizes > 0].mean():.2f} each."
        )
    print(f"ratio {means[1] / means[0]:.2f}, crashes {crashes}")
    return int(crashes > 0 or means[1] > means[0] / 2)


if __name__ == "__main__":
    sys.exit(main())
