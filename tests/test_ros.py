"""The ROS 2 node: its logic on plain objects, and then over real DDS."""

import json
import math
import os
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace as Message

import numpy as np
import pytest
import yaml
from scan_world import FULL, ranges_in, wall
from support import FIXTURES, ROOT, run

from isaacs_runtime.storage.bundle import Bundle
from isaacs_tools.ros.frames import Frames, Unusable
from isaacs_tools.ros.gate import Gate
from isaacs_tools.ros.loading import is_like_shipped, load_filter
from isaacs_tools.ros.mapping import Fields
from isaacs_tools.ros.sensing import field_of_grid, scan_arguments
from isaacs_tools.ros.settings import Settings, foreign_keys


def parameters(robot):
    tree = yaml.safe_load((ROOT / f"isaacs_tools/ros/{robot}.yaml").read_text())
    flat = {}
    for name, value in tree["/**"]["ros__parameters"].items():
        flat |= (
            {f"{name}.{k}": v for k, v in value.items()} if type(value) is dict else {name: value}
        )
    return flat


def gate_of(robot, flags=None, **changes):
    given = parameters(robot) | changes
    guard = load_filter(Bundle.load(robot), given, flags or {})
    settings = Settings.of(given, guard.system.period)
    return Gate(guard, Fields(guard.system, given), settings, Frames(settings, None, None))


def twist(speed, turn=0.0):
    return Message(linear=Message(x=speed), angular=Message(z=turn))


def pose(x, y, yaw):
    turn = Message(w=math.cos(yaw / 2), x=0, y=0, z=math.sin(yaw / 2))
    return Message(position=Message(x=x, y=y), orientation=turn)


def odometry(x, y, yaw, speed, turn=0.0):
    return Message(pose=Message(pose=pose(x, y, yaw)), twist=Message(twist=twist(speed, turn)))


def scan(ranges, seconds=0.0):
    spacing = {"angle_increment": math.radians(1), "time_increment": seconds / 359}
    return Message(ranges=ranges, angle_min=-math.pi, range_min=0.0, range_max=5.0, **spacing)


@pytest.fixture
def car():
    """Its steering has settled, and it is at the time 10."""
    gate = gate_of("f1tenth", {"scene": FIXTURES / "oval.csv", "state_error": 0.01})
    for step in range(4, 0, -1):
        gate.tick(10 - 0.05 * step)
    gate.add_odometry(10, odometry(6, 0, math.pi / 2, 1), 10)
    gate.add_command(twist(1.1, 0.05), 10)
    return gate


def test_a_safe_setpoint_passes_as_it_is(car):
    tick = car.tick(10)
    assert tick.decision.source == "task" and tick.values == pytest.approx([1.1, 0.05])
    assert tick.estimate.state == pytest.approx([6, 0, 1, math.pi / 2, 0])


def test_without_odometry_the_stop_command_goes_out(car):
    tick = car.tick(10.2)
    assert "no recent odometry" in tick.status and not tick.decision and not tick.values.any()


def test_the_error_of_carried_odometry_holds_the_true_state(car, rng):
    """The truth is the model in fine steps, from the corners of the stated error and the disturbance."""
    history, system = car.history, car.guard.system
    history.add_odometry(10, odometry(6, 0, 1, 3))
    history.add_period(10, np.array([3.2, 0.15]), history.estimate(10))
    estimate, reached = history.estimate(10.04), 0
    for _ in range(200):
        x = np.array([6, 0, 3, 1, 0]) + 0.01 * rng.choice([-1, 1], 5)
        d = system.disturbance_bound * rng.choice([-1, 1], 5)
        for _ in range(40):
            slip = (x[2] ** 2 + x[2]) / 20
            speed = (x[2] + slip * complex(*d[:2])) * np.exp(1j * x[3])
            turn = x[2] * math.tan(x[4]) / 0.33 + slip * d[2]
            x = x + 0.001 * np.array([speed.real, speed.imag, 4 + d[3], turn, 3 + d[4]])
        reached = np.maximum(reached, abs(x - estimate.state)[:4] / estimate.error[:4])
    assert (reached <= 1).all() and (reached > 0.5).all() and (estimate.error[:4] > 0.015).all()


def test_the_poses_offset_moves_the_state_and_the_lidar_stays_where_it_is():
    gate = gate_of("rover", pose_offset=[-0.1, 0.0, 0.0], scan_mount=[0.2, 0.05, 0.5])
    gate.add_odometry(1, odometry(1, 2, math.pi / 2, 0), 1)
    assert gate.history.estimate(1).state[:2] == pytest.approx([1, 1.9])
    given = scan_arguments(gate.history, 1, scan(np.ones(360)), 1.03)
    assert given["pose"] == pytest.approx([0.95, 2.2, math.pi / 2 + 0.5])
    assert given["age"] == pytest.approx(0.03)


def test_a_sweep_from_a_moving_robot_is_straightened_within_its_stated_error():
    gate, times = gate_of("rover", scan_mount=[0.0, 0.0, 0.0]), np.linspace(0, 0.1, 360)

    def place(t):
        return math.sin(1.5 * t) / 3, (1 - math.cos(1.5 * t)) / 3, 1.5 * t

    for t in 0, 0.05, 0.1:
        gate.add_odometry(t, odometry(*place(t), 0.5, 1.5), t)
    ranges = [ranges_in([wall(2.0)], place(t), FULL[[k]])[0] for k, t in enumerate(times)]
    given = scan_arguments(gate.history, 0, scan(ranges, 0.1), 0.1)
    hit = np.isfinite(given["ranges"])
    x = given["pose"][0] + given["ranges"][hit] * np.cos(given["pose"][2] + given["angles"][hit])
    assert hit.sum() > 100 and abs(x - 2).max() < 0.025 < given["pose_error"][0] < 0.04


def test_beams_can_be_ignored_or_mistrusted():
    changes = {"scan_ignore": [3.0, -3.0], "scan_trusts_no_return": False}
    gate = gate_of("rover", scan_mount=[0.0, 0.0, 0.0], **changes)
    gate.add_odometry(1, odometry(0, 0, 0, 0), 1)
    given = scan_arguments(gate.history, 1, scan(np.where(FULL > 0, np.inf, 1)), 1)
    assert abs(given["angles"]).max() < 3 and np.isnan(given["ranges"]).sum() == 171


def test_a_lidar_that_cannot_be_placed_is_not_used():
    gate = gate_of("rover")
    gate.add_odometry(1, odometry(0, 0, 0, 0), 1)
    gate.add_scan(1, scan(np.ones(360)), 1)
    gate.add_command(twist(0.5), 1)
    tick = gate.tick(1)
    assert "scan_mount" in tick.status and not tick.values.any()


def test_only_a_grids_free_cells_are_free():
    gate, info = (
        gate_of("rover"),
        Message(width=60, height=20, resolution=0.05, origin=pose(1, 0, 0)),
    )
    cells = np.tile(np.repeat([0, -1, 24], 20), 20)
    field = field_of_grid(Message(info=info, data=cells), gate.history.frames)
    system = gate.guard.system.with_scene(type(gate.guard.system.scene)(field=field))
    assert (system.margin([[x, 0.5, 0, 0, 0] for x in (0.5, 1.5, 2.5, 3.5)]) > 0).tolist() == [
        0,
        1,
        0,
        1,
    ]
    with pytest.raises(Unusable, match="5 cells"):
        field_of_grid(Message(info=info, data=cells[:5]), gate.history.frames)


def test_a_users_own_rover_does_not_get_the_ready_parameters():
    assert is_like_shipped(Bundle.load("rover").system)
    assert not is_like_shipped(replace(Bundle.load("race_car").system, name="rover"))


def test_scans_are_refused_for_a_robot_whose_heading_is_not_known():
    with pytest.raises(ValueError, match="no heading"):
        load_filter(Bundle.load("quadrotor"), {"scan_topic": "scan"}, {})


def test_a_wrong_parameter_is_named():
    given = parameters("f1tenth")
    with pytest.raises(ValueError, match=r"lack stop\.omega"):
        Fields(Bundle.load("f1tenth").system, {k: v for k, v in given.items() if k != "stop.omega"})
    for changes, message in (
        ({"scan_mount": [0.2]}, "scan_mount"),
        ({"filter.delay": 1}, "delay_steps"),
        ({"scan_topic": ""}, "--scene"),
    ):
        with pytest.raises(ValueError, match=message):
            gate_of("rover", **changes)
    assert list(foreign_keys(given | {"scan_topik": 1})) == [
        "the parameter scan_topik is ignored; is scan_topic meant?"
    ]


@pytest.fixture(scope="module")
def isolated(need):
    """Discovery multicasts, so a script runs in a network namespace that has loopback alone."""
    need("unshare", "ip")
    if not find_spec("rclpy"):
        pytest.skip("rclpy is not installed; .ci/run shows how to get it")
    if subprocess.run(["unshare", "-n", "true"], capture_output=True).returncode:
        pytest.skip("no network namespace can be made here, and DDS must not multicast outside one")

    def seen_by(script, argument):
        prefix = "unshare", "-n", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", sys.executable
        printed = run(*prefix, Path(__file__).with_name(script), argument, timeout=300)
        return json.loads(printed.splitlines()[-1])

    return seen_by


@pytest.fixture(scope="module")
def seen(isolated, tmp_path_factory):
    return isolated("ros_session.py", tmp_path_factory.mktemp("ros"))


def test_over_dds_a_car_with_no_scene_and_no_scan_is_refused(seen):
    code, message = seen["no scene"]
    assert code == 2 and "scan_topic" in message


def test_over_dds_odometry_in_another_frame_is_refused_without_tf(seen):
    for tick in seen["other frame"][1:]:
        assert "'odom'" in tick["message"] and not tick["steps"] and tick["output"] == [0, 0]


def test_over_dds_the_car_holds_still_before_the_first_command(seen):
    assert all(tick["true"][:3] == [6, 0, 0] for tick in seen["uncommanded"])
    assert seen["uncommanded"][-1]["output"] is None and seen["commanded"][-1]["true"][2] > 0.9


def test_over_dds_the_car_brakes_under_the_guarantee_and_then_falls_silent(seen):
    ticks = seen["timed out"]
    assert any("braking" in tick["message"] for tick in ticks)
    assert all(tick["steps"] for tick in ticks if tick["true"][2] > 0)
    assert ticks[20]["true"][2] == 0 and ticks[20]["output"] and ticks[-1]["output"] is None


def test_over_dds_the_steering_is_followed_through_a_gap_in_the_odometry(seen):
    ticks = seen["gap"]
    assert any("no recent odometry" in tick["message"] for tick in ticks)
    assert ticks[2]["steps"] and 0.1 < ticks[2]["true"][4] < 0.3
    assert all(abs(tick["state"][4] - tick["true"][4]) < 0.01 for tick in ticks if tick["steps"])


def test_over_dds_old_odometry_enlarges_the_error_that_the_proof_takes(seen):
    fresh, old = seen["old odometry"][2], seen["old odometry"][-1]
    assert (
        fresh["state_error"] == [0.01] * 5 and min(old["state_error"][:4]) > 0.01 and old["steps"]
    )


def test_over_dds_no_plan_is_dropped(seen):
    phases = "commanded", "timed out", "old odometry", "at the box", "at the new map's wall"
    assert not any("dropped" in tick["message"] for phase in phases for tick in seen[phase])


def test_over_dds_the_guarantee_is_back_after_time_jumps_back(seen):
    assert all(tick["steps"] and tick["output"][0] > 0 for tick in seen["jumped back"][-4:])


def test_over_dds_a_parameter_that_is_set_acts_or_is_refused(seen):
    accepted, fixed, invalid = seen["set"]
    assert accepted[0] and "no recent command" in seen["after setting"][-1]["message"]
    assert not fixed[0] and "start-up" in fixed[1] and not invalid[0]


def test_over_dds_qos_overrides_act_and_a_foreign_key_is_only_warned_of(seen):
    assert seen["latched"] and "wheel_radius is ignored" in seen["log"]


def test_over_dds_two_robots_have_diagnostics_of_their_own(seen):
    names = [seen[phase][0]["name"] for phase in ("commanded", "at the box")]
    assert names == ["car/isaacs: safety filter", "rover/isaacs: safety filter"]


def test_over_dds_the_rover_stops_for_a_scan_and_for_a_map_that_tf_places(seen):
    forwards, backwards = seen["at the box"], seen["at the new map's wall"]
    assert all(tick["steps"] for tick in forwards[2:] + backwards)
    assert max(tick["output"][0] for tick in forwards) == 0.6
    assert 0 < forwards[-1]["gaps"][0] < 0.15 and 0 < backwards[-1]["gaps"][1] < 0.2
    assert forwards[-1]["state"][0] == pytest.approx(forwards[-1]["true"][0], abs=0.01)


def test_over_dds_the_rover_waits_for_its_map_and_for_fresh_scans(seen):
    for phase, reason in ("no map", "no map yet"), ("no scans", "recent scan"):
        assert reason in seen[phase][-1]["message"] and seen[phase][-1]["output"] == [0, 0]


def test_in_real_time_the_example_car_stays_on_the_track_from_scans_alone(isolated):
    seen = isolated("ros_example.py", os.environ.get("ISAACS_ROS_SECONDS", 4))
    print(seen)
    assert seen["car"] == 0 and seen["node"] == 130 and seen["metres"] > 0.5
    assert seen["overridden"] and seen["marker_points"] > 20 and seen["last_output"] == [0, 0]
