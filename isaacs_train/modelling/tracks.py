"""Generated tracks with obstacles, for training a car that reads the scene and for trying it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from isaacs_runtime import Box, Disc, Scene
from isaacs_runtime.validate import Array
from isaacs_runtime.world.readers.fields import field_of_discs
from isaacs_runtime.world.shapes import Shape

SPACING, RESOLUTION = 0.1, 0.05
TIGHTEST = 1.3  # radius of a bend
PASSAGE = 1.15  # left free beside an obstacle


class Track(NamedTuple):
    centres: Array  # (n, 2), closed
    halves: Array  # (n,): half the width
    obstacles: list[Shape]
    route: Array  # (n, 2): the centreline, bent around the obstacles


def generated_scene(rng: np.random.Generator, *, side: int = 1, obstacles: int = 4) -> Scene:
    """`side` by `side` tracks, each with that many obstacles. The route is the first track's."""
    tracks = [
        generated_track(rng, obstacles, 27.0 * np.array(place)) for place in np.ndindex(side, side)
    ]
    field = field_of_discs(
        np.concatenate([track.centres for track in tracks]),
        np.concatenate([track.halves for track in tracks]),
        RESOLUTION,
    )
    shapes = [shape for track in tracks for shape in track.obstacles]
    return Scene(shapes, field=field, route=tracks[0].route)


def generated_track(rng: np.random.Generator, obstacles: int, middle: Array) -> Track:
    """A loop of about 55 m, 1.6 to 2.9 m wide, within 12 m of `middle`."""
    path = _loop(rng) + middle @ [1, 1j]
    turns = np.arange(len(path)) * 2 * np.pi / len(path)
    halves = rng.uniform(0.95, 1.3) + 0.15 * np.sin(rng.integers(2, 6) * turns + rng.uniform(0, 7))
    left = 1j * np.exp(1j * np.angle(np.roll(path, -1) - np.roll(path, 1)))
    shapes: list[Shape] = []
    swerve = np.zeros(len(path))
    for slot in range(obstacles):
        k = int(len(path) * (slot + 1 + rng.uniform(-0.15, 0.15)) / (obstacles + 1))
        size, sign = rng.uniform(0.1, 0.22), rng.choice([-1, 1])
        offset = rng.uniform(max(PASSAGE + size - halves[k], 0), halves[k])
        (center,) = _points(path[k : k + 1] + sign * offset * left[k])
        box = Box(center, (1.4 * size, 1.4 * size), rng.uniform(0, np.pi))
        shapes.append(Disc(center, size) if rng.random() < 0.5 else box)
        nearness = np.exp(-(((np.arange(len(path)) - k) * SPACING / 2.2) ** 2))
        swerve += sign * (offset - size - halves[k]) / 2 * nearness
    return Track(_points(path), halves, shapes, _points(path + swerve * left))


def _loop(rng: np.random.Generator) -> Array:
    """Evenly spaced complex points around a random star shape, in either direction."""
    turns = np.linspace(0, 2 * np.pi, 2000)
    orders = np.arange(2, 8)
    while True:
        waves = rng.normal(0, 2.0 / orders**0.5)[:, None] * np.cos(
            np.outer(orders, turns) + rng.uniform(0, 7, (len(orders), 1))
        )
        radii = 8 + waves.sum(0)
        path = radii * np.exp(1j * turns)
        along = np.r_[0, abs(np.diff(path)).cumsum()]
        path = np.interp(np.arange(0, along[-1] - SPACING / 2, SPACING), along, path)
        ways = np.roll(path, -1) - path
        bends = abs(np.angle(np.roll(ways, -1) / ways)) / SPACING
        if radii.min() > 3 and radii.max() < 12 and 0.6 < bends.max() * TIGHTEST < 1:
            return path[:: rng.choice([-1, 1])]


def _points(path: Array) -> Array:
    return np.stack([path.real, path.imag], 1)
