"""The node's filter, from its bundle, its parameters and its flags. It needs no ROS."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from isaacs_runtime import SafetyFilter, Scene, validate
from isaacs_runtime.filter import specialised
from isaacs_runtime.storage.bundle import Bundle, shipped_names
from isaacs_runtime.system import System

from ..options import FILTER_OPTIONS
from .settings import Settings, group


def load_filter(bundle: Bundle, given: Mapping[str, Any], flags: Mapping[str, Any]) -> SafetyFilter:
    """A flag prevails over a parameter."""
    system, options = bundle.system, group(given, "filter")
    for name in options:
        validate.choice("the name after filter.", name, FILTER_OPTIONS)
    options |= flags
    for option, prefix in ("lidar", "lidar"), ("parameters", "rover"):
        if values := group(given, prefix) | flags.get(option, {}):
            options[option] = values
    settings = Settings.of(given, system.period)
    senses = settings.scan_topic or settings.map_topic
    if senses and not system.footprint:
        raise ValueError(f"{system.name} has no footprint, so it can use no scan and no map")
    if settings.scan_topic and system.footprint and system.footprint.heading is None:
        raise ValueError(f"the footprint of {system.name} has no heading, to place its scans by")
    if "scene" not in options and _has_no_scene_of_its_own(system):
        if not senses:
            raise ValueError(
                f"{system.name} would know nothing of what is around it; give --scene, or set "
                "scan_topic or map_topic (see docs/ros2.md)"
            )
        options["scene"] = Scene()
    return specialised(SafetyFilter(bundle, **options))


def is_like_shipped(system: System) -> bool:
    """Whether the ready parameters of its name fit it. A user's own robot may be called rover too."""
    if system.name not in shipped_names():
        return False
    shipped = Bundle.load(system.name).system
    return (system.state_names, system.control_names) == (
        shipped.state_names,
        shipped.control_names,
    )


def _has_no_scene_of_its_own(system: System) -> bool:
    """Its scene is empty, or is the made-up one that a shipped robot was trained in."""
    scene = system.scene
    if not (scene.field or scene.obstacles or scene.walls):
        return bool(system.footprint) and not system.constraint_names
    if not (scene.field and system.name in shipped_names()):
        return False
    trained = Bundle.load(system.name).system.scene.field
    return trained is not None and np.array_equal(scene.field.tiles, trained.tiles)
