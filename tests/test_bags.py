"""Calibrating from a rosbag2 recording."""

import json

import numpy as np
import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from isaacs_runtime.storage.bundle import Bundle
from isaacs_tools.calibration.samples import read_samples

SYSTEM = Bundle.load("f1tenth").system
STORE = get_typestore(Stores.LATEST)
STORE.register(get_types_from_msg("float32 throttle\nfloat64 wheel", "garage/msg/Pedals"))
PUSH = np.array([0.1, 0.2, 0.3, 0.0, 0.0])
PEDALS = """
robot:
  isaacs:
    ros__parameters:
      control.a: throttle
      control: {omega: wheel}
  planner:
    ros__parameters: {output_topic: elsewhere}
"""


def blank(name):
    def value(kind, detail):
        if kind.name == "NAME":
            return blank(detail)
        return np.zeros(detail[1]) if kind.name == "ARRAY" else "" if detail[0] == "string" else 0

    return STORE.types[name](*(value(*form) for _, form in STORE.fielddefs[name][1]))


def odometry(time, state):
    message = blank("nav_msgs/msg/Odometry")
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(time, 10**9)
    pose, message.twist.twist.linear.x = message.pose.pose, state[2]
    pose.position.x, pose.position.y = state[:2]
    pose.orientation.z, pose.orientation.w = np.sin(state[3] / 2), np.cos(state[3] / 2)
    return message


def twist(speed, angle):
    vector = STORE.types["geometry_msgs/msg/Vector3"]
    return STORE.types["geometry_msgs/msg/Twist"](vector(speed, 0, 0), vector(0, 0, angle))


def record(path, rng, delay=0, command=twist, storage="SQLITE3", space="", clock=0, repeats=1):
    """A car that reaches each setpoint in a period. It returns the true states."""
    state, messages, states = np.array([0, 0, 3.5, 3, 0]), [], []
    setpoint, in_flight = state[[2, 4]], [state[[2, 4]]] * delay
    for t in range(200):
        time = 1_800_000_000 * 10**9 + t * 50_000_000
        setpoint = np.clip(setpoint + rng.uniform(-1, 1, 2) * [0.2, 0.1], [3, -0.3], [3.9, 0.3])
        setpoint = setpoint if t else state[[2, 4]]
        in_flight.append(setpoint)
        if not 100 <= t < 110:  # the odometry drops out
            messages.append((time, "odom", odometry(time - clock, state)))
        for k in range(repeats):
            messages.append((time + k * 50_000_000 // repeats, "drive", command(*setpoint)))
        states.append(state)
        control = (in_flight.pop(0) - state[[2, 4]]) / 0.05
        state = SYSTEM.step(state, control, PUSH * rng.choice([-1, 1], 5))
    with Writer(path, version=9, storage_plugin=StoragePlugin[storage]) as bag:
        kinds = {topic: message.__msgtype__ for _, topic, message in messages}
        links = {
            t: bag.add_connection(f"{space}/{t}", k, typestore=STORE) for t, k in kinds.items()
        }
        for time, topic, message in messages:
            bag.write(links[topic], time, STORE.serialize_cdr(message, kinds[topic]))
    return np.array(states)


@pytest.mark.parametrize(
    "form",
    [{}, {"delay": 2, "storage": "MCAP"}, {"clock": 1_799_999_000 * 10**9}, {"repeats": 5}],
    ids=["plain", "delayed", "simulated time", "fast commands"],
)
def test_a_bag_gives_the_bound_and_the_delay(form, isaacs, tmp_path, rng):
    record(tmp_path / "bag", rng, **form)
    source = next(tmp_path.glob("bag/*.mcap"), "bag")
    figures = json.loads(isaacs("calibrate", "f1tenth", source, "--json", "--margin", 0))
    assert figures["delay_steps"] == form.get("delay", 0)
    *pushes, speed, steering = figures["disturbance_bound"]
    assert pushes == pytest.approx(PUSH[:3], rel=0.05)
    assert speed < 0.01
    assert steering == SYSTEM.disturbance_bound[4]  # which no sensor shows


def test_a_parameter_file_names_the_fields_of_a_custom_message(tmp_path, rng):
    pedals = STORE.types["garage/msg/Pedals"]
    states = record(tmp_path / "bag", rng, command=pedals, space="/robot")
    (file := tmp_path / "car.yaml").write_text(PEDALS, "utf-16")
    samples = read_samples(tmp_path / "bag", SYSTEM, str(file))(0)
    assert samples.states[:100, [0, 1, 2, 4]] == pytest.approx(states[:100, [0, 1, 2, 4]], abs=1e-5)
    assert samples.stretches[98] == samples.stretches[99] != samples.stretches[100]


def test_what_is_wrong_with_a_bag_is_named(isaacs, tmp_path, rng):
    record(tmp_path / "bag", rng)
    (tmp_path / "car.yaml").write_text("/**:\n  ros__parameters:\n    output_topic: motors")
    message = isaacs("calibrate", "f1tenth", "bag", "--params", "car.yaml", code=2)
    assert "no topics named motors" in message and "/drive" in message
    assert "--params" in isaacs("calibrate", "race_car", "bag", code=2)
    assert "drive.speed" in isaacs(
        "calibrate", "f1tenth", "bag", "--params", "f1tenth_ackermann", code=2
    )
    next(tmp_path.glob("bag/*.db3")).write_bytes(b"torn")
    assert "not a whole rosbag2" in isaacs("calibrate", "f1tenth", "bag", code=2)


def test_a_record_that_claims_more_than_any_memory_is_damage(tmp_path, rng):
    record(tmp_path / "bag", rng, storage="MCAP")
    data = (path := next(tmp_path.glob("bag/*.mcap"))).read_bytes()
    path.write_bytes(data[:9] + (2**62).to_bytes(8, "little") + data[17:])  # the header's length
    with pytest.raises(ValueError, match="damaged"):
        read_samples(path, SYSTEM)
