"""The path between samples, against SciPy's integrator and closed forms."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import FIXTURES, linear_filter

from isaacs_runtime import Box, Disc, SafetyFilter, Scene
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_train import Model

RATES = {
    "pendulum": lambda a, b: (b, -9 * ca.sin(a)),
    "stiff": lambda a, b: (b, -12 * b + ca.cos(a)),
    "clipped": lambda a, b: (ca.fmin(ca.fmax(b, 0.9), 1.2), -3 + ca.fabs(a - 1)),
    "products": lambda a, b: (a * b - ca.tan(a / 2), ca.tanh(a - b) - b**2),
    "roots": lambda a, b: (ca.sqrt(a) * ca.log(b), ca.exp(-a) + 1 / b),
    "far tangent": lambda a, b: (4, ca.tan(a + np.pi - 1.3) - 1.01 * a),
    "angles": lambda a, b: (3 * ca.atan2(a, b), 3 * ca.atan(a - 1)),
}


@pytest.mark.parametrize("name", RATES)
def test_the_sag_bounds_every_path(name, backend, rng):
    model = Model("flow", period=0.1, horizon=1)
    a, b = (model.state(axis, start=(0.6, 1.5)) for axis in "ab")
    model.control("u", limits=(0, 0))
    model.rates(**dict(zip("ab", RATES[name](a, b), strict=True)))
    model.require("far", a <= 100)
    guard, times, used = linear_filter(model, backend=backend), np.linspace(0, 0.1, 21), 0
    rate, engine = ca.Function("rate", [a, b], list(RATES[name](a, b))), internals(guard).engine
    for centre, radius in zip(rng.uniform(0.7, 1.4, (12, 2)), [0, 0.01, 0.1] * 4, strict=True):
        assert guard.certify(centre, [0], state_error=radius).certified
        engine.trial()[0].rolled = 1
        engine.run(C.JOB_TUBE)
        low, high = engine.arrays["sag"].T
        for start in centre + radius * rng.choice([-1, 1], (2, 2)):
            flow = solve_ivp(
                lambda _, x: np.ravel(rate(*x)),
                (0, 0.1),
                start,
                t_eval=times,
                rtol=1e-9,
                atol=1e-11,
            )
            sag = flow.y.T - np.linspace(start, flow.y[:, -1], len(times))
            shape = 400 * (times * (0.1 - times))[:, None]
            assert (sag >= low * shape - 1e-8).all() and (sag <= high * shape + 1e-8).all()
            used = max(used, (abs(sag).max(0) / np.maximum(np.maximum(-low, high), 1e-9)).max())
    assert used > 0.3


def thrown(**options):
    """It is thrown up at 1 m/s, and is back down at the next sample. The peak is 0.25 high."""
    model = Model("ball", period=1, horizon=1)
    z, v = model.state("z", start=(-1, 1)), model.state("v", start=(-1, 1))
    model.rates(z=v, v=-2 + model.control("u", limits=(0, 0)))
    model.require("ceiling", abs(z + 50) <= 51)
    return linear_filter(model, **options)


def test_a_constraint_is_tested_at_the_peak_between_two_samples(backend):
    assert thrown(backend=backend).certify([0.74, 1], [0]).margin == pytest.approx(0.01)
    assert not thrown(backend=backend).certify([0.76, 1], [0]).certified
    assert thrown(backend=backend, between_samples=False).certify([0.76, 1], [0]).certified


def spinner(scene, backend):
    model = Model("spinner", period=1, horizon=1)
    x, y, psi = (
        model.state("x", start=(-1, 1)),
        model.state("y", start=(-1, 1)),
        model.state("psi", angle=True),
    )
    model.rates(x=model.control("v", limits=(-5, 5)), y=0, psi=model.control("w", limits=(-1, 1)))
    model.footprint(Box((0.5, 0), (1, 0.02)), x=x, y=y, heading=psi)
    model.scene = scene
    return (linear_filter(model, backend=backend, between_samples=flag) for flag in (True, False))


@pytest.mark.parametrize(
    ("obstacle", "command"),
    [
        (Box((2, 0), (0.01, 4)), [3, 0]),
        (Disc((0.99 * np.cos(0.3), 0.99 * np.sin(0.3)), 0.001), [0, 0.6]),
        (Disc((0.5, 1), 0.01, velocity=(0, -2)), [0, 0]),
    ],
    ids=["a thin wall", "the arc of a tip", "a crossing disc"],
)
def test_what_both_samples_miss_is_hit(obstacle, command, backend):
    whole, samples = spinner(Scene([obstacle]), backend)
    assert samples.certify([0, 0, 0], command).certified
    assert "obstacle 0 at step 1" in whole.certify([0, 0, 0], command).reason


def test_a_bundle_with_no_rates_keeps_the_test_at_the_samples():
    assert not SafetyFilter.load(FIXTURES / "bundle-1.isaacs").options.between_samples
    with pytest.raises(ValueError, match="version 1"):
        SafetyFilter.load(FIXTURES / "bundle-1.isaacs", between_samples=True)
