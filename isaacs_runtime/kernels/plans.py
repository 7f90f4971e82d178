"""The filter's two plans, one stored and one on trial, and the errors that they must allow for."""

from __future__ import annotations

from ..layout import C
from .lanes import most
from .memory import Filter, Plan, kernel


@kernel
def held_plan(f: Filter) -> Plan:
    return f.second if f.held else f.first


@kernel
def trial_plan(f: Filter) -> Plan:
    return f.first if f.held else f.second


@kernel
def promised_forever(f: Filter) -> bool:
    """Whether the stored plan is in force, and ends in the terminal set."""
    return f.promised != 0 and held_plan(f).ending == C.ENDING_TERMINAL


@kernel
def refuse(f: Filter, plan: Plan, verdict: int, step: int) -> bool:
    """Give a plan its verdict, with the hazard that was last found to be worst. Always False."""
    outcome = plan.outcome
    outcome.verdict, outcome.step = verdict, step
    outcome.hazard, outcome.index = f.hazard, f.hazard_index
    return False


@kernel
def assumed_error(f: Filter, ahead: int, i: int) -> float:
    """The bound on the error of state i, so many steps from now.

    An error that is stated for one step may be stated again, so it is taken to last. A promise that
    was made under a larger one still binds, until it has run out. One for all time may have been made
    under any error that the terminal set tolerates.
    """
    m = f.model
    owed = f.owed[ahead * m.nx + i] if f.promised and ahead < m.steps else 0.0
    usual = m.terminal.errors[i] if m.terminal.present else m.state_error[i]
    return most(owed, most(usual, f.error[i]))


@kernel
def terminal_tolerates(f: Filter, ahead: int) -> bool:
    """Whether the terminal set was verified for the errors that are assumed from then on."""
    terminal = f.model.terminal
    tolerated = terminal.present != 0
    for i in range(f.model.nx if terminal.present and not terminal.parked else 0):
        tolerated &= assumed_error(f, ahead, i) <= terminal.errors[i]
    return tolerated
