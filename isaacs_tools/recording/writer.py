"""The recorder's own process: from the shared buffer to the MCAP file. It ends when its input does."""

from __future__ import annotations

import json
import math
import os
import select
import sys
from typing import IO, Any

import numpy as np
from foxglove_schemas_protobuf.SceneUpdate_pb2 import SceneUpdate
from mcap.writer import Writer
from mcap_protobuf.schema import register_schema

from isaacs_runtime.layout import C
from isaacs_runtime.results import SOURCES
from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.validate import Array
from isaacs_runtime.world.shapes import shape_of

from .. import outlines
from . import log
from .recorder import DECISION, EVENT, RESET, STEP
from .ring import Ring

POLL_SECONDS = 0.02


class LogWriter:
    """Unchunked, so that all that was flushed can be read whatever becomes of the rest."""

    def __init__(self, file: IO[bytes], packed_bundle: bytes, options: dict[str, Any]) -> None:
        self.system, self.delay = Bundle.from_bytes(packed_bundle).system, options["delay_steps"]
        self.mcap = mcap = Writer(file, use_chunking=False)
        mcap.start(library="isaacs")
        mcap.add_metadata(log.FORMAT, {"version": str(log.VERSION), "options": json.dumps(options)})
        mcap.add_attachment(0, 0, log.BUNDLE, "application/zip", packed_bundle)
        self.channels = {
            topic: mcap.register_channel(
                topic, "json", mcap.register_schema(name, "jsonschema", json.dumps(schema).encode())
            )
            for topic, (name, schema) in log.schemas(self.system).items()
        }
        drawn = register_schema(mcap, SceneUpdate)
        self.channels["/isaacs/scene"] = mcap.register_channel("/isaacs/scene", "protobuf", drawn)

    def write(self, event: bytes) -> None:
        kind, self.sequence, self.time = EVENT.unpack_from(event)
        body = event[EVENT.size :]
        if kind == STEP:
            self._step(body)
        elif kind == RESET:
            self._publish(log.RESETS, {"pending": np.frombuffer(body).tolist()})
        else:
            shapes = [shape_of(row) for row in np.frombuffer(body).reshape(-1, C.SHAPE_SIZE)]
            listed = [{k: np.asarray(v).tolist() for k, v in vars(s).items()} for s in shapes]
            self._publish(log.OBSTACLES, {"obstacles": listed})
            self._draw("obstacles", outlines.shape_lines(shapes), outlines.SOLID)
            if self.sequence == 0:
                self._draw("walls", outlines.wall_lines(self.system), outlines.SOLID)

    def _step(self, body: bytes) -> None:
        system, (nx, nu, _) = self.system, self.system.sizes
        timestamp, source, certified_steps, forever, steps = DECISION.unpack_from(body)
        nz = nx + self.delay * nu
        ends = np.cumsum([nx, nu, nx, nu, steps * nz, steps * nz])
        numbers = np.frombuffer(body, count=ends[-1], offset=DECISION.size)
        state, command, error, control, *tube = np.split(numbers, ends[:-1])
        lower, upper = (bounds.reshape(steps, nz)[:, :nx] for bounds in tube)
        message = {
            "state": _named(system.state_names, state),
            "command": _named(system.control_names, command),
            "state_error": _named(system.state_names, error),
            "control": _named(system.control_names, control),
            "source": SOURCES[source],
            "certified_steps": certified_steps,
            "forever": bool(forever),
            "reason": body[DECISION.size + numbers.nbytes :].decode(),
            "lower": lower.tolist(),
            "upper": upper.tolist(),
        }
        self._publish(
            log.STEPS,
            message | ({} if math.isnan(timestamp) else _named(["timestamp"], [timestamp])),
        )
        colour = outlines.verdict_colour(SOURCES[source], certified_steps)
        self._draw("tube", outlines.tube_lines(system, state, lower, upper), colour)

    def _publish(self, topic: str, message: dict[str, Any]) -> None:
        self._add(topic, json.dumps({"sequence": self.sequence, **message}).encode())

    def _draw(self, name: str, lines: Array, colour: str) -> None:
        update = SceneUpdate()
        entity = update.entities.add(id=name, frame_id="map")
        entity.timestamp.FromNanoseconds(self.time)
        drawn = entity.lines.add(type="LINE_LIST", thickness=2, scale_invariant=True)
        drawn.pose.orientation.w = drawn.color.a = 1
        drawn.color.r, drawn.color.g, drawn.color.b = outlines.channels(colour)
        for x, y in lines.reshape(-1, 2).tolist():
            drawn.points.add(x=x, y=y)
        self._add("/isaacs/scene", update.SerializeToString())

    def _add(self, topic: str, data: bytes) -> None:
        self.mcap.add_message(
            self.channels[topic], self.time, data, self.time, self.sequence % 2**32
        )


def _named(names: Any, values: Any) -> dict[str, float | str]:
    """JSON has no NaN or infinity, so those are text."""
    return {n: float(v) if math.isfinite(v) else str(v) for n, v in zip(names, values, strict=True)}


def main(ring_descriptor: int, log_descriptor: int) -> None:
    source, ring = sys.stdin.buffer, Ring(ring_descriptor)
    setup = json.loads(source.readline())
    packed = source.read(setup["bundle_bytes"])
    with open(log_descriptor, "wb") as file:
        writer, ended = LogWriter(file, packed, setup["options"]), False
        file.flush()
        print("ready", flush=True)
        os.nice(10)
        while not ended:
            ended = bool(select.select([source], [], [], POLL_SECONDS)[0])
            while event := ring.get():
                writer.write(event)
            file.flush()
        if dropped := source.read().decode():  # a loop that was killed gives no count
            writer.mcap.add_metadata(log.CLOSING, {"dropped": dropped})
        writer.mcap.finish()
        file.flush()
        os.fsync(log_descriptor)


if __name__ == "__main__":
    try:
        main(*map(int, sys.argv[1:]))
    except OSError as error:
        print(error)
        sys.exit(1)
