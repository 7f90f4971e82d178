"""Carrying a run to its end: the progress bar, the curves and the checkpoints."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter
from tqdm import tqdm

from .certifying.judge import Judge
from .certifying.tuning import tuned
from .learning.imitation import has_own_policy, imitate
from .learning.learner import Learner
from .learning.review import review
from .run import CHECKPOINT, CURVES, Run


def train(
    run: Run, *, device: str = "cpu", threads: int = 1, progress: bool = False
) -> dict[str, float]:
    """Train from the run's checkpoint, or from the start. Returns the best networks' figures."""
    with _torch_set_up(threads):
        return _train(run, checked_device(device), progress)


def _train(run: Run, device: str, progress: bool) -> dict[str, float]:
    settings = run.settings
    learner = Learner(run.system, settings, device)
    judge = Judge(run.system, settings, learner.agents)
    began = time.process_time()
    if (run.folder / CHECKPOINT).exists():
        began -= run.restore(CHECKPOINT, learner, judge)["cpu_seconds"]

    def save_best() -> dict[str, float]:
        figures = {"updates_done": learner.updates, "cpu_seconds": time.process_time() - began}
        run.save_best(judge.system, judge.best, judge.figures | figures)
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
    with bar, curves:
        if not learner.updates and settings.polish_share and has_own_policy(run.system):
            imitate(run.system, learner.agents.controller, settings.updates // 20, learner.rng)
            judge.consider(learner.agents, learner.system, 0)
        for _ in learner.rounds(advance):
            if not all(weights.isfinite().all() for weights in learner.agents.parameters()):
                raise ValueError(
                    f"training diverged by update {learner.updates}; lower learning_rate, and "
                    "check that the model's states and margin stay finite"
                )
            shares = judge.consider(learner.agents, learner.system, learner.updates)
            polishing = learner.stage == "polish" and learner.updates < settings.updates
            if polishing and (not learner.polished or judge.is_setback(shares)):
                # Descent on rollouts is local: it cannot undo a switch to a worse route.
                learner.agents.controller.load_state_dict(judge.best.controller.state_dict())
            bar.set_postfix(shares, refresh=False)
            losses = {f"loss/{name}": float(loss.mean()) for name, loss in learner.losses.items()}
            for name, value in (shares | losses).items():
                curves.add_scalar(name, value, learner.updates)
            curves.flush()
            seconds = save_best()["cpu_seconds"]
            parts = [learner.state_dict(), judge.state_dict()]
            run.save(CHECKPOINT, {"parts": parts, "cpu_seconds": seconds})
        rng = np.random.default_rng(settings.seed)
        bar.set_description_str("tracking")
        if generations := settings.tuning_generations:
            judge.consider_trackings(tuned(judge.system, judge.best.controller, rng, generations))
        bar.set_description_str("review")
        review(judge.system, judge.best, settings, rng)
        return save_best()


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
        with torch.inference_mode():
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(before)
