"""A differential-drive base that takes a speed and a turn rate. It stops, and needs no training."""

from casadi import SX, cos, fmax, fmin, sin

from isaacs_runtime.model.rover import PERIOD, Rover
from isaacs_train import Model


def model_of(rover: Rover) -> Model:
    model = Model("rover", period=PERIOD, horizon=rover.horizon)
    speeds, turn_rates = zip(rover.low, rover.high, strict=True)

    # The pose is the middle of the axle.
    x, y = (model.state(name, "m", start=(-5, 5)) for name in "xy")
    psi = model.state("psi", "rad", angle=True)
    v = model.state("v", "m/s", start=speeds)
    omega = model.state("omega", "rad/s", start=turn_rates)
    speed = model.control("speed", "m/s", limits=speeds)
    turn_rate = model.control("turn_rate", "rad/s", limits=turn_rates)

    def follow(name: str, now: SX, wanted: SX, slowest: float, fastest: float) -> tuple[SX, SX]:
        """The rate of change over a period, and the mean, which is anywhere between its two ends."""
        pace, timing = (
            model.disturbance(f"d_{name}_{kind}", bound=1) for kind in ("pace", "timing")
        )

        # Each rate must stay a constant of its own in the program, for `with_parameters`.
        def advanced(reach: SX) -> SX:
            return wanted + fmax(now - wanted - reach, 0) + fmin(now - wanted + reach, 0)

        after = advanced((slowest * (1 - pace) + fastest * (1 + pace)) * (PERIOD / 2))
        return model.held((after - now) / PERIOD), advanced(
            (fastest + fastest * timing) * (PERIOD / 2)
        )

    v_rate, ahead = follow("v", v, speed, rover.braking, rover.acceleration)
    omega_rate, turn = follow(
        "omega", omega, turn_rate, rover.turn_braking, rover.turn_acceleration
    )

    # Wheels slip in proportion to how fast they turn, so a rover at rest stays where it is.
    along = model.held(ahead * (1 + model.disturbance("d_along", bound=0.05)))
    across = model.held(
        ahead * model.disturbance("d_across", bound=0.04)
        + turn * model.disturbance("d_wobble", "m/rad", bound=0.01)
    )
    yaw_rate = model.held(
        turn * (1 + model.disturbance("d_turn", bound=0.05))
        + ahead * model.disturbance("d_veer", "rad/m", bound=0.05)
    )
    model.rates(
        x=along * cos(psi) - across * sin(psi),
        y=along * sin(psi) + across * cos(psi),
        psi=yaw_rate,
        v=v_rate,
        omega=omega_rate,
    )

    model.stop(speed=0, turn_rate=0)
    model.terminal_rest(v=0, omega=0)
    model.footprint(rover.footprint, x=x, y=y, heading=psi)
    return model


model = model_of(Rover())
