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

from .equilibria import equilibria
from .regulators import Design, Regulators
from .settling import braking_stop, resting_states, settling_steps

STARTS = 96
ORDERS = 20, 5, 10, 40  # the search runs at the first
STRIDES = 4.0, 2.0, 2.0**0.5
WORK = 3e7  # for a search, in the nodes that its tubes enclose: several seconds
LOADING = 150_000  # the work of making a filter
FINITE = 0.1  # what a start is worth whose guarantee has an end
ENOUGH = 0.97  # of the best score, for whatever makes a check quicker


@dataclass(frozen=True, eq=False)
class Trial:
    system: System
    forever: float = 0.0  # shares of the starts
    certified: float = 0.0

    @property
    def score(self) -> float:
        return self.forever + FINITE * self.certified


class Derivation:
    """`given` names what the user chose: "horizon", "order", and the axes that have a weight."""

    def __init__(self, system: System, given: Collection[str | int]) -> None:
        self.given = given
        order = system.tracking.order if "order" in given else ORDERS[0]
        self.base = _with_order(system, order)
        self.places = equilibria(system)
        self.starts = self._graded_starts()
        self.work, self.refusal, self.is_hurried = 0, "", False

    def completed(self) -> System | None:
        """None where the robot has neither a stop nor an equilibrium."""
        trials = [self._judge(self._timed(system)) for system in self._stopping()]
        if self.places and not any(trial.forever for trial in trials):
            trials.append(self._search(lasting=True))
        if not any(trial.forever for trial in trials):
            trials = [trial for trial in trials if not trial.system.terminal]
            if self.places and not (self.base.fallback or self.base.stop):
                trials.append(self._search(lasting=False))
        if not trials or not (best := max(trials, key=lambda trial: trial.score)).score:
            return None
        best = self._lean(best)
        self.is_hurried = 0 < best.forever < 0.85 * best.certified
        return best.system

    def _lean(self, best: Trial) -> Trial:
        """With no more ways out, steps and generators than earn their time."""

        def first_good(systems: list[System]) -> Trial:
            trials = [best if s is best.system else self._judge(s) for s in systems]
            enough = ENOUGH * max(trial.score for trial in trials)
            return next(trial for trial in trials if trial.score >= enough)

        if best.forever and best.system.fallback is not self.base.fallback:
            best = first_good([replace(best.system, fallback=None), best.system])
        if best.forever and "horizon" not in self.given:
            steps = np.geomspace(self.base.horizon, 2 * best.system.horizon, 4).round().astype(int)
            best = first_good([replace(best.system, horizon=horizon) for horizon in steps])
        if "order" not in self.given:
            best = first_good([_with_order(best.system, order) for order in sorted(ORDERS)])
        return best

    def _graded_starts(self) -> Array:
        """Uniform starts, half of them drawn towards rest, so that even a poor candidate scores."""
        rng = np.random.default_rng(0)
        large = len(self.base.programs["dynamics"].nodes) > 300
        starts = self.base.starts(rng, STARTS // 2 if large else STARTS)
        if self.places:
            at, shares = self.places[0], rng.random((len(starts), 1)) ** 2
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

    def _search(self, *, lasting: bool) -> Trial:
        """From the best of a coarse grid, climb one factor at a time, within a fixed amount of work."""
        family, limit = Regulators(self.base, self.places, self.given, lasting), self.work + WORK
        best, chosen, horizon = Trial(self.base), Design(self.places[0], np.ones(0)), 0

        def improves(design: Design) -> bool:
            nonlocal best, chosen, horizon
            if self.work > limit:
                return False
            try:
                system = family.system_of(design)
            except ValueError as error:
                self.refusal = self.refusal or str(error)
                return False
            horizon = horizon or self._timed(system).horizon
            trial = self._judge(replace(system, horizon=horizon))
            if better := trial.score > best.score + 1e-3:
                best, chosen = trial, design
            return better

        for at in self.places[:3]:
            for design in () if best.score else family.first_designs(at):
                improves(design)
                if self.work > limit - WORK / 2:  # leave some for the climb
                    break
        for stride in STRIDES if best.score else ():
            for change in family.variants(chosen):
                improves(replace(chosen, **change))
            for move in family.moves:
                before = best
                for factor in stride**move, stride**-move:
                    while improves(replace(chosen, factors=chosen.factors * factor)):
                        pass
                    if best is not before:
                        break
        return best

    def _timed(self, system: System) -> System:
        """With a horizon in which its way out comes to rest."""
        if "horizon" in self.given:
            return system
        return replace(system, horizon=max(system.horizon, settling_steps(system, self.starts)))

    def _judge(self, system: System) -> Trial:
        with warnings.catch_warnings(record=True) as refusals:
            warnings.simplefilter("always")
            guard = SafetyFilter(Bundle(system, {}), max_obstacles=len(system.scene.obstacles))
        nodes = len(system.programs["dynamics"].nodes) + system.tracking.order * system.sizes[0]
        self.work += LOADING
        if refusals:
            self.work += 1000 * nodes  # for the sets that were tried
            self.refusal = str(refusals[0].message).partition(": ")[2].partition(" under ")[0]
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
    if derivation.is_hurried and "horizon" in given:
        notes.append(
            f"horizon: with {system.horizon} steps, many starts get only a finite guarantee; "
            "`isaacs check` tests whether it lasts, and tries longer ones"
        )
    return replace(chosen or system, notes=(*system.notes, *notes))


def _why_none(derivation: Derivation) -> str:
    if not (derivation.places or derivation.refusal):
        return "no safe equilibrium was found, at which the controls have room to act"
    if derivation.refusal:
        return f"none that was tried holds against every disturbance ({derivation.refusal})"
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
