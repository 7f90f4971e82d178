"""A 1:10 car that reads the track through rays from its own frame, so that one policy serves any track."""

import numpy as np
from casadi import cos, fmax, fmin, sin, tan

from isaacs_runtime import Box
from isaacs_train import Model
from isaacs_train.modelling.tracks import generated_scene

WHEELBASE, SIZE, TOP_SPEED = 0.33, (0.58, 0.31), 4.0

model = Model("f1tenth", period=0.05, horizon=30)

# The pose is the middle of the rear axle. Its start ranges cover the tracks that it trains on.
x, y = (model.state(name, "m", start=(-13.5, 67.5)) for name in "xy")
v = model.state("v", "m/s", limits=(0, TOP_SPEED))
psi = model.state("psi", "rad", angle=True)
delta = model.state("delta", "rad", limits=(-0.4189, 0.4189))

a = model.control("a", "m/s^2", limits=(-5, 5))
omega = model.control("omega", "rad/s", limits=(-3.2, 3.2), rate_of=delta)

# Tyres slip more the faster the car goes. The first three bounds are those at top speed, and `slip`
# scales them down from there, to nothing at rest.
d_along = model.disturbance("d_along", "m/s", bound=0.15)
d_across = model.disturbance("d_across", "m/s", bound=0.3)
d_psi = model.disturbance("d_psi", "rad/s", bound=0.5)
d_v = model.disturbance("d_v", "m/s^2", bound=0.3)
d_delta = model.disturbance("d_delta", "rad/s", bound=0.1)

speed = fmin(fmax(v, 0), TOP_SPEED)
slip = (speed**2 + speed + fmin(8 * speed, 0.5)) / (TOP_SPEED**2 + TOP_SPEED + 0.5)
along, across = speed + slip * d_along, slip * d_across
model.rates(
    x=along * cos(psi) - across * sin(psi),
    y=along * sin(psi) + across * cos(psi),
    v=a + d_v,
    psi=speed * tan(delta) / WHEELBASE + slip * d_psi,
    delta=omega + d_delta,
)

model.stop(a=-5)
model.terminal_rest(v=0)

model.footprint(Box((WHEELBASE / 2, 0), SIZE), x=x, y=y, heading=psi)
model.rays(np.radians([-120, -85, -60, -42, -28, -17, -8, 0, 8, 17, 28, 42, 60, 85, 120]), range=4)
model.scene = generated_scene(np.random.default_rng(0), side=3, obstacles=12)

model.tracking(
    weights={"x": 0.2, "y": 0.2, "v": 1, "psi": 1, "delta": 0.5, "a": 0.1, "omega": 0.035},
    headroom={"v": 0, "delta": 0.02, "a": 0.4, "omega": 0.2},
    order=8,
)
model.training = {
    "updates": 9000,
    "disturbance_scale": 3,
    "polish_share": 0.3,
    "polish_rollouts": 192,
    "polish_steps": 22,
    "preferred": (0, 0, 0.6, 0, 0),
    "effort_weight": 0.1,
    "limit_weight": 1.0,
    "clearance": 0.4,
    "match_steps": 40,
    "tuning_generations": 8,
}
