"""The control loop's side of the recorder. It copies bytes into shared memory, and nothing more.

A process of its own encodes and writes them, since a thread would hold the interpreter's lock.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from typing import IO

import numpy as np

from isaacs_runtime import SafetyFilter, validate
from isaacs_runtime.filter import internals
from isaacs_runtime.world import scan as scans

from .events import DECISION, HEAD, KINDS, SCAN, Obstacles, Reset, Scan, Step
from .ring import Ring


class Recorder:
    """Records all calls of a filter's `step`, `reset`, `set_obstacles` and `set_scan` to a new MCAP file.

    Make it before the first step or just after a reset, and close it or use it in a `with` block.
    It never makes a step wait: `dropped` counts the events that found its buffer full.
    """

    def __init__(
        self, guard: SafetyFilter, path: str | os.PathLike[str], *, buffer_bytes: int = 16 * 2**20
    ) -> None:
        for needed in "mcap", "mcap_protobuf", "foxglove_schemas_protobuf":
            import_module(needed)
        if (
            internals(guard).listener
            or internals(guard).engine.memory.clock.age
            or internals(guard).engine.memory.promised
            or internals(guard).engine.memory.scans.count
        ):
            raise ValueError(
                "the filter is being recorded, or has had steps or scans since its last reset()"
            )
        if os.path.lexists(path):
            raise FileExistsError(f"{path} exists; choose a new name for the log")
        self.dropped = 0
        self._guard, self._path = guard, path
        with _shared_file() as shared, open(path, "xb") as log:
            shared.truncate(validate.whole("buffer_bytes", buffer_bytes, 4096, 2**31))
            self._tap = tap = _Tap(self, guard, Ring(shared.fileno()))
            descriptors = shared.fileno(), log.fileno()
            self._writer = subprocess.Popen(
                [sys.executable, "-m", f"{__package__}.writer", *map(str, descriptors)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=descriptors,
                start_new_session=True,  # so that it outlives Ctrl-C, and finishes the file
            )
        assert self._writer.stdin and self._writer.stdout
        bundle = internals(guard).bundle.to_bytes()
        options = {name: np.asarray(value).tolist() for name, value in vars(guard.options).items()}
        setup = {"options": options | {"backend": guard.backend}, "bundle_bytes": len(bundle)}
        self._writer.stdin.write(json.dumps(setup).encode() + b"\n" + bundle)
        self._writer.stdin.flush()
        if (answer := self._writer.stdout.readline()) != b"ready\n":
            self._writer.communicate()
            raise OSError(f"{path} cannot be recorded: {answer.decode()}")
        tap.saw_obstacles()
        tap.was_reset()
        internals(guard).listener = tap

    def close(self) -> None:
        """Stop recording and wait for the file. An OSError says why it ended early, if it did."""
        if internals(self._guard).listener is not self._tap:
            return
        internals(self._guard).listener = None
        problem, _ = self._writer.communicate(str(self.dropped).encode())
        if self._writer.returncode:
            why = problem.decode().strip() or "its writer was killed"
            raise OSError(f"{self._path} ends early, and what it holds can be read: {why}")

    def __enter__(self) -> Recorder:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Tap:
    """The filter's listener."""

    def __init__(self, recorder: Recorder, guard: SafetyFilter, ring: Ring) -> None:
        self._recorder, self._ring, self._sequence = recorder, ring, 0
        self._memory, self._arrays = internals(guard).engine.memory, internals(guard).engine.arrays
        self._vectors = [
            self._arrays[k].data for k in ("state", "command", "error", "decision.control")
        ]
        self._plans = [
            (
                getattr(self._memory, k),
                self._arrays[f"{k}.lower"].data,
                self._arrays[f"{k}.upper"].data,
            )
            for k in ("first", "second")
        ]
        self._scanning = False
        ring.touch()

    def stepped(self, reason: str) -> None:
        memory = self._memory
        if not self._scanning and memory.scans.in_use:
            self.saw_scan(scans.Scan(np.empty(0), np.empty(0), (0, 0, 0), 0, 0, 0, None))
        decision, (plan, lower, upper) = memory.decision, self._plans[memory.held]
        end = plan.steps + 1
        start = memory.age if decision.certified_steps else end
        facts = decision.source, decision.certified_steps, decision.forever, end - start
        head = DECISION.pack(memory.timestamp, *facts)
        self._put(Step, head, *self._vectors, lower[start:end], upper[start:end], reason.encode())

    def was_reset(self) -> None:
        self._put(Reset, self._arrays["pending"].tobytes())

    def saw_obstacles(self) -> None:
        self._put(Obstacles, self._arrays["obstacles"][: self._memory.obstacle_count].tobytes())

    def saw_scan(self, scan: scans.Scan) -> None:
        error, self._scanning = scan.pose_error or (-1, -1), True
        head = SCAN.pack(*scan.pose, scan.max_range, scan.min_range, scan.age, *error)
        self._put(Scan, head, scan.ranges.tobytes(), scan.angles.tobytes())

    def _put(self, kind: type, *parts: bytes | memoryview) -> None:
        head = HEAD.pack(KINDS.index(kind), self._sequence, time.time_ns())
        if not self._ring.put(b"".join((head, *parts))):
            self._recorder.dropped += 1
        self._sequence += 1


def _shared_file() -> IO[bytes]:
    """In memory alone where the system can, so that no store waits for a disk."""
    if hasattr(os, "memfd_create"):
        return open(os.memfd_create("isaacs-recorder"), "rb+")
    return tempfile.TemporaryFile()
