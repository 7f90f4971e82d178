"""Say how many starts certify, what refuses the others, and what to change.

The share is of the starts from which the safety policy's undisturbed rollout is safe. The exit code
is 1 if it is under --share.

Example:
    isaacs check race_car --bound 0.2
"""

from __future__ import annotations

import argparse
from collections import Counter

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.results import hazard_name
from isaacs_runtime.validate import Array

from .. import options, sources


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", help=sources.HELP)
    parser.add_argument("--starts", type=options.count, default=1000, help="default: 1000")
    parser.add_argument("--share", type=float, default=0.0, help="the least share that passes")
    options.add_seed_option(parser)
    options.add_json_option(parser)
    options.add_filter_options(parser)


def run(args: argparse.Namespace) -> int:
    guard = sources.load_filter(args)
    starts = guard.system.starts(np.random.default_rng(args.seed), args.starts)
    verdicts, refusals, forever = _survey(guard, starts)
    certified = verdicts[C.VERDICT_CERTIFIED]
    survived = len(starts) - verdicts[C.VERDICT_ROLLOUT_FAILS] - verdicts[C.VERDICT_BAD_ACTOR]
    share = certified / max(survived, 1)
    advice = _advice(guard, starts, verdicts, survived)
    lines = [
        f"Of {len(starts)} uniform starts, the policy's rollout is safe from {survived}.",
        f"Of those, {certified} certify ({share:.0%})"
        + f", {forever} for all time" * bool(forever)
        + ".",
        *["Refused most often:"] * bool(refusals),
        *(f"{count:6}  {why}" for why, count in refusals.most_common(5)),
        *["What to try:"] * bool(advice),
        *(f"  - {line}" for line in advice),
    ]
    figures = {
        "starts": len(starts),
        "safe_rollouts": survived,
        "certified": certified,
        "forever": forever,
        "share": share,
        "refusals": dict(refusals.most_common()),
        "advice": advice,
    }
    options.report(args, figures, "\n".join(lines))
    return int(share < args.share)


def _survey(guard: SafetyFilter, starts: Array) -> tuple[Counter[int], Counter[str], int]:
    verdicts: Counter[int] = Counter()
    refusals: Counter[str] = Counter()
    forever = 0
    for state, command in zip(starts, guard.fallback(starts), strict=True):
        plan = guard.certify(state, command)
        outcome = internals(guard).engine.trial()[0].outcome
        verdicts[outcome.verdict] += 1
        forever += plan.forever
        if outcome.verdict in (C.VERDICT_ROLLOUT_FAILS, C.VERDICT_TUBE_FAILS):
            part = "tube" if outcome.verdict == C.VERDICT_TUBE_FAILS else "rollout"
            refusals[f"the {part} meets {hazard_name(guard.system, outcome)}"] += 1
        elif not plan.certified:
            refusals[plan.reason.partition(" at step")[0]] += 1
    return verdicts, refusals, forever


def _advice(guard: SafetyFilter, starts: Array, verdicts: Counter[int], survived: int) -> list[str]:
    """Changes to the filter are tried on the same starts, so that each comes with its gain."""
    system, settings, certified = guard.system, guard.options, verdicts[C.VERDICT_CERTIFIED]
    advice = []
    if survived < 0.5 * len(starts):
        advice.append(
            "The policy fails from most starts: train for more --updates, or narrow the start "
            "ranges if no policy could save them."
        )
    if verdicts[C.VERDICT_UNBOUNDED] + verdicts[C.VERDICT_SINGULAR] > 0.05 * survived:
        advice.append(
            "Tubes run away or touch a pole: give the controls more headroom in model.tracking(), "
            "shorten the period, or require() the states to keep clear of the pole."
        )
    if certified >= 0.9 * survived:
        return advice
    changes = {"Halve the horizon": {"horizon": max(system.horizon // 2, settings.delay_steps, 1)}}
    for kind, names, key in (
        ("bound of", system.disturbance_names, "disturbance_bound"),
        ("error in", system.state_names, "state_error"),
    ):
        values = getattr(settings, key)
        for i in np.flatnonzero(values):
            halved = np.where(np.arange(len(values)) == i, values / 2, values)
            changes[f"If the robot allows it, halve the {kind} {names[i]}"] = {key: halved}
    gains = {
        text: _survey(guard.with_options(**change), starts)[0][C.VERDICT_CERTIFIED]
        for text, change in changes.items()
    }
    best = sorted(gains.items(), key=lambda item: -item[1])[:3]
    advice += [f"{text}: {count} would certify." for text, count in best if count > certified]
    advice.append("Train for more room around the rollout, with a larger --set clearance=...")
    return advice
