"""Write a commented model of a robot, which works as it stands.

Example:
    isaacs new my_robot.py
"""

from __future__ import annotations

import argparse
import re
from pathlib import Path

from isaacs_runtime.storage.atomic import write_atomically

_TEMPLATE = Path(__file__).parent.parent / "robot.py.in"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a new .py file")


def run(args: argparse.Namespace) -> int:
    if args.file.suffix != ".py":
        raise ValueError(f"the file's name must end in .py, got {args.file}")
    if args.file.exists():
        raise FileExistsError(f"{args.file} exists; choose a new name")
    name = re.sub(r"\W", "_", args.file.stem)
    write_atomically(args.file, _TEMPLATE.read_text("utf-8").replace("@name@", name))
    print(f"Wrote {args.file}. Put your robot's equations in it, then: isaacs check {args.file}")
    return 0
