"""The shipped arm, the quadrotor among boxes, and their pictures, logs and C."""

import json

import numpy as np
import pytest
from PIL import Image
from support import ROOT, drive, run

from isaacs_export import c_project
from isaacs_runtime import SafetyFilter, Sphere
from isaacs_runtime.storage.bundle import Bundle
from isaacs_tools import surfaces
from isaacs_tools.demo.arm import BOARD, HOME, level_hand, reach
from isaacs_tools.demo.quadrotor import fly_to
from isaacs_train import Joint, Model, servo_joints


def steered(guard, state, policy, steps, rng, **conditions):
    """Each decision and the state after it, under a policy that sees the true state."""
    latest = [state]
    commands = (policy(latest[0]) for _ in range(steps))
    for decision, latest[0] in drive(guard, state, commands, rng, **conditions):
        yield decision, latest[0]


def test_the_arm_halts_at_the_shelf_and_leaves_it_when_asked(backend, rng):
    guard = SafetyFilter.load("arm", backend=backend, state_error=0.002, delay_steps=1)
    goals = iter([level_hand(BOARD)] * 150 + [level_hand(HOME)] * 100)
    start = np.r_[level_hand(HOME), np.zeros(7)]
    run = steered(guard, start, lambda x: reach(x, next(goals), 2), 250, rng, error=0.002, delay=1)
    decisions, states = zip(*run, strict=True)
    margins = guard.margin(np.array(states))
    assert all(decision.forever for decision in decisions) and margins.min() >= 0
    assert margins[149] < 0.025 and any("obstacle 1" in decision.reason for decision in decisions)
    assert sum(decision.source != "task" for decision in decisions[150:]) < 5
    assert abs(states[-1] - start).max() < 0.1


@pytest.mark.parametrize("control", ["velocity", "acceleration"])
def test_joints_are_driven_up_to_their_limits_and_no_further(control, rng):
    model = Model("joints", period=0.01)
    joints = {"turn": Joint(-1, 1, 2, 10), "lift": Joint(0, 0.5, 1, 5, "m")}
    servo_joints(model, joints, control=control)
    guard = SafetyFilter(Bundle(model.build(), {}), state_error=0.001, delay_steps=1)
    commands = [guard.system.control_high * [1, 0]] * 200 + [
        guard.system.control_low * [1, 0]
    ] * 250
    decisions, states = zip(
        *drive(guard, np.r_[0, 0.25, 0, 0], commands, rng, error=0.001, delay=1), strict=True
    )
    assert all(decision.forever for decision in decisions)
    assert guard.margin(np.array(states)).min() >= 0
    assert states[199][0] > 0.95 and states[-1][0] < -0.95


def test_the_quadrotor_flies_over_one_box_and_under_another(backend, rng):
    guard = SafetyFilter.load(
        "quadrotor", backend=backend, scene=ROOT / "examples/quadrotor_boxes.toml"
    )

    def fly(heights):
        def pilot(state):
            return fly_to(state, (state[0] - 1, 0, heights[int(state[0] < 0.7)]), speed=1, tilt=0.3)

        guard.reset()
        start = np.r_[3, 0, heights[0], np.zeros(9)]
        decisions, states = zip(*steered(guard, start, pilot, 330, rng), strict=True)
        assert all(decision.forever for decision in decisions)
        assert guard.margin(np.array(states)).min() >= 0
        return states[-1][0]

    assert fly((1.9, 1.1)) < -2.2
    # Held against a box, it wanders some 0.5 m up and down, and could slip past a nearer edge.
    assert fly((0.6, 0.6)) > 2  # too low for the counter
    assert -1 < fly((1.9, 2.4)) < 0  # too high for the beam


def test_drawn_bodies_are_where_the_kernels_test_them(rng):
    system = Bundle.load("arm").system
    state = np.r_[level_hand((0.3, 0, 0.5)), np.zeros(7)]
    fingers = surfaces.bodies_at(system, state)[-1]
    points = surfaces.faces([fingers], None, None, 8).reshape(-1, 3)
    assert points.max(0) == pytest.approx([0.53, 0.02, 0.52])
    assert points.min(0) == pytest.approx([0.42, -0.02, 0.48])
    assert not surfaces.bodies_at(system, np.full(14, np.nan))


def test_the_demo_hits_the_shelf_alone_and_not_behind_the_filter(isaacs):
    figures = json.loads(isaacs("demo", "arm", "--out", "arm.png", "--json"))
    assert figures["unfiltered"]["failure"] == "hit an obstacle"
    assert figures["filtered"]["outcome"] == "stayed safe"
    assert figures["filtered"]["guaranteed_steps"] == figures["filtered"]["steps"]
    red, _, blue = np.array(Image.open("arm.png").convert("RGB"), int).T
    assert (red > blue + 80).sum() > 3000 and (blue > red + 80).sum() > 3000


def test_a_log_keeps_solids_and_draws_them(isaacs, rng):
    recording = pytest.importorskip("isaacs_tools.recording")
    guard, start = SafetyFilter.load("arm"), np.r_[level_hand(HOME), np.zeros(7)]
    ball = Sphere((0.45, -0.2, 0.6), 0.05, velocity=(0.05, 0, 0))
    with recording.Recorder(guard, "arm.mcap"):
        guard.set_obstacles([*guard.system.scene.obstacles, ball])
        run = list(steered(guard, start, lambda x: reach(x, level_hand(BOARD), 2), 40, rng))
    assert "obstacle 7" in run[-1][0].reason
    figures = json.loads(isaacs("replay", "arm.mcap", "--json", "--out", "why.png"))
    assert figures["steps"] == 40 and not figures["differences"]


CALLER = """
#include <math.h>
#include <stdio.h>
#include "arm.h"
static arm_filter filter;
static void report(const arm_solid *solid, int count) {
    double state[ARM_STATES] = {0}, command[ARM_CONTROLS] = {0};
    int taken = arm_set_solids(&filter, NULL, 0, solid, count) == 0;
    printf("%d%d ", taken, arm_certify(&filter, state, command));
}
int main(void) {
    arm_solid ball = {.center = {0, 0, 1.5}, .radius = 0.1};
    arm_solid roof = {.is_plane = 1, .center = {0, 0, 1.25}, .axes = {{0, 0, -2}}};
    arm_init(&filter);
    report(&ball, 1);
    report(&roof, 1);
    ball.radius = 0.25;
    report(&ball, 1);
    ball.center[0] = NAN;
    report(&ball, 1);
    report(&ball, ARM_MAX_OBSTACLES + 1);
    report(NULL, 0);
    return 0;
}
"""


def test_the_exported_arm_repeats_python_and_takes_solids(tmp_path, need):
    need("cc")
    c_project.write(Bundle.load("arm"), tmp_path / "c", state_error=0.002, delay_steps=1)
    (tmp_path / "caller.c").write_text(CALLER)
    flags = (
        "-std=c99",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-I",
        "c/include",
    )
    run("cc", *flags, "-DISAACS_PREFIX=kernels", "-c", *tmp_path.glob("c/src/**/*.c"), cwd=tmp_path)
    for source, expected in ("c/example/main.c", "passed"), ("caller.c", "11 10 10 00 00 11"):
        run("cc", *flags, source, *tmp_path.glob("*.o"), "-lm", cwd=tmp_path)
        assert expected in run(tmp_path / "a.out")
