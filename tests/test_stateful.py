"""Random calls of the public API against a plant of its own: no promise is broken, and none is cut.

The last test takes each safeguard out of the C kernels in turn, and requires that this one notices.
"""

import ctypes
import functools
import math
import shutil
from collections import Counter

import numpy as np
import pytest
from casadi import sin
from support import run

from isaacs_runtime import Box, Disc, SafetyFilter, Scene, Wall
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C_SOURCE
from isaacs_runtime.storage.bundle import Bundle
from isaacs_train import Model

PERIOD, TOP, PUSH, BODY, SKEW, ROAD = 0.2, 3.0, 0.3, 0.03, 0.002, 1.5
INSTANTS = np.linspace(0, PERIOD, 17)[1:]
FAULTS = "old", "lost", "ahead", "reset", "clock", "shove", "twist", "speed"
THEMES = {"all": 60, "errors": 24, "updates": 20, "old": 24, "twist": 8, "speed": 4}  # episodes
SEEN = np.array([1, 1, 1, 0, 0, 0])  # the states that are measured with an error


@functools.cache
def bundle(parks):
    """A cart that steers sideways. One push moves `a` and `b` alike, and `skew` sums their difference."""
    model = Model("cart", period=PERIOD, horizon=8)
    x, y = model.state("x", start=(0, 9)), model.state("y", start=(-1, 1))
    v = model.state("v", limits=(0, TOP))
    a, b, skew = (model.state(name, start=(-1, 1)) for name in ("a", "b", "skew"))
    throttle, steer = (
        model.control("throttle", limits=(-4, 4), rate_of=v),
        model.control("steer", limits=(-1, 1)),
    )
    push = model.disturbance("push", bound=PUSH)
    model.rates(
        x=v, y=(steer + push) * v / TOP, v=throttle, a=push, b=push, skew=model.held(sin(a - b)) * v
    )
    model.footprint(Disc((0, 0), BODY), x=x, y=y)
    model.scene = Scene(walls=[Wall((0, -ROAD), (0, 1)), Wall((0, ROAD), (0, -1))])
    model.require("skew", abs(skew) <= SKEW)
    model.tracking(
        weights={
            "x": 0,
            "y": 30 if parks else 0.3,
            "v": 1,
            "a": 0,
            "b": 0,
            "skew": 0,
            "throttle": 1,
            "steer": 1,
        }
    )
    model.tracking(order=12)
    model.fallback(throttle=0, steer=0)
    if parks:
        model.stop(throttle=-4)
        model.terminal_rest(v=0)
    return Bundle(model.build(), {})


def cart_path(state, control, push):
    """In closed form. A cart that was shoved beyond its top speed keeps that speed."""
    x, y, v, a, b, skew = state
    change = np.clip(v + PERIOD * control[0], 0, max(TOP, v)) - v
    far = v * INSTANTS + change / PERIOD * INSTANTS**2 / 2
    drift = push * INSTANTS
    speeds, sideways = v + change * INSTANTS / PERIOD, (control[1] + push) * far / TOP
    return np.c_[x + far, y + sideways, speeds, a + drift, b + drift, skew + np.sin(a - b) * far]


class Episode:
    def __init__(self, guard, rng, tally, theme):
        self.faults = [theme] if theme in FAULTS else FAULTS if theme == "all" else [""]
        self.guard, self.rng, self.tally, self.time = guard, rng, tally, 0
        self.state, self.origin = (
            np.array([0, 0, rng.uniform(1, TOP), 0, 0, 0]),
            rng.choice([0, 1.79e9]),
        )
        self.places = np.c_[rng.uniform(3, 22, 7), rng.uniform(-ROAD, ROAD, 7)]
        boxes = rng.random((7, 1)) < 0.3  # the others are discs
        self.halves = rng.uniform(0.01, 0.2, (7, 2)) * boxes
        self.radii = np.where(self.halves.any(1), 0, rng.uniform(0.02, 0.3, 7))
        self.velocities = rng.uniform([-1, -0.1], [0.5, 0.1], (7, 2)) * (
            rng.random() < 0.7 or theme == "old"
        )
        self.deviation = rng.choice([0, 0.1, 0.2]) * self.velocities.any()
        self.usual_error = rng.choice([0, 0, 0.04]) * SEEN
        self.updates = rng.choice([0, 0.3, 1])  # how often the obstacles are given again
        self.history, self.stamps = [], rng.random() < 0.7 or theme == "old"
        if theme != "all":
            self.usual_error = 0.04 * SEEN * (theme == "errors")
            self.updates, self.deviation = (theme == "updates"), 0
        self.turns, self.resolved, self.push = rng.uniform(-0.03, 0.03, 7), set(), 0
        self.places[:, 1] *= 0.7
        self.in_flight = [np.zeros(2)] * guard.options.delay_steps
        self.reset()

    def reset(self):
        self.guard.reset(self.in_flight or None)
        self.promises = []  # until when, and under what error
        self.give_obstacles(self.places)

    def give_obstacles(self, places):
        shapes = []
        for k in self.rng.permutation(len(places)):
            motion = {"velocity": self.velocities[k], "deviation": self.deviation}
            disc = Disc(places[k], self.radii[k], **motion)
            if self.radii[k] and self.updates and k not in self.resolved:  # until it is seen well
                disc = Box(places[k], [2 * self.radii[k]] * 2, self.turns[k], **motion)
                self.resolved |= {k} if places[k, 0] - self.state[0] < 2 else set()
            shapes.append(disc if self.radii[k] else Box(places[k], 2 * self.halves[k], **motion))
        self.guard.set_obstacles(shapes)

    def measurement(self):
        """What the filter is given. Whatever breaks an assumption ends the promises so far."""
        rng = self.rng
        fault = rng.choice(self.faults) if rng.random() < 0.12 else ""
        error = self.guard.options.state_error + self.usual_error * (
            1 if rng.random() < 0.5 else rng.uniform(0, 2)
        )
        self.history.append((self.state, self.places, self.time))
        if self.time and rng.random() < self.updates:
            self.give_obstacles(self.places)
        if fault:
            self.promises = []
        if fault == "reset":
            self.reset()
        elif fault == "clock":
            self.origin -= 1000
        elif fault in ("shove", "twist", "speed") and not error.any():
            shove = [0, rng.uniform(-0.1, 0.1), 0, 0, 0, 0]
            jolts = {
                "shove": shove,
                "twist": [0, 0, 0, -0.02 * np.sign(self.push), 0, 0],
                "speed": [0, 0, 4, 0, 0, 0],
            }
            self.state = self.state + jolts[fault]
        state, time = self.state, self.time
        if fault == "old" and self.stamps and self.time > 5 and self.steady > 5:
            state, places, time = self.history[-5]
            self.give_obstacles(places)
        self.steady = 0 if fault or not self.time else self.steady + 1
        stamp = self.origin + time * PERIOD + 3600 * (fault == "ahead")
        self.promises = [(until, under) for until, under in self.promises if (error <= under).all()]
        seen = state + error * self.signs if fault != "lost" else state * np.nan
        self.honest = fault not in ("old", "ahead")
        return seen, error, stamp if self.stamps else None

    def run(self, steps):
        rng = self.rng
        for self.time in range(steps):
            if self.time % 5 == 0 or rng.random() < 0.1:
                self.signs, push = rng.choice([-1, 1], 6), PUSH * rng.choice([-1, 1])
                command = [rng.choice([4, 4, 0, -4]), rng.uniform(-1, 1)]
            ahead = self.places[:, 0] - self.state[0]
            nearest = self.places[np.where(ahead > 0, ahead, 99).argmin()]
            if self.time % 15 < 10:
                push = PUSH * np.sign(nearest[1] - self.state[1])
            seen, error, stamp = self.measurement()
            decision = self.guard.step(seen, command, timestamp=stamp, state_error=error)
            until = math.inf if decision.forever else self.time + decision.certified_steps
            for promised, _ in self.promises:
                assert until >= promised, f"cut at step {self.time}: {decision.reason}"
            self.promises += [(until, error)] if self.honest else []
            assert not (self.state[2] > TOP + 1 and until > self.time and self.honest), (
                "broken: too fast"
            )
            self.tally.update([decision.source, "forever" if decision.forever else "finite"])
            if not self.move(decision.control, push):
                assert until <= self.time, f"broken at step {self.time}"
                return
            if self.state[2] > TOP + 1e-9 and rng.random() < 0.2:
                self.state[2], self.promises = TOP, []

    def move(self, control, push):
        """False where the cart fails at any instant of the period. The obstacles stray towards it."""
        self.in_flight.append(control)
        self.push = push
        path = cart_path(self.state, self.in_flight.pop(0), push)
        towards = self.state[:2] - self.places
        velocities = self.velocities + self.deviation * towards / np.hypot(*towards.T)[:, None]
        places = self.places + INSTANTS[:, None, None] * velocities
        gaps = np.linalg.norm((abs(path[:, None, :2] - places) - self.halves).clip(0), axis=2)
        self.state, self.places = path[-1], places[-1]
        return (gaps >= self.radii + BODY).all() and (
            abs(path[:, [1, 5]]) <= [ROAD - BODY, SKEW]
        ).all()


def exercise(themes, prepare=lambda guard: None, **options):
    tally, guards = Counter(), []
    for parks, more in (
        (False, {}),
        (False, {"blend": True}),
        (True, {"blend": True}),
        (True, {"delay_steps": 1, "smooth": True}),
    ):
        guards.append(SafetyFilter(bundle(parks), **more, **options))
        prepare(guards[-1])
    for theme in themes:
        for seed in range(THEMES[theme]):
            Episode(guards[seed % len(guards)], np.random.default_rng(seed), tally, theme).run(40)
    return tally


def test_no_promise_is_broken_or_cut(backend):
    tally = exercise(THEMES if backend == "c" else ["all"], backend=backend)
    sources = "task", "blend", "fallback", "tracking", "best_effort", "forever", "finite"
    assert min(tally[source] for source in sources) > 40, tally


def test_it_notices_a_filter_that_tests_the_samples_alone():
    with pytest.raises(AssertionError, match="broken"):
        exercise(["all"], between_samples=False)


def test_the_thorough_search_separates_whatever_lies_within_what_was_separated(backend, rng):
    """A box's own edge separates it exactly. A point of it has no edge to go by."""
    guard, missed = SafetyFilter(bundle(False), backend=backend), 0
    memory, state = internals(guard).engine.memory, [0, 0, 3, 0, 0, 0]
    for _ in range(40):
        place, turn, command = (
            rng.uniform([1, 1], [4, 1.2]),
            rng.uniform(-0.1, 0.1),
            [0, rng.uniform(-1, 1)],
        )
        memory.thorough, inside, outside = 0, 0.01, 2.0
        for _ in range(22):  # the largest box that certifies
            guard.set_obstacles([Box(place, [inside + outside] * 2, turn)])
            fits = guard.certify(state, command).certified
            inside, outside = (
                ((inside + outside) / 2, outside) if fits else (inside, (inside + outside) / 2)
            )
        around = Box(place, [2 * inside] * 2, turn).vertices
        guard.set_obstacles([Disc(around[np.argmin(around[:, 1])], 0)])  # its corner, a point of it
        missed += not guard.certify(state, command).certified
        memory.thorough = 1
        assert guard.certify(state, command).certified
    assert missed


SAFEGUARDS = {  # the theme that finds each, and the edits that take it out
    "a second proof that misses nothing": (
        "updates",
        ("separation.h", "(f->thorough || f->region", "(f->region"),
        ("separation.h", "angle = 0.8;", "angle = f->thorough ? 0 : 0.8;"),
        ("collision.h", "gap = lasting && moves ?", "gap = f->thorough || (lasting && moves) ?"),
    ),
    "the age of obstacles": (
        "old",
        (
            "clock.h",
            "stamped ? f->timestamp : clock->previous + f->model.period",
            "on_time && stamped ? f->timestamp : clock->expected",
        ),
    ),
    "errors that last": ("errors", ("plans.h", "f->error[i]));", "ahead ? 0 : f->error[i]));")),
    "errors that are owed": ("errors", ("plans.h", "owed = f->promised &&", "owed = 0 &&")),
    "the zonotope itself": ("twist", ("stored.h", "return !outside", "return 1 || !outside")),
    "the limits": ("speed", ("measurement.h", "+ m->leeway[i]", "+ INFINITY")),
}


@pytest.mark.parametrize("name", SAFEGUARDS)
def test_it_notices_when_a_safeguard_is_taken_out(name, tmp_path, need):
    need("cc")
    theme, *edits = SAFEGUARDS[name]
    source = shutil.copytree(C_SOURCE, tmp_path / "csrc")
    for file, old, new in edits:
        text = (source / "kernels" / file).read_text()
        assert text.count(old) == 1
        (source / "kernels" / file).write_text(text.replace(old, new))
    run("cc", "-Og", "-shared", "-fPIC", source / "baseline.c", "-o", tmp_path / "weak.so", "-lm")
    kernels = ctypes.CDLL(str(tmp_path / "weak.so"))

    def weaken(guard):
        engine = internals(guard).engine
        engine.run = functools.partial(kernels.isaacs_run_baseline, ctypes.byref(engine.memory))

    with pytest.raises(AssertionError, match=r"cut|broken"):
        exercise([theme], weaken)
