"""The tracking's weights, headroom and order for the error, delay and bound that the user states.

A bundle's trackings were made for certain conditions. Under harder ones their feedback amplifies the
error and saturates, and the tube grows without end. A short search, with the kernels' own tubes as its
measure, moves the nearest of them to where tubes are narrow. No result can make the guarantee false.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from ..engine.engine import Engine
from ..engine.image import tracking_tables
from ..layout import C
from ..model.tracking import MAX_ORDER, Tracking
from ..options import Options
from ..policy.network import Network
from ..system import System
from ..validate import Array

STARTS, CANDIDATES = (3, 10), 60  # fewer starts where each is much work
CALM = 0.3  # of their distance from a terminal set's centre, starts keep this much
STRIDES = 4.0, 2.0
GAIN = 0.03  # the least share by which a change must narrow the tubes, which are only a proxy
MARGIN = 1.25  # conditions up to so much harder than a tracking's own leave it as it is
WORK = 1.2e9  # of the search, in multiplications: about half a second
TRIALS = 60  # that it should be able to afford


def adapted_tracking(system: System, options: Options, actor: Network | None) -> Tracking:
    """The nearest of the system's trackings, adapted where the options ask more of it."""
    tracking = _nearest(system, options)
    if options.tube == "paper" or not _is_harder(system, options, tracking):
        return tracking
    survey = _Survey(replace(system, tracking=tracking), options, actor)
    if not survey.rollouts:
        return tracking
    directions = _directions(system)
    softer = [_scaled(tracking, factor ** directions[0]) for factor in (1, 4, 16)]
    widths = [survey.width(each) + k * GAIN for k, each in enumerate(softer)]
    tracking = _best_order(survey, softer[int(np.argmin(widths))])
    scale = options.bound_scale(system)
    return replace(
        _best_weights(survey, tracking, directions),
        headroom=tracking.headroom * np.sqrt(scale / tracking.bound_scale),
        bound_scale=max(scale, 1e-3),
        state_error=options.state_error,
        delay_steps=options.delay_steps,
    )


def _nearest(system: System, options: Options) -> Tracking:
    """Of the system's trackings, the one that was made for the conditions most like these."""
    trackings = system.tracking, *system.other_trackings
    usual = np.max([options.state_error, *(tracking.state_error for tracking in trackings)], axis=0)

    def place(scale: float, error: Array, delay: int) -> Array:
        level = np.sqrt(np.max(error[usual > 0] / usual[usual > 0], initial=0))
        return np.array([np.log2(max(scale, 1e-3)), level, np.sqrt(delay)])

    here = place(options.bound_scale(system), options.state_error, options.delay_steps)
    places = [place(t.bound_scale, t.state_error, t.delay_steps) for t in trackings]
    return trackings[abs(np.array(places) - here).sum(1).argmin()]


def _is_harder(system: System, options: Options, tracking: Tracking) -> bool:
    return bool(
        options.delay_steps > tracking.delay_steps
        or options.bound_scale(system) > MARGIN * tracking.bound_scale
        or (options.state_error > MARGIN * tracking.state_error + system.rounding_error).any()
    )


def _best_order(survey: _Survey, tracking: Tracking) -> Tracking:
    width = survey.width(tracking)
    for _ in range(2):
        finer = replace(tracking, order=min(2 * tracking.order, MAX_ORDER))
        if not (narrower := survey.width(finer)) < width - GAIN:
            break
        tracking, width = finer, narrower
    return tracking


def _directions(system: System) -> Array:
    """Which weights to scale together: all of R, the states that lie equally far from the controls, and
    each control's. A state that is k integrations away moves 2^k times as far in two steps as in one."""
    nx, nu, _ = system.sizes
    middle = (system.start_low + system.start_high) / 2
    calm = system.terminal and not system.terminal.resting and system.terminal
    a, b, _ = system.jacobians(*((calm.center, calm.control) if calm else (middle, np.zeros(nu))))
    growth = np.where(abs(b) > 1e-12, abs(b + a @ b) / (abs(b) + 1e-300), 1).max(1)
    depths = np.round(np.log2(np.nan_to_num(growth).clip(1, 64)))
    tiers = [np.r_[depths == depth, np.zeros(nu)] for depth in np.unique(depths)]
    return np.vstack([np.r_[np.zeros(nx), np.ones(nu)], *tiers, np.eye(nx + nu)[nx:]])


def _best_weights(survey: _Survey, tracking: Tracking, directions: Array) -> Tracking:
    """Scale the weights along each direction in turn, for as long as that helps."""
    width = survey.width(tracking)
    for stride in STRIDES:
        for direction in directions:
            for factor in stride, 1 / stride:
                before = width
                while survey.work < WORK:
                    changed = _scaled(tracking, factor**direction)
                    if not (narrower := survey.width(changed)) < width - GAIN:
                        break
                    tracking, width = changed, narrower
                if width < before:
                    break
    return tracking


def _scaled(tracking: Tracking, factors: Array) -> Tracking:
    states, controls = np.split(factors, [len(tracking.state_weights)])
    return replace(
        tracking,
        state_weights=tracking.state_weights * np.sqrt(np.outer(states, states)),
        limit_weights=tracking.limit_weights * states,
        control_weights=tracking.control_weights * controls,
    )


class _Survey:
    """A few safe rollouts of the first way out, around which tubes are grown with no test."""

    def __init__(self, system: System, options: Options, actor: Network | None) -> None:
        self.system, self.work, self._actor = system, 0.0, actor
        self._options = replace(options, between_samples=False, max_obstacles=None).checked(system)
        self._engines: dict[int, Engine] = {}
        try:
            states = system.starts(np.random.default_rng(0), 5 * CANDIDATES)
        except ValueError:
            states = np.empty((0, system.sizes[0]))
        self._weights = _sensitivities(system, states)
        if (terminal := system.terminal) and not terminal.resting:
            fixed = ~np.isin(np.arange(system.sizes[0]), terminal.floating)
            states += (1 - CALM) * fixed * (terminal.center - states)
        engine = self._engine(system.tracking.order)
        count = int(np.clip(WORK / TRIALS / _work_of_tube(engine), *STARTS))
        rollouts = filter(None, (self._roll_out(engine, state) for state in states[:CANDIDATES]))
        found = list(itertools.islice(rollouts, 3 * count))
        found.sort(key=lambda rollout: -round(self._width_of(engine, rollout), 3))
        self.rollouts = found[len(found) // 9 :: 2][:count]  # the very widest are beyond help

    def width(self, tracking: Tracking) -> float:
        """The mean logarithm of the margin that a tube takes up."""
        engine = self._engine(tracking.order)
        engine.store({"model": tracking_tables(self.system, self._options, tracking)})
        return float(np.mean([self._width_of(engine, rollout) for rollout in self.rollouts]))

    def _engine(self, order: int) -> Engine:
        if order not in self._engines:
            system = replace(self.system, tracking=replace(self.system.tracking, order=order))
            engine = self._engines[order] = Engine(system, self._options, self._actor)
            engine.store({"model": {"way_count": 1, "policy_way": 0, "target": {"outputs": 0}}})
            engine.arrays["error"][:] = self._options.state_error
        return self._engines[order]

    def _roll_out(self, engine: Engine, state: Array) -> dict[str, Array]:
        """All that a tube needs, by its name in the engine. Empty where the rollout fails."""
        command = engine.batch(C.JOB_ACT, self.system.sizes[1:2], state)
        arrays, (plan, _) = engine.arrays, engine.trial()
        arrays["state"][:], arrays["command"][:], arrays["pending"][:] = state, command, command
        engine.run(C.JOB_CERTIFY)
        names = [name for name in arrays if name.startswith("second.") or name == "jacobians"]
        whole = plan.rolled == engine.memory.model.steps
        return {name: arrays[name].copy() for name in names if whole}

    def _width_of(self, engine: Engine, rollout: dict[str, Array]) -> float:
        model, (plan, arrays) = engine.memory.model, engine.trial()
        for name, values in rollout.items():
            engine.arrays[name][:] = values
        plan.rolled, arrays["upper"][1:] = model.steps, np.inf
        engine.run(C.JOB_LQR)
        engine.run(C.JOB_UNTESTED_TUBE)
        self.work += _work_of_tube(engine)
        radii = (arrays["upper"] - arrays["lower"])[:, : model.nx] / 2
        radii = radii[np.isfinite(radii).all(1)]
        taken = np.linalg.norm(radii[len(radii) // 2 :] * self._weights, axis=1).mean()
        lost = model.steps + 1 - len(radii)  # to an overflow, which counts as growing on
        return float(np.log(taken + 1e-9).clip(max=20) + 0.2 * lost)


def _work_of_tube(engine: Engine) -> float:
    model = engine.memory.model
    return model.steps * (model.dynamics.length + 10) * (model.columns * model.nz / 8 + 300)


def _sensitivities(system: System, states: Array) -> Array:
    """How much margin a unit of each state takes, on average. A footprint may meet any scene."""
    nudges = 1e-3 * (system.start_high - system.start_low).clip(1e-3, 10)
    with np.errstate(invalid="ignore"):
        changes = system.margin(states[:, None] + np.diag(nudges)) - system.margin(states)[:, None]
    weights = np.nan_to_num(abs(changes), posinf=0).sum(0) / nudges / max(len(states), 1)
    if body := system.footprint:
        least = 0.1 * max(weights[[body.x, body.y]].max(), 0.5)
        weights[[body.x, body.y]] = weights[[body.x, body.y]].clip(least)
        if body.heading is not None:
            arm = np.hypot(*body.shape.vertices.T).max()
            weights[body.heading] = max(weights[body.heading], least * arm)
    return weights
