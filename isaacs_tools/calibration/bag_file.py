"""The messages of a rosbag2 recording, and the node's parameters that say what they mean."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from isaacs_runtime.validate import Array
from isaacs_runtime.world.readers.text import read_text

MAX_MESSAGES, MAX_PARAMETERS = 10_000_000, 10_000
_READY = Path(__file__).parents[1] / "ros"
_OURS = re.compile(r"(?:.*/)?(?:isaacs|\*\*?)[./]ros__parameters\.(.+)")
_PLAIN_NAME = re.compile(r"[A-Za-z][\w/]*", re.ASCII)
_DIVIDER = "=" * 80 + "\n"
# Bags from Humble and before hold no definitions, and rosbags knows only the types that ROS ships.
_ACKERMANN = "std_msgs/Header header\nackermann_msgs/AckermannDrive drive\n" + _DIVIDER
_ACKERMANN += "MSG: ackermann_msgs/AckermannDrive\n" + "".join(
    f"float32 {name}\n"
    for name in ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
)


def read_parameters(robot: str, given: str | None) -> dict[str, Any]:
    """By their dotted names, as `isaacs ros` would have them: the robot's ready file, then the given."""
    ready = {path.stem: path for path in _READY.glob("*.yaml")}
    paths = [path for path in (ready.get(robot), given and ready.get(given, Path(given))) if path]
    if not paths:
        raise ValueError("a bag needs --params, with the parameter file of `isaacs ros`")
    return {name: value for path in paths for name, value in _parameters(path).items()}


def read_topics(path: Path, readers: Mapping[str, Callable[[Any], list[float]]]) -> list[Array]:
    """For each topic, a row for each message: when it was recorded, its stamp or 0, and its numbers."""
    rows: dict[str, list[list[float]]] = {}
    try:
        with Reader(path) as bag:
            topics = {_resolved(name, list(bag.topics)): read for name, read in readers.items()}
            if len(topics) < len(readers):
                raise ValueError(f"{' and '.join(readers)} are the same topic")
            wanted = [connection for connection in bag.connections if connection.topic in topics]
            if sum(connection.msgcount for connection in wanted) > MAX_MESSAGES:
                raise ValueError(f"it has over {MAX_MESSAGES:,} messages, which is the limit")
            stores = {connection.id: _types(connection) for connection in wanted}
            for connection, time, data in bag.messages(wanted):
                message = stores[connection.id].deserialize_cdr(data, connection.msgtype)
                stamp = message.header.stamp if hasattr(message, "header") else None
                times = time / 1e9, stamp.sec + stamp.nanosec / 1e9 if stamp else 0
                rows.setdefault(connection.topic, []).append(
                    [*times, *topics[connection.topic](message)]
                )
    except ValueError:
        raise
    except MemoryError:  # rosbags sets aside whatever length a record claims
        raise ValueError("it is damaged, or too large for this computer's memory") from None
    except Exception as error:  # rosbags, SQLite and zstd share no narrower base
        raise ValueError(f"it is not a whole rosbag2 recording ({error})") from None
    if silent := [topic for topic in topics if topic not in rows]:
        raise ValueError(f"it has no message on {silent[0]}")
    return [np.array(rows[topic]) for topic in topics]


def _parameters(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise FileNotFoundError(f"there is no parameter file {path}")
    try:
        tree = yaml.safe_load(read_text(path, 2**20).expandtabs())
        leaves = list(itertools.islice(_leaves(tree, ""), MAX_PARAMETERS + 1))
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"the parameter file {path} is not valid YAML: {error}") from None
    ours = {found[1]: value for name, value in leaves if (found := _OURS.fullmatch(name))}
    if not ours or len(leaves) > MAX_PARAMETERS:
        raise ValueError(
            f"{path} must have ros__parameters for /** or isaacs, and at most {MAX_PARAMETERS:,} in all"
        )
    return ours


def _leaves(tree: Any, name: str) -> Iterator[tuple[str, Any]]:
    """Namespaces are joined by slashes, and the parts of a parameter's name by dots."""
    if not (isinstance(tree, dict) and tree):
        yield name, tree
        return
    for key, branch in tree.items():
        yield from _leaves(branch, f"{name}{'.' if 'ros__parameters' in name else '/'}{key}")


def _resolved(name: str, topics: list[str]) -> str:
    """A relative name may be in the node's namespace."""
    full = f"/{name.lstrip('/')}"
    found = [full] if full in topics else [t for t in topics if t.endswith(f"/{name}")]
    if len(found) != 1:
        raise ValueError(
            f"it has {len(found) or 'no'} topics named {name}; give the full name in the parameters. "
            f"It holds {', '.join(topics[:40]) or 'none'}"
        )
    return found[0]


def _types(connection: Any) -> Any:
    """rosbags makes Python source of a definition, so only one with plain names is let through."""
    kind, text = connection.msgtype, connection.msgdef.data
    store = get_typestore(Stores.LATEST)
    if kind in store.types:
        return store
    if not text and not kind.startswith("ackermann_msgs/"):
        raise ValueError(
            f"it lacks the definition of {kind}; record it with Iron or later, or as MCAP"
        )
    if text and connection.msgdef.format.name == "IDL":
        parts = (re.sub(r"\AIDL: .*", "", part) for part in text.split(_DIVIDER) if part.strip())
        found = {name: type_ for part in parts for name, type_ in get_types_from_idl(part).items()}
    elif text:
        found = get_types_from_msg(text, kind)
    else:
        found = get_types_from_msg(_ACKERMANN, "ackermann_msgs/msg/AckermannDriveStamped")
    new: Any = {
        name: ([], fields) for name, (_, fields) in found.items() if name not in store.types
    }
    if not all(_PLAIN_NAME.fullmatch(word) for word in _words(list(new.items()))):
        raise ValueError(f"its definition of {kind!r} has a name that ROS does not allow")
    store.register(new)
    return store


def _words(tree: Any) -> Iterator[str]:
    if isinstance(tree, str):
        yield tree
    elif isinstance(tree, list | tuple):
        for branch in tree:
            yield from _words(branch)
