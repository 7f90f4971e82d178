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
