"""What a log holds, and reading one, whole or cut off."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mcap import records
from mcap.stream_reader import StreamReader

from isaacs_runtime import Decision, validate
from isaacs_runtime.results import SOURCES
from isaacs_runtime.storage.bundle import MAX_BYTES, Bundle
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_runtime.world.shapes import Shape

from ..options import FILTER_OPTIONS

FORMAT, VERSION = "isaacs-log", 1
CLOSING, BUNDLE = "isaacs-closing", "bundle.isaacs"
STEPS, RESETS, OBSTACLES = "/isaacs/step", "/isaacs/reset", "/isaacs/obstacles"
_MAGIC = b"\x89MCAP0\r\n"
_OPTIONS = sorted(set(FILTER_OPTIONS) - {"actor", "scene"})  # those two are in the bundle


class Step(NamedTuple):
    state: Array
    command: Array
    state_error: Array
    timestamp: float | None
    decision: Decision


class Reset(NamedTuple):
    pending: Array


class Obstacles(NamedTuple):
    shapes: list[Shape]


class Gap(NamedTuple):
    dropped: int


Event = Step | Reset | Obstacles | Gap


@dataclass
class Log:
    bundle: Bundle
    options: dict[str, Any]
    events: list[Event] = field(default_factory=list)
    dropped: int = 0
    whole: bool = False  # the recorder was closed, and the file has its end


def schemas(system: System) -> dict[str, tuple[str, dict[str, Any]]]:
    """Each topic's schema by name, from which Foxglove knows what it can plot."""
    number, integer, text = {"type": "number"}, {"type": "integer"}, {"type": "string"}

    def record(**fields: Any) -> dict[str, Any]:
        return {"type": "object", "properties": fields}

    def listed(item: dict[str, Any]) -> dict[str, Any]:
        return {"type": "array", "items": item}

    state, control = (
        record(**dict.fromkeys(names, number))
        for names in (system.state_names, system.control_names)
    )
    table = listed(listed(number))
    step = record(
        sequence=integer,
        timestamp=number,
        state=state,
        state_error=state,
        command=control,
        control=control,
        source=text,
        certified_steps=integer,
        forever={"type": "boolean"},
        reason=text,
        lower=table,
        upper=table,
    )
    shape = record(vertices=table, radius=number, velocity=listed(number), deviation=number)
    return {
        STEPS: ("isaacs.Step", step),
        RESETS: ("isaacs.Reset", record(sequence=integer, pending=listed(number))),
        OBSTACLES: ("isaacs.Obstacles", record(sequence=integer, obstacles=listed(shape))),
    }


def read(path: Path) -> Log:
    try:
        return _log(_records(path))
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        why = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"the log {path} cannot be used: {why}") from None


def _records(path: Path) -> Iterator[Any]:
    """Up to the first that is cut off or damaged."""
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise ValueError("it is not an MCAP file")
        file.seek(0)
        limit = min(path.stat().st_size, 2 * MAX_BYTES)
        try:
            yield from StreamReader(file, record_size_limit=limit).records
        except Exception:  # the library's errors for a broken record share no narrower base
            return


def _log(stream: Iterator[Any]) -> Log:
    log, options, topics, expected, closed = None, None, {}, 0, False
    for record in stream:
        match record:
            case records.Metadata(name=name, metadata=facts) if name == FORMAT:
                validate.version(int(facts["version"]), VERSION)
                given = json.loads(facts["options"]).items()
                options = {validate.choice("an option", k, _OPTIONS): v for k, v in given}
            case records.Attachment(name=name) if name == BUNDLE and options is not None:
                log = Log(Bundle.from_bytes(record.data), options)
            case records.Channel():
                topics[record.id] = record.topic
            case records.Message() if log and topics.get(record.channel_id) in (
                STEPS,
                RESETS,
                OBSTACLES,
            ):
                message = json.loads(record.data)
                sequence = validate.whole("a sequence number", message["sequence"], expected, 2**62)
                if sequence > expected:
                    log.events.append(Gap(sequence - expected))
                    log.dropped += sequence - expected
                log.events.append(_event(topics[record.channel_id], message, log.bundle.system))
                expected = sequence + 1
            case records.Metadata(name=name, metadata=facts) if log and name == CLOSING:
                log.dropped, closed = int(facts["dropped"]), True
            case records.Footer() if log:
                log.whole = closed
    if log is None:
        raise ValueError("it was not written by isaacs's recorder, or is cut off within its header")
    return log


def _event(topic: str, message: dict[str, Any], system: System) -> Event:
    def vector(key: str, names: Sequence[str]) -> Array:
        return np.array([float(message[key][name]) for name in names])

    if topic == RESETS:
        return Reset(
            validate.shaped("pending", message["pending"], -1).reshape(-1, system.sizes[1])
        )
    if topic == OBSTACLES:
        return Obstacles([Shape(**shape) for shape in message["obstacles"]])
    decision = Decision(
        vector("control", system.control_names),
        validate.choice("a source", message["source"], SOURCES),
        int(message["certified_steps"]),
        str(message["reason"]),
        bool(message["forever"]),
    )
    return Step(
        vector("state", system.state_names),
        vector("command", system.control_names),
        vector("state_error", system.state_names),
        float(message["timestamp"]) if "timestamp" in message else None,
        decision,
    )
