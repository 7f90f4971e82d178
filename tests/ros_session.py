"""Run by test_ros.py, inside its namespace: two nodes, and here their robots and the simulated clock.

Each period waits for the node's diagnostics, so a busy machine changes nothing. It prints what it saw.
"""

import atexit
import json
import math
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import rclpy
import shapely
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from scan_world import FRONT, RANGE, outline, ranges_in, rover_path, wall
from sensor_msgs.msg import LaserScan
from support import FIXTURES

# What the node uses of tf2_ros, which PyPI lacks: odom lies 0.6 m along the map's x, and the lidar is
# upside down, 0.2 m ahead.
TF2_ROS = """
from geometry_msgs.msg import TransformStamped
class TransformException(Exception): pass
class TransformListener:
    def __init__(self, buffer, node): pass
class Buffer:
    def lookup_transform(self, target, source, time):
        found = TransformStamped()
        found.transform.translation.x = {("map", "odom"): 0.6, ("base_link", "laser"): 0.2}[target, source]
        if source == "laser":
            found.transform.rotation.x, found.transform.rotation.w = 1.0, 0.0
        return found
"""
NODE = [sys.executable, "-m", "isaacs_tools", "ros"]


def stamp(seconds):
    return Time(**dict(zip(("sec", "nanosec"), divmod(round(seconds * 1e9), 10**9), strict=True)))


class Robot:
    """A node in the namespace `name`, and all that it talks to."""

    def __init__(self, name, arguments, parameters, kind, topics, env=None):
        given = [part for item in ["use_sim_time:=true", *parameters] for part in ("-p", item)]
        self.process = subprocess.Popen(
            [*NODE, *arguments, "--ros-args", "-r", f"__ns:=/{name}", *given],
            stderr=subprocess.PIPE,
            text=True,
            env=env,
        )
        atexit.register(self.process.kill)
        self.node = node = rclpy.create_node("robot", namespace=name)
        self.kind, self.now, self.statuses, self.outputs = kind, 100.0, [], []
        self.clock = node.create_publisher(Clock, "/clock", 10)
        self.odometry = node.create_publisher(Odometry, "odom", 10)
        self.requests = node.create_publisher(kind, topics[0], 10)
        self.motors = node.create_subscription(kind, topics[1], self.outputs.append, 10)
        node.create_subscription(DiagnosticArray, "/diagnostics", self.statuses.append, 10)
        self.wait(
            lambda: (
                self.odometry.get_subscription_count() and node.count_publishers("/diagnostics")
            ),
            60,
        )
        while not self.tick(patience=0.2):
            assert self.now < 120

    def wait(self, until, seconds):
        end = time.monotonic() + seconds
        while not until() and time.monotonic() < end:
            assert self.process.poll() is None, self.process.stderr.read()
            rclpy.spin_once(self.node, timeout_sec=0.02)
        return until()

    def report(self, pose, speed, turn_rate=0.0, frame="map", age=0.0):
        message = Odometry(child_frame_id="base_link")
        message.header.stamp, message.header.frame_id = stamp(self.now + 0.05 - age), frame
        place, twist = message.pose.pose, message.twist.twist
        place.position.x, place.position.y = float(pose[0]), float(pose[1])
        place.orientation.z, place.orientation.w = math.sin(pose[2] / 2), math.cos(pose[2] / 2)
        twist.linear.x, twist.angular.z = float(speed), float(turn_rate)
        self.odometry.publish(message)

    def tick(self, command=None, patience=10):
        """One period: what the diagnostics say, with the output if there was one."""
        if command:
            message = self.kind()
            twist = getattr(message, "twist", message)
            twist.linear.x, twist.angular.z = map(float, command)
            self.requests.publish(message)
        time.sleep(0.004)  # so that the inputs arrive before the time does
        self.now += 0.05
        self.statuses.clear()
        self.outputs.clear()
        self.clock.publish(Clock(clock=stamp(self.now)))
        if not self.wait(lambda: self.statuses, patience):
            return None
        status = self.statuses[-1].status[0]
        seen = {item.key: item.value for item in status.values}
        self.wait(lambda: self.outputs, 0.002 if seen["source"] == "silent" else 2)
        twist = self.outputs and getattr(self.outputs[-1], "twist", self.outputs[-1])
        return {
            "name": status.name,
            "message": status.message,
            "source": seen["source"],
            "steps": int(seen["certified_steps"]),
            "output": [twist.linear.x, twist.angular.z] if twist else None,
            **{
                key: list(map(float, seen.get(key, "").split())) for key in ("state", "state_error")
            },
        }

    def set(self, name, value):
        client = self.node.create_client(SetParameters, "isaacs/set_parameters")
        assert client.wait_for_service(10)
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        answer = client.call_async(request)
        assert self.wait(answer.done, 10)
        return [answer.result().results[0].successful, answer.result().results[0].reason]

    def end(self):
        self.process.send_signal(signal.SIGINT)
        log = self.process.communicate(timeout=20)[1]
        self.node.destroy_node()
        return log


class Car(Robot):
    def __init__(self):
        super().__init__(
            "car",
            ["f1tenth", "--scene", FIXTURES / "oval.csv", "--state-error", "0.01"],
            [
                "wheel_radius:=0.05",
                "qos_overrides./car/drive.publisher.durability:=transient_local",
            ],
            Twist,
            ("drive_request", "drive"),
        )
        self.state, self.setpoints = np.array([6, 0, 0, math.pi / 2, 0.3]), np.array([0, 0.3])

    def drive(self, periods, command=None, odometry=True, **odd):
        ticks = []
        for _ in range(periods):
            for _ in range(10):
                _, _, v, psi, delta = self.state
                a, omega = np.clip((self.setpoints - [v, delta]) / 0.005, [-5, -3.2], [5, 3.2])
                rates = v * math.cos(psi), v * math.sin(psi), a, v * math.tan(delta) / 0.33, omega
                self.state += 0.005 * np.array(rates)
            if odometry:
                x, y, v, psi, _ = self.state
                back = v * odd.get("age", 0)
                self.report((x - back * math.cos(psi), y - back * math.sin(psi), psi), v, **odd)
            ticks.append(self.tick(command) | {"true": self.state.tolist()})
            self.setpoints = np.array(ticks[-1]["output"] or self.setpoints)
        return ticks


def try_car(seen):
    car, slow = Car(), (0.5, 0.0)
    try:
        seen["uncommanded"] = car.drive(30)
        seen["other frame"] = car.drive(5, slow, frame="odom")
        seen["commanded"] = car.drive(10, (1, 0))
        seen["timed out"] = car.drive(45)
        car.drive(6, (0, 0.4))
        car.drive(4, (0.2, 0.4))
        seen["gap"] = car.drive(2, (0.2, 0.4), odometry=False) + car.drive(3, (0.2, 0.4))
        car.drive(8, slow)
        seen["old odometry"] = car.drive(3, slow) + car.drive(4, slow, age=0.07)
        car.now = 5.0
        car.tick(patience=0.5)
        seen["jumped back"] = car.drive(10, slow)
        seen["set"] = [car.set("command_timeout", 0.1), car.set("frame", "odom")]
        seen["set"].append(car.set("command_timeout", -1.0))
        seen["after setting"] = car.drive(4)
        qos = car.node.get_publishers_info_by_topic("/car/drive")[0].qos_profile
        seen["latched"] = qos.durability == DurabilityPolicy.TRANSIENT_LOCAL
    finally:
        seen["log"] = car.end()


def try_rover(seen, folder):
    """The map has a wall behind the robot, and only the lidar sees the box to its front left."""
    Path(folder, "tf2_ros.py").write_text(TF2_ROS)
    rover = Robot(
        "rover",
        ["rover", "--delay", "0"],
        ["command_type:=geometry_msgs/msg/TwistStamped", "map_topic:=map", "rover.top_speed:=0.6"],
        TwistStamped,
        ("cmd_vel_request", "cmd_vel"),
        os.environ | {"PYTHONPATH": os.pathsep.join([folder, os.environ.get("PYTHONPATH", "")])},
    )
    scans = rover.node.create_publisher(LaserScan, "scan", 10)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    maps, box = (
        rover.node.create_publisher(OccupancyGrid, "map", latched),
        shapely.box(1.2, 0.1, 2, 1),
    )
    state, control = np.zeros(5), np.zeros(2)

    def drive(periods, command, scanning=True):
        nonlocal state, control
        ticks = []
        for _ in range(periods):
            state = rover_path(state, control)[-1]
            rover.report(state[:3] - [0.6, 0, 0], *state[3:], frame="odom")
            scan = LaserScan(angle_min=FRONT[0], angle_increment=math.radians(1), range_max=RANGE)
            scan.header.stamp, scan.header.frame_id = stamp(rover.now + 0.05), "laser"
            scan.ranges = ranges_in([box], state[:3] + np.array([0.2, 0, 0]), -FRONT).tolist()
            if scanning:
                scans.publish(scan)
            gaps = [outline(state).distance(shape) for shape in (box, wall(edge))]
            ticks.append(rover.tick(command) | {"true": state.tolist(), "gaps": gaps})
            control = np.array(ticks[-1]["output"] or control)
        return ticks

    def publish_map():
        grid = OccupancyGrid(
            data=np.tile(100 * (np.arange(100) < (edge + 1) / 0.05 - 0.5), 60).tolist()
        )
        grid.header.frame_id, grid.info.resolution = "map", 0.05
        grid.info.width, grid.info.height = 100, 60
        grid.info.origin.position.x, grid.info.origin.position.y = -1.0, -1.5
        maps.publish(grid)

    try:
        edge = -0.9
        assert rover.wait(
            lambda: scans.get_subscription_count() and maps.get_subscription_count(), 10
        )
        seen["no map"] = drive(3, (0.8, 0))
        publish_map()
        while "no map" in drive(1, (0, 0), scanning=False)[0]["message"]:
            assert rover.now < 300
        seen["at the box"] = drive(70, (0.8, 0))
        edge = -0.002
        publish_map()
        drive(30, (0, 0))
        seen["at the new map's wall"] = drive(50, (-0.8, 0))
        drive(25, (0, 0), scanning=False)
        seen["no scans"] = drive(3, (0.8, 0), scanning=False)
    finally:
        rover.end()


rclpy.init()
result = {}
refused = subprocess.run([*NODE, "f1tenth"], capture_output=True, text=True, timeout=60)
result["no scene"] = refused.returncode, refused.stderr
try_car(result)
try_rover(result, sys.argv[1])
print(json.dumps(result))
