"""A search for the tracking weights and headroom with which most plans certify.

It is the gains' effect on the tube that is measured, clips and remainders included, and not LQR's
cost. The search runs no checks of its own. Those that polish makes anyway are shared between two
opposite changes to the tracking, which then moves towards the one that did better.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from isaacs_runtime.model.tracking import Tracking
from isaacs_runtime.validate import Array

SPREAD = 0.4  # of a change to a weight's logarithm
RATE = 0.012  # the share of a change that is taken for each plan by which it wins
PATIENCE = 10_000  # checks, after which that rate has halved


class Search:
    """An evolution strategy on the logarithms, with one pair in each generation."""

    def __init__(self, tracking: Tracking, rng: np.random.Generator) -> None:
        self.tracking, self.rng, self.checks = tracking, rng, 0
        self.change = np.zeros(2 * len(tracking.headroom) + len(tracking.state_weights) + 1)

    def pair(self) -> tuple[Tracking, Tracking]:
        self.change = SPREAD * self.rng.standard_normal(len(self.change))
        return _changed(self.tracking, self.change), _changed(self.tracking, -self.change)

    def learn(self, first: Array, second: Array) -> None:
        """From the scores of some plans under each of the last pair."""
        if count := min(len(first), len(second)):
            lead = count * (first.mean() - second.mean())
            rate = RATE / (1 + self.checks / PATIENCE)
            self.tracking = _changed(self.tracking, rate * lead * self.change)
            self.checks += 2 * count


def _changed(tracking: Tracking, change: Array) -> Tracking:
    nx, size = len(tracking.state_weights), len(tracking.headroom)
    states, controls, headroom, limits, ramp = np.split(np.exp(change), [nx, size, 2 * size, -1])
    return replace(
        tracking,
        state_weights=tracking.state_weights * np.sqrt(np.outer(states, states)),
        control_weights=tracking.control_weights * controls,
        headroom=tracking.headroom * np.sqrt(headroom),
        limit_weights=tracking.limit_weights * limits,
        ramp_steps=tracking.ramp_steps * float(np.sqrt(ramp[0])),
    )
