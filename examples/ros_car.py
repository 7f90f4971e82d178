"""Something to try `isaacs ros f1tenth` on: a simulated car, and a driver who aims for the walls.

Run `python ros_car.py car TRACK` and `python ros_car.py driver` in two terminals, beside the node.
The car's exit code is 1 if it left the track.
"""

from __future__ import annotations

import argparse
import math
import random
import sys
import time

import numpy as np
import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import LaserScan

from isaacs_runtime import SafetyFilter
from isaacs_tools.demo.f1tenth import WHEELBASE, PurePursuit
from isaacs_tools.lidar import SimulatedLidar


class Car(Node):
    """A kinematic bicycle in real time, whose motor and servo head for the latest setpoints."""

    def __init__(self, track: str, lidar: bool) -> None:
        super().__init__("car")
        self.system = system = SafetyFilter.load("f1tenth", scene=track).system
        self.state = PurePursuit(system, system.scene.route, 0).start()
        self.setpoints, self.time = np.zeros(2), time.monotonic()
        self.distance, self.least_margin = 0.0, math.inf
        self.odometry = self.create_publisher(Odometry, "odom", 1)
        self.create_subscription(Twist, "drive", self.on_drive, 1)
        self.create_timer(0.01, self.report)
        if lidar:
            self.lidar, self.scans = (
                SimulatedLidar(system),
                self.create_publisher(LaserScan, "scan", 1),
            )
            self.create_timer(0.05, self.scan)

    def advance(self) -> None:
        while self.time < time.monotonic():
            _, _, speed, heading, steering = self.state
            a, omega = np.clip((self.setpoints - [speed, steering]) / 0.01, [-5, -3.2], [5, 3.2])
            turn = speed * math.tan(steering) / WHEELBASE
            rates = speed * math.cos(heading), speed * math.sin(heading), a, turn, omega
            self.state += 0.002 * np.array(rates)
            self.time, self.distance = self.time + 0.002, self.distance + 0.002 * speed
        self.least_margin = min(self.least_margin, float(self.system.margin(self.state)))

    def on_drive(self, message: Twist) -> None:
        self.advance()
        self.setpoints = np.array([message.linear.x, message.angular.z])

    def report(self) -> None:
        self.advance()
        message, (x, y, speed, heading, _) = Odometry(), self.state.tolist()
        message.header.stamp = self.get_clock().now().to_msg()
        message.header.frame_id, message.child_frame_id = "map", "base_link"
        pose, message.twist.twist.linear.x = message.pose.pose, speed
        pose.position.x, pose.position.y = x, y
        pose.orientation.z, pose.orientation.w = math.sin(heading / 2), math.cos(heading / 2)
        self.odometry.publish(message)

    def scan(self) -> None:
        """From 0.27 m ahead of the rear axle."""
        self.advance()
        message, angles, mount = LaserScan(), self.lidar.angles, self.state.copy()
        message.header.stamp, message.header.frame_id = self.get_clock().now().to_msg(), "laser"
        mount[:2] += 0.27 * np.array([math.cos(mount[3]), math.sin(mount[3])])
        message.angle_min, message.angle_max = float(angles[0]), float(angles[-1])
        message.angle_increment, message.range_max = (
            float(angles[1] - angles[0]),
            self.lidar.max_range,
        )
        message.ranges = self.lidar.ranges(mount).tolist()
        self.scans.publish(message)


class Driver(Node):
    """Full speed, with the wheel held anywhere for about a second."""

    def __init__(self) -> None:
        super().__init__("driver")
        self.message, self.requests = Twist(), self.create_publisher(Twist, "drive_request", 1)
        self.message.linear.x = 4.0
        self.create_timer(0.05, self.request)

    def request(self) -> None:
        if random.random() < 0.05:
            self.message.angular.z = random.uniform(-0.42, 0.42)
        self.requests.publish(self.message)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("role", choices=("car", "driver"))
    parser.add_argument("track", nargs="?", help="a centreline CSV, for the car")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--lidar", action="store_true", help="the car also publishes scans")
    args = parser.parse_args()
    rclpy.init()
    node = Car(args.track, args.lidar) if args.role == "car" else Driver()
    end = time.monotonic() + args.seconds
    while time.monotonic() < end:
        rclpy.spin_once(node, timeout_sec=0.1)
    if isinstance(node, Driver):
        return 0
    print(
        f"Drove {node.distance:.1f} m, and never nearer than {node.least_margin:.3f} m to a wall."
    )
    return int(node.least_margin < 0)


if __name__ == "__main__":
    sys.exit(main())
