"""A damaged or hostile bundle is refused with a message."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import COAST, CRUISE

from isaacs_runtime import SafetyFilter
from isaacs_runtime.storage.atomic import atomic_path
from isaacs_runtime.storage.bundle import Bundle, locate

PACKED = locate("race_car").read_bytes()
with zipfile.ZipFile(io.BytesIO(PACKED)) as archive:
    FILES = {name: archive.read(name) for name in archive.namelist()}


def repacked(**changes):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as out:
        for name, data in (FILES | changes).items():
            if data is not None:
                out.writestr(name, data)
    return packed.getvalue()


def with_manifest(change):
    manifest = json.loads(FILES["manifest.json"])
    change(manifest)
    return repacked(**{"manifest.json": json.dumps(manifest)})


def test_saving_again_changes_nothing():
    saved = Bundle.from_bytes(PACKED).to_bytes()
    assert Bundle.from_bytes(saved).to_bytes() == saved
    again = zipfile.ZipFile(io.BytesIO(saved))
    assert again.read("actor.onnx") == FILES["actor.onnx"]
    before, after = (json.loads(m) for m in (FILES["manifest.json"], again.read("manifest.json")))
    for key in "dynamics", "constraints", "scene", "disturbance_bound", "footprint":
        assert before["system"][key] == after["system"][key]


def test_a_bundle_keeps_its_options():
    bundle = replace(Bundle.load("race_car"), options={"state_error": np.ones(5), "blend": True})
    assert Bundle.from_bytes(bundle.to_bytes()).options == {"state_error": [1] * 5, "blend": True}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PACKED[: len(PACKED) // 2], "truncated"),
        (lambda: b"", "truncated"),
        (lambda: repacked(**{"actor.onnx": None}), "actor.onnx is missing"),
        (lambda: repacked(**{"actor.onnx": FILES["actor.onnx"][:-1] + b"?"}), "checksum"),
        (lambda: repacked(**{"../evil.npy": b""}), "outside"),
        (lambda: repacked(**{"/etc/evil.json": b""}), "outside"),
        (lambda: repacked(**{"big.npy": bytes(257 * 2**20)}), "limit"),
        (lambda: with_manifest(lambda m: m.update(version=3)), "version is 3, newer"),
        (lambda: with_manifest(lambda m: m["system"].update(period=-1)), "period"),
        (lambda: with_manifest(lambda m: m.update(options={"tube": "paper"})), "got 'tube'"),
        (lambda: with_manifest(lambda m: m.update(options={"delay_steps": -1})), "delay_steps"),
        (
            lambda: with_manifest(lambda m: m["system"]["dynamics"].update(outputs=[10**6] * 5)),
            "output",
        ),
    ],
)
def test_a_bad_bundle_is_refused_by_name(make, message, tmp_path):
    (path := tmp_path / "bad.isaacs").write_bytes(make())
    with pytest.raises(ValueError, match=rf"bad\.isaacs.*{message}"):
        SafetyFilter.load(path)


def test_a_missing_bundle_lists_the_shipped_ones():
    with pytest.raises(FileNotFoundError, match=r"racecar.*race_car"):
        SafetyFilter.load("racecar")


@settings(max_examples=200)
@given(
    st.randoms(use_true_random=False),
    st.sampled_from([None, -1, 0, 7, 2**40, 1e300, "x", [], {}, [[1]], True]),
)
def test_any_value_anywhere_in_the_manifest_loads_or_is_refused(random, value):
    def damage(manifest):
        parent, key = manifest, "system"
        while parent[key] and isinstance(parent[key], dict | list) and random.random() < 0.85:
            parent = parent[key]
            key = random.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        parent[key] = value

    try:
        guard = SafetyFilter(Bundle.from_bytes(with_manifest(damage)))
    except ValueError as error:
        assert str(error)
    else:
        assert abs(guard.step(CRUISE, COAST).control).max() < float("inf")


def test_a_failed_write_leaves_the_old_file_whole(tmp_path):
    (path := tmp_path / "car.isaacs").write_bytes(PACKED)
    with pytest.raises(OSError, match="full"), atomic_path(path) as temporary:
        temporary.write_bytes(b"half")
        raise OSError("the disk is full")
    assert path.read_bytes() == PACKED and list(tmp_path.iterdir()) == [path]


def test_a_member_that_begins_before_the_file_is_damage():
    data = Bundle.load("rover").to_bytes()
    with pytest.raises(ValueError, match="truncated, damaged"):
        Bundle.from_bytes(data[3:])
