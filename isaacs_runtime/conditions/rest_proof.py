"""The proof that a robot at rest stays exactly where it is, while its stop is held."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..layout import C
from ..model.description import Description
from ..model.program import Program
from ..options import Options
from ..validate import Array
from .exact import Sum, Unknowns, added

TOLERANCE = 1e-9  # a tube that has come to rest is this wide, by its allowance for rounding
MAX_SETTLING = (
    1e-8  # metres that the footprint may move meanwhile: less than any clearance keeps spare
)
FREE = 1e30  # the radius of a state that nothing holds


def verified_rest(system: Description, options: Options) -> dict[str, Any]:
    """The members of an isaacs_terminal, but for `errors`. A ValueError says why there are none.

    The set has the resting states, and the brakes in flight, within a tolerance of their values. A few
    steps take all of it to those values exactly. From there each step leaves them so, and leaves the
    still states as they are, wherever the others wander within their limits.
    """
    terminal, (nx, nu, _), delay = system.terminal, system.sizes, options.delay_steps
    assert terminal is not None
    resting, body, control = list(terminal.resting), system.footprint, system.rest_control
    brakes = np.array([value is not None for value in system.stop])
    centre = np.r_[terminal.center, np.tile(control, delay + 1)]
    slack = TOLERANCE * np.maximum(abs(centre), 1)
    anywhere = np.stack([system.state_low, system.state_high], 1)
    exactly, held = anywhere.copy(), np.stack([control, control], 1)
    exactly[resting] = terminal.center[resting, None]

    after, moves = _period(system, options, exactly, held)
    for i in resting:
        if (after[i] != terminal.center[i]).any():
            raise ValueError(f"the stop does not hold {system.state_names[i]} exactly at rest")
    still = (moves == 0) & ~np.isin(np.arange(nx), resting)
    pose = [i for i in (body.x, body.y, body.heading) if i is not None] if body else []
    if drifting := [system.state_names[i] for i in pose if not still[i]]:
        raise ValueError(f"{' and '.join(drifting)} can drift at rest; let the slip vanish there")

    states, hull = anywhere.copy(), moves * ~still
    states[resting] = _around(centre, slack)[resting].clip(*anywhere[resting].T[..., None])
    limits = np.stack([system.control_low, system.control_high], 1)
    in_flight = np.where(
        brakes[:, None], _around(control, slack[-nu:]).clip(*limits.T[..., None]), limits
    )
    for t in range(delay + 2):
        offsets = abs(states[resting] - centre[resting, None]).max(1)
        after, moves = _period(system, options, states, in_flight if t < delay else held)
        hull[still] += moves[still]
        hull[resting] = np.maximum(hull[resting], offsets + moves[resting])
        states[resting] = after[resting]
    arm = 1 + np.hypot(*body.shape.vertices.T).max() if body else 0
    if (states != exactly).any() or not arm * hull[pose].sum() <= MAX_SETTLING:
        raise ValueError("the stop does not bring a state that is nearly at rest exactly to rest")

    loose = ~still & ~np.isin(np.arange(nx), resting)
    low, high = anywhere.clip(-FREE, FREE).T
    centre[:nx][loose], hull[loose] = (high + low)[loose] / 2, (high - low)[loose] / 2
    rows = [*resting, *(nx + np.flatnonzero(np.tile(brakes, delay)))]
    nz = nx + delay * nu
    return {
        "present": 1,
        "parked": 1,
        "rows": len(rows),
        "cycle": 1,
        "places": np.r_[np.where(still, C.PLACE_STILL, C.PLACE_FIXED), [C.PLACE_FIXED] * (nz - nx)],
        "centre": centre,
        "frame": np.diag(1.001 / slack[:nz])[rows],
        "hull": hull * (1 + 1e-9),
        "gains": np.zeros((nu, nz)),
    }


def _around(middle: Array, radius: Array) -> Array:
    return np.stack([middle - radius, middle + radius], 1)


def _period(
    system: Description, options: Options, states: Array, controls: Array
) -> tuple[Array, Array]:
    """From ranges of the states and controls: the states' after a period, and how far each can move."""
    unknowns, bound, nx = Unknowns(), options.disturbance_bound, len(states)
    ranges = np.concatenate([states, controls, _around(0 * bound, bound)])
    inputs = [unknowns.within(*pair) for pair in ranges.tolist()]
    after = unknowns.run(system.dynamics, inputs)
    changes = [unknowns.range_of(added(b, a, -1)) for a, b in zip(inputs, after, strict=False)]
    moves = abs(np.array(changes)).max(1)
    if options.between_samples and system.motion:
        held = unknowns.run(system.motion.held, inputs)
        moves = moves + _excursions(system, unknowns, states, held)
    return np.array([unknowns.range_of(value) for value in after[:nx]]), moves


def _excursions(system: Description, unknowns: Unknowns, states: Array, held: list[Sum]) -> Array:
    """How far the path within the period can take each state, as far as its limits let it.

    Any box that traps the motion gives rates, and so a smaller box that traps it too. The first is
    all of space, or else one that is as wide again as the start ranges. Spreading RK4's error adds at most
    a quarter of a period of a rate's variation, to either side, and so may lift a state off its limit.
    """
    assert system.motion is not None
    low, high = system.state_low, system.state_high
    least = np.full(len(states), np.inf)
    for pad in np.inf, system.start_high - system.start_low + 1:
        box, trapped = states + _around(np.zeros(len(states)), pad + np.zeros(len(states))), False
        for _ in range(4):
            rates, variation = _rates(system.motion.rates, unknowns, box, held)
            reach = system.period * (1 + 1e-9) * rates.clip([-np.inf, 0], [0, np.inf])
            smaller = states + reach
            trapped = trapped or bool(
                (smaller[:, 0] >= box[:, 0]).all() & (smaller[:, 1] <= box[:, 1]).all()
            )
            if not trapped:
                break
            box = smaller
        spread = system.period * (1 + 1e-9) * variation / 4
        with np.errstate(invalid="ignore"):
            down = np.fmin(spread - reach[:, 0], states[:, 1] - low)
            up = np.fmin(spread + reach[:, 1], high - states[:, 0])
        if trapped:
            least = np.fmin(least, np.maximum(down, up))
    return least


def _rates(rates: Program, unknowns: Unknowns, box: Array, held: list[Sum]) -> tuple[Array, Array]:
    """Their ranges over a box, and the most that each can change within it while `held` stays."""
    here, there = (
        unknowns.run(rates, [unknowns.within(*pair) for pair in box.tolist()] + held)
        for _ in range(2)
    )
    changes = [unknowns.range_of(added(a, b, -1))[1] for a, b in zip(here, there, strict=True)]
    return np.array([unknowns.range_of(rate) for rate in here]), np.array(changes)
