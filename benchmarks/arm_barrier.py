"""The arm behind cbfpy, with spheres on the links and velocities as controls."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from cbfpy import CBF, CBFConfig

from isaacs_runtime.system import System
from isaacs_runtime.validate import Array
from isaacs_runtime.world.solids import Solid

SPACING = 1.0  # between a capsule's spheres, in radii
PADDING = 0.01  # metres and radians, for the error that a barrier does not model
_FUNCTIONS = {"add": jnp.add, "sub": jnp.subtract, "mul": jnp.multiply, "neg": jnp.negative}
_FUNCTIONS |= {"sin": jnp.sin, "cos": jnp.cos}


def barrier_filter(system: System, gain: float) -> Callable[[Array, Array], tuple[Array, bool]]:
    """Each body has a barrier for each obstacle and each of its pairs, from its nearest sphere."""
    bodies = system.bodies
    assert bodies is not None
    solids = [solid for solid in system.scene.obstacles if isinstance(solid, Solid)]

    def ends(joints: Any) -> Any:
        values = [*joints, *np.zeros(7)]
        for name, *operands in bodies.placing.operations:
            constant = name == "const"
            values.append(
                operands[0] if constant else _FUNCTIONS[name](*(values[k] for k in operands))
            )
        return jnp.array([values[k] for k in bodies.placing.outputs]).reshape(-1, 2, 3)

    radii = np.array([part.radius for part in bodies.parts])
    lengths = np.linalg.norm(np.diff(ends(np.zeros(7)), axis=1)[:, 0], axis=1)
    gaps = np.ceil(lengths / (SPACING * radii)).astype(int)
    radii = np.hypot(radii, lengths / gaps / 2)  # so that the spheres cover the capsule

    class Config(CBFConfig):
        def f(self, z: Any) -> Any:
            return jnp.zeros(7)

        def g(self, z: Any) -> Any:
            return jnp.eye(7)

        def alpha(self, h: Any) -> Any:
            return gain * h

        def h_1(self, z: Any) -> Any:
            spheres = [jnp.linspace(a, b, n + 1) for (a, b), n in zip(ends(z), gaps, strict=True)]
            clear = [
                _distances(solid, spheres[k]).min() - radii[k]
                for k, part in enumerate(bodies.parts)
                for solid in solids
                if part.meets != "nothing"
            ]
            for a, b in bodies.pairs:
                between = jnp.linalg.norm(spheres[a][:, None] - spheres[b], axis=2)
                clear.append(between.min() - radii[a] - radii[b])
            limits = z - system.start_low[:7], system.start_high[:7] - z
            return jnp.concatenate([jnp.array(clear), *limits]) - PADDING

    barrier = CBF.from_config(Config(7, 7, system.control_low, system.control_high))

    def step(state: Array, command: Array) -> tuple[Array, bool]:
        return np.asarray(barrier.safety_filter(state[:7], command)), False

    step(np.zeros(14), np.zeros(7))
    return step


def _distances(solid: Solid, points: Any) -> Any:
    """To the table, or to a board that lies along the axes."""
    if solid.plane:
        return (points - solid.center) @ solid.axes[0]
    beyond = abs(points - solid.center) - np.diag(solid.axes)
    return jnp.sqrt((jnp.maximum(beyond, 0) ** 2).sum(1) + 1e-12) + jnp.minimum(beyond.max(1), 0)
