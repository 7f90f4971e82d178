"""Bodies and solids: their distances, their tubes, and the promises that rest on them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import shapely
from casadi import cos, fmax, sin
from scipy.spatial.transform import Rotation
from support import FIXTURES, drive

from isaacs_runtime import Box, Capsule, Cuboid, Disc, Plane, SafetyFilter, Scene, Sphere, Wall
from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.world.readers import read_scene
from isaacs_runtime.world.shapes import row_of, shape_of
from isaacs_runtime.world.solids import Solid
from isaacs_train import Frame, Model
from isaacs_train.modelling.model import declared

X, Y, Z = np.eye(3)


def filter_of(model, **options):
    return SafetyFilter(Bundle(declared(model), {}), **options)


def sliding(names, period=0.05, push=0.02):
    """A model whose controls are its states' rates, and which can hold still anywhere."""
    model = Model("sliding", period=period, horizon=6)
    states = [model.state(name, start=(-1, 1)) for name in names]
    for name in names:
        speed = model.control(f"{name}_rate", limits=(-2, 2))
        model.rates(**{name: speed + model.disturbance(f"{name}_push", bound=push)})
    model.terminal_set(
        radius=dict.fromkeys(names, 0.015), gains=-10 * np.eye(len(names)), floating=states
    )
    return model, states


def floating(shape):
    model, (x, y, z, *rpy) = sliding(["x", "y", "z", "roll", "pitch", "yaw"])
    model.body("it", shape, Frame((x, y, z), rpy))
    return model


def crane():
    """Three joints, and a tip that must not touch the post that they stand on."""
    model, (a, b, c) = sliding("abc")
    upper = Frame((0, 0, 0.6)).turned(Z, a).turned(Y, b)
    model.body("post", Capsule((0, 0, 0), (0, 0, 0.5), 0.05), Frame(), meets="nothing")
    model.body("upper", Capsule((0, 0, 0), (0.4, 0, 0), 0.04), upper)
    model.body("fore", Capsule((0, 0, 0), (0.5, 0, 0), 0.02), upper.slid(X, 0.4).turned(Y, c))
    model.keep_apart("fore", "post")
    return model


def geom(kind, rng, middle):
    """One shape, as a solid and as MuJoCo's element."""
    size, rpy = rng.uniform(0.05, 0.5, 3), rng.uniform(-3, 3, 3)
    turn = Rotation.from_euler("xyz", rpy)
    tip = turn.apply(Z) * size[1]
    solid = {
        "sphere": Sphere(middle, size[0]),
        "capsule": Capsule(middle - tip, middle + tip, size[0]),
        "box": Cuboid(middle, 2 * size, rpy),
        "plane": Plane(middle, tip),
    }[kind]
    place, quaternion = " ".join(map(str, middle)), np.roll(turn.as_quat(), 1)
    sizes, attitude = " ".join(map(str, size)), " ".join(map(str, quaternion))
    return solid, f'<geom type="{kind}" size="{sizes}" pos="{place}" quat="{attitude}"/>'


@pytest.mark.parametrize("own", ["sphere", "capsule", "box"])
@pytest.mark.parametrize("other", ["sphere", "capsule", "box", "plane"])
def test_distances_are_mujocos(own, other, backend, rng):
    mujoco = pytest.importorskip("mujoco")
    body, body_xml = geom(own, rng, rng.uniform(-0.1, 0.1, 3))
    system, signs = replace(declared(floating(body)), backend=backend), set()
    for _ in range(4):
        solid, xml = geom(other, rng, rng.uniform(-0.2, 0.2, 3))
        world = mujoco.MjModel.from_xml_string(
            '<mujoco><option ccd_tolerance="1e-10" ccd_iterations="500"/><worldbody>'
            f"{xml}<body><freejoint/>{body_xml}</body></worldbody></mujoco>"
        )
        data, states = mujoco.MjData(world), rng.uniform(-1, 1, (60, 6)) * [0.7, 0.7, 0.7, 3, 3, 3]
        for state, ours in zip(
            states, system.with_scene(Scene([solid])).margin(states), strict=True
        ):
            data.qpos = [*state[:3], *np.roll(Rotation.from_euler("xyz", state[3:]).as_quat(), 1)]
            mujoco.mj_kinematics(world, data)
            theirs = mujoco.mj_geomDistance(world, data, 0, 1, 10, None)
            signs.add(theirs > 0)
            if theirs < 0 and "box" in (own, other):  # MuJoCo's depths in a box are approximate
                assert ours < 0
            else:
                assert ours == pytest.approx(theirs, abs=1e-6)
    assert signs == {True, False}


def test_the_depth_in_a_box_is_the_shortest_way_out(backend):
    system = replace(declared(floating(Capsule(-X, X, 0.1))), backend=backend)
    box = system.with_scene(Scene([Cuboid((0, 0, 0), (1, 2, 0.8))]))
    assert box.margin([0, 0.2, 0.1, 0, 0, 0]) == pytest.approx(-0.4)
    assert box.margin([0, -0.9, 0.1, 0, 0, 0]) == pytest.approx(-0.2)


def towing():
    """A truck with a footprint, and a trailer that is a body."""
    model = Model("towing", period=0.1, horizon=12)
    x, y = (model.state(name, start=(-6, 6)) for name in "xy")
    heading, trailing = (model.state(name, angle=True) for name in ("heading", "trailing"))
    v = model.state("v", limits=(0, 1))
    push, turn = (model.control(name, limits=(-2, 2)) for name in ("push", "turn"))
    speed = fmax(v, 0)
    model.rates(x=speed * cos(heading), y=speed * sin(heading), heading=speed * turn, v=push)
    model.rates(trailing=speed * sin(heading - trailing))
    model.stop(push=-2)
    model.terminal_rest(v=0)
    model.footprint(Disc((0, 0), 0.1), x=x, y=y)
    model.body("trailer", Box((-0.7, 0), (0.8, 0.4)), Frame((x, y, 0), (0, 0, trailing)))
    return model


def test_a_trailer_meets_shapes_and_walls_as_shapely_says(backend, rng):
    post, wall = Box((1, 0.5), (0.5, 0.3), 0.4), Wall((0, -1.5), (0, 1))
    system = replace(declared(towing()), backend=backend).with_scene(Scene([post], [wall]))
    states = rng.uniform(-1, 1, (300, 5)) * [1.5, 1.5, 9, 9, 0]
    for (x, y, _, angle, _), ours in zip(states, system.margin(states), strict=True):
        middle = x - 0.7 * np.cos(angle), y - 0.7 * np.sin(angle)
        corners, solid = Box(middle, (0.8, 0.4), angle).vertices, shapely.Polygon(post.vertices)
        gaps = [solid.distance(shapely.Polygon(corners)), solid.distance(shapely.Point(x, y)) - 0.1]
        theirs = min(*gaps, corners[:, 1].min() + 1.5, y + 1.4, 1)
        assert (
            ours <= theirs + 1e-9 if gaps[0] == 0 or theirs < 0 else ours == pytest.approx(theirs)
        )


def test_a_truck_stops_where_only_its_trailer_would_hit(backend, rng):
    guard = filter_of(towing(), backend=backend, scene=Scene([Disc((2, 0.38), 0.2)]))
    for decision, state in drive(guard, np.zeros(5), [[2, 0]] * 60, rng):
        assert decision.forever and guard.margin(state) >= 0
    assert 1 < state[0] < 2.3
    assert replace(guard.system, bodies=None).margin([2, 0, 0, 0, 0]) > 0.07


def test_a_trailer_is_kept_on_a_track(backend, rng):
    guard = filter_of(towing(), backend=backend, scene=FIXTURES / "oval.csv")
    alone = replace(guard.system, bodies=None)
    starts = guard.system.starts(rng, 200) * [1, 1, 1, 1, 0]
    starts, by_trailer = starts[guard.margin(starts) > 0.1][:8], 0
    for start in starts:
        guard.reset()
        for decision, state in drive(guard, start, [[2, rng.uniform(-2, 2)]] * 60, rng):
            assert decision.forever and guard.margin(state) >= 0
            by_trailer += guard.margin(state) < min(alone.margin(state), 0.1)
    assert by_trailer > 10


SHELF = [Cuboid((0.6, 0.3, 0.5), (0.3, 0.5, 0.01), (0.2, 0, 0.3)), Plane((0, 0, 0), Z)]
SHELF += [Capsule((-0.5, 0, 0), (-0.5, 0.2, 1), 0.001), Disc((0, -0.6), 0.01)]


def test_a_tubes_margin_holds_along_every_path(backend, rng):
    guard = filter_of(crane(), backend=backend, scene=Scene(SHELF), state_error=0.003)
    system, slack = guard.system, []
    for state in rng.uniform(-3, 3, (150, 3)):
        plan = guard.certify(state, rng.choice([-2, 2], 3))
        if not plan.certified:
            continue
        x, least = state + 0.003 * rng.choice([-1, 1], (64, 3)), np.inf
        for nominal, control, gains in zip(plan.states, plan.controls, plan.gains, strict=False):
            seen = x + 0.003 * rng.choice([-1, 1], x.shape)
            pushes = system.disturbance_bound * rng.choice([-1, 1], x.shape)
            after = system.step(x, control + (seen - nominal) @ gains.T, pushes)
            least = min(least, system.margin(np.linspace(x, after, 5)).min())
            x = after
        slack.append(least - plan.margin)
    assert len(slack) > 30 and min(slack) >= 0 and np.median(slack) < 0.025


def test_a_thin_rod_is_not_jumped_between_samples(backend):
    rod = Scene([Capsule((0.05, -1, 0), (0.05, 1, 0), 0)])
    for between in True, False:
        model = floating(Sphere((0, 0, 0), 0.001))
        guard = filter_of(model, backend=backend, scene=rod, between_samples=between)
        assert guard.certify(np.zeros(6), [2, 0, 0, 0, 0, 0]).certified != between


def test_bodies_that_move_together_stay_apart(backend):
    model, (x, y) = sliding("xy")
    for name, offset in ("left", 0), ("right", 0.201):
        model.body(name, Sphere((offset, 0, 0), 0.1), Frame((x, y, 0)))
    model.keep_apart("left", "right")
    plan = filter_of(model, backend=backend, state_error=0.005).certify([0, 0], [2, 2])
    assert plan.forever and plan.margin == pytest.approx(0.001, abs=1e-6)


def test_a_refusal_names_the_pair(backend, rng):
    guard = filter_of(crane(), backend=backend)
    run = list(drive(guard, np.zeros(3), [[0, 0, 2]] * 60, rng))
    assert all(decision.forever and guard.margin(state) >= 0 for decision, state in run)
    assert "the gap between 'fore' and 'post'" in run[-1][0].reason
    assert guard.margin(run[-1][1]) < 0.06


def within(solid, elapsed, rng):
    """The solid as it may be seen later: where it can have got to, and no freer to move."""
    way, turn = (v / np.linalg.norm(v) for v in rng.normal(size=(2, 3)))
    center = solid.center + elapsed * (solid.velocity + solid.deviation * way)
    share = rng.choice([0, 0.1])
    velocity = solid.velocity + share * solid.deviation * turn
    deviation = (1 - share) * solid.deviation
    return Solid(center, solid.axes, solid.radius, velocity, deviation, solid.plane)


@pytest.mark.parametrize("speed", [0, 0.15])
def test_a_world_within_what_was_stated_cuts_no_promise(speed, backend, rng):
    guard, followed, lasting = filter_of(crane(), backend=backend, state_error=0.002), 0, 0
    for _ in range(15):
        state, promised, forever = rng.uniform(-1, 1, 3), 0, False
        places = rng.uniform(-0.8, 0.8, (6, 3)) + 0.6 * Z
        motions = [{"velocity": speed * rng.normal(size=3), "deviation": speed / 5} for _ in places]
        solids = [
            Cuboid(p, (0.3, 0.2, 0.1), p * 5, **m) for p, m in zip(places, motions, strict=True)
        ]
        solids = solids[: rng.choice([1, 6])]
        guard.reset()
        for _ in range(40):
            guard.set_obstacles(solids)
            assert not promised or guard.margin(state) >= 0
            now, *beside = guard.margin(state + np.vstack([0 * X, 1e-4 * np.eye(3)]))
            command = np.sign(now - beside) * np.clip(5 * now, 0.05, 2)  # at whatever is nearest
            decision = guard.step(state + 0.002 * rng.choice([-1, 1], 3), command)
            assert decision.certified_steps >= promised - 1 and decision.forever >= forever
            promised, forever = decision.certified_steps, decision.forever
            followed, lasting = followed + (decision.source == "tracking"), lasting + forever
            state = guard.system.step(state, decision.control, 0.02 * rng.choice([-1, 1], 3))
            solids = [within(solid, 0.05, rng) for solid in solids]
    assert followed > 10 and lasting > 100


def test_all_time_is_promised_only_where_nothing_can_arrive(backend):
    guard = filter_of(floating(Sphere((0, 0, 0), 0.1)), backend=backend)
    for solid, forever in (
        (Sphere((5, 0, 0), 0.1, velocity=-X), False),
        (Sphere((5, 0, 1), 0.1, velocity=-X), True),
        (Sphere((5, 0, 1), 0.1, velocity=-X, deviation=0.1), True),
        (Sphere((5, 0, 1), 0.1, velocity=-X, deviation=0.2), False),
        (Plane((0, 0, -5), Z, velocity=X), True),
        (Plane((0, 0, -5), Z, velocity=1e-6 * Z), False),
        (Disc((5, 1), 0.1, velocity=(-1, 0)), True),
        (Disc((5, 0), 0.1, velocity=(-1, 0)), False),
    ):
        guard.set_obstacles([solid])
        plan = guard.certify(np.zeros(6), np.zeros(6))
        assert plan.certified and plan.forever == forever, solid


def test_an_upright_body_on_a_map_keeps_forever_through_second_proofs(backend, tmp_path, rng):
    """Seen from above it has no direction, so rounding chooses that of its rectangle."""
    model = Model("mast", period=0.1, horizon=15)
    states = [model.state(name, start=(-0.2, 0.2)) for name in ("x", "y", "roll", "pitch")]
    speeds = [model.control(f"u{k}", limits=(-1, 1)) for k in range(4)]
    rates = (u + model.disturbance(f"d{k}", bound=0.05) for k, u in enumerate(speeds))
    model.rates(**dict(zip(map(str, states), rates, strict=True)))
    x, y, roll, pitch = states
    model.body("mast", Capsule((0, 0, 0), Z, 0.1), Frame((x, y, 0), (roll, pitch, 0)))
    radius = {"x": 0.08, "y": 0.08, "roll": 0.05, "pitch": 0.05}
    model.terminal_set(radius=radius, gains=-3 * np.eye(4), floating=(x, y))
    model.fallback(u0=0, u1=0, u2=-3 * roll, u3=-3 * pitch)
    (tmp_path / "lane.csv").write_text("x,y,right,left\n-5,-5,1,1\n5,5,1,1\n")
    options = {"scene": tmp_path / "lane.csv", "state_error": 0.005, "max_checks": 1}
    guard = SafetyFilter(Bundle(model.build(), {}), backend=backend, **options)
    for _ in range(20):
        guard.reset()
        state, forever = np.zeros(4), []
        for _ in range(120):
            guard.set_obstacles([])
            command = [0.5, -0.5, *rng.uniform(-0.3, 0.3, 2)]
            decision = guard.step(state + rng.uniform(-0.005, 0.005, 4), command)
            state = guard.system.step(state, decision.control, rng.uniform(-0.05, 0.05, 4))
            forever.append(decision.forever)
        assert forever == sorted(forever) and forever[-1]


@pytest.mark.parametrize("seed", [22, 44, 226])
def test_a_solid_that_just_passes_for_all_time_does_so_when_given_again(backend, seed):
    """With these seeds, the search holds points that are metres and megametres away in one simplex."""
    model = Model("cart", period=0.1, horizon=6)
    x, v = model.state("x", start=(0, 9)), model.state("v", limits=(0, 3))
    y, yaw = (model.state(name, start=(-1, 1)) for name in ("y", "yaw"))
    push, slip = model.control("a", limits=(-4, 4), rate_of=v), model.disturbance("d", bound=0.05)
    model.rates(x=v * (1 + slip), v=push, y=0 * v, yaw=0 * v)
    model.body("box", Cuboid((0, 0, 0), (0.6, 0.4, 0.3)), Frame((x, y, 1), (0.3, 0.2, yaw)))
    model.stop(a=-4)
    model.terminal_rest(v=0)
    state, error, rng = [2, 0, 0, 0], np.array([0.01, 0, 0.01, 0.01]), np.random.default_rng(seed)
    guard = SafetyFilter(Bundle(model.build(), {}), backend=backend, state_error=error)
    aside, along = (each / np.linalg.norm(each) for each in rng.normal(size=(2, 3)))
    aside -= along * (aside @ along)
    aside /= np.linalg.norm(aside)
    _, speed, boxy = rng.integers(5), 10 ** rng.uniform(-2, 0), rng.integers(2)
    turn, start = rng.uniform(-1, 1, 3), np.array([2, 0, 1]) - along * rng.uniform(0, 3)

    def lasts(gap, step):
        place, motion = (
            start + gap * aside + 0.1 * step * speed * along,
            {"velocity": speed * along},
        )
        box, ball = Cuboid(place, (0.5, 0.9, 0.3), turn, **motion), Sphere(place, 0.3, **motion)
        guard.set_obstacles([box if boxy else ball])
        towards = np.sign([aside[0], 0, aside[1], 0])
        return guard.step(state + (0.999 * error * towards if step else np.zeros(4)), [-4]).forever

    low, high = 0, 4
    for _ in range(20):
        guard.reset()
        middle = (low + high) / 2
        low, high = (low, middle) if lasts(middle, 0) else (middle, high)
    guard.reset()
    assert all(lasts(high, step) for step in range(8))


def test_a_plane_that_slides_along_itself_stands_still(backend, rng):
    guard = filter_of(floating(Sphere((0, 0, 0), 0.1)), backend=backend)
    for normal, other in rng.normal(size=(20, 2, 3)):
        guard.set_obstacles([Plane(-5 * normal, normal, velocity=np.cross(normal, other))])
        assert guard.certify(np.zeros(6), np.zeros(6)).forever


def test_a_bundle_a_copy_and_a_row_keep_them(rng):
    scene = read_scene(FIXTURES / "scene-2.toml")
    assert [type(item) for item in scene.obstacles] == [Disc, Sphere, Capsule, Cuboid, Plane]
    system, states = declared(crane()).with_scene(scene), rng.uniform(-3, 3, (50, 3))
    guard = SafetyFilter(Bundle.from_bytes(Bundle(system, {}).to_bytes()))
    assert (guard.margin(states) == system.margin(states)).all()
    guard.set_obstacles(shape_of(row_of(item)) for item in scene.obstacles)
    assert (pickle.loads(pickle.dumps(guard)).margin(states) == system.margin(states)).all()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: SafetyFilter.load("race_car").set_obstacles(SHELF), "no body in space"),
        (lambda: declared(towing()).with_scene(Scene(SHELF)), "no body in space"),
        (lambda: Box((0, 0, 0), (1, 1, 1)), "Cuboid"),
        (lambda: Plane((0, 0, 0), (0, 0, 0)), "normal"),
        (lambda: Sphere((0, 0), 1), "center must have shape"),
        (lambda: Frame((0, 0)), "xyz must be three"),
        (lambda: crane().keep_apart("fore", "hand"), "post, upper, fore"),
        (lambda: crane().body("fore", Sphere(X, 1), Frame()), "a name of its own"),
        (lambda: crane().body("floor", Plane(X, Z), Frame()), "must be a Sphere"),
        (lambda: crane().body("tip", Sphere(X, 1), Frame(), meets="some"), "nothing, solids, all"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
