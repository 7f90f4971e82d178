"""Making a log's decisions again."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from isaacs_runtime import Decision, Plan, SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.validate import Array
from isaacs_runtime.world import scan as scans
from isaacs_runtime.world.shapes import Obstacle, aged

from .events import Gap, Obstacles, Reset, Scan, Step
from .log import Log

TOLERANCE = 1e-4  # of a control's range: another processor rounds the actor differently


@dataclass(eq=False)
class Override:
    """A run of steps that were not the command, and the check that began it."""

    first: int
    count: int
    reason: str
    plan: Plan
    rollout: Array  # up to the step that was refused
    obstacles: list[Obstacle]  # where they would be at that step
    scan: scans.Scan | None = None


@dataclass(eq=False)
class Replay:
    guard: SafetyFilter
    steps: list[Step] = field(default_factory=list)
    differences: dict[int, Decision] = field(default_factory=dict)
    unverifiable: int = 0  # differences that follow dropped events, with no reset between
    overrides: list[Override] = field(default_factory=list)


def replay(log: Log, **changes: Any) -> Replay:
    options: dict[str, Any] = log.options | {"backend": "auto"} | changes
    guard = SafetyFilter(log.bundle, **options)
    result, shapes, in_step = Replay(guard), list(guard.system.scene.obstacles), True
    scan = None
    for event in log.events:
        match event:
            case Gap():
                in_step = False
            case Step(decision=logged):
                index, runs = len(result.steps), result.overrides
                if logged.source != "task":
                    if runs and runs[-1].first + runs[-1].count == index:
                        runs[-1].count += 1
                    else:
                        runs.append(_override(guard, index, event, shapes))
                        runs[-1].scan = scan
                decision = event.repeat(guard)
                if not _same(guard, decision, logged):
                    if in_step:
                        result.differences[index] = decision
                    else:
                        result.unverifiable += 1
                result.steps.append(event)
            case _:
                event.repeat(guard)
                shapes = event.shapes if isinstance(event, Obstacles) else shapes
                if isinstance(event, Scan | Reset):
                    scan = (
                        event.scan if isinstance(event, Scan) and len(event.scan.ranges) else None
                    )
                in_step |= isinstance(event, Reset)
    return result


def _same(guard: SafetyFilter, first: Decision, second: Decision) -> bool:
    span = guard.system.control_high - guard.system.control_low
    verdicts = {(d.source, d.certified_steps, d.forever) for d in (first, second)}
    return len(verdicts) == 1 and bool(
        (abs(first.control - second.control) <= TOLERANCE * span).all()
    )


def _override(guard: SafetyFilter, index: int, step: Step, shapes: list[Obstacle]) -> Override:
    plan = guard.certify(step.state, step.command, state_error=step.state_error)
    checked, arrays = internals(guard).engine.trial()
    outcome = checked.outcome
    failed = outcome.verdict == C.VERDICT_ROLLOUT_FAILS
    rollout = arrays["states"][: outcome.step + 1].copy() if failed else plan.states
    time = internals(guard).engine.memory.clock.age + (len(rollout) - 1) * guard.system.period
    moved = [aged(shape, time) for shape in shapes]
    return Override(index, 1, step.decision.reason, plan, rollout, moved)
