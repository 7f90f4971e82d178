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
    is_bundle = not (sources.is_model(args.bundle) or sources.run_folder(args.bundle))
    place = locate(args.bundle) if is_bundle else args.bundle
    figures = {"file": str(place), **_contents(sources.load_bundle(args.bundle))}
    lines = [f"{figures['name']}, from {figures['file']}"]
    lines.append(f"period {figures['period']:g} s, horizon {figures['horizon']} steps")
    for kind in "states", "controls", "disturbances":
        lines += ["", f"{kind}:", *(f"  {_axis(axis)}" for axis in figures[kind])]
    lines.append("")
    for key in (
        "constraints",
        "bodies",
        "scene",
        "rays",
        "target",
        "stop",
        "fallback",
        "terminal_set",
        "operations",
        "actor",
        "networks",
        "options",
        "training",
    ):
        lines.append(f"{key.replace('_', ' ')}: {_words(figures[key])}")
    if figures["notes"]:
        lines += ["", "notes:", *(f"  {note}" for note in figures["notes"])]
    lines += [
        "",
        "The guarantee assumes that the robot follows this model with disturbances within these bounds,",
        "that the scene is complete, and that each control is applied for one period. Estimation error",
        "and delay are zero unless the options above say otherwise, or they are given at load.",
        f"It covers {figures['covers']}.",
    ]
    options.report(args, figures, "\n".join(lines))
    return 0


def _contents(bundle: Bundle) -> dict[str, Any]:
    system, scene = bundle.system, bundle.system.scene
    center, bound = system.disturbance_center, system.disturbance_bound
    stop = zip(system.control_names, system.stop, strict=False)
    between_samples = system.motion is not None and bundle.options.get("between_samples", True)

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
        "disturbances": axes("disturbance", center - bound, center + bound),
        "constraints": list(dict.fromkeys(system.constraint_names)),
        "bodies": [part.name for part in system.bodies.parts] if system.bodies else [],
        "scene": {
            "obstacles": len(scene.obstacles),
            "walls": len(scene.walls),
            "map": bool(scene.field),
        },
        "rays": len(system.sensor.angles) if system.sensor else 0,
        "target": bool(system.target.outputs),
        "stop": {name: value for name, value in stop if value is not None},
        "fallback": bool(system.fallback),
        "between_samples": between_samples,
        "covers": "the path between samples too" if between_samples else _samples_alone(bundle),
        "terminal_set": bool(system.terminal),
        "operations": len(system.dynamics.operations),
        "actor": _actor(bundle),
        "networks": {name: f"{len(graph):,} bytes" for name, graph in bundle.networks.items()},
        "options": bundle.options,
        "training": bundle.training,
        "notes": list(system.notes),
    }


def _samples_alone(bundle: Bundle) -> str:
    why = "the model is discrete, or the bundle is of version 1 and holds no rates"
    why = "its options say so" if bundle.system.motion else why
    return f"the sampled states alone, and not the path between them: {why}"


def _actor(bundle: Bundle) -> str:
    if "actor" not in bundle.networks:
        return "none"
    try:
        actor = lower(bundle.networks["actor"])
    except UnsupportedError as error:
        return f"runs on onnxruntime, for {error}"
    return "-".join(map(str, [actor.inputs, *(len(layer.bias) for layer in actor.layers)]))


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
