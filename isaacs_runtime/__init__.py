"""The robot's side of ISAACS: load a bundle, and filter every command through it."""

from .batch import Decisions, FilterBatch
from .filter import SafetyFilter
from .results import Decision, Plan
from .world.scene import Scene
from .world.shapes import Box, Disc, Polygon, Wall
from .world.solids import Capsule, Cuboid, Plane, Sphere

__all__ = [
    "Box",
    "Capsule",
    "Cuboid",
    "Decision",
    "Decisions",
    "Disc",
    "FilterBatch",
    "Plan",
    "Plane",
    "Polygon",
    "SafetyFilter",
    "Scene",
    "Sphere",
    "Wall",
]
