"""A set that the robot can be kept in for ever."""

from __future__ import annotations

from dataclasses import dataclass

from .. import validate
from ..validate import Array


@dataclass(frozen=True, eq=False)
class TerminalSet:
    """A box that u = control + gains (x - center) is claimed to return to. Loading verifies the claim.

    With `resting`, the claim is that the model's stop holds those states exactly at their centre, and
    the footprint still. The radius, the gains and `floating` then play no part.
    """

    center: Array
    radius: Array
    control: Array
    gains: Array
    floating: tuple[int, ...] = ()  # states along which it may be placed anywhere
    resting: tuple[int, ...] = ()
    halting: bool = (
        False  # the model's fallback halts the robot in it, and serves in place of its law
    )

    def checked(self, nx: int, nu: int) -> TerminalSet:
        return TerminalSet(
            validate.shaped("the terminal set's center", self.center, nx),
            validate.bound("the terminal set's radius", self.radius, nx),
            validate.shaped("the terminal set's control", self.control, nu),
            validate.shaped("the terminal set's gains", self.gains, nu, nx),
            tuple(validate.whole("a floating state", i, 0, nx - 1) for i in self.floating),
            tuple(validate.whole("a resting state", i, 0, nx - 1) for i in self.resting),
            bool(self.halting),
        )
