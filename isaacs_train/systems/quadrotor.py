"""A 0.5 kg quadrotor in a windy room with pillars. Once a plan ends in hover, it is safe for all time."""

from math import pi

import numpy as np
from casadi import cos, sin, vertcat

from isaacs_runtime import Disc, Scene, Sphere, Wall
from isaacs_train import Frame, Model

MASS, INERTIA, GRAVITY = 0.5, (0.0025, 0.0025, 0.0045), 9.81
HALF_ROOM, HEIGHT, RADIUS = 4.0, 3.0, 0.2
PILLARS = [(-2.0, -1.6), (1.6, -2.0), (2.0, 1.6), (-1.6, 2.0)]

model = Model("quadrotor", period=0.02, horizon=50)

x, y = (model.state(name, "m", start=(-HALF_ROOM, HALF_ROOM)) for name in "xy")
z = model.state("z", "m", start=(0, HEIGHT))
velocity = [model.state(f"v_{axis}", "m/s", start=(-2.5, 2.5)) for axis in "xyz"]
roll, pitch = (model.state(name, "rad", start=(-0.7, 0.7)) for name in ("roll", "pitch"))
yaw = model.state("yaw", "rad", start=(-0.8, 0.8), angle=True)
spin = [
    model.state(name, "rad/s", start=(-top, top)) for name, top in {"p": 4, "q": 4, "r": 2}.items()
]

thrust = model.control("thrust", "N", limits=(0, 2 * MASS * GRAVITY))
torque = [
    model.control(f"torque_{axis}", "N m", limits=(-top, top))
    for axis, top in {"x": 0.35, "y": 0.35, "z": 0.08}.items()
]

# One disturbance on each rate. The wind is the large one; the rest cover what the model leaves out.
pushes = vertcat(
    *(model.disturbance(f"drift_{axis}", "m/s", bound=0.01) for axis in "xyz"),
    *(model.disturbance(f"wind_{axis}", "m/s^2", bound=0.35) for axis in "xyz"),
    *(model.disturbance(f"drift_{name}", "rad/s", bound=0.02) for name in ("roll", "pitch", "yaw")),
    *(model.disturbance(f"gust_{name}", "rad/s^2", bound=0.3) for name in "pqr"),
)

# A rigid body, with its attitude as yaw, then pitch, then roll.
(p, q, r), (j_x, j_y, j_z), lift = spin, INERTIA, thrust / MASS
upright = lift * cos(roll)
forward, left = upright * sin(pitch), -lift * sin(roll)
turn = (q * sin(roll) + r * cos(roll)) / cos(pitch)
rates = pushes + vertcat(
    *velocity,
    forward * cos(yaw) - left * sin(yaw),
    forward * sin(yaw) + left * cos(yaw),
    upright * cos(pitch) - GRAVITY,
    p + turn * sin(pitch),
    q * cos(roll) - r * sin(roll),
    turn,
    (torque[0] + (j_y - j_z) * q * r) / j_x,
    (torque[1] + (j_z - j_x) * r * p) / j_y,
    (torque[2] + (j_x - j_y) * p * q) / j_z,
)
names = [str(state) for state in (x, y, z, *velocity, roll, pitch, yaw, *spin)]
model.rates(**{name: rates[i] for i, name in enumerate(names)})

model.footprint(Disc((0, 0), RADIUS), x=x, y=y)
model.body("hull", Sphere((0, 0, 0), RADIUS), Frame((x, y, z)), meets="solids")
model.scene = Scene(
    obstacles=[Disc(center, 0.3) for center in PILLARS],
    walls=[Wall(-HALF_ROOM * np.array(n), n) for n in [(1, 0), (-1, 0), (0, 1), (0, -1)]],
)
model.require("floor", z >= RADIUS)
model.require("ceiling", z <= HEIGHT - RADIUS)
model.require("tilt", roll <= 1.2, roll >= -1.2, pitch <= 1.2, pitch >= -1.2)
model.require("spin", *(rate <= 12 for rate in spin), *(rate >= -12 for rate in spin))
model.rays(np.arange(12) * pi / 6, range=2.5)

weights = [60, 60, 60, 10, 10, 10, 30, 30, 100, 1, 1, 1]
hover = [0.14, 0.14, 0.08, 0.33, 0.33, 0.2, 0.125, 0.125, 0.06, 0.7, 0.7, 0.2]
efforts = {"thrust": 1.5, "torque_x": 100, "torque_y": 100, "torque_z": 300}
model.tracking(weights=dict(zip(names, weights, strict=True)) | efforts, order=8)
# Visual odometry in a wind of 1 m/s^2. No hover can be verified there, so these keep one horizon narrow.
gusty = [7, 7, 0.4, 230, 230, 0.04, 5, 5, 560, 11, 11, 0.3]
model.tracking_under(
    weights=dict(zip(names, gusty, strict=True))
    | {"thrust": 400, "torque_x": 25, "torque_y": 25, "torque_z": 5700},
    order=16,
    state_error=np.repeat([0.03, 0.05, 0.02, 0.05], 3),
    delay_steps=1,
    bound_scale=2.9,
)
model.terminal_set(
    radius=dict(zip(names, hover, strict=True)),
    control={"thrust": MASS * GRAVITY},
    floating=[x, y, z],
)

model.training = {
    "updates": 4800,
    "rounds": 12,
    "polish_share": 0.2,
    "discount": (0.95, 0.99),
    "episode_steps": 60,
    "match_steps": 100,
    "polish_rollouts": 96,
    "polish_steps": 40,
    "polish_rate": (2e-3, 2e-5),
    "calm_share": 0.8,
    "clearance": 0.8,
    "clearance_steps": 20,
    "settle_weight": 1.0,
    "effort_weight": 1.0,
    "checked_plans": 12,
    "judged_starts": 200,
    "tuning_generations": 0,
}
