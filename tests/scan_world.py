"""A world of polygons with an exact lidar, and a rover's plant, which share no code with the filter."""

import numpy as np
import shapely

FULL = np.radians(np.arange(-180, 180, 1.0))
FRONT = np.radians(np.linspace(-135, 135, 271))
CORNERS = np.array([0.25 + 0.2j, -0.25 + 0.2j, -0.25 - 0.2j, 0.25 - 0.2j])
REST, AHEAD, BACK = np.zeros(5), np.array([0.8, 0]), np.array([-0.8, 0])
ERROR = np.array([0.01, 0.01, 0.01, 0.03, 0.05])
RANGE = 5.0


def ranges_in(shapes, pose, angles):
    rings = [shapely.get_coordinates(shape) @ [1, 1j] for shape in shapes] or [np.zeros(1)]
    turn = np.exp(-1j * (pose[2] + angles))[:, None]
    tails = (np.concatenate([ring[:-1] for ring in rings]) - complex(*pose[:2])) * turn
    edges = np.concatenate([np.diff(ring) for ring in rings]) * turn
    with np.errstate(all="ignore"):
        share = -tails.imag / edges.imag
        reach = tails.real + share * edges.real
        hit = (share >= 0) & (share <= 1) & (reach > 0) & (reach < RANGE)
    return np.where(hit, reach, np.inf).min(1, initial=np.inf)


def show(guard, shapes, pose, angles=FULL, estimate=None, noise=0.0, **more):
    ranges = ranges_in(shapes, pose, angles) + noise
    given = pose if estimate is None else estimate
    guard.set_scan(ranges, angles=angles, pose=given[:3], max_range=RANGE, **more)


def outline(state):
    corners = complex(*state[:2]) + CORNERS * np.exp(1j * state[2])
    return shapely.Polygon(corners[:, None].view(float))


def wall(x):
    return shapely.box(x, -9, x + np.sign(x) * 0.2, 9)


def rover_path(state, control, pace=1.0):
    """Five instants of one period, for a base that ramps to its command at `pace` times its braking."""
    path, x = [], state.copy()
    for _ in range(5):
        change = np.clip(control - x[3:], *np.outer([-0.01, 0.01], [1.25, 3.2]) * pace)
        v, omega = x[3:] + change / 2
        heading = x[2] + 0.005 * omega
        x = x + np.r_[0.01 * v * np.cos(heading), 0.01 * v * np.sin(heading), 0.01 * omega, change]
        path.append(x)
    return path


def drive(guard, shapes, state, commands, angles=FULL, rng=None):
    """Yield each decision and the state after it. No contact and no loss of the guarantee is allowed."""
    error, solid = guard.options.state_error, shapely.union_all(shapes)
    in_flight, bias = [np.zeros(2)] * guard.options.delay_steps, np.ones(5)
    for command in commands:
        seen, noise = state, 0.0
        if rng:
            bias = np.where(rng.random(5) < 0.1, -bias, bias)
            seen, noise = state + error * bias, rng.uniform(-0.02, 0.02, len(angles))
        show(guard, shapes, state, angles, seen, noise)
        decision = guard.step(seen, command)
        assert decision.forever and "dropped" not in decision.reason, decision
        in_flight.append(decision.control)
        path = rover_path(state, in_flight.pop(0), rng.choice([1, 2]) if rng else 1)
        assert not any(outline(x).intersects(solid) for x in path[::2])
        state = path[-1]
        yield decision, state


def end_of(run):
    return list(run)[-1][1]
