"""A reckless lap: pure pursuit at full speed, wide of the line, with random slip."""

from __future__ import annotations

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .episode import Policy, Scenario

WHEELBASE = 0.33
MAX_STEPS = 12_000


def steer_towards(system: System, state: Array, point: complex, speed: float) -> Array:
    """Pure pursuit of a point in the car's own frame, at a speed."""
    angle = np.arctan(2 * WHEELBASE * point.imag / max(abs(point) ** 2, 1e-6))
    rates = np.array([speed - state[2], angle - state[4]]) / system.period
    return np.clip(rates, system.control_low, system.control_high)


class PurePursuit:
    """Follows a route, and keeps count of how far along it the car is, in metres."""

    def __init__(self, system: System, route: Array, speed: float, weave: float = 0.0) -> None:
        self.system, self.speed, self.weave, self.progress = system, speed, weave, 0.0
        self._points = route @ [1, 1j]
        self._along = np.r_[0, abs(np.diff(self._points)).cumsum()]
        self.length = float(self._along[-1])
        self.closed = abs(self._points[0] - self._points[-1]) < 1

    @property
    def finished(self) -> bool:
        return self.progress >= self.length - (0 if self.closed else 2)

    def start(self) -> Array:
        here = self._at(np.array([0, 0.3]))
        return np.array([here[0].real, here[0].imag, 0, np.angle(here[1] - here[0]), 0])

    def __call__(self, state: Array) -> Array:
        here, nearby = complex(*state[:2]), self.progress + np.linspace(-0.5, 1, 31)
        self.progress = float(nearby[abs(self._at(nearby) - here).argmin()])
        goal, beyond = self._at(self.progress + 0.6 + 0.2 * state[2] + np.array([0, 0.1]))
        goal += self.weave * np.sin(self.progress / 3) * 10j * (beyond - goal)
        return steer_towards(self.system, state, (goal - here) * np.exp(-1j * state[3]), self.speed)

    def _at(self, places: Array) -> Array:
        return np.interp(places % self.length if self.closed else places, self._along, self._points)


def open_space_driver(system: System, speed: float, weave: float) -> Policy:
    """For a map, which has no route: heads where the rays ahead are longest."""
    assert system.sensor is not None
    angles, count = system.sensor.angles, iter(range(10**9))

    def drive(state: Array) -> Array:
        weights = (system.observe(state)[5:] * np.maximum(np.cos(angles), 0) ** 0.5) ** 3
        bearing = np.angle(weights @ np.exp(1j * angles)) + weave * np.sin(next(count) / 15)
        return steer_towards(system, state, 1.2 * np.exp(1j * bearing), speed)

    return drive


def scenario(guard: SafetyFilter, rng: np.random.Generator) -> Scenario:
    system = guard.system
    route, top = system.scene.route, float(system.state_high[2])
    bound = system.disturbance_bound
    pushes = bound * rng.uniform(-1, 1, (997, len(bound)))

    def push(state: Array) -> Array:
        return pushes[int(2 * (state[0] + state[1])) % len(pushes)]

    title = "A reckless driver at full speed"
    if route is None:
        start, farthest = _roomy_start(guard, rng), [0.0]

        def explorer() -> Policy:
            farthest[0] = 0.0
            return open_space_driver(system, top, 0.6)

        def home_again(state: Array) -> bool:
            distance = float(np.hypot(*(state[:2] - start[:2])))
            farthest[0] = max(farthest[0], distance)
            return distance < 1 and farthest[0] > 5

        return Scenario(title, start, explorer, push, 3000, home_again)

    drivers = [PurePursuit(system, route, top)]

    def driver() -> Policy:
        drivers.append(PurePursuit(system, route, top, weave=0.95))
        return drivers[-1]

    steps = min(int(drivers[0].length / system.period), MAX_STEPS)
    return Scenario(title, drivers[0].start(), driver, push, steps, lambda _: drivers[-1].finished)


def _roomy_start(guard: SafetyFilter, rng: np.random.Generator) -> Array:
    """At rest and with much room around and ahead; at the map's origin where that is free."""
    system = guard.system
    states = np.zeros((24, 5))
    states[:, 3] = np.arange(24) * np.pi / 12
    if system.margin(states).max() < 0.2:
        states = system.starts(rng, 200) * [1, 1, 0, 1, 0]
    rays = system.observe(states)[:, 5:]
    return states[
        (4 * np.minimum(system.margin(states), 0.6) + rays[:, rays.shape[1] // 2]).argmax()
    ]
