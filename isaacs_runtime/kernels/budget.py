"""How much work one step may do. Running out refuses checks, and never touches the stored plan.

Work is counted in steps of rollouts and of tubes, so a check that is refused early costs little. A check
is begun only if all of one is left.
"""

from __future__ import annotations

from .lanes import most
from .memory import Filter, kernel


@kernel
def whole_check(f: Filter) -> int:
    return 2 * f.model.steps + f.model.delay


@kernel
def open_budget(f: Filter, checks: float) -> None:
    """The tube of a second proof is paid for first, where a changed scene may call for one."""
    f.allowed, f.reserve, f.denied = checks * whole_check(f), 0.0, 0
    if f.promised and f.scene_changed:
        f.allowed = most(f.allowed - f.model.steps, float(whole_check(f)))


@kernel
def affords_check(f: Filter) -> bool:
    affords = f.allowed - f.reserve >= whole_check(f)
    f.denied |= not affords
    return affords
