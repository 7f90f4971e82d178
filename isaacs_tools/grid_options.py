"""What `isaacs oracle` and `isaacs evaluate` share: naming a system, and a grid over it."""

from __future__ import annotations

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .options import bound, count
from .sources import load_bundle

if TYPE_CHECKING:
    from isaacs_runtime.storage.bundle import Bundle
    from isaacs_runtime.system import System
    from isaacs_train.oracle import Grid


def counts(text: str) -> list[int]:
    return [count(part) for part in text.split(",")]


def span(text: str) -> tuple[str, list[float]]:
    name, equals, ends = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"got {text!r}; write NAME=LOW,HIGH")
    return name.strip(), [float(end) for end in ends.split(",")]


def add_grid_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        help="a bundle, a run's folder, a built-in robot, or a .py file that defines `model`",
    )
    add(
        "--grid",
        type=counts,
        metavar="N,N...",
        help="nodes along each state (default: up to 4M cells)",
    )
    add(
        "--range",
        type=span,
        action="append",
        default=[],
        metavar="NAME=LOW,HIGH",
        help="the grid's extent along a state (default: its start range)",
    )
    add("--disturbance-bound", "--bound", type=bound, metavar="B[,B...]")
    add("--threads", type=count, help="for the oracle (default: every core)")
    add("--quiet", action="store_true", help="show no progress bar")


def load_source(args: argparse.Namespace) -> tuple[System, Bundle | None, dict[str, Any]]:
    """The system, its bundle where there is one, and the training settings of its model file."""
    from isaacs_runtime.storage.bundle import shipped_names
    from isaacs_train.systems import built_in_names, load_model

    is_model = args.source.endswith(".py") or args.source in built_in_names()
    model = load_model(args.source) if is_model else None
    bundle = None if model and args.source not in shipped_names() else load_bundle(args.source)
    system = bundle.system if bundle else model.build()  # type: ignore[union-attr]
    if args.disturbance_bound is not None:
        system = replace(system, disturbance_bound=args.disturbance_bound)
    return system, bundle, model.training if model else {}


def chosen_grid(args: argparse.Namespace, system: System, cells: int = 4_000_000) -> Grid:
    from isaacs_train.oracle import Grid
    from isaacs_train.oracle.game import default_shape

    return Grid.over(system, args.grid or default_shape(system, cells), dict(args.range))
