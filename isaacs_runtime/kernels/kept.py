"""The stored plan's zonotope at the present step, carried along one step at a time.

A second proof changes a plan's gains and errors only from the present on. So what was kept at an
earlier step is what growing the tube from its first box would give.
"""

from __future__ import annotations

from .lanes import copy
from .memory import Filter, at, kernel
from .plans import held_plan
from .terminal import advance_terminal, start_from_terminal
from .tube import advance_plan
from .zonotope import start_from_box


@kernel
def keep_zonotope(f: Filter, age: int) -> None:
    m, kept = f.model, f.kept
    kept.age = age
    copy(kept.rows, f.centre, m.nz)
    copy(at(kept.rows, m.nz), f.radius, m.nz)
    copy(at(kept.rows, 2 * m.nz), f.boxes, m.nz)
    copy(at(kept.rows, 3 * m.nz), at(f.boxes, 2 * m.nz), m.nz)
    copy(kept.generators, f.generators, m.nz * m.columns)
    for k in range(m.nu + m.nd):
        kept.vacant[k] = f.vacant[k]


@kernel
def take_up_zonotope(f: Filter) -> None:
    m, kept = f.model, f.kept
    copy(f.centre, kept.rows, m.nz)
    copy(f.radius, at(kept.rows, m.nz), m.nz)
    copy(f.boxes, at(kept.rows, 2 * m.nz), m.nz)
    copy(at(f.boxes, 2 * m.nz), at(kept.rows, 3 * m.nz), m.nz)
    copy(f.generators, kept.generators, m.nz * m.columns)
    for k in range(m.nu + m.nd):
        f.vacant[k] = kept.vacant[k]


@kernel
def in_cycle(f: Filter) -> bool:
    """Whether the robot is past its plan, and goes round the tube of the whole terminal set."""
    return f.age > held_plan(f).steps and not f.model.terminal.parked


@kernel
def catch_up(f: Filter) -> bool:
    """Put the zonotope where the robot is by now. A parked robot stays in its plan's last one."""
    plan, cycling, t = held_plan(f), in_cycle(f), int(f.kept.age)
    first = plan.steps if cycling else 0
    age = f.age if cycling else min(f.age, plan.steps)
    if first < t <= age:
        take_up_zonotope(f)
    elif cycling:
        t = first
        start_from_terminal(f, plan.anchor)
    else:
        t = first
        start_from_box(f, plan.lower, plan.upper)
    while t < age and (
        advance_terminal(f, plan.anchor, False) if cycling else advance_plan(f, plan, t, False)
    ):
        t += 1
    if t == age:
        keep_zonotope(f, age)
    return t == age
