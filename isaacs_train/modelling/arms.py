"""The joints of an arm whose own servos follow commanded velocities or accelerations."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import casadi
import numpy as np

from isaacs_runtime import validate

from .model import Model

CONTROLS = "velocity", "acceleration"
BRAKING = 0.6  # of a joint's acceleration: the rest is left for feedback
STIFFNESS = 0.06  # the most of its distance from a place of rest that a joint makes up in a period
NOISE = 0.006  # radians or metres: a jump in a measurement that does not yet saturate the feedback
DAMPING = 0.4  # of a velocity's error, what a commanded acceleration makes up in a period
SETTLING = 4  # periods, after braking


class Joint(NamedTuple):
    """A joint's limits. `low` and `high` are infinite for one that turns without end."""

    low: float
    high: float
    speed: float
    acceleration: float
    unit: str = "rad"


def servo_joints(
    model: Model,
    joints: Mapping[str, Joint],
    *,
    control: str = "velocity",
    wobble: float = 0.05,
    drift: float = 0.0125,
) -> list[casadi.SX]:
    """Give a model these joints, their limits, a braking way out and a terminal set. Returns their positions.

    The states are the positions and then the velocities. A servo takes its joint to a commanded
    "velocity" as fast as the joint's acceleration allows, or applies a commanded "acceleration". It may
    miss by `wobble` times the joint's acceleration, and a position by `drift` times the joint's speed.
    """
    validate.choice("control", control, CONTROLS)
    wobble, drift = validate.positive("wobble", wobble), validate.positive("drift", drift)
    if wobble > (1 - BRAKING) / 2:
        raise ValueError(f"wobble must be at most {(1 - BRAKING) / 2:g}, got {wobble}")
    joints = {name: _checked(name, joint) for name, joint in joints.items()}
    positions = [_position(model, name, joint) for name, joint in joints.items()]
    velocities = [
        model.state(f"{name}_velocity", f"{joint.unit}/s", start=(-joint.speed, joint.speed))
        for name, joint in joints.items()
    ]
    dt, by_velocity = model.period, control == "velocity"
    slowest = max(joint.speed / joint.acceleration for joint in joints.values())
    model.horizon = math.ceil(slowest / (BRAKING * dt)) + SETTLING
    radius: dict[str, float] = {}
    weights: dict[str, float] = {}
    laws, gains = {}, np.zeros((len(joints), 2 * len(joints)))
    for k, (name, joint) in enumerate(joints.items()):
        v, top, command, rate = (
            velocities[k],
            joint.acceleration,
            f"{name}_command",
            f"{name}_velocity",
        )
        # In a period, feedback has `spare` velocity to spend. It makes up a `share` of its velocity's
        # error, and holds the position by `stiffness` against a steady `creep`.
        spare, share = (1 - BRAKING) * top * dt, 1 if by_velocity else DAMPING
        stiffness = min(spare / NOISE, STIFFNESS / dt)
        creep = drift * joint.speed + wobble * top * dt / share
        brake = -_within(v / dt, BRAKING * top)
        if by_velocity:
            target = model.control(command, f"{joint.unit}/s", limits=(-joint.speed, joint.speed))
            push, laws[command] = model.held(_within((target - v) / dt, top)), v + dt * brake
            gains[k, k] = -stiffness
            weights |= {rate: 0, command: spare**-2}
        else:
            push, laws[command] = (
                model.control(command, f"{joint.unit}/s^2", limits=(-top, top)),
                brake,
            )
            model.require(f"the speed of {name}", v <= joint.speed, v >= -joint.speed)
            gains[k, [k, len(joints) + k]] = -share / dt * stiffness, -share / dt
            weights |= {rate: spare**-2, command: (dt / share / spare) ** 2}
        slip = model.disturbance(f"{name}_drift", f"{joint.unit}/s", bound=drift * joint.speed)
        miss = model.disturbance(f"{name}_wobble", f"{joint.unit}/s^2", bound=wobble * top)
        model.rates(**{name: v + slip, rate: push + miss})
        weights[name] = (stiffness / 2 / spare) ** 2  # a plan is tracked half as stiffly
        tracked = 2.2 * -math.expm1(-stiffness / 2 * model.horizon * dt)
        radius |= {name: creep / stiffness * max(tracked, 1.3), rate: max(spare, 1.5 * creep)}
    model.fallback(**laws)
    model.tracking(weights=weights, headroom=dict.fromkeys(laws, 0), order=2 if by_velocity else 4)
    model.terminal_set(radius=radius, gains=gains, floating=positions)
    model._terminal["halting"] = True
    # Stiffer gains look better near rest, and saturate while braking. So loading must not adapt these.
    model._tracking["suits"] = {"bound_scale": 4, "state_error": 1, "delay_steps": 100}
    return positions


def _checked(name: str, joint: Joint) -> Joint:
    if not isinstance(joint, Joint):
        raise ValueError(f"the joint {name} must be a Joint, got {validate.brief(joint)}")
    low, high = validate.shaped(f"the limits of {name}", joint[:2], 2, infinite=True)
    if not low < high:
        raise ValueError(f"the limits of {name} must be (low, high), got {joint[:2]}")
    speed = validate.positive(f"the speed of {name}", joint.speed)
    top = validate.positive(f"the acceleration of {name}", joint.acceleration)
    return Joint(float(low), float(high), speed, top, joint.unit)


def _position(model: Model, name: str, joint: Joint) -> casadi.SX:
    if math.isinf(joint.low) and math.isinf(joint.high):
        return model.state(name, joint.unit, angle=True)
    q = model.state(name, joint.unit, start=(joint.low, joint.high))
    model.require(f"the limits of {name}", q >= joint.low, q <= joint.high)
    return q


def _within(value: casadi.SX, bound: float) -> casadi.SX:
    return casadi.fmin(casadi.fmax(value, -bound), bound)
