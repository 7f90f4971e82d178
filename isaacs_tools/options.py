"""What several subcommands share: the filter's options, and printing figures."""

from __future__ import annotations

import argparse
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from isaacs_runtime import validate
from isaacs_runtime.options import BACKENDS, TUBES

FILTER_OPTIONS = (
    "backend",
    "horizon",
    "disturbance_bound",
    "state_error",
    "delay_steps",
    "tube",
    "blend",
    "actor",
    "scene",
    "max_obstacles",
    "between_samples",
    "smooth",
    "lidar",
    "parameters",
    "max_checks",
)


def bound(text: str) -> float | list[float]:
    """One number, or one for each axis with commas between."""
    values = [float(part) for part in text.split(",")]
    return values[0] if len(values) == 1 else values


def count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, got {text}")
    return int(text)


class _Named(argparse.Action):
    """Collects NAME=VALUE into a dictionary. A value is true, false, a number or several."""

    def __call__(self, parser: Any, args: Any, text: Any, flag: str | None = None) -> None:
        name, _, words = text.partition("=")
        try:
            values = json.loads(f"[{words.lower()}]")
            value = values if len(values) > 1 else values[0]
        except (ValueError, IndexError):
            parser.error(f"{flag} got {text!r}; write NAME=VALUE, with commas between numbers")
        earlier = getattr(args, self.dest) or {}
        setattr(args, self.dest, earlier | {name.strip().replace("-", "_"): value})


def add_filter_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "the filter, where it should differ from the bundle"
    ).add_argument
    add("--backend", choices=BACKENDS)
    add("--horizon", type=int, metavar="STEPS")
    add("--disturbance-bound", "--bound", type=bound, metavar="B[,B...]")
    add("--state-error", type=bound, metavar="E[,E...]")
    add("--delay-steps", "--delay", type=int, metavar="STEPS")
    add("--tube", choices=TUBES)
    add("--blend", action="store_true", default=None, help="override as gently as certifies")
    add("--smooth", action="store_true", default=None, help="ease into each override")
    add("--between-samples", action=argparse.BooleanOptionalAction, help="cover the whole path")
    add("--actor", metavar="FILE", help="an ONNX policy")
    add("--scene", metavar="FILE", help="a centreline CSV, a ROS map's YAML or a TOML scene")
    add("--max-obstacles", type=int, metavar="COUNT")
    add("--max-checks", type=float, metavar="COUNT", help="the budget of one step, such as 1.5")
    named: dict[str, Any] = {"action": _Named, "metavar": "NAME=VALUE"}
    add("--lidar", **named, help="an assumption about scans, such as obstacle_speed=1.5")
    add("--parameter", **named, dest="parameters", help="of the rover, such as top_speed=0.5")


def filter_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword overrides for `SafetyFilter.load`."""
    return {
        name: value for name in FILTER_OPTIONS if (value := getattr(args, name, None)) is not None
    }


def add_seed_option(parser: argparse.ArgumentParser) -> None:
    def seed(text: str) -> int:
        return validate.whole("the seed", int(text), 0, 2**63)

    parser.add_argument("--seed", type=seed, default=0)


def assignments(texts: list[str]) -> dict[str, Any]:
    """The training settings that --set gave."""
    changes = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"--set got {text!r}; write NAME=VALUE, as in --set batch_size=128")
        changes[name.strip().replace("-", "_")] = value.strip()
    return changes


def add_json_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def report(args: argparse.Namespace, figures: Mapping[str, Any], text: str) -> None:
    """Print `text`, or with --json the figures, in which what is not finite is null."""
    print(json.dumps(_plain(figures), indent=2) if args.json else text)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
