"""Run one of the paper's experiments on any robot, and write a CSV and a picture.

    robustness   safe rate against the disturbance bound: SAC, SAC-DR, ISAACS and the oracle
    confusion    where the critic, the controller and gameplay disagree with the oracle
    filters      safe rate and filter frequency against the horizon, for every kind of filter
    leaderboard  ISAACS with and without its leaderboard

A bundle is evaluated as it is, unless --seeds asks for fresh training runs. Oracles and runs are
kept in the folder, for other experiments and for going on after an interruption.

Example:
    isaacs evaluate confusion race_car --out results/shipped
    isaacs evaluate robustness race_car --seeds 3 --out results/car
    isaacs evaluate filters double_integrator --quick --out results/quick
"""

from __future__ import annotations

import argparse
import math
import time
from pathlib import Path
from typing import TYPE_CHECKING

from ..grid_options import add_grid_options, chosen_grid, counts, load_source
from ..options import add_json_option, assignments, count, report

if TYPE_CHECKING:
    from isaacs_train.evaluation.study import Result, Study

EXPERIMENTS = ("robustness", "confusion", "filters", "leaderboard")
_FULL = {"starts": 400, "steps": 200, "samples": 10_000, "pixels": 3000, "scales": [0, 1, 2, 3]}
_QUICK = {
    "starts": 12,
    "steps": 25,
    "samples": 200,
    "pixels": 200,
    "scales": [0, 2],
    "horizons": [5, 15],
}
_QUICK_TRAINING = {
    "updates": 60,
    "rounds": 2,
    "judged_starts": 20,
    "match_episodes": 10,
    "replay_size": 4000,
    "batch_size": 64,
    "polish_steps": 10,
    "tuning_generations": 0,
}
_QUICK_CELLS = 100_000


def amounts(text: str) -> list[float]:
    values = sorted({float(part) for part in text.split(",")})
    if not all(0 <= value < math.inf for value in values):
        raise argparse.ArgumentTypeError(f"must be finite and at least 0, got {text}")
    return values


def named(text: str) -> dict[str, float]:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(equals and math.isfinite(float(value)) for _, equals, value in pairs):
        raise argparse.ArgumentTypeError(f"got {text!r}; write NAME=NUMBER,NAME=NUMBER")
    return {name.strip(): float(value) for name, _, value in pairs}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("experiment", choices=EXPERIMENTS)
    add_grid_options(parser)
    add("--out", type=Path, required=True, metavar="FOLDER")
    add("--seeds", type=count, help="train this many of each learner (default for a model file: 3)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="a setting of every run")
    add("--starts", type=count, help="episodes for each figure (default: 400)")
    add("--steps", type=count, help="the longest episode (default: 200)")
    add(
        "--scales", type=amounts, metavar="S,S...", help="multiples of the bound (default: 0,1,2,3)"
    )
    add("--samples", type=count, help="confusion: nodes of the grid to count (default: 10000)")
    add("--pixels", type=count, help="confusion: states in each map (default: 3000)")
    add(
        "--slice", type=named, metavar="NAME=X,...", help="confusion: the states that the maps hold"
    )
    add(
        "--horizons",
        type=counts,
        metavar="H,H...",
        help="filters (default: 1/5, 1/2 and all of its own)",
    )
    add(
        "--thresholds",
        type=amounts,
        default=[0, 0.05],
        metavar="E,E...",
        help="filters: of the values",
    )
    add("--goal", type=named, metavar="NAME=X,...", help="filters: where the task policy heads")
    add("--quick", action="store_true", help="tiny sizes, which show only that it runs")
    add("--force", action="store_true", help="replace this experiment's CSV and picture")
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    stem = args.out / args.experiment
    if Path(f"{stem}.csv").exists() and not args.force:
        raise FileExistsError(
            f"{stem}.csv exists; replace it with --force, or choose another --out"
        )
    for name, value in (_QUICK if args.quick else _FULL).items():
        setattr(args, name, getattr(args, name) or value)
    began = time.process_time()
    result = _experiment(args, _study(args))
    result.write(stem)
    seconds = time.process_time() - began
    lines = [result.summary, f"Wrote {stem}.csv and {stem}.png, after {seconds:.0f} s of CPU time."]
    figures = {"rows": result.rows, "shortfalls": result.shortfalls, "cpu_seconds": seconds}
    report(args, figures, "\n".join(lines + [f"FAILED: {text}" for text in result.shortfalls]))
    return 1 if result.shortfalls else 0


def _study(args: argparse.Namespace) -> Study:
    from isaacs_export.bundles import bundle_of
    from isaacs_train.evaluation.study import Study, known_settings

    system, bundle, of_model = load_source(args)
    if bundle and not of_model:
        of_model = vars(known_settings(bundle.training))
    changes = (_QUICK_TRAINING if args.quick else {}) | assignments(args.set)
    trains = not bundle or args.experiment == "leaderboard"
    if args.set and not (args.seeds or trains):
        raise ValueError("--set changes training, and a bundle is evaluated as it is; add --seeds")
    return Study(
        system,
        args.out,
        chosen_grid(args, system, _QUICK_CELLS) if args.quick else chosen_grid(args, system),
        bundle_of,
        given=bundle,
        seeds=args.seeds or trains * (1 if args.quick else 3),
        starts=args.starts,
        steps=args.steps,
        of_model=of_model,
        of_user=changes,
        threads=args.threads,
        progress=not args.quiet,
    )


def _experiment(args: argparse.Namespace, study: Study) -> Result:
    from isaacs_runtime import validate
    from isaacs_runtime.options import MAX_HORIZON
    from isaacs_train.evaluation import confusion, filters, robustness

    match args.experiment:
        case "robustness":
            return robustness.robustness(study, args.scales)
        case "leaderboard":
            return robustness.leaderboard(study, args.scales)
        case "confusion":
            return confusion.confusion(study, args.slice, args.samples, args.pixels)
    horizons = args.horizons or [-(-study.system.horizon // part) for part in (5, 2, 1)]
    horizons = sorted({validate.whole("a horizon", steps, 1, MAX_HORIZON) for steps in horizons})
    return filters.filters(study, horizons, args.thresholds, args.goal)
