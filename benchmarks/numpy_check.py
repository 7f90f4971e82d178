"""The same check in plain NumPy with onnxruntime, as a yardstick for the race car.

It has the rollout, the Jacobians, LQR, the enclosures, order reduction and the footprint's test. It
leaves out the kernels' refinements and their allowance for rounding, so it does a little less work.
"""

from __future__ import annotations

import numpy as np

from isaacs_runtime import SafetyFilter
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import C
from isaacs_runtime.policy.actor import open_session
from isaacs_runtime.validate import Array

# Each function, its slope, and a bound on its curvature within h of x.
SMOOTH = {
    C.OP_SIN: (np.sin, np.cos, lambda x, h: min(abs(x) + h, 1)),
    C.OP_COS: (np.cos, lambda x: -np.sin(x), lambda x, h: 1),
    C.OP_TAN: (
        np.tan,
        lambda x: np.cos(x) ** -2,
        lambda x, h: 2 * np.tan(t := min(abs(x) + h, 1.57)) / np.cos(t) ** 2,
    ),
}


class NumpyCheck:
    def __init__(self, guard: SafetyFilter) -> None:
        self.system, self.actor = (
            guard.system,
            open_session(internals(guard).bundle.networks["actor"]),
        )
        self.model = {
            name.removeprefix("model."): a for name, a in internals(guard).engine.arrays.items()
        }
        self.columns = internals(guard).engine.memory.model.columns

    def __call__(self, state: Array, command: Array) -> bool:
        states, controls, jacobians = self.roll_out(state, command)
        centre, generators = state, np.zeros((len(state), 0))
        for x, u, gain in zip(states, controls, self.lqr(jacobians), strict=True):
            centre, generators = self.propagate(centre, generators, u + gain @ (centre - x), gain)
            if not self.is_clear(centre, generators):
                return False
        return True

    def roll_out(self, x: Array, u: Array) -> tuple[list[Array], list[Array], list[Array]]:
        system, (nx, nu, nd) = self.system, self.system.sizes
        states, controls, jacobians, driven = [], [], [], list(system.drives)
        for t, share in enumerate(self.model["ramp"]):
            if t:
                room = share * self.model["headroom"]
                stops = (
                    np.array([system.state_low + room[:nx], system.state_high - room[:nx]]) - x
                ) / system.period
                u = self.actor.run(None, {"state": x[None].astype(np.float32)})[0][0]
                u = u.clip(*stops[:, driven]).clip(
                    system.control_low + room[nx:], system.control_high - room[nx:]
                )
            states.append(x)
            controls.append(u)
            x, slopes, _ = self.enclose(np.r_[x, u, np.zeros(nd)], np.eye(nx + nu + nd, nx + nu), 0)
            jacobians.append(slopes)
        return states, controls, jacobians

    def lqr(self, jacobians: list[Array]) -> list[Array]:
        cost, gains = self.model["final_weights"], []
        for jacobian in reversed(jacobians):
            a, b = np.split(jacobian, [len(cost)], 1)
            gains.append(
                -np.linalg.solve(
                    np.diag(self.model["control_weights"]) + b.T @ cost @ b, b.T @ cost @ a
                )
            )
            cost = self.model["state_weights"] + a.T @ cost @ (a + b @ gains[-1])
        return [0 * gains[0], *gains[-2::-1]]

    def enclose(self, inputs: Array, rows: Array, spread: float) -> tuple[Array, Array, Array]:
        """The dynamics over inputs + rows [-spread, spread]. With no spread, the value and the Jacobian."""
        nodes, constants, sources, weights, results = (
            self.model[f"dynamics.{name}"]
            for name in ("nodes", "constants", "sources", "weights", "results")
        )
        centres, errors = np.r_[inputs, np.zeros(len(nodes))], np.zeros(len(inputs) + len(nodes))
        rows = np.vstack([rows, np.zeros((len(nodes), rows.shape[1]))])
        for k, ((op, a, b), (low, high)) in enumerate(
            zip(nodes, constants, strict=True), len(inputs)
        ):
            terms = sources[a:b] if op == C.OP_LINEAR else [a, b] if op == C.OP_MUL else [a]
            x = centres[terms]
            if op == C.OP_LINEAR:
                value, slopes, remainder = low + weights[a:b] @ x, weights[a:b], 0
            else:
                h = spread * abs(rows[terms]).sum(1) + errors[terms] + 1e-12
                if op == C.OP_MUL:
                    value, slopes, remainder = x.prod(), x[::-1], h.prod()
                elif op == C.OP_CLIP:
                    points = np.r_[x - h, x + h, np.clip([low, high], x - h, x + h)]
                    slopes = np.diff(points[:2].clip(low, high)) / (2 * h)
                    residuals = points.clip(low, high) - slopes * (points - x)
                    value, remainder = (
                        (residuals.max() + residuals.min()) / 2,
                        np.ptp(residuals) / 2,
                    )
                else:
                    function, slope, curvature = SMOOTH[op]
                    value, slopes, remainder = (
                        function(x[0]),
                        slope(x),
                        curvature(x[0], h[0]) * h[0] ** 2 / 2,
                    )
            centres[k], rows[k], errors[k] = (
                value,
                slopes @ rows[terms],
                remainder + abs(slopes) @ errors[terms],
            )
        states = results[: self.system.sizes[0]]  # the rest describe the path between samples
        return centres[states], rows[states], errors[states]

    def propagate(
        self, centre: Array, generators: Array, control: Array, gain: Array
    ) -> tuple[Array, Array]:
        (nx, count), bound = generators.shape, self.system.disturbance_bound
        rows = np.zeros((nx + len(control) + len(bound), count + len(bound)))
        rows[: -len(bound), :count] = np.vstack([generators, gain @ generators])
        rows[-len(bound) :, count:] = np.diag(bound)
        centre, generators, errors = self.enclose(np.r_[centre, control, 0 * bound], rows, 1)
        sizes = abs(generators) / abs(generators).sum(1, keepdims=True).clip(1e-30)
        order = np.argsort(sizes.max(0) - sizes.sum(0))
        kept, boxed = np.split(generators[:, order], [self.columns - nx], 1)
        return centre, np.hstack([kept, np.diag(errors + abs(boxed).sum(1))])

    def is_clear(self, centre: Array, generators: Array) -> bool:
        """Along each of 16 directions, the least that any corner can reach."""
        scene, turn = self.system.scene, abs(generators[3]).sum()
        ways = np.exp(2j * np.pi * np.arange(16) / 16)[:, None]
        corners = self.system.footprint.shape.vertices @ [1, 1j] * np.exp(1j * centre[3]) / ways
        along = ((generators[0] + 1j * generators[1]) / ways).real
        radii = abs(along[:, None] - corners.imag[..., None] * generators[3]).sum(2)
        bends = corners.real.clip(0) * turn**2 / 2 + abs(corners.imag) * turn**3 / 6
        least = ((complex(*centre[:2]) / ways + corners).real - radii - bends).min(1)
        obstacles = np.array([shape.vertices @ [1, 1j] for shape in scene.obstacles])
        apart = (least > (obstacles[:, None] / ways).real.max(2)).any(1).all()
        return bool(apart and min(least[4], least[12]) > -0.6 and abs(centre[3]) + turn < np.pi / 2)
