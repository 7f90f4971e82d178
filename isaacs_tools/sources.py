"""What a command takes in place of a bundle: a shipped name, a file, a run's folder or a model's file."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from isaacs_runtime import SafetyFilter
from isaacs_runtime.storage.bundle import Bundle, shipped_names
from isaacs_runtime.storage.manifest import encode_system
from isaacs_runtime.system import System

from .options import filter_options

HELP = (
    f"a bundle, a run's folder, a trained model's .py file, or one of {', '.join(shipped_names())}"
)


def default_run(model: str) -> Path:
    """Where `isaacs train` puts a model's run unless it is told otherwise."""
    return Path("runs", Path(model).stem)


def run_folder(source: str) -> Path | None:
    """The run that a source stands for, or None where it is a bundle."""
    path = Path(source)
    if path.suffix == ".py":
        return _run_of_model(source)
    is_run = path.is_dir() and (source not in shipped_names() or (path / "run.json").exists())
    return path if is_run else None


def load_bundle(source: str) -> Bundle:
    if (folder := run_folder(source)) is None:
        return Bundle.load(source)
    from isaacs_export.bundles import bundle_of

    return bundle_of(folder)


def load_system(source: str) -> System:
    """A model's file needs no run for this."""
    if Path(source).suffix != ".py":
        return load_bundle(source).system
    from isaacs_train import load_model

    return load_model(source).build()


def load_filter(args: argparse.Namespace) -> SafetyFilter:
    """The filter that a command's `bundle` and filter options describe."""
    return SafetyFilter(load_bundle(args.bundle), **filter_options(args))


def _run_of_model(source: str) -> Path:
    from isaacs_train import load_model
    from isaacs_train.run import Run

    system, folder = load_model(source).build(), default_run(source)
    if not folder.is_dir():
        raise FileNotFoundError(
            f"{source} has no run in {folder}; make one with `isaacs train {source}`, or give "
            "the folder of its run"
        )
    trained = Run.open(folder).system
    if encode_system(replace(system, tracking=trained.tracking)) != encode_system(trained):
        raise ValueError(
            f"{source} has changed since {folder} was trained; train again with --force, or give "
            f"{folder} to use the model as it was"
        )
    return folder
