"""The exported C project builds as it stands, and repeats Python's decisions everywhere."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scan_world import AHEAD, BACK, FRONT, REST, drive, ranges_in, wall
from support import ROOT, run

from isaacs_export import c_project
from isaacs_runtime import SafetyFilter, Scene, _native
from isaacs_runtime.engine.building import VARIANTS
from isaacs_runtime.layout import C_SOURCE
from isaacs_runtime.storage.bundle import Bundle

STRICT = "-Wall -Wextra -Wpedantic -Wshadow -Werror"
SANITIZED = f"{STRICT} -Og -fsanitize=address,undefined -fno-sanitize-recover=all".split()


def exported(folder, source, **options):
    c_project.write(Bundle.load(source), folder, **options)
    return folder


def built(project, name, *options):
    run("cmake", "-S", project, "-B", project / name, *options)
    run("cmake", "--build", project / name, "--parallel", 2)
    return next((project / name).glob("*_example"))


def sanitized_kernels(sources, folder):
    """Objects of the kernels. The sanitizers are slow to compile, so only the width that runs has them."""
    idle = {f"{name}.c" for name in ("isaacs", *VARIANTS.values())}
    idle.remove(f"{VARIANTS.get(_native.lib.isaacs_widest_lanes(), 'isaacs')}.c")
    for source in sources.glob("*.c"):
        flags = ["-O0"] if source.name in idle else SANITIZED
        run("cc", *flags, "-DISAACS_PREFIX=robot_kernels", "-c", source, cwd=folder)
    return list(folder.glob("*.o"))


def sanitized_program(project, main, kernels):
    """From an export that is named "robot"."""
    flags = *SANITIZED, "-DISAACS_PREFIX=robot_kernels", "-I", project / "include"
    run("cc", *flags, main, project / "src" / "robot.c", *kernels, "-lm", "-o", project / "program")
    return project / "program"


def assert_passes(*command):
    found = re.search(
        r"passed: (\d+) of \1 decisions match, with (\d+) overrides", run(*command, timeout=120)
    )
    assert found and int(found[1]) > 50 and int(found[2]) > 5


@pytest.fixture(scope="module")
def project(tmp_path_factory, need):
    need("cmake", "cc")
    return exported(tmp_path_factory.mktemp("car"), "race_car")


@pytest.fixture(scope="module")
def example(project):
    return built(project, "host", f"-DCMAKE_C_FLAGS={STRICT}")


def test_the_self_test_passes_on_the_host(example):
    assert_passes(example)


def test_the_self_test_can_fail(project, example, tmp_path):
    recording = (project / "example" / "recording.h").read_text()
    (tmp_path / "recording.h").write_text(
        re.sub(r"(certified_steps\[\] = \{\s+)", r"\g<1>9", recording)
    )
    (tmp_path / "main.c").write_text((project / "example" / "main.c").read_text())
    run(
        "cc",
        tmp_path / "main.c",
        "-I",
        project / "include",
        example.parent / "librace_car.a",
        "-lm",
        "-o",
        tmp_path / "wrong",
    )
    with pytest.raises(AssertionError, match="step 0 differs"):
        run(tmp_path / "wrong")


def test_the_library_has_no_heap_output_or_changing_globals(example):
    symbols = [
        line.split()[-2:]
        for line in run("nm", example.parent / "librace_car.a").splitlines()
        if " " in line
    ]
    assert not [
        name
        for kind, name in symbols
        if re.search("alloc|free|print|puts|write", name) and kind == "U"
    ]
    sections = re.findall(
        r"^\.(?:bss|data)\s+(\d+)", run("size", "-A", example.parent / "librace_car.a"), re.M
    )
    assert sections and set(sections) == {"0"}


@pytest.fixture(scope="module")
def sanitized(tmp_path_factory, need):
    """Builds a program with the kernels that serve any model."""
    need("cc")
    kernels = sanitized_kernels(C_SOURCE, tmp_path_factory.mktemp("kernels"))
    return partial(sanitized_program, kernels=kernels)


@pytest.mark.filterwarnings("ignore:the terminal set")
@pytest.mark.parametrize("source", ["f1tenth", "quadrotor"])
def test_other_robots_pass_under_the_sanitizers(source, tmp_path, sanitized):
    options = {"state_error": 0.001, "smooth": True} if source == "f1tenth" else {}
    project = exported(tmp_path, source, name="robot", delay_steps=1, **options)
    assert_passes(sanitized(project, project / "example" / "main.c"))


def test_hostile_calls_pass_under_the_sanitizers(tmp_path, need):
    need("cc")
    options = {"delay_steps": 1, "blend": True, "max_obstacles": 8, "max_checks": 4}
    project = exported(tmp_path, "f1tenth", name="robot", scene=Scene(), **options)
    kernels = sanitized_kernels(project / "src" / "isaacs", project)
    program = sanitized_program(project, ROOT / "tests" / "fuzz" / "calls.c", kernels)
    expected = r"8000 calls, \d{3,} guaranteed, and \d{3,} more with scans"
    assert re.match(expected, run(program, 8000))


def test_aarch64_gives_the_hosts_decisions(project, need):
    need("aarch64-linux-gnu-gcc", "qemu-aarch64")
    options = "-DCMAKE_SYSTEM_NAME=Linux", "-DCMAKE_C_COMPILER=aarch64-linux-gnu-gcc"
    assert_passes(
        "qemu-aarch64", built(project, "arm", *options, f"-DCMAKE_C_FLAGS={STRICT} -static")
    )


def test_a_cortex_m7_gives_them_in_256_kb_of_flash_and_of_ram(project, need):
    need("arm-none-eabi-gcc", "qemu-system-arm")
    image = built(
        project, "m7", f"-DCMAKE_TOOLCHAIN_FILE={ROOT}/examples/cortex_m7/toolchain.cmake"
    )
    assert_passes(
        "qemu-system-arm", "-M", "mps2-an500", "-display", "none", "-semihosting", "-kernel", image
    )


def test_the_quadrotor_fits_256_kb_of_ram_with_the_stack(tmp_path):
    options = {"max_obstacles": 16, "lidar": {"memory": 0}}
    header = (exported(tmp_path, "quadrotor", **options) / "include" / "quadrotor.h").read_text()
    assert int(re.search(r"private_memory\[(\d+)\]", header)[1]) < (256 - 16 - 2) * 1024


def test_two_filters_link_into_one_cpp_program(project, example, tmp_path, need):
    need("c++")
    other = built(
        exported(tmp_path / "mass", "double_integrator", name="mass"),
        "host",
        "-DCMAKE_BUILD_TYPE=None",
    )
    (tmp_path / "both.cpp").write_text("""
        #include <cstdio>
        #include "mass.h"
        #include "race_car.h"
        static mass_filter mass;
        static race_car_filter car;
        int main() {
            double state[5] = {0, 0.1, 1.2, 0, 0}, command[2] = {0, 0};
            race_car_obstacle post = {1, {{0.8, 0}}, 0.7, {0, 0}, 0};
            mass_init(&mass), race_car_init(&car);
            std::printf("%d ", mass_step(&mass, state, command).forever);
            std::printf("%d ", race_car_step_at(&car, state, command, 0, nullptr).certified_steps);
            std::printf("%d ", race_car_step_at(&car, state, command, 5, nullptr).certified_steps);
            std::printf("%d ", race_car_set_obstacles(&car, &post, 1));
            race_car_reset(&car, nullptr);
            std::printf("%d ", race_car_certify(&car, state, command));
            std::printf("%s", race_car_step(&car, state, command).hazard);
        }""")
    includes = f"-I{project}/include", f"-I{tmp_path}/mass/include"
    libraries = example.parent / "librace_car.a", other.parent / "libmass.a"
    run(
        "c++",
        *STRICT.split(),
        *includes,
        tmp_path / "both.cpp",
        *libraries,
        "-o",
        tmp_path / "both",
    )
    assert run(tmp_path / "both") == "1 51 0 0 0 an obstacle"


def test_users_text_stays_text(tmp_path, need):
    need("cc")
    bundle, text = Bundle.load("double_integrator"), '*/ "\n#error ü ??/\\'
    system = replace(
        bundle.system, name=text, state_names=(text, "v"), constraint_names=(text,) * 2
    )
    c_project.write(replace(bundle, system=system), tmp_path, "odd")
    assert not run(
        "cc",
        "-std=c99",
        *STRICT.split(),
        "-fsyntax-only",
        f"-I{tmp_path}/include",
        tmp_path / "src" / "odd.c",
    )


def test_an_export_is_reproducible_and_overwrites_nothing_unasked(project, isaacs, tmp_path):
    isaacs("export", "race_car", "--format", "c", "--out", "again")
    for name in "src/race_car.c", "include/race_car.h", "example/recording.h":
        assert (tmp_path / "again" / name).read_text() == (project / name).read_text()
    assert "--force" in isaacs("export", "race_car", "--format", "c", "--out", "again", code=2)


def test_the_exported_rover_reads_scans_as_python_does(tmp_path, sanitized):
    project = exported(tmp_path, "rover", name="robot", state_error=0.005, delay_steps=1)
    program = sanitized(project, ROOT / "tests" / "scan_drive.c")
    guard = SafetyFilter.load("rover", state_error=0.005, delay_steps=1)
    commands, shapes = [AHEAD] * 40 + [BACK] * 40, [wall(0.9)]
    decisions, states = zip(*drive(guard, shapes, REST, commands, FRONT), strict=True)
    pairs = zip([REST, *states], commands, strict=False)
    rows = [np.r_[x, command, FRONT, ranges_in(shapes, x, FRONT)] for x, command in pairs]
    np.array(rows).tofile(tmp_path / "inputs")
    printed = run(program, tmp_path / "inputs").splitlines()
    assert printed == [f"{d.control[0]:.3f} {d.certified_steps}" for d in decisions]
    assert len({decision.source for decision in decisions}) > 1
