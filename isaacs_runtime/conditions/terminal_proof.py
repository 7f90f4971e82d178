"""The proof that a terminal set returns into itself, by the same enclosures as any tube."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.engine import Engine
from ..layout import C
from ..model.tracking import MAX_ORDER
from ..options import Options
from ..system import System
from .linear import settling_gains, stationary_cost
from .rest_proof import verified_rest
from .terminal_shapes import candidate_sets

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
    floats = np.isin(np.arange(nz), terminal.floating)
    members = {
        "present": 1,
        "rows": nz,
        "cycle": MAX_CYCLE,
        "places": np.where(floats, C.PLACE_FLOATING, C.PLACE_FIXED),
        "centre": np.r_[terminal.center, np.tile(control, delay + 1)],
        "errors": options.state_error,
    }
    for gains, edges in candidate_sets(system, options):
        members |= {"gains": gains, "edges": edges, "frame": np.linalg.inv(edges)}
        if (
            not abs(members["frame"] @ edges - np.eye(nz)).max() < 1e-9
        ):  # far within the proof's slack
            continue
        engine.store({"model": {"terminal": members}})
        engine.run(C.JOB_CYCLE)
        if plan.steps:
            return members | {"cycle": plan.steps, "hull": arrays["upper"][0, :nx] * (1 + 1e-6)}
    raise ValueError(
        f"it does not return into itself within {MAX_CYCLE} steps under this disturbance bound, error "
        "and delay, and nor does any set that follows its closed loop"
    )
