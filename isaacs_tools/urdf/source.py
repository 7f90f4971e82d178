"""The text of an arm's model."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from isaacs_runtime.model.bodies import MAX_BODIES
from isaacs_runtime.model.description import MAX_CONTROLS
from isaacs_runtime.validate import Array

from .chain import Chain, Drive, Link
from .fitting import DIGITS, Cover, covers

RAMP = 0.25  # seconds to full speed, since a URDF gives no acceleration
COVERS = 3  # for a link, at most
POSES, NEAR, OFTEN = 300, 0.02, 0.25  # a pair that is so near in so many poses cannot be kept apart


class Part(NamedTuple):
    name: str
    link: Link
    cover: Cover


def model_source(name: str, chain: Chain, control: str) -> tuple[str, list[str]]:
    """A Python file, and what its reader has to check. The URDF's names appear only as literals."""
    if len(chain.joints) > MAX_CONTROLS:
        raise ValueError(
            f"the robot has {len(chain.joints)} joints, and the limit is {MAX_CONTROLS}; "
            "name those that the filter need not command with --uncommanded"
        )
    parts = list(_parts(chain))
    if all(part.link.parent is None for part in parts):
        raise ValueError("no moving link has a <collision>, so there is nothing to keep clear")
    apart, touching = _pairs(chain, parts)
    frames = {link: f"link{k}" for k, link in enumerate(chain.links)}
    notes = [
        f"A URDF has no accelerations, so each is the speed over {RAMP} s. Set them to your driver's.",
        "The scene is empty. Add the table, and all else that the arm can reach.",
    ]
    if touching:
        notes.append(f"These are too near in ordinary poses to be kept apart: {_listed(touching)}.")
    if chain.bare:
        notes.append(f"These links have no collision geometry, and no body: {_listed(chain.bare)}.")
    kinds = {"Scene", *(_solid(part.cover).partition("(")[0] for part in parts)}
    lines = [
        '"""An arm, from its URDF. Each body holds the collision geometry of its link."""\n',
        f"from isaacs_runtime import {', '.join(sorted(kinds))}",
        "from isaacs_train import Frame, Joint, Model, servo_joints\n",
        *(f"# {note}" for note in notes),
        f"\nmodel = Model({name!r}, period=0.01)\njoints = {{",
        *(f"    {joint!r}: {_joint(drive)}," for joint, drive in chain.joints.items()),
        f"}}\nq = servo_joints(model, joints, control={control!r})\n",
        *(f"{frames[link]} = {_frame(link, frames, list(chain.joints))}" for link in chain.links),
        "",
        *(_body(part, frames[part.link]) for part in parts),
        *(f"model.keep_apart({_listed([body, *others])})" for body, others in apart.items()),
        "\nmodel.scene = Scene([])  # of Cuboid, Sphere, Capsule and Plane, or the path of a .toml file",
    ]
    return "\n".join(lines) + "\n", notes


def _parts(chain: Chain) -> Iterator[Part]:
    solid = [link for link in chain.links if link.pieces]
    if len(solid) > MAX_BODIES:
        raise ValueError(f"{len(solid)} links move, and the limit is {MAX_BODIES} bodies")
    for link in solid:
        found = covers(link.pieces, min(COVERS, MAX_BODIES // len(solid)))
        for k, cover in enumerate(found, 1):
            yield Part(f"{link.name} {k}" if len(found) > 1 else link.name, link, cover)


def _pairs(chain: Chain, parts: list[Part]) -> tuple[dict[str, list[str]], list[tuple[str, str]]]:
    """The pairs to keep apart, and those that cannot be. Neighbours are left to their joint's limits."""
    rng, positions = np.random.default_rng(0), {}
    for joint, drive in chain.joints.items():
        low, high = (drive.low, drive.high) if math.isfinite(drive.high) else (-np.pi, np.pi)
        positions[joint] = rng.uniform(low, high, POSES)
    places = {chain.links[0]: np.tile(np.eye(4), (POSES, 1, 1))}
    for link in chain.links[1:]:
        assert link.parent and link.drive
        own = link.drive.factor * positions[link.drive.leader] + link.drive.offset
        places[link] = places[link.parent] @ link.origin @ link.drive.transform(own)
    points = {
        name: cover.samples() @ places[link][:, :3, :3].transpose(0, 2, 1)
        + places[link][:, None, :3, 3]
        for name, link, cover in parts
    }
    apart: dict[str, list[str]] = {}
    touching = []
    for a, b in itertools.combinations(parts, 2):
        if a.link in (b.link, b.link.parent):
            continue
        between = np.linalg.norm(points[a.name][:, None] - points[b.name][:, :, None], axis=3)
        if np.mean(between.min((1, 2)) < a.cover.radius + b.cover.radius + NEAR) > OFTEN:
            touching.append((a.name, b.name))
        else:
            apart.setdefault(a.name, []).append(b.name)
    return apart, touching


def _listed(items: Iterable[object]) -> str:
    return ", ".join(map(repr, items))


def _numbers(values: Array, digits: int = 10) -> str:
    return "(" + ", ".join(f"{round(value, digits) + 0.0:.14g}" for value in values) + ")"


def _joint(drive: Drive) -> str:
    limits = f"{drive.low!r}, {drive.high!r}".replace("inf", "float('inf')")
    unit = ", unit='m'" if drive.slides else ""
    return f"Joint({limits}, speed={drive.speed!r}, acceleration={drive.speed / RAMP:.3g}{unit})"


def _frame(link: Link, frames: dict[Link, str], joints: list[str]) -> str:
    if not (link.parent and (drive := link.drive)):
        return "Frame()"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # at a right angle of pitch any of the many answers serves
        rpy = Rotation.from_matrix(np.array(link.origin[:3, :3])).as_euler("xyz")
    position = f"q[{joints.index(drive.leader)}]"
    if (drive.factor, drive.offset) != (1, 0):
        position = f"{drive.factor!r} * {position} + {drive.offset!r}"
    move = f"{'slid' if drive.slides else 'turned'}({_numbers(drive.axis)}, {position})"
    return f"{frames[link.parent]} * Frame({_numbers(link.origin[:3, 3])}, {_numbers(rpy)}).{move}"


def _solid(cover: Cover) -> str:
    start, end, radius = cover
    if not radius:
        return f"Cuboid({_numbers((start + end) / 2, DIGITS)}, {_numbers(end - start, DIGITS)})"
    if (start == end).all():
        return f"Sphere({_numbers(start)}, {round(radius, DIGITS)})"
    return f"Capsule({_numbers(start)}, {_numbers(end)}, {round(radius, DIGITS)})"


def _body(part: Part, frame: str) -> str:
    standing = "" if part.link.parent else ", meets='nothing'"
    return f"model.body({part.name!r}, {_solid(part.cover)}, {frame}{standing})"
