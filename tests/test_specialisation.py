"""Kernels that are compiled for one model decide as the interpreter does, and are only ever a bonus."""

import copy
import os

import casadi
import numpy as np
import pytest
from support import drive, linear_filter

from isaacs_runtime import SafetyFilter
from isaacs_runtime.engine import building
from isaacs_runtime.filter import internals, specialised
from isaacs_train import Model


def every_operation():
    model = Model("all", period=0.05, horizon=8)
    x, y = (model.state(name, start=(-0.5, 0.5)) for name in "xy")
    u, d = model.control("u", limits=(-1, 1)), model.disturbance("d", bound=0.1)
    model.rates(
        x=u + casadi.sin(y) * casadi.tan(x) + casadi.atan2(y, 2 + x) + casadi.tanh(x) + d,
        y=casadi.log(2 + y) - casadi.exp(x) + casadi.atan(x) ** 2 + casadi.if_else(x > 0, u, 0),
    )
    model.require("ring", x**2 + casadi.cos(y) * y**2 <= 0.4)
    model.target(y <= -0.6)
    return linear_filter(model, gains=[[-2], [0]], backend="c", state_error=0.002, delay_steps=1)


@pytest.fixture(scope="module")
def cache(tmp_path_factory, need):
    need("cc")
    folder = tmp_path_factory.mktemp("cache")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("ISAACS_SPECIALISE")
        patch.setattr(building.cache, "folder", lambda name: folder)
        yield folder


def is_specialised(guard):
    return internals(guard).engine.specialised


def assert_alike(ours, theirs, rng):
    system, certified = ours.system, 0
    for state in system.starts(rng, 300):
        first, second = (each.certify(state, theirs.fallback(state)) for each in (ours, theirs))
        assert first.certified == second.certified
        if first.certified:
            certified += 1
            assert first.upper == pytest.approx(second.upper, abs=1e-4)
            assert first.margin == pytest.approx(second.margin, abs=1e-4)
    assert 50 < certified < 290


def test_every_operation_gives_the_interpreters_tubes(cache, rng):
    guard = specialised(every_operation())
    assert is_specialised(guard)
    assert_alike(guard, every_operation(), rng)


def test_one_library_serves_other_bounds_and_horizons_with_no_compiler(cache, rng, monkeypatch):
    guard = SafetyFilter.load("race_car", backend="c")
    monkeypatch.setenv("CC", "no-such-compiler")
    other = guard.with_options(disturbance_bound=0.05, horizon=30)
    assert is_specialised(other) and is_specialised(copy.deepcopy(other))
    interpreted = SafetyFilter(internals(other).bundle, **vars(other.options))
    assert_alike(other, interpreted, rng)
    commands = rng.uniform(-5, 5, (60, 2))
    runs = (
        [d.source for d, _ in drive(each, [0, 0, 1, 0, 0], commands, np.random.default_rng(0))]
        for each in (other, interpreted)
    )
    assert next(runs) == next(runs)


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_a_damaged_library_is_never_loaded(cache, tmp_path, monkeypatch, compiler):
    assert is_specialised(specialised(every_operation()))
    for path in cache.glob("*.so"):
        (tmp_path / path.name).write_bytes(path.read_bytes()[:-5000])
    monkeypatch.setattr(building.cache, "folder", lambda name: tmp_path)
    monkeypatch.setenv("CC", compiler)
    guard = specialised(every_operation())
    assert not is_specialised(guard) and guard.step([0, 0], [0]).certified_steps
    assert all(name.endswith(".so") for name in os.listdir(tmp_path))
