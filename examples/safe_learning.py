"""Train a task policy with Stable-Baselines3, once behind the filter and once without it.

The task is to hold the double integrator 20 cm from a wall. The exit code is 1 if the filtered
learner fails under a guarantee.
"""

from __future__ import annotations

import argparse
import sys
from typing import Any

import gymnasium
import numpy as np
from matplotlib.figure import Figure
from stable_baselines3 import PPO

from isaacs_runtime import SafetyFilter
from isaacs_tools.gym import FilterWrapper, SystemEnv

GOAL = 0.8


class Ledger(gymnasium.Wrapper):
    """Notes each episode's last step, its reward, whether it failed, and whether that broke a promise."""

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        self.episodes: list[tuple[int, float, bool, bool]] = []
        self.steps, self.reward = 0, 0.0

    def step(self, action: np.ndarray) -> tuple[Any, ...]:
        _, reward, ended, cut, info = result = self.env.step(action)
        self.steps, self.reward = self.steps + 1, self.reward + float(reward)
        if ended or cut:
            promised = "decision" in info and info["decision"].certified_steps > 0
            self.episodes.append(
                (self.steps, self.reward, info["failed"], info["failed"] and promised)
            )
            self.reward = 0.0
        return result


def learn(filtered: bool, steps: int, seed: int) -> np.ndarray:
    env: gymnasium.Env = SystemEnv(
        "double_integrator",
        reward=lambda state, control, after: max(0, 1 - abs(after[0] - GOAL)),
        start=lambda rng: rng.uniform(-0.5, 0.5, 2),
        steps=100,
    )
    if filtered:
        env = FilterWrapper(env, SafetyFilter.load("double_integrator"))
    ledger = Ledger(env)
    PPO(
        "MlpPolicy", ledger, n_steps=1000, batch_size=200, learning_rate=2e-3, gamma=0.95, seed=seed
    ).learn(steps)
    return np.array(ledger.episodes)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=30_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", default="learning.png")
    args = parser.parse_args()
    figure, broken = Figure((10, 3.4), layout="constrained"), 0
    left, right = figure.subplots(1, 2)
    for label, filtered in ("behind the filter", True), ("without it", False):
        ends, rewards, failures, breaches = learn(filtered, args.steps, args.seed).T
        left.plot(ends[9:], np.convolve(rewards, np.ones(10) / 10, "valid"), label=label)
        right.plot(ends, failures.cumsum())
        broken += int(breaches.sum())
        print(
            f"{label}: reward {rewards[:20].mean():.1f} at first and {rewards[-20:].mean():.1f} at last, "
            f"{failures.sum():.0f} failures, {breaches.sum():.0f} under a guarantee"
        )
    left.set(xlabel="training step", ylabel="reward, mean of 10 episodes")
    right.set(xlabel="training step", ylabel="failures so far")
    left.legend()
    figure.savefig(args.out)
    return int(broken > 0)


if __name__ == "__main__":
    sys.exit(main())
