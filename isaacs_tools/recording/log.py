"""Reading a log, whole or cut off."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcap import records
from mcap.stream_reader import StreamReader, breakup_chunk
from zstandard import frame_content_size

from isaacs_runtime import validate
from isaacs_runtime.storage.bundle import MAX_BYTES, Bundle

from ..options import FILTER_OPTIONS
from .events import KINDS, Gap, topic_of

FORMAT, VERSION = "isaacs-log", 2
CLOSING, BUNDLE = "isaacs-closing", "bundle.isaacs"
_MAGIC = b"\x89MCAP0\r\n"
_MAX_RECORD = 2 * MAX_BYTES
_OPTIONS = sorted(set(FILTER_OPTIONS) - {"actor", "scene"})  # those two are in the bundle


@dataclass
class Log:
    bundle: Bundle
    options: dict[str, Any]
    events: list[Any] = field(default_factory=list)  # of events.KINDS, and gaps
    dropped: int = 0
    whole: bool = False  # the recorder was closed, and the file has its end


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
        limit = min(path.stat().st_size, _MAX_RECORD)
        try:
            for record in StreamReader(file, emit_chunks=True, record_size_limit=limit).records:
                yield from _unpacked(record) if isinstance(record, records.Chunk) else [record]
        except Exception:  # the library's errors for a broken record share no narrower base
            return


def _unpacked(chunk: records.Chunk) -> list[Any]:
    """Its size is checked first, since a small chunk can claim any."""
    claimed = frame_content_size(chunk.data) if chunk.compression else 0
    if max(claimed, chunk.uncompressed_size) > _MAX_RECORD:
        raise ValueError("a chunk is too large")
    return breakup_chunk(chunk, validate_crc=True)


def _log(stream: Iterator[Any]) -> Log:
    log, options, kinds, expected, closed = None, None, {}, 0, False
    by_topic = {topic_of(kind): kind for kind in KINDS}
    for record in stream:
        match record:
            case records.Metadata(name=name, metadata=facts) if name == FORMAT:
                validate.version(int(facts["version"]), VERSION)
                given = json.loads(facts["options"]).items()
                options = {validate.choice("an option", k, _OPTIONS): v for k, v in given}
            case records.Attachment(name=name) if name == BUNDLE and options is not None:
                log = Log(Bundle.from_bytes(record.data), options)
            case records.Channel() if record.topic in by_topic:
                kinds[record.id] = by_topic[record.topic]
            case records.Message() if log and record.channel_id in kinds:
                message = json.loads(record.data)
                sequence = validate.whole("a sequence number", message["sequence"], expected, 2**62)
                if sequence > expected:
                    log.events.append(Gap(sequence - expected))
                    log.dropped += sequence - expected
                log.events.append(kinds[record.channel_id].read(message, log.bundle.system))
                expected = sequence + 1
            case records.Metadata(name=name, metadata=facts) if log and name == CLOSING:
                log.dropped, closed = int(facts["dropped"]), True
            case records.Footer() if log:
                log.whole = closed
    if log is None:
        raise ValueError("it was not written by isaacs's recorder, or is cut off within its header")
    return log
