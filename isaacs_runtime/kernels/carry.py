"""One period from a box of states under one control, for a caller whose state is older than its tick."""

from __future__ import annotations

from .lanes import clear, copy
from .memory import Filter, at, kernel, local_doubles
from .plans import trial_plan
from .tracking import advance_tube
from .zonotope import start_from_box


@kernel
def carry(f: Filter) -> None:
    """From `state` and `error`, under `command`: the next sample's bounds in `boxes`, and `sag`.

    The trial plan's `steps` is 1 where they were found, and else 0.
    """
    m, plan, controls = f.model, trial_plan(f), local_doubles()
    lower, upper = f.boxes, at(f.boxes, 2 * m.nz)
    for t in range(m.delay + 1):
        copy(at(controls, t * m.nu), f.command, m.nu)
    for i in range(m.nz):
        middle, error = (f.state[i], f.error[i]) if i < m.nx else (controls[i - m.nx], 0.0)
        lower[i], upper[i] = middle - error, middle + error
    clear(plan.gains, m.nu * m.nz)
    clear(f.sag, 2 * m.nx)
    start_from_box(f, lower, upper)
    path = m.between_samples != 0
    plan.steps = advance_tube(f, f.state, controls, plan.gains, f.error, lower, upper, path)
