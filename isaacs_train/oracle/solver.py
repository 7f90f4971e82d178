"""Value iteration, from the margin down to the solution."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from isaacs_runtime import validate
from isaacs_runtime.system import System

from . import game, storage
from .grid import Grid
from .policy import Oracle
from .scheme import Scheme

_SAVE_SECONDS = 60


def solve(
    system: System,
    grid: Grid,
    *,
    folder: str | os.PathLike[str] | None = None,
    force: bool = False,
    levels: Sequence[int] | None = None,
    tolerance: float = 2e-4,
    max_sweeps: int = 5000,
    steps: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Oracle:
    """Solve the game at the system's own disturbance bound.

    It has converged when no value falls by more than `tolerance`, as a share of the largest margin,
    in one sweep of the whole grid. With `steps` it solves the game of that many periods instead.
    `levels` is how many values of each control are tried. Work is saved in `folder` every minute and
    on Ctrl-C, and whatever that holds of the same problem is carried on, unless `force`.
    """
    if any(shape.velocity.any() or shape.deviation for shape in system.scene.obstacles):
        raise ValueError(
            "the oracle has no axis for time; take the moving obstacles out of the scene"
        )
    tolerance = validate.positive("tolerance", tolerance)
    threads = validate.whole("threads", _cores() if threads is None else threads, 1, 1024)
    levels = game.control_levels(system, grid) if levels is None else levels
    if len(levels) != system.sizes[1]:
        raise ValueError(f"levels is {levels}; give one each for {', '.join(system.control_names)}")
    levels = tuple(validate.whole("a number of levels", count, 2, 64) for count in levels)
    problem = storage.Problem(system, grid, levels, tolerance, steps)
    path = None if folder is None else Path(folder)
    saved = storage.read_if_same(path, problem) if path and not force else None
    if saved and saved.converged:
        return Oracle(problem, saved)

    scheme = Scheme(system, grid, levels)
    if saved:
        scheme.assign(saved.values)
        scheme.sweeps = saved.sweeps
    elif path:
        path.mkdir(parents=True, exist_ok=True)
        (path / storage.MANIFEST).unlink(missing_ok=True)

    def save(converged: bool = False) -> storage.Solution:
        solution = storage.Solution(np.ascontiguousarray(scheme.values), scheme.sweeps, converged)
        if path:
            storage.write(path, problem, solution)
        return solution

    limit, due = scheme.sweeps + max_sweeps, time.monotonic() + _SAVE_SECONDS
    layout = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    bar = tqdm(total=1.0, disable=not progress, miniters=0, mininterval=0.5, bar_format=layout)
    with bar, ThreadPoolExecutor(threads) as pool:
        sweep = partial(scheme.sweep, pool=pool, threads=threads)
        if steps:
            work = _step(scheme, sweep, steps)
        else:
            work = _settle(scheme.slabs(), sweep, tolerance * scheme.scale)
        try:
            for done in work:
                bar.set_postfix_str(f"{scheme.sweeps:.0f} sweeps", refresh=False)
                bar.update(max(0.0, done - bar.n))
                if scheme.sweeps >= limit:
                    return Oracle(problem, save())
                if time.monotonic() > due:
                    save()
                    due = time.monotonic() + _SAVE_SECONDS
        except KeyboardInterrupt:
            if not steps:  # a part of a sweep still bounds the limit from above, but has no horizon
                save()
            raise
        bar.update(1 - bar.n)
    return Oracle(problem, save(converged=True))


def _settle(slabs: list[range], sweep: Callable[[range], float], enough: float) -> Iterator[float]:
    """Sweep each slab until it settles, and all again until none moves. Yields the share done."""
    settled = False
    while not settled:
        settled = True
        for done, slab in enumerate(slabs):
            first = fall = sweep(slab)
            while fall > enough:
                settled = False
                yield (done + max(0, math.log(first / fall) / math.log(first / enough))) / len(
                    slabs
                )
                fall = sweep(slab)


def _step(scheme: Scheme, sweep: Callable[[range], float], steps: int) -> Iterator[float]:
    while scheme.sweeps < steps:
        yield scheme.sweeps / steps
        sweep(range(scheme.rows))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
