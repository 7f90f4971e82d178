"""Say how many starts certify, whether hostile commands can do harm, and what to change.

The share is of the starts from which the way out's undisturbed rollout is safe. The hostile runs
begin with a guarantee, and drive the model under the full disturbance, error and delay. The exit
code is 1 if one of them fails, if no start certifies, or if the share is under --share.

Example:
    isaacs check robot.py
    isaacs check race_car --bound 0.2
"""

from __future__ import annotations

import argparse

from .. import options, sources
from ..assessment import STARTS, assess
from ..verdict import RUNS, STEPS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", help=sources.HELP)
    add("--starts", type=options.count, default=STARTS, help=f"default: {STARTS}")
    add("--share", type=float, default=0.0, help="the least share that passes")
    add("--runs", type=options.count, default=RUNS, help=f"hostile runs (default: {RUNS})")
    add("--steps", type=options.count, default=STEPS, help=f"in each run (default: {STEPS})")
    options.add_seed_option(parser)
    options.add_json_option(parser)
    options.add_filter_options(parser)


def run(args: argparse.Namespace) -> int:
    guard, rebuild = sources.load_filter(args), sources.rebuilder(args)
    figures, text = assess(guard, rebuild, args.seed, args.starts, args.runs, args.steps)
    options.report(args, figures, text)
    return int(not figures["passed"] or figures["share"] < args.share)
