"""Sampled points must lie inside every enclosure."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import linear_filter

from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_train import Model

OPERATIONS = {
    "product": lambda a, b: a * b - 2 * a,
    "quotient": lambda a, b: a / b,
    "square": lambda a, b: (a - b) ** 2,
    "cube": lambda a, b: a**3,
    "inverse square": lambda a, b: a**-2,
    "fractional power": lambda a, b: a**1.5,
    "power": lambda a, b: a**b,
    "atan2": ca.atan2,
    "min": ca.fmin,
    "max": ca.fmax,
    "nested": lambda a, b: ca.sin(a * b) * ca.exp(ca.fabs(a) - b) + ca.tanh(a + b) ** 2,
    "asin": lambda a, b: ca.asin(a / 4),
    "acos": lambda a, b: ca.acos(a * b / 9),
    "sign": lambda a, b: ca.sign(a - b) * b,
    "if_else": lambda a, b: ca.if_else(a >= b, a * b, ca.sin(a)),
    "guarded": lambda a, b: ca.if_else(a > 1, ca.log(a - 0.9), ca.if_else(b < -1, 1 / b, a)),
    "logic": lambda a, b: ca.logic_or(ca.logic_and(a < 1, b != 0), ca.logic_not(b <= a)) + (a == b),
    **{
        name: lambda a, b, name=name: getattr(ca, name)(a)
        for name in ("sqrt", "sin", "cos", "tan", "atan", "exp", "log", "tanh", "fabs")
    },
}


def filter_of(operation, backend):
    """y' = f(a, b), and z' = f(a, b) - a, whose bound also depends on the slopes."""
    model = Model("operation", period=1, horizon=1)
    a, b, _, _ = (model.state(name, start=(1, 2)) for name in "abyz")
    u = model.control("u", limits=(0, 0))
    model.updates(a=a + u, b=b, y=operation(a, b), z=operation(a, b) - a)
    model.require("far", a <= 1e6)
    symbols = ca.vertcat(a, b)
    exact = ca.Function("exact", [symbols], [operation(a, b)])
    return linear_filter(model, backend=backend), lambda points: np.array(exact(points.T))[0]


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_is_enclosed(name, backend):
    guard, exact = filter_of(OPERATIONS[name], backend)
    shares = np.stack(np.meshgrid(*[np.linspace(-1, 1, 21)] * 2), -1).reshape(-1, 2)

    def certified_and_enclosed(centre, radii):
        plan = guard.certify([*centre, 0, 0], [0], state_error=[*radii, 0, 0])
        if plan.certified:
            points = centre + radii * shares
            values = np.stack([exact(points), exact(points) - points[:, 0]], 1)
            stepped = guard.system.step(np.c_[points, 0 * points], [0])
            np.testing.assert_allclose(stepped[:, 2], values[:, 0], 1e-9, 1e-12)
            assert (values >= plan.lower[1, 2:]).all() and (values <= plan.upper[1, 2:]).all()
        return plan.certified

    @given(st.tuples(*[st.floats(-4, 4)] * 2), st.tuples(*[st.floats(0, 1.5)] * 2))
    def sample(centre, roots):
        certified_and_enclosed(np.array(centre), np.array(roots) ** 3)

    sample()
    rng = np.random.default_rng(0)
    boxes = zip(rng.uniform(-4, 4, (150, 2)), 10 ** rng.uniform(-3, 0.3, (150, 2)), strict=True)
    assert sum(certified_and_enclosed(*box) for box in boxes) > 30


@pytest.mark.parametrize(
    ("name", "centre"),
    [
        ("quotient", (1, 0.05)),
        ("tan", (1.5, 0)),
        ("log", (0.05, 0)),
        ("sqrt", (0.05, 0)),
        ("atan2", (0.05, -1)),
        ("asin", (3.95, 0)),
    ],
)
def test_a_pole_or_the_edge_of_a_domain_does_not_certify(name, centre, backend):
    guard, _ = filter_of(OPERATIONS[name], backend)
    assert guard.certify([*centre, 0, 0], [0], state_error=0.01).certified
    plan = guard.certify([*centre, 0, 0], [0], state_error=0.1)
    assert not plan.certified and "pole" in plan.reason


def test_a_square_gets_its_exact_range(backend):
    guard, _ = filter_of(OPERATIONS["square"], backend)
    plan = guard.certify([0, 0, 0, 0], [0], state_error=[1, 0, 0, 0])
    assert (plan.lower[1, 2], plan.upper[1, 2]) == pytest.approx((0, 1), abs=1e-9)


def test_a_linear_tube_is_the_exact_reachable_box(backend):
    model = Model("drift", period=0.5, horizon=3)
    x = model.state("x", start=(-1, 1))
    model.rates(x=model.control("u", limits=(0, 0)) + model.disturbance("d", bound=0.2))
    model.require("wall", x <= 1)
    guard = linear_filter(model, backend=backend, state_error=0.05)
    plan = guard.certify([0.0], [0.0])
    np.testing.assert_allclose(plan.upper[:, 0], 0.05 + 0.1 * np.arange(5), atol=1e-9)
    assert plan.margin == pytest.approx(0.55)
    assert guard.certify([0.549], [0.0]).certified and not guard.certify([0.551], [0.0]).certified
    assert internals(guard).engine.trial()[0].outcome.verdict == C.VERDICT_TUBE_FAILS


def test_a_branch_that_is_not_taken_may_be_undefined(backend):
    guard, _ = filter_of(OPERATIONS["guarded"], backend)
    plan = guard.certify([-2, 0, 0, 0], [0], state_error=0.1)
    assert plan.certified and (plan.lower[1, 2], plan.upper[1, 2]) == pytest.approx((-2.1, -1.9))


def test_a_condition_in_doubt_costs_the_difference_of_its_branches(backend):
    guard, _ = filter_of(lambda a, b: ca.if_else(a > 0, 101, 100), backend)
    plan = guard.certify([0, 0, 0, 0], [0], state_error=0.1)
    assert (plan.lower[1, 2], plan.upper[1, 2]) == pytest.approx((100, 101))


def test_the_path_is_covered_where_a_rate_jumps(backend):
    """x goes out to 0.5 and comes back within the period, and its rate's slope is zero throughout."""
    model = Model("shuttle", period=1, horizon=1)
    x, clock = model.state("x", start=(-1, 0)), model.state("clock", start=(0, 1))
    model.rates(x=ca.sign(0.5 - clock) + model.control("u", limits=(0, 0)), clock=1)
    model.require("wall", x <= 2)
    guard = linear_filter(model, backend=backend)
    assert guard.certify([0, 0], [0]).certified and not guard.certify([1.55, 0], [0]).certified
    assert guard.with_options(between_samples=False).certify([1.55, 0], [0]).certified
