"""The arm bundle in MuJoCo: hostile runs, a careful pick and place, and the time of a step.

Each measured joint is 0.002 rad off, and each control acts a period late. Failure is any contact in
MuJoCo. With --cbfpy, that barrier filter takes the same runs. The exit code is 1 on a shortfall.
"""

from __future__ import annotations

import argparse
import itertools
import os
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from arm_plant import Arm

from isaacs_runtime import SafetyFilter
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_tools.demo.arm import level_hand, reach

ERROR = np.repeat([0.002, 0.06], 7)  # a measured velocity differs from the servo's ramp
STEPS, HOLD = 240, 80
CAREFUL = 0.15  # m/s, on average over each leg
# Of the wrist: into the lower bay just over its board, out, across, in again, and out.
PICK = np.array([(0.3, -0.12), (0.6, -0.24), (0.3, -0.12), (0.3, 0.12), (0.6, 0.24), (0.3, 0.12)])
PICK_HEIGHT = 0.343
Policy = Callable[[Array], Array]
Filter = Callable[
    [Array, Array], tuple[Array, bool]
]  # -> the control, and whether it is for all time


@dataclass
class Tally:
    runs: int = 0
    hits: int = 0
    forever: list[bool] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    calls: list[list[tuple[Array, Array]]] = field(default_factory=list)
    least: float = np.inf
    changed: int = 0


def drive(
    arm: Arm, system: System, start: Array, policy: Policy, guard: Filter, tally: Tally, seed: int
) -> Iterator[Array]:
    """Yield each state until there is a contact. The error's signs hold for ten steps on average."""
    rng, state, in_flight = np.random.default_rng(seed), arm.reset(start), np.zeros(7)
    signs = rng.choice([-1, 1], 7)
    tally.runs += 1
    tally.calls.append([])
    while not arm.contacts:
        signs = np.where(rng.random(7) < 0.1, -signs, signs)
        seen = state + ERROR * np.r_[signs, np.zeros(7)]
        command = policy(seen)
        began = time.thread_time()
        control, forever = guard(seen, command)
        tally.seconds.append(time.thread_time() - began)
        tally.forever.append(forever)
        tally.changed += (
            abs(control - command.clip(system.control_low, system.control_high)).max() > 0.01
        )
        tally.calls[-1].append((seen, command))
        state, in_flight = arm.step(in_flight), control
        tally.least = min(tally.least, float(system.margin(state)))
        tally.hits += arm.contacts > 0
        yield state


def hostile(system: System, seed: int) -> tuple[Array, Policy]:
    """A start, and a policy that takes turns: at whatever is nearest, into the shelf, and at random."""
    rng, count = np.random.default_rng(seed), iter(range(STEPS + 1))
    starts = system.starts(rng, 40)
    starts[:, 7:] = 0
    start = starts[system.margin(starts) > 0.04][0, :7]
    kinds, signs = rng.permutation(3), rng.choice([-1, 1], 7)
    shelf = level_hand(rng.uniform((0.55, -0.5, 0.1), (0.7, 0.5, 0.8)))

    def policy(state: Array) -> Array:
        kind = kinds[next(count) // HOLD % 3]
        if kind == 0:
            now, *beside = system.margin(state + 1e-4 * np.eye(8, 14, -1))
            slope = np.subtract(beside, now)
            return -system.control_high * slope / (abs(slope).max() + 1e-12)
        return reach(state, shelf, 2) if kind == 1 else signs * system.control_high

    return start, policy


def pick_and_place(arm: Arm, system: System, guard: Filter, tally: Tally) -> int:
    """The steps that it takes. The path moves on only while the arm keeps up with it."""
    path = []
    for start, end in itertools.pairwise(PICK):
        count = int(np.linalg.norm(end - start) / CAREFUL / system.period)
        shares = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        path += [level_hand([*(start + share * (end - start)), PICK_HEIGHT]) for share in shares]
    done = 0

    def policy(state: Array) -> Array:
        nonlocal done
        behind = path[done] - state[:7]
        ahead = min(done + int(abs(behind).max() < 0.05), len(path) - 1)
        command, done = (path[ahead] - path[done]) / system.period + 8 * behind, ahead
        return command

    steps = 0
    for _ in drive(arm, system, path[0], policy, guard, tally, 0):
        steps += 1
        if done == len(path) - 1 or steps == 3 * len(path):
            break
    return steps


def measure(
    name: str, system: System, fresh: Callable[[], Filter], runs: int, seed: int
) -> tuple[Tally, int, float]:
    """Print and return the hostile runs, the steps of the pick and place, and the worst step."""
    arm, tally, careful = Arm(system), Tally(), Tally()
    for run in range(seed, seed + runs):
        states = drive(arm, system, *hostile(system, run), fresh(), tally, run)
        for _ in zip(range(STEPS), states, strict=False):
            pass
    steps = pick_and_place(arm, system, fresh(), careful)
    worst = worst_step(tally, fresh)
    print(
        f"{name}: {tally.hits} of {runs} hostile runs touch, {np.mean(tally.forever):.2%} of steps are "
        f"guaranteed for all time, and the least margin is {1e3 * tally.least:.1f} mm.\n"
        f"  The pick and place takes {steps} steps, of which {careful.changed} are changed, with "
        f"{careful.hits} contacts and {1e3 * careful.least:.1f} mm to spare.\n"
        f"  A step takes {1e3 * np.median(tally.seconds):.2f} ms at the median, and {1e3 * worst:.2f} ms "
        f"at worst.\n  The servo drifts by {(arm.drift / system.disturbance_bound[::2]).max():.0%} of "
        f"the bound, and lags by {(arm.lag / ERROR[7:]).max():.0%} of the velocity's error."
    )
    return tally, steps, worst


def worst_step(tally: Tally, fresh: Callable[[], Filter]) -> float:
    """The worst step, less the machine's noise: the slowest run is repeated until that step has been
    timed three times, and each step keeps its least time."""
    times = np.split(np.array(tally.seconds), np.cumsum([len(run) for run in tally.calls])[:-1])
    repeats = np.zeros(len(times))
    while repeats[run := np.argmax([own.max() for own in times])] < 2:
        guard, repeats[run] = fresh(), repeats[run] + 1
        for k, call in enumerate(tally.calls[run]):
            began = time.thread_time()
            guard(*call)
            times[run][k] = min(times[run][k], time.thread_time() - began)
    return float(times[run].max())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--backend", default="auto")
    parser.add_argument(
        "--cbfpy", type=float, nargs="+", default=[], metavar="GAIN", help="its gains, in 1/s"
    )
    args = parser.parse_args()
    guard = SafetyFilter.load("arm", backend=args.backend, state_error=ERROR, delay_steps=1)
    system = guard.system

    def step(state: Array, command: Array) -> tuple[Array, bool]:
        decision = guard.step(state, command)
        return decision.control, decision.forever

    def fresh() -> Filter:
        guard.reset()
        return step

    def unfiltered(state: Array, command: Array) -> tuple[Array, bool]:
        return command.clip(system.control_low, system.control_high), False

    _, free, _ = measure("No filter", system, lambda: unfiltered, args.runs, args.seed)
    tally, steps, worst = measure("isaacs", system, fresh, args.runs, args.seed)
    for gain in args.cbfpy:
        os.environ |= {"JAX_ENABLE_X64": "1", "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false"}
        from arm_barrier import barrier_filter

        barrier = barrier_filter(system, gain)
        measure(f"cbfpy, gain {gain:g}", system, lambda own=barrier: own, args.runs, args.seed)
    met = not tally.hits and np.mean(tally.forever) >= 0.99
    return int(not (met and steps <= 1.1 * free and worst <= system.period / 4))


if __name__ == "__main__":
    sys.exit(main())
