"""The command line, as a user meets it."""

import json
import pkgutil
import re
import signal
import subprocess
import sys

import pytest
from PIL import Image
from support import FIXTURES, ROOT, python

from isaacs_tools import commands
from isaacs_tools.cli import main

NAMES = [module.name for module in pkgutil.iter_modules(commands.__path__)]


@pytest.mark.parametrize("name", NAMES)
def test_help_has_an_example(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert re.search(rf"Example:\s+isaacs {name}", capsys.readouterr().out)


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert re.fullmatch(r"isaacs \d+\.\d+\.\d+\n", capsys.readouterr().out)


@pytest.mark.parametrize(
    "arguments",
    [
        ["race_car"],
        ["double_integrator"],
        ["quadrotor"],
        ["f1tenth"],
        ["f1tenth", "--scene", FIXTURES / "oval.csv"],
        ["rover", "--scene", FIXTURES / "oval.csv"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_demo_fails_without_the_filter_and_not_with_it(isaacs, arguments):
    figures = json.loads(isaacs("demo", *arguments, "--json"))
    assert figures["unfiltered"]["outcome"] == "failed" != figures["filtered"]["outcome"]
    with Image.open("demo.png") as picture:
        assert figures["filtered"]["overridden_steps"] and picture.width > 600


def test_a_gif_is_an_animation(isaacs):
    isaacs("demo", "double_integrator", "--out", "demo.gif")
    with Image.open("demo.gif") as animation:
        assert animation.n_frames > 10


def test_info_says_what_is_assumed(isaacs):
    assert "guarantee assumes" in isaacs("info", "race_car")
    assert json.loads(isaacs("info", "race_car", "--json"))["disturbances"][0]["high"] == 0.1


def test_bench_times_both_kinds_of_step_and_every_stage(isaacs):
    figures = json.loads(isaacs("bench", "race_car", "--steps", 300, "--json"))
    assert figures["accepted"]["steps"] + figures["refused"]["steps"] == 300
    assert sum(figures["stages"].values()) == pytest.approx(1) and len(figures["stages"]) == 6


def test_check_names_what_refuses_and_what_to_try(isaacs):
    small = "--starts", 100, "--runs", 3, "--steps", 60
    text = isaacs("check", "race_car", "--bound", 0.3, *small, "--share", 0.9, code=1)
    assert re.search(r"the tube meets (wall|obstacle) \d", text) and "would certify" in text
    isaacs("check", "race_car", *small, "--share", 0.8)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("info nothing.isaacs", "no bundle 'nothing.isaacs'"),
        ("demo --bound -1", "disturbance_bound must not be negative"),
        ("demo --out demo.doc", "demo.doc"),
        ("demo --scene lost.csv", "lost.csv"),
        ("train no_robot", "race_car"),
        ("train race_car --device tpu", "tpu"),
        ("replay lost.mcap", "lost.mcap"),
        ("export . --out car.isaacs", "not a run"),
    ],
)
def test_bad_input_gets_one_line(isaacs, line, message):
    error = isaacs(*line.split(), code=2)
    assert message in error and error.count("\n") == 1


def test_a_missing_extra_is_named():
    hidden = "import sys; sys.modules['casadi'] = None; sys.stderr = sys.stdout; "
    assert "[train]" in python(
        hidden + "from isaacs_tools.cli import main; main(['train', 'race_car'])"
    )


def test_ctrl_c_ends_cleanly(tmp_path):
    command = sys.executable, "-m", "isaacs_tools", "train", "double_integrator"
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background jobs inherit an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stderr.read(10)  # the progress bar
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130 and "Traceback" not in process.stderr.read()


def test_the_tutorial_reaches_a_filtered_run_with_no_training(isaacs, tmp_path):
    text = (ROOT / "docs" / "your-robot.md").read_text("utf-8")
    script, loop = re.findall(r"```\w+\n(.*?)```", text, re.S)[:2]
    for line in script.splitlines():
        isaacs(*line.split()[1:], *(["--starts", 100, "--runs", 4] if "check" in line else []))
    assert not (tmp_path / "runs").exists()
    assert re.fullmatch(r"[1-9]\d* overrides, least margin \d\.\d+ m\n", python(loop, cwd=tmp_path))
    assert len((loop + (tmp_path / "rover.py").read_text()).splitlines()) < 60
