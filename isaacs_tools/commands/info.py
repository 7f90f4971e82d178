"""Print what a bundle holds, and what its guarantee assumes.

Example:
    isaacs info race_car
"""

from __future__ import annotations

import argparse
import json
import math
from typing import Any

from isaacs_runtime.policy.lowering import UnsupportedError, lower
from isaacs_runtime.storage.bundle import Bundle, locate

from .. import options, sources


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bundle", help=sources.HELP)
    options.add_json_option(parser)


def run(args: argparse.Namespace) -> int:
    place = sources.run_folder(args.bundle) or locate(args.bundle)
    figures = {"file": str(place), **_contents(sources.load_bundle(args.bundle))}
    lines = [f"{figures['name']}, from {figures['file']}"]
    lines.append(f"period {figures['period']:g} s, horizon {figures['horizon']} steps")
    for kind in "states", "controls", "disturbances":
        lines += ["", f"{kind}:", *(f"  {_axis(axis)}" for axis in figures[kind])]
    lines.append("")
    for key in (
        "constraints",
        "scene",
        "rays",
        "target",
        "terminal_set",
        "operations",
        "actor",
        "networks",
        "training",
    ):
        lines.append(f"{key.replace('_', ' ')}: {_words(figures[key])}")
    lines += [
        "",
        "The guarantee assumes that the robot follows this model with disturbances within these bounds,",
        "that the scene is complete, and that each control is applied for one period. It covers the states",
        "at the sampling times. Estimation error and delay are zero unless they are given at load.",
    ]
    options.report(args, figures, "\n".join(lines))
    return 0


def _contents(bundle: Bundle) -> dict[str, Any]:
    system, scene = bundle.system, bundle.system.scene
    try:
        actor = lower(bundle.networks["actor"])
        widths = "-".join(map(str, [actor.inputs, *(len(layer.bias) for layer in actor.layers)]))
    except UnsupportedError as error:
        widths = f"runs on onnxruntime, for {error}"

    def axes(kind: str, low: Any, high: Any) -> list[dict[str, Any]]:
        columns = getattr(system, f"{kind}_names"), getattr(system, f"{kind}_units"), low, high
        return [
            dict(zip(("name", "unit", "low", "high"), row, strict=True))
            for row in zip(*columns, strict=True)
        ]

    states = axes("state", system.state_low, system.state_high)
    return {
        "name": system.name,
        "period": system.period,
        "horizon": system.horizon,
        "states": [axis | {"angle": i in system.angles} for i, axis in enumerate(states)],
        "controls": axes("control", system.control_low, system.control_high),
        "disturbances": axes("disturbance", -system.disturbance_bound, system.disturbance_bound),
        "constraints": list(dict.fromkeys(system.constraint_names)),
        "scene": {
            "obstacles": len(scene.obstacles),
            "walls": len(scene.walls),
            "map": bool(scene.field),
        },
        "rays": len(system.sensor.angles) if system.sensor else 0,
        "target": bool(system.target.outputs),
        "terminal_set": bool(system.terminal),
        "operations": len(system.dynamics.operations),
        "actor": widths,
        "networks": {name: f"{len(graph):,} bytes" for name, graph in bundle.networks.items()},
        "training": bundle.training,
    }


def _axis(axis: dict[str, Any]) -> str:
    limited = math.isfinite(axis["low"]) or math.isfinite(axis["high"])
    limits = f"[{axis['low']:g}, {axis['high']:g}]" if limited else ""
    return f"{axis['name']:<12} {axis['unit']:<8} {limits}{'angle' * axis.get('angle', False)}".rstrip()


def _words(value: Any) -> str:
    if isinstance(value, dict) and value:
        return ", ".join(
            f"{key} {json.dumps(item) if isinstance(item, dict | list) else _words(item)}"
            for key, item in value.items()
        )
    if isinstance(value, list | dict):
        return ", ".join(value) or "none"
    return ("yes" if value else "no") if isinstance(value, bool) else str(value)
