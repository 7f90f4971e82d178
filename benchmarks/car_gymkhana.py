"""f1tenth laps from scans alone in gymkhana, an F1TENTH simulator whose tyres and lidar are not ours.

gymkhana pins an old Gymnasium, so give it an environment of its own: `pip install gymkhana .`
The track is a centreline CSV of one width, which is drawn into a map here. Nothing is downloaded.
"""

from __future__ import annotations

import argparse
import math
from collections import Counter, deque
from typing import Any

import numpy as np
from gymkhana.envs.gymkhana_env import GKEnv
from gymkhana.envs.track import Track
from scipy.spatial import KDTree

from isaacs_runtime import SafetyFilter, Scene
from isaacs_runtime.validate import Array

PERIOD, SUBSTEPS, WHEELBASE, TO_REAR, CELL = 0.05, 5, 0.33, 0.17145, 0.025
ERROR = np.array([0.02, 0.02, 0.1, 0.03, 0.04])
LIMITS, BEAMS = np.array([5.0, 3.2]), np.linspace(-2.35, 2.35, 1080)
OUTLINE = np.linspace(-0.29, 0.29, 9)[:, None] + [-0.155j, 0.155j]  # about the centre of mass


class Circuit:
    def __init__(self, file: str) -> None:
        rows = np.loadtxt(file, delimiter=",")
        points, self.half_width = (
            np.append(rows[:, :2] @ [1, 1j], complex(*rows[0, :2])),
            rows[0, 2],
        )
        along = np.r_[0, abs(np.diff(points)).cumsum()]
        self.line = np.interp(np.arange(0, along[-1], 0.02), along, points)
        self.tree = KDTree(self.line[:, None].view(float))
        self.track = Track.from_refline(*np.r_[rows[:, :2], rows[:1, :2]].T, np.ones(len(points)))
        corner, far = rows[:, :2].min(0) - 3, rows[:, :2].max(0) + 3
        cells = np.stack(np.meshgrid(*map(np.arange, corner + CELL / 2, far, [CELL] * 2)), -1)
        free = self.tree.query(cells, distance_upper_bound=self.half_width)[0] < self.half_width
        self.track.occupancy_map = 255 * free.astype(np.float32)
        self.track.spec.resolution, self.track.spec.origin = CELL, (*corner, 0.0)

    def clearance(self, car: Array) -> float:
        body = complex(*car[:2]) + OUTLINE.ravel() * np.exp(1j * car[4])
        return self.half_width - self.tree.query(body[:, None].view(float))[0].max()

    def pursue(self, state: Array, speed: float) -> tuple[Array, int]:
        """The command, and the index of the nearest point."""
        index = self.tree.query(state[:2])[1]
        goal = self.line[(index + int((0.6 + 0.2 * state[2]) / 0.02)) % len(self.line)]
        goal = (goal - complex(*state[:2])) * np.exp(-1j * state[3])
        steer = math.atan(2 * WHEELBASE * goal.imag / abs(goal) ** 2)
        return np.clip(
            [speed - state[2], steer - state[4]] / np.r_[PERIOD, 2 * PERIOD], -LIMITS, LIMITS
        ), index


def drive(
    env: Any, circuit: Circuit, guard: Any, args: argparse.Namespace, seed: int
) -> Counter[str]:
    """A lap, or with --hostile 15 s at full throttle with the wheel thrown about."""
    rng, tally, line = np.random.default_rng(seed), Counter[str](), circuit.line
    place = rng.integers(len(line) - 20) if args.hostile else 0
    env.reset(
        options={
            "poses": np.array(
                [[line[place].real, line[place].imag, np.angle(line[place + 15] - line[place])]]
            )
        }
    )
    agent, pending, wheel, progress = env.sim.agents[0], deque([np.zeros(2)]), 3.2, 0
    bias, run_up = 0.7 * ERROR * rng.choice([-1, 1], 5), rng.integers(40)
    if guard:
        guard.reset()
    while progress < len(line) and tally["steps"] < (300 if args.hostile else 5000):
        x, y, steering, speed, yaw = agent.state[:5]
        bias = np.where(rng.random(5) < 0.01, -bias, bias)
        seen = np.array(
            [x - TO_REAR * math.cos(yaw), y - TO_REAR * math.sin(yaw), speed, yaw, steering]
        )
        seen += bias + 0.3 * ERROR * rng.uniform(-1, 1, 5)
        control, index = circuit.pursue(seen, args.speed)
        progress, place = progress + round(math.remainder(index - place, len(line))), index
        if args.hostile and tally["steps"] > run_up:
            wheel = -wheel if rng.random() < 0.06 else wheel
            control = np.array([5.0 * (seen[2] < args.speed), wheel])
        if guard:
            pose = *(seen[:2] + TO_REAR * np.array([math.cos(seen[3]), math.sin(seen[3])])), seen[3]
            guard.set_scan(env.sim.agent_scans[0], angles=BEAMS, pose=pose, max_range=29.0)
            decision = guard.step(seen, control)
            control = decision.control
            tally.update(
                overridden=decision.source != "task", unguarded=not decision.certified_steps
            )
        pending.append(control)
        throttle, turn = pending.popleft()
        for _ in range(SUBSTEPS):  # a brake does not drive the car backwards
            env.sim.step(np.array([[turn, max(throttle, -agent.state[3] * SUBSTEPS / PERIOD)]]))
            if circuit.clearance(agent.state) < 0 or env.sim.collisions[0]:
                return tally + Counter(contacts=1)
        tally.update(steps=1)
    return tally + Counter(laps=int(progress >= len(line)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("track")
    parser.add_argument("--speed", type=float, default=3.0)
    parser.add_argument("--hostile", type=int, default=0, metavar="RUNS")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    circuit = Circuit(args.track)
    config = {
        "map": circuit.track,
        "num_agents": 1,
        "timestep": PERIOD / SUBSTEPS,
        "control_input": ["accl", "steering_speed"],
        "normalize_act": False,
        "normalize_obs": False,
        "predictive_collision": True,
        "observation_config": {"type": "original"},
    }
    env = GKEnv(config)
    lidar = {"range_error": 0.07}  # noise of 1 cm, and beams that stop in a wall's first cell
    guard = SafetyFilter.load(
        "f1tenth", scene=Scene(), state_error=ERROR, delay_steps=1, lidar=lidar
    )
    for name, used in ("no filter", None), ("scans alone", guard):
        seeds = range(args.seed, args.seed + max(args.hostile, 1))
        tally = sum((drive(env, circuit, used, args, seed) for seed in seeds), Counter())
        print(
            f"{name}: {tally['laps']} laps and {tally['contacts']} contacts in "
            f"{tally['steps'] * PERIOD:.1f} s; {tally['overridden'] / tally['steps']:.1%} of the "
            f"steps overridden, and {tally['unguarded']} with no guarantee"
        )


if __name__ == "__main__":
    main()
