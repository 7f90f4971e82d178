"""The node's parameters, checked. docs/ros2.md describes each. It needs no ROS."""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

from isaacs_runtime import validate

GROUPS = ("state", "control", "setpoint_of", "stop", "filter", "lidar", "rover", "qos_overrides")
BUILT_IN = ("use_sim_time", "start_type_description_service")
ADJUSTABLE = ("odometry_timeout", "command_timeout", "silence_after")


@dataclass
class Settings:
    """An empty topic is not read. Times are seconds."""

    odometry_timeout: float
    odometry_topic: str = "odom"
    odometry_type: str = "nav_msgs/msg/Odometry"
    command_topic: str = "cmd_vel_request"
    command_type: str = "geometry_msgs/msg/Twist"
    command_timeout: float = 0.5
    silence_after: float = 1.0
    output_topic: str = "cmd_vel"
    output_type: str = ""
    frame: str = "map"
    pose_offset: Any = (0.0, 0.0, 0.0)
    early_states: Any = ()
    scan_topic: str = ""
    scan_mount: Any = None
    scan_upside_down: bool = False
    scan_ignore: Any = ()
    scan_trusts_no_return: bool = True
    map_topic: str = ""
    map_occupied_from: int = 25

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type == "str":
                validate.texts(field.name, [value])
            elif field.type == "float":
                setattr(self, field.name, validate.positive(field.name, value))
            elif field.type == "bool" and not isinstance(value, bool):
                raise ValueError(f"{field.name} must be true or false, got {validate.brief(value)}")
        self.pose_offset = validate.shaped("pose_offset", self.pose_offset, 3)
        if self.scan_mount is not None:
            self.scan_mount = validate.shaped("scan_mount", self.scan_mount, 3)
        self.scan_ignore = validate.shaped("scan_ignore", self.scan_ignore, -1)
        if len(self.scan_ignore) % 2:
            raise ValueError("scan_ignore must be pairs of angles: from, to, from, to, ...")
        self.early_states = validate.texts("early_states", self.early_states)
        validate.whole("map_occupied_from", self.map_occupied_from, 1, 100)

    @classmethod
    def of(cls, given: Mapping[str, Any], period: float) -> Settings:
        own = {name: value for name, value in given.items() if name in _NAMES}
        own.setdefault("odometry_timeout", 2 * period)
        return cls(**own)


_NAMES = tuple(field.name for field in fields(Settings))


def group(given: Mapping[str, Any], name: str) -> dict[str, Any]:
    prefix = f"{name}."
    return {key[len(prefix) :]: value for key, value in given.items() if key.startswith(prefix)}


def is_ours(name: str) -> bool:
    return name in _NAMES or ("." in name and name.partition(".")[0] in GROUPS)


def foreign_keys(given: Mapping[str, Any]) -> Iterator[str]:
    """A warning for each parameter that is not the node's. A shared file may hold other nodes' too."""
    for name in given:
        if not is_ours(name) and name not in BUILT_IN:
            near = difflib.get_close_matches(name, _NAMES, 1, 0.8)
            yield f"the parameter {name} is ignored" + (f"; is {near[0]} meant?" if near else "")
