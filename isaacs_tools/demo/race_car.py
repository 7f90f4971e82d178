"""The paper's experiment: iLQR hugs the right edge of the road, and the adversary pushes."""

from __future__ import annotations

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_train.evaluation.ilqr import TaskPolicy

from .episode import Scenario, adversary


def scenario(guard: SafetyFilter, rng: np.random.Generator) -> Scenario:
    start = np.array([0.0, rng.uniform(-0.1, 0.1), 1.0, 0.0, 0.0])
    title = "The iLQR task policy against the adversary"
    return Scenario(title, start, lambda: TaskPolicy(guard.system), adversary(guard), steps=300)
