"""The recorder's own process: from the shared buffer to the MCAP file. It ends when its input does."""

from __future__ import annotations

import json
import os
import select
import sys
import time
from typing import IO, Any

import numpy as np
from foxglove_schemas_protobuf.SceneUpdate_pb2 import SceneUpdate
from mcap.writer import Writer
from mcap_protobuf.schema import register_schema

from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.validate import Array

from .. import outlines, surfaces
from . import log
from .events import HEAD, INTEGER, KINDS, Json, Obstacles, Step, record, topic_of
from .ring import Ring

POLL_SECONDS = 0.02
CHUNK_SECONDS = 0.75  # the longest that an event waits to be written
CHUNK_BYTES = 2**17
SCENE = "/isaacs/scene"
DRAWN_BOXES = 16  # of a tube
STEPS_PER_DRAWING = 4  # at least, between two of the obstacles


class LogWriter:
    """In compressed chunks. Each can be read alone, and `mcap.finish` adds the index of them all."""

    def __init__(self, file: IO[bytes], packed_bundle: bytes, options: dict[str, Any]) -> None:
        self.system, self.delay = Bundle.from_bytes(packed_bundle).system, options["delay_steps"]
        self.mcap = mcap = Writer(file, CHUNK_BYTES)
        mcap.start(library="isaacs")
        mcap.add_metadata(log.FORMAT, {"version": str(log.VERSION), "options": json.dumps(options)})
        mcap.add_attachment(0, 0, log.BUNDLE, "application/zip", packed_bundle)
        self._undrawn: Json | None = None
        self._wait = 0  # steps, until obstacles may be drawn again
        self.channels = {}
        for kind in KINDS:
            schema = json.dumps(record(sequence=INTEGER, **kind.schema(self.system))).encode()
            number = mcap.register_schema(f"isaacs.{kind.__name__}", "jsonschema", schema)
            self.channels[topic_of(kind)] = mcap.register_channel(topic_of(kind), "json", number)
        drawn = register_schema(mcap, SceneUpdate)
        self.channels[SCENE] = mcap.register_channel(SCENE, "protobuf", drawn)

    def write(self, event: bytes) -> None:
        number, self.sequence, self.time = HEAD.unpack_from(event)
        kind = KINDS[number]
        message = kind.message(event[HEAD.size :], self.system, self.delay)
        text = json.dumps({"sequence": self.sequence, **message}, separators=(",", ":"))
        self._add(topic_of(kind), text.encode())
        if kind is Step:
            self._draw_tube(message)
            self._wait -= 1
        elif kind is Obstacles:
            self._undrawn = message
        if self._undrawn and self._wait <= 0:
            shapes = Obstacles.read(self._undrawn, self.system).shapes
            self._undrawn, self._wait = None, STEPS_PER_DRAWING
            lines = surfaces.wires if self.system.bodies else outlines.shape_lines
            self._draw("obstacles", lines(shapes), outlines.SOLID)
        if self.sequence == 0:
            self._draw("walls", outlines.wall_lines(self.system), outlines.SOLID)

    def _draw_tube(self, step: Json) -> None:
        state, lower, upper = (
            np.array(list(step[key].values()), float).T for key in ("state", "lower", "upper")
        )
        shown = np.linspace(0, len(lower) - 1, min(len(lower), DRAWN_BOXES)).round().astype(int)
        lines = outlines.tube_lines(self.system, state, lower[shown], upper[shown])
        colour = outlines.verdict_colour(step["source"], step["certified_steps"])
        if self.system.footprint or not self.system.bodies:
            self._draw("tube", lines, colour)
        if self.system.bodies and self.sequence % STEPS_PER_DRAWING == 0:
            self._draw("bodies", surfaces.wires(surfaces.bodies_at(self.system, state)), colour)

    def _draw(self, name: str, lines: Array, colour: str) -> None:
        update = SceneUpdate()
        entity = update.entities.add(id=name, frame_id="map")
        entity.timestamp.FromNanoseconds(self.time)
        drawn = entity.lines.add(type="LINE_LIST", thickness=2, scale_invariant=True)
        drawn.pose.orientation.w = drawn.color.a = 1
        drawn.color.r, drawn.color.g, drawn.color.b = outlines.channels(colour)
        points = np.round(lines.reshape(-1, lines.shape[2]) * 1024) / 1024  # which compresses well
        for point in points.tolist():
            drawn.points.add(**dict(zip("xyz", point, strict=False)))
        self._add(SCENE, update.SerializeToString())

    def _add(self, topic: str, data: bytes) -> None:
        self.mcap.add_message(
            self.channels[topic], self.time, data, self.time, self.sequence % 2**32
        )


def main(ring_descriptor: int, log_descriptor: int) -> None:
    source, ring = sys.stdin.buffer, Ring(ring_descriptor)
    setup = json.loads(source.readline())
    packed = source.read(setup["bundle_bytes"])
    with open(log_descriptor, "wb") as file:
        writer, ended = LogWriter(file, packed, setup["options"]), False
        file.flush()
        print("ready", flush=True)
        os.nice(10)
        due = time.monotonic() + CHUNK_SECONDS
        while (event := ring.get()) or not ended:
            if event:
                writer.write(event)
            else:
                ended = bool(select.select([source], [], [], POLL_SECONDS)[0])
            if time.monotonic() >= due:
                due = time.monotonic() + CHUNK_SECONDS
                writer.mcap.flush()
                os.fsync(log_descriptor)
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
