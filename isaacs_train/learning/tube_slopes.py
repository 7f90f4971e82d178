"""Where a tube is nearest to failing, and how its width there depends on the nominal."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from isaacs_runtime.options import Options
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .paths import Linearised, finite, margin_slopes, through

SHRINK = 0.85
MOST_EXCESS = 1.5  # of a tube's true reach over the linear one, as far as that is followed


def worst_points(
    system: System, centres: Array, generators: Array, rng: np.random.Generator
) -> tuple[NDArray[np.int64], Array]:
    """For each zonotope: at which of its centres the margin gets least, and the gradient there.

    Frank and Wolfe's method runs from a random vertex at each. The zonotope is shrunk a little, since
    a point that is still outside an obstacle has the direction that separates the two as its gradient.
    """
    count, probes, nx = centres.shape
    generators, points = SHRINK * generators, centres.reshape(-1, nx)
    radii = abs(generators).sum(2)[:, None] + 1e-12
    slopes = rng.standard_normal(centres.shape) / radii
    for shares in [0.5], [0, 0.4, 1], [0, 0.2, 0.5, 1]:
        vertices = centres - np.sign(slopes @ generators) @ generators.transpose(0, 2, 1)
        tried = points + np.multiply.outer(shares, vertices.reshape(-1, nx) - points)
        margins = np.nan_to_num(system.margin(tried), nan=np.inf)
        points, lowest = tried[margins.argmin(0), np.arange(len(points))], margins.min(0)
        slopes = margin_slopes(system, points, lowest).reshape(centres.shape)
    worst = lowest.reshape(count, probes).argmin(1)
    return worst, slopes[np.arange(count), worst]


def widening(
    loop: Linearised, options: Options, gains: Array, danger: Array, reach: Array, levels: Array
) -> tuple[Array, Array]:
    """How the tube's reach towards the danger depends on each nominal state and control.

    To first order that reach is attained by one run of the tracking law, under disturbances and
    errors whose signs the adjoint gives. That run is scaled to the tube's true reach. Moving the
    nominal then changes it by the difference of the Jacobians along the two, clips included.
    """
    system, paths = loop.system, loop.paths
    nx, nu, _ = system.sizes
    nz = gains.shape[-1]
    issued = np.concatenate([np.broadcast_to(np.eye(nz), (*gains.shape[:2], nz, nz)), gains], 2)
    # Over the state, the controls in flight and the one issued, of which the first acts.
    moves = np.zeros((*gains.shape[:2], nz, nz + nu))
    moves[..., :nx, : nx + nu] = np.concatenate([loop.a, loop.b], -1)
    moves[..., nx:, nx + nu :] = np.eye(nz - nx)
    closed, by_error = moves @ issued, moves[..., nz:] @ gains[..., :nx]

    adjoint = np.zeros((*gains.shape[:2], nz))
    adjoint[..., :nx] = danger
    for t in range(len(adjoint) - 1, 0, -1):
        adjoint[t - 1] += through(adjoint[t], closed[t])
    pushes = options.disturbance_bound * np.sign(through(adjoint[..., :nx], loop.d))
    errors = options.state_error * np.sign(through(adjoint, by_error))
    kicks = _times(by_error, errors)
    kicks[..., :nx] += _times(loop.d, pushes)
    linear = levels * (adjoint * kicks).sum((0, 2))
    scale = (levels * np.clip(reach / np.maximum(linear, 1e-12), 1, MOST_EXCESS))[:, None]
    offsets = np.zeros_like(adjoint)
    for t in range(len(adjoint) - 1):
        offsets[t + 1] = _times(closed[t], offsets[t]) + kicks[t]
    offsets = _times(issued, offsets)
    offsets[..., nz:] += _times(gains[..., :nx], errors)
    offsets *= scale

    states = np.clip(paths.states + offsets[..., :nx], system.state_low, system.state_high)
    worst = states, paths.controls + offsets[..., nx : nx + nu], scale * pushes
    a, b, _ = system.jacobians(*(part[paths.live] for part in worst))
    on_state = through(adjoint[..., :nx], loop.spread(finite(a)) - loop.a)
    return on_state, through(adjoint[..., :nx], loop.spread(finite(b)) - loop.b)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))
