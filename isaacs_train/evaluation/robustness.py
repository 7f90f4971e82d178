"""Safe rate against the disturbance bound, for the learners and for the oracle."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..learning.rollouts import Flags
from .baselines import Players, oracle_adversary, oracle_controller
from .plots import curves
from .study import Result, Row, Study, grouped, percent, table

_SEED = 101


def robustness(study: Study, scales: Sequence[float]) -> Result:
    """ISAACS is trained at each positive multiple of the bound, and SAC-DR at the largest."""
    if not study.seeds:
        return _compare(study, scales, {"the bundle": study.subjects()})
    learners = {
        "SAC": study.learners("sac"),
        f"SAC-DR at {_bound(study, max(scales))}": study.learners(
            "sac-dr", disturbance_scale=max(scales)
        ),
    }
    for scale in filter(None, scales):
        learners[f"ISAACS at {_bound(study, scale)}"] = study.learners(
            "isaacs", disturbance_scale=scale
        )
    return _compare(study, scales, learners | {"default trainer": study.subjects()})


def leaderboard(study: Study, scales: Sequence[float]) -> Result:
    """ISAACS at the largest multiple of the bound, with its leaderboard and without."""
    if not study.seeds:
        raise ValueError(
            "the leaderboard experiment compares training runs; give --seeds 1 or more"
        )
    learners = {
        "with leaderboard": study.learners("isaacs", disturbance_scale=max(scales)),
        "without": study.learners("isaacs", disturbance_scale=max(scales), leaderboard_size=0),
    }
    return _compare(study, scales, learners)


def beats(first: Flags, second: Flags) -> bool:
    """Whether the first is safer from the same starts by over two standard errors (McNemar's test)."""
    wins, losses = np.count_nonzero(first & ~second), np.count_nonzero(second & ~first)
    return bool(wins - losses > 2 * math.sqrt(wins + losses))


def _compare(
    study: Study, scales: Sequence[float], learners: Mapping[str, list[Players]]
) -> Result:
    starts = study.system.starts(np.random.default_rng(_SEED), study.starts)
    rows: list[Row] = []
    shortfalls = []
    for scale in scales:
        oracle, bound = study.oracle(scale), _bound(study, scale)
        adversary = oracle_adversary(oracle)
        best = study.survives(starts, oracle_controller(oracle), adversary)
        outcomes = {
            (name, seed): study.survives(starts, players.control, adversary)
            for name, group in learners.items()
            for seed, players in enumerate(group)
        }
        for (name, seed), safe in (outcomes | {("oracle", 0): best}).items():
            rows.append(
                {
                    "policy": name,
                    "seed": seed,
                    "bound": bound,
                    "starts": len(safe),
                    "safe_rate": safe.mean(),
                }
            )
            if beats(safe, best):
                shortfalls.append(
                    f"{name}, seed {seed}, beats the oracle at {bound}; use a finer grid"
                )
    lines = [["safe rate, %, at bound", *(_bound(study, scale) for scale in scales)]]
    for (name,), group in grouped(rows, "policy").items():
        lines.append(
            [name, *(percent(seeds, "safe_rate") for seeds in grouped(group, "bound").values())]
        )
    figure = curves(rows, "policy", "bound", "disturbance bound", {"safe_rate": "safe rate, %"})
    return Result(rows, figure, table(lines), shortfalls)


def _bound(study: Study, scale: float) -> float:
    """The largest axis's bound stands for them all."""
    return float(f"{scale * study.system.disturbance_bound.max(initial=0):.4g}")
