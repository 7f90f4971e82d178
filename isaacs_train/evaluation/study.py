"""What the experiments share: a system, and a folder that keeps its oracles and trained policies."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from isaacs_runtime.storage.atomic import atomic_path, write_atomically
from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..learning.rollouts import Adversary, Flags, play
from ..oracle import Grid, Oracle, solve
from ..oracle.storage import differences
from ..settings import Settings, choose_settings, preset_marks
from .baselines import Players

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]


@dataclass(frozen=True)
class Result:
    rows: list[Row]
    figure: Figure
    summary: str
    shortfalls: list[str] = field(default_factory=list)

    def write(self, stem: Path) -> None:
        """The CSV and the picture. The cells are numbers or this package's own labels."""
        writer = csv.DictWriter(text := io.StringIO(), list(self.rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows)
        with atomic_path(f"{stem}.png") as temporary:
            self.figure.savefig(temporary, dpi=100)
        write_atomically(f"{stem}.csv", text.getvalue())


@dataclass(frozen=True)
class Study:
    system: System
    folder: Path
    grid: Grid
    export: Callable[[Path], Bundle]  # from a run's folder
    given: Bundle | None = None  # what is evaluated where `seeds` is 0
    seeds: int = 3
    starts: int = 400
    steps: int = 200
    of_model: Mapping[str, Any] = field(default_factory=dict)  # training settings
    of_user: Mapping[str, Any] = field(default_factory=dict)
    threads: int | None = None
    progress: bool = False

    def oracle(self, scale: float = 1.0) -> Oracle:
        """At this multiple of the system's disturbance bound."""
        system = replace(self.system, disturbance_bound=scale * self.system.disturbance_bound)
        folder = self.folder / "oracles" / f"x{scale:g}"
        oracle = solve(
            system, self.grid, folder=folder, threads=self.threads, progress=self.progress
        )
        if not oracle.converged:
            raise ValueError(f"the oracle in {folder} has not converged; run this again to go on")
        return oracle

    def subjects(self) -> list[Players]:
        """The given bundle, or the trainer's default policy for each seed."""
        if self.seeds:
            return self.learners("default")
        assert self.given is not None
        return [Players(replace(self.given, system=self.system))]

    def learners(self, preset: str, **changes: float) -> list[Players]:
        """One for each seed. What the folder holds is kept, and an unfinished run is carried on."""
        name = "-".join([preset, *(f"{key}={value:g}" for key, value in changes.items())])
        return [
            self._trained(f"{name}-seed={seed}", preset, {**self.of_user, **changes, "seed": seed})
            for seed in range(self.seeds)
        ]

    def survives(
        self, starts: Array, policy: Callable[[Array], Array], adversary: Adversary
    ) -> Flags:
        return play(self.system, starts, lambda x, _: policy(x), adversary, self.steps).safe

    def _trained(self, name: str, preset: str, changes: Mapping[str, Any]) -> Players:
        settings = choose_settings(self.of_model, changes, preset)
        folder, path = self.folder / "runs" / name, self.folder / "runs" / f"{name}.isaacs"

        def check(system: System, saved: Settings) -> None:
            asked = preset_marks(preset) | dict(changes)
            changed = [key for key in asked if getattr(saved, key) != getattr(settings, key)]
            if changed := changed + differences(system, self.system):
                raise FileExistsError(
                    f"{folder} was trained with another {', '.join(changed)}; choose another --out"
                )

        if not path.exists():
            from ..run import MANIFEST, Run
            from ..training import train

            begun = (folder / MANIFEST).exists()
            run = Run.open(folder) if begun else Run.create(folder, self.system, settings)
            check(run.system, run.settings)
            train(run, progress=self.progress)
            self.export(folder).save(path)
        bundle = Bundle.load(path)
        check(bundle.system, known_settings(bundle.training))
        return Players(replace(bundle, system=self.system))


def known_settings(training: Mapping[str, Any]) -> Settings:
    """The settings that a bundle records, as far as this trainer has them."""
    saved = training.get("settings")
    known = vars(Settings()).keys() & (saved if isinstance(saved, dict) else ())
    return Settings().changed({key: training["settings"][key] for key in known})


def grouped(rows: Sequence[Row], *keys: str) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def spread(rows: Sequence[Row], key: str) -> tuple[float, float]:
    """The mean over seeds in percent, and their standard deviation."""
    values = 100 * np.array([row[key] for row in rows], float)
    return float(values.mean()), float(values.std(ddof=1)) if len(values) > 1 else 0.0


def percent(rows: Sequence[Row], key: str) -> str:
    mean, deviation = spread(rows, key)
    return f"{mean:.1f} +/- {deviation:.1f}" if len(rows) > 1 else f"{mean:.1f}"


def table(lines: Sequence[Sequence[object]]) -> str:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(f"{cell!s:{width}}" for cell, width in zip(line, widths, strict=True)).rstrip()
        for line in lines
    )
