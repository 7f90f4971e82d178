"""The verdict that `isaacs check` gives, and that `isaacs train` ends with."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from isaacs_runtime import SafetyFilter

from .advice import Adviser, Rebuild
from .verdict import RUNS, STEPS, drive, survey

STARTS = 1000


def assess(
    guard: SafetyFilter,
    rebuild: Rebuild | None = None,
    seed: int = 0,
    count: int = STARTS,
    runs: int = RUNS,
    steps: int = STEPS,
    ambitious: bool = True,
) -> tuple[dict[str, Any], str]:
    """The figures, and the same in words. Unless `ambitious`, only a troubled loop has changes tried."""
    starts = guard.system.starts(np.random.default_rng(seed), count)
    found = survey(guard, starts)
    driven = drive(guard, found.certified, seed, runs, steps)
    adviser = Adviser(guard, starts, found, driven, seed, steps, rebuild, ambitious)
    figures = {
        "passed": bool(driven.runs and not driven.failures),
        "starts": count,
        "safe_rollouts": found.safe_rollouts,
        "certified": len(found.certified),
        "forever": found.forever,
        "why_not_forever": adviser.why_not_forever(),
        "share": len(found.certified) / max(found.safe_rollouts, 1),
        "refusals": dict(found.refusals.most_common()),
        "loop": asdict(driven),
        "advice": adviser.advice(),
    }
    return figures, "\n".join(_words(figures, str(driven)))


def _words(figures: dict[str, Any], loop: str) -> list[str]:
    forever = f", {figures['forever']} for all time" if figures["forever"] else ""
    lines = [
        f"Of {figures['starts']} uniform starts, the way out's rollout is safe from "
        f"{figures['safe_rollouts']}.",
        f"Of those, {figures['certified']} certify ({figures['share']:.0%}){forever}.",
    ]
    if figures["why_not_forever"]:
        lines.append(f"None is guaranteed for all time: {figures['why_not_forever']}.")
    if refusals := list(figures["refusals"].items())[:5]:
        lines += ["Refused most often:", *(f"{count:6}  {why}" for why, count in refusals)]
    if figures["certified"]:
        lines.append(f"In closed loop, {loop}. {figures['loop']['example']}".strip())
    if figures["advice"]:
        lines += ["What to try:", *(f"  - {line}" for line in figures["advice"])]
    return [*lines, "Passed." if figures["passed"] else "Failed."]
