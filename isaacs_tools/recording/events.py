"""The kinds of event in a log: each one's bytes in the shared buffer, its message, and its schema.

To add a kind, write a class like these and list it in KINDS. The recorder's tap then puts its bytes,
and `repeat` makes the call again in a replay. A reader that lacks a kind sees a gap in its place.

Lichtblick's schema parser takes no array of arrays, and no schema here has one.
"""

from __future__ import annotations

import base64
import contextlib
import math
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from isaacs_runtime import Decision, SafetyFilter, validate
from isaacs_runtime.layout import C
from isaacs_runtime.results import SOURCES
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_runtime.world import scan as scans
from isaacs_runtime.world.shapes import Obstacle, Shape, shape_of
from isaacs_runtime.world.solids import Solid

HEAD = struct.Struct("<qqq")  # the kind's place in KINDS, a sequence number, a time in nanoseconds
DECISION = struct.Struct("<dqqqq")  # timestamp, source, certified steps, forever, steps of the tube
SCAN = struct.Struct(
    "<8d"
)  # pose, maximum and minimum range, age, and the pose's error or -1 twice
NUMBER, INTEGER, TEXT = {"type": "number"}, {"type": "integer"}, {"type": "string"}
Json = dict[str, Any]


def record(**fields: Json) -> Json:
    return {"type": "object", "properties": fields}


def listed(item: Json) -> Json:
    return {"type": "array", "items": item}


class Step(NamedTuple):
    state: Array
    command: Array
    state_error: Array
    timestamp: float | None
    decision: Decision

    @staticmethod
    def schema(system: System) -> Json:
        state, control, bounds = (
            record(**dict.fromkeys(names, item))
            for names, item in (
                (system.state_names, NUMBER),
                (system.control_names, NUMBER),
                (system.state_names, listed(NUMBER)),
            )
        )
        return {
            "timestamp": NUMBER,
            "state": state,
            "state_error": state,
            "command": control,
            "control": control,
            "source": TEXT,
            "certified_steps": INTEGER,
            "forever": {"type": "boolean"},
            "reason": TEXT,
            "lower": bounds,
            "upper": bounds,
        }

    @staticmethod
    def message(body: bytes, system: System, delay: int) -> Json:
        nx, nu, _ = system.sizes
        timestamp, source, certified_steps, forever, steps = DECISION.unpack_from(body)
        nz = nx + delay * nu
        ends = np.cumsum([nx, nu, nx, nu, steps * nz, steps * nz])
        numbers = np.frombuffer(body, count=ends[-1], offset=DECISION.size)
        state, command, error, control, *tube = np.split(numbers, ends[:-1])
        lower, upper = _rounded_outwards(*(bounds.reshape(steps, nz)[:, :nx] for bounds in tube))
        return {
            **({} if math.isnan(timestamp) else _named(["timestamp"], [timestamp])),
            "state": _named(system.state_names, state),
            "command": _named(system.control_names, command),
            "state_error": _named(system.state_names, error),
            "control": _named(system.control_names, control),
            "source": SOURCES[source],
            "certified_steps": certified_steps,
            "forever": bool(forever),
            "reason": body[DECISION.size + numbers.nbytes :].decode(),
            "lower": dict(zip(system.state_names, lower.T.tolist(), strict=True)),
            "upper": dict(zip(system.state_names, upper.T.tolist(), strict=True)),
        }

    @classmethod
    def read(cls, message: Json, system: System) -> Step:
        def vector(key: str, names: Sequence[str]) -> Array:
            return np.array([float(message[key][name]) for name in names])

        decision = Decision(
            vector("control", system.control_names),
            validate.choice("a source", message["source"], SOURCES),
            int(message["certified_steps"]),
            str(message["reason"]),
            bool(message["forever"]),
        )
        return cls(
            vector("state", system.state_names),
            vector("command", system.control_names),
            vector("state_error", system.state_names),
            float(message["timestamp"]) if "timestamp" in message else None,
            decision,
        )

    def repeat(self, guard: SafetyFilter) -> Decision:
        return guard.step(
            self.state, self.command, timestamp=self.timestamp, state_error=self.state_error
        )


class Reset(NamedTuple):
    pending: Array

    @staticmethod
    def schema(system: System) -> Json:
        return {"pending": listed(NUMBER)}

    @staticmethod
    def message(body: bytes, system: System, delay: int) -> Json:
        return {"pending": np.frombuffer(body).tolist()}

    @classmethod
    def read(cls, message: Json, system: System) -> Reset:
        return cls(validate.shaped("pending", message["pending"], -1).reshape(-1, system.sizes[1]))

    def repeat(self, guard: SafetyFilter) -> None:
        guard.reset(self.pending if len(self.pending) else None)


class Obstacles(NamedTuple):
    shapes: list[Obstacle]

    @staticmethod
    def schema(system: System) -> Json:
        vertices = listed(record(x=NUMBER, y=NUMBER))
        shape = record(vertices=vertices, radius=NUMBER, velocity=listed(NUMBER), deviation=NUMBER)
        shape["properties"] |= {
            "center": listed(NUMBER),
            "axes": listed(NUMBER),
            "plane": {"type": "boolean"},
        }
        return {"obstacles": listed(shape)}

    @staticmethod
    def message(body: bytes, system: System, delay: int) -> Json:
        def form(shape: Obstacle) -> Json:
            if isinstance(shape, Shape):
                return {"vertices": [{"x": x, "y": y} for x, y in shape.vertices.tolist()]}
            axes = shape.axes.ravel().tolist()
            return {"center": shape.center.tolist(), "axes": axes, "plane": shape.plane}

        shapes = map(shape_of, np.frombuffer(body).reshape(-1, C.SHAPE_SIZE))
        return {
            "obstacles": [
                {
                    **form(shape),
                    "radius": shape.radius,
                    "velocity": shape.velocity.tolist(),
                    "deviation": shape.deviation,
                }
                for shape in shapes
            ]
        }

    @classmethod
    def read(cls, message: Json, system: System) -> Obstacles:
        def shape(vertices: list[Any], **others: Any) -> Shape:  # in version 1, a vertex is a list
            return Shape(
                [(v["x"], v["y"]) if isinstance(v, dict) else v for v in vertices], **others
            )

        def solid(axes: list[float], **others: Any) -> Solid:
            return Solid(axes=validate.shaped("axes", axes, 9).reshape(3, 3), **others)

        return cls([(solid if "axes" in item else shape)(**item) for item in message["obstacles"]])

    def repeat(self, guard: SafetyFilter) -> None:
        guard.set_obstacles(self.shapes)


class Scan(NamedTuple):
    """Ranges and angles are little-endian doubles in base 64. With no beams, it stands for scans from
    before the log, or for one that was refused: from then on only what was seen is free."""

    scan: scans.Scan

    @staticmethod
    def schema(system: System) -> Json:
        numbers = dict.fromkeys(("max_range", "min_range", "age"), NUMBER)
        lists = dict.fromkeys(("pose", "pose_error"), listed(NUMBER))
        return {"ranges": TEXT, "angles": TEXT, **numbers, **lists}

    @staticmethod
    def message(body: bytes, system: System, delay: int) -> Json:
        *pose, max_range, min_range, age, shift, turn = SCAN.unpack_from(body)
        beams = np.frombuffer(body, offset=SCAN.size).astype("<f8").reshape(2, -1)
        ranges, angles = (base64.b64encode(row.tobytes()).decode() for row in beams)
        return {
            "ranges": ranges,
            "angles": angles,
            "pose": pose,
            "max_range": max_range,
            "min_range": min_range,
            "age": age,
            "pose_error": [] if shift < 0 else [shift, turn],
        }

    @classmethod
    def read(cls, message: Json, system: System) -> Scan:
        given = {name: message[name] for name in scans.Scan._fields}
        for name in "ranges", "angles":
            given[name] = np.frombuffer(base64.b64decode(given[name], validate=True), "<f8")
        given["pose_error"] = given["pose_error"] or None
        return cls(scans.Scan.checked(**given) if len(given["ranges"]) else scans.Scan(**given))

    def repeat(self, guard: SafetyFilter) -> None:
        with contextlib.suppress(*() if len(self.scan.ranges) else (ValueError,)):
            guard.set_scan(**self.scan._asdict())


class Gap(NamedTuple):
    """Events that were dropped. It is never written: the sequence numbers show it."""

    dropped: int


KINDS: tuple[Any, ...] = Step, Reset, Obstacles, Scan


def topic_of(kind: type) -> str:
    return f"/isaacs/{kind.__name__.lower()}"


def _named(names: Any, values: Any) -> dict[str, float | str]:
    """JSON has no NaN or infinity, so those are text."""
    return {n: float(v) if math.isfinite(v) else str(v) for n, v in zip(names, values, strict=True)}


def _rounded_outwards(lower: Array, upper: Array) -> tuple[Array, Array]:
    """To a power of ten below a tenth of each state's widest box. The digits would be most of a log."""
    widest = np.clip((upper - lower).max(0, initial=0), 1e-8, 10)
    scale = 10.0 ** np.ceil(1 - np.log10(widest))
    return np.floor(lower * scale) / scale, np.ceil(upper * scale) / scale
