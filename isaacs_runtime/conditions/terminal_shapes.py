"""Sets that might return into themselves, with the gains for each. Only the proof decides."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ..options import Options
from ..system import System
from ..validate import Array
from .linear import delayed_gains, linearised, stationary_gains

RESPONSE_DOUBLINGS = 8


def candidate_sets(system: System, options: Options) -> Iterator[tuple[Array, Array]]:
    """Gains over z, and a matrix whose columns are the half edges of a parallelotope.

    The model's own box comes first. Where tubes are wider than it was made for, a larger one may
    return, and holds more of them. Then come sets that are sized and sheared to fit the closed loop,
    under the model's gains and under those of the tracking, which suit the conditions, or softer.
    """
    terminal, delay = system.terminal, options.delay_steps
    assert terminal is not None
    own = delayed_gains(system, terminal.gains, delay)
    harder = delay or (options.state_error > system.rounding_error).any()
    for scale in (1.5, 2.25, 1) if harder else (1, 1.5, 2.25):
        effort = abs(terminal.gains) @ (scale * terminal.radius + options.state_error)
        for share in (0.5, 0.25, 1, 0.1) if delay else (0,):
            radius = np.r_[scale * terminal.radius, np.tile(share * effort, delay)]
            yield own, np.diag(np.maximum(radius, 1e-9))
    suited = (delayed_gains(system, stationary_gains(system, k), delay) for k in (1, 16))
    for gains in own, *suited:
        response = _response(system, options, gains)
        if not abs(response).sum(1).max() < 1e6:
            continue
        for scale, frame in itertools.product((2.5, 1.8, 1.3), _frames(response)):
            yield gains, np.linalg.inv(frame) * (scale * abs(frame @ response).sum(1))


def _response(system: System, options: Options, gains: Array) -> Array:
    """Generators of all that disturbance and error can do to the linear closed loop."""
    assert system.terminal is not None
    (nx, nu, _), (a, b, by_disturbance), nz = system.sizes, linearised(system), gains.shape[1]
    issued = np.vstack([np.eye(nz), gains])  # z and the new control, from z
    onward = np.zeros((nz, nz + nu))  # the next z, from those
    onward[:nx, : nx + nu], onward[nx:, nx + nu :] = np.hstack([a, b]), np.eye(nz - nx)
    pushes = np.hstack(
        [by_disturbance * options.disturbance_bound, np.diag(system.terminal.radius / 500)]
    )
    noise = onward[:, nz:] * (abs(gains[:, :nx]) @ options.state_error)
    loop, response = onward @ issued, np.hstack([np.pad(pushes, ((0, nz - nx), (0, 0))), noise])
    with np.errstate(all="ignore"):
        for _ in range(RESPONSE_DOUBLINGS):
            loop, response = loop @ loop, np.hstack([response, loop @ response])
        return np.hstack([response, np.diag(1e-3 * abs(response).sum(1) + 1e-9)])


def _frames(response: Array) -> tuple[Array, Array]:
    """One in which each axis is measured from what the later ones predict of it, and a plain box."""
    radius = abs(response).sum(1)
    scaled = response[::-1] / radius[::-1, None]
    spread = scaled / (np.linalg.norm(scaled, axis=0) + 1e-30) @ scaled.T
    return np.linalg.inv(np.linalg.cholesky(spread))[::-1, ::-1] / radius, np.diag(1 / radius)
