"""Instructions per step of an exported filter on a Cortex-M7, counted under QEMU, and its size.

A hostile driver gives the commands. It needs cmake, arm-none-eabi-gcc and qemu-system-arm.

    python benchmarks/cortex_m7.py race_car --max-checks 1
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from isaacs_export import c_project
from isaacs_runtime import SafetyFilter
from isaacs_runtime.engine.literals import constant
from isaacs_runtime.results import SOURCES
from isaacs_runtime.storage.bundle import Bundle
from isaacs_tools import options
from isaacs_tools.timing import hostile_steps

HERE = Path(__file__).resolve().parent
TOOLCHAIN = HERE.parent / "examples" / "cortex_m7" / "toolchain.cmake"
QEMU = "qemu-system-arm -M mps2-an500 -display none -semihosting -icount shift=0 -kernel"


def run(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)
    return done.stdout


def drives(guard: SafetyFilter, steps: int, seed: int) -> str:
    rows = list(hostile_steps(guard, steps, np.random.default_rng(seed)))
    tables = {
        "resets": np.array([row.first for row in rows], np.int32),
        "states": np.array([row.state for row in rows]),
        "commands": np.array([row.command for row in rows]),
    }
    return "\n".join(constant(name, table) for name, table in tables.items())


def built(project: Path) -> Path:
    run(
        "cmake", "-S", project, "-B", project / "build", "--toolchain", TOOLCHAIN, "-DFLASH_SIZE=4M"
    )
    run("cmake", "--build", project / "build")
    return project / "build" / "robot_example"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundle")
    parser.add_argument("--steps", type=options.count, default=1000)
    options.add_seed_option(parser)
    options.add_filter_options(parser)
    args = parser.parse_args()
    bundle, given = Bundle.load(args.bundle), options.filter_options(args)
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder)
        c_project.write(bundle, project, "robot", **given)
        image = built(project)
        text, data, zeroed = map(int, run("arm-none-eabi-size", image).split()[6:9])
        shutil.copy(HERE / "cortex_m7.c", project / "example" / "main.c")
        recorded = drives(SafetyFilter(bundle, **given), args.steps, args.seed)
        (project / "example" / "drives.h").write_text(recorded)
        printed = run(*QEMU.split(), built(project))
    counts, sources, promised = np.array(printed.split(), int).reshape(-1, 3).T
    print(f"flash {(text + data) / 1024:.0f} KB, RAM {(data + zeroed) / 1024:.0f} KB and the stack")
    print(f"{'source':12}{'steps':>6}{'median':>9}{'worst':>9}   millions of instructions")
    for source, name in enumerate(SOURCES):
        if (some := counts[sources == source] / 1e6).size:
            print(f"{name:12}{some.size:6}{np.median(some):9.2f}{some.max():9.2f}")
    print(f"worst {counts.max() / 1e6:.2f}M; {np.mean(promised > 0):.1%} of the steps guaranteed")


if __name__ == "__main__":
    main()
