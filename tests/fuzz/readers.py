"""Fuzz one reader with atheris: python tests/fuzz/readers.py READER -max_total_time=600

A reader may refuse its input with ValueError or OSError. Anything else is a finding, and belongs in
that reader's tests.
"""

import hashlib
import io
import json
import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["isaacs_runtime", "isaacs_tools"]):
    from isaacs_runtime import SafetyFilter
    from isaacs_runtime.model.program import BINARY, UNARY
    from isaacs_runtime.storage.bundle import Bundle
    from isaacs_runtime.world.readers import centreline, read_scene, ros_map, shape_list  # noqa: F401
    from isaacs_tools.calibration.samples import read_samples
    from isaacs_tools.recording import log, replay

FIXTURES, FOLDER = Path(__file__).parents[1] / "fixtures", Path(tempfile.mkdtemp())
PACKED = (FIXTURES / "bundle-1.isaacs").read_bytes()
with zipfile.ZipFile(io.BytesIO(PACKED)) as archive:
    FILES = {name: archive.read(name) for name in archive.namelist()}
BUNDLE = Bundle.from_bytes(PACKED)
MAP = b"image: map.pgm\nresolution: 0.05\norigin: [0, 0, 0]\nnegate: 0\n"
MAP += b"occupied_thresh: 0.65\nfree_thresh: 0.2\n"
IMAGE = b"P5 8 8 255\n" + bytes(range(192, 256))
NUMBERS = [0, 1, -1, 2, 0.5, -2.5, 3, 1e-300, 1e300, 1e9]


def saved(name, data):
    (FOLDER / name).write_bytes(data)
    return FOLDER / name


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
    name = ("track.csv", "scene.toml", "map.yaml", "map.pgm")[data[0] % 4 if data else 0]
    read_scene(saved(name, data[1:]).with_name(name.replace("pgm", "yaml")))


def logs(data):
    if data.startswith(b"\x89"):
        replay.replay(log.read(saved("log.mcap", data)))
    else:
        read_samples(saved("log.csv", data), BUNDLE.system)


SEEDS = {
    bundle: [PACKED, FILES["manifest.json"], FILES["index.npy"]],
    program: [bytes(range(40))],
    actor: [FILES["actor.onnx"], *(path.read_bytes() for path in FIXTURES.glob("*.onnx"))],
    scene: [
        b"\0x;y;right;left\n0;0;1;1\n2,5;0;1;1\n3;2;1;1",
        b"\1" + (FIXTURES / "scene-1.toml").read_bytes(),
        b"\2" + MAP,
        b"\3" + IMAGE,
    ],
    logs: [
        *(path.read_bytes() for path in FIXTURES.glob("log-*.mcap")),
        b"t (ms),x_cm,y,v_x,v_y,a_x,a_y\n,,ft,km/h,,,\n0,1,2,3,4,5,6\n100,1,2,3,4,5,6",
        b"time,x,y,v_x,v_y,a_x,a_y\n0,1,2,3,4,5,6\n0.1,1,2,3,4,5,6",
    ],
}

if __name__ == "__main__":
    target = {function.__name__: function for function in SEEDS}[sys.argv[1]]
    (FOLDER / "corpus").mkdir()
    for number, seed in enumerate(SEEDS[target]):
        saved(f"corpus/{number}", seed)

    def attempt(data):
        with suppress(ValueError, OSError):
            target(data)

    warnings.simplefilter("ignore")
    corpus = [] if any(Path(word).is_file() for word in sys.argv[2:]) else [str(FOLDER / "corpus")]
    atheris.Setup([sys.argv[0], "-timeout=30", *sys.argv[2:], *corpus], attempt)
    atheris.Fuzz()
