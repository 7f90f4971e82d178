"""The grid oracle, the baselines and the quick form of each experiment."""

import csv
import shutil

import numpy as np
import pytest
from support import COAST, CRUISE, FIXTURES

from isaacs_runtime.storage.bundle import Bundle
from isaacs_train import load_model
from isaacs_train.evaluation.baselines import GameplayFilter, OracleFilter, Players, ValueFilter
from isaacs_train.oracle import Grid, Oracle, solve

RANGES = {"position": (-1.2, 1.2), "speed": (-2.4, 2.4)}


@pytest.fixture(scope="module")
def system():
    return load_model("double_integrator").build()


@pytest.fixture(scope="module")
def oracle(system):
    return solve(system, Grid.over(system, (101, 101), RANGES))


def test_the_safe_set_nears_the_closed_form_as_the_grid_is_refined(system, rng):
    states = system.starts(rng, 20_000)
    position, speed = states.T
    exact = abs(position + speed * abs(speed) / (2 * 0.9)) <= 1
    grids = (Grid.over(system, (n, n), RANGES) for n in (15, 41, 161))
    errors = [np.mean((solve(system, grid).value(states) >= 0) != exact) for grid in grids]
    assert errors[0] > errors[1] > errors[2] and errors[2] < 0.005


def test_the_controller_brakes_and_the_disturbance_pushes_on(oracle):
    states = [[0.3, 1.0], [-0.3, -1.0]]
    assert oracle.control(states).tolist() == [[-1], [1]]
    assert oracle.disturbance(states).tolist() == [[0.1], [-0.1]]


def test_a_query_outside_the_grid_is_reported(oracle):
    with pytest.raises(ValueError, match=r"speed = 3.*outside"):
        oracle.value([0, 3])


def test_an_interrupted_solve_goes_on_to_the_same_values(oracle, tmp_path):
    assert not solve(oracle.system, oracle.grid, folder=tmp_path, max_sweeps=5).converged
    assert solve(oracle.system, oracle.grid, folder=tmp_path, threads=1).converged
    np.testing.assert_allclose(Oracle.load(tmp_path).values, oracle.values, atol=5e-3)


def test_a_grid_too_large_for_memory_is_refused_with_its_size(isaacs):
    assert "GB" in isaacs(
        "oracle", "race_car", "--grid", "2000,2000,200,200,200", "--out", "big", code=2
    )
    assert "at most 6" in isaacs("oracle", "quadrotor", "--out", "big", code=2)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("value.npy", b"}", b"("),
        ("oracle.json", b'"sweeps": ', b'"sweeps": ' + b"9" * 400 + b', "x": '),
    ],
    ids=["header", "overflow"],
)
def test_a_damaged_oracle_is_refused(name, old, new, tmp_path):
    path = shutil.copytree(FIXTURES / "oracle-2", tmp_path / "oracle") / name
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    with pytest.raises(ValueError, match="cannot be used"):
        Oracle.load(path.parent)


def test_the_oracles_filter_overrides_only_at_the_edge(oracle):
    guard = OracleFilter(oracle)
    assert [guard.step([x, 1], [1]).source for x in (0, 0.4)] == ["task", "fallback"]


@pytest.mark.parametrize("make", [ValueFilter, lambda players: GameplayFilter(players, 30)])
def test_a_baseline_filters_and_promises_nothing(make):
    guard = make(Players(Bundle.load("race_car")))
    passed, refused = guard.step(CRUISE, COAST), guard.step([0, 0.3, 2, 0.5, 0.3], [3, 5])
    assert (passed.source, refused.source) == ("task", "fallback")
    assert passed.certified_steps == refused.certified_steps == 0


@pytest.mark.parametrize(
    ("experiment", "more"),
    [
        ("robustness", ["--seeds", 1]),
        ("confusion", []),
        ("filters", ["--goal", "position=3"]),
        ("leaderboard", []),
    ],
)
def test_each_experiment_writes_a_table_and_a_picture(isaacs, tmp_path, experiment, more):
    command = "evaluate", experiment, "double_integrator", "--quick", "--quiet", "--out", ".", *more
    isaacs(*command)
    rows = list(csv.DictReader((tmp_path / f"{experiment}.csv").read_text().splitlines()))
    rates = [float(value) for row in rows for key, value in row.items() if key.endswith("_rate")]
    assert len(rows) > 3 and 0 <= min(rates) < max(rates) <= 1
    assert (tmp_path / f"{experiment}.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in isaacs(*command, code=2)
