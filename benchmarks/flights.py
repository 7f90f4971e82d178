"""The quadrotor bundle in MuJoCo, with wind, drag and a mass that is 0.5% off.

It checks that the bundle's bound covers the measured mismatch, and then flies a hostile and a
careful pilot. Failure is a contact in MuJoCo or a negative margin. The exit code is 1 on a shortfall.
With --field the filter sees the errors of visual odometry, acts a period late, and the wind is stronger.
"""

from __future__ import annotations

import argparse
import itertools
import sys
from collections import Counter
from collections.abc import Callable

import mujoco
import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_tools.calibration import Samples, calibrate
from isaacs_tools.demo.quadrotor import INERTIA, MASS, fly_to
from isaacs_tools.drivers import hostile_commands
from isaacs_tools.estimation import estimation_errors

SUBSTEPS, STEPS = 4, 300
WIND, DRAG = 0.1, 0.004  # newtons along each axis, and newtons for each m/s
FIELD = {
    "state_error": np.repeat([0.03, 0.05, 0.02, 0.05], 3),
    "disturbance_bound": np.repeat([0.01, 1.0, 0.02, 0.3], 3),
    "delay_steps": 1,
}
FIELD_WIND = 0.4
Pilot = Callable[[Array], Array]


class Quadrotor:
    def __init__(self, system: System, rng: np.random.Generator, wind: float) -> None:
        pillars = "".join(
            f'<geom type="cylinder" size="{s.radius} 3" pos="{s.vertices[0, 0]} {s.vertices[0, 1]} 1.5"/>'
            for s in system.scene.obstacles
        )
        planes = [([*w.point, 0], [*w.normal, 0]) for w in system.scene.walls]
        walls = "".join(
            '<geom type="plane" size="9 9 1" pos="{} {} {}" zaxis="{} {} {}"/>'.format(
                *point, *normal
            )
            for point, normal in [*planes, ((0, 0, 0), (0, 0, 1)), ((0, 0, 3), (0, 0, -1))]
        )
        gears = "".join(
            '<motor site="hub" gear="{} {} {} {} {} {}"/>'.format(*row) for row in np.eye(6)[2:]
        )
        self.model = mujoco.MjModel.from_xml_string(f"""
            <mujoco><option timestep="{system.period / SUBSTEPS}" integrator="RK4"/>
            <worldbody>{pillars}{walls}<body><freejoint/><site name="hub"/><geom size="0.2"/>
            <inertial pos="0 0 0" mass="{1.005 * MASS}" diaginertia="{" ".join(map(str, INERTIA))}"/>
            </body></worldbody><actuator>{gears}</actuator></mujoco>""")
        self.data, self.rng, self.force = mujoco.MjData(self.model), rng, wind

    def reset(self, position: Array) -> Array:
        mujoco.mj_resetData(self.model, self.data)
        self.data.qpos[:3], self.wind = position, self.force * self.rng.choice([-1, 1], 3)
        return self.state()

    def step(self, control: Array) -> Array:
        self.wind = np.where(self.rng.random(3) < 0.02, -self.wind, self.wind)
        self.data.xfrc_applied[1, :3] = self.wind - DRAG * self.data.qvel[:3]
        self.data.ctrl = control
        mujoco.mj_step(self.model, self.data, SUBSTEPS)
        return self.state()

    def state(self) -> Array:
        mujoco.mj_forward(self.model, self.data)
        turn = self.data.xmat[1].reshape(3, 3)
        angles = (
            np.arctan2(turn[2, 1], turn[2, 2]),
            -np.arcsin(turn[2, 0]),
            np.arctan2(turn[1, 0], turn[0, 0]),
        )
        return np.r_[self.data.qpos[:3], self.data.qvel[:3], angles, self.data.qvel[3:]]


def hostile_pilot(system: System, rng: np.random.Generator) -> Pilot:
    """Either full commands at random, or a dash at a pillar and then at points outside the room."""
    if rng.random() < 0.5:
        commands = hostile_commands(system, rng)
        return lambda state: next(commands)
    pillar = system.scene.obstacles[rng.integers(len(system.scene.obstacles))].vertices[0]
    goals = iter(np.repeat([[*pillar, 1.5], *rng.uniform(-7, 7, (2, 3))], STEPS // 3, 0))
    return lambda state: fly_to(state, next(goals), speed=6, tilt=1.0)


def careful_pilot(system: System, rng: np.random.Generator) -> Pilot:
    """Circles between the pillars at 1 m/s."""
    phases = itertools.count(rng.uniform(0, 7), system.period / 1.2)

    def fly(state: Array) -> Array:
        phase = next(phases)
        return fly_to(state, [1.5 * np.cos(phase), 1.5 * np.sin(phase), 1.5], speed=1.2, tilt=0.3)

    return fly


def flights(
    guard: SafetyFilter, pilot_of: Callable[..., Pilot], count: int, rng: np.random.Generator
) -> tuple[Counter[str], Samples]:
    system, tally, rows = guard.system, Counter[str](), []
    delay = guard.options.delay_steps
    plant = Quadrotor(system, rng, FIELD_WIND if delay else WIND)
    for flight in range(count):
        state, pilot, promised = (
            plant.reset(rng.uniform([-1, -1, 1], [1, 1, 2])),
            pilot_of(system, rng),
            0,
        )
        in_flight, errors = (
            [system.rest_control] * delay,
            estimation_errors(guard.options.state_error, rng),
        )
        guard.reset(in_flight or None)
        for step in range(STEPS):
            seen = state + next(errors)
            decision = guard.step(seen, pilot(seen))
            in_flight.append(decision.control)
            promised = max(promised, step + decision.certified_steps)
            rows.append((state, in_flight[0], flight))
            state = plant.step(in_flight.pop(0))
            tally.update(
                steps=1,
                guaranteed=decision.certified_steps > 0,
                forever=decision.forever,
                overridden=decision.source != "task",
                escapes="outside" in decision.reason,
            )
            if plant.data.ncon or system.margin(state) < 0:
                tally.update(failures=1, broken=step < promised)
                break
    return tally, Samples(*map(np.array, zip(*rows, strict=True)))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bundle", default="quadrotor")
    parser.add_argument("--flights", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--field", action="store_true")
    args = parser.parse_args()
    guard, rng = (
        SafetyFilter.load(args.bundle, **FIELD if args.field else {}),
        np.random.default_rng(args.seed),
    )
    hostile, samples = flights(guard, hostile_pilot, args.flights, rng)
    careful, _ = flights(guard, careful_pilot, max(args.flights // 10, 1), rng)
    measured = abs(calibrate(guard.system, samples, delay_steps=0).disturbances).max(0)
    used = measured / guard.system.disturbance_bound
    print("Largest mismatch, as a share of the bound:")
    print(dict(zip(guard.system.disturbance_names, used.round(2).tolist(), strict=True)))
    print(f"hostile: {dict(hostile)}\ncareful: {dict(careful)}")
    guaranteed, overridden = (
        hostile["guaranteed"] / hostile["steps"],
        careful["overridden"] / careful["steps"],
    )
    print(f"Hostile steps guaranteed: {guaranteed:.2%}. Careful ones overridden: {overridden:.2%}.")
    broken = hostile["failures"] + careful["failures"]
    return int(broken > 0 or guaranteed < 0.95 or overridden > 0.1 or used.max() > 1)


if __name__ == "__main__":
    sys.exit(main())
