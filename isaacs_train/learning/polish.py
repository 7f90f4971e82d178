"""The last stage of training: the controller descends a loss on whole rollouts of the model.

A safe controller is not yet a certifiable one. A tube needs clearance from the failure set, and
its tracking controller needs room below the limits. So some rollouts face the adversary and must
only survive, and the others are *calm*: undisturbed like the filter's nominal, and asked for both.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import expit
from torch import Tensor

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from ..settings import Settings
from .agents import Agents, reciprocal
from .checks import terminal_hull
from .effort import rollout_cost
from .networks import as_array
from .paths import Linearised, Paths, margin_slopes
from .rollouts import Flags

STRENGTH = 1.6  # an attack's is uniform up to this many bounds, and then cut to one
CONTESTED = 0.05  # how much comfort matters under attack, beside a calm rollout's
CONTESTED_CLEARANCE = 0.15  # and the share of the clearance that is asked for there
CARRY_ON = 0.6  # the chance that a surviving rollout's end is the next one's start
CLOSE, RETRY, JITTER = 0.3, 0.8, 0.05  # a close call is likely to be played again from nearby
DRIFT = 1.3  # in multiples of how far the tubes let a state stray
DEPTH = 0.5  # a rollout ends this far inside the failure set
HEADROOM = 1.2  # in multiples of the tracking's, which tuning may widen
INSIDE, EDGE = 0.6, 0.15  # of the terminal set's radius: how near to come, and how soft that is
CORNERS = 6  # of its hull that are tried
_KEPT = "starts", "corners", "strengths", "on_route"


class Polish:
    """Keeps the starts of the next rollouts."""

    def __init__(self, system: System, settings: Settings, rng: np.random.Generator) -> None:
        self.system, self.settings, self.rng = system, settings, rng
        self.starts = system.starts(rng, settings.polish_rollouts)
        self.calm = np.arange(len(self.starts)) < settings.calm_share * len(self.starts)
        self.corners, self.strengths = self._draw_attacks()
        self.on_route = np.zeros(len(self.starts), bool)  # begins where another rollout ended
        settles = system.terminal and not system.terminal.resting
        self.steps = settings.polish_steps or min(system.horizon, 100 if settles else 20)
        self.cost = 1.0 if settings.polish_steps else rollout_cost(system, self.steps)
        self.hull = terminal_hull(system)

    def _draw_attacks(self) -> tuple[Array, Array]:
        """A corner of the disturbance's box to hold, or zeros for the adversary; and a strength."""
        count = len(self.calm)
        corners = self.rng.choice([-1.0, 1.0], (count, len(self.system.disturbance_bound)))
        strengths = np.minimum(self.rng.uniform(0, STRENGTH, count), 1) * ~self.calm
        return corners * (self.rng.random((count, 1)) < 0.5), strengths

    def gradients(self, agents: Agents, drift: Array) -> tuple[Tensor, Tensor]:
        """Roll out once. The controller's loss sums each rollout's risk and discomfort, and the
        adversary's teaches it the corners that raise them."""
        system, settings, unit = self.system, self.settings, float(agents.margin_unit)
        states, controls, disturbances = self._roll_out(agents)
        after = states[1:]
        growth = -np.expm1(-np.arange(1, len(after) + 1) / settings.clearance_steps)
        strayed = after + self._strays(drift, growth)
        margins = np.nan_to_num(system.margin(strayed) / unit, nan=-2 * DEPTH)
        over = system.in_target(after) | (margins < -DEPTH)
        live = np.cumsum(over, axis=0) == over  # up to and including the step that ends it
        loop = Linearised(
            system, agents.controller, Paths(states[:-1], controls, disturbances, live)
        )

        wanted = settings.clearance * np.outer(growth, np.where(self.calm, 1, CONTESTED_CLEARANCE))
        lack = np.where(live, (wanted - margins) / settings.softness, -np.inf)
        # A rollout's risk is log(1 + the sum of softplus(lack)). The logarithm makes a near miss
        # count for more than a deeper crash from a hopeless start.
        total, pulls = 1 + np.logaddexp(0, lack).sum(0), np.zeros_like(after)
        if system.terminal and not system.terminal.resting:
            ending = self.calm & live[-1]
            misses, slopes = self._misses(after[-1, ending], unit)
            total[ending] += np.logaddexp(0, misses).sum(0)
            pulls[-1, ending] = ((expit(misses) / total[ending])[..., None] * slopes).sum(0)
        steepness = expit(lack) / total / (-unit * settings.softness)
        near = lack > -6  # elsewhere the risk is flat
        slopes = margin_slopes(system, strayed[near], unit * margins[near])
        pulls[near] += steepness[near, None] * slopes

        weights = live * np.outer(growth**2, np.where(self.calm, 1.0, CONTESTED)) / len(after)
        pulls += weights[..., None] * self._discomfort_slopes(after)
        on_mean, on_disturbance = loop.pull_back(pulls)
        effort = loop.means - self._resting_mean(agents)
        on_mean += 2 * settings.effort_weight * weights[live, None] * effort

        attacked = np.broadcast_to(~self.calm, live.shape)[live]
        lesson = agents.adversary_lesson(loop.features[attacked], on_disturbance[attacked])
        alive = (margins.min(0) >= 0) & ~over.any(0)
        self._restart(agents, states[-1], alive, np.where(live, margins, np.inf).min(0))
        return loop.gradient(on_mean), lesson

    def _strays(self, drift: Array, growth: Array) -> Array:
        """How far each calm rollout is taken to be from its nominal, where feedback cannot hold it.

        One that begins on the controller's route stands for a late part of some plan.
        """
        ages = np.arange(1, len(growth) + 1) / self.system.horizon
        shares = (
            np.where(self.on_route, growth[:, None] ** 2, ages.clip(max=1)[:, None]) * self.calm
        )
        sides = self.rng.uniform(-DRIFT, DRIFT, self.starts.shape)
        return np.asarray(shares[..., None] * drift * sides)

    def _restart(self, agents: Agents, ends: Array, alive: Flags, lowest: Array) -> None:
        """Choose the next starts: near a close call's, at a survivor's end, or afresh."""
        system, count = self.system, len(ends)
        alive = alive & (self.rng.random(count) < CARRY_ON)
        close = (abs(lowest) < CLOSE) & (self.rng.random(count) < RETRY)
        fresh = system.starts(self.rng, count)
        nearby = self.starts + JITTER * (fresh - self.starts)
        close &= system.margin(nearby) >= 0
        self.on_route = np.where(close, self.on_route, alive)
        self.starts = np.where(close[:, None], nearby, np.where(alive[:, None], ends, fresh))
        corners, strengths = self._draw_attacks()
        corners = abs(corners) * np.sign(agents.adversary.act(system.observe(fresh[::-1])))
        self.corners = np.where((close | alive)[:, None], self.corners, corners)
        self.strengths = np.where(close | alive, self.strengths, strengths)

    def _roll_out(self, agents: Agents) -> tuple[Array, Array, Array]:
        """The states from the first to the last, and the controls and disturbances between them."""
        system, controller, adversary = self.system, agents.controller, agents.adversary
        bound = np.outer(self.strengths, as_array(adversary.radius))
        facing = np.flatnonzero(~self.calm & ~self.corners.any(1))
        states, controls, disturbances = [self.starts], [], []
        for step in range(self.steps):
            state, attack = states[-1], self.corners.copy()
            features = agents.features(controller.centre.new_tensor(system.observe(state)))
            control = as_array(controller.scaled(controller.mean(features).tanh()))
            # Sharpened, since the worst disturbance is at a corner.
            attack[facing] = np.tanh(3 * as_array(adversary.mean(features[facing])))
            controls.append(self._with_headroom(control, state, step))
            disturbances.append(bound * attack)
            after = system.step(state, controls[-1], disturbances[-1])
            states.append(
                np.where(abs(after) < 1e9, after, state)
            )  # an overflow stays where it was
        return np.array(states), np.array(controls), np.array(disturbances)

    def _with_headroom(self, control: Array, state: Array, step: int) -> Array:
        """Keep calm rollouts as far from the limits as the filter keeps its nominal."""
        system, nx = self.system, state.shape[1]
        share = -np.expm1(-step / system.tracking.ramp_steps) * HEADROOM
        room = np.outer(share * self.calm, system.tracking.headroom)
        for j, i in enumerate(system.drives):
            if i >= 0:
                low, high = system.state_low[i] + room[:, i], system.state_high[i] - room[:, i]
                stops = (np.array([low, high]) - state[:, i]) / system.period
                control[:, j] = control[:, j].clip(*stops)
        return control.clip(system.control_low + room[:, nx:], system.control_high - room[:, nx:])

    def _discomfort_slopes(self, states: Array) -> Array:
        """The gradient of a step's cost. That is the square of each limited state's distance from
        `preferred`, in half ranges, and log(1 + the square of the terminal set's, in radii)."""
        system, settings = self.system, self.settings
        half = (system.state_high - system.state_low) / 2
        limited = np.isfinite(half) & (half > 0)
        slopes = np.zeros_like(states)
        if system.terminal:
            away, per_radius = self._from_terminal(states)
            limited &= per_radius == 0
            steepness = 2 * settings.settle_weight / (1 + (away**2).sum(-1, keepdims=True))
            slopes = steepness * away * per_radius
        middle = system.state_low[limited] + half[limited]
        if settings.preferred:
            middle = np.array(settings.preferred)[limited]
        slopes[..., limited] = 2 * settings.limit_weight * (states[..., limited] - middle)
        slopes[..., limited] /= half[limited] ** 2
        return slopes

    def _misses(self, ends: Array, unit: float) -> tuple[Array, Array]:
        """The two lacks of rollouts that should end in the terminal set, with their gradients.

        One is the logarithm of the distance in radii, whose 8-norm is a box with round corners. The
        other is the margin of the set's hull, placed where the rollout ends.
        """
        system, terminal, softness = self.system, self.system.terminal, self.settings.softness
        assert terminal is not None
        away, per_radius = self._from_terminal(ends)
        power = (away**8).sum(1) + 1e-12
        outside = (np.log(power) / 8 - np.log(INSIDE)) / EDGE
        outward = away**7 * per_radius / power[:, None] / EDGE

        floats = per_radius == 0
        corners = self.hull * floats * self.rng.choice([-1.0, 1.0], (CORNERS, *ends.shape))
        corners += np.where(floats, ends, terminal.center)
        margins = np.nan_to_num(system.margin(corners))
        worst = corners[margins.argmin(0), np.arange(len(ends))]
        crowded = 1 - margins.min(0) / (unit * softness)
        inward = floats * margin_slopes(system, worst, margins.min(0)) / (-unit * softness)
        return np.array([outside, crowded]), np.array([outward, inward])

    def _from_terminal(self, states: Array) -> tuple[Array, Array]:
        """The offsets from the terminal set's centre in radii, and their slopes: 0 where it floats."""
        terminal, angles = self.system.terminal, list(self.system.angles)
        assert terminal is not None
        per_radius = 1 / np.where(terminal.radius > 0, terminal.radius, np.inf)
        per_radius[list(terminal.floating)] = 0
        offsets = states - terminal.center
        offsets[..., angles] = (offsets[..., angles] + np.pi) % (2 * np.pi) - np.pi
        return offsets * per_radius, per_radius

    def _resting_mean(self, agents: Agents) -> Array | float:
        """The controller's unsquashed output that costs no effort."""
        if not self.system.terminal:
            return 0.0
        centre, radius = agents.controller.centre, agents.controller.radius
        rest = (centre.new_tensor(self.system.terminal.control) - centre) * reciprocal(radius)
        return as_array(rest.clamp(-0.9, 0.9).atanh())

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name).tolist() for name in _KEPT}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name in state.keys() & _KEPT:  # a run of an earlier release lacks some
            setattr(self, name, np.array(state[name]))
