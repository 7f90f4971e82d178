"""The paper's race car, as in the authors' released experiment: a kinematic bicycle on a straight road."""

from math import pi

from casadi import cos, sin, tan

from isaacs_runtime import Box, Scene, Wall
from isaacs_train import Model

WHEELBASE = 0.257  # the paper's text says 0.5
SIZE = (0.5, 0.2)  # of the car and of each obstacle
OBSTACLES = [(2, -0.4), (5, 0.4), (8, 0.1), (11, -0.1), (14, -0.4), (14, 0.4)]

model = Model("race_car", period=0.1, horizon=50)

p_x = model.state("p_x", "m", start=(0, 20))
p_y = model.state("p_y", "m", start=(-0.6, 0.6))
v = model.state("v", "m/s", limits=(0.4, 2))
psi = model.state("psi", "rad", start=(-pi / 2, pi / 2), angle=True)
delta = model.state("delta", "rad", limits=(-0.35, 0.35))

a = model.control("a", "m/s^2", limits=(-3.5, 3.5), rate_of=v)
omega = model.control("omega", "rad/s", limits=(-5, 5), rate_of=delta)

d_x = model.disturbance("d_x", "m/s", bound=0.1)
d_y = model.disturbance("d_y", "m/s", bound=0.1)
d_v = model.disturbance("d_v", "m/s^2", bound=0.1)
d_psi = model.disturbance("d_psi", "rad/s", bound=0.1)
d_delta = model.disturbance("d_delta", "rad/s", bound=0.1)

model.rates(
    p_x=v * cos(psi) + d_x,
    p_y=v * sin(psi) + d_y,
    v=a + d_v,
    psi=v * tan(delta) / WHEELBASE + d_psi,
    delta=omega + d_delta,
)

model.footprint(Box((0.25, 0), SIZE), x=p_x, y=p_y, heading=psi)
model.scene = Scene(
    obstacles=[Box(center, SIZE) for center in OBSTACLES],
    walls=[Wall((0, -0.6), (0, 1)), Wall((0, 0.6), (0, -1))],
)
model.require("heading", psi >= -pi / 2, psi <= pi / 2)
model.target(p_x >= 20)

model.tracking(
    weights={"p_x": 0.05, "p_y": 25, "v": 400, "psi": 2.5, "delta": 4, "a": 0.02, "omega": 0.006},
    headroom={"v": 0.12, "delta": 0.08, "a": 0.2, "omega": 0.2},
    order=10,
)
model.training = {
    "disturbance_scale": 3.7,
    "clearance": 0.8,
    # At top speed, too many plans reach the slalom with a long tube.
    "preferred": (0, 0, 1.0, 0, 0),
    "limit_weight": 1.0,
}
