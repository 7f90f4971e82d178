"""Search for allowed disturbances, errors and starts that break a certified plan or a promise.

It attacks single plans and the closed loop, and follows the path between samples where that is covered.

The exit code is 1 if a case is found, or if a replayed one still breaks. Finding nothing is
evidence and no proof. A case against the sound tube is a bug: please report it with the file.

Example:
    isaacs falsify race_car --tube paper --out case.json
    isaacs falsify race_car --replay case.json
"""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path

import numpy as np

from isaacs_runtime import SafetyFilter, validate
from isaacs_runtime.filter import specialised

from .. import cases, options, sources
from ..falsification import falsify, replay

WORTH_COMPILING = 60  # seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", help=sources.HELP)
    parser.add_argument("--seconds", type=float, default=60, help="how long to search; default: 60")
    parser.add_argument("--out", type=Path, help="a new file for the case; default: case-N.json")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run a saved case again")
    options.add_seed_option(parser)
    options.add_json_option(parser)
    options.add_filter_options(parser)


def run(args: argparse.Namespace) -> int:
    bundle, given = sources.load_bundle(args.bundle), options.filter_options(args)
    if args.replay:
        case, saved = cases.load(args.replay, bundle.system)
        broken = replay(SafetyFilter(bundle, **saved | given), case)
        text = f"The case breaks: {broken}." if broken else "The case breaks no certified plan."
        options.report(args, {"violation": broken or None}, text)
        return int(bool(broken))

    names = (Path(f"case-{k}.json") for k in itertools.count(1))
    out = args.out or next(path for path in names if not path.exists())
    if out.exists():
        raise FileExistsError(f"{out} exists; choose a new name")
    guard = SafetyFilter(bundle, **given)
    if args.seconds >= WORTH_COMPILING:  # and then it attacks the kernels that a robot would run
        guard = specialised(guard)
    search = falsify(
        guard, np.random.default_rng(args.seed), validate.positive("--seconds", args.seconds)
    )
    if not search.plans:
        raise ValueError("no plan certified, so there was nothing to test; `isaacs check` says why")
    if search.case is None:
        tried = f"{search.plans:,} certified plans and {search.steps:,} guaranteed steps"
        text = f"Nothing found in {tried}, after {args.seconds:g} s."
        options.report(
            args,
            {
                "violation": None,
                "plans": search.plans,
                "steps": search.steps,
                "nearest": search.nearest,
            },
            text,
        )
        return 0
    broken = replay(guard, search.case)
    cases.save(out, search.case, given)
    text = f"After {search.plans:,} certified plans, {broken}.\nWrote {out}"
    options.report(args, {"violation": broken, "plans": search.plans, "case": str(out)}, text)
    return 1
