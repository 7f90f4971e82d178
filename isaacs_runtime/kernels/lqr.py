"""Time-varying LQR along the rollout. Any gains are sound: the tube is grown with those stored."""

from __future__ import annotations

from ..layout import C
from .lanes import HUGE_SIZE, add_row, bounded, clear, copy, padded
from .memory import Doubles, Filter, Plan, at, kernel
from .vectors import add_scaled, load_quad, store, to_doubles, zero_quad


@kernel
def jacobian_at(f: Filter, t: int) -> Doubles:
    """They are stored in float32, since they would be the largest part of a small computer's memory."""
    size, jacobian = f.model.nx * padded(f.model.nx + f.model.nu), f.jacobian
    stored = at(f.jacobians, t * size)
    for i in range(0, size, C.QUAD):
        store(jacobian, i, to_doubles(load_quad(stored, i)))
    return jacobian


@kernel
def riccati_step(f: Filter, x: Doubles, jacobian: Doubles, gains: Doubles) -> bool:
    """One Riccati step: form H = [A B]' P [A B] + diag(Q, R) and eliminate the controls from it, which
    leaves the new P in its state block and -K in its control rows.

    False where it is singular.
    """
    m = f.model
    nx, size, width = m.nx, m.nx + m.nu, padded(m.nx + m.nu)
    cost, product, h = f.riccati, at(f.riccati, nx * width), at(f.riccati, 2 * nx * width)
    for c in range(0, width, C.QUAD):
        for i in range(nx):
            sums = zero_quad()
            for k in range(nx):
                sums = add_scaled(sums, cost[i * width + k], load_quad(jacobian, k * width + c))
            store(product, i * width + c, sums)
        for i in range(size):
            sums = zero_quad()
            for k in range(nx):
                sums = add_scaled(sums, jacobian[k * width + i], load_quad(product, k * width + c))
            store(h, i * width + c, sums)
    for j in range(nx, size):
        h[j * width + j] += m.control_weights[j - nx]
    for j in range(nx, size):
        pivot, inverse = at(h, j * width), 1 / h[j * width + j]
        if not 0 < inverse < HUGE_SIZE:
            return False
        for c in range(0, width, C.QUAD):
            store(pivot, c, add_scaled(zero_quad(), inverse, load_quad(pivot, c)))
        for i in range(size):
            if i != j:
                add_row(at(h, i * width), -h[i * width + j], pivot, width)
    for i in range(nx):
        for k in range(nx):
            mean = (h[i * width + k] + h[k * width + i]) / 2
            cost[i * width + k] = mean + m.state_weights[i * nx + k]
        if m.limit_weights[i] > 0:  # feedback that saturates is lost, so use less of it there
            low, high = m.state_limits[2 * i], m.state_limits[2 * i + 1]
            share = (2 * x[i] - low - high) / (high - low)
            cost[i * width + i] += m.limit_weights[i] * share * share
        for j in range(m.nu):
            gains[j * m.nz + i] = -h[(nx + j) * width + i]
    finite = True
    for j in range(m.nu):
        finite &= bounded(at(gains, j * m.nz), nx)
    return finite


@kernel
def predict_gains(f: Filter, t: int, gains: Doubles) -> None:
    """The control issued at step t acts D steps later, so it feeds back the deviation that the
    linearised model predicts for then, from the state and the controls in flight.

    Each row comes in as the gains on that predicted state.
    """
    m, through = f.model, f.riccati
    nx, nu, width = m.nx, m.nu, padded(m.nx + m.nu)
    for j in range(nu):
        row = at(gains, j * m.nz)
        for ahead in range(m.delay - 1, -1, -1):
            jacobian = jacobian_at(f, t + ahead)
            clear(through, width)
            for k in range(nx):
                add_row(through, row[k], at(jacobian, k * width), width)
            copy(row, through, nx)
            copy(at(row, nx + ahead * nu), at(through, nx), nu)


@kernel
def solve_lqr(f: Filter, plan: Plan) -> int:
    """Fill the plan's gains. Returns the step at which the recursion is singular, or 0."""
    m = f.model
    nx, width = m.nx, padded(m.nx + m.nu)
    for i in range(nx):
        copy(at(f.riccati, i * width), at(m.final_weights, i * nx), nx)
    for t in range(plan.rolled + m.delay - 1, m.delay, -1):
        x, jacobian = at(plan.states, t * nx), jacobian_at(f, t)
        if not riccati_step(f, x, jacobian, at(plan.gains, (t - m.delay) * m.nu * m.nz)):
            return t
    clear(plan.gains, m.nu * m.nz)  # the first control is applied as it is
    for t in range(1, plan.rolled):
        predict_gains(f, t, at(plan.gains, t * m.nu * m.nz))
    return 0
