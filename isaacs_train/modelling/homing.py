"""A way out that brings a robot to an equilibrium from far away, where LQR alone would not."""

from __future__ import annotations

import casadi
import numpy as np

from isaacs_runtime.model.program import MAX_OPERATIONS, Program
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array

from .equilibria import Equilibrium, spans
from .expressions import Symbol, entries
from .tracing import replay, trace


class Homing:
    """Laws u = control + gains (x - state), in which each deviation is capped.

    A cap on a position makes the robot cruise home at a steady speed, and it halts where a constraint
    is in the way, so that its finite guarantee can be renewed there. A law that `follows` is also
    corrected by least squares, so that the robot moves everywhere as its linearisation would. For an
    arm, that is computed torque.
    """

    def __init__(self, system: System, at: Equilibrium) -> None:
        self.system, self.at = system, at
        nx, nu, nd = system.sizes
        self._inputs = x = casadi.SX.sym("x", nx)
        self._x = casadi.SX(x)
        for i in system.quaternions:  # the short way round
            self._x[i : i + 4] *= 2 * (casadi.dot(x[i : i + 4], at.state[i : i + 4]) >= 0) - 1
        self._offsets = self._x - at.state
        for i in system.angles:
            offset = self._offsets[i]
            self._offsets[i] = casadi.atan2(casadi.sin(offset), casadi.cos(offset))
        u = casadi.SX.sym("u", nu)
        inputs = [*entries(x), *entries(u), *[casadi.SX(0)] * nd]
        if motion := system.motion:
            change = replay(motion.rates, [*inputs[:nx], *replay(motion.held, inputs)])
        else:
            change = [b - a for a, b in zip(inputs, replay(system.dynamics, inputs), strict=False)]
        scaled = casadi.vertcat(*change) / spans(system)
        slopes = [casadi.jacobian(scaled, x), casadi.jacobian(scaled, u)]
        self._local = casadi.Function("local", [x, u], [scaled, *slopes])

    def law(self, gains: Array, caps: Array | float = np.inf, follows: bool = False) -> Program:
        at, offsets = self.at, casadi.SX(self._offsets)
        limits = np.broadcast_to(caps, len(at.state))
        if capped := np.flatnonzero(limits < np.inf).tolist():
            errand = casadi.SX.zeros(len(limits))
            for i, cap in zip(capped, limits[capped].tolist(), strict=True):
                errand[i] = casadi.fmin(casadi.fmax(offsets[i], -cap), cap) if cap else 0
            offsets[capped] = (self._caution(errand) * errand)[capped]
        push = casadi.DM(gains) @ offsets
        if follows:
            _, a, b = (np.array(value) for value in self._local(at.state, at.control))
            drift, _, lever = self._local(self._x, at.control)
            wanted = casadi.DM(a) @ self._offsets + casadi.DM(b) @ push - drift
            damping = 1e-6 * np.diag((b * b).sum(0) + 1e-30)
            push = casadi.solve(lever.T @ lever + damping, lever.T @ wanted)
        return trace("the fallback", entries(self._inputs), entries(push + at.control))

    def _caution(self, errand: Symbol) -> Symbol:
        """1 where two such moves home keep every constraint, 0 where one just does, and less nearer.

        So a steady disturbance cannot creep the robot into what it has halted before.
        """
        share, constraints = casadi.SX(1), self.system.constraints
        if len(constraints.operations) > MAX_OPERATIONS / 4 or errand.is_zero():
            return share
        now, ahead = (replay(constraints, entries(x)) for x in (self._x, self._x - errand))
        for margin, later in zip(now, ahead, strict=True):
            if not (loss := margin - later).is_zero():
                share = casadi.fmin(share, margin / casadi.fmax(loss, 1e-12) - 1)
        return casadi.fmax(share, -1)
