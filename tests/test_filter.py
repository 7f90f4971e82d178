"""The switching law, in closed loop and on bad input."""

import itertools

import numpy as np
import pytest
from support import COAST, CRUISE, SCENES, drive, linear_filter

from isaacs_runtime import Box, Disc, SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.storage.bundle import shipped_names
from isaacs_tools.drivers import certified_starts, hostile_commands
from isaacs_train import Model, load_model

CONDITIONS = [
    {},
    {"state_error": 0.002},
    {"delay_steps": 2},
    {"state_error": 0.002, "delay_steps": 1, "blend": True},
]


@pytest.mark.filterwarnings("ignore:the terminal set")
@pytest.mark.parametrize("options", CONDITIONS, ids=str)
@pytest.mark.parametrize("name", shipped_names())
def test_no_promise_is_broken_by_a_hostile_driver(name, options, backend, rng):
    guard = SafetyFilter.load(name, backend=backend, scene=SCENES.get(name), **options)
    world = {"error": options.get("state_error", 0), "delay": options.get("delay_steps", 0)}
    overrides = 0
    count = 2 if guard.system.sizes[0] > 8 else 6
    for start in list(itertools.islice(certified_starts(guard, rng), count)):
        guard.reset()
        commands, promised = itertools.islice(hostile_commands(guard.system, rng), 80), 0
        for t, (decision, state) in enumerate(drive(guard, start, commands, rng, **world)):
            assert t + decision.certified_steps >= promised or guard.system.target.outputs
            promised = t + decision.certified_steps
            assert not decision.certified_steps or guard.margin(state) >= 0
            assert "outside" not in decision.reason
            overrides += decision.source != "task"
    assert overrides > 10


def test_a_safe_command_passes_unchanged_and_a_plan_has_its_shapes(car):
    decision, plan = car.step(list(CRUISE), [0.3, -0.1]), car.certify(CRUISE, [0.3, -0.1])
    assert (decision.source, decision.certified_steps, decision.reason) == ("task", 51, "")
    assert decision.control.tolist() == plan.controls[0].tolist() == [0.3, -0.1]
    assert plan.states.shape == plan.lower.shape == plan.upper.shape == (52, 5)
    assert (plan.controls.shape, plan.gains.shape) == ((51, 2), (51, 2, 5))


def test_results_outlive_later_calls_and_certify_changes_nothing(car, backend, rng):
    twin, plan = SafetyFilter.load("race_car", backend=backend), car.certify(CRUISE, COAST)
    kept, first = plan.upper.copy(), car.step(CRUISE, [1, 0])
    car.reset()
    runs = (
        drive(guard, CRUISE, [[3.5, 5]] * 40, np.random.default_rng(1)) for guard in (car, twin)
    )
    for (ours, _), (theirs, _) in zip(*runs, strict=True):
        car.certify(car.system.starts(rng, 1)[0], COAST)
        assert (ours.source, ours.control.tolist()) == (theirs.source, theirs.control.tolist())
    assert np.array_equal(plan.upper, kept) and first.control.tolist() == [1, 0]


def test_a_plan_ends_in_the_target(car):
    plan = car.certify([19, 0, 1.5, 0, 0], COAST)
    assert plan.certified and len(plan.controls) < 15 and plan.lower[-1, 0] >= 20


def cart(**options):
    """Its actor drives at a wall, so plans stop certifying as it nears it."""
    model = Model("cart", period=1, horizon=3)
    x = model.state("x", start=(0, 1))
    model.rates(x=model.control("u", limits=(-2, 2)) + model.disturbance("d", bound=0.01))
    model.require("wall", x <= 5.5)
    return linear_filter(model, bias=1.0, **options)


def test_the_sources_follow_each_other_as_the_guarantee_runs_out(backend, rng):
    run = list(drive(cart(backend=backend), np.zeros(1), [[1], [2], [2], [2], [2], [2]], rng))
    assert [(decision.source, decision.certified_steps) for decision, _ in run] == [
        ("task", 4),
        ("fallback", 4),
        ("tracking", 3),
        ("tracking", 2),
        ("tracking", 1),
        ("best_effort", 0),
    ]
    assert "'wall' at step 4" in run[1][0].reason


def test_a_plan_that_is_running_out_is_prolonged_as_far_as_is_proved(backend):
    model = Model("cart", period=1, horizon=5)
    x = model.state("x", start=(0, 1))
    model.rates(x=model.control("u", limits=(-0.1, 0.1)) + model.disturbance("d", bound=1))
    model.require("wall", x <= 6.5)
    guard = linear_filter(model, bias=0.0, backend=backend)
    assert not guard.step([1.0], [0]).certified_steps  # a part is never the first promise
    decisions = [guard.step([x], [0]) for x in (0.0, 0.95, 1.8, 1.8, 1.8)]
    assert [(decision.source, decision.certified_steps) for decision in decisions] == [
        ("task", 6),
        ("tracking", 5),
        ("tracking", 4),
        ("fallback", 4),
        ("fallback", 4),
    ]


def test_tracking_applies_the_nominal_control_and_the_gains(backend):
    guard = cart(backend=backend)
    plan = guard.certify([1.0], [1.0])
    guard.step([1.0], [1.0])
    assert guard.step([2.008], [2.0]).control == pytest.approx(
        plan.controls[1] + 0.008 * plan.gains[1, 0]
    )


def test_a_state_outside_the_tube_drops_the_plan(backend):
    guard = cart(backend=backend)
    guard.step([1.0], [1.0])
    decision = guard.step([2.02], [2.0])
    assert decision.certified_steps == 0 and "assumption broke" in decision.reason


def test_a_larger_error_for_one_measurement_enters_the_proof(backend):
    guard = cart(backend=backend)
    assert guard.certify([1.0], [1.0]).certified
    assert not guard.certify([1.0], [1.0], state_error=3.6).certified
    # An error of 30 lets the control reach its limit of 2, for which there is room only once.
    for error, steps in (0.1, [3, 2]), (30, [1, 0]):
        guard.reset()
        guard.step([1.0], [1.0])
        decisions = [guard.step([x], [2.0], state_error=error) for x in (2.0, 3.0)]
        assert [decision.certified_steps for decision in decisions] == steps
    assert [decision.source for decision in decisions] == ["tracking", "best_effort"]


def test_controls_in_flight_count(backend):
    guard = cart(backend=backend, delay_steps=2)
    assert guard.certify([1.0], [1.0]).states[:4, 0].tolist() == [1, 1, 1, 2]
    guard.reset([[2.0], [1.0]])
    assert not guard.certify([1.0], [1.0]).certified


@pytest.mark.parametrize(
    ("stamp", "word"), [(7.3, "missed"), (7.0, "stale"), (6.0, "stale"), (np.nan, "stale")]
)
def test_a_bad_timestamp_withdraws_the_guarantee(car, stamp, word):
    assert car.step(CRUISE, COAST, timestamp=7.0).certified_steps
    decision = car.step(car.system.step(CRUISE, COAST), COAST, timestamp=stamp)
    assert decision.certified_steps == 0 and word in decision.reason


def test_the_guarantee_returns_with_the_next_timely_state(car):
    steps = [car.step(CRUISE, COAST, timestamp=t).certified_steps for t in (0, 0.11, 0.5, 0.6)]
    assert steps == [51, 51, 0, 51]


def test_blending_changes_the_command_less(backend):
    plain, gentle = (
        cart(backend=backend, blend=blend).step([0.9], [2.0]) for blend in (False, True)
    )
    assert (plain.source, gentle.source, gentle.certified_steps) == ("fallback", "blend", 4)
    assert plain.control == 1 and 1.5 <= gentle.control < 1.6


@pytest.mark.parametrize("options", CONDITIONS[:3], ids=str)
def test_the_terminal_set_keeps_the_robot_safe_with_no_actor_left(backend, options, rng):
    guard = SafetyFilter.load("double_integrator", backend=backend, **options)
    world = {"error": options.get("state_error", 0), "delay": options.get("delay_steps", 0)}
    for t, (decision, state) in enumerate(
        drive(guard, np.array([0.5, 0.3]), [[1]] * 500, rng, **world)
    ):
        if t == 0:
            internals(guard).engine.arrays["model.actor.parameters"][:] = np.nan
            internals(guard).engine.arrays["model.settling"][:] = np.nan
            internals(guard).engine.arrays["model.returning"][:] = np.nan
        assert decision.forever and guard.margin(state) >= 0
    assert decision.source == "tracking"


def test_a_terminal_set_that_does_not_return_is_not_trusted(backend):
    model = load_model("double_integrator")
    model.terminal_set(radius={"position": 0.03, "speed": 0.08}, gains=[[0, -5]])
    guard = linear_filter(model, [[-1], [-2]], backend=backend)
    assert internals(guard).engine.arrays["model.terminal.gains"][0, 0] < 0  # others were found
    with pytest.warns(UserWarning, match="does not return"):  # against this push, none can be
        guard = linear_filter(
            model, [[-1], [-2]], backend=backend, disturbance_bound=1.01, horizon=3
        )
    decision = guard.step([0, 0], [0])
    assert decision.certified_steps and not decision.forever


def test_an_angle_may_arrive_in_any_winding(car):
    plans = [car.certify(CRUISE + np.eye(5)[3] * 2 * np.pi * turns, COAST) for turns in (0, 1, -3)]
    assert all(
        plan.certified and plan.margin == pytest.approx(plans[0].margin, abs=1e-5) for plan in plans
    )


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_what_is_not_finite_never_passes(car, bad):
    refused = car.step(CRUISE, [bad, 0])
    assert refused.source == "fallback" and refused.certified_steps and "command" in refused.reason
    for axis in range(5):
        decision = car.step(np.where(np.arange(5) == axis, bad, CRUISE), COAST)
        assert np.isfinite(decision.control).all() and not decision.certified_steps
        assert "state" in decision.reason


def test_a_nan_from_the_actor_or_an_overflow_never_certifies(backend):
    model = Model("unstable", period=1, horizon=20)
    x = model.state("x", start=(0, 1))
    model.updates(x=x * x + model.control("u", limits=(-1, 1)))
    model.require("floor", x >= -1)
    assert "overflows" in linear_filter(model, backend=backend).certify([3.0], [0.0]).reason
    decision = linear_filter(model, np.nan, backend=backend).step([0.1], [0.0])
    assert (
        "actor" in decision.reason
        and np.isfinite(decision.control).all()
        and not decision.certified_steps
    )


def test_a_singular_lqr_step_never_certifies(backend):
    model = Model("deaf", period=1, horizon=5)
    x = model.state("x", start=(0, 1))
    model.control("u", limits=(-1, 1))
    model.updates(x=x)
    model.require("floor", x >= -1)
    model.tracking(weights={"u": 0})
    assert "singular" in linear_filter(model, backend=backend).certify([0.0], [0.0]).reason


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("disturbance_bound", -0.1),
        ("disturbance_bound", [0.1, 0.1]),
        ("state_error", np.nan),
        ("horizon", 1001),
        ("horizon", 2.5),
        ("delay_steps", -1),
        ("tube", "wide"),
        ("backend", "cuda"),
        ("max_obstacles", 3),
    ],
)
def test_a_bad_option_is_named_with_its_value(name, value):
    with pytest.raises(ValueError, match=name) as caught:
        SafetyFilter.load("race_car", **{name: value})
    assert str(value) in str(caught.value)


def test_a_wrong_shape_is_named(car):
    with pytest.raises(ValueError, match=r"state.*\(5,\).*\(4,\)"):
        car.step(np.zeros(4), COAST)
    with pytest.raises(ValueError, match=r"command.*'left'"):
        car.step(CRUISE, "left")


def test_a_promise_for_all_time_is_not_traded_for_the_target(backend, rng):
    model = load_model("double_integrator")
    model.target(model._states["position"].symbol >= 0.5)
    guard = linear_filter(model, [[0], [-3]], backend=backend)
    assert all(d.forever for d, _ in drive(guard, np.zeros(2), [[0.3]] * 60, rng))


def test_losing_the_promise_for_all_time_is_said(backend):
    guard = SafetyFilter.load("quadrotor", backend=backend)
    state, hover = np.eye(12)[2] * 1.5 + np.eye(12)[3], [4.905, 0, 0, 0]
    assert guard.step(state, hover).forever
    guard.set_obstacles([Disc((500, 0), 0.1, velocity=(0.002, 0), deviation=0.001)])
    state = guard.system.step(state, hover)
    assert guard.step(state, hover).forever  # it can never come
    guard.set_obstacles([Disc((500, 0), 0.1, velocity=(0.001, 0), deviation=0.002)])
    decision = guard.step(guard.system.step(state, hover), hover)
    assert decision.certified_steps and not decision.forever and "no longer" in decision.reason


def test_a_terminal_set_must_return_after_at_least_one_step(backend):
    model = load_model("double_integrator")
    model.terminal_set(radius={"position": 0, "speed": 0})
    engine = internals(linear_filter(model, backend=backend)).engine
    assert engine.memory.model.terminal.cycle >= 1
    assert (
        np.diag(engine.arrays["model.terminal.edges"]) > 0.1 * 0.1**2 / 2
    ).all()  # one period's push


def test_after_a_missed_period_the_controls_in_flight_are_not_trusted(backend):
    guard = cart(backend=backend, delay_steps=3)
    steps = [guard.step([0.0], [0.0], timestamp=t).certified_steps for t in (0, 3, 4, 5, 6)]
    assert steps == [4, 0, 0, 0, 4]


@pytest.mark.parametrize(
    "stamps", [(0, 0.1, 0.2, 0.3), (0, np.nan, 0.2, 0.3), (0, 0.12, 0.21, 0.3), (0, 0.3)]
)
def test_obstacles_move_by_the_timestamps(car, stamps):
    car.set_obstacles([Disc((0.25, 0.8), 0.1, velocity=(0, -1))])
    for stamp in stamps:
        car.step(CRUISE, COAST, timestamp=stamp)
    assert car.margin(CRUISE) == pytest.approx(0.5 - 0.4)


def test_jitter_has_the_stored_plan_proved_again(backend):
    model = Model("post", period=1, horizon=5)
    x, y = (model.state(name, start=(-1, 1)) for name in "xy")
    model.rates(x=model.control("u", limits=(0, 0)), y=0)
    model.footprint(Disc((0, 0), 0.1), x=x, y=y)
    guard = linear_filter(model, backend=backend)
    for late, source in (0, "tracking"), (0.2, "best_effort"):
        guard.reset()
        guard.set_obstacles([Box((8.2, 0), (4, 1), velocity=(-1, 0))])
        guard.step([0, 0], [0], timestamp=0)
        assert guard.step([0, 0], [0], timestamp=1 + late).source == source
