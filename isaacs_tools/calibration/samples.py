"""Logged states and controls, from a CSV file, the recorder's MCAP or a rosbag2 recording."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from isaacs_runtime.engine.image import JITTER
from isaacs_runtime.system import System
from isaacs_runtime.world.readers.header import Column
from isaacs_runtime.world.readers.table import read_table

from .transitions import Log, Samples

MAX_ROWS = 1_000_000


def read_samples(path: Path, system: System, parameter_file: str | None = None) -> Samples | Log:
    if not path.exists():
        raise FileNotFoundError(f"there is no log {path}")
    if path.name == "metadata.yaml":
        path = path.parent
    is_bag = path.is_dir() or path.suffix.lower() == ".db3" or _is_ros_mcap(path)
    if parameter_file and not is_bag:
        raise ValueError(f"--params is for a rosbag2 recording, and {path} is not one")
    if path.suffix.lower() == ".mcap" and not is_bag:
        return _from_recorder(path, system)
    try:
        if is_bag:
            from .bag import from_bag

            return from_bag(path, system, parameter_file, MAX_ROWS)
        if path.suffix.lower() == ".bag":
            raise ValueError("it is a ROS 1 bag; convert it with rosbags-convert")
        return _from_table(path, system)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _is_ros_mcap(path: Path) -> bool:
    """By the profile in its header."""
    with path.open("rb") as file:
        start = file.read(25)
    return start.startswith(b"\x89MCAP") and start.endswith(b"ros2")


def _from_table(path: Path, system: System) -> Samples:
    """A column for each state and control. A jump in `time` or a new `episode` begins a stretch."""
    axes = *system.state_names, *system.control_names
    clock = [name for name in ("time", "t", "timestamp", "stamp") if name not in axes] or ["clock"]
    units = enumerate((*system.state_units, *system.control_units))
    wanted = [Column(unit or ("rad" if i in system.angles else "")) for i, unit in units]
    timed = {clock[0]: Column("s", clock[1:], optional=True)}
    counted = {} if "episode" in axes else {"episode": Column("", optional=True)}
    named = timed | dict(zip(axes, wanted, strict=True)) | counted
    columns, _ = read_table(path, named, MAX_ROWS)
    states, controls = (
        np.stack([columns[name] for name in names], 1)
        for names in (system.state_names, system.control_names)
    )
    gaps = np.diff(columns.get(clock[0], system.period * np.arange(len(states))))
    breaks = abs(gaps - system.period) > JITTER * system.period
    if breaks.sum() > len(breaks) / 2:
        raise ValueError(
            f"its rows are about {np.median(gaps):g} s apart, and the period of {system.name} is "
            f"{system.period:g} s; log once every period, and state the unit of the time"
        )
    if counted and "episode" in columns:
        breaks |= np.diff(columns["episode"]) != 0
    return Samples(states, controls, np.r_[0, breaks.cumsum()])


def _from_recorder(path: Path, system: System) -> Samples:
    from ..recording import events, log

    recorded = log.read(path)
    theirs = recorded.bundle.system
    if (theirs.state_names, theirs.control_names, theirs.period) != (
        system.state_names,
        system.control_names,
        system.period,
    ):
        raise ValueError(
            f"{path} is of {theirs.name}, whose axes or period differ from {system.name}'s"
        )
    rows, stretch, latest = [], 0, None
    for event in recorded.events:
        if isinstance(event, events.Step) and np.isfinite(event.state).all():
            if latest is not None and event.timestamp is not None:
                stretch += (
                    not abs(event.timestamp - latest - system.period) <= JITTER * system.period
                )
            rows.append([*event.state, *event.decision.control, stretch])
            latest = event.timestamp
        elif isinstance(event, events.Step | events.Reset | events.Gap):
            stretch += 1
    nx, nu, _ = system.sizes
    table = np.reshape(rows, (-1, nx + nu + 1))
    return Samples(table[:, :nx], table[:, nx:-1], table[:, -1].astype(np.int64))
