"""How well a filter does: from uniform starts, and in closed loop against hostile commands."""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.results import explain, hazard_name
from isaacs_runtime.validate import Array

from .drivers import hostile_commands, worst_cases

RUNS, STEPS = 20, 300


@dataclass
class Survey:
    """What the first step gives, from each of some starts."""

    certified: list[Array] = field(default_factory=list)
    forever: int = 0
    verdicts: Counter[int] = field(default_factory=Counter)  # of the others
    refusals: Counter[str] = field(default_factory=Counter)

    @property
    def safe_rollouts(self) -> int:
        lost = self.verdicts[C.VERDICT_ROLLOUT_FAILS] + self.verdicts[C.VERDICT_BAD_ACTOR]
        return len(self.certified) + self.verdicts.total() - lost


@dataclass
class Drive:
    """Hostile runs that began with a guarantee."""

    runs: int = 0
    steps: int = 0
    forever_steps: int = 0
    overridden_steps: int = 0
    failures: int = 0
    ran_out: int = 0  # the runs in which the guarantee did
    example: str = ""

    @property
    def forever_share(self) -> float:
        return self.forever_steps / max(self.steps, 1)

    def __str__(self) -> str:
        forever = f", and {self.forever_share:.0%} of the steps are guaranteed for all time"
        return (
            f"{self.failures} of {self.runs} hostile runs fail, the guarantee runs out in "
            f"{self.ran_out}{forever if self.forever_steps else ''}"
        )


def survey(guard: SafetyFilter, starts: Array) -> Survey:
    found, refusal = Survey(), internals(guard).engine.memory.decision.refusal
    for state, command in zip(starts, guard.fallback(starts), strict=True):
        _restart(guard, command)
        if (decision := guard.step(state, command)).certified_steps:
            found.certified.append(state)
            found.forever += decision.forever
            continue
        found.verdicts[refusal.verdict] += 1
        if refusal.verdict in (C.VERDICT_ROLLOUT_FAILS, C.VERDICT_TUBE_FAILS):
            part = "tube" if refusal.verdict == C.VERDICT_TUBE_FAILS else "rollout"
            found.refusals[f"the {part} meets {hazard_name(guard.system, refusal)}"] += 1
        else:
            found.refusals[explain(guard.system, refusal).partition(" at step")[0]] += 1
    return found


def drive(
    guard: SafetyFilter, starts: list[Array], seed: int, runs: int = RUNS, steps: int = STEPS
) -> Drive:
    """Drive the filter's own model, under the full disturbance, error and delay that it allows for."""
    total = Drive()
    for run, start in enumerate(itertools.islice(itertools.cycle(starts), runs)):
        _run(guard, start, np.random.default_rng([seed, run]), steps, total)
    return total


def _restart(guard: SafetyFilter, control: Array) -> list[Array]:
    """Start afresh, with this control in flight."""
    guard.reset(pending := [control] * guard.options.delay_steps)
    return pending


def _run(
    guard: SafetyFilter, start: Array, rng: np.random.Generator, steps: int, total: Drive
) -> None:
    system, state, ran_out = guard.system, start, 0
    patience = int(rng.choice([1, 10]))
    commands = (command for command in hostile_commands(system, rng) for _ in range(patience))
    pushes = worst_cases(system.disturbance_bound, rng, patience * system.horizon)
    errors = worst_cases(guard.options.state_error, rng, system.horizon)
    in_flight, failed = _restart(guard, guard.fallback(start)), False
    for step in range(steps):
        measured = state + next(errors) if step else start
        decision = guard.step(measured, next(commands))
        in_flight.append(decision.control)
        state = system.step(state, in_flight.pop(0), next(pushes))
        total.steps += 1
        total.forever_steps += decision.forever
        total.overridden_steps += decision.source != "task"
        ran_out = ran_out or (0 if decision.certified_steps else step + 1)
        if (failed := not guard.margin(state) >= 0) or system.in_target(state):
            break
    if (failed and not total.failures) or (ran_out and not total.example):
        events = [f"the guarantee runs out at step {ran_out}"] if ran_out else []
        events += [f"the robot fails at step {step + 1}"] if failed else []
        total.example = f"From {start.round(3).tolist()}, {' and '.join(events)}."
    total.runs += 1
    total.failures += failed
    total.ran_out += ran_out > 0
