"""The proof that a terminal set returns into itself, by the same enclosures as any tube."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.engine import Engine
from ..layout import C
from ..model.tracking import MAX_ORDER
from ..options import Options
from ..system import System
from ..validate import Array

MAX_CYCLE = 300
_SLACK = 1e-6  # of the radius: room for rounding wherever a floating set is placed


def verified_terminal(system: System, options: Options) -> dict[str, Any]:
    """The members of an isaacs_terminal under these options. A ValueError says why there are none.

    Whatever starts in the box is back inside it after k steps, and stays in the hull meanwhile. That the
    hull is safe is checked when a plan ends there, against the scene of the moment.
    """
    terminal = system.terminal
    assert terminal is not None
    for i in terminal.floating:
        if not system.is_invariant(i):
            raise ValueError(
                f"it cannot float along {system.state_names[i]}, which the dynamics read"
            )
    nx, delay = system.sizes[0], options.delay_steps
    finest = replace(system, tracking=replace(system.tracking, order=MAX_ORDER))
    engine = Engine(finest, replace(options, horizon=MAX_CYCLE))
    control = engine.arrays["model.rest"]
    centre = np.concatenate([terminal.center, np.tile(control, delay)])
    gains = _predictive_gains(system, control, delay)
    plan, arrays = engine.trial()
    arrays["states"][:], arrays["controls"][:] = terminal.center, control
    arrays["gains"][:], arrays["errors"][:] = gains, options.state_error
    plan.rolled = MAX_CYCLE

    # Where tubes are wider than the box was made for, a larger one may return, and holds more of them.
    scales = (1.5, 2.25, 1) if delay or options.state_error.any() else (1, 1.5, 2.25)
    for scale, effort in itertools.product(scales, (0.5, 0.25, 1, 0.1) if delay else (0,)):
        in_flight = effort * abs(terminal.gains) @ (scale * terminal.radius + options.state_error)
        radius = np.concatenate([scale * terminal.radius, np.tile(in_flight, delay)])
        arrays["lower"][0], arrays["upper"][0] = (
            centre - radius * (1 + _SLACK),
            centre + radius * (1 + _SLACK),
        )
        engine.run(C.JOB_UNTESTED_TUBE)
        reach = np.maximum(centre - arrays["lower"], arrays["upper"] - centre)[: plan.steps + 1]
        returns = 1 + np.flatnonzero((reach[1:] <= radius * (1 - _SLACK)).all(1))
        if returns.size:
            return {
                "present": 1,
                "floating": np.isin(np.arange(len(centre)), terminal.floating),
                "centre": centre,
                "radius": radius,
                "hull": reach[: returns[0] + 1].max(0) * (1 + _SLACK),
                "gains": gains,
            }
    excess = reach[:, :nx] / np.maximum(radius[:nx], 1e-300)
    worst = system.state_names[excess[min(1, plan.steps) :].min(0).argmax()]
    raise ValueError(
        f"it does not return into itself within {MAX_CYCLE} steps; {worst} stays widest"
    )


def final_weights(system: System) -> Array:
    """LQR's cost of staying at the terminal set's centre, which keeps the last gains of a plan firm."""
    assert system.terminal is not None
    a, b, _ = system.jacobians(system.terminal.center, system.terminal.control)
    cost = q = system.tracking.state_weights
    for _ in range(MAX_CYCLE):
        curvature = np.diag(system.tracking.control_weights + 1e-12) + b.T @ cost @ b
        cost = q + a.T @ cost @ (a - b @ np.linalg.solve(curvature, b.T @ cost @ a))
        cost = (cost + cost.T) / 2
    return cost


def _predictive_gains(system: System, control: Array, delay: int) -> Array:
    """The terminal gains, applied to the deviation that is predicted for when the control acts."""
    assert system.terminal is not None
    by_state, by_control, _ = system.jacobians(system.terminal.center, control)
    gains, in_flight = system.terminal.gains, []
    for _ in range(delay):
        in_flight.append(gains @ by_control)
        gains = gains @ by_state
    return np.hstack([gains, *reversed(in_flight)])
