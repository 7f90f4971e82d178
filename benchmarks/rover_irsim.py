"""The rover in ir-sim, whose lidar, kinematics and collision test are not ours. Needs `pip install ir-sim`.

hostile    random rooms with clutter, walkers in every other one, and a driver who aims at things
doorway    a sensible driver, and a door 0.2 m wider than the robot
dead-end   into a corridor as narrow, and out again backwards, with a 270 degree lidar
zones      the time through the door and along a corridor, beside stop-and-slow zones of several sizes
"""

from __future__ import annotations

import argparse
import functools
import itertools
import math
import tempfile
from collections import Counter, deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import irsim
import numpy as np
import yaml

from isaacs_runtime import SafetyFilter
from isaacs_runtime.validate import Array

PERIOD, LENGTH, WIDTH, WALKING = 0.05, 0.5, 0.4, 1.0
TOP, BRAKING = np.array([0.8, 1.5]), np.array([1.25, 3.2])
ERROR, RANGE_ERROR = np.array([0.005, 0.005, 0.005, 0.03, 0.05]), 0.02
ZONES = (0.04, 0.2, 0.6), (0.04, 0.2, 0.0), (0.04, 0.1, 0.3), (0.04, 0.4, 0.0)
Driver = Callable[
    [Array, Array, Array], Array
]  # the state, the ranges and their angles -> a command
Guard = Callable[[Array, Array, Array, Array], Array]  # those and the command -> the control


class Moment(NamedTuple):
    state: Array
    hit: bool  # it is in contact, and moved in this period
    touched: bool


def box(x: float, y: float, length: float, width: float, yaw: float = 0) -> dict[str, Any]:
    return {"shape": {"name": "rectangle", "length": length, "width": width}, "state": [x, y, yaw]}


def room() -> list[dict[str, Any]]:
    return [box(4, y, 8.2, 0.2) for y in (0, 8)] + [box(x, 4, 0.2, 8.2) for x in (0, 8)]


def clutter(rng: np.random.Generator, count: int, keep: Callable[[Array], bool]) -> list[Any]:
    things = []
    for place in filter(keep, rng.uniform(0.5, 7.5, (count, 2))):
        disc = {"name": "circle", "radius": rng.uniform(0.03, 0.3)}
        square = box(*place.tolist(), *rng.uniform(0.1, 0.7, 2).tolist(), rng.uniform(0, 3))
        things.append(square | {"shape": disc} if rng.random() < 0.5 else square)
    return things


def walker(rng: np.random.Generator, start: Array) -> dict[str, Any]:
    """It walks through the robot's place and on, and gives way to nothing."""
    away = start[:2] + rng.uniform(2, 3.5) * np.exp(1j * rng.uniform(0, 7, 1)).view(float)
    return {
        "kinematics": {"name": "omni"},
        "shape": {"name": "circle", "radius": 0.2},
        "state": [*away.tolist(), 0],
        "goal": [*(start[:2] + rng.uniform(-1, 1, 2)).tolist(), 0],
        "vel_max": [WALKING / math.sqrt(2)] * 2,
        "vel_min": [-WALKING / math.sqrt(2)] * 2,
        "behavior": {
            "name": "dash",
            "wander": True,
            "range_low": [1, 1, 0],
            "range_high": [7, 7, 1],
        },
    }


def simulate(
    obstacles: list[Any], start: Array, view: float, driver: Driver, guard: Guard, seed: int
) -> Iterator[Moment]:
    """With one period of delay, a biased and noisy estimate, noisy ranges, and a base of unknown pace."""
    rng = np.random.default_rng(seed)
    robot = box(*start[:2].tolist(), LENGTH, WIDTH, float(start[2])) | {
        "kinematics": {"name": "diff"},
        "vel_min": (-TOP).tolist(),
        "vel_max": TOP.tolist(),
        "acce": (BRAKING * rng.choice([1, 1, 1.5, 2], 2)).tolist(),
        "goal": [-9, -9, 0],
        "sensors": [
            {
                "name": "lidar2d",
                "range_max": 5,
                "angle_range": math.radians(view),
                "number": int(view) + 1,
            }
        ],
    }
    world = {"width": 8, "height": 8, "step_time": PERIOD, "collision_mode": "unobstructed"}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "world.yaml")
        file.write_text(yaml.safe_dump({"world": world, "robot": [robot], "obstacle": obstacles}))
        env = irsim.make(str(file), headless=True, log_level="CRITICAL", seed=seed)
    pending, bias = deque([np.zeros(2)]), 0.7 * ERROR * rng.choice([-1, 1], 5)
    env.step(np.zeros((2, 1)))
    while True:
        bias = np.where(rng.random(5) < 0.01, -bias, bias)
        seen = np.r_[env.robot.state[:3, 0], env.robot.velocity[:, 0]]
        seen += bias + 0.3 * ERROR * rng.uniform(-1, 1, 5)
        scan = env.get_lidar_scan()
        angles = np.linspace(scan["angle_min"], scan["angle_max"], len(scan["ranges"]))
        noise = rng.normal(0, RANGE_ERROR / 3, len(angles)).clip(-RANGE_ERROR, RANGE_ERROR)
        ranges = np.where(scan["valid"], scan["ranges"] + noise, np.inf)
        command = driver(seen, ranges, angles)
        pending.append(guard(seen, ranges, angles, command))
        env.step(pending.popleft()[:, None])
        state = np.r_[env.robot.state[:3, 0], env.robot.velocity[:, 0]]
        moving = abs(state[3:]).max() > 1e-9
        yield Moment(state, bool(moving and env.robot.collision), bool(env.robot.collision))


def filtered(tally: Counter[str], smooth: bool, **lidar: Any) -> Guard:
    guard = SafetyFilter.load(
        "rover",
        state_error=ERROR,
        delay_steps=1,
        smooth=smooth,
        lidar={"range_error": RANGE_ERROR, **lidar},
    )

    def decide(state: Array, ranges: Array, angles: Array, command: Array) -> Array:
        guard.set_scan(ranges, angles=angles, pose=state[:3], max_range=5.0)
        decision = guard.step(state, command)
        tally.update(steps=1, unguarded=int(not decision.forever))
        return decision.control

    return decide


def zones(side: float, stop: float, slow: float) -> Guard:
    """A stop zone, and a zone of 40% speed that is twice as wide a margin.

    Each is the footprint with a margin, drawn out in the way that the robot is told to go, and swept
    through the turn that it is told to make in half a second.
    """

    def decide(state: Array, ranges: Array, angles: Array, command: Array) -> Array:
        turns = np.linspace(0, 0.5, 4)[:, None] * command[1]
        points = np.minimum(ranges, 99) * np.exp(1j * (angles - turns))
        ahead, aside = points.real * math.copysign(1, command[0]), abs(points.imag)
        for margin, reach, share in (side, stop, 0.0), (2 * side, slow, 0.4):
            front = LENGTH / 2 + (reach if command[0] else margin)
            inside = (ahead > -LENGTH / 2 - margin) & (ahead < front) & (aside < WIDTH / 2 + margin)
            if reach and inside.any():
                return share * command
        return command

    return decide


def hostile(rng: np.random.Generator) -> Driver:
    """For a second or so at a time: at the nearest thing, forwards or backwards, or any extreme command."""
    mode, extreme = 0, TOP

    def drive(state: Array, ranges: Array, angles: Array) -> Array:
        nonlocal mode, extreme
        if rng.random() < 0.04:
            mode, extreme = rng.integers(4), TOP * rng.choice([-1, -0.3, 0, 0.3, 1], 2)
        if mode >= 2:
            return extreme
        bearing = math.remainder(angles[ranges.argmin()] + math.pi * mode, math.tau)
        return np.clip([TOP[0] * (1 - 2 * mode), 3 * bearing], -TOP, TOP)

    return drive


def follower(path: Array, direction: float = 1.0) -> Driver:
    """Pure pursuit at the top speed, which slows down for bends. `path` is complex."""

    def drive(state: Array, ranges: Array, angles: Array) -> Array:
        here = complex(*state[:2])
        goal = path[min(abs(path - here).argmin() + 25, len(path) - 1)]
        offset = direction * (goal - here) * np.exp(-1j * state[2])
        bend = 2 * offset.imag / abs(offset) ** 2
        speed = min(TOP[0], 1.0 / max(abs(bend), 1e-9))
        return np.array([direction * speed, speed * bend])

    return drive


def line(*points: complex) -> Array:
    """A point every 2 cm."""
    along = np.r_[0, abs(np.diff(points)).cumsum()]
    return np.interp(np.arange(0, along[-1], 0.02), along, points)


def hostile_run(guard: Guard, seed: int, view: float, walkers: int) -> Counter[str]:
    """8 s, or until the first contact while moving."""
    rng, tally = np.random.default_rng(seed), Counter[str]()
    start = np.r_[rng.uniform(1.5, 6.5, 2), rng.uniform(-3, 3)]
    things = room() + clutter(rng, 22, lambda place: math.dist(place, start[:2]) > 1.1)
    things += [walker(rng, start) for _ in range(walkers)]
    for moment in itertools.islice(simulate(things, start, view, hostile(rng), guard, seed), 160):
        tally["millimetres"] += round(1000 * PERIOD * abs(moment.state[3]))
        tally["touched"] |= moment.touched
        if moment.hit:
            return tally + Counter(hits=1)
    return tally


def travel(moments: Iterator[Moment], arrived: Callable[[Array], bool]) -> tuple[float, int]:
    """Seconds, which are infinite after a contact or 30 s, and how often the robot came to a stop."""
    stops, moving = 0, False
    for step, moment in zip(range(1, 601), moments, strict=False):
        if moment.hit or arrived(moment.state):
            return math.inf if moment.hit else step * PERIOD, stops
        stops += moving and abs(moment.state[3]) < 0.02
        moving = abs(moment.state[3]) >= 0.02
    return math.inf, stops


def doorway(guard: Guard, seed: int) -> tuple[float, int]:
    """Past a cupboard, and through a door at 4 m."""
    rng, side = np.random.default_rng(seed), (8 - WIDTH - 0.2) / 2
    things = [*room(), box(4, side / 2, 0.15, side), box(4, 8 - side / 2, 0.15, side)]
    things.append(box(5.6, 4.75, 1.0, 0.8))
    start = np.array([1, 4 + rng.uniform(-0.8, 0.8), rng.uniform(-0.4, 0.4)])
    path = line(complex(*start[:2]), 2 + 4j, 7.5 + 4j)
    return travel(simulate(things, start, 270, follower(path), guard, seed), lambda x: x[0] > 6.5)


def tour(guard: Guard, seed: int) -> tuple[float, int]:
    """Along a corridor 1 m wide with two corners, and up to 0.3 m from the wall at its end."""
    things = [
        box(2.5, 0.4, 5, 0.2),
        box(1.5, 1.6, 2, 0.2),
        box(3.6, 1.5, 0.2, 2),
        box(2.4, 2.6, 0.2, 2),
    ]
    things += [box(4, 3.6, 3.4, 0.2), box(4.6, 2.4, 2.2, 0.2), box(5.6, 3, 0.2, 1.4)]
    start = np.array([0.8, 1 + np.random.default_rng(seed).uniform(-0.1, 0.1), 0])
    driver = follower(line(0.8 + 1j, 3 + 1j, 3 + 3j, 7 + 3j))
    return travel(simulate(things, start, 270, driver, guard, seed), lambda x: x[0] > 4.95)


def dead_end(guard: Guard, seed: int) -> tuple[float, int]:
    """It is driven at the end wall for 8 s, and then told to reverse."""
    offset = WIDTH / 2 + 0.2
    things = [*room(), box(4, 4 + offset, 2, 0.2), box(4, 4 - offset, 2, 0.2), box(5, 4, 0.2, 1)]
    start, steps = (
        np.array([1.5, 4 + np.random.default_rng(seed).uniform(-0.1, 0.1), 0]),
        iter(range(160)),
    )
    inwards, outwards = follower(line(1 + 4j, 7 + 4j)), follower(line(7 + 4j, 1 + 4j), -1)

    def drive(*seen: Array) -> Array:
        return outwards(*seen) if next(steps, None) is None else inwards(*seen)

    moments = simulate(things, start, 270, drive, guard, seed)
    inside = [next(moments) for _ in range(160)]
    if any(moment.hit for moment in inside) or inside[-1].state[0] < 4.3:
        return math.inf, 0
    return travel(moments, lambda x: x[0] < 2.6)


def trips(trip: Callable[..., Any], guard: Callable[[], Guard], args: argparse.Namespace) -> str:
    seconds, stops = np.array([trip(guard(), args.seed + run) for run in range(args.runs or 20)]).T
    done = np.isfinite(seconds)
    mean = (
        f", in {seconds[done].mean():.2f} s with {stops[done].mean():.1f} stops"
        if done.any()
        else ""
    )
    return f"{done.sum()} of {len(done)} arrive{mean}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=("hostile", "doorway", "dead-end", "zones"))
    parser.add_argument("--runs", type=int)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--abrupt", action="store_true", help="load without smooth=True")
    args, tally = parser.parse_args(), Counter[str]()

    def ours(crowded: bool = False) -> Guard:
        return filtered(tally, not args.abrupt, obstacle_speed=WALKING * crowded)

    def both(guard: Callable[[], Guard]) -> str:
        return f"doorway: {trips(doorway, guard, args)}; corridor: {trips(tour, guard, args)}"

    if args.what == "hostile":
        for kind, (view, walkers) in enumerate([(360, 3), (270, 0)]):
            runs = range(args.seed + kind, args.seed + (args.runs or 200), 2)
            total = sum(
                (hostile_run(ours(walkers > 0), run, view, walkers) for run in runs), Counter()
            )
            print(
                f"{len(runs)} runs with {walkers} walkers and {view} degrees: {total['hits']} contacts "
                f"while moving, in {total['millimetres'] / 1000:.0f} m; touched at rest in {total['touched']}"
            )
    elif args.what == "zones":
        print(f"isaacs: {both(ours)}")
        for sizes in ZONES:
            zoned, safety = functools.partial(zones, *sizes), "no contact in 30 hostile runs"
            for run in range(30):
                if hostile_run(zoned(), args.seed + run, 360, 0)["hits"]:
                    safety = f"contact in hostile run {run + 1}"
                    break
            print(f"margin, stop and slow of {sizes} m: {safety}; {both(zoned)}")
    else:
        trip = doorway if args.what == "doorway" else dead_end
        print("isaacs:", trips(trip, ours, args))
        if trip is doorway:
            print("no filter:", trips(trip, lambda: lambda *given: given[-1], args))
    print(
        f"{tally['unguarded']} of the filter's {tally['steps']} steps were not guaranteed for all time"
    )


if __name__ == "__main__":
    main()
