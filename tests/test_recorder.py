"""The flight recorder and its replay."""

import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scan_world
from mcap.reader import make_reader
from mcap_protobuf.decoder import DecoderFactory
from support import COAST, CRUISE, FIXTURES, drive

from isaacs_runtime import Disc, SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_tools.demo import f1tenth
from isaacs_tools.recording import Recorder, log, replay, writer
from isaacs_tools.recording.recorder import _Tap


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    path, rng = tmp_path_factory.mktemp("log") / "flight.mcap", np.random.default_rng(0)
    guard = SafetyFilter.load("race_car", state_error=0.002, delay_steps=1)
    with Recorder(guard, path) as recorder:
        decisions = [d for d, _ in drive(guard, CRUISE, rng.uniform(-3, 5, (80, 2)), rng, delay=1)]
        guard.reset([[1, 0]])
        guard.set_obstacles([Disc((3, 0), 0.1, velocity=(0.1, 0), deviation=0.01)])
        decisions += [
            guard.step(CRUISE, [np.nan, 0], timestamp=t, state_error=0.003) for t in (0, 9)
        ]
    assert not recorder.dropped
    return path, decisions


def test_a_log_holds_every_decision_and_replays_on_either_back_end(flight, backend):
    path, decisions = flight
    recorded = log.read(path)
    result = replay.replay(recorded, backend=backend)
    logged = [(s.decision.reason, s.decision.control.tolist()) for s in result.steps]
    assert logged == [(d.reason, d.control.tolist()) for d in decisions]
    assert recorded.whole and result.overrides and not result.differences


def test_a_decision_that_differs_is_reported(flight):
    assert replay.replay(log.read(flight[0]), disturbance_bound=0.2).differences


def test_the_mcap_library_reads_the_tubes_and_foxgloves_drawings(flight):
    with flight[0].open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        step = json.loads(next(reader.iter_messages("/isaacs/step"))[2].data)
        schema, _, _, drawn = list(reader.iter_decoded_messages("/isaacs/scene"))[2]
    guard = SafetyFilter.load("race_car", state_error=0.002, delay_steps=1)
    guard.step(CRUISE, list(step["command"].values()))
    plan, (lower, upper) = (
        guard.stored_plan(),
        (np.transpose([*step[k].values()]) for k in ("lower", "upper")),
    )
    slack = np.array([plan.lower[1:] - lower, upper - plan.upper[1:]]) / (
        plan.upper - plan.lower
    ).max(0)
    assert slack.min() > -1e-12 and slack.max() <= 0.1 and step["state"]["v"] == 1.2
    assert schema.name == "foxglove.SceneUpdate" and len(drawn.entities[0].lines[0].points) > 50


def test_no_schema_has_what_lichtblick_cannot_parse(flight):
    def plain(schema):
        if schema["type"] == "array":
            return schema["items"]["type"] != "array" and plain(schema["items"])
        if schema["type"] == "object":
            return all(map(plain, schema["properties"].values()))
        return schema["type"] in ("number", "integer", "string", "boolean")

    with flight[0].open("rb") as file:
        schemas = make_reader(file).get_summary().schemas.values()
    ours = [json.loads(schema.data) for schema in schemas if schema.encoding == "jsonschema"]
    assert len(ours) >= 3 and all(map(plain, ours))


def test_an_hour_at_20_hz_is_small_and_the_library_seeks_in_it(rng):
    """Nine seconds of a lap among ten tracked obstacles, in the chunks that real time would give."""
    guard, file = SafetyFilter.load("f1tenth", scene=FIXTURES / "oval.csv"), io.BytesIO()
    out = writer.LogWriter(file, internals(guard).bundle.to_bytes(), {"delay_steps": 0})
    ring = SimpleNamespace(touch=lambda: None, put=lambda event: out.write(event) or True)
    internals(guard).listener = _Tap(None, guard, ring)
    scenario, sizes = f1tenth.scenario(guard, rng), []
    state, driver = scenario.start, scenario.driver()
    for _ in range(13):
        for _ in range(round(20 * writer.CHUNK_SECONDS)):
            guard.set_obstacles(
                [Disc(row[:2] + 20, 0.2, velocity=row[2:]) for row in rng.random((10, 4))]
            )
            state = guard.system.step(state, guard.step(state, driver(state)).control)
        out.mcap.flush()
        sizes.append(file.tell())
    out.mcap.finish()
    assert np.diff(sizes).mean() * 3600 / writer.CHUNK_SECONDS < 200e6

    data = bytearray(file.getvalue())
    chunks = make_reader(io.BytesIO(data)).get_summary().chunk_indexes
    start = chunks[-2].chunk_start_offset
    data[chunks[0].chunk_start_offset : start] = bytes(start - chunks[0].chunk_start_offset)
    last = make_reader(io.BytesIO(data)).iter_messages(
        "/isaacs/step", starting_at=chunks[-2].message_start_time
    )
    assert [*last][-1][2].sequence == 13 * 30 - 1 and {chunk.compression for chunk in chunks} == {
        "zstd"
    }


def test_a_version_2_log():
    recorded = log.read(FIXTURES / "log-2.mcap")
    kinds = [type(event).__name__ for event in recorded.events]
    assert kinds == ["Obstacles", "Reset", *["Step"] * 5, "Obstacles", "Reset", "Step"]
    assert recorded.whole and recorded.events[-3].shapes[0].vertices.tolist() == [[9, 1]]
    assert replay.replay(recorded).steps[-1].timestamp == 3


def test_the_commands_replay_draw_and_calibrate_from_it(flight, isaacs, tmp_path):
    assert "None of the decisions differ" in isaacs("replay", flight[0], "--out", "why.png")
    assert (tmp_path / "why.png").stat().st_size > 10_000
    figures = json.loads(isaacs("calibrate", "race_car", flight[0], "--json", "--margin", 0))
    assert figures["delay_steps"] == 1
    assert figures["disturbance_bound"][:3] == pytest.approx([0.1] * 3, rel=0.05)


def test_a_log_that_is_cut_off_anywhere_opens(flight, tmp_path):
    data, counts = flight[0].read_bytes(), []
    first, second, *_ = make_reader(io.BytesIO(data)).get_summary().chunk_indexes
    for end in first.chunk_start_offset + 99, second.chunk_start_offset + 99, len(data) - 20:
        (cut := tmp_path / "cut.mcap").write_bytes(data[:end])
        counts.append(len(log.read(cut).events))
    assert counts[0] == 0 < counts[1] < counts[2] == len(log.read(flight[0]).events)


def test_a_killed_control_loop_leaves_its_log(tmp_path):
    code = f"""
import os
from isaacs_runtime import SafetyFilter
from isaacs_tools.recording import Recorder
recorder = Recorder(guard := SafetyFilter.load("race_car"), "killed.mcap")
for _ in range(20):
    guard.step({CRUISE.tolist()}, [0, 0])
os.kill(os.getpid(), 9)
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    recorded = log.read(tmp_path / "killed.mcap")  # the writer has closed its stderr by now
    assert done.returncode == -9 and not recorded.whole and len(replay.replay(recorded).steps) == 20


def test_a_killed_writer_has_written_all_but_the_last_second(tmp_path):
    guard, path = SafetyFilter.load("race_car"), tmp_path / "killed.mcap"
    recorder = Recorder(guard, path)
    for _ in range(3):
        guard.step(CRUISE, COAST)
    for _ in range(300):  # a busy machine may keep the writer waiting
        if len(log.read(path).events) < 5:
            time.sleep(0.1)
    recorder._writer.kill()
    with pytest.raises(OSError, match="killed"):
        recorder.close()
    assert len(log.read(path).events) == 5 and writer.CHUNK_SECONDS + writer.POLL_SECONDS < 1


def test_a_stalled_writer_drops_and_counts_and_never_blocks(tmp_path):
    guard = SafetyFilter.load("race_car")
    with Recorder(guard, tmp_path / "full.mcap", buffer_bytes=50_000) as recorder:
        os.kill(recorder._writer.pid, signal.SIGSTOP)
        time.sleep(0.05)
        for _ in range(100):
            guard.step(CRUISE, COAST)
        os.kill(recorder._writer.pid, signal.SIGCONT)
    recorded = log.read(tmp_path / "full.mcap")
    assert recorded.dropped == recorder.dropped == 100 - len(replay.replay(recorded).steps) > 50


def test_a_full_disk_keeps_what_was_written_and_says_so(tmp_path, rng):
    import resource

    guard, path = SafetyFilter.load("race_car"), tmp_path / "disk.mcap"
    recorder = Recorder(guard, path)
    resource.prlimit(
        recorder._writer.pid, resource.RLIMIT_FSIZE, (path.stat().st_size + 100_000,) * 2
    )
    for command in rng.uniform(-1, 1, (400, 2)):
        guard.step(CRUISE, command)
    with pytest.raises(OSError, match="ends early"):
        recorder.close()
    assert 3 < len(log.read(path).events) < 400


def test_no_log_is_overwritten(flight):
    with pytest.raises(FileExistsError):
        Recorder(SafetyFilter.load("race_car"), flight[0])


def test_scans_are_recorded_and_replayed(isaacs, rng):
    guard, shapes = SafetyFilter.load("rover", lidar={"range_error": 0.03}), [scan_world.wall(0.8)]
    scan_world.show(guard, shapes, scan_world.REST)
    guard.reset()
    with Recorder(guard, "rover.mcap"):
        assert not guard.step(scan_world.REST, [0, 0]).certified_steps
        commands = [scan_world.AHEAD] * 30 + [scan_world.BACK] * 40
        state = scan_world.end_of(
            scan_world.drive(guard, shapes, scan_world.REST, commands, scan_world.FRONT, rng)
        )
        scan_world.show(guard, shapes, state, noise=np.nan, age=0.1, pose_error=(0.01, 0.02))
        guard.step(state, scan_world.AHEAD)
    result = replay.replay(log.read(Path("rover.mcap")))
    assert len(result.steps) == 72 and not result.differences and result.overrides[1].scan
    isaacs("replay", "rover.mcap", "--out", "why.png")
