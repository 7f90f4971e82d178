"""An arm with seven joints on a table, in front of a shelf. It takes joint velocities at 100 Hz."""

from isaacs_runtime import Capsule, Cuboid, Plane, Scene
from isaacs_train import Frame, Joint, Model, servo_joints

Y, Z = (0, 1, 0), (0, 0, 1)

model = Model("arm", period=0.01)
q = servo_joints(
    model,
    {
        "waist": Joint(-2.9, 2.9, speed=2, acceleration=15),
        "shoulder": Joint(-2, 2, speed=2, acceleration=15),
        "upper_roll": Joint(-2.9, 2.9, speed=2, acceleration=15),
        "elbow": Joint(-2.5, 2.5, speed=2, acceleration=15),
        "fore_roll": Joint(-2.9, 2.9, speed=2.5, acceleration=20),
        "wrist": Joint(-2, 2, speed=2.5, acceleration=20),
        "hand_roll": Joint(-2.9, 2.9, speed=2.5, acceleration=20),
    },
)

# With all its joints at zero, the arm points straight up.
upper = Frame((0, 0, 0.33)).turned(Z, q[0]).turned(Y, q[1])
fore = upper.slid(Z, 0.38).turned(Z, q[2]).turned(Y, q[3])
hand = fore.slid(Z, 0.36).turned(Z, q[4]).turned(Y, q[5]).turned(Z, q[6])

model.body("base", Capsule((0, 0, 0), (0, 0, 0.25), 0.08), Frame(), meets="nothing")
model.body("upper arm", Capsule((0, 0, 0), (0, 0, 0.38), 0.065), upper)
model.body("forearm", Capsule((0, 0, 0), (0, 0, 0.36), 0.055), fore)
model.body("wrist", Capsule((0, 0, 0), (0, 0, 0.1), 0.045), hand)
model.body("palm", Capsule((0, -0.06, 0.14), (0, 0.06, 0.14), 0.03), hand)
model.body("fingers", Capsule((0, 0, 0.14), (0, 0, 0.21), 0.02), hand)
model.keep_apart("base", "forearm", "wrist", "palm", "fingers")
model.keep_apart("upper arm", "wrist", "palm", "fingers")

boards = [Cuboid((0.75, 0, height), (0.3, 0.8, 0.02)) for height in (0.25, 0.6, 0.95)]
sides = [Cuboid((0.75, side, 0.48), (0.3, 0.02, 0.96)) for side in (-0.41, 0.41)]
back, table = Cuboid((0.91, 0, 0.48), (0.02, 0.84, 0.96)), Plane((0, 0, 0), Z)
model.scene = Scene([*boards, *sides, back, table])
