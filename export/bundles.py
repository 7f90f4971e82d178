"""From a run's folder to a bundle."""

from __future__ import annotations

import dataclasses
import os
import warnings

from isaacs_runtime.storage.bundle import Bundle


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
