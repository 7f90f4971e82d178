"""What to change in a filter that falls short. Each change is tried before it is advised."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.conditions.terminal_proof import terminal_tables
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.model.description import MAX_HORIZON
from isaacs_runtime.model.tracking import MAX_ORDER
from isaacs_runtime.storage.bundle import Bundle
from isaacs_runtime.validate import Array

from .verdict import Drive, Survey, drive, survey

MOST_STARTS = 300  # on which a change is surveyed
MOST_DRIVEN = 4
LONGER = 3, 6  # the horizons that are tried, in multiples of the model's
WORTHWHILE = 0.03  # of the starts, or of the steps
Rebuild = Callable[..., Bundle]  # the bundle, had its model said horizon= or order=


@dataclass
class Adviser:
    guard: SafetyFilter
    starts: Array
    found: Survey
    driven: Drive
    seed: int
    steps: int
    rebuild: Rebuild | None = None
    ambitious: bool = True  # also try changes where the loop has no trouble

    def advice(self) -> list[str]:
        found, driven = self.found, self.driven
        lines = [f"Mend the model: {doubt}." for doubt in self._noted("warning")]
        if found.verdicts[C.VERDICT_UNBOUNDED] + found.verdicts[C.VERDICT_SINGULAR] > (
            0.05 * found.safe_rollouts
        ):
            lines.append(
                "Tubes run away or touch a pole: give the controls more headroom in "
                "model.tracking(), shorten the period, or require() the states to keep clear of it."
            )
        narrow = len(found.certified) < 0.9 * found.safe_rollouts or not found.certified
        has_terminal = self.guard.system.terminal is not None
        finite = found.forever < 0.9 * len(found.certified) if has_terminal else self._may_derive()
        if driven.failures or driven.ran_out or (self.ambitious and (narrow or finite)):
            lines += self._tried()
        if found.safe_rollouts < 0.7 * len(self.starts) and not self._trained():
            lines.append(
                "The way out fails from many starts: `isaacs train` can find a better one."
            )
        elif found.safe_rollouts < 0.5 * len(self.starts):
            lines.append(
                "The policy fails from most starts: train for more --updates, or narrow the start "
                "ranges if no policy could save them."
            )
        return lines

    def why_not_forever(self) -> str:
        """Empty where some starts are guaranteed for all time."""
        system, memory = self.guard.system, internals(self.guard).engine.memory
        if self.found.forever:
            return ""
        if not system.terminal:
            return ": ".join(["there is no terminal set", *self._noted("no terminal set")])
        if not memory.model.terminal.present:
            try:
                terminal_tables(system, self.guard.options)
            except ValueError as error:
                return f"the terminal set is not used, since {error}"
        if memory.scene_moves:
            return "obstacles move, and may reach the robot wherever it rests"
        return (
            f"no tube gets inside a safe terminal set within the horizon of {system.horizon} steps"
        )

    def _trained(self) -> bool:
        return "actor" in internals(self.guard).bundle.networks

    def _noted(self, topic: str) -> list[str]:
        """What the model's notes say on a topic."""
        notes = (note.partition(": ") for note in self.guard.system.notes)
        return [text for head, _, text in notes if head == topic]

    def _may_derive(self) -> bool:
        return not (
            self.found.forever or self._noted("no terminal set") or self._noted("terminal set")
        )

    def _tried(self) -> list[str]:
        """Survey every change, and drive those that promise most. None that crashes is advised.

        The one with which the guarantee lasts best comes first, and of equals the cheapest.
        """
        starts, driven = self.starts[:MOST_STARTS], self.driven
        before, troubled = survey(self.guard, starts), driven.failures + driven.ran_out
        surveyed = [(text, guard, survey(guard, starts)) for text, guard in self._changes()]

        def gain(after: Survey) -> float:
            certified = len(after.certified) - len(before.certified)
            return (certified + after.forever - before.forever) / len(starts)

        if not troubled:
            surveyed = [change for change in surveyed if gain(change[2]) >= WORTHWHILE]
        tried = [text for text, _, _ in surveyed]
        surveyed.sort(
            key=lambda change: (troubled and "robot allows" in change[0], -gain(change[2]))
        )
        lines, ranks = [], {}
        for text, guard, after in surveyed[:MOST_DRIVEN]:
            loop = drive(guard, after.certified, self.seed, driven.runs or 10, self.steps)
            helps = gain(after) >= WORTHWHILE or loop.ran_out + loop.failures <= troubled / 2
            if loop.runs and not loop.failures and loop.ran_out <= driven.ran_out and helps:
                forever = (
                    f" ({after.forever / len(starts):.0%} for all time)" if after.forever else ""
                )
                share = len(after.certified) / len(starts)
                lines.append(f"{text}: {share:.0%} of the starts would certify{forever}, {loop}.")
                brief = round(1 - loop.forever_share, 2)
                ranks[lines[-1]] = "robot allows" in text, loop.ran_out, brief, tried.index(text)
        lines.sort(key=ranks.__getitem__)
        if troubled and not lines:
            lines.append(
                "No setting that was tried mends the loop. A guarantee lasts where the way out comes "
                "to rest: give the model a stop(), a fallback() or a terminal set."
            )
        return lines

    def _changes(self) -> Iterator[tuple[str, SafetyFilter]]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the filter itself has given them
            return iter([*self._edits(), *self._smaller_bounds()])

    def _edits(self) -> Iterator[tuple[str, SafetyFilter]]:
        bundle, system = internals(self.guard).bundle, self.guard.system
        rebuild = self.rebuild or self._patched

        def loaded(bundle: Bundle, **changes: Any) -> SafetyFilter:
            return SafetyFilter(bundle, **vars(self.guard.options) | changes)

        for horizon in sorted({min(k * system.horizon, MAX_HORIZON) for k in LONGER}):
            guard = loaded(rebuild(horizon=horizon), horizon=horizon)
            yield f"Set horizon={horizon} in Model()", guard
        order = min(4 * system.tracking.order, MAX_ORDER)
        if order > system.tracking.order and not self._noted("order"):  # else it has been tried
            yield f"Call model.tracking(order={order})", loaded(rebuild(order=order))
        if self._may_derive() and (derived := _with_derived(bundle)):
            how = (
                "Leave the terminal set out of the model" if system.terminal else "Export the model"
            )
            yield f"{how}, so that a terminal set is derived", loaded(derived)

    def _patched(self, horizon: int | None = None, order: int | None = None) -> Bundle:
        bundle = internals(self.guard).bundle
        if order is None:
            return bundle
        own, *others = (
            replace(tracking, order=order)
            for tracking in (bundle.system.tracking, *bundle.system.other_trackings)
        )
        return replace(
            bundle, system=replace(bundle.system, tracking=own, other_trackings=tuple(others))
        )

    def _smaller_bounds(self) -> Iterator[tuple[str, SafetyFilter]]:
        system = self.guard.system
        for kind, names, key in (
            ("bound of", system.disturbance_names, "disturbance_bound"),
            ("error in", system.state_names, "state_error"),
        ):
            values = getattr(self.guard.options, key)
            for i in np.flatnonzero(values):
                halved = np.where(np.arange(len(values)) == i, values / 2, values)
                guard = self.guard.with_options(**{key: halved})
                yield f"If the robot allows it, halve the {kind} {names[i]}", guard


def _with_derived(bundle: Bundle) -> Bundle | None:
    try:
        from isaacs_train.modelling.derivation import completed
    except ModuleNotFoundError:  # on the robot's install
        return None
    system = completed(replace(bundle.system, terminal=None, other_trackings=()), ["horizon"])
    return replace(bundle, system=system) if system.terminal else None
