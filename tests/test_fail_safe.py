"""With no guarantee: no state, a bad clock, a state beyond the model, and no room."""

import dataclasses

import numpy as np
import pytest
from casadi import cos, sin
from support import COAST, CRUISE, linear_filter

from isaacs_runtime import Box, Disc, SafetyFilter, Scene, Wall
from isaacs_runtime.filter import internals
from isaacs_runtime.storage.bundle import Bundle
from isaacs_train import Model

BRAKE, GO = [-5.0, 0.0], [5.0, 0.0]
LANE = Scene(walls=[Wall((9, 0), (-1, 0)), Wall((0, 1.2), (0, -1)), Wall((0, -1.2), (0, 1))])


@pytest.fixture
def racer(backend):
    return SafetyFilter.load("f1tenth", scene=LANE, backend=backend)


def follow(guard, state, steps, command, seen=lambda t, x: x, stamp=lambda t: None):
    states, decisions = [np.array(state, float)], []
    for t in range(steps):
        decisions.append(guard.step(seen(t, states[-1]), command, timestamp=stamp(t)))
        states.append(guard.system.step(states[-1], decisions[-1].control))
    return np.array(states), decisions


@pytest.mark.parametrize("lost_at", [0, 25])
def test_a_car_that_loses_its_state_stops(racer, lost_at):
    states, decisions = follow(
        racer, [0, 0, 4, 0, 0], 60, GO, lambda t, x: x * np.nan if t >= lost_at else x
    )
    assert racer.margin(states).min() > 0 and states[-1, 2] == 0
    assert {(d.source, d.certified_steps) for d in decisions[lost_at:]} == {("best_effort", 0)}


def test_the_stored_plan_serves_through_one_lost_state(car):
    plan = car.certify(CRUISE, COAST)
    car.step(CRUISE, COAST)
    assert car.step(CRUISE * np.nan, [3, 3]).control == pytest.approx(plan.controls[1])
    assert car.step(plan.states[2], COAST).certified_steps


@pytest.mark.parametrize("error", [0, 0.03])
@pytest.mark.parametrize("gap", [0.02, -0.01])
def test_a_car_that_is_too_near_stays_at_rest_until_it_is_driven_away(backend, error, gap):
    scene = Scene([Box((-0.125 - gap - 0.5, 0), (1, 2))])
    guard = SafetyFilter.load("f1tenth", scene=scene, backend=backend, state_error=error)
    states, _ = follow(guard, np.zeros(5), 20, BRAKE)
    assert not states[:, :3].any()
    states, decisions = follow(guard, np.zeros(5), 12, GO)
    assert states[-1, 0] > 0.5 and decisions[-1].forever


def test_with_no_guarantee_a_command_into_a_wall_is_still_refused(backend):
    guard = SafetyFilter.load("f1tenth", scene=LANE, backend=backend, state_error=0.05)
    states, decisions = follow(guard, [9 - 0.455 - 0.03, 0, 0, 0, 0], 20, GO)
    assert not any(d.certified_steps for d in decisions) and np.ptp(states[:, 0]) == 0


@pytest.mark.parametrize(
    ("clock", "word"),
    [
        (lambda t: 1e12 + 50 * t, "not in seconds"),
        (lambda t: np.float32(2e8 + t / 20), "too coarse"),
        (lambda t: float(t // 20), "too coarse"),
    ],
)
def test_a_useless_clock_is_named_and_the_driver_is_obeyed(racer, clock, word):
    states, decisions = follow(racer, np.zeros(5), 10, BRAKE, stamp=clock)
    assert word in decisions[-1].reason and not states[:, :3].any()
    states, decisions = follow(racer, np.zeros(5), 90, GO, stamp=lambda t: clock(t + 10))
    assert states[:, 2].max() > 3 and racer.margin(states).min() > 0


@pytest.mark.parametrize(
    "odd", [lambda t: 1e4 * (t == 4), lambda t: -1e4 * (t == 4), lambda t: -70 * (t >= 4)]
)
def test_an_outlier_or_a_reset_costs_one_step_and_leaves_obstacles_on_time(car, odd):
    car.set_obstacles([Disc((0.25, 1.5), 0.1, velocity=(0, -0.1))])
    steps = [car.step(CRUISE, COAST, timestamp=0.1 * t + odd(t)).certified_steps for t in range(8)]
    assert steps == [51] * 4 + [0] + [51] * 3
    car.set_obstacles([Disc((0.25, 0.6), 0.1, velocity=(0, -1))])
    car.step(CRUISE, COAST, timestamp=0.8 + odd(8))
    assert car.margin(CRUISE) == pytest.approx(0.2)


def test_after_a_long_jump_an_obstacle_is_anywhere_between_both_readings(car):
    car.set_obstacles([Disc((0.25, 50), 0.1, velocity=(0, -1))])
    steps = [car.step(CRUISE, COAST, timestamp=t).certified_steps for t in (0, 100, 100.1)]
    assert steps == [51, 0, 0] and car.margin(CRUISE) < 0


def test_a_state_beyond_the_limits_has_no_guarantee_but_noise_has(racer):
    decision = racer.step([0, 0, 4.5, 0, 0], GO)
    assert not decision.certified_steps and "v is not in [0, 4]" in decision.reason
    assert decision.control[0] == -5 and not racer.certify([0, 0, -0.5, 0, 0], GO).certified
    assert racer.step([0, 0, -0.02, 0, 0.42], GO).forever
    assert racer.step([0, 0, 4.15, 0, 0], GO, state_error=[0, 0, 0.2, 0, 0]).certified_steps


@pytest.mark.parametrize(
    ("pause", "fault"),
    [
        *[(0, lambda t, back=back: -back * (t >= 10)) for back in (0.11, 0.19, 0.25, 1.5)],
        (0, lambda t: -0.1 * np.clip(t - 9, 0, 5)),  # it stands still, and runs on from there
        (0, lambda t: np.inf if t == 11 else -0.25 * (t >= 10)),
        (0, lambda t: np.inf if t == 9 else -0.15 * (t >= 10)),
        (0, lambda t: 1.0 * (t == 0)),
        (1, lambda t: -0.8 * (t > 10)),
        (1, lambda t: -50 * (t > 10)),
        (1, lambda t: np.nan if t > 10 else 0),
    ],
)
def test_a_fault_of_the_clock_never_makes_an_obstacle_younger(car, pause, fault):
    car.step(CRUISE, COAST, timestamp=49.9)
    car.set_obstacles([Disc((0.25, 2.6 + pause), 0.1, velocity=(0, -1))])
    for t in range(20):
        stamp = 50 + 0.1 * t + pause * (t >= 10) + fault(t)
        car.step(CRUISE, COAST, timestamp=None if np.isnan(stamp) else stamp)
    assert car.margin(CRUISE) == pytest.approx(2.3 - 2.0)


@pytest.mark.parametrize(
    "fault", [lambda t: -3 * (t == 0), lambda t: 100 * (t >= 1) - 98 * (t >= 2)]
)
def test_a_fault_of_the_clock_never_makes_an_obstacle_pass_early(car, fault):
    car.step(CRUISE, COAST, timestamp=49.9)
    car.set_obstacles([Disc((0.25, 1), 0.1, velocity=(0, -1))])
    for t in range(4):
        car.step(CRUISE, COAST, timestamp=50 + 0.1 * t + fault(t))
    assert car.margin(CRUISE) <= 0.7 - 0.4


def test_an_error_that_returns_leaves_the_promise_that_allowed_for_it(backend):
    model = Model("neck", period=1, horizon=6)
    far, side = model.state("far", start=(0, 9)), model.state("side", start=(-1, 1))
    model.updates(far=far + 1, side=side + model.control("u", limits=(-2, 2)))
    model.require("neck", abs(side) <= 0.05 + 0.5 * (8 - far))
    model.tracking(weights={"far": 0, "side": 100, "u": 1})
    guard = linear_filter(model, backend=backend)
    errors = enumerate([0.1, 0.01, 0.1, 0.1])
    assert [guard.step([t, 0], [0], state_error=[0, e]).certified_steps for t, e in errors] == [
        7,
        7,
        5,
        4,
    ]


def cart(**options):
    model = Model("cart", period=0.2, horizon=8)
    x, y = (model.state(name, start=(-9, 9)) for name in "xy")
    v = model.state("v", limits=(0, 3))
    push, slip = (
        model.control("push", limits=(-4, 4), rate_of=v),
        model.disturbance("d", bound=0.01),
    )
    model.rates(x=v, y=slip * v, v=push)
    model.footprint(Disc((0, 0), 0.03), x=x, y=y)
    model.stop(push=-4)
    model.terminal_rest(v=0)
    return SafetyFilter(Bundle(model.build(), {}), **options)


def test_a_second_proof_never_lengthens_a_promise_to_forever(backend):
    """The disc behind recedes by no more than rounding, which only a second proof would accept."""
    guard, state, decisions = cart(backend=backend, max_checks=1), np.array([0, 0, 2.0]), []
    for t in range(8):
        behind = Disc((-3 - 0.1 * t, 0), 0.3 + 0.1 * t, velocity=(-0.5, 0), deviation=0.5)
        guard.set_obstacles([behind, Disc((1.4, 0), 0.2)])
        decisions.append(guard.step(state, [4]))
        state = guard.system.step(state, decisions[-1].control)
    assert "tracking" in [d.source for d in decisions] and not any(d.forever for d in decisions)


def test_far_from_the_origin_what_lies_within_an_obstacle_is_separated_again(backend, rng):
    guard = cart(backend=backend, max_checks=1, state_error=[0.01, 0.01, 0])
    start = np.array([5e6, 0, 2])

    def passes(distance):
        guard.reset()
        guard.set_obstacles([Box(start[:2] + (distance + 2) * normal, (4, 8), turn)])
        decision = guard.step(start, [0])
        return decision.source == "task" and decision.forever

    for turn in rng.uniform(0.1, 1.4, 10):
        normal, low, high = np.array([np.cos(turn), np.sin(turn)]), 0, 3
        for _ in range(24):
            middle = (low + high) / 2
            low, high = (low, middle) if passes(middle) else (middle, high)
        assert passes(high)
        corner = guard.stored_plan().upper[-1, :2]
        foot = corner + normal * (high - normal @ (corner - start[:2]))
        guard.set_obstacles([Disc(foot + normal * (1 + 1e-7), 1)])
        assert guard.step(guard.system.step(start, [0]) + np.array([0.01, 0, 0]), [4]).forever


def test_what_passes_just_behind_a_parked_robot_never_ends_forever(backend):
    """The speed's limit cuts the tube's box short of its zonotope. Some discs pass between the two."""
    error = np.array([0.1, 0, 0.3])
    guard, promised = cart(backend=backend, state_error=error), 0
    for lane in np.linspace(-0.2, -0.12, 9):
        state, forever = np.array([-0.0999, 0, 0.5001]), []
        guard.reset()
        for t in range(14):
            guard.set_obstacles([Disc((lane, 0.2 * t - 2), 0.05, velocity=(0, 1))])
            decision = guard.step(state + 0.999 * error * ([-1, 0, 0] if t else [1, 0, 1]), [-4])
            state = guard.system.step(state, decision.control)
            forever.append(decision.forever)
        assert forever == sorted(forever)
        promised += forever[0]
    assert promised


def test_forever_under_float32_outlasts_a_horizon_of_float64(backend):
    """The start is as near to the wall as lets every command pass, so no plan has room to spare."""
    guard = SafetyFilter.load("double_integrator", backend=backend, max_checks=1)

    def coast(position):
        guard.reset()
        state = np.array([position, 0.2])
        for t in range(guard.options.horizon + 4):
            decision = guard.step(state if t else state.astype(np.float32), [0])
            if not (decision.forever and decision.source == "task"):
                return None
            state = guard.system.step(state, decision.control)
        return state

    low, high = -0.9, 1.0
    for _ in range(28):
        middle = (low + high) / 2
        low, high = (low, middle) if coast(middle) is None else (middle, high)
    state = coast(low)
    for _ in range(10):
        decision = guard.step(state.astype(np.float32), [1])
        assert decision.forever
        state = guard.system.step(state, decision.control, [0.1])


@pytest.mark.parametrize(("deviation", "forever"), [(0.499, True), (0.5, False)])
def test_forever_needs_an_obstacle_to_recede_by_more_than_rounding(racer, deviation, forever):
    racer.set_obstacles([Box((-2, 0), (1, 1), velocity=(-0.5, 0), deviation=deviation)])
    assert racer.step(np.zeros(5), BRAKE).forever == forever


def test_an_angle_between_two_near_limits_is_never_taken_for_the_wrong_one(backend):
    model = Model("joint", period=0.1, horizon=5)
    angle = model.state("angle", limits=(-3.14, 3.14), angle=True)
    model.rates(angle=model.control("u", limits=(-1, 1), rate_of=angle))
    model.require("side", angle >= -5)
    guard = linear_filter(model, backend=backend, state_error=0.006)
    assert "either limit" in guard.step([3.143], [0]).reason
    assert guard.step([3.1], [0.3]).certified_steps and guard.step([3.135], [0]).certified_steps
    assert guard.stored_plan().states[0, 0] > 3


def test_the_terminal_hull_settles_such_an_angle_after_the_plan_has_ended(backend):
    model = Model("joint", period=0.1, horizon=5)
    a = model.state("a", limits=(-3.1, 3.1), angle=True, start=(2.6, 3))
    p = model.state("p", start=(-0.5, 0.5))
    u, d = model.control("u", limits=(-1, 1)), model.disturbance("d", bound=0.2)
    model.updates(a=a + 0.1 * (u + d), p=0.999 * p)
    model.require("p", p <= 0.95)
    model.terminal_set(radius={"a": 0.32 / 1.5, "p": 0.6}, center={"a": 2.8}, gains=[[-1, 0]])
    guard = SafetyFilter(Bundle(model.build(), {}), backend=backend, state_error=0.1)
    state = np.array([2.8, 0.89])
    decision = guard.step(state, [0], state_error=0)
    for step in range(24):
        state = guard.system.step(state, decision.control, [0.2])
        decision = guard.step(state + np.array([-0.099 if step < 21 else 0.099, 0.099]), [0])
        assert decision.forever and decision.source == "tracking"
    assert state[0] + 0.099 > np.pi


def test_with_no_guarantee_the_policy_does_not_turn_a_robot_at_rest(backend):
    model = Model("turtle", period=0.1, horizon=10)
    x, y, psi = (
        model.state("x", start=(-1, 1)),
        model.state("y", start=(-1, 1)),
        model.state("psi", angle=True),
    )
    v, w = model.control("v", limits=(-1, 1)), model.control("w", limits=(-2, 2))
    model.rates(x=v * cos(psi), y=v * sin(psi), psi=w)
    model.footprint(Box((0, 0), (0.6, 0.2)), x=x, y=y, heading=psi)
    model.scene = Scene(walls=[Wall((0, 0), (0, 1))])
    model.stop(v=0)
    guard = linear_filter(model, bias=[0, -1], backend=backend, state_error=[0.03, 0.03, 0])
    decision = guard.step([0, 0.25, 0.5], [0, 0])
    assert not decision.certified_steps and not decision.control.any()


def test_a_parked_car_loses_its_guarantee_on_a_map_that_covers_it(backend, rng):
    guard = SafetyFilter.load("f1tenth", backend=backend)
    states = guard.system.starts(rng, 50) * [1, 1, 0, 1, 1]
    state, field = states[guard.margin(states).argmax()], guard.system.scene.field
    assert all(guard.step(state, BRAKE).forever for _ in range(3))
    internals(guard).engine.set_field(dataclasses.replace(field, tiles=0 * field.tiles))
    assert not guard.step(state, BRAKE).certified_steps
