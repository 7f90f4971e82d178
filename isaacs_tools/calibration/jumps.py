"""Finding where a logged state jumps, as at an episode's reset or where localisation corrects itself."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .transitions import Rows, Samples

TIMES_USUAL, TIMES_BOUND = 20, 10
_NEIGHBOURS = 7  # on each side
_LEAST = 1e-3  # of a state's start range


def find_jumps(system: System, samples: Samples, delay: int, state_error: Array | float) -> Rows:
    """The rows after which a state jumps.

    To take a disturbance for a jump would make the bound too small. So a jump has to be far beyond
    the usual mismatch, that of its neighbours, and all that the model's own bound allows. It also has to
    be brief: a reset spoils its own step and those of the controls in flight, and a glitch one more.
    """
    rows = samples.usable(delay)
    mismatch = abs(samples.mismatch(system, rows, delay))
    states, controls, _ = samples.steps(rows[:: 1 + len(rows) // 1000], delay)
    slopes = np.nan_to_num(abs(system.jacobians(states, controls)[2]))
    allowed = (slopes @ system.disturbance_bound).max(0) + 2 * state_error
    floor = np.maximum(TIMES_BOUND * allowed, _LEAST * (system.start_high - system.start_low))
    floor = np.maximum(floor, TIMES_USUAL * np.median(mismatch, 0))

    far = np.flatnonzero((mismatch > floor).any(1))
    padded = np.pad(mismatch, ((_NEIGHBOURS,) * 2, (0, 0)), "reflect")
    nearby = np.median(sliding_window_view(padded, 2 * _NEIGHBOURS + 1, 0)[far], -1)
    far = rows[far[(mismatch[far] > np.maximum(floor, TIMES_USUAL * nearby)).any(1)]]
    runs = np.split(far, np.flatnonzero(np.diff(far) > 1) + 1)
    return np.concatenate([far[:0], *(run for run in runs if len(run) <= delay + 2)])
