"""From a run's folder, or a model, to a bundle."""

from __future__ import annotations

import dataclasses
import os
import warnings
from typing import TYPE_CHECKING

import numpy as np

from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.system import System

if TYPE_CHECKING:
    from isaacs_train import Model


def export_bundle(run: str | os.PathLike[str], out: str | os.PathLike[str]) -> None:
    """Write the best networks of a training run, with its system, as one bundle file.

    Raises ValueError and writes nothing if torch, onnxruntime and the native kernels disagree.
    """
    bundle_of(run).save(out)


def bundle_of(folder: str | os.PathLike[str]) -> Bundle:
    """A run's bundle in memory, already compared with torch."""
    # These bring in torch, which exporting a finished bundle to C does without.
    from isaacs_train.run import Run

    from .comparison import compare
    from .graphs import graphs

    run = Run.open(folder)
    system, agents, figures = run.best()
    if figures["updates_done"] < run.settings.updates:
        warnings.warn(
            f"{folder} has done {figures['updates_done']} of {run.settings.updates} updates; "
            "exporting its best networks so far",
            stacklevel=2,
        )
    del figures["cpu_seconds"]  # so that the same training gives the same bytes
    bundle = Bundle(
        system,
        graphs(agents, with_adversary=run.settings.opponent == "adversary"),
        {"settings": dataclasses.asdict(run.settings), "figures": figures},
    )
    compare(agents, bundle)
    return bundle


def bundle_of_model(model: Model, folder: str | os.PathLike[str] | None = None) -> Bundle:
    """A model's bundle, with the networks of a run if there is one.

    The proof does not trust the networks, so they may have been trained before the model changed.
    """
    if folder is None:
        return Bundle(model.build(), {})
    from isaacs_train.modelling.fingerprint import changes
    from isaacs_train.run import Run

    run, trained = Run.open(folder), bundle_of(folder)
    changed = [part for part in changes(model, run.system, run.fingerprint) if part != "training"]
    if run.fingerprint and not changed:
        return trained
    system = model.build()
    if _interface(system) != _interface(run.system):
        raise ValueError(
            f"the states, controls or rays of {model.name} have changed since {folder} was trained, "
            f"so its policy does not fit; train again with --force, remove {folder} to do without "
            f"one, or give {folder} to use the model as it was"
        )
    if _tracking(system) == _tracking(run.system):
        tuned = {name: getattr(trained.system, name) for name in ("tracking", "other_trackings")}
        system = dataclasses.replace(system, **tuned)
    if changed:
        note = f"changed since training: {', '.join(changed)}"
        warnings.warn(
            f"{note}. The guarantee is for the model as it is now, with the policy of {folder}; "
            "training again may certify more",
            stacklevel=2,
        )
        system = dataclasses.replace(system, notes=(*system.notes, note))
    return dataclasses.replace(trained, system=system)


def _interface(system: System) -> object:
    return system.state_names, system.control_names, system.observation_size


def _tracking(system: System) -> object:
    return [np.asarray(value).tolist() for value in vars(system.tracking).values()]
