"""Write a commented model of a robot, which works as it stands.

With --urdf it is an arm's, with its joints' limits, bodies around its collision geometry and a brake.

Example:
    isaacs new my_robot.py
    isaacs new my_arm.py --urdf arm.urdf --uncommanded finger_joint
"""

from __future__ import annotations

import argparse
import re
from pathlib import Path

from isaacs_runtime.storage.atomic import write_atomically

_TEMPLATE = Path(__file__).parent.parent / "robot.py.in"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="a new .py file")
    add = parser.add_argument_group("an arm").add_argument
    add("--urdf", type=Path, help="the robot's description")
    add("--meshes", type=Path, help="a folder in which to look for its meshes or their package")
    add(
        "--control",
        choices=("velocity", "acceleration"),
        help="what its joints accept; default: velocity",
    )
    add(
        "--uncommanded",
        nargs="+",
        metavar="JOINT",
        help="joints, such as a gripper's, whose whole travel the bodies cover",
    )


def run(args: argparse.Namespace) -> int:
    if args.file.suffix != ".py":
        raise ValueError(f"the file's name must end in .py, got {args.file}")
    if args.file.exists():
        raise FileExistsError(f"{args.file} exists; choose a new name")
    name = re.sub(r"\W", "_", args.file.stem)
    if args.urdf:
        return _write_arm(args, name)
    if args.meshes or args.control or args.uncommanded:
        raise ValueError("--meshes, --control and --uncommanded apply only with --urdf")
    write_atomically(args.file, _TEMPLATE.read_text("utf-8").replace("@name@", name))
    print(f"Wrote {args.file}. Put your robot's equations in it, then: isaacs check {args.file}")
    return 0


def _write_arm(args: argparse.Namespace, name: str) -> int:
    from ..urdf.chain import read_chain
    from ..urdf.source import model_source

    chain = read_chain(args.urdf, args.uncommanded or (), args.meshes)
    source, notes = model_source(name, chain, args.control or "velocity")
    write_atomically(args.file, source)
    print(f"Wrote {args.file}, with {len(chain.joints)} joints.", *notes, sep="\n")
    print(f"Then: isaacs check {args.file}")
    return 0
