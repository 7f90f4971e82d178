"""Turn a model or a training run into a bundle, or any of these into a C project.

A model's file needs no run. If it has one, the bundle gets its policy, also after the model's limits,
bounds or scene have changed. The networks are run in torch, onnxruntime and the native kernels, and
nothing is written unless they agree. A bundle stores --scene, --actor and the filter's options, which
become its defaults. In C they are fixed in the source.

Example:
    isaacs export robot.py --state-error 0.01 --delay 1
    isaacs export runs/car --out car.isaacs
    isaacs export race_car --format c --out car_c --horizon 30
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from isaacs_runtime import SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.model.rover import with_parameters
from isaacs_runtime.storage.bundle import STORED_OPTIONS, Bundle

from .. import sources
from ..options import add_filter_options, filter_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", help=sources.HELP)
    add(
        "--out",
        type=Path,
        help="the bundle's file (NAME.isaacs), or the C project's folder (NAME_c)",
    )
    add("--format", choices=("bundle", "c"), default="bundle")
    add("--run", type=Path, metavar="FOLDER", help="a model's run, where it is not runs/NAME")
    add("--name", help="the prefix of the C project's symbols")
    add("--force", action="store_true", help="replace what is at --out")
    add_filter_options(parser)


def run(args: argparse.Namespace) -> int:
    from isaacs_export import c_project

    options, as_c = filter_options(args), args.format == "c"
    out = args.out or Path(Path(args.source).resolve().stem + ("_c" if as_c else ".isaacs"))
    scene, parameters = options.pop("scene", None), options.pop("parameters", None)
    if args.run and not sources.is_model(args.source):
        raise ValueError(f"--run goes with a model's .py file, and {args.source} is none")
    if not as_c:
        _check_storable(args, options, out)
    bundle = sources.load_bundle(args.source, args.run)
    system = with_parameters(bundle.system, parameters) if parameters else bundle.system
    bundle = replace(bundle, system=system.with_scene(scene))
    if as_c:
        c_project.write(bundle, out, args.name, args.force, **options)
    else:
        _with_options(bundle, options).save(out)
    trained = args.run or sources.run_folder(args.source)
    print(
        f"Wrote {out}" + ("; torch, onnxruntime and the native kernels agree." if trained else "")
    )
    for note in bundle.system.notes:
        if not note.startswith(("warning", "changed")):  # which were given as warnings
            print(f"  {note}")
    return 0


def _check_storable(args: argparse.Namespace, options: dict[str, Any], out: Path) -> None:
    for name in [*options, *(["name"] if args.name else [])]:
        if name not in (*STORED_OPTIONS, "actor"):
            raise ValueError(f"--{name} applies only with --format c; a bundle does not store it")
    if out.exists() and not args.force:
        raise FileExistsError(f"{out} exists; replace it with --force, or choose a new name")


def _with_options(bundle: Bundle, options: dict[str, Any]) -> Bundle:
    """Loading it once gives every error and warning now, and not on the robot."""
    stored = {name: value for name, value in options.items() if name != "actor"}
    bundle = replace(bundle, options=bundle.options | stored)
    guard = SafetyFilter(bundle, actor=options.get("actor"), **bundle.options)
    if "actor" not in options:
        return bundle
    actor = internals(guard).bundle.networks["actor"]
    return replace(bundle, networks={"actor": actor}, training={})
