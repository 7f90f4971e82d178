"""What a command takes in place of a bundle: a shipped name, a file, a run's folder or a model's file."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from isaacs_runtime import SafetyFilter
from isaacs_runtime.storage.bundle import Bundle, shipped_names
from isaacs_runtime.system import System

from .advice import Rebuild
from .options import filter_options

HELP = f"a model's .py file, a bundle, a run's folder, or one of {', '.join(shipped_names())}"


def default_run(model: str) -> Path:
    """Where `isaacs train` puts a model's run unless it is told otherwise."""
    return Path("runs", Path(model).stem)


def is_model(source: str) -> bool:
    return Path(source).suffix == ".py"


def run_folder(source: str) -> Path | None:
    """The run that a source stands for. None for a bundle, and for a model that has no run."""
    if is_model(source):
        return default_run(source) if (default_run(source) / "run.json").exists() else None
    path = Path(source)
    is_run = path.is_dir() and (source not in shipped_names() or (path / "run.json").exists())
    return path if is_run else None


def load_bundle(source: str, run: Path | None = None) -> Bundle:
    """A model's file takes its networks from `run`, or else from its own run if it has one."""
    folder = run or run_folder(source)
    if not (folder or is_model(source)):
        return Bundle.load(source)
    from isaacs_export.bundles import bundle_of, bundle_of_model

    if is_model(source):
        from isaacs_train import load_model

        return bundle_of_model(load_model(source), folder)
    return bundle_of(source)


def load_system(source: str) -> System:
    """The equations and limits alone, for which a model's file needs nothing derived."""
    if not is_model(source):
        return load_bundle(source).system
    from isaacs_train import load_model
    from isaacs_train.modelling.model import declared

    return declared(load_model(source))


def load_filter(args: argparse.Namespace) -> SafetyFilter:
    """The filter that a command's `bundle` and filter options describe."""
    return SafetyFilter(load_bundle(args.bundle), **filter_options(args))


def rebuilder(args: argparse.Namespace) -> Rebuild | None:
    """For a model's file: what it would give after an edit, with all that is then derived anew."""
    if not is_model(args.bundle) or args.actor:
        return None
    from isaacs_export.bundles import bundle_of_model
    from isaacs_train import load_model

    def rebuild(horizon: int | None = None, order: int | None = None) -> Bundle:
        model = load_model(args.bundle)
        model.horizon = horizon or model.horizon
        model.tracking(order=order)
        bundle = bundle_of_model(model, run_folder(args.bundle))
        return replace(bundle, system=bundle.system.with_scene(args.scene))

    return rebuild
