"""The flight recorder and its replay."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_protobuf.decoder import DecoderFactory
from support import COAST, CRUISE, drive

from isaacs_runtime import Disc, SafetyFilter
from isaacs_tools.recording import Recorder, log, replay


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
    assert np.shape(step["upper"]) == (51, 5) and step["state"]["v"] == 1.2
    assert schema.name == "foxglove.SceneUpdate" and len(drawn.entities[0].lines[0].points) > 50


def test_the_commands_replay_draw_and_calibrate_from_it(flight, isaacs, tmp_path):
    assert "None of the decisions differ" in isaacs("replay", flight[0], "--out", "why.png")
    assert (tmp_path / "why.png").stat().st_size > 10_000
    figures = json.loads(isaacs("calibrate", "race_car", flight[0], "--json", "--margin", 0))
    assert figures["delay_steps"] == 1
    assert figures["disturbance_bound"][:3] == pytest.approx([0.1] * 3, rel=0.05)


def test_a_log_that_is_cut_off_anywhere_opens(flight, tmp_path):
    data, counts = flight[0].read_bytes(), []
    for share in 0.4, 0.7, 0.999:
        (cut := tmp_path / "cut.mcap").write_bytes(data[: int(share * len(data))])
        counts.append(len(log.read(cut).events))
    assert 2 < counts[0] < counts[1] < counts[2]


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


def test_a_full_disk_keeps_what_was_written_and_says_so(tmp_path):
    import resource

    guard, path = SafetyFilter.load("race_car"), tmp_path / "disk.mcap"
    recorder = Recorder(guard, path)
    resource.prlimit(
        recorder._writer.pid, resource.RLIMIT_FSIZE, (path.stat().st_size + 200_000,) * 2
    )
    for _ in range(100):
        guard.step(CRUISE, COAST)
    with pytest.raises(OSError, match="ends early"):
        recorder.close()
    assert 3 < len(log.read(path).events) < 100


def test_no_log_is_overwritten(flight):
    with pytest.raises(FileExistsError):
        Recorder(SafetyFilter.load("race_car"), flight[0])
