"""A model's `require` limits, one by one: what each reads, and how far a state is from breaking it."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import NamedTuple

from isaacs_runtime import Scene
from isaacs_runtime.model.program import Program
from isaacs_runtime.system import System
from isaacs_runtime.validate import Array


class Limit(NamedTuple):
    """The inequalities of one name that read the same states."""

    name: str
    states: frozenset[int]
    system: System

    def margin(self, states: Array) -> Array:
        return _with_only(self.system, self.name, self.states).margin(states)


@functools.lru_cache(8)
def limits_of(system: System) -> list[Limit]:
    found = dict.fromkeys(
        zip(system.constraint_names, _states_read(system.constraints), strict=True)
    )
    return [Limit(name, states, system) for name, states in found]


def what_broke(system: System, state: Array) -> str:
    """In words, or nothing where the state is safe."""
    if system.margin(state) >= 0:
        return ""
    names = dict.fromkeys(one.name for one in limits_of(system) if not one.margin(state) >= 0)
    if names:
        return f"broke the limit {' and '.join(map(repr, names))}"
    if replace(system, scene=Scene()).margin(state) < 0:
        return "hit itself"
    among_obstacles = replace(system, scene=Scene(system.scene.obstacles))
    return "hit an obstacle" if among_obstacles.margin(state) < 0 else "hit a wall"


@functools.lru_cache(64)
def _with_only(system: System, name: str, states: frozenset[int]) -> System:
    program = system.constraints
    parts = zip(program.outputs, system.constraint_names, _states_read(program), strict=True)
    outputs = tuple(output for output, *key in parts if key == [name, states])
    constraints, names = replace(program, outputs=outputs), (name,) * len(outputs)
    return replace(
        system, constraints=constraints, constraint_names=names, scene=Scene(), bodies=None
    )


def _states_read(program: Program) -> list[frozenset[int]]:
    """By each output."""
    reads = [frozenset([i]) for i in range(program.inputs)]
    for name, *operands in program.operations:
        reads.append(frozenset().union(*(reads[k] for k in operands if name != "const")))
    return [reads[output] for output in program.outputs]
