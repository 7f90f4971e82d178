"""The family of LQR designs among which a model's way out and terminal set are sought."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from isaacs_runtime.model.terminal import TerminalSet
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .equilibria import Equilibrium, cruising_caps, lqr_gains, positions, response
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
        """A coarse grid. Stiff positions keep a tube narrow where the dynamics depend on them."""
        grid = itertools.product((1, 16, 256), (1, 1 / 16, 16))
        factors = {tuple(k**self._stiffness * r**self._effort): None for k, r in grid}
        return (Design(at, np.array(each)) for each in factors)

    def variants(self, design: Design) -> Iterator[dict[str, Any]]:
        yield {"follows": not design.follows}
        if self.lasting and self._floating(design.at):
            yield {"homes": not design.homes}
        yield from ({"at": at} for at in self.places[:4] if at is not design.at)

    def system_of(self, design: Design) -> System:
        """A ValueError says why there is none."""
        system, at, (nx, _, _) = self.system, design.at, self.system.sizes
        tracking = replace(
            system.tracking,
            state_weights=system.tracking.state_weights * design.factors[:nx],
            control_weights=system.tracking.control_weights * design.factors[nx:SIZE],
        )
        system, floating = replace(system, tracking=tracking), self._floating(at)
        gains = lqr_gains(system, at, () if self.lasting else at.floating)
        fallback, terminal = system.fallback, None
        if not fallback:
            caps = design.factors[SPEED] * cruising_caps(system, at, gains, self._placed)
            caps[[] if design.homes else list(floating)] = 0
            fallback = self._homing(at).law(gains, caps, design.follows)
        if self.lasting:
            radius = BOX * response(system, at, gains, JITTER * design.factors[SIZE])
            terminal = TerminalSet(at.state, radius, at.control, gains, floating)
        return replace(system, fallback=fallback, terminal=terminal)

    def _floating(self, at: Equilibrium) -> tuple[int, ...]:
        return tuple(i for i in at.floating if self.system.is_invariant(i))
