"""A link's collision geometry as convex pieces that hold it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from isaacs_runtime import validate
from isaacs_runtime.validate import Array
from isaacs_runtime.world.coordinates import within_range

MAX_MESH_BYTES = 256 * 2**20
SIDES = 48  # of the prism around a cylinder


class Piece(NamedTuple):
    """All within `radius` of the hull of the points."""

    points: Array
    radius: float = 0.0

    def moved(self, transform: Array) -> Piece:
        return Piece(self.points @ transform[:3, :3].T + transform[:3, 3], self.radius)


def hull_of(points: Array) -> tuple[Array, Any]:
    """The points that span the hull, and its edges as pairs of all the points."""
    if len(points) < 5:
        return points, np.argwhere(np.triu(np.ones((len(points),) * 2), 1))
    hull = ConvexHull(points, qhull_options="QJ")  # jogged, so that flat sets have one too
    return points[hull.vertices], hull.simplices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)


def piece_of(geometry: Any, folders: Sequence[Path]) -> Piece:
    """Of a yourdfpy Geometry. A mesh that cannot be found raises FileNotFoundError with its name."""
    if geometry.sphere:
        radius = validate.positive(
            "radius", within_range("radius", geometry.sphere.radius), or_zero=True
        )
        return Piece(np.zeros((1, 3)), radius)
    if geometry.box:
        corners = np.indices((2, 2, 2)).reshape(3, -1).T - 0.5
        return Piece(corners * within_range("size", geometry.box.size, 3))
    if geometry.cylinder:
        sizes = geometry.cylinder.radius, geometry.cylinder.length
        radius, length = within_range("the cylinder's size", sizes, 2)
        ring = radius / np.cos(np.pi / SIDES) * np.exp(2j * np.pi * np.arange(SIDES) / SIDES)
        return Piece(
            np.array([(p.real, p.imag, z) for p in ring for z in (-length / 2, length / 2)])
        )
    scale = 1.0 if geometry.mesh.scale is None else geometry.mesh.scale
    within_range("the mesh's scale", np.full(3, scale) if np.ndim(scale) == 0 else scale, 3)
    points = _vertices(_locate(geometry.mesh.filename, folders)) * scale
    return Piece(hull_of(within_range("the mesh's vertices", points, -1, 3))[0])


def _locate(name: str, folders: Sequence[Path]) -> Path:
    """A package is looked for in each folder and those above it, with its own name or without."""
    scheme, _, rest = (name or "").replace("\\", "/").rpartition("://")
    places = [folder / rest for folder in folders]
    if scheme in ("package", "model"):
        roots = [root for folder in folders for root in (folder, *folder.resolve().parents)]
        package, _, inner = rest.partition("/")
        places = [root / rest for root in roots]
        places += [root / inner for root in roots if root.resolve().name == package]
        places += [root / inner for folder in folders for root in (folder, folder.resolve().parent)]
    for path in places:
        if path.is_file():
            return path
    raise FileNotFoundError(name)


def _vertices(path: Path) -> Array:
    import trimesh

    if path.stat().st_size > MAX_MESH_BYTES:
        raise ValueError(f"the mesh {path} is larger than the limit, {MAX_MESH_BYTES:,} bytes")
    try:
        scene = trimesh.load_scene(path, skip_materials=True)
        points = np.array(scene.to_mesh().vertices)
        if scene.units:  # which only some formats state
            points *= trimesh.units.unit_conversion(scene.units, "meters")
    except Exception as error:  # each format's loader raises its own kinds
        raise ValueError(f"the mesh {path} cannot be read: {error}") from None
    if not len(points):
        raise ValueError(f"the mesh {path} has no triangles")
    return points
