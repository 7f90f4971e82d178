"""Train a safety policy for a built-in robot, or for the model in a Python file.

It ends with the verdict of `isaacs check`, on a smaller sample. The exit code is 0 once the run is complete.

Example:
    isaacs train race_car --out runs/car
    isaacs train race_car --out runs/short --updates 5000 --set leaderboard_size=0
    isaacs train --resume --out runs/car
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from isaacs_runtime import SafetyFilter

from ..assessment import assess
from ..options import add_json_option, assignments, count, report
from ..sources import default_run
from ..verdict import RUNS

if TYPE_CHECKING:
    from isaacs_train.run import Run

STARTS, FEWEST = 300, 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", nargs="?", help="a built-in robot's name, or a .py file that defines `model`")
    add("--out", type=Path, metavar="FOLDER", help="the run's folder (default: runs/NAME)")
    add("--preset", help="default, isaacs (no polish), sac, sac-dr or paper")
    add("--updates", metavar="COUNT", help="the budget, in gradient steps")
    add("--seed")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="change any setting")
    add("--show-settings", action="store_true", help="list the settings and their values, and stop")
    add("--device", default="cpu", help="where torch runs: cpu, cuda, cuda:1, ...")
    add("--threads", type=count, default=1, help="torch's threads; more help only wide networks")
    add("--quiet", action="store_true", help="show no progress bar")
    earlier = parser.add_mutually_exclusive_group().add_argument
    earlier("--resume", action="store_true", help="go on from the folder's last checkpoint")
    earlier("--force", action="store_true", help="replace the run in the folder")
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    from isaacs_train import load_model
    from isaacs_train.settings import choose_settings

    if args.show_settings:
        own = load_model(args.model).training if args.model else {}
        print(choose_settings(own, _changes(args), preset=args.preset or "default").describe())
        return 0

    from isaacs_export.bundles import bundle_of
    from isaacs_train.learning.effort import affordable_checks
    from isaacs_train.training import checked_device, train

    device = checked_device(args.device)
    chosen = _resumed(args) if args.resume else _started(args)
    figures = train(chosen, device=device, threads=args.threads, progress=not args.quiet)
    guard = SafetyFilter(bundle_of(chosen.folder))
    starts, runs = (
        affordable_checks(guard.system, guard.system.tracking, n) for n in (STARTS, RUNS)
    )
    verdict, words = assess(guard, count=max(starts, FEWEST), runs=runs, ambitious=False)
    report(
        args,
        {"run": str(chosen.folder), **figures, "verdict": verdict},
        f"Trained {chosen.system.name} in {figures['cpu_seconds']:.0f} s of CPU time.\n{words}\n"
        f"Next: isaacs export {chosen.folder} --out {chosen.folder.resolve().name}.isaacs",
    )
    return 0


def _changes(args: argparse.Namespace) -> dict[str, Any]:
    changes = {
        name: vars(args)[name] for name in ("updates", "seed") if vars(args)[name] is not None
    }
    return changes | assignments(args.set)


def _started(args: argparse.Namespace) -> Run:
    from isaacs_train import load_model
    from isaacs_train.modelling.fingerprint import fingerprint
    from isaacs_train.run import Run
    from isaacs_train.settings import choose_settings

    if not args.model:
        raise ValueError("name a model to train, as in `isaacs train race_car`")
    model = load_model(args.model)
    settings = choose_settings(model.training, _changes(args), preset=args.preset or "default")
    return Run.create(_folder(args), model.build(), settings, args.force, fingerprint(model))


def _resumed(args: argparse.Namespace) -> Run:
    """The saved run. The first command may be repeated, but not changed."""
    from isaacs_train import load_model
    from isaacs_train.modelling.fingerprint import changes
    from isaacs_train.run import Run
    from isaacs_train.settings import preset_marks

    saved = Run.open(_folder(args))
    if args.model and (edits := changes(load_model(args.model), saved.system, saved.fingerprint)):
        raise ValueError(
            f"{args.model} has changed since {saved.folder} began ({', '.join(edits)}); start again "
            f"with --force, or finish the model as it was with `--resume --out {saved.folder}`"
        )
    asked = saved.settings.changed(preset_marks(args.preset or "default") | _changes(args))
    for name, value in vars(saved.settings).items():
        if vars(asked)[name] != value:
            raise ValueError(
                f"{saved.folder} began with {name}={value} and cannot resume with "
                f"{vars(asked)[name]}; leave that out, or start a new run"
            )
    return saved


def _folder(args: argparse.Namespace) -> Path:
    if not args.out and not args.model:
        raise ValueError("say which run to resume, with --out FOLDER")
    return Path(args.out or default_run(args.model))
