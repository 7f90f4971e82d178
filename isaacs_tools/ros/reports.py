"""What the node tells RViz and the diagnostics of each tick."""

from __future__ import annotations

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker

from isaacs_runtime import SafetyFilter
from isaacs_runtime.filter import internals

from .. import outlines
from .gate import Tick


def tube_marker(guard: SafetyFilter, tick: Tick, frame: str) -> Marker:
    marker = Marker(ns="tube", type=Marker.LINE_LIST)
    marker.header.frame_id = frame
    if tick.decision is None or tick.estimate is None:
        marker.action = Marker.DELETE
        return marker
    plan, nowhere = guard.stored_plan(), np.empty((0, guard.system.sizes[0]))
    ahead = slice(internals(guard).engine.memory.age, None)
    boxes = (plan.lower[ahead], plan.upper[ahead]) if plan else (nowhere, nowhere)
    lines = outlines.tube_lines(guard.system, tick.estimate.state, *boxes)
    marker.points = [Point(x=x, y=y) for x, y in lines.reshape(-1, 2).tolist()]
    colour = outlines.verdict_colour(tick.decision.source, tick.decision.certified_steps)
    marker.color.r, marker.color.g, marker.color.b = outlines.channels(colour)
    marker.color.a, marker.scale.x = 1.0, 0.01
    return marker


def status(tick: Tick, node: str) -> DiagnosticStatus:
    """`node` is the node's full name, which tells one robot from another."""
    source = "silent" if tick.values is None else tick.decision.source if tick.decision else "stop"
    steps = tick.decision.certified_steps if tick.decision else 0
    if (source == "task" and tick.commanded) or (source == "silent" and tick.estimate):
        level = DiagnosticStatus.OK
    else:
        level = DiagnosticStatus.WARN if steps or source == "silent" else DiagnosticStatus.ERROR
    values = {"source": source, "certified_steps": str(steps)}
    for key, numbers in zip(("state", "state_error"), tick.estimate or (), strict=False):
        values[key] = " ".join(f"{number:.4f}" for number in numbers)
    return DiagnosticStatus(
        level=level,
        name=f"{node.lstrip('/')}: safety filter",
        hardware_id=node,
        message=tick.status,
        values=[KeyValue(key=key, value=value) for key, value in values.items()],
    )
