"""Many robots of one kind, stepped by one call on all cores."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike

from . import validate
from .filter import SafetyFilter, internals, twin
from .layout import C
from .model.description import Description
from .results import SOURCES, Decision, explain
from .validate import Array

MAX_FILTERS = 16_384
PIECES = 8  # for each thread, so that a few slow steps do not leave the others idle


class Decisions:
    """A batch's decisions, as arrays with a row for each robot. `decisions[i]` is one Decision."""

    def __init__(self, system: Description, reports: Array) -> None:
        self._system, self._reports = system, reports

    @property
    def controls(self) -> Array:
        return self._reports[:, C.REPORT_CONTROL :].copy()

    @property
    def sources(self) -> np.ndarray:
        return np.array(SOURCES)[self._reports[:, C.REPORT_SOURCE].astype(int)]

    @property
    def certified_steps(self) -> np.ndarray:
        return self._reports[:, C.REPORT_STEPS].astype(int)

    @property
    def forever(self) -> np.ndarray:
        return self._reports[:, C.REPORT_FOREVER] != 0

    def __len__(self) -> int:
        return len(self._reports)

    def __getitem__(self, row: int) -> Decision:
        report = self._reports[row]
        source, steps, forever, notice, *refusal = map(int, report[: C.REPORT_CONTROL])
        members = zip(("verdict", "step", "hazard", "index"), refusal, strict=True)
        reason = explain(self._system, SimpleNamespace(**dict(members)), notice)
        control = report[C.REPORT_CONTROL :].copy()
        return Decision(control, SOURCES[source], steps, reason, bool(forever))


class FilterBatch:
    """`count` copies of a filter as it now is, which share its model and its weights.

    Each decides exactly as it would alone. `batch[i]` is one of them, for its own obstacles or scans.
    `threads` defaults to the cores that this process may use.
    """

    def __init__(self, guard: SafetyFilter, count: int, threads: int | None = None) -> None:
        if not isinstance(guard, SafetyFilter):
            raise ValueError(f"guard must be a SafetyFilter, got {validate.brief(guard)}")
        count = validate.whole("count", count, 1, MAX_FILTERS)
        self._threads = validate.whole("threads", _cores() if threads is None else threads, 1, 4096)
        if internals(guard).engine.memory.model.actor.external:  # a callback, which holds the GIL
            self._threads = 1
        self._filters = [twin(guard) for _ in range(count)]

    def __len__(self) -> int:
        return len(self._filters)

    def __getitem__(self, row: int) -> SafetyFilter:
        return self._filters[row]

    def step(
        self,
        states: ArrayLike,
        commands: ArrayLike,
        *,
        timestamps: ArrayLike | None = None,
        state_errors: ArrayLike | None = None,
    ) -> Decisions:
        """`SafetyFilter.step` for each row. A timestamp or an error may also be one for all."""
        inputs, system = self._inputs(states, commands, timestamps, state_errors), self[0].system
        reports = np.empty((len(self), C.REPORT_CONTROL + system.sizes[1]))
        decisions, insides = Decisions(system, reports), list(map(internals, self._filters))
        addresses = np.array([inside.engine.address for inside in insides], np.uintp)
        inputs |= {"filters": addresses, "results": reports}
        size = -(-len(self) // (1 if self._threads == 1 else PIECES * self._threads))

        def step_piece(start: int) -> None:
            host = insides[start].engine
            host.memory.batch.count = min(size, len(self) - start)
            for name, (address, stride) in layout.items():
                setattr(host.memory.batch, name, address + start * stride)
            host.run(C.JOB_STEP_EACH)

        layout = {name: (a.ctypes.data, a.nbytes // len(a)) for name, a in inputs.items()}
        with ExitStack() as locks:
            for inside in insides:
                locks.enter_context(inside.engine.lock)
            _share_out(step_piece, range(0, len(self), size), self._threads)
            for row, inside in enumerate(insides):
                if inside.listener:
                    inside.listener.stepped(decisions[row].reason)
        return decisions

    def reset(self, which: ArrayLike | None = None) -> None:
        """Reset all of the filters, or those that a mask or a list of rows names."""
        rows, chosen = np.arange(len(self)), np.asarray(True if which is None else which)
        try:
            rows = rows[chosen].ravel() if chosen.size else rows[:0]
        except IndexError:
            raise ValueError(
                f"which must be a mask of {len(self)} or a list of rows, got {validate.brief(which)}"
            ) from None
        for row in rows:
            self._filters[row].reset()

    def _inputs(
        self,
        states: ArrayLike,
        commands: ArrayLike,
        timestamps: ArrayLike | None,
        errors: ArrayLike | None,
    ) -> dict[str, np.ndarray]:
        """By the names of the members of an isaacs_batch."""
        system, count = self[0].system, len(self)
        nx, nu, _ = system.sizes
        given, states = states, _rows("states", states, (count, nx))
        parts = given if isinstance(given, list | tuple) else [given]
        rounding = np.array([[validate.rounded_numbers("states", part)[1]] for part in parts])
        if errors is None:
            errors = self[0].options.state_error
        errors = _rows("state_errors", errors, (count, nx), shared=True)
        if not (np.isfinite(errors) & (errors >= 0)).all():
            raise ValueError("state_errors must be finite and not negative")
        if rounding.any():
            with np.errstate(invalid="ignore"):
                extra = np.fmax(rounding * abs(states), system.rounding_error)
            errors = errors + np.where(rounding > 0, extra, 0)
        stamps = np.full(count, np.nan)  # which the kernels read as none, and infinity as a bad one
        if timestamps is not None:
            stamps = _rows("timestamps", timestamps, (count,), shared=True)
            stamps = np.where(np.isfinite(stamps), stamps, np.inf)
        commands = _rows("commands", commands, (count, nu))
        return {"states": states, "controls": commands, "errors": errors, "timestamps": stamps}


def _rows(name: str, value: ArrayLike, shape: tuple[int, ...], shared: bool = False) -> Array:
    array = validate.numbers(name, value)
    if array.shape != shape and not (shared and array.shape in ((), shape[1:])):
        raise ValueError(f"{name} must have shape {shape}, got {array.shape}")
    return np.array(np.broadcast_to(array, shape), order="C")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _share_out(work: Callable[[int], None], pieces: range, threads: int) -> None:
    """This thread takes its share. The others end with the call, and their errors are raised here."""
    queue = iter(pieces)

    def drain() -> None:
        for piece in queue:
            work(piece)

    with ThreadPoolExecutor(threads) as pool:
        helpers = [pool.submit(drain) for _ in range(min(threads, len(pieces)) - 1)]
        drain()
    for helper in helpers:
        helper.result()
