"""Steps, Jacobians and gains, against outside numbers and independent methods."""

import casadi
import numpy as np
import pytest
import scipy.linalg
from support import linear_filter

from isaacs_runtime import SafetyFilter
from isaacs_runtime.storage.bundle import Bundle, shipped_names
from isaacs_runtime.storage.manifest import encode_system
from isaacs_train import Model, load_model


def test_the_race_car_matches_the_authors_simulator(car, reference):
    vectors = np.load(reference / "simulator_vectors.npz")
    inputs = vectors["state"], vectors["control"], vectors["disturbance"]
    np.testing.assert_allclose(car.system.step(*inputs), vectors["next_state"], 0, 1e-10)
    for name, ours in zip(
        ("state", "control", "disturbance"), car.system.jacobians(*inputs), strict=True
    ):
        np.testing.assert_allclose(ours, vectors[f"jacobian_{name}"], 0, 1e-10)
    np.testing.assert_array_equal(car.margin(vectors["pose"]) < 0, vectors["in_failure"])


def test_the_race_car_cuts_its_controls_and_clips_its_states(car):
    after = car.system.step([0, 0, 1.9, 0, -0.3], [99, -99], [0, 0, 0.1, 0, 0.1])
    assert after[2] == 2 and after[4] == pytest.approx(-0.34)


def test_sines_and_tangents_are_the_maths_librarys(backend, rng):
    model = Model("trigonometry", period=0.1, horizon=2)
    a, b, c = (model.state(name, start=(-1, 1)) for name in "abc")
    model.updates(
        a=casadi.sin(a), b=casadi.cos(b), c=casadi.tan(c) + model.control("u", limits=(-1, 1))
    )
    model.require("side", a <= 2)
    eighths = np.pi / 4 * np.r_[-40:40, rng.integers(-(10**6), 10**6, 200)]
    angles = np.r_[rng.normal(size=3000) * 10 ** rng.uniform(-9, 9, 3000), eighths, eighths + 1e-9]
    found = linear_filter(model, backend=backend).system.step(np.tile(angles, (3, 1)).T, [0])
    np.testing.assert_allclose(found[:, :2].T, [np.sin(angles), np.cos(angles)], 0, 2e-15)
    np.testing.assert_allclose(np.arctan(found[:, 2]), np.arctan(np.tan(angles)), 1e-14, 1e-20)


@pytest.mark.parametrize("name", shipped_names())
def test_jacobians_match_finite_differences(name, backend, rng):
    system = SafetyFilter.load(name, backend=backend).system
    inputs = [
        (system.start_low + system.start_high) / 2 + 0.01 * rng.normal(size=system.sizes[0]),
        (system.control_low + system.control_high) / 2 + 0.01 * rng.normal(size=system.sizes[1]),
        system.disturbance_bound / 2,
    ]
    for k, exact in enumerate(system.jacobians(*inputs)):
        nudges = 1e-6 * np.eye(len(inputs[k]))
        ends = [system.step(*inputs[:k], inputs[k] + s * nudges, *inputs[k + 1 :]) for s in (1, -1)]
        np.testing.assert_allclose(exact, (ends[0] - ends[1]).T / 2e-6, atol=1e-7)


@pytest.mark.parametrize("name", shipped_names())
def test_each_shipped_bundle_is_of_its_model_file(name):
    shipped, built = (
        encode_system(s)[0] for s in (Bundle.load(name).system, load_model(name).build())
    )
    for key in "period", "horizon", "disturbance_bound", "control_low", "state_names":
        assert shipped[key] == built[key]
    first, second = Bundle.load(name).system, load_model(name).build()
    inputs = first.starts(np.random.default_rng(0), 50), first.control_high, first.disturbance_bound
    np.testing.assert_allclose(first.step(*inputs), second.step(*inputs), atol=1e-12)
    np.testing.assert_allclose(first.margin(inputs[0]), second.margin(inputs[0]), atol=1e-3)


def test_gains_converge_to_scipys_riccati_solution(backend):
    """The slopes are kept in float32, which holds these exactly."""
    a, b = np.array([[64, 6], [13, 58]]) / 64, np.array([[1, 0], [6, 19]]) / 64
    model = Model("linear", period=0.1, horizon=300)
    x = casadi.vertcat(*(model.state(name, start=(-1, 1)) for name in "xy"))
    u = casadi.vertcat(*(model.control(name, limits=(-9, 9)) for name in "uv"))
    after = a @ x + b @ u
    model.updates(x=after[0], y=after[1])
    model.require("box", x[0] <= 1)
    model.tracking(weights={"x": 3, "y": 1, "u": 0.5, "v": 2})
    q, r = np.diag([3, 1]), np.diag([0.5, 2])
    p = scipy.linalg.solve_discrete_are(a, b, q, r)
    plan = linear_filter(model, backend=backend).certify([0, 0], [0, 0])
    np.testing.assert_allclose(plan.gains[1], -np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a), 1e-8)
    assert not plan.gains[0].any()
