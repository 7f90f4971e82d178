"""The f1tenth bundle on tracks that it has never seen: a hostile driver, and laps of pure pursuit.

With --slip the plant is the single-track model, no driver exceeds --speed, and the bound comes from
`calibrate` on a log of that plant. The exit code is 1 on a crash under a guarantee, or a slow lap.
With --field the filter and the driver see a localiser's errors, and controls act a period late.
"""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from isaacs_runtime import SafetyFilter, Scene
from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_tools.calibration import Samples, calibrate
from isaacs_tools.demo.f1tenth import PurePursuit
from isaacs_tools.drivers import hostile_commands
from isaacs_tools.estimation import estimation_errors
from isaacs_train import load_model
from isaacs_train.modelling.tracks import generated_scene

Plant = Callable[[Array], Array]
FIELD = {"state_error": [0.05, 0.05, 0.1, 0.05, 0.04], "delay_steps": 1}


class Car:
    """The plant behind the error and the delay that a filter was told of."""

    def __init__(
        self, guard: SafetyFilter, state: Array, rng: np.random.Generator, slip: bool
    ) -> None:
        self._plant = plant_of(guard.system, state, rng, slip)
        self._errors = estimation_errors(guard.options.state_error, rng)
        self._in_flight = [np.zeros(2)] * guard.options.delay_steps
        self.state, self.seen = state, state + next(self._errors)

    def apply(self, control: Array) -> None:
        self._in_flight.append(control)
        self.state = self._plant(self._in_flight.pop(0))
        self.seen = self.state + next(self._errors)


def plant_of(system: System, state: Array, rng: np.random.Generator, slip: bool) -> Plant:
    """The model itself, under full disturbances that flip now and then, or the car that slips."""
    if slip:
        from slipping_car import SlippingCar

        return SlippingCar(system, state)
    push = system.disturbance_bound * rng.choice([-1, 1], system.sizes[2])

    def advance(control: Array) -> Array:
        nonlocal state, push
        push = np.where(rng.random(len(push)) < 0.1, -push, push)
        state = system.step(state, control, push)
        return state

    return advance


def limited(system: System, state: Array, command: Array, speed: float) -> Array:
    return np.array([min(command[0], (speed - state[2]) / system.period), command[1]])


def calibrated_bound(system: System, speed: float, rng: np.random.Generator) -> Array:
    """From five minutes of random full commands on open ground. Never below the bundle's own."""
    state, rows, commands = np.zeros(5), [], hostile_commands(system, rng)
    plant = plant_of(system, state, rng, slip=True)
    for _ in range(6000):
        control = limited(system, state, next(commands) * rng.choice([1, 1, 1, -1], 2), speed)
        rows.append((state, control))
        state = plant(control)
    states, controls = map(np.array, zip(*rows, strict=True))
    result = calibrate(system, Samples(states, controls, np.zeros(len(rows), int)), margin=0.1)
    covered = result.covered[result.fitted :].mean()
    print(
        f"bound {result.bound.round(3).tolist()}, delay {result.delay_steps}, covers {covered:.2%} held out"
    )
    return np.maximum(result.bound, system.disturbance_bound)


def lap(guard: SafetyFilter, args: argparse.Namespace, filtered: bool) -> float:
    """Seconds, or infinity for a crash or a standstill."""
    system = guard.system
    driver = PurePursuit(system, system.scene.route, args.speed)
    car = Car(guard, driver.start(), np.random.default_rng(args.seed), args.slip)
    guard.reset()
    for step in range(int(2 * driver.length / args.speed / system.period)):
        command = driver(car.seen)
        car.apply(guard.step(car.seen, command).control if filtered else command)
        if system.margin(car.state) < 0:
            break
        if driver.finished:
            return (step + 1) * system.period
    return np.inf


def hostile(
    guard: SafetyFilter, args: argparse.Namespace, rng: np.random.Generator
) -> Counter[str]:
    """From rest at places along the route: a run-up, and then full commands at random."""
    system, tally = guard.system, Counter[str]()
    top = args.speed if args.slip else system.state_high[2]
    for _ in range(args.attacks):
        route = np.roll(system.scene.route, rng.integers(len(system.scene.route)), 0)
        driver, commands = PurePursuit(system, route, top), hostile_commands(system, rng)
        car, promised, run_up = Car(guard, driver.start(), rng, args.slip), 0, rng.integers(40)
        guard.reset()
        for step in range(100):
            command = driver(car.seen) if step < run_up else np.array([5, next(commands)[1]])
            decision = guard.step(car.seen, limited(system, car.seen, command, top))
            promised = max(promised, step + decision.certified_steps)
            car.apply(decision.control)
            tally.update(
                steps=1,
                guaranteed=decision.certified_steps > 0,
                escapes="outside" in decision.reason,
            )
            if system.margin(car.state) < 0:
                tally.update(crashes=1, broken=step < promised)
                break
    return tally


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="centreline CSVs, beside the generated tracks")
    parser.add_argument("--bundle", default="f1tenth")
    parser.add_argument("--model", help="a model's file, to drive with the bundle's policy")
    parser.add_argument("--generated", type=int, default=20)
    parser.add_argument("--attacks", type=int, default=10, help="hostile drives on each track")
    parser.add_argument("--speed", type=float, default=3.0, help="of pure pursuit, in m/s")
    parser.add_argument("--slip", action="store_true")
    parser.add_argument("--field", action="store_true")
    parser.add_argument("--blend", action="store_true")
    parser.add_argument("--seed", type=int, default=1000)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    bundle = Bundle.load(args.bundle)
    if args.model:
        bundle = replace(bundle, system=load_model(args.model).build())
    bound = calibrated_bound(bundle.system, args.speed, rng) if args.slip else None
    scenes: list[Scene | str] = [
        *args.files,
        *(generated_scene(rng) for _ in range(args.generated)),
    ]
    total, slowest = Counter[str](), 0.0
    for number, scene in enumerate(scenes):
        guard = SafetyFilter(
            bundle,
            scene=scene,
            disturbance_bound=bound,
            blend=args.blend,
            **FIELD if args.field else {},
        )
        alone, behind, tally = (
            lap(guard, args, False),
            lap(guard, args, True),
            hostile(guard, args, rng),
        )
        name = scene if isinstance(scene, str) else f"track {number}"
        print(
            f"{name}: lap {alone:.2f} s alone, {behind:.2f} s filtered; hostile {dict(tally)}",
            flush=True,
        )
        total.update(tally)
        slowest = max(slowest, behind / alone - 1 if behind < np.inf else np.inf)
    print(f"The slowest filtered lap takes {slowest:.1%} longer. Hostile, in all: {dict(total)}")
    return int(total["broken"] > 0 or slowest > 0.1)


if __name__ == "__main__":
    sys.exit(main())
