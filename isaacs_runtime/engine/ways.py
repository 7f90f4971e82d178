"""Which ways out a robot has, and the order in which a check tries them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..layout import C
from ..model.description import Description

# An actor that is the only way out is also shown its pose moved ahead and left, in sizes of its footprint.
VARIANTS = (0, 0.05), (0.4, 0), (0, -0.05)


def way_tables(system: Description, has_actor: bool) -> dict[str, Any]:
    """Those that brake come first, since they can end at rest. Their other controls idle, or
    are the policy's. Then come the policies themselves."""
    terminal, (nx, nu, _) = system.terminal, system.sizes
    brakes = [value is not None for value in system.stop] or [False] * nu
    halts = bool(terminal and terminal.halting and system.fallback and not terminal.resting)
    laws = {
        C.LAW_ACTOR: has_actor,
        C.LAW_DECLARED: system.fallback is not None,
        C.LAW_SETTLE: terminal is not None and not (terminal.resting or halts),
    }
    laws[C.LAW_RETURN] = laws[C.LAW_SETTLE] and bool(terminal and terminal.floating)
    policies = [(law, False) for law, present in laws.items() if present]
    steered = [(law, True) for law, _ in policies[:1] if any(brakes) and not all(brakes)]
    stops = [(C.LAW_REST, True), *steered] if any(brakes) else []
    ways = stops + policies or [(C.LAW_REST, False)]
    ways += [(C.LAW_DECLARED, False)] if halts else []  # after a while of the first control
    offsets = np.zeros((len(ways), 2))
    if ways == [(C.LAW_ACTOR, False)] and (body := system.footprint):
        size = np.hypot(*body.shape.vertices.T).max() + body.shape.radius
        ways, offsets = ways * (1 + len(VARIANTS)), size * np.array([(0, 0), *VARIANTS])
    return {
        "offsets": offsets,
        "halts": halts,
        "way_count": len(ways),
        "policy_way": len(stops) if policies else 0,
        "ways": np.array(ways, int),
        "stops": any(brakes),
        "brakes": np.array(brakes),
        "rest": system.rest_control,
        "settling": terminal.gains if terminal else np.zeros((nu, nx)),
        "returning": terminal.gains if terminal else np.zeros((nu, nx)),
        "equilibrium": np.r_[terminal.center, terminal.control] if terminal else np.zeros(nx + nu),
    }
