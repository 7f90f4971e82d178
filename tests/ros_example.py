"""Run by test_ros.py, inside its namespace: the node and examples/ros_car.py, in real time."""

import json
import signal
import subprocess
import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Twist
from support import FIXTURES, ROOT
from visualization_msgs.msg import MarkerArray

seconds, track, example = (
    float(sys.argv[1]),
    FIXTURES / "oval.csv",
    ROOT / "examples" / "ros_car.py",
)
statuses, outputs, markers = [], [], []
rclpy.init()
watcher = rclpy.create_node("watcher")
watcher.create_subscription(
    DiagnosticArray, "/diagnostics", lambda m: statuses.append(m.status[0]), 100
)
watcher.create_subscription(Twist, "drive", lambda m: outputs.append([m.linear.x, m.angular.z]), 1)
watcher.create_subscription(
    MarkerArray, "isaacs/tube", lambda m: markers.append(len(m.markers[0].points)), 1
)


def start(*arguments):
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True
    )


def watch(until, limit):
    end = time.monotonic() + limit
    while not until() and time.monotonic() < end:
        rclpy.spin_once(watcher, timeout_sec=0.1)


def values(status):
    return {item.key: item.value for item in status.values}


node = start("-m", "isaacs_tools", "ros", "f1tenth", "--params", "f1tenth_lidar", "--delay", 0)
try:
    watch(lambda: statuses, 60)
    car = start(example, "car", track, "--lidar", "--seconds", seconds + 3)
    watch(lambda: "odometry" not in statuses[-1].message, 60)
    start(example, "driver", "--seconds", seconds)
    watch(lambda: car.poll() is not None, seconds + 60)
finally:
    node.send_signal(signal.SIGINT)
driven = [values(s) for s in statuses if "no recent" not in s.message]
report = car.communicate()[0]
seen = {
    "steps": len(driven),
    "overridden": sum(step["source"] != "task" for step in driven),
    "guaranteed": sum(step["certified_steps"] != "0" for step in driven),
    "withdrawn": sum("dropped" in s.message or "timestamp" in s.message for s in statuses),
    "metres": float(report.split()[1]),
    "marker_points": max(markers),
    "last_output": outputs[-1],
}
print(json.dumps(seen | {"car": car.returncode, "node": node.wait(20), "report": report}))
