"""Estimate the disturbance bound and the delay from a log of the robot.

The log is the recorder's MCAP, a rosbag2 recording, or a CSV with a row for each period: a column for
each state and each control as it was issued, and optionally `time` and `episode`. A bound from data is
an estimate: it says nothing of conditions that the log does not hold.

Example:
    isaacs calibrate f1tenth drive.csv --out mismatch.png
    isaacs calibrate rover.isaacs drive_bag --params rover.yaml
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from isaacs_runtime import validate
from isaacs_runtime.system import System

from .. import options, sources
from ..calibration import Calibration, calibrate
from ..calibration.samples import read_samples

_IMPLAUSIBLE = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", help=sources.HELP)
    add("log", type=Path, help="a .csv or .mcap file, or a bag's folder")
    add("--params", metavar="FILE", help="for a bag: the parameter file of `isaacs ros`")
    add("--out", type=Path, help="the picture; default: the log's name with -mismatch.png")
    add(
        "--margin", type=float, default=0.25, help="added to the largest disturbance; default: 0.25"
    )
    add("--held-out", type=float, default=0.25, help="the last share of the log; default: 0.25")
    add(
        "--state-error",
        type=options.bound,
        default=0.0,
        metavar="E[,E...]",
        help="of the log's states",
    )
    add("--delay-steps", "--delay", type=int, metavar="STEPS", help="default: the likeliest")
    add("--keep-jumps", action="store_true", help="count what looks like a reset as a disturbance")
    options.add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    from ..drawing import check_picture_name

    out = args.out or Path(f"{args.log.stem}-mismatch.png")
    check_picture_name(out)
    if not 0 < args.held_out < 1:
        raise ValueError(f"--held-out must be between 0 and 1, got {args.held_out}")
    system = sources.load_system(args.bundle)
    delay = args.delay_steps and validate.whole("--delay-steps", args.delay_steps, 0, 100)
    result = calibrate(
        system,
        read_samples(args.log, system, args.params),
        margin=validate.positive("--margin", args.margin, or_zero=True),
        held_out=args.held_out,
        state_error=validate.bound("--state-error", args.state_error, system.sizes[0]),
        delay_steps=delay,
        keep_jumps=args.keep_jumps,
    )
    _draw(system, result, out)
    held, unexplained = result.covered[result.fitted :], abs(result.unexplained).max(0)
    typical, largest = np.sqrt((result.mismatch**2).mean(0)), abs(result.mismatch).max(0)
    lines = [f"{len(result.mismatch)} steps. One-step mismatch (root mean square, largest):"]
    for row in zip(system.state_names, typical, largest, system.state_units, strict=True):
        lines.append("  {:14}{:10.3g}{:10.3g}  {}".format(*row))
    lines.append(f"Delay: {result.delay_steps} steps" + ", the likeliest" * (delay is None) + ".")
    lines.append(
        f"Bound, {args.margin:.0%} above the largest in the first {result.fitted} steps (the model's own):"
    )
    for name, new, old, unit in zip(
        system.disturbance_names,
        result.bound,
        system.disturbance_bound,
        system.disturbance_units,
        strict=True,
    ):
        lines.append(f"  {name:14}{new:10.3g}{f'({old:.3g})':>10}  {unit}")
    lines.append(f"It covers {held.sum()} of the {len(held)} held-out steps ({held.mean():.1%}).")
    if len(result.jumps):
        lines.append(
            f"Left out {len(result.jumps)} steps at which the state jumps, as at a reset: after the rows "
            f"{validate.brief(result.jumps + 1)}. If the robot did move so, give --keep-jumps."
        )
    for k in result.unseen:
        lines.append(
            f"{system.disturbance_names[k]} pushes a state that has no sensor, so it keeps at least the "
            "model's own bound."
        )
    for i in np.flatnonzero(unexplained):
        lines.append(
            f"No disturbance of the model explains {system.state_names[i]} off by up to "
            f"{unexplained[i]:.3g}: add one there, or give --state-error."
        )
    for k in np.flatnonzero(result.bound > _IMPLAUSIBLE * system.disturbance_bound):
        lines.append(
            f"{system.disturbance_names[k]} is far above the model's own bound. If it has almost no "
            "effect in some states, add a disturbance that has, or give --state-error."
        )
    flag = ",".join(f"{value * 1.0005:.4g}" for value in result.bound)  # never rounded down
    lines += [
        f"This is an estimate. Use it as: --bound {flag} --delay {result.delay_steps}",
        f"Wrote {out}",
    ]
    figures = {
        "steps": len(result.mismatch),
        "mismatch_rms": typical,
        "mismatch_largest": largest,
        "unexplained": unexplained,
        "delay_steps": result.delay_steps,
        "mismatch_by_delay": result.delay_errors,
        "jumps_after_rows": result.jumps + 1,
        "margin": args.margin,
        "disturbance_bound": result.bound,
        "held_out_steps": len(held),
        "held_out_covered": held.mean(),
    }
    options.report(args, figures, "\n".join(lines))
    return 0


def _draw(system: System, result: Calibration, path: Path) -> None:
    from matplotlib.figure import Figure

    from .. import drawing
    from ..outlines import FILTERED, OVERRIDE, UNFILTERED

    rows = max(system.sizes[0], system.sizes[2])
    figure = Figure((12, 1 + 1.25 * rows), layout="constrained")
    panels = figure.subplots(rows, 2, sharex=True, squeeze=False)
    columns = (
        ("One-step mismatch", result.mismatch, system.state_names, system.state_units),
        (
            "The disturbance that explains it, and its bound",
            result.disturbances,
            system.disturbance_names,
            system.disturbance_units,
        ),
    )
    for column, (title, values, names, units) in zip(panels.T, columns, strict=True):
        column[0].set_title(title)
        column[-1].set_xlabel("step (the shaded part is held out)")
        for axes, series, name, unit in zip(column, values.T, names, units, strict=False):
            axes.plot(series, color=FILTERED, lw=0.6)
            axes.axvspan(result.fitted, len(series), color=OVERRIDE, alpha=0.12, lw=0)
            axes.set_ylabel(f"{name}\n{unit}", parse_math=False)
        for axes in column[len(names) :]:
            axes.set_visible(False)
    for axes, bound in zip(panels[:, 1], result.bound, strict=False):
        axes.hlines([-bound, bound], 0, len(result.mismatch), UNFILTERED, "dashed", lw=0.8)
    drawing.save_figure(figure, path)
