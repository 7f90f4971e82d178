"""The robot's side of ISAACS: load a bundle, and filter every command through it."""

from .filter import SafetyFilter
from .results import Decision, Plan
from .world.scene import Scene
from .world.shapes import Box, Disc, Polygon, Wall

__all__ = ["Box", "Decision", "Disc", "Plan", "Polygon", "SafetyFilter", "Scene", "Wall"]
