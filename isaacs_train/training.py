"""Carrying a run to its end: the progress bar, the curves and the checkpoints."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter
from tqdm import tqdm

from isaacs_runtime.system import System

from .certifying.judge import Judge
from .certifying.refinement import leaner, refined, retuned
from .certifying.tuning import tune_trackings
from .learning.learner import Learner
from .learning.policy_graph import policy_graph
from .run import CHECKPOINT, CURVES, Run


def train(
    run: Run, *, device: str = "cpu", threads: int = 1, progress: bool = False
) -> dict[str, float]:
    """Train from the run's checkpoint, or from the start. Returns the best networks' figures."""
    learner = Learner(run.system, run.settings, checked_device(device))
    judge = Judge(run.system, run.settings, learner.agents)
    began = time.process_time()
    if (run.folder / CHECKPOINT).exists():
        began -= run.restore(CHECKPOINT, learner, judge)["cpu_seconds"]

    def save_best(system: System) -> dict[str, float]:
        figures = {"updates_done": learner.updates, "cpu_seconds": time.process_time() - began}
        run.save_best(system, judge.best, judge.figures | figures)
        return judge.figures | figures

    def advance() -> None:
        bar.set_description_str(learner.stage, refresh=False)
        bar.update(learner.work(learner.updates) - bar.n)

    bar = tqdm(
        total=learner.work(run.settings.updates),
        initial=learner.work(learner.updates),
        disable=not progress,
        mininterval=1,
        smoothing=0.1,
        bar_format="{desc:10} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}",
    )
    curves = SummaryWriter(str(run.folder / CURVES), purge_step=learner.updates + 1)
    with _torch_set_up(threads), bar, curves:
        for _ in learner.rounds(advance):
            if not all(weights.isfinite().all() for weights in learner.agents.parameters()):
                raise ValueError(
                    f"training diverged by update {learner.updates}; lower learning_rate, and "
                    "check that the model's states and margin stay finite"
                )
            shares = judge.consider(learner.agents, learner.updates)
            if learner.stage == "polish" and judge.is_setback(shares):
                # Descent on rollouts is local: it cannot undo a switch to a worse route.
                learner.agents.controller.load_state_dict(judge.best.controller.state_dict())
            bar.set_postfix(shares, refresh=False)
            losses = {f"loss/{name}": float(loss) for name, loss in learner.losses.items()}
            for name, value in (shares | losses).items():
                curves.add_scalar(name, value, learner.updates)
            curves.flush()
            seconds = save_best(run.system)["cpu_seconds"]
            parts = [learner.state_dict(), judge.state_dict()]
            run.save(CHECKPOINT, {"parts": parts, "cpu_seconds": seconds})
        return save_best(_finished(run, judge, bar.set_description_str))


def _finished(run: Run, judge: Judge, announce: Callable[[str], object]) -> System:
    """Tune the tracking to the best controller, and then refine each for the other."""
    system, settings, controller = run.system, run.settings, judge.best.controller
    rng = np.random.default_rng(settings.seed)
    if settings.tuning_generations:
        announce("tracking")
        actor = policy_graph(controller.network())
        system = tune_trackings(system, actor, rng, settings.tuning_generations)
    if settings.refining_steps:
        announce("refining")
        judge.move_best_towards(refined(system, controller, rng, settings.refining_steps))
    if settings.refining_steps and settings.tuning_generations:
        system = retuned(system, controller, rng, 2 * settings.tuning_generations)
        system = leaner(system, controller, rng)
    if settings.tuning_generations or settings.refining_steps:
        judge.measure_best(system)
    return system


def checked_device(device: str) -> str:
    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError):  # which one depends on the build of torch
        raise ValueError(f"device is {device!r}, which torch cannot use here; try cpu") from None
    return device


@contextmanager
def _torch_set_up(threads: int) -> Iterator[None]:
    """Flushing denormals keeps Adam quick, but the tube's bounds must not inherit it."""
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(before)
