"""Run the filter as a ROS 2 node between a planner and the motors.

Parameters say which messages hold the states and the controls; f1tenth and rover have ready files,
which --params adds to. All after --ros-args goes to ROS.

Example:
    isaacs ros rover --ros-args -p rover.top_speed:=0.5 -r odom:=/odometry/filtered
    isaacs ros f1tenth --scene track.csv --state-error 0.005
    isaacs ros f1tenth --params f1tenth_lidar --params f1tenth_ackermann
"""

from __future__ import annotations

import argparse
import signal
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

from .. import options, sources
from ..ros.loading import is_like_shipped, load_filter

_READY = Path(__file__).parent.parent / "ros"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", help=sources.HELP)
    add(
        "--params",
        action="append",
        default=[],
        metavar="FILE",
        help="a ROS parameter file, f1tenth_lidar or f1tenth_ackermann; a later one prevails",
    )
    add("--record", type=Path, metavar="FILE", help="write a new MCAP log")
    options.add_filter_options(parser)
    add("--ros-args", nargs=argparse.REMAINDER, default=[], help="remappings and parameters")


def run(args: argparse.Namespace) -> int:
    if not find_spec("rclpy"):
        raise ValueError("this needs the robot's own rclpy: source its ROS 2 setup file first")
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from ..ros.node import FilterNode

    bundle = sources.load_bundle(args.bundle)
    arguments = ["--ros-args"]
    robot = bundle.system.name if is_like_shipped(bundle.system) else ""
    for file in _parameter_files(robot, args.params):
        arguments += ["--params-file", file]
    arguments += args.ros_args
    with ExitStack() as stack:
        try:  # ROS must outlive a signal, so that the stop command still goes out
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise ValueError(f"ROS cannot start: {error}") from None
        stack.callback(rclpy.try_shutdown)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        node = FilterNode(lambda given: load_filter(bundle, given, options.filter_options(args)))
        if args.record:
            from ..recording import Recorder

            if node.settings.map_topic:
                raise ValueError("a log cannot hold a map from map_topic; give it as --scene")
            stack.enter_context(Recorder(node.guard, args.record))
        stack.callback(node.stop)
        node.get_logger().info(
            f"Filtering {bundle.system.name} on the {node.guard.backend} back end"
        )
        executor = rclpy.get_global_executor()
        executor.add_node(node)
        while rclpy.ok():  # it wakes for a signal even while a simulated clock stands still
            executor.spin_once(timeout_sec=0.2)
    return 0


def _parameter_files(robot: str, given: list[str]) -> list[str]:
    ready = {path.stem: str(path) for path in _READY.glob("*.yaml")}
    for name in given:
        if name not in ready and not Path(name).is_file():
            raise FileNotFoundError(
                f"there is no parameter file {name}; the ready ones are {', '.join(sorted(ready))}"
            )
    return ([ready[robot]] if robot in ready else []) + [ready.get(name, name) for name in given]
