"""The way out, terminal set, weights, horizon and order of a model that leaves them out.

Each candidate is judged by the filter itself, on fixed starts. So nothing here can make a guarantee
false, and the same model always gets the same answer.
"""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.model.terminal import TerminalSet
from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .equilibria import Equilibrium, equilibria, linear_law, lqr_gains, response
from .settling import braking_stop, resting_states, settling_steps

STARTS = 96
ORDERS = 20, 5, 10, 40  # the search runs at the first
BOX = 1.5  # a terminal box, in multiples of the linear closed loop's response
WORK = 3e7  # for the search, in the nodes that its tubes enclose
FINITE = 0.1  # what a start is worth whose guarantee has an end


@dataclass(frozen=True, eq=False)
class Trial:
    system: System
    forever: float = 0.0  # shares of the starts
    certified: float = 0.0
    refusal: str = ""  # why its terminal set is not used

    @property
    def score(self) -> float:
        return self.forever + FINITE * self.certified


@dataclass(frozen=True, eq=False)
class Regulator:
    """LQR about an equilibrium: as a terminal set along `floating`, or else as a fallback alone."""

    at: Equilibrium
    floating: tuple[int, ...] | None
    factors: Array  # on the weight of each state and control, and last on the terminal set's size


class Derivation:
    """`given` names what the user chose: "horizon", "order", and the axes that have a weight."""

    def __init__(self, system: System, given: Collection[str | int]) -> None:
        self.given = given
        order = system.tracking.order if "order" in given else ORDERS[0]
        self.base = _with_order(system, order)
        self.places = equilibria(system)
        self.starts = self._graded_starts()
        self.work, self.refusal = 0, ""

    def completed(self) -> System | None:
        """None where the robot has neither a stop nor an equilibrium."""
        trials = [self._judge(self._timed(system)) for system in self._stopping()]
        for floating in self._floating_choices():
            if not any(trial.forever for trial in trials):
                trials.append(self._search(floating))
        if not any(trial.forever for trial in trials):
            trials = [trial for trial in trials if not trial.system.terminal]
        if not trials or not (best := max(trials, key=lambda trial: trial.score)).score:
            return None
        if "order" not in self.given:
            others = [self._judge(_with_order(best.system, order)) for order in ORDERS[1:]]
            enough = 0.97 * max(trial.score for trial in (best, *others))
            best = min(
                (trial for trial in (best, *others) if trial.score >= enough),
                key=lambda trial: trial.system.tracking.order,
            )
        return best.system

    def _graded_starts(self) -> Array:
        """Uniform starts, half of them drawn towards rest, so that even a poor candidate scores."""
        rng = np.random.default_rng(0)
        starts = self.base.starts(rng, STARTS)
        if self.places:
            at, shares = self.places[0], rng.random((STARTS, 1)) ** 2
            fixed = ~np.isin(np.arange(len(at.state)), at.floating)
            starts[::2] += (fixed * (1 - shares) * (at.state - starts))[::2]
        return starts

    def _stopping(self) -> Iterator[System]:
        system = self.base
        if not (system.stop or system.fallback):
            system = replace(system, stop=braking_stop(system, self.starts))
        if system.stop or system.fallback:
            yield system
        if system.stop and (resting := resting_states(system, self.starts)):
            nx, nu, _ = system.sizes
            zeros = np.zeros(nx), np.zeros(nx), np.zeros(nu), np.zeros((nu, nx))
            yield replace(system, terminal=TerminalSet(*zeros, resting=resting))

    def _floating_choices(self) -> list[tuple[int, ...] | None]:
        if not self.places:
            return []
        floating = self.places[0].floating
        unread = tuple(i for i in floating if self.base.is_invariant(i))
        alone = [] if self.base.fallback or self.base.stop else [None]
        return [*dict.fromkeys([floating, unread]), *alone]

    def _search(self, floating: tuple[int, ...] | None) -> Trial:
        """Coordinate ascent over the equilibrium and the factors, within a fixed amount of work."""
        nx, nu, _ = self.base.sizes
        axes = np.eye(nx + nu + 1)
        free = np.array([i not in self.given for i in range(nx + nu)] + [floating is not None])
        moves = [free * axes[nx:-1].sum(0), *axes[::-1][free[::-1]]]
        chosen = Regulator(self.places[0], floating, np.ones(len(axes)))
        horizon, limit = self.base.horizon, self.work + WORK
        best = Trial(self.base)

        def improves(regulator: Regulator) -> bool:
            nonlocal best, chosen
            if self.work > limit:
                return False
            trial = self._judge(self._regulated(regulator, horizon))
            if better := trial.score > best.score + 0.5 / STARTS * bool(best.forever):
                best, chosen = trial, regulator
            return better

        if first := self._regulated(replace(chosen, floating=None), horizon):
            horizon = self._timed(first).horizon
        improves(chosen)
        for effort, size in (1 / 16, 1), (16, 1), (1, 1 / 8), (1 / 16, 1 / 8), (1 / 256, 1 / 8):
            if not best.forever:
                factors = effort ** moves[0] * size ** axes[-1]
                improves(Regulator(self.places[0], floating, factors))
        for at in self.places[1:4]:
            if at.floating == chosen.at.floating:
                improves(replace(chosen, at=at))
        for stride in (4.0, 4.0, 2.0) if best.forever or floating is None else ():
            for move in filter(np.any, moves):
                for factor in stride**-move, stride**move:
                    steps = 0
                    while steps < 3 and improves(replace(chosen, factors=chosen.factors * factor)):
                        steps += 1
                    if steps:
                        break
        return best

    def _regulated(self, regulator: Regulator, horizon: int) -> System | None:
        tracking, nx, at = self.base.tracking, self.base.sizes[0], regulator.at
        tracking = replace(
            tracking,
            state_weights=tracking.state_weights * regulator.factors[:nx],
            control_weights=tracking.control_weights * regulator.factors[nx:-1],
        )
        system = replace(self.base, tracking=tracking, horizon=horizon)
        try:
            gains = lqr_gains(system, at, at.floating if regulator.floating is None else ())
        except ValueError as error:
            self.refusal = self.refusal or str(error)
            return None
        if regulator.floating is None:
            return replace(system, fallback=linear_law(system, at, gains))
        radius = BOX * response(system, at, gains, 0.01 * regulator.factors[-1])
        terminal = TerminalSet(at.state, radius, at.control, gains, regulator.floating)
        return replace(system, terminal=terminal)

    def _timed(self, system: System) -> System:
        """With a horizon in which its way out comes to rest."""
        if "horizon" in self.given:
            return system
        return replace(system, horizon=max(system.horizon, settling_steps(system, self.starts)))

    def _judge(self, system: System | None) -> Trial:
        if system is None:
            return Trial(self.base)
        with warnings.catch_warnings(record=True) as refusals:
            warnings.simplefilter("always")
            guard = SafetyFilter(Bundle(system, {}), max_obstacles=len(system.scene.obstacles))
        nodes = len(system.programs["dynamics"].nodes) + system.tracking.order * system.sizes[0]
        self.work += 1000 * nodes
        if refusals:
            self.refusal = str(refusals[0].message).partition(": ")[2]
            return Trial(system)
        plans = list(map(guard.certify, self.starts, guard.fallback(self.starts)))
        self.work += nodes * sum(len(plan.states) for plan in plans)
        return Trial(
            system,
            sum(plan.forever for plan in plans) / len(plans),
            sum(plan.certified for plan in plans) / len(plans),
        )


def completed(system: System, given: Collection[str | int]) -> System:
    """The system with what it leaves out, and with notes on what was chosen."""
    if system.terminal:
        return system
    try:
        derivation = Derivation(system, given)
    except ValueError:  # it has no safe start, which training and `isaacs check` will say
        return system
    chosen = derivation.completed()
    notes = _choices(system, chosen, given) if chosen else []
    if not (chosen and chosen.terminal):
        notes.append(f"no terminal set: {_why_none(derivation)}")
    return replace(chosen or system, notes=(*system.notes, *notes))


def _why_none(derivation: Derivation) -> str:
    if not (derivation.places or derivation.refusal):
        return "no safe equilibrium was found, at which the controls have room to act"
    if derivation.refusal:
        return f"the robot cannot be held in one against every disturbance ({derivation.refusal})"
    return "no plan reaches one that is safe within the horizon"


def _choices(declared: System, system: System, given: Collection[str | int]) -> list[str]:
    states, notes = np.array(system.state_names), []
    if system.stop != declared.stop:
        brakes = zip(system.control_names, system.stop, strict=True)
        notes.append("stop: " + ", ".join(f"{k} = {u:g}" for k, u in brakes if u is not None))
    if system.fallback and not declared.fallback:
        notes.append("fallback: LQR, which brings the robot to rest")
    if (terminal := system.terminal) and terminal.resting:
        notes.append(f"terminal set: rest, with {', '.join(states[list(terminal.resting)])} at 0")
    elif terminal:
        places = (
            f"{name} anywhere"
            if i in terminal.floating
            else f"{name} = {center:.3g} ± {radius:.2g}"
            for i, (name, center, radius) in enumerate(
                zip(states, terminal.center, terminal.radius, strict=True)
            )
        )
        notes.append(f"terminal set: LQR about {', '.join(places)}")
    sizes = {"horizon": system.horizon, "order": system.tracking.order}
    return notes + [f"{name}: {size}" for name, size in sizes.items() if name not in given]


def _with_order(system: System, order: int) -> System:
    return replace(system, tracking=replace(system.tracking, order=order))
