"""TF, where the robot's ROS has tf2_ros."""

from __future__ import annotations

from typing import Any

from rclpy.node import Node
from rclpy.time import Time

from .frames import Lookup, Unusable

TIMEOUT = 2.0  # seconds, after which a transform that is not static is too old


def tf_lookup(node: Node) -> Lookup | None:
    try:
        import tf2_ros
    except ImportError:
        return None
    buffer = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, node)

    def lookup(target: str, source: str, _: Any = listener) -> Any:
        """The latest transform. The default argument keeps the listener alive."""
        try:
            found = buffer.lookup_transform(target, source, Time())
        except tf2_ros.TransformException as error:
            raise Unusable(f"TF cannot place {source!r} in {target!r} ({error})") from None
        stamp = found.header.stamp.sec + found.header.stamp.nanosec / 1e9
        if stamp and node.get_clock().now().nanoseconds / 1e9 - stamp > TIMEOUT:
            raise Unusable(f"TF's transform from {source!r} to {target!r} is too old")
        return found.transform

    return lookup
