"""Scans: what counts as free, what is remembered, and what may end a promise."""

import math

import numpy as np
import pytest
import shapely
from scan_world import (
    AHEAD,
    BACK,
    ERROR,
    FRONT,
    FULL,
    RANGE,
    REST,
    drive,
    end_of,
    outline,
    ranges_in,
    rover_path,
    show,
    wall,
)

from isaacs_runtime import Disc, SafetyFilter, Scene, Wall
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.world.scan import Scan

CRUISING = np.array([0, 0, 0, 0.8, 0])
ORIGIN = {"pose": (0, 0, 0), "max_range": RANGE}


@pytest.fixture
def rover(backend):
    return lambda **options: SafetyFilter.load("rover", backend=backend, **options)


def at(x, y=0.0):
    return np.array([x, y, 0, 0, 0])


def clutter(rng, count=14):
    places = rng.uniform(0.9, 3, count) * np.exp(1j * rng.uniform(0, 7, count))
    sizes = rng.uniform(0.1, 0.4, count) * np.exp(1j * rng.uniform(0, 7, count))
    return list(
        shapely.polygons(
            (places + np.outer([1, 1j, -1, -1j], sizes)).T.copy()[..., None].view(float)
        )
    )


def shadow(shape, pose):
    corners = shapely.get_coordinates(shape)
    return shapely.MultiPoint([*corners, *(pose[:2] + 200 * (corners - pose[:2]))]).convex_hull


@pytest.mark.parametrize("shape", [None, 0.25], ids=["box", "disc"])
def test_what_has_a_margin_was_truly_seen_and_most_of_that_has_one(rover, rng, shape):
    """With the errors of each pose and each range at their bounds."""
    guard = rover(state_error=[0.02, 0.02, 0.03, 0, 0], parameters={"footprint": shape})
    found = roomy = 0
    for _ in range(6):
        guard.reset()
        shapes, seen = clutter(rng), []
        for k, angles in enumerate([FULL, FRONT, FRONT[::-1]]):
            pose = np.r_[rng.uniform(-0.3, 0.3, 2), 2.0 * k]
            wrong = pose + [0.02, 0.02, 0.03] * rng.choice([-1, 1], 3)
            show(guard, shapes, pose, angles, wrong, noise=0.02)
            if not k:
                guard.step(np.r_[wrong, 0, 0], [0, 0])
            rim = complex(*pose[:2]) + RANGE * np.exp(1j * (pose[2] + angles))
            view = shapely.Polygon([*rim[:, None].view(float), *[pose[:2]] * k])
            seen.append(view - shapely.union_all([shadow(item, pose) for item in shapes]))
        states = np.c_[
            rng.uniform(-2.5, 2.5, (500, 2)), rng.uniform(-3, 3, 500), np.zeros((500, 2))
        ]
        bodies = [outline(x) if not shape else shapely.Point(x[:2]).buffer(shape) for x in states]
        margins, free = guard.margin(states), shapely.union_all(seen)
        assert shapely.covers(free, bodies)[margins >= 0].all()
        clear = shapely.covers(free, bodies) & (shapely.distance(free.boundary, bodies) > 0.2)
        found, roomy = found + (margins[clear] >= 0).sum(), roomy + clear.sum()
    assert roomy > 100 and found > 0.9 * roomy


def test_the_margin_is_the_distance_to_the_returns_less_the_errors(rover):
    guard = rover(lidar={"range_error": 0.05})
    show(guard, [wall(1.0)], REST)
    assert 0.68 < guard.margin(REST) <= 0.7
    show(guard, [wall(1.0)], REST, pose_error=(0.1, 0.1))
    assert 0.48 < guard.margin(REST) < 0.55


def test_an_error_that_is_stated_for_the_next_step_covers_the_scan_too(rover):
    guard = rover()
    show(guard, [wall(0.42)], REST)
    assert guard.certify(REST, [0, 0], state_error=[0.06, 0, 0, 0, 0]).certified
    assert not guard.certify(REST, [0, 0], state_error=[0.09, 0, 0, 0, 0]).certified


@pytest.mark.parametrize(("error", "free"), [(0, True), (0.2, False)])
def test_it_covers_the_scan_even_if_that_state_is_lost(rover, error, free):
    guard = rover()
    show(guard, [wall(0.42)], REST)
    guard.step(REST * np.nan, [0, 0], state_error=[error, 0, 0, 0, 0])
    assert (guard.margin(REST) > 0) == free


@pytest.mark.parametrize(
    ("reading", "free"),
    [(math.inf, True), (RANGE, True), (99.0, True), (0.05, False), (0.1, False)]
    + [(reading, False) for reading in (math.nan, 0.0, -1.0, -math.inf)],
)
def test_a_run_of_special_ranges_is_read_as_rep_117_has_it(rover, reading, free):
    guard = rover()
    guard.set_scan(np.where(abs(FULL) < 0.3, reading, 3), angles=FULL, min_range=0.1, **ORIGIN)
    assert (guard.margin(at(1)) > 0) == free
    assert guard.certify(CRUISING, AHEAD).certified == free
    assert guard.margin(at(RANGE - 0.2)) < 0 < guard.margin(at(0, 1))


def test_one_lost_beam_hides_only_what_is_thinner_than_stated(rover):
    guard, ranges = rover(lidar={"thinnest": 0.07}), np.where(FULL == 0, np.nan, np.inf)
    guard.set_scan(ranges, angles=FULL, **ORIGIN)
    assert guard.margin(at(1.9)) < 0 < guard.margin(at(1.6))  # the wedge is 0.07 wide at 2 m
    guard.reset()
    guard.set_scan(np.where(FULL == 0, -np.inf, np.inf), angles=FULL, **ORIGIN)
    assert guard.margin(at(0.6)) < 0


def test_a_post_that_hides_among_lost_beams_is_not_free_on_its_near_side(rover):
    """A disc of 0.3 m fits between beams that are 10 degrees apart once its centre is 1.72 m away."""
    guard = rover(lidar={"thinnest": 0.3, "range_error": 0}, parameters={"footprint": 0.1})
    angles = np.radians(np.arange(-179, 181))
    guard.set_scan(np.where(abs(angles) < 0.08, np.nan, np.inf), angles=angles, **ORIGIN)
    assert guard.margin(at(1.58 - 0.1)) < 0 < guard.margin(at(1.4))


def test_a_corner_between_two_beams_is_not_free(rover):
    guard, angles = rover(lidar={"range_error": 0}), np.radians(np.arange(-177, 180, 6))
    show(guard, [shapely.Polygon([(2, 0), (3, 1), (4, 0), (3, -1)])], REST, angles)
    assert guard.margin(at(2.001 - 0.25)) < 0 < guard.margin(at(1.5))


def test_angles_may_fall_wrap_round_or_be_shuffled(rover, rng):
    guard, ranges, margins = rover(), ranges_in([wall(1.0)], REST, FRONT), []
    for order, angles in (
        (slice(None), FRONT),
        (slice(None, None, -1), FRONT),
        (rng.permutation(271), FRONT % math.tau),
    ):
        guard.reset()
        guard.set_scan(ranges[order], angles=angles[order], **ORIGIN)
        margins.append(guard.margin([at(0), at(0.6), at(0, 1), at(-1), at(1.5)]))
    assert np.allclose(margins, margins[0], atol=0.01)
    assert (margins[0] > 0).tolist() == [True, True, True, False, False]


def test_the_blind_side_is_free_only_as_far_as_was_assumed_at_the_start(rover):
    for clearance in 0.1, 0.3:
        guard = rover(lidar={"blind_clearance": clearance})
        state = end_of(drive(guard, [wall(-0.26 - clearance)], REST, [BACK] * 60, FRONT))
        assert clearance - 0.05 < -state[0] <= clearance


def test_a_blind_sector_that_grazes_the_start_box_frees_nothing_outside_it(rover):
    """The lidar is on a corner of a long robot, and its blind gap runs along the flank."""
    corners = np.array([[1, 0.2], [-1, 0.2], [-1, -0.2], [1, -0.2]])
    guard, state = rover(parameters={"footprint": corners}), REST
    angles, wire = np.linspace(0.15, 6.2772, 1000), shapely.Point(-0.9567, 0.3129).buffer(0.001)
    guard.set_scan(np.full(1000, np.inf), angles=angles, pose=(1, 0.2, 3.0891), max_range=10)
    for _ in range(30):
        state = guard.system.step(state, guard.step(state, [0, -0.2]).control)
        body = complex(*state[:2]) + corners @ [1, 1j] * np.exp(1j * state[2])
        assert not shapely.Polygon(np.c_[body.real, body.imag]).intersects(wire)
    assert state[2] < -0.05


def test_a_robot_reverses_as_far_as_it_remembers(rover):
    guard = rover(lidar={"memory": 6})
    there = end_of(drive(guard, [], REST, [AHEAD] * 100 + [[0, 0]] * 100, FRONT))
    back = end_of(drive(guard, [], there, [BACK] * 100, FRONT))
    assert 0.6 < there[0] - back[0] < 6 * 0.3
    assert end_of(drive(guard, [], back, [AHEAD] * 20, FRONT))[0] > back[0] + 0.4


def test_what_is_put_down_in_remembered_space_is_avoided_once_it_is_behind(rover):
    guard, state = rover(), REST
    for shapes, goal in ([], 2 * math.pi), ([wall(0.7)], 3 * math.pi):
        while state[2] < goal - 0.3:
            state = end_of(drive(guard, shapes, state, [[0, 1.5]], FRONT))
    assert 0.3 < end_of(drive(guard, [wall(0.7)], state, [BACK] * 60, FRONT))[0] < 0.45


def test_no_honest_scan_ends_a_promise(rover, rng):
    """Scans that are blind, short, narrow, old or wrongly placed, and enough of them to flush the memory."""
    guard, shapes, tracked = rover(state_error=ERROR, lidar={"memory": 3}), [wall(0.95)], 0
    for run in range(10):
        guard.reset()
        state = end_of(drive(guard, shapes, REST, [AHEAD] * (10 + run), rng=rng))
        for _ in range(30):
            pose = state[:3] + rng.uniform(-1, 0, 3) * [1, 1, 6] * rng.integers(2)
            angles = FULL[: rng.integers(2, 200)]
            ranges = np.where(rng.random() < 0.3, np.nan, ranges_in(shapes, pose, angles) - 0.02)
            wrong = pose + 0.01 * np.array([-1, 1, rng.choice([-1, 1])])
            reach, age = rng.choice([0.2, RANGE]), rng.choice([0, 9])
            guard.set_scan(ranges, angles=angles, pose=wrong, max_range=reach, age=age)
            if rng.random() < 0.3:
                guard.set_obstacles([Disc((9, 9), rng.uniform(1, 2))])  # so it is proved again
            decision = guard.step(state + ERROR * rng.choice([-1, 1], 5), AHEAD)
            assert decision.forever and "dropped" not in decision.reason
            tracked += decision.source == "tracking"
            state = rover_path(state, decision.control)[-1]
            assert not outline(state).intersects(shapes[0])
    assert tracked > 200


@pytest.mark.parametrize("scanned", [True, False], ids=["a plan from scans", "from the scene"])
def test_a_return_inside_the_stored_tube_ends_the_plan_and_the_robot_brakes(rover, scanned):
    for x, dropped in (0.42, True), (0.6, False):
        guard = rover()
        if scanned:
            show(guard, [], REST)
        assert guard.step(CRUISING, AHEAD).source == "task"
        state = rover_path(CRUISING, AHEAD)[-1]
        show(guard, [wall(x)], state, FRONT)
        decision = guard.step(state, AHEAD)
        assert ("dropped" in decision.reason, decision.forever) == (dropped, not dropped)
        assert not decision.control.any()


def test_without_fresh_scans_the_robot_stops_and_after_a_reset_it_has_none(rover):
    guard, state = rover(lidar={"timeout": 0.52}), REST
    show(guard, [], state)
    for step in range(40):
        decision = guard.step(state, AHEAD)
        assert (decision.forever and (decision.source == "task") == (step <= 10)) or step == 10
        state = rover_path(state, decision.control)[-1]
    assert state[3] == 0 and "recent scan" in decision.reason
    guard.reset()
    decision = guard.step(state, AHEAD)
    assert not decision.certified_steps and not decision.control.any()
    show(guard, [], state, FRONT)
    assert guard.step(state, AHEAD).source == "task" and guard.margin(state - at(0.5)) < 0


def test_a_gap_in_the_timestamps_ages_the_scan(rover):
    guard = rover()
    show(guard, [], REST)
    assert guard.step(REST, [0, 0], timestamp=0).forever
    guard.step(REST, [0, 0], timestamp=2)
    assert "recent scan" in guard.step(REST, AHEAD, timestamp=2.05).reason


@pytest.mark.parametrize(
    ("angles", "command", "least", "most"),
    [(FULL, BACK, -1, -0.3), (FULL, AHEAD, 0, 0), (FRONT, BACK, -0.06, 0)],
    ids=["away", "at it", "into the blind side"],
)
def test_from_too_near_a_wall_the_robot_may_only_leave(rover, angles, command, least, most):
    guard, state = rover(lidar={"blind_clearance": 0}), REST
    for step in range(25):
        show(guard, [wall(0.26)], state, angles)
        decision = guard.step(state, command)
        assert step or not decision.certified_steps
        state = rover_path(state, decision.control)[-1]
    assert least <= state[0] <= most


@pytest.mark.parametrize("angles", [FULL, FRONT], ids=["all round", "with a still blind side"])
def test_the_robot_is_at_rest_before_a_runner_reaches_it(rover, angles):
    """The runner comes straight at it from behind a pillar, and each scan is two periods old."""
    pillar, reached = shapely.box(2, 0.5, 2.5, 1.5), 0
    for waits in range(0, 60, 6):
        lidar = {"obstacle_speed": 1.5, "blind_side_still": angles is FRONT}
        guard, state, runner = rover(lidar=lidar, delay_steps=1), REST, np.array([2.8, 0.8])
        past, acting = [(state, runner)] * 2, np.zeros(2)
        for step in range(100):
            then, there = past[-2]
            past.append((state, runner))
            show(guard, [pillar, shapely.Point(there).buffer(0.15, 3)], then, angles, age=0.1)
            decision = guard.step(state, AHEAD)
            assert decision.forever
            state, acting = rover_path(state, acting)[-1], decision.control
            towards = state[:2] - runner if runner[1] < 0.3 else np.array([0, -1])
            runner = runner + 0.075 * towards / np.hypot(*towards) * (step >= waits)
            if outline(state).distance(shapely.Point(runner)) < 0.15:
                reached += 1
                assert not past[-1][0][3:].any() and not state[3:].any() and state[0] > 0.3
                break
    assert reached == 10


def test_someone_who_arrives_in_view_is_remembered_behind(rover):
    guard, state = rover(lidar={"obstacle_speed": 0.3, "blind_side_still": True}), REST
    bearing, distance = 0.22, 2.0

    def go(command):
        person = shapely.Point(distance * np.cos(bearing), distance * np.sin(bearing)).buffer(0.1)
        return end_of(drive(guard, [person], state, [command], FRONT))

    while state[2] < 2.17:
        state = go([0, 0.5])
    while distance > 1.2:
        state, distance = go([0, 0]), distance - 0.29 * 0.05
    while (turn := bearing + math.pi - state[2]) > 0.01:
        state = go([0, min(3 * turn, 0.5)])
    for _ in range(80):
        state = go([-0.5, 0])
    assert 0.5 < np.hypot(*state[:2]) < 0.85 and not state[3]


@pytest.mark.parametrize(("late_steps", "kept"), [(1, True), (8, False)])
def test_late_steps_use_up_the_time_that_a_plan_had_on_a_runner(rover, late_steps, kept):
    guard, state, now = rover(lidar={"obstacle_speed": 2.0}), CRUISING, 0.0
    slowest_braking = guard.system.disturbance_bound * [-1, -1, 0, 0, 1, 0, 0, 0, 0]
    for start in np.arange(1, 3, 0.005):  # the nearest that is given a guarantee
        guard.reset()
        show(guard, [shapely.Point(start, 0).buffer(0.2)], state)
        if guard.certify(state, [0, 0]).certified:
            break
    promises = []
    while state[3] > 0:
        show(guard, [shapely.Point(start - 1.999 * now, 0).buffer(0.2)], state)
        decision = guard.step(state, [0, 0], timestamp=now)
        now += 0.05 * (1.24 if len(promises) < late_steps else 1)
        state = guard.system.step(state, decision.control, slowest_braking)
        promises.append(decision.forever)
    assert all(promises) == kept


def test_an_old_scan_that_comes_last_ends_no_promise(rover):
    guard = rover(lidar={"obstacle_speed": 1.0})
    show(guard, [shapely.Point(0.45, 1.2).buffer(0.05)], CRUISING)
    state = rover_path(CRUISING, guard.step(CRUISING, AHEAD).control)[-1]
    show(guard, [shapely.Point(0.45, 0.2).buffer(0.05)], at(-0.8), age=1.05)
    assert guard.step(state, AHEAD).forever


def test_among_things_that_move_a_blind_side_stops_the_robot(rover):
    guard = rover(lidar={"obstacle_speed": 1.5})
    show(guard, [], REST, FRONT)
    assert "no scan shows" in guard.certify(CRUISING, AHEAD).reason


def test_a_scan_works_beside_a_scene(rover):
    for scene_at, scan_at in (1.0, 2.0), (2.0, 1.0):
        guard = rover(scene=Scene(walls=[Wall((scene_at, 0), (-1, 0))]))
        assert 0.65 < end_of(drive(guard, [wall(scan_at)], REST, [AHEAD] * 60))[0] < 0.75


def test_the_policys_rays_read_the_scan(backend, rng):
    guard = SafetyFilter.load("f1tenth", scene=Scene(), backend=backend)
    room, rays = shapely.Polygon([(-1, -1), (3, -1.5), (4, 2), (-1, 1)]), guard.system.sensor.angles
    show(guard, [room], np.array([0.3, 0, 0.5]), np.radians(np.arange(-180, 180, 0.25)))
    for x, y, yaw in [(0.3, 0, 0.5), *rng.uniform([-0.5, -0.5, -3], [2, 0.5, 3], (20, 3))]:
        seen = internals(guard).engine.batch(C.JOB_OBSERVE, (20,), [x, y, 0, yaw, 0])[5:]
        short = ranges_in([room], (x, y, yaw), rays).clip(max=4) - seen
        assert short.min() > -0.02 and np.median(short) < 0.08


def test_the_back_ends_agree_on_a_drive_with_scans():
    runs = []
    for backend in "c", "numba":
        rng = np.random.default_rng(1)
        guard = SafetyFilter.load("rover", backend=backend, state_error=ERROR, delay_steps=1)
        commands = np.repeat(rng.choice([-1, 0, 1], (10, 2)) * [0.8, 1.5], 20, 0)
        runs.append([d for d, _ in drive(guard, clutter(rng), REST, commands, FRONT, rng)])
    assert runs[0] == runs[1] and len({decision.source for decision in runs[0]}) > 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ranges": np.ones(16385), "angles": np.linspace(0, 6, 16385)}, "2 to 16,384 beams"),
        ({"ranges": np.ones(3)}, "one number for each beam"),
        ({"ranges": ["far"] * 360}, "ranges must be real"),
        ({"angles": np.degrees(FULL)}, "radians"),
        ({"angles": np.zeros(360)}, "not all be the same"),
        ({"angles": np.where(FULL == 0, np.nan, FULL)}, "angles must be finite"),
        ({"pose": (0, np.nan, 0)}, "pose must be 3 finite"),
        ({"max_range": math.inf}, "max_range"),
        ({"min_range": 9}, "above min_range"),
        ({"age": -1}, "age"),
        ({"pose_error": (-1, -1)}, "pose_error"),
    ],
)
def test_a_bad_scan_is_named_and_frees_nothing(change, message):
    guard = SafetyFilter.load("rover")
    with pytest.raises(ValueError, match=message):
        guard.set_scan(**{"ranges": np.ones(360), "angles": FULL, **ORIGIN} | change)
    assert not guard.step(REST, AHEAD).control.any()


def test_a_footprint_with_no_heading_needs_the_error_of_its_scans(backend):
    guard = SafetyFilter.load("quadrotor", backend=backend, scene=Scene())
    scan = {"ranges": np.ones(360), "angles": FULL, **ORIGIN}
    with pytest.raises(ValueError, match=r"has no heading.*pose_error"):
        guard.set_scan(**scan)
    unstated = Scan(**scan, min_range=0.0, age=0.0, pose_error=None)
    assert not internals(guard).engine.set_scan(unstated)  # as exported C gives it
    guard.set_scan(**scan, pose_error=(0, 0.05))
    assert guard.margin(np.r_[0, 0, 1.5, np.zeros(9)]) > 0


def test_the_order_of_the_beams_does_not_change_which_are_neighbours(rover, rng):
    """A post may hide where four beams are left out, so nothing is free behind that gap."""
    degrees = np.r_[-45:-1, 3:46]
    guard, margins = rover(), []
    for order in degrees, degrees[::-1] % 360, np.sort(degrees % 360), rng.permutation(degrees):
        guard.reset()
        guard.set_scan(np.full(len(order), np.inf), angles=np.radians(order), **ORIGIN)
        margins.append(guard.margin(at(1.5)))
    assert margins[0] < 0 and margins == pytest.approx([margins[0]] * 4)


def test_other_options_keep_what_was_stated_of_the_lidar(rover):
    guard = rover(lidar={"obstacle_speed": 1.0}).with_options(lidar={"timeout": 2.0})
    assert (guard.options.lidar["obstacle_speed"], guard.options.lidar["timeout"]) == (1, 2)


def test_bad_settings_are_named():
    for lidar, message in (
        ({"speed": 1}, "obstacle_speed"),
        ({"memory": 1}, "at least 3"),
        (3, "dict"),
    ):
        with pytest.raises(ValueError, match=message):
            SafetyFilter.load("rover", lidar=lidar)
    for guard in (
        SafetyFilter.load("rover", lidar={"memory": 0}),
        SafetyFilter.load("double_integrator"),
    ):
        with pytest.raises(ValueError, match="takes no scans"):
            guard.set_scan(np.ones(360), angles=FULL, **ORIGIN)
