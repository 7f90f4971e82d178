"""Turn a training run into a bundle, or a run or a bundle into a C project.

The networks are run in torch, onnxruntime and the native kernels, and nothing is written unless
they agree. The filter's options apply to C, where they are fixed in the source.

Example:
    isaacs export runs/car --out car.isaacs
    isaacs export race_car --format c --out car_c --horizon 30
"""

from __future__ import annotations

import argparse
from importlib import import_module
from pathlib import Path

from ..options import add_filter_options, filter_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", help="a run's folder, or a bundle's name or path")
    add("--out", type=Path, required=True, help="the bundle's file, or the C project's folder")
    add("--format", choices=("bundle", "c"), default="bundle")
    add("--name", help="the prefix of the C project's symbols")
    add("--force", action="store_true", help="replace what is at --out")
    add_filter_options(parser)


def run(args: argparse.Namespace) -> int:
    from isaacs_export.bundles import bundle_of
    from isaacs_runtime.bundle import Bundle, shipped_names

    options = filter_options(args)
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
    folder = Path(args.source)
    is_run = folder.is_dir() and (
        args.source not in shipped_names() or (folder / "run.json").exists()
    )
    bundle = bundle_of(folder) if is_run else Bundle.load(args.source)
    if args.format == "c":
        write = import_module("isaacs_export.c_project").write
        write(bundle, args.out, name=args.name, force=args.force, **options)
    else:
        bundle.save(args.out)
    print(f"Wrote {args.out}" + "; torch, onnxruntime and the native kernels agree." * is_run)
    return 0
