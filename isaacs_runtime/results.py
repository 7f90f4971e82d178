"""What the filter returns, and the words for why."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from .layout import ENUMS, C
from .model.description import Description
from .validate import Array

SOURCES = tuple(name.removeprefix("SOURCE_").lower() for name in ENUMS["source"])

VERDICTS = {
    C.VERDICT_UNCHECKED: "",
    C.VERDICT_CERTIFIED: "",
    C.VERDICT_BAD_STATE: "the state is not finite, is too large to use, or has an angle that "
    "could be at either limit",
    C.VERDICT_BAD_COMMAND: "the command is not finite",
    C.VERDICT_BAD_ACTOR: "the actor's control is not finite at step {step}",
    C.VERDICT_ROLLOUT_FAILS: "the rollout violates {hazard} at step {step}",
    C.VERDICT_SINGULAR: "the LQR recursion is singular at step {step}",
    C.VERDICT_UNBOUNDED: "the prediction overflows, touches a pole or leaves a domain at step {step}",
    C.VERDICT_TUBE_FAILS: "the tube may violate {hazard} at step {step}",
    C.VERDICT_NOT_FOREVER: "the plan does not reach the terminal set, as the guarantee for all time needs",
    C.VERDICT_BEYOND_LIMITS: "the state is outside the model's limits, so the model does not hold",
    C.VERDICT_DEAD_END: "the command would leave the robot where it could not drive on",
    C.VERDICT_ABRUPT: "the command would use up the margin too quickly for smooth overrides",
    C.VERDICT_NO_ROOM: "the command would leave the robot too near something to be sure of leaving again",
    C.VERDICT_NO_TIME: "max_checks left no check for the command",
}
HAZARDS = {
    C.HAZARD_FIELD: "the map's walls",
    C.HAZARD_RETURN: "a return of the scan",
    C.HAZARD_UNSEEN: "space that no scan shows to be free",
    C.HAZARD_STALE: "the need for a recent scan",
}
NOTICES = {
    C.NOTICE_NONE: "",
    C.NOTICE_LEFT_TUBE: "the state is outside the stored plan's bounds, so an assumption broke: plan dropped",
    C.NOTICE_MISSED_PERIOD: "the timestamp shows a missed period: guarantee withdrawn",
    C.NOTICE_OLD_STATE: "the timestamp shows an old, stale state: guarantee withdrawn",
    C.NOTICE_SCENE_CHANGED: "the stored plan is not safe among the new obstacles: plan dropped",
    C.NOTICE_LARGER_ERROR: "the stored plan is not safe with this measurement's error: plan dropped",
    C.NOTICE_ENDING_LOST: "the stored plan no longer ends in a safe set: the guarantee ends with it",
    C.NOTICE_IN_FLIGHT: "controls from before a missed period or a stale state may be in flight",
    C.NOTICE_WRONG_UNIT: "the timestamps are not in seconds, but in a unit 1,000 or more times off: "
    "no guarantee",
    C.NOTICE_COARSE_CLOCK: "the timestamp stood still: the state is stale, or the clock is too coarse, "
    "as float32 is: no guarantee",
    C.NOTICE_SHORTENED: "with this measurement's error, only part of the stored plan is safe",
    C.NOTICE_UNUSUAL_ERROR: "state_error, with the rounding of a float32 state, exceeds the one given at "
    "load, so the guarantee is not for all time",
    C.NOTICE_CONTRADICTED: "a scan has a return where the stored plan was to go: plan dropped",
}


@dataclass(frozen=True, eq=False, slots=True)
class Decision:
    """The filter's answer for one control period."""

    control: Array
    """What to apply: always finite and within the limits."""
    source: str
    """One of "task", "blend", "fallback", "tracking" and "best_effort"."""
    certified_steps: int
    """The next this many periods are safe for every allowed disturbance; 0 is no guarantee."""
    reason: str = ""
    """Why the command was refused, and why a guarantee was withdrawn. Empty where neither was."""
    forever: bool = False
    """Safety holds for all time, since the plan ends in the terminal set."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Decision) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def _values(self) -> tuple[Any, ...]:
        return *self.control.tolist(), self.source, self.certified_steps, self.reason, self.forever


@dataclass(frozen=True, eq=False, slots=True)
class Plan:
    """The result of one check. Where it is refused, the arrays end at the step that failed, or before.

    The tracking law is u = controls[t] + gains[t] @ (x - states[t]). With a delay of D steps,
    controls[t] acts at step t and the first D are those in flight. The control issued at step t then has
    the nominal controls[t + D], and `gains` has D nu more columns, for the deviations of those in flight.
    """

    certified: bool
    margin: float
    """A lower bound on the safety margin over the tube; negative where the plan is refused."""
    states: Array
    """(n + 1, nx): the nominal."""
    lower: Array
    """(n + 1, nx): with `upper`, the tube's bounding boxes."""
    upper: Array
    controls: Array
    """(n + D, nu)"""
    gains: Array
    """(n, nu, nx + D nu)"""
    reason: str = ""
    forever: bool = False


def read_plan(system: Description, delay: int, plan: Any, arrays: dict[str, Array]) -> Plan:
    """A copy of an isaacs_plan."""
    nx, steps, certified = system.sizes[0], plan.steps, plan.outcome.verdict == C.VERDICT_CERTIFIED
    return Plan(
        certified,
        plan.margin if certified or plan.margin < 0 else -math.inf,
        arrays["states"][: steps + 1].copy(),
        arrays["lower"][: steps + 1, :nx].copy(),
        arrays["upper"][: steps + 1, :nx].copy(),
        arrays["controls"][: steps + delay].copy(),
        arrays["gains"][:steps].copy(),
        explain(system, plan.outcome),
        certified and plan.ending == C.ENDING_TERMINAL,
    )


def hazard_name(system: Description, outcome: Any) -> str:
    """What an isaacs_outcome ran into."""
    match outcome.hazard:
        case C.HAZARD_CONSTRAINT:
            return f"the constraint {system.constraint_names[outcome.index]!r}"
        case C.HAZARD_WALL:
            return f"wall {outcome.index}"
        case C.HAZARD_OBSTACLE:
            return f"obstacle {outcome.index}"
        case C.HAZARD_PAIR if system.bodies:
            return system.bodies.pair_name(outcome.index)
        case C.HAZARD_SEAM:
            seam = "range ±pi" if outcome.index in system.angles else "other sign"
            return f"the {seam} of {system.state_names[outcome.index]}"
        case _:
            return HAZARDS.get(outcome.hazard, HAZARDS[C.HAZARD_FIELD])


def explain(system: Description, outcome: Any, notice: int = C.NOTICE_NONE) -> str:
    refusal = VERDICTS[outcome.verdict]
    if refusal:
        refusal = refusal.format(step=outcome.step, hazard=hazard_name(system, outcome))
    if outcome.verdict == C.VERDICT_BEYOND_LIMITS:
        i = outcome.index
        refusal += f": {system.state_names[i]} is not in [{system.state_low[i]:g}, {system.state_high[i]:g}]"
    return "; ".join(filter(None, (NOTICES[notice], refusal)))
