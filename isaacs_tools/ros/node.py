"""The node: subscriptions, a timer at the bundle's period, and what it publishes."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from visualization_msgs.msg import Marker, MarkerArray

from isaacs_runtime import SafetyFilter, validate
from isaacs_runtime.filter import internals

from .. import outlines
from .gate import Gate, Tick
from .mapping import Fields

_GROUPS = ("state", "control", "setpoint_of", "stop", "qos_overrides")
_BUILT_IN = ("use_sim_time", "start_type_description_service")


class FilterNode(Node):
    def __init__(self, guard: SafetyFilter) -> None:
        super().__init__("isaacs", automatically_declare_parameters_from_overrides=True)
        system = guard.system
        given = {name: item.value for name, item in self.get_parameters_by_prefix("").items()}
        settings: dict[str, Any] = {
            "odometry_topic": "odom",
            "odometry_type": "nav_msgs/msg/Odometry",
            "odometry_timeout": 2 * system.period,
            "command_topic": "cmd_vel_request",
            "command_type": "geometry_msgs/msg/Twist",
            "command_timeout": 0.5,
            "output_topic": "cmd_vel",
            "frame": "map",
        }
        for name in given:
            if name.partition(".")[0] not in _GROUPS + _BUILT_IN:
                settings[validate.choice("a parameter", name, settings)] = given[name]
        topics = [
            self.resolve_topic_name(settings[f"{key}_topic"]) for key in ("command", "output")
        ]
        if topics[0] == topics[1]:
            raise ValueError(
                f"command_topic and output_topic are both {topics[0]}; they must differ"
            )
        self._frame, fields = str(settings["frame"]), Fields(system, given)
        odometry, self._output = (
            _message_type(settings[f"{k}_type"]) for k in ("odometry", "command")
        )
        fields.command(
            self._output(), fields.state(odometry(), np.zeros(system.sizes[0]))
        )  # the paths
        timeouts = (
            validate.positive(key, settings[key]) for key in ("odometry_timeout", "command_timeout")
        )
        self._gate = Gate(guard, fields, *timeouts)

        latest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(odometry, settings["odometry_topic"], self._on_odometry, latest)
        self.create_subscription(self._output, settings["command_topic"], self._on_command, latest)
        self._motors = self.create_publisher(self._output, settings["output_topic"], 1)
        self._markers = self.create_publisher(MarkerArray, "~/tube", 1)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(system.period, self._on_tick)

    def stop(self) -> None:
        self._send(self._gate.fields.stop)

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds / 1e9)

    def _on_odometry(self, message: Any) -> None:
        stamp = message.header.stamp if hasattr(message, "header") else None
        measured = stamp.sec + stamp.nanosec / 1e9 if stamp else 0
        self._gate.odometry = measured or self._now(), message

    def _on_command(self, message: Any) -> None:
        self._gate.command = self._now(), message

    def _on_tick(self) -> None:
        tick = self._gate.tick(self._now())
        self._send(tick.values)
        self._diagnostics.publish(self._stamped(DiagnosticArray(status=[_status(tick)])))
        if self._markers.get_subscription_count():
            self._markers.publish(MarkerArray(markers=[self._stamped(self._marker(tick))]))

    def _send(self, values: Any) -> None:
        self._motors.publish(self._stamped(self._gate.fields.fill(self._output(), values)))

    def _stamped(self, message: Any) -> Any:
        if hasattr(message, "header"):
            message.header.stamp = self.get_clock().now().to_msg()
        return message

    def _marker(self, tick: Tick) -> Marker:
        marker, guard = Marker(ns="tube", type=Marker.LINE_LIST), self._gate.guard
        marker.header.frame_id = self._frame
        plan = guard.stored_plan()
        if tick.decision is None or tick.state is None:
            marker.action = Marker.DELETE
            return marker
        steps, nowhere = tick.decision.certified_steps, np.empty((0, len(tick.state)))
        ahead = slice(internals(guard).engine.memory.age, None)
        boxes = (plan.lower[ahead], plan.upper[ahead]) if plan else (nowhere, nowhere)
        lines = outlines.tube_lines(guard.system, tick.state, *boxes)
        marker.points = [Point(x=x, y=y) for x, y in lines.reshape(-1, 2).tolist()]
        colour = outlines.channels(outlines.verdict_colour(tick.decision.source, steps))
        marker.color.r, marker.color.g, marker.color.b = colour
        marker.color.a, marker.scale.x = 1.0, 0.01
        return marker


def _status(tick: Tick) -> DiagnosticStatus:
    source, steps = (
        (tick.decision.source, tick.decision.certified_steps) if tick.decision else ("stop", 0)
    )
    untroubled = source == "task" and "no recent" not in tick.status
    levels = DiagnosticStatus.ERROR, DiagnosticStatus.WARN, DiagnosticStatus.OK
    return DiagnosticStatus(
        level=levels[bool(steps) + untroubled],
        name="isaacs: safety filter",
        message=tick.status,
        values=[
            KeyValue(key="source", value=source),
            KeyValue(key="certified_steps", value=str(steps)),
        ],
    )


def _message_type(name: Any) -> Any:
    """Only a package's `msg` module is ever imported."""
    package, *_, kind = f"{name}/".replace("/msg/", "/").rstrip("/").partition("/")
    try:
        return getattr(import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError, TypeError):
        raise ValueError(
            f"the message type {name!r} is not installed; write it as package/msg/Name, and source "
            "the workspace that has it"
        ) from None
