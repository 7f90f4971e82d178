"""What the demo says and draws of a model's limits."""

import json

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from support import linear_filter

from isaacs_runtime import SafetyFilter
from isaacs_tools import drawing
from isaacs_tools.demo import episode, picture
from isaacs_tools.limits import what_broke
from isaacs_train import Model


@pytest.fixture(scope="module")
def guard():
    model = Model("tank", period=0.1, horizon=3)
    idle, a, b, heat = (model.state(name, start=(-1, 1)) for name in ("idle", "a", "b", "heat"))
    u = model.control("u", limits=(-1, 1))
    model.rates(idle=0, a=0, b=0, heat=u)
    model.require("rim", a**2 + b**2 <= 1)
    model.require("cost in $_$", heat <= 0.45, idle <= 9)
    return linear_filter(model)


def test_a_limit_is_shaded_where_it_is_broken(guard):
    axes = (figure := Figure((3, 3))).subplots()
    drawing.draw_scene(axes, guard.system, np.full(2, -1.5), np.full(2, 1.5))
    (canvas := FigureCanvasAgg(figure)).draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    places = axes.transData.transform([[0.6, 0.6], [0.8, 0.8]]).astype(int)
    assert [to_hex(pixels[y, x] / 255) for x, y in places] == ["#ffffff", drawing.FORBIDDEN]
    assert [axes.get_xlabel(), *(text.get_text() for text in axes.texts)] == ["a", "rim"]


def test_the_limit_that_broke_is_named_and_has_a_panel(guard, tmp_path):
    seen = []
    full = episode.Scenario("", np.zeros(4), lambda: lambda _: [1], lambda _: [], 9, seen.append)
    alone, guarded = (episode.drive(guard, full, filtered=filtered) for filtered in (False, True))
    assert (alone.broke, guarded.broke) == ("broke the limit 'cost in $_$'", "")
    assert {np.shape(state) for state in seen} == {(4,)}  # all so far would take quadratic time
    picture.draw(guard.system, "", alone, guarded, tmp_path / "demo.svg")
    assert "The limit 'cost in $_$'" in (tmp_path / "demo.svg").read_text()


def test_a_collision_is_named():
    system = SafetyFilter.load("race_car").system
    box = system.scene.obstacles[0].vertices.mean(0)
    assert what_broke(system, np.r_[box, 1, 0, 0]) == "hit an obstacle"
    assert what_broke(system, np.r_[0, 0.6, 1, 0, 0]) == "hit a wall"


def test_the_command_names_it(isaacs):
    figures = json.loads(isaacs("demo", "double_integrator", "--json"))
    assert figures["unfiltered"]["failure"] == "broke the limit 'walls'"
    assert figures["filtered"]["failure"] is None
