"""The ROS 2 node: its logic on plain objects, and then over real DDS."""

import json
import math
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace as Message

import pytest
from support import FIXTURES, run

from isaacs_runtime import SafetyFilter
from isaacs_tools.ros.gate import Gate
from isaacs_tools.ros.mapping import Fields

PARAMETERS = {
    **{f"state.{name}": name for name in ("x", "y", "v")},
    **{
        "state.psi": "turn.yaw",
        "state.delta": "model",
        "control.a": "speed",
        "control.omega": "angle",
    },
    **{"setpoint_of.a": "v", "setpoint_of.omega": "delta", "stop.a": 0.0, "stop.omega": 0.0},
}


@pytest.fixture
def gate():
    guard = SafetyFilter.load("f1tenth", scene=FIXTURES / "oval.csv")
    gate = Gate(guard, Fields(guard.system, PARAMETERS), 0.1, 0.5)
    north = Message(w=math.sqrt(0.5), x=0, y=0, z=math.sqrt(0.5))
    gate.odometry, gate.command = (
        (10, Message(x=6, y=0, v=1, turn=north)),
        (10, Message(speed=1.1, angle=0.05)),
    )
    return gate


def test_a_safe_setpoint_passes_as_it_is(gate):
    tick = gate.tick(10)
    assert tick.decision.source == "task" and tick.values == pytest.approx([1.1, 0.05])
    assert tick.state == pytest.approx([6, 0, 1, math.pi / 2, 0])


def test_without_commands_the_fallback_drives(gate):
    gate.command = 9, gate.command[1]
    tick = gate.tick(10)
    assert "fallback drives" in tick.status and tick.decision.certified_steps and tick.values[0] < 1


def test_without_odometry_the_stop_command_goes_out(gate):
    tick = gate.tick(10.2)
    assert "withdrawn" in tick.status and tick.decision is None and tick.values.tolist() == [0, 0]


def test_a_missing_parameter_is_named(gate):
    with pytest.raises(ValueError, match=r"lack stop\.omega"):
        Fields(gate.guard.system, {k: v for k, v in PARAMETERS.items() if k != "stop.omega"})


def test_over_dds_the_car_stays_on_the_track_and_the_inputs_may_stop(need):
    """Discovery multicasts, so this runs in a network namespace that has loopback alone."""
    need("unshare", "ip")
    if not find_spec("rclpy"):
        pytest.skip("rclpy is not installed; .ci/run shows how to get it")
    if subprocess.run(["unshare", "-n", "true"], capture_output=True).returncode:
        pytest.skip("no network namespace can be made here, and DDS must not multicast outside one")
    script, seconds = (
        Path(__file__).with_name("ros_session.py"),
        os.environ.get("ISAACS_ROS_SECONDS", 8),
    )
    isolated = "unshare", "-n", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"
    seen = json.loads(run(*isolated, sys.executable, script, seconds, timeout=300).splitlines()[-1])
    print(seen)
    assert (
        seen["car"] == 0
        and seen["node"] == 130
        and seen["metres"] > 5
        and seen["marker_points"] > 20
    )
    assert (
        seen["phases"] == ["stop", "fallback", "driver", "fallback", "stop"][-len(seen["phases"]) :]
    )
    assert len(seen["phases"]) >= 3 and seen["overridden"] and seen["last_output"] == [0, 0]
