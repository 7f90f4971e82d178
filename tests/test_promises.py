"""What was released keeps working: the public API, and a fixture of each stored format.

What is new goes in a further api-*.txt or fixture. Never change or remove what is there.
"""

import argparse
import dataclasses
import inspect
import re
import shutil
from importlib import import_module

import numpy as np
import pytest
from support import FIXTURES, ROOT

from isaacs_export import export_bundle
from isaacs_runtime import SafetyFilter
from isaacs_runtime.system import System
from isaacs_tools import cases
from isaacs_tools.cli import build_parser
from isaacs_tools.recording import log, replay
from isaacs_train.oracle import Oracle
from isaacs_train.settings import Settings

MODULES = "isaacs_runtime isaacs_train isaacs_train.oracle isaacs_export"
MODULES += " isaacs_tools.gym isaacs_tools.recording"
SYSTEM = "step jacobians margin in_target observe starts sizes name period horizon state_names control_names"
SYSTEM += " state_low state_high control_low control_high disturbance_names disturbance_bound scene"


def described(name, item):
    if not callable(item):
        return name
    plain = (p.replace(annotation=p.empty) for p in inspect.signature(item).parameters.values())
    return f"{name}{inspect.Signature(list(plain))}"


def public_api():
    for module in map(import_module, MODULES.split()):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path if name in ("SafetyFilter", "Oracle") else described(path, item)
            for member in vars(item) if inspect.isclass(item) else ():
                if not member.startswith("_"):
                    yield described(f"{path}.{member}", getattr(item, member))
    yield from (
        f"load option {name}" for name in list(inspect.signature(SafetyFilter).parameters)[1:]
    )
    fields = {field.name for field in dataclasses.fields(System)}
    yield from (
        described(f"System.{name}", name in fields or getattr(System, name))
        for name in SYSTEM.split()
    )
    yield from (f"setting {name}" for name in vars(Settings()))
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        yield from (
            f"isaacs {name} {flag}" for a in parser._actions[1:] for flag in a.option_strings
        )
    header = re.sub(
        r"/\*.*?\*/", "", (ROOT / "export/templates/filter.h.in").read_text(), flags=re.S
    )
    yield from (f"C {name}" for name in re.findall(r"#define (@NAME@\w+)", header))
    for statement in re.sub(r'#.*|extern "C" \{', "", header).split(";")[:-1]:
        yield "C " + " ".join(statement.split())


def test_the_public_api_is_the_pinned_one():
    pinned = [line for path in FIXTURES.glob("api*.txt") for line in path.read_text().splitlines()]
    outgrown = {  # a signature that is pinned again with more options at its end
        old
        for old in pinned
        for new in pinned
        if re.fullmatch(rf"{re.escape(old[:-1])}(, \w+=[^,]+)+\)", new)
    }
    assert sorted(public_api()) == sorted(line for line in pinned if line not in outgrown)


def test_a_version_1_bundle(backend):
    guard = SafetyFilter.load(FIXTURES / "bundle-1.isaacs", backend=backend)
    assert guard.system.step([0, 0, 1, 0], [1, 0]) == pytest.approx([0.105, 0, 1.1, 0])
    assert guard.margin([[6, 0, 0, 0], [0, 0, 0, 0], [0, 4, 0, 0]]).round(1).tolist() == [
        0.8,
        -2.7,
        -0.3,
    ]
    assert guard.step([6, 0, 0, 0], [0, 0]).forever


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_of_each_version_exports_and_resumes(version, isaacs, tmp_path):
    shutil.copytree(FIXTURES / f"run-{version}", tmp_path / "run")
    with pytest.warns(UserWarning, match="best networks so far"):
        export_bundle("run", "half.isaacs")
    isaacs("train", "--resume", "--out", "run", "--quiet")
    export_bundle("run", "whole.isaacs")
    assert np.isfinite(SafetyFilter.load("whole.isaacs").fallback([0, 0])).all()


def test_a_version_1_oracle():
    assert np.sign(Oracle.load(FIXTURES / "oracle-1").value([[0, 0], [0.8, 1.5]])).tolist() == [
        1,
        -1,
    ]


def test_a_version_1_log():
    recorded = log.read(FIXTURES / "log-1.mcap")
    kinds = [type(event).__name__ for event in recorded.events]
    assert kinds == ["Obstacles", "Reset", *["Step"] * 5, "Obstacles", "Reset", "Step"]
    assert recorded.whole and recorded.options["delay_steps"] == 1
    assert replay.replay(recorded).steps[-1].timestamp == 3


def test_a_version_1_case(isaacs):
    bundle, path = FIXTURES / "bundle-1.isaacs", FIXTURES / "case-1.json"
    case, options = cases.load(path, SafetyFilter.load(bundle).system)
    assert options == {"tube": "paper", "horizon": 8} and case.command.tolist() == [-1, 1]
    assert (case.disturbances.sum(), case.errors.shape) == (pytest.approx(-0.1), (9, 4))
    assert "breaks no certified plan" in isaacs("falsify", bundle, "--replay", path)


def test_a_version_1_scene():
    guard = SafetyFilter.load("f1tenth", scene=FIXTURES / "scene-1.toml")
    scene = guard.system.scene
    assert ([len(shape.vertices) for shape in scene.obstacles], len(scene.walls)) == ([4, 1, 3], 1)
    assert guard.margin([0, 4, 0, 0, 0]) < 0 < guard.margin([6, 0, 0, 1.57, 0])


def test_a_version_2_bundle(backend):
    guard = SafetyFilter.load(FIXTURES / "bundle-2.isaacs", backend=backend)
    assert guard.options.between_samples and guard.options.state_error.tolist() == [0.01] * 3
    assert guard.system.step([0, 0, 1], [0, 0]) == pytest.approx([0.1, 0.01, 1])
    assert guard.fallback([0, 0.5, 0.25]).tolist() == [-0.25, -0.5]
    assert guard.step([np.nan] * 3, [1, 1]).control.tolist() == [-1, 0]
    assert guard.step([0, 0, 1], [1, 1]).forever


def test_a_version_2_oracle():
    values = Oracle.load(FIXTURES / "oracle-2").value([[0, 0], [0.8, 1.5]])
    assert np.sign(values).tolist() == [1, -1]


def test_a_version_2_case(isaacs):
    bundle, path = FIXTURES / "bundle-2.isaacs", FIXTURES / "case-2.json"
    case, options = cases.load(path, SafetyFilter.load(bundle).system)
    assert options == {"blend": True} and case.commands.shape == (12, 2)
    assert "breaks no certified plan" in isaacs("falsify", bundle, "--replay", path)
