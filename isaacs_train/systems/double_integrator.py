"""A mass on a line between two walls: the smallest robot, and one whose safe set is known exactly.

It is safe where it can stop in time, that is where position + speed |speed| / (2 * 0.9) is within
the walls, since a push of 0.1 m/s^2 leaves 0.9 m/s^2 of braking.
"""

from isaacs_train import Model

model = Model("double_integrator", period=0.1, horizon=50)

position = model.state("position", "m", start=(-1, 1))
speed = model.state("speed", "m/s", start=(-2, 2))
thrust = model.control("thrust", "m/s^2", limits=(-1, 1))
push = model.disturbance("push", "m/s^2", bound=0.1)

model.rates(position=speed, speed=thrust + push)
model.require("walls", position >= -1, position <= 1)
model.terminal_set(radius={"position": 0.03, "speed": 0.08}, gains=[[-8, -5]], floating=[position])
