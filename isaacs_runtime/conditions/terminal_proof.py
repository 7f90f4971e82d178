"""The proof that a terminal set returns into itself, by the same enclosures as any tube."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.engine import Engine
from ..layout import C
from ..model.tracking import MAX_ORDER
from ..options import Options
from ..system import System
from ..validate import Array
from .linear import delayed_gains, settling_gains, stationary_cost
from .rest_proof import verified_rest

MAX_CYCLE = 300


def terminal_tables(system: System, options: Options) -> dict[str, Any]:
    """The members of an isaacs_model that a verified terminal set gives. A ValueError says why not."""
    assert system.terminal is not None
    errors = options.state_error + system.rounding_error
    if system.terminal.resting:
        return {"terminal": verified_rest(system, options) | {"errors": errors}}
    return {
        "terminal": _verified_cycle(system, replace(options, state_error=errors)),
        "final_weights": stationary_cost(system),
        "settling": settling_gains(system),
    }


def _verified_cycle(system: System, options: Options) -> dict[str, Any]:
    """Whatever starts in the set is back inside it after a cycle, and stays in the hull meanwhile.

    That the hull is safe is checked when a plan ends there, against the scene of the moment.
    """
    terminal, (nx, nu, _), delay = system.terminal, system.sizes, options.delay_steps
    assert terminal is not None
    for i in terminal.floating:
        if not system.is_invariant(i):
            raise ValueError(
                f"it cannot float along {system.state_names[i]}, which the dynamics read"
            )
    finest = replace(system, tracking=replace(system.tracking, order=MAX_ORDER))
    engine, nz = Engine(finest, replace(options, horizon=max(delay, 1))), nx + delay * nu
    plan, arrays = engine.trial()
    control = terminal.control.clip(system.control_low, system.control_high)
    members = {
        "present": 1,
        "rows": nz,
        "cycle": MAX_CYCLE,
        "places": np.where(
            np.isin(np.arange(nz), terminal.floating), C.PLACE_FLOATING, C.PLACE_FIXED
        ),
        "centre": np.r_[terminal.center, np.tile(control, delay + 1)],
        "gains": delayed_gains(system, terminal.gains, delay),
        "errors": options.state_error,
    }
    for edges in _boxes(system, options):
        members |= {"edges": edges, "frame": np.linalg.inv(edges)}
        engine.store({"model": {"terminal": members}})
        engine.run(C.JOB_CYCLE)
        if plan.steps:
            return members | {"cycle": plan.steps, "hull": arrays["upper"][0, :nx] * (1 + 1e-6)}
    raise ValueError(f"it does not return into itself within {MAX_CYCLE} steps")


def _boxes(system: System, options: Options) -> Iterator[Array]:
    """Where tubes are wider than the box was made for, a larger one may return, and holds more of them."""
    terminal, delay = system.terminal, options.delay_steps
    assert terminal is not None
    harder = delay or (options.state_error > system.rounding_error).any()
    scales = (1.5, 2.25, 1) if harder else (1, 1.5, 2.25)
    for scale, effort in itertools.product(scales, (0.5, 0.25, 1, 0.1) if delay else (0,)):
        in_flight = effort * abs(terminal.gains) @ (scale * terminal.radius + options.state_error)
        radius = np.r_[scale * terminal.radius, np.tile(in_flight, delay)]
        yield np.diag(np.maximum(radius, 1e-9))
