"""The rover, which knows the scene from a simulated lidar alone, and a driver who does not look."""

from __future__ import annotations

import numpy as np

from isaacs_runtime import Box, Disc, SafetyFilter, Scene
from isaacs_runtime.validate import Array

from ..lidar import SimulatedLidar
from .episode import Policy, Scenario

STEPS, PATIENCE, BACKING, TURNING = 600, 8, 12, 35
SCENE = Scene(  # where none is given: two rooms, and a door between them
    [
        *(Box((0, y), (8.2, 0.2)) for y in (-2.5, 2.5)),
        *(Box((x, 0), (0.2, 5.2)) for x in (-4, 4)),
        *(Box((0.5, y), (0.15, 2)) for y in (-1.45, 1.45)),
        Box((-2.4, 1.3), (1.2, 0.7), 0.3),
        Disc((2.3, -0.8), 0.3),
    ]
)


def scenario(guard: SafetyFilter, rng: np.random.Generator) -> Scenario:
    system = guard.system
    starts = system.starts(rng, 200) * [1, 1, 1, 0, 0]
    lidar = SimulatedLidar(system)
    roomy = starts[np.argsort(-system.margin(starts))[:40]]
    start = max(roomy, key=lambda state: np.isfinite(lidar.ranges(state)).mean() > 0.7)

    def driver() -> Policy:
        """Straight on at the top speed. When that gets nowhere, it backs off and turns."""
        blocked, manoeuvre = 0, list[Array]()

        def command(state: Array) -> Array:
            nonlocal blocked
            blocked = (
                blocked + 1 if state[3] < 0.15 * system.control_high[0] and not manoeuvre else 0
            )
            if blocked > PATIENCE:
                manoeuvre.extend([system.control_high * [0, 1]] * TURNING)
                manoeuvre.extend([system.control_low * [0.5, 0]] * BACKING)
            return manoeuvre.pop() if manoeuvre else system.control_high * [1, 0]

        return command

    push = system.disturbance_bound * rng.choice([-1, 1], system.sizes[2])
    title = "A driver who does not look, guarded by scans alone"
    return Scenario(title, start, driver, lambda state: push, STEPS, lidar=lidar)
