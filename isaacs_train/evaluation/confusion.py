"""Where the critic, the controller and the gameplay rollout each disagree with the oracle."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from isaacs_runtime import validate
from isaacs_runtime.validate import Array

from .baselines import oracle_adversary, oracle_controller
from .plots import confusion_maps
from .study import Result, Row, Study, grouped, percent, table

RACE_CAR_SLICE = {"v": 1.0, "psi": 0.0, "delta": 0.03}
_SEED = 102
_TITLES = {
    "critic": "The critic's sign. Reference: the oracle's controller against the oracle's adversary",
    "controller": "The learned controller against the oracle's adversary. Reference: as above",
    "gameplay": "The learned controller against the learned adversary. Reference: against the oracle's",
}


def confusion(study: Study, held: Mapping[str, float] | None, samples: int, pixels: int) -> Result:
    """Rates over `samples` of the grid's nodes, and the first seed's maps with `held` states fixed."""
    system, grid = study.system, study.grid
    plane, axes, held = _plane(study, held, pixels)
    subjects = study.subjects()
    subjects[0].require("adversary", "critic")
    oracle = study.oracle()
    nodes = np.random.default_rng(_SEED).integers(grid.shape, size=(samples, len(grid.shape)))
    states = np.concatenate([grid.low + nodes * grid.spacing, plane.reshape(-1, len(grid.shape))])
    failed, adversary = system.margin(states) < 0, oracle_adversary(oracle)
    truth = study.survives(states, oracle_controller(oracle), adversary)

    rows: list[Row] = []
    maps = {}
    for seed, players in enumerate(subjects):
        some = states[:samples] if seed else states
        survived = study.survives(some, players.control, adversary)
        verdicts = {
            "critic": (players.value(some) >= 0, truth),
            "controller": (survived, truth),
            "gameplay": (study.survives(some, players.control, players.disturbance), survived),
        }
        for name, (called, actual) in verdicts.items():
            cells = 2 * called + actual[: len(some)]
            if seed == 0:
                maps[_TITLES[name]] = np.where(failed & ~called, 4, cells)[samples:].reshape(
                    plane.shape[:2]
                )
            sampled = cells[:samples]
            for among, chosen in (
                ("all nodes", sampled),
                ("not yet failed", sampled[~failed[:samples]]),
            ):
                rows.append({"subject": name, "among": among, "seed": seed, **_rates(chosen)})

    lines = [["", "among", "false-safe, % of unsafe", "false-unsafe, % of safe"]]
    for key, seeds in grouped(rows, "subject", "among").items():
        lines.append([*key, percent(seeds, "false_safe_rate"), percent(seeds, "false_unsafe_rate")])
    figure = confusion_maps(
        maps,
        [end[i] for i in axes for end in (grid.low, grid.high)],
        [", ".join(filter(None, (system.state_names[i], system.state_units[i]))) for i in axes],
        ", ".join(f"{name} = {value:g}" for name, value in held.items()),
    )
    return Result(rows, figure, table(lines))


def _rates(cells: Array) -> Row:
    true_unsafe, false_unsafe, false_safe, true_safe = np.bincount(cells, minlength=4).tolist()
    return {
        "true_safe": true_safe,
        "false_safe": false_safe,
        "true_unsafe": true_unsafe,
        "false_unsafe": false_unsafe,
        "false_safe_rate": false_safe / max(1, false_safe + true_unsafe),
        "false_unsafe_rate": false_unsafe / max(1, false_unsafe + true_safe),
    }


def _plane(
    study: Study, held: Mapping[str, float] | None, pixels: int
) -> tuple[Array, list[int], dict[str, float]]:
    """The states at the pixels' centres, the two axes that vary, and the values of the others.

    The first two states that are not held vary, and any further ones stay in mid-range.
    """
    names, grid = study.system.state_names, study.grid
    if held is None:
        held = RACE_CAR_SLICE if RACE_CAR_SLICE.keys() <= set(names[2:]) else {}
    state = np.add(grid.low, grid.high) / 2
    for name, value in held.items():
        state[names.index(validate.choice("a state of the slice", name, names))] = value
    axes = [i for i, name in enumerate(names) if name not in held][:2]
    if len(axes) < 2 or not grid.within(state).all():
        raise ValueError(
            f"the slice {dict(held)} must lie within the grid and leave two states free"
        )
    aspect = grid.shape[axes[0]] / grid.shape[axes[1]]
    counts = [max(2, round((pixels * ratio) ** 0.5)) for ratio in (aspect, 1 / aspect)]
    plane = np.tile(state, (*counts, 1))
    for i, count, shares in zip(axes, counts, np.indices(counts), strict=True):
        plane[..., i] = grid.low[i] + (shares + 0.5) / count * (grid.high[i] - grid.low[i])
    return plane, axes, {name: state[i] for i, name in enumerate(names) if i not in axes}
