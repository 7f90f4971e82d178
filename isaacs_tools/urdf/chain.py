"""A URDF as a tree of moving links. What is fixed to one of them becomes a part of it."""

from __future__ import annotations

import io
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation

from isaacs_runtime import validate
from isaacs_runtime.validate import Array
from isaacs_runtime.world.coordinates import within_range

from .geometry import Piece, hull_of, piece_of

MAX_BYTES, MAX_LINKS, MAX_DEPTH = 16 * 2**20, 500, 64
MAX_LIMIT = 1e18  # some files write 1e16 for a joint that has none
TURNS = 32  # places at which an uncommanded joint's travel is sampled


@dataclass(frozen=True, eq=False)
class Drive:
    """A moving joint. Its position is factor * that of the joint `leader` + offset."""

    leader: str
    factor: float
    offset: float
    slides: bool
    axis: Array
    low: float
    high: float
    speed: float

    def transform(self, positions: Array) -> Array:
        """(n, 4, 4), at its own positions."""
        matrices, way = np.tile(np.eye(4), (len(positions), 1, 1)), np.outer(positions, self.axis)
        if self.slides:
            matrices[:, :3, 3] = way
        else:
            matrices[:, :3, :3] = Rotation.from_rotvec(way).as_matrix()
        return matrices


@dataclass(eq=False)
class Link:
    name: str
    parent: Link | None = None
    origin: Array = field(default_factory=lambda: np.eye(4))  # of its joint, in the parent
    drive: Drive | None = None
    pieces: list[Piece] = field(default_factory=list)


@dataclass(eq=False)
class Chain:
    links: list[Link]  # each after its parent
    joints: dict[str, Drive]  # those that are commanded
    bare: list[str]  # links that can be seen, and have no collision geometry


def read_chain(path: Path, uncommanded: Collection[str] = (), meshes: Path | None = None) -> Chain:
    """The geometry beyond an `uncommanded` joint is swept over all its travel."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no URDF {path}")
    try:
        return _Reader(_parsed(path), uncommanded, [*filter(None, [meshes]), path.parent]).chain()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _parsed(path: Path) -> Any:
    """yourdfpy would mend broken XML by dropping parts of it, so it is given none."""
    import yourdfpy

    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"it is larger than the limit, {MAX_BYTES:,} bytes")
    try:
        root = ElementTree.fromstring(path.read_bytes().lstrip())
    except (ElementTree.ParseError, LookupError) as error:  # the latter for an unknown encoding
        raise ValueError(f"it is not well-formed XML ({error})") from None
    if any("xacro" in e.tag or "${" in "".join(e.attrib.values()) for e in root.iter()):
        raise ValueError("it has xacro macros; expand them first, with `xacro FILE > robot.urdf`")
    if root.find("/".join(["*"] * MAX_DEPTH)) is not None:
        raise ValueError(f"its elements are nested {MAX_DEPTH} deep or more")
    if root.tag != "robot":
        raise ValueError(f"it must hold a <robot>, and holds a <{root.tag}>")
    validate.whole("the number of links", len(root.findall("link")), 2, MAX_LINKS)
    for link in root.findall("link"):
        for part in link.findall("collision/geometry"):
            if len(part) != 1 or part[0].tag not in ("box", "cylinder", "sphere", "mesh"):
                raise ValueError(
                    f"the link {link.get('name')} has the geometry {[shape.tag for shape in part]}; "
                    "each collision needs one box, cylinder, sphere or mesh"
                )
    try:
        text = io.BytesIO(ElementTree.tostring(root))
        return yourdfpy.URDF.load(text, build_scene_graph=False, load_meshes=False).robot
    except (KeyError, AttributeError, TypeError, IndexError) as error:
        raise ValueError(f"an element lacks something that a URDF needs ({error!r})") from None


class _Reader:
    def __init__(self, robot: Any, uncommanded: Collection[str], folders: Sequence[Path]) -> None:
        self.links = {link.name: link for link in robot.links}
        self.joints = {joint.name: joint for joint in robot.joints}
        if len(self.links) < len(robot.links) or len(self.joints) < len(robot.joints):
            raise ValueError("two links, or two joints, have the same name")
        moving = [name for name, joint in self.joints.items() if joint.type != "fixed"]
        self.uncommanded = {validate.choice("an uncommanded joint", j, moving) for j in uncommanded}
        self.folders, self.found = folders, Chain([], {}, [])
        self.missing: dict[str, None] = {}
        self.seen: set[str] = set()

    def chain(self) -> Chain:
        children = [joint.child for joint in self.joints.values()]
        for joint in self.joints.values():
            if (
                not {joint.parent, joint.child} <= set(self.links)
                or children.count(joint.child) > 1
            ):
                raise ValueError(f"the joint {joint.name} names an unknown link, or closes a loop")
        roots = [name for name in self.links if name not in children]
        if len(roots) == 1:
            self.found.links.append(root := Link(roots[0]))
            root.pieces = self._gather(root.name, root, np.eye(4))
        if len(self.seen) < len(self.links):
            raise ValueError(f"its links must form one tree, and the roots are {roots}")
        if self.missing:
            raise ValueError(
                f"these meshes are missing: {', '.join(self.missing)}. Give the folder that they "
                "are relative to, or that holds their package, with --meshes"
            )
        if not self.found.joints:
            raise ValueError("it has no joint to command")
        return self.found

    def _gather(self, name: str, owner: Link | None, place: Array) -> list[Piece]:
        """The pieces that move with a link, which lies at `place` in `owner`, in the link's own frame."""
        link, pieces = self.links[name], []
        self.seen.add(name)
        if link.visuals and not link.collisions:
            self.found.bare.append(name)
        for collision in link.collisions:
            try:
                pieces.append(piece_of(collision.geometry, self.folders).moved(_origin(collision)))
            except FileNotFoundError as error:
                self.missing[str(error)] = None
            except ValueError as error:
                raise ValueError(f"the link {name}: {error}") from None
        for joint in (joint for joint in self.joints.values() if joint.parent == name):
            origin, beyond = _origin(joint), []
            if joint.type == "fixed":
                beyond = self._gather(joint.child, owner, place @ origin)
            elif {joint.name, (drive := self._drive(joint)).leader} & self.uncommanded:
                beyond = [_swept(p, drive) for p in self._gather(joint.child, None, np.eye(4))]
            elif owner is None:
                raise ValueError(
                    f"{joint.name} lies beyond an uncommanded joint, so it must be one too"
                )
            else:
                self.found.links.append(child := Link(joint.child, owner, place @ origin, drive))
                self.found.joints[drive.leader] = self._drive(self.joints[drive.leader])
                child.pieces = self._gather(child.name, child, np.eye(4))
            pieces += [piece.moved(origin) for piece in beyond]
        return pieces

    def _drive(self, joint: Any) -> Drive:
        if joint.type not in ("revolute", "continuous", "prismatic"):
            raise ValueError(
                f"the joint {joint.name} is {joint.type}, and only revolute, continuous, prismatic "
                "and fixed joints are supported"
            )
        axis = validate.shaped(f"the axis of {joint.name}", joint.axis, 3)
        axis = axis / validate.positive(f"the length of {joint.name}'s axis", np.linalg.norm(axis))
        slides, limit = joint.type == "prismatic", joint.limit
        if mimic := joint.mimic:
            leader = self.joints.get(mimic.joint)
            if not leader or leader.mimic or leader.type == "fixed":
                raise ValueError(
                    f"{joint.name} mimics {mimic.joint}, which is not a joint that leads"
                )
            led = self._drive(leader)
            factor, offset = within_range("a mimic", (mimic.multiplier, mimic.offset), 2).tolist()
            low, high = sorted(
                factor * end + offset if factor else offset for end in (led.low, led.high)
            )
            return Drive(leader.name, factor, offset, slides, axis, low, high, led.speed)
        speed = (limit and limit.velocity) or 0.0
        if not 0 < speed <= MAX_LIMIT and joint.name not in self.uncommanded:
            raise ValueError(
                f"the joint {joint.name} needs a <limit> with a velocity above 0 and at most "
                f"{MAX_LIMIT:g}, got {speed:g}"
            )
        low, high = -math.inf, math.inf
        if joint.type != "continuous":
            ends = (limit.lower or 0.0, limit.upper or 0.0) if limit else (0.0, 0.0)
            low, high = validate.shaped(f"the limits of {joint.name}", ends, 2).tolist()
            if not -MAX_LIMIT <= low < high <= MAX_LIMIT:
                raise ValueError(
                    f"the joint {joint.name} needs a <limit> with lower below upper, and both "
                    f"within ±{MAX_LIMIT:g}; got {low:g} and {high:g}"
                )
        return Drive(joint.name, 1.0, 0.0, slides, axis, low, high, speed)


def _origin(element: Any) -> Array:
    return np.eye(4) if element.origin is None else within_range("an origin", element.origin, 4, 4)


def _swept(piece: Piece, drive: Drive) -> Piece:
    """A point that turns by a is within its arm times 1 - cos(a / 2) of its chord."""
    low, high = drive.low, drive.high
    if drive.slides and math.isinf(high):
        raise ValueError(f"a joint that slides without end follows {drive.leader}")
    if not drive.slides and high - low > 2 * np.pi:
        low, high = 0.0, 2 * np.pi
    places = drive.transform(np.linspace(low, high, 2 if drive.slides else TURNS + 1))
    arm = 0.0 if drive.slides else np.linalg.norm(np.cross(piece.points, drive.axis), axis=1).max()
    points = np.vstack([piece.moved(place).points for place in places])
    return Piece(hull_of(points)[0], piece.radius + arm * (1 - np.cos((high - low) / TURNS / 2)))
