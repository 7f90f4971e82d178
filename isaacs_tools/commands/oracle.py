"""Solve the Isaacs equation on a grid, for a robot of up to six states.

The work is saved every minute and on Ctrl-C. Run the same command again to go on.

Example:
    isaacs oracle race_car --grid 81,21,9,31,9 --out oracles/car
    isaacs oracle race_car --grid 81,21,9,31,9 --out oracles/car --at 1,-0.3,1.5,0,0
"""

from __future__ import annotations

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

from ..grid_options import add_grid_options, chosen_grid, counts, load_source
from ..options import add_json_option, count, report


def state(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_grid_options(parser)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="FOLDER")
    add(
        "--levels",
        type=counts,
        metavar="N,N...",
        help="values to try of each control (default: 3 or 5)",
    )
    add(
        "--tolerance",
        type=float,
        default=2e-4,
        help="last change, as a share of the largest margin",
    )
    add("--max-sweeps", type=count, default=5000, help="stop there, converged or not")
    add(
        "--at",
        type=state,
        action="append",
        default=[],
        metavar="X,X...",
        help="a state to report on",
    )
    add("--force", action="store_true", help="replace the oracle in the folder")
    add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    from isaacs_runtime import validate
    from isaacs_train.oracle import solve, storage

    system, _, _ = load_source(args)
    grid = chosen_grid(args, system)
    states = [validate.shaped("--at", at, system.sizes[0]) for at in args.at]
    began, cpu_began = time.perf_counter(), time.process_time()
    oracle = solve(
        system,
        grid,
        folder=args.out,
        force=args.force,
        levels=args.levels,
        tolerance=args.tolerance,
        max_sweeps=args.max_sweeps,
        threads=args.threads,
        progress=not args.quiet,
    )
    figures: dict[str, Any] = {
        "grid": grid.shape,
        "cells": grid.cells,
        "converged": oracle.converged,
        "sweeps": oracle.sweeps,
        "seconds": time.perf_counter() - began,
        "cpu_seconds": time.process_time() - cpu_began,
        "safe_share": (oracle.values >= 0).mean(),
        "at": [],
    }
    if leaks := oracle.leaks():
        warnings.warn(
            f"safe play leaves the grid along {', '.join(leaks)}; widen its --range", stacklevel=1
        )
    lines = [
        f"{'Converged' if oracle.converged else 'NOT converged'} after {oracle.sweeps:.0f} sweeps of "
        f"{grid.cells:,} cells ({','.join(map(str, grid.shape))}), in {figures['seconds']:.1f} s. "
        f"{figures['safe_share']:.1%} of them are safe. The values are in {args.out / storage.VALUES}."
    ]
    for at in states:
        value, control, disturbance = oracle.value(at), oracle.control(at), oracle.disturbance(at)
        figures["at"].append(
            {"state": at, "value": value, "control": control, "disturbance": disturbance}
        )
        lines.append(
            f"At {at.tolist()}: value {value:.4g}, control {control.round(4).tolist()}, "
            f"disturbance {disturbance.tolist()}"
        )
    report(args, figures, "\n".join(lines))
    return 0 if oracle.converged else 1
