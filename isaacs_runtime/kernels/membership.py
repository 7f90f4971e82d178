"""Whether a measurement can have come from the zonotope.

It cannot if some direction d has d . r > |d G|_1 + |d| . e, with r the measurement less the centre and e
its error. Reweighted least squares searches for d. Only that inequality refutes, so a state that the
proof covers is never refused.
"""

from __future__ import annotations

from .lanes import combine, most
from .memory import Doubles, Filter, at, kernel, local_doubles

ROUNDS = 24
IGNORED = 1e50  # an error so large that the state is left out


@kernel
def solve_gram(f: Filter, direction: Doubles) -> None:
    """Solve the positive definite system in `gram`, whose last column is the right-hand side."""
    n = f.model.nz
    for i in range(n):
        pivot = at(f.gram, i * (n + 1))
        for k in range(n):
            row = at(f.gram, k * (n + 1))
            factor = row[i] / pivot[i]
            for c in range(i, n + 1 if k != i else 0):
                row[c] -= factor * pivot[c]
    for i in range(n):
        direction[i] = f.gram[i * (n + 1) + n] / f.gram[i * (n + 1) + i]


@kernel
def weigh_generators(f: Filter, offsets: Doubles, diagonal: Doubles) -> None:
    """gram = [G W G' + diagonal, offsets], for the weights W in the second row of `spare`."""
    n, columns, weights = f.model.nz, f.model.columns, at(f.spare, f.model.columns)
    for i in range(n):
        for k in range(i + 1):
            total = 0.0
            for c in range(columns):
                total += f.generators[i * columns + c] * f.generators[k * columns + c] * weights[c]
            f.gram[i * (n + 1) + k] = f.gram[k * (n + 1) + i] = total
        f.gram[i * (n + 2)] = f.gram[i * (n + 2)] * (1 + 1e-13) + diagonal[i] + 1e-200
        f.gram[i * (n + 1) + n] = offsets[i]


@kernel
def outside_zonotope(f: Filter, offsets: Doubles, errors: Doubles) -> bool:
    """Whether centre + offsets is provably further from the zonotope than these errors.

    Each round finds the coefficients of least weighted norm that reach the point. If none exceeds 1, it
    is inside. Their multipliers are the direction, and reweighting moves both towards the best.
    """
    n, columns, weights = f.model.nz, f.model.columns, at(f.spare, f.model.columns)
    direction, own, diagonal = local_doubles(), local_doubles(), local_doubles()
    for c in range(columns):
        weights[c] = 1.0
    for i in range(n):
        own[i] = 1.0
    for _ in range(ROUNDS):
        for i in range(n):
            diagonal[i] = own[i] * errors[i] * errors[i]
        weigh_generators(f, offsets, diagonal)
        solve_gram(f, direction)
        along, largest, allowed = 0.0, 0.0, combine(f.spare, f.generators, columns, direction, n)
        for i in range(n):
            along += direction[i] * offsets[i]
            allowed += abs(direction[i]) * (errors[i] + 1e-9 * (f.radius[i] + abs(offsets[i])))
        if along > allowed:
            return True
        smallest = 1e-4 * allowed / columns
        for c in range(columns):
            largest = most(largest, weights[c] * abs(f.spare[c]))
            weights[c] = smallest / (abs(f.spare[c]) + smallest)
        for i in range(n):
            largest = most(largest, own[i] * abs(direction[i]) * errors[i])
            own[i] = smallest / (abs(direction[i]) * errors[i] + smallest)
        if not largest > 1:
            break
    return False
