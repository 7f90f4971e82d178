"""The footprint against the scene, with Shapely as the judge."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from support import COAST, CRUISE, drive, linear_filter

from isaacs_runtime import Box, Disc, Polygon, SafetyFilter
from isaacs_train import Model

FOOTPRINTS = {"box": Box((0.2, 0), (0.6, 0.3)), "disc": Disc((0.1, 0), 0.2)}


@pytest.fixture(scope="module", params=FOOTPRINTS)
def parked(request, backend):
    model = Model("parked", period=0.5, horizon=1)
    x, y = (model.state(name, start=(-1, 1)) for name in "xy")
    heading = model.state("heading", angle=True)
    model.rates(x=model.control("u", limits=(0, 0)), y=0, heading=0)
    model.footprint(FOOTPRINTS[request.param], x=x, y=y, heading=heading)
    return linear_filter(model, backend=backend)


def random_shape(rng):
    center, turns = (
        rng.uniform(-0.8, 0.8, 2),
        np.sort(rng.uniform(0, 2 * np.pi, rng.integers(3, 9))),
    )
    return [
        Disc(center, rng.uniform(0, 0.4)),
        Box(center, rng.uniform(0.01, 0.8, 2), rng.uniform(0, 7)),
        Polygon(center + 0.4 * np.stack([np.cos(turns), np.sin(turns)], 1)),
    ][rng.integers(3)]


def distance(guard, pose, shape):
    footprint = guard.system.footprint.shape
    corners = footprint.vertices @ [1, 1j] * np.exp(1j * pose[2]) + complex(*pose[:2])
    hulls = (
        shapely.MultiPoint(p).convex_hull
        for p in (np.c_[corners.real, corners.imag], shape.vertices)
    )
    return shapely.distance(*hulls) - footprint.radius - shape.radius


@given(st.integers(0, 2**32))
def test_the_margin_is_the_distance(parked, seed):
    rng = np.random.default_rng(seed)
    parked.set_obstacles([shape := random_shape(rng)])
    for pose in rng.uniform([-0.5, -0.5, -9], [0.5, 0.5, 9], (10, 3)):
        expected = min(distance(parked, pose, shape), 1)
        margin = min(parked.margin(pose), 1)
        assert margin == pytest.approx(expected, abs=1e-9) if expected > 0 else margin < 0


@given(st.integers(0, 2**32))
def test_a_tubes_margin_bounds_that_of_every_pose_in_it(parked, seed):
    rng = np.random.default_rng(seed)
    parked.set_obstacles([random_shape(rng)])
    for pose in rng.uniform([-1, -1, -9], [1, 1, 9], (10, 3)):
        error = rng.uniform(0, [0.1, 0.1, 0.8])
        plan = parked.certify(pose, [0], state_error=error)
        poses = pose + error * np.clip(rng.uniform(-2, 2, (300, 3)), -1, 1)
        assert not plan.certified or parked.margin(poses).min() >= plan.margin >= 0


def test_a_moving_obstacle_is_tested_where_it_will_be(parked):
    def certifies(**motion):
        parked.set_obstacles([Disc((0, 1.3), 0.1, **motion)])
        return parked.certify([0, 0, 0], [0]).certified

    assert certifies() and certifies(velocity=(0, 1.2)) and certifies(deviation=0.5)
    assert not certifies(velocity=(0, -1.2)) and not certifies(deviation=1.2)
    assert not certifies(velocity=(0, -0.6), deviation=0.6)


def test_a_new_obstacle_on_the_stored_plan_withdraws_it(car):
    assert car.step(CRUISE, COAST).certified_steps
    car.set_obstacles([Box((0.9, 0), (0.2, 1.2))])
    decision = car.step(car.system.step(CRUISE, COAST), COAST)
    assert decision.certified_steps == 0 and "new obstacles" in decision.reason


def test_a_new_obstacle_elsewhere_keeps_the_guarantee(car, rng):
    for decision, _ in drive(car, CRUISE, [[3.5, 5]] * 30, rng):
        car.set_obstacles([*car.system.scene.obstacles, Disc(rng.uniform(30, 40, 2), 0.1)])
        assert decision.certified_steps and "dropped" not in decision.reason


def test_no_obstacle_is_ever_dropped(backend):
    guard = SafetyFilter.load("race_car", backend=backend, max_obstacles=300)
    far = [Disc((100 + k, 0), 0.1) for k in range(299)]
    guard.set_obstacles([*far, Disc(CRUISE[:2], 0.1)])
    with pytest.raises(ValueError, match=r"301 obstacles.*300"):
        guard.set_obstacles([*far, *far[:2]])
    assert guard.margin(CRUISE) < 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Polygon([(0, 0), (2, 0), (1, 0.2), (1, 2)]), "convex"),
        (lambda: Polygon([(0, 0), (1, 1), (2, 2)]), "area"),
        (lambda: Disc((0, np.nan), 1), "center"),
        (lambda: Disc((0, 0), -1), "radius"),
        (lambda: Box((0, 0), (1, 1), deviation=-1), "deviation"),
    ],
)
def test_a_bad_shape_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
