"""The family of LQR designs among which a model's way out and terminal set are sought."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from isaacs_runtime.model.terminal import TerminalSet
from isaacs_runtime.model.tracking import Tracking
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .equilibria import (
    Equilibrium,
    cruising_caps,
    lqr_gains,
    positions,
    response,
    spans,
    without_drift,
)
from .homing import Homing

BOX = 1.5  # a terminal box, in multiples of the linear closed loop's response
JITTER = 0.002  # of each control's range: added to the disturbance, so that no box is flat
SIZE, SPEED = -2, -1  # the last two factors


@dataclass(frozen=True, eq=False)
class Design:
    at: Equilibrium
    factors: Array  # on the weight of each state and control, on JITTER and on the cruising speed
    follows: bool = True  # see Homing
    homes: bool = False  # whether the way out also brings the floating states to the centre


class Regulators:
    """`given` holds the axes whose weights the user chose. Without `lasting` there is no terminal set."""

    def __init__(
        self, system: System, places: list[Equilibrium], given: Collection[object], lasting: bool
    ) -> None:
        self.system, self.places, self.lasting = system, places, lasting
        nx, nu, _ = system.sizes
        axes, self._placed = np.eye(nx + nu + 2), positions(system, places[0])
        free = np.array([i not in given for i in range(nx + nu)] + [lasting, True])
        self._effort = free * axes[nx:SIZE].sum(0)
        self._stiffness = free * axes[:nx][self._placed].sum(0)
        self.moves = [*filter(np.any, [self._stiffness, self._effort]), *axes[::-1][free[::-1]]]
        self._homing = cache(lambda at: Homing(system, at))

    def first_designs(self, at: Equilibrium) -> Iterator[Design]:
        """One that strays little, and a coarse grid.

        Stiff positions keep a tube narrow where the dynamics depend on them.
        """
        if self.lasting:
            yield Design(at, self._calmest(at))
        grid = itertools.product((1, 16, 256), (1, 1 / 16, 16))
        factors = {tuple(k**self._stiffness * r**self._effort): None for k, r in grid}
        yield from (Design(at, np.array(each)) for each in factors)

    def variants(self, design: Design) -> Iterator[dict[str, Any]]:
        yield {"follows": not design.follows}
        if self.lasting and self._floating(design.at):
            yield {"homes": not design.homes}
        yield from ({"at": at} for at in self.places[:4] if at is not design.at)

    def system_of(self, design: Design) -> System:
        """A ValueError says why there is none."""
        at, floating = design.at, self._floating(design.at)
        system = replace(self.system, tracking=self._tracking(design.factors))
        gains = lqr_gains(system.tracking, at, () if self.lasting else at.floating)
        fallback, terminal = system.fallback, None
        if not fallback:
            free = [] if design.homes else list(floating)
            homeward = without_drift(at, gains, self._placed, free)
            caps = design.factors[SPEED] * cruising_caps(system, at, homeward, self._placed)
            caps[free] = 0
            fallback = self._homing(at).law(homeward, caps, design.follows)
        if self.lasting:
            radius = BOX * response(system, at, gains, JITTER * design.factors[SIZE])
            terminal = TerminalSet(at.state, radius, at.control, gains, floating)
        return replace(system, fallback=fallback, terminal=terminal)

    def _tracking(self, factors: Array) -> Tracking:
        tracking, nx = self.system.tracking, self.system.sizes[0]
        return replace(
            tracking,
            state_weights=tracking.state_weights * factors[:nx],
            control_weights=tracking.control_weights * factors[nx:SIZE],
        )

    def _calmest(self, at: Equilibrium) -> Array:
        """The weights under which the linear closed loop uses least of the states' and controls' ranges."""
        system, factors = self.system, np.ones(sum(self.system.sizes[:2]) + 2)
        ranges = np.maximum(system.control_high - system.control_low, 1e-9)

        def strain(factors: Array) -> float:
            try:
                gains = lqr_gains(self._tracking(factors), at)
            except ValueError:
                return np.inf
            radius = response(system, at, gains, JITTER)
            used = np.r_[radius / spans(system), 0.3 * abs(gains) @ radius / ranges]
            return float(used @ used)

        least = strain(factors)
        for stride, move in itertools.product((8.0, 1 / 8, 3.0, 1 / 3), self.moves):
            while (less := strain(factors * stride**move)) < 0.98 * least:
                factors, least = factors * stride**move, less
        return factors

    def _floating(self, at: Equilibrium) -> tuple[int, ...]:
        return tuple(i for i in at.floating if self.system.is_invariant(i))
