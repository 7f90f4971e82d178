"""Bounds and delays from logs."""

import json

import numpy as np
import pytest

from isaacs_runtime.storage.bundle import Bundle

BOUND = np.array([0.05, 0.2, 0.1, 0.3, 0.02])


def write_log(path, rng, delay, late_push=1.0, period=0.1):
    system, state, rows = Bundle.load("race_car").system, np.array([0, 0, 1.2, 0, 0]), []
    in_flight = [np.zeros(2)] * delay
    for t in range(400):
        in_flight.append(([1.2, 0] - state[[2, 4]]) * 2 + rng.uniform(-0.4, 0.4, 2))
        rows.append([t * period, *in_flight[-1], *state[:3], state[3] % (2 * np.pi), state[4]])
        state = system.step(
            state, in_flight.pop(0), rng.uniform(-BOUND, BOUND) * (late_push if t > 310 else 1)
        )
    lines = ["Time (s);A;Omega;P_X;P_Y;V;Psi;Delta", *(";".join(map(str, row)) for row in rows)]
    path.write_text("\r\n".join(lines).replace(".", ","), "utf-16")


@pytest.mark.parametrize("delay", [0, 2])
def test_it_finds_the_bound_and_the_delay(isaacs, tmp_path, rng, delay):
    write_log(tmp_path / "drive.csv", rng, delay)
    figures = json.loads(isaacs("calibrate", "race_car", "drive.csv", "--json"))
    assert (figures["delay_steps"], figures["held_out_covered"]) == (delay, 1)
    assert figures["disturbance_bound"] == pytest.approx(1.25 * BOUND, rel=0.03)
    assert (tmp_path / "drive-mismatch.png").exists()


def test_the_held_out_part_shows_a_bound_that_is_too_small(isaacs, tmp_path, rng):
    write_log(tmp_path / "drive.csv", rng, 0, late_push=2)
    assert (
        json.loads(isaacs("calibrate", "race_car", "drive.csv", "--json"))["held_out_covered"] < 0.5
    )


def test_a_log_at_another_rate_is_refused(isaacs, tmp_path, rng):
    write_log(tmp_path / "drive.csv", rng, 0, period=0.02)
    assert "0.02 s apart" in isaacs("calibrate", "race_car", "drive.csv", code=2)


def episodes(name, rng, length, delay=0, gusts=()):
    """Random controls, with a fresh start every few steps and no time."""
    system, rows = Bundle.load(name).system, []
    for t in range(400):
        if t % length == 0:
            state, in_flight = system.starts(rng, 1)[0], [np.zeros(system.sizes[1])] * delay
        in_flight.append(rng.uniform(system.control_low, system.control_high) / 10)
        rows.append([*state, *in_flight[-1]])
        push = dict(gusts).get(t) or rng.uniform(-1, 1, system.sizes[2])
        state = system.step(state, in_flight.pop(0), push * system.disturbance_bound)
    return system, np.array(rows)


def calibrated(isaacs, system, rows, *flags, more=()):
    header = ",".join([*system.state_names, *system.control_names, *more])
    np.savetxt("log.csv", rows, delimiter=",", header=header)
    return json.loads(isaacs("calibrate", system.name, "log.csv", "--json", "--margin", 0, *flags))


@pytest.mark.parametrize(
    ("name", "length", "delay"), [("double_integrator", 5, 0), ("race_car", 40, 2)]
)
def test_resets_are_left_out_and_reported(name, length, delay, isaacs, rng):
    system, rows = episodes(name, rng, length, delay)
    figures = calibrated(isaacs, system, rows)
    assert set(figures["jumps_after_rows"]) >= set(range(length, 400, length))
    assert figures["delay_steps"] == delay and figures["steps"] > 300
    assert figures["disturbance_bound"] == pytest.approx(system.disturbance_bound, rel=0.05)


def test_jumps_can_be_kept_or_marked(isaacs, rng):
    system, rows = episodes("double_integrator", rng, 50)
    assert calibrated(isaacs, system, rows, "--keep-jumps")["disturbance_bound"][0] > 10
    rows = np.c_[rows, np.arange(400) // 50]
    marked = calibrated(isaacs, system, rows, "--keep-jumps", more=["Episode"])
    assert marked["disturbance_bound"] == pytest.approx([0.1], rel=0.05)


@pytest.mark.parametrize("gusts", [{77: 9}, dict.fromkeys(range(70, 73), 40)])
def test_a_gust_is_not_taken_for_a_reset(gusts, isaacs, rng):
    system, rows = episodes("double_integrator", rng, 50, gusts=gusts)
    expected = 0.1 * max(gusts.values())
    assert calibrated(isaacs, system, rows)["disturbance_bound"] == pytest.approx([expected])


def test_a_log_in_degrees_and_milliseconds_gives_the_same_bound(isaacs, tmp_path, rng):
    system, rows = episodes("race_car", rng, 400)
    expected = calibrated(isaacs, system, rows)["disturbance_bound"]
    rows = np.c_[rows * [100, 1, 3.6, *[180 / np.pi] * 2, 1, 180 / np.pi], 100 * np.arange(400)]
    header = "p_x_cm,p_y,v [km/h],psi (deg),delta (°),a (m/s²),omega (deg/s),time_ms"
    np.savetxt("log.csv", rows, delimiter=",", header=header, encoding="utf-8")
    figures = json.loads(isaacs("calibrate", "race_car", "log.csv", "--json", "--margin", 0))
    assert figures["disturbance_bound"] == pytest.approx(expected)
