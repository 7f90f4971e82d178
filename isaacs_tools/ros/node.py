"""The node: subscriptions, a timer at the bundle's period, and what it publishes."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from visualization_msgs.msg import MarkerArray

from isaacs_runtime import SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.world.scene import DistanceField

from . import reports
from .frames import Frames, Unusable, frame_of
from .gate import Gate
from .mapping import Fields
from .sensing import field_of_grid
from .settings import ADJUSTABLE, Settings, foreign_keys, is_ours
from .transforms import tf_lookup

_OVERRIDABLE = QoSOverridingOptions(
    policy_kinds=[kind for kind in QoSPolicyKind if kind != QoSPolicyKind.INVALID]
)


class FilterNode(Node):
    """`load` makes the filter, given the node's parameters."""

    def __init__(self, load: Callable[[dict[str, Any]], SafetyFilter]) -> None:
        super().__init__("isaacs", automatically_declare_parameters_from_overrides=True)
        given = {name: item.value for name, item in self.get_parameters_by_prefix("").items()}
        for warning in foreign_keys(given):
            self.get_logger().warning(warning)
        self.guard = load(given)
        system, scene = self.guard.system, self.guard.system.scene
        self.settings = settings = Settings.of(given, system.period)
        mapped = settings.map_topic or scene.field or scene.obstacles or scene.walls
        fields = Fields(system, given)
        flies = any(path.endswith("position.z") for path in fields.states)  # TF is used in a plane
        lookup = None if flies else tf_lookup(self)
        self._frames = Frames(settings, settings.frame if mapped else None, lookup)
        self._gate = Gate(self.guard, fields, settings, self._frames)
        self._mapper, self._said = ThreadPoolExecutor(1), ""
        self._grid: Any = None  # the newest, until it is converted
        self._converted: Any = None
        self._field: Future[DistanceField] | None = None
        self._connect()
        for name, value in vars(settings).items():
            if isinstance(value, str | float | int) and not self.has_parameter(name):
                self.declare_parameter(name, value)
        self.add_on_set_parameters_callback(self._on_parameters)
        self.create_timer(system.period, self._on_tick)

    def stop(self) -> None:
        if not self._gate.silent:
            self._send(self._gate.fields.stop)

    def _connect(self) -> None:
        settings, gate, fields = self.settings, self._gate, self._gate.fields
        output = self.resolve_topic_name(settings.output_topic)
        if self.resolve_topic_name(settings.command_topic) == output:
            raise ValueError(f"command_topic and output_topic are both {output}; they must differ")
        odometry, command = (
            _message_type(settings.odometry_type),
            _message_type(settings.command_type),
        )
        self._output = _message_type(settings.output_type or settings.command_type)
        fields.state(odometry(), np.zeros(len(fields.states)))  # a wrong path is named now
        fields.values(command())
        fields.values(self._output())

        def subscribe(kind: Any, topic: str, callback: Callable[[Any], None], qos: Any) -> None:
            self.create_subscription(
                kind, topic, callback, qos, qos_overriding_options=_OVERRIDABLE
            )

        def publisher(kind: Any, topic: str, depth: int) -> Any:
            qos = QoSProfile(depth=depth)
            return self.create_publisher(kind, topic, qos, qos_overriding_options=_OVERRIDABLE)

        def sensor(add: Callable[[float, Any, float], None]) -> Callable[[Any], None]:
            return lambda message: add(self._stamp_of(message), message, self._now())

        def latest() -> QoSProfile:
            return QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)

        subscribe(odometry, settings.odometry_topic, sensor(gate.add_odometry), latest())
        subscribe(
            command, settings.command_topic, lambda m: gate.add_command(m, self._now()), latest()
        )
        if settings.scan_topic:
            scan = _message_type("sensor_msgs/msg/LaserScan")
            subscribe(scan, settings.scan_topic, sensor(gate.add_scan), latest())
        if settings.map_topic:
            latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            grid = _message_type("nav_msgs/msg/OccupancyGrid")
            subscribe(grid, settings.map_topic, self._on_map, latched)
        self._motors = publisher(self._output, settings.output_topic, 1)
        self._markers = publisher(MarkerArray, "~/tube", 1)
        self._diagnostics = publisher(DiagnosticArray, "/diagnostics", 10)

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds / 1e9)

    def _stamp_of(self, message: Any) -> float:
        """When it arrived, if it has no stamp."""
        stamp = message.header.stamp if hasattr(message, "header") else None
        return (stamp.sec + stamp.nanosec / 1e9 if stamp else 0) or self._now()

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        changes = {item.name: item.value for item in parameters if is_ours(item.name)}
        try:
            if fixed := [name for name in changes if name not in ADJUSTABLE]:
                raise ValueError(f"{fixed[0]} is read at start-up alone; restart the node with it")
            checked = replace(self.settings, **changes)
        except ValueError as error:
            return SetParametersResult(successful=False, reason=str(error))
        for name in changes:
            setattr(self.settings, name, getattr(checked, name))
        return SetParametersResult(successful=True)

    def _on_map(self, grid: Any) -> None:
        self._grid = grid

    def _follow_map(self) -> None:
        """A large map takes seconds to convert, so another thread does it while the old one serves."""
        if self._field and self._field.done():
            try:
                internals(self.guard).engine.set_field(self._field.result())
                self._gate.map_trouble = ""
            except (Unusable, ValueError) as reason:
                self._gate.map_trouble = str(reason)
                self._grid = self._grid or self._converted
            self._field = None
        if self._grid and not self._field:
            self._converted, self._grid = self._grid, None
            self._field = self._mapper.submit(field_of_grid, self._converted, self._frames)

    def _on_tick(self) -> None:
        self._follow_map()
        tick = self._gate.tick(self._now())
        if tick.values is not None:
            self._send(tick.values)
        if tick.estimate is None and tick.commanded and tick.status != self._said:
            self._said = tick.status
            self.get_logger().warning(tick.status)
        status = reports.status(tick, self.get_fully_qualified_name())
        self._diagnostics.publish(self._stamped(DiagnosticArray(status=[status])))
        if self._markers.get_subscription_count():
            marker = reports.tube_marker(self.guard, tick, self._frame())
            self._markers.publish(MarkerArray(markers=[self._stamped(marker)]))

    def _frame(self) -> str:
        known = self._gate.history.odometry
        return (
            self._frames.fixed or (frame_of(known[-1][1]) if known else "") or self.settings.frame
        )

    def _send(self, values: Any) -> None:
        message = self._stamped(self._gate.fields.fill(self._output(), values))
        known = self._gate.history.odometry
        if hasattr(message, "header") and known:
            message.header.frame_id = getattr(known[-1][1], "child_frame_id", "")
        self._motors.publish(message)

    def _stamped(self, message: Any) -> Any:
        if hasattr(message, "header"):
            message.header.stamp = self.get_clock().now().to_msg()
        return message


def _message_type(name: str) -> Any:
    """Only a package's `msg` module is ever imported."""
    package, *_, kind = f"{name}/".replace("/msg/", "/").rstrip("/").partition("/")
    try:
        return getattr(import_module(f"{package}.msg"), kind)
    except (ImportError, AttributeError, TypeError):
        raise ValueError(
            f"the message type {name!r} is not installed; write it as package/msg/Name, and source "
            "the workspace that has it"
        ) from None
