"""From a bag's odometry and motor commands to the states and controls that the node would have had."""

from __future__ import annotations

import functools
from pathlib import Path
from typing import Any

import numpy as np

from isaacs_runtime import validate
from isaacs_runtime.engine.image import JITTER
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..ros.mapping import FROM_MODEL, Fields, read
from .bag_file import read_parameters, read_topics
from .transitions import Log, Rows, Samples

_SETTLING = 8  # periods after a gap, for which a state with no sensor is only a guess
_OTHER_CLOCK = (
    1.0  # seconds between stamps and recording, beyond which those are not the same clock
)


def from_bag(path: Path, system: System, parameter_file: str | None, max_rows: int) -> Log:
    given = read_parameters(system.name, parameter_file)
    fields, period = Fields(system, given), system.period
    command_timeout = validate.positive("command_timeout", given.get("command_timeout", 0.5))

    def state(message: Any) -> list[float]:
        return [0.0 if name == FROM_MODEL else read(message, name) for name in fields.states]

    def values(message: Any) -> list[float]:
        plain = hasattr(message, fields.controls[0].partition(".")[0])
        body = message if plain else getattr(message, "twist", message)
        return [read(body, name) for name in fields.controls]

    topics = str(given.get("odometry_topic", "odom")), str(given.get("output_topic", "cmd_vel"))
    if topics[0] == topics[1]:
        raise ValueError(f"odometry_topic and output_topic are both {topics[0]}; they must differ")
    odometry, outputs = read_topics(path, {topics[0]: state, topics[1]: values})
    measured, sent = _times(odometry, outputs)
    order = np.argsort(measured, kind="stable")
    ticks, held = _ticks(sent, outputs[:, 2:], period, command_timeout, max_rows)
    latest = order[np.maximum(np.searchsorted(measured[order], ticks + 1e-6, "right") - 1, 0)]
    ages, states = ticks - measured[latest], odometry[latest, 2:]
    fresh = (ages > -1e-6) & (ages < period - 1e-6)  # an older one was the last tick's too
    good = fresh & (abs(np.hstack([states, held])) < 1e100).all(1)
    if good.sum() <= 0.6 * len(good):
        raise ValueError(
            f"only {good.sum()} of the {len(good)} commands on {topics[1]} follow a new, finite message on "
            f"{topics[0]}, which has to come at least every {period:g} s"
        )
    stretches = np.r_[0, (abs(np.diff(ticks[good]) - period) > JITTER * period).cumsum()]
    arrays = states[good], ages[good], held[good], stretches
    return functools.cache(functools.partial(_as_the_node, system, fields, *arrays))


def _times(odometry: Array, outputs: Array) -> tuple[Array, Array]:
    """When the states were measured and the commands sent, on the clock of the odometry's stamps."""
    measured = odometry[:, 1] if odometry[:, 1].all() else odometry[:, 0]
    sent = outputs[:, 0]
    if abs(np.median(odometry[:, 0] - measured)) > _OTHER_CLOCK:  # as a simulator's is
        sent = np.interp(sent, odometry[:, 0], measured, np.nan, np.nan)
    stamped = outputs[:, 1].all() and np.nanmedian(abs(outputs[:, 1] - sent)) < _OTHER_CLOCK
    return measured, outputs[:, 1] if stamped else sent


def _ticks(
    sent: Array, values: Array, period: float, timeout: float, max_rows: int
) -> tuple[Array, Array]:
    """The start of each period, and its command.

    The node sends one each period. Those of another sender are averaged over a grid of periods.
    """
    order = np.argsort(sent, kind="stable")[: np.isfinite(sent).sum()]
    sent, values = sent[order], values[order]
    if len(sent) < 2 or abs(np.median(np.diff(sent)) - period) < JITTER * period / 4:
        return sent, values
    if sent[-1] - sent[0] > max_rows * period:
        raise ValueError(f"it lasts over {max_rows:,} periods, which is the limit")
    grid = sent[0] + period * np.arange((sent[-1] - sent[0]) // period + 1)
    areas = np.vstack([0 * values[:1], np.diff(sent)[:, None] * np.nan_to_num(values[:-1])]).cumsum(
        0
    )
    means = np.diff([np.interp(grid, sent, area) for area in areas.T]).T / period
    last = np.searchsorted(sent, grid[:-1], "right") - 1
    alive = (grid[:-1] - sent[last] <= timeout) & np.isfinite(values[last]).all(1)
    return grid[:-1][alive], means[alive]


def _as_the_node(
    system: System,
    fields: Fields,
    odometry: Array,
    ages: Array,
    held: Array,
    stretches: Rows,
    delay: int,
) -> Samples:
    """The model carries odometry forward to the tick, and supplies the states that have no sensor.

    A setpoint becomes the rate that reaches it in one period, from the state at which it arrives.
    """
    unmeasured = [i for i, name in enumerate(fields.states) if name == FROM_MODEL]
    rates, driven = list(fields.setpoints), list(fields.setpoints.values())
    states, controls = odometry.copy(), np.roll(held, delay, 0)  # as they arrive
    for t, (state, control) in enumerate(zip(states, controls, strict=True)):
        if t == 0 or stretches[t] != stretches[t - 1]:
            modelled, acting = np.zeros(len(state)), control.copy()
            modelled[driven], acting[rates] = control[rates], 0
        state[unmeasured] = modelled[unmeasured]
        state += (system.step(state, acting) - state) * ages[t] / system.period
        state[unmeasured] = modelled[unmeasured]
        control[rates] = (control[rates] - state[driven]) / system.period
        acting = control
        modelled = system.step(state, acting) if unmeasured else state
    samples = Samples(states, np.roll(controls, -delay, 0), stretches, tuple(unmeasured))
    age = np.arange(len(states) - 1) - np.searchsorted(stretches, stretches[:-1])
    return samples.broken_after(np.flatnonzero(age < (_SETTLING if unmeasured else 1)))
