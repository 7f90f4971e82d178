"""Errors of measurement, as an estimator makes them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from isaacs_runtime.validate import Array


def estimation_errors(bound: Array, rng: np.random.Generator) -> Iterator[Array]:
    """Within the bound: two thirds of it is a bias that jumps now and then, and the rest is noise."""
    bias = rng.choice([-2.0, 2.0], len(bound))
    while True:
        bias[rng.random(len(bound)) < 0.015] *= -1
        yield bound * (bias + rng.uniform(-1, 1, len(bound))) / 3
