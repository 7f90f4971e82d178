"""Drive a robot with and without the filter, and draw both runs.

A name that ends in .gif gives an animation. The exit code is 1 if the filtered run fails.

Example:
    isaacs demo --out demo.png
"""

from __future__ import annotations

import argparse
from importlib import import_module
from pathlib import Path

import numpy as np

from isaacs_runtime.storage.bundle import Bundle

from .. import options, sources

_SCENARIOS = ("race_car", "quadrotor", "f1tenth", "arm", "rover")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", nargs="?", default="race_car", help=sources.HELP)
    parser.add_argument("--out", type=Path, default=Path("demo.png"), help="default: demo.png")
    options.add_seed_option(parser)
    options.add_json_option(parser)
    options.add_filter_options(parser)


def run(args: argparse.Namespace) -> int:
    from .. import drawing
    from ..demo import episode, picture, space_picture
    from ..surfaces import in_space

    drawing.check_picture_name(args.out, ".gif")
    guard = sources.load_filter(args)
    module = guard.system.name if guard.system.name in _SCENARIOS else "any_robot"
    if (
        module in ("arm", "rover")
        and guard.system.state_names != Bundle.load(module).system.state_names
    ):
        module = "any_robot"  # the user's own, as from `isaacs new arm.py`
    source, scene = import_module(f"isaacs_tools.demo.{module}"), guard.system.scene
    if hasattr(source, "SCENE") and not (scene.field or scene.obstacles or scene.walls):
        guard = guard.with_options(scene=source.SCENE)
    scenario = source.scenario(guard, np.random.default_rng(args.seed))
    alone, guarded = (
        episode.drive(guard, scenario, filtered=filtered) for filtered in (False, True)
    )
    pictures = space_picture if in_space(guard.system) else picture
    show = pictures.animate if args.out.suffix.lower() == ".gif" else pictures.draw
    show(guard.system, scenario.title, alone, guarded, args.out)

    without, behind = alone.figures(), guarded.figures()
    options.report(
        args,
        {
            "unfiltered": without,
            "filtered": behind,
            "backend": guard.backend,
            "picture": str(args.out),
        },
        f"{scenario.title}, on the {guard.backend} back end.\n"
        f"Without the filter: {without['outcome']} after {without['steps']} steps.{_cause(alone.broke)}\n"
        f"With the filter: {behind['outcome']} after {behind['steps']} steps, of which "
        f"{behind['overridden_steps']} were overridden and {behind['guaranteed_steps']} guaranteed."
        f"{_cause(guarded.broke)}\n"
        f"Wrote {args.out}",
    )
    return int(guarded.failed)


def _cause(broke: str) -> str:
    return f" It {broke}." if broke else ""
