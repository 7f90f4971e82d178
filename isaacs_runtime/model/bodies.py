"""The robot's bodies, each placed by expressions of the state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import validate
from ..layout import C
from ..world.coordinates import length
from ..world.scene import Scene
from ..world.shapes import Obstacle
from ..world.solids import Solid
from .fusion import Fused
from .program import Program

MAX_BODIES = 64
MEETS = ("nothing", "solids", "all")  # as enum isaacs_meets


@dataclass(frozen=True)
class Body:
    """All within `radius` of the hull of some points. A `flat` one lies in the plane."""

    name: str
    points: int  # how many
    radius: float
    flat: bool = False
    meets: str = "all"  # what in the scene it is tested against

    def checked(self) -> Body:
        what = f"of the body {self.name!r}"
        return Body(
            validate.texts("a body's name", [self.name])[0],
            validate.whole(f"the number of points {what}", self.points, 1, C.MAX_VERTICES),
            length(f"the radius {what}", self.radius),
            bool(self.flat),
            validate.choice(f"`meets` {what}", self.meets, MEETS),
        )


@dataclass(frozen=True, eq=False)
class Bodies:
    parts: tuple[Body, ...]
    placing: Program  # state -> x, y and z of each point, body by body
    pairs: tuple[tuple[int, int], ...] = ()  # that must not touch each other

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Bodies:
        parts = tuple(Body(**part) for part in data["parts"])
        return cls(parts, Program(**data["placing"]), data["pairs"])

    def checked(self, nx: int) -> Bodies:
        count = validate.whole("the number of bodies", len(self.parts), 1, MAX_BODIES)
        parts = tuple(part.checked() for part in self.parts)
        sizes = self.placing.inputs, len(self.placing.outputs)
        if sizes != (nx, 3 * sum(part.points for part in parts)):
            raise ValueError(f"the program that places the bodies has the wrong sizes, {sizes}")
        validate.whole("the number of pairs", len(self.pairs), 0, count * (count - 1) // 2)
        for pair in self.pairs:
            if len({validate.whole("a body of a pair", k, 0, count - 1) for k in pair}) != 2:
                raise ValueError(f"a pair must be two bodies, got {validate.brief(pair)}")
        return Bodies(parts, self.placing, tuple((int(a), int(b)) for a, b in self.pairs))

    @property
    def spatial(self) -> bool:
        """Whether solids can be obstacles."""
        return any(not part.flat and part.meets != "nothing" for part in self.parts)

    @property
    def planar(self) -> bool:
        """Whether any is tested against shapes in the plane, walls and maps."""
        return any(part.meets == "all" for part in self.parts)

    def pair_name(self, index: int) -> str:
        first, second = (self.parts[k].name for k in self.pairs[index])
        return f"the gap between {first!r} and {second!r}"

    def tables(self, placing: Fused) -> dict[str, Any]:
        """The members of an isaacs_bodies."""
        ends = np.cumsum([part.points for part in self.parts])
        rows = [
            (end - part.points, end, part.flat, MEETS.index(part.meets))
            for part, end in zip(self.parts, ends, strict=True)
        ]
        reads = [i for i in range(placing.inputs) if placing.reads(i)]
        return {
            "count": len(rows),
            "pair_count": len(self.pairs),
            "read_count": len(reads),
            "spatial": self.spatial,
            "meets": max(row[C.PART_MEETS] for row in rows),
            "parts": np.array(rows),
            "pairs": np.array(self.pairs),
            "reads": np.array(reads),
            "radii": np.array([part.radius for part in self.parts]),
        }


def meeting_shapes(model: dict[str, Any]) -> dict[str, Any]:
    """The shapes of an isaacs_meeting's arrays, for the members of an isaacs_model."""
    if not (bodies := model["bodies"]):
        return {}
    return {
        "velocity": 3,
        "axes": (3, 3),
        "vertices": (C.MAX_VERTICES, 3),
        "direction": 3,
        "spread": bodies["read_count"],
        "spots": (model["placing"]["outputs"] // 3, C.SPOT_FIELDS),
        "boxes": (bodies["count"] + 1, 6),
    }


def check_meets(name: str, has_footprint: bool, bodies: Bodies | None, scene: Scene) -> None:
    """Refuse what no part of the robot would be tested against."""
    solids: list[Obstacle] = [item for item in scene.obstacles if isinstance(item, Solid)]
    if solids and not (bodies and bodies.spatial):
        raise ValueError(
            f"{name} has no body in space, so it cannot have the obstacle {solids[0]!r}: give "
            "a Box, Disc or Polygon, or declare a Sphere or a Capsule with model.body()"
        )
    planar = len(solids) < len(scene.obstacles) or scene.walls or scene.field
    if planar and not (has_footprint or (bodies and bodies.planar)):
        raise ValueError(f"{name} has no footprint, so it cannot have obstacles, walls or a map")
