"""Centrelines, ROS maps and lists of shapes."""

from contextlib import nullcontext

import numpy as np
import pytest
import shapely
from PIL import Image
from support import drive, linear_filter

from isaacs_runtime import Disc, SafetyFilter
from isaacs_runtime.world.readers import centreline, read_scene
from isaacs_tools.demo.f1tenth import PurePursuit
from isaacs_train import Model

TURNS = np.linspace(0, 2 * np.pi, 80, endpoint=False)
OVAL = np.c_[6 * np.cos(TURNS), 4 * np.sin(TURNS), np.full((80, 2), [0.9, 1.2])].round(4)
HEADER = ["x_m", "y_m", "w_tr_right_m", "w_tr_left_m"]


def csv(rows=OVAL, header=HEADER, separator=",", end="\n", order=slice(None)):
    lines = [header] * bool(header) + rows.astype(str).tolist()
    return "".join(separator.join(line[order]) + end for line in lines)


def saved(folder, content, name="track.csv"):
    (path := folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def clearance(scene, backend="c"):
    """The margin of a point."""
    model = Model("point", period=1, horizon=1)
    x, y = (model.state(name, start=(-1, 1)) for name in "xy")
    model.rates(x=model.control("u", limits=(0, 0)), y=0)
    model.footprint(Disc((0, 0), 0), x=x, y=y)
    return linear_filter(model, scene=scene, backend=backend).margin


SPREADSHEETS = {
    "commented header": "# " + csv(separator=", "),
    "byte-order mark": csv().encode("utf-8-sig"),
    "UTF-16 with tabs": csv(separator="\t", end="\r\n").encode("utf-16"),
    "decimal commas": csv(separator=";").replace(".", ","),
    "title and empty rows": ("Strecke für 2026\n\n" + csv(end="\n,,,\n")).encode("cp1252"),
    "another case and order": csv(
        header=[name.upper() for name in HEADER], order=slice(None, None, -1)
    ),
    "no header": csv(header=None),
    "repeated points": csv(OVAL.repeat(2, 0)),
}


@pytest.mark.parametrize("form", SPREADSHEETS)
def test_a_spreadsheets_file_gives_the_same_scene(form, tmp_path):
    clean, other = (read_scene(saved(tmp_path, text)).field for text in (csv(), SPREADSHEETS[form]))
    assert np.array_equal(clean.tiles, other.tiles) and np.array_equal(clean.origin, other.origin)


@pytest.mark.parametrize(
    "rows",
    [OVAL, OVAL[::-1, [0, 1, 3, 2]], OVAL[[*range(80), 0]]],
    ids=["left", "right", "repeated"],
)
def test_a_closed_track_is_a_close_lower_bound_all_round(rows, backend, tmp_path, rng):
    line = shapely.Polygon(OVAL[:, :2])
    track, points = line.buffer(0.9) - line.buffer(-1.2), rng.uniform(-7.5, 7.5, (4000, 2))
    points[:400] = rng.uniform([4.85, -1], [6.85, 1], (400, 2))  # the start line
    exact = shapely.distance(track.boundary, shapely.points(points)) * shapely.contains_xy(
        track, points
    )
    ours = np.maximum(clearance(saved(tmp_path, csv(rows)), backend)(points), 0)
    assert (ours <= exact + 1e-9).all() and (ours >= exact - 0.08).all()


@pytest.mark.parametrize("spacing", [5, 2, 1, 0.25])
@pytest.mark.parametrize(("inner", "outer"), [(2, 0.2), (1.2, 0.8), (1, 1), (0.2, 2)])
@pytest.mark.parametrize("sides", [3, 4, 6])
def test_no_disc_reaches_through_the_wall_of_a_sharp_corner(sides, inner, outer, spacing):
    corners = 12 * np.exp(2j * np.pi * np.arange(sides) / sides)
    line = shapely.Polygon(np.c_[corners.real, corners.imag])
    points = shapely.get_coordinates(line.exterior.segmentize(spacing))[:-1]
    rows = np.c_[points, np.tile([outer, inner], (len(points), 1))]
    centres, radii, _ = centreline.track_discs(rows)
    track = line.buffer(outer, quad_segs=64) - line.buffer(-inner)
    room = shapely.distance(track.boundary, shapely.points(centres))
    assert (radii <= room * shapely.contains_xy(track, centres) + 1e-3).all()
    assert np.median(radii) > 0.9 * (inner + outer) / 2


def swept(rows):
    """All that a cross-section covers on its way along an open line, and round both ends."""
    line, parts = rows[:, :2] @ [1, 1j], []
    lefts = 1j * np.diff(line) / abs(np.diff(line))
    for k, left in enumerate(lefts):
        parts.append((line[k : k + 2, None] + left * rows[k : k + 2, 2:] * [-1, 1]).ravel())
        turns = left * np.exp(1j * np.linspace(0, np.angle(lefts[max(k - 1, 0)] / left), 200))
        parts += [np.r_[line[k], line[k] + w * turns] for w in rows[k, 2:] * [-1, 1]]
    hulls = [shapely.MultiPoint(np.c_[z.real, z.imag]).convex_hull.buffer(1e-4) for z in parts]
    ends = [shapely.Point(row[:2]).buffer(row[2:].max(), 64) for row in rows[[0, -1]]]
    return shapely.union_all(hulls + ends)


def test_no_disc_reaches_a_wall_where_edges_cross(rng):
    tracks = [
        np.c_[[0, 6, 6.038, 12.032], [0, 0, 0.982, 0.714], np.tile([0.951, 1.442], (4, 1))],
        np.c_[[0, 8, 8.02, 2.06], [0, 0, -0.43, 4.91], np.tile([1.84, 0.48], (4, 1))],
    ]
    for _ in range(60):
        strides = [8, rng.uniform(0.2, 3), 8] * np.exp(1j * rng.uniform(-2.4, 2.4, 3).cumsum())
        line = np.r_[0, strides.cumsum()]
        widths = rng.uniform(0.2, 2, (rng.choice([1, 4]), 2))
        tracks.append(np.c_[line.real, line.imag, np.broadcast_to(widths, (4, 2))])
    for rows in tracks:
        if not centreline._is_closed(rows):
            (centres, radii, _), track = centreline.track_discs(rows), swept(rows)
            room = shapely.distance(track.boundary, shapely.points(centres))
            assert (radii <= room * shapely.contains_xy(track, centres) + 1e-3).all(), rows


def test_one_mistyped_width_leaves_the_rest_of_the_track_as_it_is(tmp_path):
    rows = np.c_[np.arange(0, 40, 0.5), np.zeros(80), np.ones((80, 2))]
    rows[-1, 3] = 30
    inside, outside = clearance(saved(tmp_path, csv(rows)))([[3, 0], [3, 1.1]])
    assert 0.9 < inside <= 1 and outside < 0


def test_a_wild_width_does_not_crowd_the_search(monkeypatch):
    sizes, tree = [], centreline.KDTree
    monkeypatch.setattr(
        centreline, "KDTree", lambda points: sizes.append(len(points)) or tree(points)
    )
    centres, radii, _ = centreline.track_discs(np.array([[0, 0, 1, 1], [0.5, 2, 5, 10_000]]))
    assert sizes[0] < 100 and np.hypot(*centres[0]) < 0.1 and 0.1 < radii[0] <= 1


def test_an_open_track_stays_open(tmp_path):
    margin = clearance(saved(tmp_path, csv(OVAL[:60])))
    assert margin(OVAL[30, :2]) > 0.5 and margin(OVAL[70, :2]) < 0


def test_a_lap_crosses_the_start_line_and_the_wrap_of_the_heading(backend, tmp_path):
    guard = SafetyFilter.load("f1tenth", scene=saved(tmp_path, csv()), backend=backend)
    driver = PurePursuit(guard.system, guard.system.scene.route, 2.5)
    state, wraps = driver.start(), 0
    while driver.progress < 1.2 * driver.length:
        plan, decision = guard.certify(state, command := driver(state)), guard.step(state, command)
        assert decision.source == "task" and not decision.reason
        wraps += plan.states[0, 3] < np.pi < plan.states[-1, 3]
        state = guard.system.step(state, decision.control)
        state[3] %= 2 * np.pi
    assert wraps


def test_a_real_circuit_keeps_a_hostile_driver_in(reference, rng):
    guard = SafetyFilter.load("f1tenth", scene=reference / "Oschersleben_centerline.csv")
    start = PurePursuit(guard.system, guard.system.scene.route, 2).start()
    run = list(drive(guard, start, [[5, 0.3]] * 150, rng))
    assert all(decision.certified_steps and guard.margin(state) >= 0 for decision, state in run)
    assert any(decision.source != "task" for decision, _ in run)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (csv().replace("5.9815", "five", 1), "line 3: x_m is 'five'"),
        (csv().replace(",1.2\n", ",-1.2\n", 1), "line 2: a width"),
        (csv(OVAL[:, :3], HEADER[:3]), "lacks w_tr_left_m"),
        (csv(OVAL[:1]), "two different points"),
        (csv().replace("6.0,", "#DIV/0!,", 1), "line 2: x_m is '#DIV"),
        ("", "no rows"),
        ("1,2,3,4\n" * 100_100, "100,000"),
    ],
    ids=range(7),
)
def test_a_bad_centreline_names_its_fault(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_scene(saved(tmp_path, text))


def room():
    """4 m by 3 m in cells of 5 cm, with a thin wall at x = 2 in the half of largest y."""
    pixels = np.full((60, 80), 254, np.uint8)
    pixels[:30, 40] = 0
    return pixels


def ros_map(folder, pixels, image="map.pgm", **changes):
    Image.fromarray(pixels).save(folder / image)
    fields = {"image": image, "resolution": 0.05, "origin": [0, 0, 0], "negate": 0}
    fields |= {"occupied_thresh": 0.65, "free_thresh": 0.196} | changes
    return saved(
        folder, "".join(f"{k}: {v}\n" for k, v in fields.items() if v is not None), "map.yaml"
    )


@pytest.mark.parametrize(
    ("image", "negate", "yaw"), [("map.pgm", 0, 0), ("map.png", 1, 0), ("map.png", 0, 2.1)]
)
def test_a_map_is_a_close_lower_bound_that_sees_a_thin_wall(
    image, negate, yaw, backend, tmp_path, rng
):
    path = ros_map(
        tmp_path, 255 - room() if negate else room(), image, negate=negate, origin=[3, -1, yaw]
    )
    free = shapely.box(0, 0, 4, 3) - shapely.box(2, 1.5, 2.05, 3)
    points = np.r_[rng.uniform(-0.5, 4.5, (3000, 2)), rng.uniform([1.95, 1.4], [2.1, 3], (1000, 2))]
    exact = shapely.distance(free.boundary, shapely.points(points)) * shapely.contains_xy(
        free, points
    )
    placed = points @ [1, 1j] * np.exp(1j * yaw) + (3 - 1j)
    with pytest.warns(UserWarning, match="yaw of 2.1.*AMCL") if yaw else nullcontext():
        ours = np.maximum(clearance(path, backend)(np.c_[placed.real, placed.imag]), 0)
    assert (ours <= exact + 1e-9).all() and (ours >= exact - 0.08).all()


def test_a_thin_wall_under_the_middle_of_the_car_is_a_failure(backend, tmp_path):
    guard = SafetyFilter.load("f1tenth", scene=ros_map(tmp_path, room()), backend=backend)
    assert guard.margin([1.85, 2.2, 0, 0, 0]) < 0 < guard.margin([1.85, 0.8, 0, 0, 0])


def test_the_grey_of_unknown_cells_stays_occupied(tmp_path):
    pixels = room()
    pixels[:, :20] = 205
    with pytest.warns(UserWarning, match="205"):
        margin = clearance(ros_map(tmp_path, pixels, free_thresh=0.25))
    assert margin([0.5, 1]) <= 0 < margin([1.5, 1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"resolution": None}, "lacks the field resolution"),
        ({"resolution": -1}, "resolution"),
        ({"origin": [0, 0]}, "origin"),
        ({"mode": "fancy"}, "mode"),
        ({"free_thresh": 0.9}, "free_thresh"),
    ],
)
def test_a_bad_map_names_its_field(changes, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_scene(ros_map(tmp_path, room(), **changes))


def test_a_map_past_the_limit_is_refused_from_its_header(tmp_path):
    path = ros_map(tmp_path, room())
    saved(tmp_path, "P5 9000 9000 255\n", "map.pgm")
    with pytest.raises(ValueError, match="8,192"):
        read_scene(path)


def test_a_list_of_shapes_names_a_wrong_field(tmp_path):
    with pytest.raises(ValueError, match=r"disc 1.*radios"):
        read_scene(saved(tmp_path, "[[disc]]\ncenter = [0, 0]\nradios = 1", "scene.toml"))


def test_a_scene_is_stored_in_a_bundle(isaacs, tmp_path, rng):
    isaacs("export", "f1tenth", "--scene", saved(tmp_path, csv()), "--out", "oval.isaacs")
    stored, read = SafetyFilter.load("oval.isaacs"), SafetyFilter.load("f1tenth", scene="track.csv")
    states = read.system.starts(rng, 50)
    assert np.array_equal(stored.margin(states), read.margin(states))


def test_a_track_that_narrows_abruptly_has_a_wall_there(tmp_path):
    x = np.arange(0, 20, 0.05)
    rows = np.c_[x, 0 * x, 0.5 + 0 * x, np.where(x < 10, 3.5, 0.5)].round(3)
    margin = clearance(saved(tmp_path, csv(rows)))
    assert (
        margin([8, 1.5]) > 1
        and margin(np.c_[np.linspace(10.01, 12, 50), np.full(50, 1.5)]).max() <= 0
    )


def test_the_states_in_a_certified_tube_have_no_negative_margin_on_a_track(backend, tmp_path, rng):
    guard = SafetyFilter.load("f1tenth", scene=saved(tmp_path, csv()), backend=backend, horizon=1)
    states = guard.system.starts(rng, 20_000) * [1, 1, 0, 1, 1]
    plans = [guard.certify(state, [0, 0]) for state in states[guard.margin(states) < 0.06]]
    boxes = np.array([(plan.lower[1], plan.upper[1]) for plan in plans if plan.certified])
    assert len(boxes) > 100 and guard.margin(boxes.mean(1)).min() >= 0
