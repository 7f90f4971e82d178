"""Run by test_ros.py, inside its namespace: the node, the car and the driver, and what they publish."""

import itertools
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


def phase(status):
    return (
        "stop"
        if "odometry" in status.message
        else "fallback"
        if "no recent" in status.message
        else "driver"
    )


node = start(
    "-m",
    "isaacs_tools",
    "ros",
    "f1tenth",
    "--scene",
    track,
    "--state-error",
    "0.02,0.02,0.1,0.03,0.04",
)
try:
    watch(lambda: statuses, 60)
    car = start(example, "car", track, "--seconds", seconds + 6)
    watch(lambda: phase(statuses[-1]) != "stop", 60)
    start(example, "driver", "--seconds", seconds)
    watch(lambda: car.poll() is not None, seconds + 60)
    watch(lambda: False, 1.5)
finally:
    node.send_signal(signal.SIGINT)
runs = [name for name, run in itertools.groupby(map(phase, statuses)) if len(list(run)) > 10]
driven = [{item.key: item.value for item in s.values} for s in statuses if phase(s) == "driver"]
report = car.communicate()[0]
seen = {
    "phases": [name for name, _ in itertools.groupby(runs)],
    "steps": len(driven),
    "overridden": sum(step["source"] != "task" for step in driven),
    "guaranteed": sum(step["certified_steps"] != "0" for step in driven),
    "withdrawn": sum("dropped" in s.message or "timestamp" in s.message for s in statuses),
    "metres": float(report.split()[1]),
    "marker_points": max(markers),
    "last_output": outputs[-1],
}
print(json.dumps(seen | {"car": car.returncode, "node": node.wait(20), "report": report}))
