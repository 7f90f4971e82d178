"""The gradient of the tube's own margin, for plans that the filter's check refuses.

Only plans that nearly certify say how to certify more. So each start is kept for a while with a
*level*, which scales the bound, the error and the horizon. It rises when the plan certifies and falls
when it does not, and the start is replaced once it is far from 1. What is raised is the logarithm of
the level at which a plan just certifies.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.model.tracking import Tracking
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .checks import filter_for, first_controls, plan_score, use_tracking
from .effort import affordable_checks
from .networks import Policy
from .paths import Linearised, Paths, through
from .policy_graph import policy_graph
from .rollouts import Flags
from .search import Search
from .tube_slopes import widening, worst_points

EASIEST, HARDEST = 0.7, 1.27  # levels
RISE, FALL = 1.1, 1.06  # only a refusal has a gradient, so levels rise more readily than they fall
STAY, JITTER = 0.93, 0.02  # the chance that a start in that range is kept, and how far it moves
ON_ROUTE = 0.5  # the share of new starts that are taken from a plan, where a filter renews it
# A tube is tried at these steps after its first failure. At that one alone, the gradient would only
# put the failure off, by slowing down.
LATER = np.array([0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 5, 6, 7, 8, 10, 12])
THINNEST = 0.3  # of the starts' median margin: added to a tube's reach, so that no weight is huge
DRIFT_RATE = 0.002  # slow: a drift that is asked for at once pushes the controller off its route
_KEPT = "starts", "levels", "proven", "drift"


class _Refused(NamedTuple):
    """A plan, the step at which its tube fails, and the tube there."""

    states: Array
    controls: Array
    gains: Array
    step: int
    offset: Array  # of the centre from the nominal
    generators: Array
    level: float


class Refusals:
    """Keeps starts whose plans are on the edge of certifying, under one tracking's conditions."""

    def __init__(
        self,
        system: System,
        tracking: Tracking,
        controller: Policy,
        count: int,
        rng: np.random.Generator,
        tunes: bool = False,
    ) -> None:
        """With `tunes`, the checks also serve a search for a better tracking."""
        self.search, self.tunes = Search(tracking, rng), tunes
        count = affordable_checks(system, tracking, count)
        self.system, self.rng = replace(system, tracking=tracking), rng
        self.guard = filter_for(system, policy_graph(controller.network()), tracking)
        self.engine = internals(self.guard).engine
        only = {"way_count": 1, "policy_way": 0, "ways": np.array([[C.LAW_ACTOR, False]])}
        self.engine.store({"model": only})
        self.starts, self.levels = system.starts(rng, count), np.ones(count)
        self.proven = np.zeros(count, bool)  # has certified at some level
        self.drift = np.zeros(system.sizes[0])
        usual = system.margin(system.starts(np.random.default_rng(0), 200))
        self.thinnest = THINNEST * np.median(usual)

    def gradient(self, controller: Policy) -> Tensor:
        """Check every start once. The gradient is to be descended, and is 0 with no refusal."""
        self.engine.store({"model": {"actor": controller.network().tables()}})
        if not (plans := self.check_all()):
            return torch.cat([0 * weights.ravel() for weights in controller.parameters()])
        each, generators = np.arange(len(plans)), np.array([plan.generators for plan in plans])
        steps = np.array([np.minimum(plan.step + LATER, len(plan.gains)) for plan in plans])
        centres = np.array([plans[k].states[steps[k]] + plans[k].offset for k in each])
        worst, slopes = worst_points(self.system, centres, generators, self.rng)
        ends = steps[each, worst]

        # The margin that a unit of the level's logarithm costs, by a wider tube and by a longer one.
        reach = abs(through(slopes, generators)).sum(1)
        moves = np.array([plans[k].states[ends[k]] - plans[k].states[ends[k] - 1] for k in each])
        per_level = reach + ends * np.maximum(-(slopes * moves).sum(1), 0) + self.thinnest

        live = np.arange(ends.max())[:, None] < ends
        states, controls, gains = (
            _padded(parts, live) for parts in list(zip(*plans, strict=True))[:3]
        )
        calm = np.zeros((*live.shape, self.system.sizes[2]))
        loop = Linearised(self.system, controller, Paths(states, controls, calm, live))
        danger, levels = np.zeros_like(states), np.array([plan.level for plan in plans])
        danger[ends - 1, each] = -slopes / per_level[:, None]
        on_state, on_control = widening(
            loop, self.guard.options, gains, danger, reach / per_level, levels
        )
        danger[:-1] += on_state[1:]
        return loop.gradient(loop.pull_back(danger, on_control)[0])

    def check_all(self) -> list[_Refused]:
        """The refused plans of proven starts. It also chooses the next starts and levels."""
        (plan, arrays), count = self.engine.trial(), len(self.starts)
        verdicts, refused = np.zeros(count, int), []
        onward, places = np.empty_like(self.starts), self.rng.random(count)
        trackings = self.search.pair() if self.tunes else ()
        half, scores = count // 2, np.zeros(count)
        for k, command in enumerate(first_controls(self.guard, self.starts)):
            if trackings and k in (0, half):
                use_tracking(self.guard, trackings[1 if k else 0])
            self._check(self.starts[k], command, self.levels[k])
            scores[k] = plan_score(self.engine)
            verdicts[k] = plan.outcome.verdict
            if verdicts[k] == C.VERDICT_CERTIFIED and plan.steps > self.system.horizon / 2:
                self._follow_drift(arrays["upper"] - arrays["lower"], plan.steps)
            driven = min(plan.rolled, self.guard.options.horizon / 2)
            onward[k] = arrays["states"][int(places[k] * driven)]
            if verdicts[k] == C.VERDICT_TUBE_FAILS and plan.steps and self.proven[k]:
                refused.append(self._refused(self.levels[k]))
        if trackings:
            self.search.learn(scores[:half][self.proven[:half]], scores[half:][self.proven[half:]])
        self._move_on(verdicts == C.VERDICT_CERTIFIED, verdicts == C.VERDICT_TUBE_FAILS, onward)
        return refused

    def _follow_drift(self, widths: Array, steps: int) -> None:
        """Average how far each state strays in a horizon, at the rate of a tube's second half."""
        rate = (widths[steps] - widths[steps // 2]) / 2 / (steps - steps // 2)
        self.drift += DRIFT_RATE * (self.system.horizon * rate[: len(self.drift)] - self.drift)

    def _check(self, state: Array, command: Array, level: float) -> None:
        engine, arrays, options = self.engine, self.engine.arrays, self.guard.options
        arrays["state"][:], arrays["command"][:] = state, command
        arrays["model.disturbance"][:] = level * options.disturbance_bound
        # A terminal set tolerates no more error than it was verified for.
        error = (min(level, 1) if self.system.terminal else level) * options.state_error
        arrays["model.state_error"][:] = arrays["error"][:] = error
        engine.memory.model.steps = max(round(min(level, 1) * (options.horizon + 1)), 2)
        engine.run(C.JOB_CERTIFY)

    def _refused(self, level: float) -> _Refused:
        engine, (plan, arrays), nx = self.engine, self.engine.trial(), self.system.sizes[0]
        # The kernels exchange two buffers at each step.
        now = "" if engine.memory.generators == engine.arrays["generators"].ctypes.data else "last_"
        return _Refused(
            arrays["states"].copy(),
            arrays["controls"].copy(),
            arrays["gains"][: plan.rolled].copy(),
            plan.steps,
            engine.arrays[f"{now}centre"][:nx] - arrays["states"][plan.steps],
            engine.arrays[f"{now}generators"][:nx].copy(),
            level,
        )

    def _move_on(self, certified: Flags, too_wide: Flags, onward: Array) -> None:
        system, rng, count = self.system, self.rng, len(self.starts)
        levels = np.where(certified, self.levels * RISE, self.levels / FALL)
        fresh = system.starts(rng, count)
        nearby = self.starts + JITTER * (fresh - self.starts)
        kept = (certified | too_wide) & (levels >= EASIEST) & (levels <= HARDEST)
        kept &= (rng.random(count) < STAY) & (system.margin(nearby) >= 0)
        on_route = (rng.random(count) < ON_ROUTE) & (system.margin(onward) >= 0)
        fresh = np.where((on_route & ~system.in_target(onward))[:, None], onward, fresh)
        self.starts = np.where(kept[:, None], nearby, fresh)
        self.levels = np.where(kept, levels, rng.uniform(1, HARDEST, count))
        self.proven = kept & (self.proven | certified)

    def state_dict(self) -> dict[str, Any]:
        kept = {name: getattr(self, name).tolist() for name in _KEPT}
        return kept | {"checks": self.search.checks}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name in state.keys() & _KEPT:  # a run of an earlier release lacks some
            setattr(self, name, np.array(state[name]))
        self.search.checks = state.get("checks", 0)


def _padded(parts: tuple[Array, ...], live: Flags) -> Array:
    """The live steps of each part, side by side."""
    whole = np.zeros((*live.shape, *parts[0].shape[1:]))
    for k, (part, length) in enumerate(zip(parts, live.sum(0), strict=True)):
        whole[:length, k] = part[:length]
    return whole
