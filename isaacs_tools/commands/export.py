"""Turn a training run into a bundle, or a run or a bundle into a C project.

The networks are run in torch, onnxruntime and the native kernels, and nothing is written unless
they agree. --scene stores a scene in either format. The filter's other options apply to C, where
they are fixed in the source.

Example:
    isaacs export runs/car --out car.isaacs
    isaacs export race_car --format c --out car_c --horizon 30
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from .. import sources
from ..options import add_filter_options, filter_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", help=sources.HELP)
    add("--out", type=Path, required=True, help="the bundle's file, or the C project's folder")
    add("--format", choices=("bundle", "c"), default="bundle")
    add("--name", help="the prefix of the C project's symbols")
    add("--force", action="store_true", help="replace what is at --out")
    add_filter_options(parser)


def run(args: argparse.Namespace) -> int:
    from isaacs_export import c_project

    options = filter_options(args)
    scene = options.pop("scene", None)
    if args.format == "bundle":
        for name in [*options, *["name"] * bool(args.name)]:
            raise ValueError(
                f"--{name.replace('_', '-')} applies only with --format c; a bundle takes its "
                "options when it is loaded"
            )
        if args.out.exists() and not args.force:
            raise FileExistsError(
                f"{args.out} exists; replace it with --force, or choose a new name"
            )
    bundle, is_run = sources.load_bundle(args.source), bool(sources.run_folder(args.source))
    bundle = replace(bundle, system=bundle.system.with_scene(scene))
    if args.format == "c":
        c_project.write(bundle, args.out, args.name, args.force, **options)
    else:
        bundle.save(args.out)
    print(f"Wrote {args.out}" + "; torch, onnxruntime and the native kernels agree." * is_run)
    return 0
