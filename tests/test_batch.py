"""A batch of filters decides as each of them would alone."""

import pickle
import threading

import numpy as np
import pytest
from support import COAST, CRUISE

from isaacs_runtime import Disc, FilterBatch, SafetyFilter, Scene, Wall
from isaacs_tools.recording import Recorder, log


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_each_row_decides_as_a_filter_alone(backend, kind, rng):
    guard = SafetyFilter.load("race_car", backend=backend, delay_steps=1, horizon=15)
    batch, alone = FilterBatch(guard, 7, threads=3), [guard.with_options() for _ in range(7)]
    for each in batch[2], alone[2]:
        each.set_obstacles([Disc((17, 0), 0.3, velocity=(-0.1, 0))])
    states, sources = np.tile([15, 0, 1, 0, 0.0], (7, 1)), set()
    threads, acting = threading.active_count(), np.zeros((7, 2))
    for step in range(25):
        commands, errors = rng.uniform(-4, 4, (7, 2)), rng.uniform(0, 1e-3, (7, 5))
        stamps = np.where(rng.random(7) < 0.03, np.nan, 0.1 * step)
        seen = states.astype(kind)
        decisions = batch.step(seen, commands, timestamps=stamps, state_errors=errors)
        rows = zip(alone, seen, commands, stamps, errors, strict=True)
        expected = [each.step(x, u, timestamp=t, state_error=e) for each, x, u, t, e in rows]
        assert list(decisions) == expected
        assert decisions.controls.tolist() == [d.control.tolist() for d in expected]
        assert decisions.sources.tolist() == [d.source for d in expected]
        assert decisions.certified_steps.tolist() == [d.certified_steps for d in expected]
        states, acting = guard.system.step(states, acting), decisions.controls
        sources |= set(decisions.sources)
    assert len(sources) > 2 and threading.active_count() == threads
    assert guard.stored_plan() is None


def test_copies_begin_where_the_filter_is_and_reset_one_by_one():
    guard = SafetyFilter.load("double_integrator")
    assert guard.step([0, 0], [1]).forever
    batch = FilterBatch(guard, 3)
    for which, left in ([], 3), ([False, True, False], 2), ([0], 1), (None, 0):
        batch.reset(which)
        assert sum(each.stored_plan() is not None for each in batch) == left
    again = pickle.loads(pickle.dumps(batch))
    assert again.step(np.zeros((3, 2)), np.ones((3, 1))).forever.all()


def test_one_float32_among_finer_numbers_counts_as_an_error():
    guard = SafetyFilter.load("rover", scene=Scene(walls=[Wall((500_000.27, 0), (-1, 0))]))
    exact, coarse = [500_000.0, 0, 0, 0, 0], [np.float32(500_000), 0.0, 0, 0, 0]
    decisions = FilterBatch(guard, 2).step([exact, coarse], np.zeros((2, 2)))
    assert decisions.forever.tolist() == [True, False]
    assert guard.certify(exact, [0, 0]).forever and not guard.certify(coarse, [0, 0]).certified


def test_a_recorder_on_one_row_hears_its_steps(tmp_path):
    batch = FilterBatch(SafetyFilter.load("race_car"), 2)
    with Recorder(batch[1], tmp_path / "one.mcap"):
        batch.step([np.add(CRUISE, 0.01), CRUISE], [COAST] * 2)
    assert log.read(tmp_path / "one.mcap").events[-1].state.tolist() == list(CRUISE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"states": CRUISE}, r"states must have shape \(2, 5\)"),
        ({"commands": [COAST] * 3}, "commands must have shape"),
        ({"timestamps": [0, 1, 2]}, "timestamps must have shape"),
        ({"state_errors": -1}, "not negative"),
        ({"states": "fast"}, "real numbers"),
    ],
)
def test_bad_input_is_named(change, message):
    batch = FilterBatch(SafetyFilter.load("race_car"), 2)
    with pytest.raises(ValueError, match=message):
        batch.step(**{"states": [CRUISE] * 2, "commands": [COAST] * 2} | change)
    with pytest.raises(ValueError, match="a mask of 2"):
        batch.reset([5])
    with pytest.raises(ValueError, match="count"):
        FilterBatch(batch[0], 10**9)
