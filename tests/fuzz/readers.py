"""Fuzz one reader with atheris: python tests/fuzz/readers.py READER -max_total_time=600

A reader may refuse its input with OSError, or with a ValueError of its own. Anything else is a finding,
and belongs in that reader's tests. Where a target has several files, an input's first byte picks one.
"""

import base64
import functools
import hashlib
import io
import json
import os
import shutil
import struct
import sys
import tempfile
import traceback
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import atheris
import numpy as np
from mcap.writer import CompressionType, Writer
from mutation import NUMBERS, mutate

with atheris.instrument_imports(include=["isaacs_runtime", "isaacs_tools"]):
    from isaacs_runtime import SafetyFilter
    from isaacs_runtime.model.program import BINARY, UNARY
    from isaacs_runtime.storage.bundle import SHIPPED, Bundle
    from isaacs_runtime.world.readers import centreline, read_scene, ros_map, shape_list  # noqa: F401
    from isaacs_tools import cases, falsification
    from isaacs_tools.calibration import bag as _  # noqa: F401
    from isaacs_tools.calibration.bag_file import read_parameters
    from isaacs_tools.calibration.samples import read_samples
    from isaacs_tools.recording import log, replay
    from isaacs_tools.ros.frames import Frames, Unusable
    from isaacs_tools.ros.history import History
    from isaacs_tools.ros.loading import load_filter
    from isaacs_tools.ros.mapping import Fields
    from isaacs_tools.ros.sensing import field_of_grid, scan_arguments
    from isaacs_tools.ros.settings import Settings
    from isaacs_tools.urdf import fitting
    from isaacs_tools.urdf.chain import read_chain
    from isaacs_tools.urdf.source import model_source

os.environ["ISAACS_SPECIALISE"] = "0"
# The search for a tight capsule takes a second, and any capsule will do.
fitting.minimize = lambda cost, start, **_: SimpleNamespace(x=start)
ROOT, FOLDER = Path(__file__).resolve().parents[2], Path(tempfile.mkdtemp())
FIXTURES, READY = ROOT / "tests" / "fixtures", ROOT / "isaacs_tools" / "ros"
PACKED = (FIXTURES / "bundle-1.isaacs").read_bytes()
with zipfile.ZipFile(io.BytesIO(PACKED)) as archive:
    FILES = {name: archive.read(name) for name in archive.namelist()}
BUNDLE = Bundle.from_bytes(PACKED)
MAP = b"image: map.pgm\nresolution: 0.05\norigin: [0, 0, 0]\nnegate: 0\n"
MAP += b"occupied_thresh: 0.65\nfree_thresh: 0.2\n"
IMAGE = b"P5 8 8 255\n" + bytes(range(192, 256))
URDF = b"""<robot name="arm">
<link name="foot"><collision><geometry><box size="0.3 0.3 0.04"/></geometry></collision></link>
<link name="boom"><visual><origin xyz="0 0 0"/><geometry><sphere radius="0.1"/></geometry>
<material name="red"><color rgba="1 0 0 1"/></material></visual>
<inertial><mass value="1"/><inertia ixx="1" ixy="0" ixz="0" iyy="1" iyz="0" izz="1"/></inertial></link>
<link name="hand"><collision><origin xyz="0 0 0.2" rpy="0.1 0 0"/>
<geometry>SHAPE</geometry></collision></link><link name="finger"/>
<joint name="spin" type="continuous"><parent link="foot"/><child link="boom"/>
<origin xyz="0 0 0.05" rpy="0 0.1 0"/><axis xyz="0 0 1"/><limit velocity="1.5" effort="9"/></joint>
<joint name="lift" type="revolute"><parent link="boom"/><child link="hand"/><axis xyz="0 1 0"/>
<limit lower="-2" upper="2" velocity="1.5" effort="9"/></joint>
<joint name="grip" type="prismatic"><parent link="hand"/><child link="finger"/><axis xyz="1 0 0"/>
<mimic joint="lift" multiplier="0.01" offset="0.1"/></joint>
</robot>"""
SHAPES = b'<cylinder radius="0.04" length="0.4"/>', b'<mesh filename="mesh.obj" scale="1 1 2"/>'
MESH = b"v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nv 1 1 1\nf 1 2 3\nf 1 2 4\nf 3 4 5\n"
TRIANGLES = np.r_[np.zeros(3), np.eye(3).ravel()] * np.arange(1, 4)[:, None]
STL = bytes(80) + b"\3\0\0\0" + b"".join(struct.pack("<12fH", *row, 0) for row in TRIANGLES)
PEDALS = "float64 throttle\nfloat32[2] spare\nfloat64 wheel\nuint8 GEAR=1\nstring name"
PEDAL_PARAMETERS = b"/**:\n  ros__parameters:\n    control: {a: throttle, omega: wheel}\n"
OPTIONS = {"max_checks": 1.5, "delay_steps": 1, "smooth": True, "max_obstacles": 8, "horizon": 20}
OPTIONS["lidar"] = {"memory": 3, "range_error": 0.02, "obstacle_speed": 0.1, "timeout": 1.0}


def saved(name, data):
    (FOLDER / name).write_bytes(data)
    return FOLDER / name


def picked(data, *names):
    """The name that the first byte picks, and the other bytes."""
    return names[data[0] % len(names) if data else 0], data[1:]


def parsed(data, **keywords):
    """JSON that stands for what a library would have parsed."""
    try:
        return json.loads(data, **keywords)
    except (ValueError, RecursionError):
        raise ValueError("it is not JSON") from None


@functools.cache
def shipped(name):
    return Bundle.load(name)


@functools.cache
def filter_of(name):
    return SafetyFilter(shipped(name))


def use(guard):
    system = guard.system
    for state in system.start_low, system.start_high, np.eye(system.sizes[0])[0] * 6:
        assert np.isfinite(guard.step(state, system.control_high).control).all()


def load(files):
    """With checksums that hold, so that the damage gets past them."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as out:
        for name, data in (FILES | files).items():
            for key, old in FILES.items() if name == "manifest.json" else ():
                data = data.replace(
                    *(hashlib.sha256(d).hexdigest().encode() for d in (old, files.get(key, old)))
                )
            out.writestr(name, data)
    use(SafetyFilter(Bundle.from_bytes(packed.getvalue())))


def bundle(data):
    if data.startswith(b"PK"):
        use(SafetyFilter(Bundle.from_bytes(data)))
    else:
        load({"index.npy" if data.startswith(b"\x93") else "manifest.json": data})


def manifest(data):
    """Of version 2, with no network: rates, a fallback, bodies, solids and stored options."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as out:
        out.writestr("manifest.json", data)
    use(SafetyFilter(Bundle.from_bytes(packed.getvalue())))


def manifests():
    for path in FIXTURES / "bundle-2.isaacs", SHIPPED / "rover.isaacs", SHIPPED / "arm.isaacs":
        with zipfile.ZipFile(path) as packed:
            found = json.loads(packed.read("manifest.json"))
        yield json.dumps(found | {"options": found["options"] | OPTIONS}).encode()


def program(data):
    manifest, names = json.loads(FILES["manifest.json"]), ("const", *UNARY, *BINARY)
    manifest["system"]["terminal"] = None  # whose proof would take most of the time
    dynamics, operations = manifest["system"]["dynamics"], []
    for op, a, b in zip(data[4::3], data[5::3], data[6::3], strict=False):
        name, known = names[op % len(names)], dynamics["inputs"] + len(operations)
        operands = [a % known, b % known][: 1 + (name in BINARY)]
        operations.append([name, *([NUMBERS[a % len(NUMBERS)]] if name == "const" else operands)])
    dynamics.update(
        operations=operations,
        outputs=[k % (dynamics["inputs"] + len(operations)) for k in data[:4]],
    )
    load({"manifest.json": json.dumps(manifest).encode()})


def actor(data):
    load({"actor.onnx": data})


def scene(data):
    saved("map.yaml", MAP), saved("map.pgm", IMAGE), saved("oval.csv", b"0,0,1,1\n3,0,1,1")
    name, data = picked(data, "track.csv", "scene.toml", "map.yaml", "map.pgm")
    found = read_scene(saved(name, data).with_name(name.replace("pgm", "yaml")))
    if name == "scene.toml":  # solids, before a robot that has bodies
        filter_of("arm").set_obstacles(found.obstacles)
        use(filter_of("arm"))


def logs(data):
    if data.startswith(b"\x89"):
        replay.replay(log.read(saved("log.mcap", data)))
    else:
        read_samples(saved("log.csv", data), BUNDLE.system)


@functools.cache
def packed_bundle(name):
    return shipped(name).to_bytes()


def events(data):
    """A log's options and messages, which compression and checksums hide from `logs`."""
    robot, data = picked(data, "rover", "arm")
    if not (isinstance(parts := parsed(data), list) and parts):
        return
    writer = Writer(packed := io.BytesIO(), compression=CompressionType.NONE)
    writer.start()
    writer.add_metadata(log.FORMAT, {"version": "2", "options": json.dumps(parts[0])})
    writer.add_attachment(0, 0, log.BUNDLE, "", packed_bundle(robot))
    for topic, message in zip(("reset", "obstacles", "scan", "step"), parts[1:], strict=False):
        channel = writer.register_channel(f"/isaacs/{topic}", "json", 0)
        writer.add_message(channel, 0, json.dumps(message).encode(), 0)
    writer.finish()
    read_samples(path := saved("log.mcap", packed.getvalue()), shipped(robot).system)
    replay.replay(log.read(path))


def some_events():
    ranges, angles = (
        base64.b64encode(row.tobytes()).decode() for row in (np.full(16, 3.0), np.arange(16) / 2.6)
    )
    scan = {"ranges": ranges, "angles": angles, "pose": [0, 0, 0], "pose_error": [0.01, 0.01]}
    scan |= {"max_range": 5, "min_range": 0.1, "age": 0}
    moving = {"radius": 0.1, "deviation": 0.1}
    disc = {"vertices": [{"x": 2, "y": 0}], "velocity": [0, 1], **moving}
    box = {"center": [2, 0, 1], "axes": [1, 0, 0, 0, 1, 0, 0, 0, 1], "plane": False, **moving}
    for kind, robot in enumerate(("rover", "arm")):
        system = shipped(robot).system
        state, control = (dict.fromkeys(n, 0) for n in (system.state_names, system.control_names))
        step = {"state": state, "state_error": state, "command": control, "control": control}
        step |= {
            "timestamp": 1,
            "source": "blend",
            "certified_steps": 3,
            "forever": 0,
            "reason": "",
        }
        shapes = [disc, box | {"velocity": [0, 0, 1]}][: 1 + kind]
        seen = scan | {"ranges": "", "angles": ""} if robot == "arm" else scan
        calls = {"pending": list(control.values())}, {"obstacles": shapes}, seen, step
        options = OPTIONS | ({} if kind else {"parameters": {"top_speed": 0.5, "footprint": 0.2}})
        in_turn = (message | {"sequence": k} for k, message in enumerate(calls))
        yield json.dumps([options, *in_turn]).encode()


def urdf(data):
    name, data = picked(data, "arm.urdf", "swept.urdf", "mesh.obj", "mesh.stl")
    saved("mesh.obj", MESH)
    saved("arm.urdf", URDF.replace(b"SHAPE", SHAPES[1].replace(b"mesh.obj", name.encode())))
    path = saved(name, data) if name.endswith("urdf") else saved(name, data).with_name("arm.urdf")
    chain = read_chain(path, ["lift"] if name == "swept.urdf" else [])
    code = compile(model_source("arm", chain, "velocity")[0], "arm.py", "exec")
    assert not {"nan", "inf"} & set(code.co_names)


@functools.cache
def recordings():
    """The files of a short bag in each storage, by their names."""
    sys.path.append(str(ROOT / "tests"))
    import test_bags as bags

    bags.STORE.register(bags.get_types_from_msg(PEDALS, "garage/msg/Levers"))
    levers = bags.STORE.types["garage/msg/Levers"](3.0, np.zeros(2, np.float32), 0.1, "a")
    files = {}
    for name, storage in ("sqlite", "SQLITE3"), ("chunks", "MCAP"):
        with bags.Writer(
            FOLDER / name, version=9, storage_plugin=bags.StoragePlugin[storage]
        ) as out:
            for topic in "/odom", "/drive":
                link = None
                for time in range(10**9, 13 * 10**8, 5 * 10**7):
                    message = bags.odometry(time, [0, 0, 3, 1]) if topic == "/odom" else levers
                    kind = message.__msgtype__
                    link = link or out.add_connection(topic, kind, typestore=bags.STORE)
                    out.write(link, time, bags.STORE.serialize_cdr(message, kind))
        files |= {
            f"{name}/{path.name}": path.read_bytes() for path in sorted((FOLDER / name).iterdir())
        }
    return files | {"pedals.yaml": PEDAL_PARAMETERS}


def bag(data):
    for name, whole in recordings().items():
        saved(name, whole)
    name, data = picked(data, *recordings())
    path = saved(name, data) if "/" in name else saved(name, data).with_name("chunks")
    read_samples(path, shipped("f1tenth").system, str(FOLDER / "pedals.yaml"))(1)


def history_of(robot, given):
    guard = load_filter(shipped(robot), given, {})
    settings = Settings.of(given, guard.system.period)
    return History(guard, Fields(guard.system, given), Frames(settings, "map", None), settings)


def parameters(data):
    robot, data = picked(data, "rover", "f1tenth")
    history_of(robot, read_parameters(robot, str(saved("node.yaml", data))))


@functools.cache
def rover_history():
    return history_of("rover", read_parameters("rover", None) | {"scan_mount": [0.1, 0, 0]})


POSE = {"position": {"x": 0.0, "y": 0.0}, "orientation": {"w": 1.0, "x": 0.0, "y": 0.0, "z": 0.0}}
MESSAGES = {
    "odometry": {
        "pose": {"pose": POSE},
        "twist": {"twist": {"linear": {"x": 0.1}, "angular": {"z": 0.1}}},
    },
    "scan": {"angle_min": -3.0, "angle_increment": 0.5, "time_increment": 0.001}
    | {"range_min": 0.1, "range_max": 5.0, "ranges": [3.0] * 12},
    "grid": {
        "info": {"width": 3, "height": 2, "resolution": 0.05, "origin": POSE},
        "data": [0, 0, 100, -1, 0, 0],
    },
}


def typed(value, like):
    """As ROS would deliver it: each field has its type, whatever its value."""
    if isinstance(like, dict):
        given = value if isinstance(value, dict) else {}
        return SimpleNamespace(**{key: typed(given.get(key), like[key]) for key in like})
    if isinstance(like, list):
        items = [typed(item, like[0]) for item in (value if isinstance(value, list) else [])]
        return np.array(items).astype(np.int8 if isinstance(like[0], int) else np.float32)
    if isinstance(like, int):
        return value % 2**32 if isinstance(value, int) else like
    return float(value) if isinstance(value, float) or value in range(-9, 9) else like


def messages(data):
    """What the node makes of odometry, a scan and a map."""
    given, history = typed(parsed(data), MESSAGES), rover_history()
    history.add_odometry(1.0, given.odometry)
    with suppress(Unusable):
        field_of_grid(given.grid, history.frames)
    with suppress(Unusable):
        history.guard.set_scan(**scan_arguments(history, 1.0, given.scan, 1.05))
        history.guard.step(history.estimate(1.05).state, [0.5, 0])


def case(data):
    robot = shipped(FIXTURES / "bundle-2.isaacs")
    found, options = cases.load(saved("case.json", data), robot.system)
    falsification.replay(SafetyFilter(robot, **options), found)


@functools.cache
def folder_readers():
    """They need torch, which the other targets do not wait for."""
    with atheris.instrument_imports(include=["isaacs_train"]):
        from isaacs_train.oracle import storage
        from isaacs_train.run import Run
    return {"run-2": Run.open, "oracle-2": storage.read}


def folder(data):
    name, data = picked(data, "run-2/run.json", "oracle-2/oracle.json", "oracle-2/value.npy")
    kind = name.partition("/")[0]
    shutil.copytree(FIXTURES / kind, FOLDER / kind, dirs_exist_ok=True)
    folder_readers()[kind](saved(name, data).parent)


def numbered(*files):
    return [bytes([kind]) + data for kind, data in enumerate(files)]


def fixture(name):
    return (FIXTURES / name).read_bytes()


SEEDS = {
    bundle: lambda: [
        PACKED,
        FILES["manifest.json"],
        FILES["index.npy"],
        fixture("bundle-2.isaacs"),
    ],
    manifest: manifests,
    program: lambda: [bytes(range(40))],
    actor: lambda: [FILES["actor.onnx"], *(path.read_bytes() for path in FIXTURES.glob("*.onnx"))],
    scene: lambda: [
        *numbered(
            b"x;y;right;left\n0;0;1;1\n2,5;0;1;1\n3;2;1;1", fixture("scene-1.toml"), MAP, IMAGE
        ),
        b"\0x (cm),y_mm,right,left\n,,ft,in\n0,0,3,40\n250,0,3,40\n300,2000,3,40",
        b"\1" + fixture("scene-2.toml"),
    ],
    logs: lambda: [
        *(path.read_bytes() for path in FIXTURES.glob("log-*.mcap")),
        b"t (ms),x_cm,y,v_x,v_y,a_x,a_y\n,,ft,km/h,km/h,,\n0,1,2,3,4,5,6\n100,1,2,3,4,5,6",
        b"time,x,y,v_x,v_y,a_x,a_y\n0,1,2,3,4,5,6\n0.1,1,2,3,4,5,6",
    ],
    events: lambda: numbered(*some_events()),
    urdf: lambda: numbered(*(URDF.replace(b"SHAPE", shape) for shape in SHAPES), MESH, STL),
    bag: lambda: numbered(*recordings().values()),
    parameters: lambda: numbered(
        *((READY / name).read_bytes() for name in ("rover.yaml", "f1tenth_lidar.yaml"))
    ),
    messages: lambda: [json.dumps(MESSAGES).encode()],
    case: lambda: [
        fixture("case-2.json").replace(b'{"blend": true}', json.dumps(OPTIONS).encode())
    ],
    folder: lambda: numbered(
        *map(fixture, ("run-2/run.json", "oracle-2/oracle.json", "oracle-2/value.npy"))
    ),
}


def attempt(target, data):
    try:
        target(data)
    except OSError:
        pass
    except ValueError as error:  # NumPy's own say nothing of the file
        last = traceback.extract_tb(error.__traceback__)[-1]
        if "site-packages" in last.filename or not last.line.startswith("raise"):
            raise


if __name__ == "__main__":
    target = {function.__name__: function for function in SEEDS}[sys.argv[1]]
    (FOLDER / "corpus").mkdir()
    for number, seed in enumerate(SEEDS[target]()):
        saved(f"corpus/{number}", seed)
    warnings.simplefilter("ignore")
    corpus = [] if any(Path(word).is_file() for word in sys.argv[2:]) else [str(FOLDER / "corpus")]
    arguments = [sys.argv[0], "-timeout=30", *sys.argv[2:], *corpus]
    atheris.Setup(arguments, lambda data: attempt(target, data), custom_mutator=mutate)
    atheris.Fuzz()
