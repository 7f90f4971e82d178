"""A scenario, and what happens when it is driven."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from isaacs_runtime import Decision, Plan, SafetyFilter, Scene
from isaacs_runtime.filter import internals
from isaacs_runtime.policy.lowering import lower
from isaacs_runtime.validate import Array
from isaacs_runtime.world.scan import Scan

from ..lidar import SimulatedLidar
from ..limits import what_broke

Policy = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Scenario:
    """What a module's `scenario(guard, rng)` returns."""

    title: str
    start: Array
    driver: Callable[[], Policy]  # makes a fresh driver for each episode
    push: Policy  # state -> disturbance
    steps: int = 200
    finished: Callable[[Array], bool] | None = None  # at a state; the target set ends it too
    lidar: SimulatedLidar | None = None  # with one, the filter gets its scans and no scene


@dataclass(eq=False)
class Episode:
    states: Array
    margins: Array
    broke: str = ""  # what the last state did, if it failed
    finished: bool = False
    decisions: list[Decision] = field(default_factory=list)
    plans: list[Plan | None] = field(default_factory=list)  # the plan that each decision rests on
    scans: list[Scan] = field(default_factory=list)

    @property
    def failed(self) -> bool:
        return bool(self.broke)

    @cached_property
    def overridden(self) -> list[int]:
        return [t for t, decision in enumerate(self.decisions) if decision.source != "task"]

    def figures(self) -> dict[str, Any]:
        return {
            "outcome": "failed" if self.failed else "finished" if self.finished else "stayed safe",
            "failure": self.broke or None,
            "steps": len(self.states) - 1,
            "least_margin": self.margins.min(),
            "overridden_steps": len(self.overridden),
            "guaranteed_steps": sum(decision.certified_steps > 0 for decision in self.decisions),
        }


def adversary(guard: SafetyFilter) -> Policy:
    """The bundle's adversary at the full bound; where it has none, a constant push."""
    system, graph = guard.system, internals(guard).bundle.networks.get("adversary")
    if graph is None or not system.sizes[2]:
        return lambda state: system.disturbance_bound
    network = lower(graph)
    return lambda state: system.disturbance_bound * np.sign(network(system.observe(state)))


def drive(guard: SafetyFilter, scenario: Scenario, *, filtered: bool) -> Episode:
    """Run until failure, the finish or the last step, with the delay that the filter assumes."""
    system, driver, states, finished = guard.system, scenario.driver(), [scenario.start], False
    in_flight = [np.zeros(system.sizes[1])] * guard.options.delay_steps
    decisions: list[Decision] = []
    plans: list[Plan | None] = []
    scans: list[Scan] = []
    guard = guard.with_options(scene=Scene()) if scenario.lidar else guard
    guard.reset()
    while len(states) <= scenario.steps and not finished and system.margin(states[-1]) >= 0:
        state = states[-1]
        control = driver(state)
        if filtered and scenario.lidar:
            scans.append(scenario.lidar.scan(state))
            guard.set_scan(**scans[-1]._asdict())
        if filtered:
            decisions.append(guard.step(state, control))
            plans.append(guard.stored_plan())
            control = decisions[-1].control
        in_flight.append(control)
        states.append(system.step(state, in_flight.pop(0), scenario.push(state)))
        arrived = scenario.finished and scenario.finished(states[-1])
        finished = bool(arrived or system.in_target(states[-1]))
    broke = what_broke(system, states[-1])
    return Episode(
        np.array(states), system.margin(states), broke, finished, decisions, plans, scans
    )
