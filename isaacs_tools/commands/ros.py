"""Run the filter as a ROS 2 node between a planner and the motors.

Parameters say which messages hold the states and the controls; f1tenth has a ready file, which
--params adds to. All after --ros-args goes to ROS.

Example:
    isaacs ros f1tenth --scene track.csv --state-error 0.005
    isaacs ros rover.isaacs --params rover.yaml --ros-args -r odom:=/odometry/filtered
"""

from __future__ import annotations

import argparse
import signal
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

from .. import options, sources

_READY = Path(__file__).parent.parent / "ros"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", help=sources.HELP)
    add("--params", metavar="FILE", help="a ROS parameter file, or f1tenth_ackermann")
    add("--record", type=Path, metavar="FILE", help="write a new MCAP log")
    options.add_filter_options(parser)
    add("--ros-args", nargs=argparse.REMAINDER, default=[], help="remappings and parameters")


def run(args: argparse.Namespace) -> int:
    if not find_spec("rclpy"):
        raise ValueError("this needs the robot's own rclpy: source its ROS 2 setup file first")
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from ..ros.node import FilterNode

    guard = sources.load_filter(args)
    ready = {path.stem: str(path) for path in _READY.glob("*.yaml")}
    if args.params and args.params not in ready and not Path(args.params).is_file():
        raise FileNotFoundError(
            f"there is no parameter file {args.params}; the ready ones are {', '.join(sorted(ready))}"
        )
    arguments = ["--ros-args"]
    for file in filter(None, [ready.get(guard.system.name), ready.get(args.params, args.params)]):
        arguments += ["--params-file", file]
    arguments += args.ros_args
    with ExitStack() as stack:
        try:  # ROS must outlive a signal, so that the stop command still goes out
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise ValueError(f"ROS cannot start: {error}") from None
        stack.callback(rclpy.try_shutdown)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        node = FilterNode(guard)
        if args.record:
            from ..recording import Recorder

            stack.enter_context(Recorder(guard, args.record))
        stack.callback(node.stop)
        node.get_logger().info(f"Filtering {guard.system.name} on the {guard.backend} back end")
        rclpy.spin(node)
    return 0
