"""The shipped differential-drive robot."""

import itertools

import numpy as np
import pytest
import shapely
from scan_world import AHEAD, BACK, ERROR, FRONT, FULL, REST, drive, end_of, rover_path, wall

from isaacs_runtime import Box, SafetyFilter, Scene, Wall
from isaacs_runtime.model.rover import Rover
from isaacs_runtime.storage.manifest import encode_system
from isaacs_train.systems.rover import model_of

OTHER = {
    "footprint": [[0.6, 0], [-0.2, 0.3], [-0.2, -0.3]],
    "top_speed": 1.7,
    "top_reverse_speed": 0.3,
    "top_turn_rate": 0.9,
    "braking": 3.2,
    "turn_braking": 1.25,
    "turn_acceleration": 7.0,
}


@pytest.mark.parametrize("parameters", [{}, OTHER, {"footprint": 0.11, "top_speed": 0.22}])
def test_parameters_give_what_the_model_would_build(parameters, rng):
    loaded = SafetyFilter.load("rover", parameters=parameters).system
    built = model_of(Rover(**parameters)).build()
    inputs = (
        rng.uniform(-2, 2, (500, 5)),
        rng.uniform(-2, 2, (500, 2)),
        rng.uniform(-1, 1, (500, 9)),
    )
    assert np.array_equal(loaded.step(*inputs), built.step(*inputs))
    ours, theirs = encode_system(loaded)[0], encode_system(built)[0]
    assert {key for key in ours if ours[key] != theirs[key]} <= {"tracking"}


@pytest.mark.parametrize(
    ("bundle", "parameters", "message"),
    [
        ("rover", {"speed": 1}, "top_speed"),
        ("rover", {"braking": 0}, "braking must be above 0"),
        ("rover", {"acceleration": 1}, "at least the braking"),
        ("rover", {"top_speed": 800}, "m/s"),
        ("rover", {"footprint": [0.5, 0.4]}, "a radius, or x and y"),
        ("race_car", {"top_speed": 1}, "only the shipped rover"),
    ],
)
def test_a_bad_parameter_is_named(bundle, parameters, message):
    with pytest.raises(ValueError, match=message):
        SafetyFilter.load(bundle, parameters=parameters)


def test_parameters_are_flags_too(isaacs, tmp_path):
    flags = "--parameter", "top-speed=0.3", "--lidar", "obstacle_speed=1.5"
    isaacs("export", "rover", "--format", "c", "--out", "out", *flags)
    assert "obstacle_speed 1.5" in (tmp_path / "out/include/rover.h").read_text()
    isaacs("export", "rover", "--out", "mine.isaacs", *flags)
    mine = SafetyFilter.load("mine.isaacs", lidar={"timeout": 2})
    assert mine.system.control_high[0] == 0.3 and mine.options.lidar["obstacle_speed"] == 1.5
    with pytest.raises(ValueError, match="only the shipped rover"):
        SafetyFilter.load("mine.isaacs", parameters={"braking": 2})


def test_the_tube_holds_bases_of_any_allowed_pace(rng):
    guard = SafetyFilter.load("rover")
    for pace, _ in itertools.product([1, 1.4, 2], range(10)):
        state, command = (
            np.r_[0, 0, 1, rng.uniform(-1, 1, 2) * [0.8, 1.5]],
            rng.uniform(-0.8, 0.8, 2),
        )
        plan = guard.certify(state, command)
        assert plan.forever
        for control, low, high in zip(plan.controls, plan.lower[1:], plan.upper[1:], strict=True):
            state = rover_path(state, control, pace)[-1]
            assert (low - 1e-9 <= state).all() and (state <= high + 1e-9).all()


@pytest.mark.parametrize("mapped", [False, True], ids=["scans", "a scene too"])
@pytest.mark.parametrize("smooth", [False, True], ids=["abrupt", "smooth"])
def test_after_pushing_at_a_wall_it_can_be_driven_away(mapped, smooth, rng):
    scene = Scene(walls=[Wall((0.6, 0), (-1, 0))] if mapped else [])
    guard = SafetyFilter.load("rover", scene=scene, state_error=ERROR, delay_steps=1, smooth=smooth)
    for heading, speed in (0, 0.8), (0.5, 0.1), (1.2, 0.8):
        guard.reset()
        commands = [[speed, 0]] * 120 + [BACK] * 20
        states = [
            x
            for _, x in drive(guard, [wall(0.6)], np.r_[0, 0, heading, 0, 0], commands, FRONT, rng)
        ]
        assert states[119][0] > 0.1 and np.hypot(*(states[-1] - states[119])[:2]) > 0.15


def test_it_turns_on_the_spot_and_passes_a_doorway_unhindered(rng):
    guard = SafetyFilter.load("rover", state_error=ERROR / 2, delay_steps=1)
    posts = [shapely.box(1.5, side * 0.3, 1.7, side * 3) for side in (-1, 1)]
    run = list(drive(guard, posts, REST, [AHEAD] * 80, FRONT, rng))
    assert run[-1][1][0] > 2.5 and all(decision.source == "task" for decision, _ in run)
    guard.reset()
    assert end_of(drive(guard, [wall(0.5)], REST, [[0, 1.5]] * 100, FULL, rng))[2] > 6


def test_a_slender_robot_that_parks_by_a_box_keeps_its_promise_when_given_it_again(backend):
    outline = [[0.5, 0.05], [-0.5, 0.05], [-0.5, -0.05], [0.5, -0.05]]
    guard = SafetyFilter.load(
        "rover",
        backend=backend,
        parameters={"footprint": outline},
        state_error=[0.005, 0.005, 0.3, 0, 0],
    )
    for gap in np.arange(0.15, 0.3, 0.0005):  # the nearest that is safe for all time
        guard.set_obstacles(boxes := [Box((0, gap + 0.5), (4, 1))])
        if guard.step(np.zeros(5), [0, 0]).forever:
            break
    guard.set_obstacles(boxes)
    decision = guard.step([0, 0.004, 0, 0, 0], [0, 0])
    assert decision.forever and decision.source == "tracking"
