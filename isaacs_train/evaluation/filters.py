"""Safe rate and filter frequency of each filter, with iLQR driving and the oracle attacking."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from isaacs_runtime import SafetyFilter
from isaacs_runtime.validate import Array

from ..learning.rollouts import Adversary, Flags, play
from ..oracle import Oracle
from .baselines import (
    Baseline,
    GameplayFilter,
    OracleFilter,
    Players,
    ValueFilter,
    oracle_adversary,
)
from .ilqr import TaskPolicy
from .plots import curves
from .study import Result, Row, Study, grouped, percent, table

SOUND = "sound tube"
_SEED = 103
_REPLAN = 3
_WAVE = 100  # episodes at a time, where each needs a SafetyFilter of its own
_MAX_DRAWS = 25  # batches of candidate starts

Counts = NDArray[np.int64]
# (states, commands, episodes) -> (controls, which are the commands, certified steps)
Guard = Callable[[Array, Array, Counts], tuple[Array, Flags, Counts | int]]


def filters(
    study: Study,
    horizons: Sequence[int],
    thresholds: Sequence[float],
    goal: Mapping[str, float] | None,
) -> Result:
    task = TaskPolicy(study.system, goal, replan=_REPLAN)
    subjects = study.subjects()
    subjects[0].require("adversary", "critic")
    oracle = study.oracle()
    adversary = oracle_adversary(oracle)
    rows: list[Row] = []
    chosen = _hard_starts(study, subjects, task, adversary)
    total = len(subjects) * (5 * len(horizons) + 2 * len(thresholds))
    with tqdm(total=total, disable=not study.progress, unit="filter") as bar:
        for seed, (players, starts) in enumerate(zip(subjects, chosen, strict=True)):
            for name, horizon, make in _contenders(players, oracle, horizons, thresholds):
                figures = drive(study, starts, task, make, adversary)
                rows.append({"filter": name, "horizon": horizon, "seed": seed, **figures})
                bar.update()

    lines: list[list[object]] = [
        [
            "filter",
            "horizon",
            "safe, %",
            "filtered, %",
            "episodes",
            "never guaranteed",
            "of which failed",
            "broken",
        ]
    ]
    for (name, horizon), seeds in grouped(rows, "filter", "horizon").items():
        keys = "starts", "never_guaranteed", "failed_never_guaranteed", "failed_under_guarantee"
        rates = percent(seeds, "safe_rate"), percent(seeds, "filter_frequency")
        lines.append(
            [name, horizon or "", *rates, *(sum(row[key] for row in seeds) for key in keys)]
        )
    panels = {"safe_rate": "safe rate, %", "filter_frequency": "filter frequency, %"}
    broken = sum(row["failed_under_guarantee"] for row in rows if row["filter"] == SOUND)
    return Result(
        rows,
        curves(rows, "filter", "horizon", "horizon, steps", panels),
        table(lines),
        [f"the sound filter failed {broken} times with a guarantee in force"] * bool(broken),
    )


def drive(
    study: Study,
    starts: Array,
    task: TaskPolicy,
    make: Callable[[], Baseline | SafetyFilter],
    adversary: Adversary,
) -> Row:
    """The figures of one filter. A guarantee counts as in force until the last step ever promised."""
    first = make()
    if isinstance(first, Baseline):
        parts = [
            _episodes(study, starts, task, lambda x, u, _: (*first.step_all(x, u), 0), adversary)
        ]
    else:
        pool = [first, *(make() for _ in starts[1:_WAVE])]
        parts = []
        for wave in np.array_split(starts, -(-len(starts) // _WAVE)):
            for guard in pool:
                guard.reset()
            parts.append(_episodes(study, wave, task, partial(_step_each, pool), adversary))
    safe, steps, filtered, promised = map(np.concatenate, zip(*parts, strict=True))
    return {
        "starts": len(starts),
        "safe_rate": safe.mean(),
        "filter_frequency": (filtered / np.maximum(steps, 1)).mean(),
        "never_guaranteed": int(np.sum(promised == 0)),
        "failed_never_guaranteed": int(np.sum(~safe & (promised == 0))),
        "failed_after_guarantee": int(np.sum(~safe & (promised > 0) & (promised < steps))),
        "failed_under_guarantee": int(np.sum(~safe & (promised > 0) & (promised >= steps))),
    }


def _episodes(
    study: Study, starts: Array, task: TaskPolicy, guard: Guard, adversary: Adversary
) -> tuple[Flags, Counts, Counts, Counts]:
    """For each: whether it was safe, its length, its overrides and the last step promised safe."""
    filtered, promised = np.zeros((2, len(starts)), np.int64)
    before, now = np.arange(len(starts)), 0

    def controller(states: Array, episodes: Counts) -> Array:
        nonlocal before, now
        if len(episodes) < len(before):
            task.keep(np.isin(before, episodes))
        controls, passed, certified = guard(states, task(states), episodes)
        filtered[episodes] += ~passed
        promised[episodes] = np.maximum(promised[episodes], (now + certified) * (certified > 0))
        before, now = episodes, now + 1
        return controls

    task.reset()
    safe, steps = play(study.system, starts, controller, adversary, study.steps)
    return safe, steps, filtered, promised


def _step_each(
    pool: Sequence[Baseline | SafetyFilter], states: Array, commands: Array, episodes: Counts
) -> tuple[Array, Flags, Counts]:
    decisions = [pool[k].step(x, u) for k, x, u in zip(episodes, states, commands, strict=True)]
    return (
        np.array([decision.control for decision in decisions]),
        np.array([decision.source == "task" for decision in decisions]),
        np.array([decision.certified_steps for decision in decisions]),
    )


def _contenders(
    players: Players, oracle: Oracle, horizons: Sequence[int], thresholds: Sequence[float]
) -> Iterator[tuple[str, int | None, Callable[[], Baseline | SafetyFilter]]]:
    for name, tube in (SOUND, "sound"), ("paper's tube", "paper"):
        for horizon in horizons:
            yield name, horizon, partial(SafetyFilter, players.bundle, horizon=horizon, tube=tube)
    for name, adversary in (
        ("learned adversary", players.disturbance),
        ("learned adversary, uncut", players.uncut_disturbance),
        ("oracle's adversary", oracle_adversary(oracle)),
    ):
        for horizon in horizons:
            yield f"gameplay, {name}", horizon, partial(GameplayFilter, players, horizon, adversary)
    for threshold in thresholds:
        yield f"critic at {threshold:g}", None, partial(ValueFilter, players, threshold)
    for threshold in thresholds:
        yield f"oracle at {threshold:g}", None, partial(OracleFilter, oracle, threshold)


def _hard_starts(
    study: Study, subjects: Sequence[Players], task: TaskPolicy, adversary: Adversary
) -> list[Array]:
    """For each policy, uniform starts from which it survives and the unfiltered task policy fails."""
    rng = np.random.default_rng(_SEED)
    found = [np.empty((0, study.system.sizes[0]))] * len(subjects)
    for _ in range(_MAX_DRAWS):
        starts = study.system.starts(rng, 2 * study.starts)
        safe, *_ = _episodes(
            study, starts, task, lambda x, u, _: (u, np.ones(len(x), bool), 0), adversary
        )
        for k, players in enumerate(subjects):
            saved = study.survives(starts[~safe], players.control, adversary)
            found[k] = np.concatenate([found[k], starts[~safe][saved]])[: study.starts]
        if min(map(len, found)) == study.starts:
            break
    if not min(map(len, found)):
        raise ValueError(
            f"of {2 * _MAX_DRAWS * study.starts} starts there is none from which the safety policy "
            "survives and the task policy fails; give the task policy a riskier --goal, or train longer"
        )
    return found
