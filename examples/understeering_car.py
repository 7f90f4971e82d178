"""The 1:10 car with its tyres' slip in the model, where `f1tenth` leaves all of it to the disturbance.

It has the states, controls and rays of `f1tenth`, and so can use that policy. The yaw rate and the
sideways speed are those of steady cornering, for the steering angle of a moment ago. The constants are a
least-squares fit to a log of the single-track plant in benchmarks/slipping_car.py; fit your own car's.
"""

import numpy as np
from casadi import cos, fmax, fmin, sin, tan

from isaacs_runtime import Box
from isaacs_train import Model
from isaacs_train.modelling.tracks import generated_scene

WHEELBASE, SIZE, TOP_SPEED = 0.33, (0.58, 0.31), 4.0
UNDERSTEER, SIDESLIP = (0.0066, 0.0015), (0.0184, -0.0006)  # at a steady speed, and for each m/s^2
LAG = 0.0055  # seconds for each m/s

model = Model("understeering_car", period=0.05, horizon=30)

x, y = (model.state(name, "m", start=(-13.5, 13.5)) for name in "xy")
v = model.state("v", "m/s", limits=(0, TOP_SPEED))
psi = model.state("psi", "rad", angle=True)
delta = model.state("delta", "rad", limits=(-0.4189, 0.4189))

a = model.control("a", "m/s^2", limits=(-5, 5))
omega = model.control("omega", "rad/s", limits=(-3.2, 3.2), rate_of=delta)

d_along = model.disturbance("d_along", "m/s", bound=0.1)
d_across = model.disturbance("d_across", "m/s", bound=0.3)
d_psi = model.disturbance("d_psi", "rad/s", bound=0.5)
d_v = model.disturbance("d_v", "m/s^2", bound=0.3)
d_delta = model.disturbance("d_delta", "rad/s", bound=0.1)

speed = fmin(fmax(v, 0), TOP_SPEED)
crawl = fmin(24 * speed, fmax(3.5 - 5 * speed, 0.5))  # tyre models fit worst just above rest
slip = (speed**2 + speed + crawl) / (TOP_SPEED**2 + TOP_SPEED + 0.5)
turn = (
    speed
    * tan(delta - LAG * speed * omega)
    / (WHEELBASE + speed**2 * (UNDERSTEER[0] + UNDERSTEER[1] * a))
)
along, across = (
    speed + slip * d_along,
    slip * d_across - speed**2 * (SIDESLIP[0] + SIDESLIP[1] * a) * turn,
)
model.rates(
    x=along * cos(psi) - across * sin(psi),
    y=along * sin(psi) + across * cos(psi),
    v=a + d_v,
    psi=turn + slip * d_psi,
    delta=omega + d_delta,
)
model.stop(a=-5)
model.terminal_rest(v=0)

model.footprint(Box((WHEELBASE / 2, 0), SIZE), x=x, y=y, heading=psi)
model.rays(np.radians([-120, -85, -60, -42, -28, -17, -8, 0, 8, 17, 28, 42, 60, 85, 120]), range=4)
model.scene = generated_scene(np.random.default_rng(0))
model.tracking(
    weights={"x": 0.02, "y": 0.02, "v": 1, "psi": 1, "delta": 1, "a": 0.1, "omega": 0.07},
    headroom={"v": 0, "delta": 0.02, "a": 0.4, "omega": 0.2},
    order=8,
)
