"""A run's folder: the system and the settings as data, a checkpoint, and the best networks."""

from __future__ import annotations

import dataclasses
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

from isaacs_runtime.model.tracking import Tracking
from isaacs_runtime.storage.atomic import atomic_path, write_atomically
from isaacs_runtime.storage.manifest import encode_system, stored_system
from isaacs_runtime.system import System

from .learning.agents import Agents
from .settings import Settings

FORMAT, VERSION = "isaacs-run", 2
MANIFEST, CHECKPOINT, BEST, CURVES = "run.json", "checkpoint.pt", "best.pt", "curves"


@dataclass(frozen=True)
class Run:
    """Nothing in the folder is code, so neither resuming nor exporting needs the model's file."""

    folder: Path
    system: System
    settings: Settings
    fingerprint: dict[str, str] = field(default_factory=dict)  # of the model, where one was given

    @classmethod
    def create(
        cls,
        folder: str | os.PathLike[str],
        system: System,
        settings: Settings,
        force: bool = False,
        fingerprint: dict[str, str] | None = None,
    ) -> Run:
        """Start a run. `force` replaces an earlier one, and never touches any other file."""
        run = cls(Path(folder), system, settings, fingerprint or {})
        Agents(system, settings)  # refuse what cannot be trained before anything is written
        if (run.folder / MANIFEST).exists():
            if not force:
                raise FileExistsError(
                    f"{folder} already holds a run; go on with --resume, replace it with --force, "
                    "or choose another folder"
                )
            curves = (run.folder / CURVES).glob("events.out.tfevents.*")
            for path in (run.folder / CHECKPOINT, run.folder / BEST, *curves):
                path.unlink(missing_ok=True)
        elif run.folder.exists() and (run.folder.is_file() or any(run.folder.iterdir())):
            raise FileExistsError(f"{folder} exists and is not a run; choose a new or empty folder")
        run.write_manifest()
        return run

    @classmethod
    def open(cls, folder: str | os.PathLike[str]) -> Run:
        path = Path(folder) / MANIFEST
        if not path.is_file():
            raise FileNotFoundError(
                f"{folder} is not a run, as it has no {MANIFEST}; give the --out of `isaacs train`"
            )
        try:
            manifest = json.loads(path.read_bytes())
            system = stored_system(path.parent, manifest, FORMAT, VERSION)
            settings = Settings().changed(manifest["settings"])
            return cls(path.parent, system, settings, dict(manifest.get("fingerprint", {})))
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            why = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ValueError(f"{path} cannot be used: {why}") from None

    def write_manifest(self) -> None:
        system, files = encode_system(self.system)
        for name, data in files.items():
            write_atomically(self.folder / name, data)
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "settings": dataclasses.asdict(self.settings),
            "fingerprint": self.fingerprint,
            "files": sorted(files),
            "system": system,
        }
        fields = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in manifest.items())
        write_atomically(self.folder / MANIFEST, "{\n" + ",\n".join(fields) + "\n}\n")

    def save(self, name: str, state: dict[str, Any]) -> None:
        with atomic_path(self.folder / name) as temporary:
            torch.save(state, temporary)

    def restore(self, name: str, *parts: Any) -> dict[str, Any]:
        """Read a saved file into objects with `load_state_dict`, and return all that it holds."""
        path = self.folder / name
        try:
            state: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True)
            for part, saved in zip(parts, state["parts"], strict=True):
                part.load_state_dict(saved)
        except Exception as error:  # torch's errors for a bad file share no narrower base
            raise ValueError(
                f"{path} is damaged, or does not fit the settings in {MANIFEST} "
                f"({type(error).__name__}); train again"
            ) from error
        return state

    def best(self) -> tuple[System, Agents, dict[str, float]]:
        """The system with its tuned tracking, the best networks so far, and their figures."""
        if not (self.folder / BEST).is_file():
            raise FileNotFoundError(
                f"the run {self.folder} has not finished a round yet; go on with "
                f"`isaacs train --resume --out {self.folder}`"
            )
        agents = Agents(self.system, self.settings)
        saved = self.restore(BEST, agents)
        own, *others = (Tracking(**tracking) for tracking in saved["trackings"])
        system = dataclasses.replace(self.system, tracking=own, other_trackings=tuple(others))
        return system, agents, saved["figures"]

    def save_best(self, system: System, agents: Agents, figures: dict[str, float]) -> None:
        trackings = [
            {name: np.asarray(value).tolist() for name, value in vars(tracking).items()}
            for tracking in (system.tracking, *system.other_trackings)
        ]
        self.save(
            BEST, {"parts": [agents.state_dict()], "trackings": trackings, "figures": figures}
        )
