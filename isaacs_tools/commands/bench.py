"""Time the filter's step on this computer.

A hostile driver gives the commands. A refused one costs a second check, of the fallback. The worst
step includes whatever the operating system did meanwhile, as it would on the robot.

Example:
    isaacs bench race_car --backend c
"""

from __future__ import annotations

import argparse

import numpy as np

from isaacs_runtime.filter import specialised

from .. import options, sources, timing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", help=sources.HELP)
    parser.add_argument("--steps", type=options.count, default=10_000, help="default: 10000")
    options.add_seed_option(parser)
    options.add_json_option(parser)
    options.add_filter_options(parser)


def run(args: argparse.Namespace) -> int:
    guard, rng = specialised(sources.load_filter(args)), np.random.default_rng(args.seed)
    system = guard.system
    lines = [
        f"{system.name} on the {guard.backend} back end: horizon {system.horizon}, "
        f"period {system.period * 1e3:g} ms",
        f"{'command':10}{'steps':>8}{'median':>12}{'99.9%':>12}{'worst':>12}   worst / period",
    ]
    figures: dict[str, object] = {"backend": guard.backend, "period": system.period}
    for kind, times in timing.step_times(guard, args.steps, rng).items():
        median, tail, worst = np.quantile(times or np.nan, [0.5, 0.999, 1])
        figures[kind] = {
            "steps": len(times),
            "median_seconds": median,
            "p999_seconds": tail,
            "worst_seconds": worst,
            "worst_share_of_period": worst / system.period,
        }
        cells = "".join(f"{value * 1e6:9.0f} us" for value in (median, tail, worst))
        lines.append(
            f"{kind:10}{len(times):8}" + f"{cells}{worst / system.period:17.2%}" * bool(times)
        )
    figures["stages"] = shares = timing.stage_shares(guard, rng)
    lines.append(
        "An accepted step: " + ", ".join(f"{k} {share:.0%}" for k, share in shares.items())
    )
    options.report(args, figures, "\n".join(lines))
    return 0
