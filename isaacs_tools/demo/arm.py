"""A policy swings the hand at full speed into a board of the shelf, and then into a bay."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import ArrayLike

from isaacs_runtime import SafetyFilter
from isaacs_runtime.validate import Array

from .episode import Policy, Scenario, adversary

SHOULDER, UPPER, FORE = 0.33, 0.38, 0.36
HOME, BOARD, BAY = (0.1, -0.35, 0.6), (0.6, 0.1, 0.6), (0.56, 0.1, 0.42)
FRONT = 0.28, 0.05, 0.42
REACHES = [(BOARD, 130), (HOME, 90), (FRONT, 100), (BAY, 80)]


def level_hand(wrist: ArrayLike) -> Array:
    """The joints that put the wrist at a point, with the elbow up and the hand pointing outwards."""
    x, y, z = np.asarray(wrist, float)
    out, up = np.hypot(x, y), z - SHOULDER
    elbow = np.arccos(np.clip((out**2 + up**2 - UPPER**2 - FORE**2) / (2 * UPPER * FORE), -1, 1))
    lean = np.arctan2(out, up) - np.arctan2(FORE * np.sin(elbow), UPPER + FORE * np.cos(elbow))
    return np.array([np.arctan2(y, x), lean, 0, elbow, 0, np.pi / 2 - lean - elbow, 0])


def reach(state: Array, joints: Array, speed: float) -> Array:
    """Straight there in the joints' space, knowing nothing of obstacles."""
    wanted = 6 * (joints - state[:7])
    return wanted * min(1, speed / (abs(wanted).max() + 1e-9))


def scenario(guard: SafetyFilter, rng: np.random.Generator) -> Scenario:
    start = np.r_[level_hand(HOME) + rng.uniform(-0.05, 0.05, 7), np.zeros(7)]
    goals = [level_hand(wrist) for wrist, steps in REACHES for _ in range(steps)]

    def policy() -> Policy:
        remaining = itertools.cycle(goals)
        return lambda state: reach(state, next(remaining), speed=2)

    return Scenario("A reckless reach for a shelf", start, policy, adversary(guard), len(goals))
