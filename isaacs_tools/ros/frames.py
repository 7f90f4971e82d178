"""Where the odometry's frame and the lidar are. It needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from isaacs_runtime.validate import Array

from .mapping import read
from .settings import Settings

Lookup = Callable[[str, str], Any]  # (target, source) -> geometry_msgs/Transform, or Unusable
LEVEL = 0.02  # radians of tilt that still count as level


class Unusable(Exception):
    """An input cannot be used, for the reason given."""


def compose(first: Array, then: Array) -> Array:
    """The pose `then`, which is given in the frame of the pose `first`. Each is (x, y, yaw)."""
    cos, sin = math.cos(first[2]), math.sin(first[2])
    return first + np.array([cos * then[0] - sin * then[1], sin * then[0] + cos * then[1], then[2]])


def invert(pose: Array) -> Array:
    return compose(np.array([0, 0, -pose[2]]), np.array([-pose[0], -pose[1], 0]))


def frame_of(message: Any) -> str:
    return str(getattr(getattr(message, "header", None), "frame_id", "")).lstrip("/")


class Frames:
    """`fixed` is the frame of the scene, or None where scans are all there is and any frame will do."""

    def __init__(self, settings: Settings, fixed: str | None, lookup: Lookup | None) -> None:
        self.settings, self.lookup = settings, lookup
        self.fixed = None if fixed is None else fixed.lstrip("/")

    def origin_of(self, message: Any, what: str) -> Array:
        """The pose of a message's frame in the scene's. One that names no frame is taken to be in it."""
        frame = frame_of(message)
        if self.fixed is None or frame in ("", self.fixed):
            return np.zeros(3)
        if not self.lookup:
            raise Unusable(
                f"{what} is in the frame {frame!r}, and the scene in {self.fixed!r}; set the "
                f"parameter frame if the scene is in {frame!r}, or for a ground robot install tf2_ros"
            )
        pose, flipped = _planar(self.lookup(self.fixed, frame), frame)
        if flipped:
            raise Unusable(f"the frame {frame!r} is upside down in {self.fixed!r}")
        return pose

    def mount_of(self, scan: Any, odometry: Any) -> tuple[Array, bool]:
        """The lidar's pose in the model's frame, and whether it is upside down."""
        settings, frame = self.settings, frame_of(scan)
        base = str(getattr(odometry, "child_frame_id", "")).lstrip("/")
        if settings.scan_mount is not None:
            pose, flipped = settings.scan_mount, settings.scan_upside_down
        elif frame == base and frame:
            pose, flipped = np.zeros(3), False
        elif self.lookup and frame and base:
            pose, flipped = _planar(self.lookup(base, frame), frame)
        else:
            raise Unusable(
                f"the lidar's frame {frame!r} cannot be placed in the odometry's {base!r}; set "
                "the parameter scan_mount, or install tf2_ros"
            )
        return compose(invert(settings.pose_offset), pose), flipped


def _planar(transform: Any, frame: str) -> tuple[Array, bool]:
    roll, pitch, yaw = (read(transform, f"rotation.{angle}") for angle in ("roll", "pitch", "yaw"))
    if not math.hypot(math.sin(roll), math.sin(pitch)) <= LEVEL:
        raise Unusable(f"the frame {frame!r} is not level")
    return np.array([transform.translation.x, transform.translation.y, yaw]), math.cos(roll) < 0
