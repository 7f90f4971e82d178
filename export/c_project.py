"""From a bundle to a CMake project: the library, and the loaded filter's memory as constants."""

from __future__ import annotations

import ctypes
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from isaacs_runtime import SafetyFilter
from isaacs_runtime.engine import literals, specialisation
from isaacs_runtime.engine.engine import Engine
from isaacs_runtime.filter import internals
from isaacs_runtime.layout import ENUMS, STRUCTS, C, padded
from isaacs_runtime.results import HAZARDS, NOTICES, VERDICTS
from isaacs_runtime.storage.atomic import write_atomically
from isaacs_runtime.storage.bundle import Bundle

from . import c_text
from .c_recording import recording

_TEMPLATES = Path(__file__).parent / "templates"
# The Jacobians have served before a tube begins, and no tube is read after the next rollout begins.
_SHARED = {"jacobians": "rollout"} | dict.fromkeys(
    ("generators", "last_generators", "gram", "keys", "ranges"), "tube"
)
_HAZARDS = {
    "WALL": "a wall",
    "OBSTACLE": "an obstacle",
    "FIELD": "the map",
    "PAIR": "another of its own bodies",
    "SEAM": "an angle's range",
    **{key: HAZARDS[getattr(C, f"HAZARD_{key}")] for key in ("RETURN", "UNSEEN", "STALE")},
}


def write(
    bundle: Bundle,
    out: str | os.PathLike[str],
    name: str | None = None,
    force: bool = False,
    **options: Any,
) -> None:
    """`options` are those of `SafetyFilter.load`. `force` replaces the project's own files alone."""
    folder = Path(out)
    if folder.is_file() or (folder.exists() and any(folder.iterdir()) and not force):
        raise FileExistsError(f"{out} exists; write over it with --force, or choose a new folder")
    name = name or re.sub(r"\W+", "_", bundle.system.name, flags=re.ASCII).lower()
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name) or name in ("isaacs", "math", "m", "string"):
        raise ValueError(
            f"the name {name!r} cannot prefix C symbols; give --name, in up to 40 lower-case "
            "letters, digits and underscores"
        )
    guard = SafetyFilter(bundle, **options)
    if internals(guard).engine.memory.model.actor.external:
        raise ValueError("the actor needs onnxruntime, which C does not have; use dense layers")
    for path, text in _files(guard, name).items():
        write_atomically(folder / path, text)


def _files(guard: SafetyFilter, name: str) -> dict[str, str]:
    engine = internals(guard).engine
    model = engine.memory.model
    sources = specialisation.sources(model, engine.arrays, lambda member: not _is_bulky(member))
    library = {f"src/isaacs/{path}": text for path, text in sources.items()}
    fields = {
        "name": name,
        "NAME": name.upper(),
        "library_sources": " ".join(path for path in library if path.endswith(".c")),
        "assumptions": c_text.comment(_assumptions(guard)),
        "nx": model.nx,
        "nu": model.nu,
        "period": model.period,
        "delay": model.delay,
        "capacity": model.obstacle_capacity,
        "vertices": C.MAX_VERTICES,
        "beams": C.MAX_BEAMS,
        **_memory(engine),
    }

    def filled(template: str) -> str:
        text = (_TEMPLATES / f"{template}.in").read_text("ascii")
        return re.sub(r"@(\w+)@", lambda match: str(fields[match[1]]), text)

    return library | {
        "CMakeLists.txt": filled("CMakeLists.txt"),
        f"include/{name}.h": filled("filter.h"),
        f"src/{name}.c": filled("filter.c"),
        "example/main.c": filled("main.c"),
        "example/recording.h": recording(guard),
    }


def _assumptions(guard: SafetyFilter) -> Iterator[str]:
    system, options = guard.system, guard.options
    yield f"Robot: {system.name}, with a horizon of {options.horizon} steps."
    for kind in "state", "control", "disturbance":
        axes = zip(getattr(system, f"{kind}_names"), getattr(system, f"{kind}_units"), strict=True)
        yield f"The {kind}: " + ", ".join(f"{n} ({unit})" if unit else n for n, unit in axes) + "."
    yield f"Disturbance bound: {options.disturbance_bound.tolist()}."
    yield f"Bound on the error of each measured state: {options.state_error.tolist()}."
    if system.footprint:
        yield "Of scans: " + ", ".join(f"{k} {v}" for k, v in options.lidar.items()) + "."
    yield "It covers " + ("the whole path." if options.between_samples else "the samples alone.")
    if options.tube == "paper":
        yield "It uses the 5 percent rule of the paper, WHICH PROVES NOTHING."


def _is_bulky(member: str) -> bool:
    """These stay out of the kernels' constants, of which each vector width has a copy."""
    return member.startswith(("field", "actor.parameters", "lidar.bearings"))


def _memory(engine: Engine) -> dict[str, Any]:
    """The model's arrays become constants, and all others members of the filter's own memory."""
    constants, bindings = [], []
    groups: dict[str, list[str]] = {"": [], **{group: [] for group in _SHARED.values()}}
    sizes = dict.fromkeys(groups, 0)
    for path, value in specialisation.leaves(engine.memory.model, "model."):
        if value and path not in engine.arrays:
            bindings.append(f"f->{path} = {literals.number(value)};")
    for path, array in engine.arrays.items():
        symbol, group = path.replace(".", "_"), _SHARED.get(path, "")
        if path.startswith("model."):
            constants.append(literals.constant(symbol, array))
            bindings.append(f"f->{path} = {symbol};")
        else:
            length = padded(max(array.size, 1), 64 // array.itemsize)  # keeps cache lines whole
            groups[group].append(f"{literals.c_type(array)} {symbol}[{length}];")
            bindings.append(f"f->{path} = m->{f'shared.{group}.' if group else ''}{symbol};")
            sizes[group] += length * array.itemsize
    size = ctypes.sizeof(STRUCTS["isaacs_filter"]) + 256 + sizes.pop("") + max(sizes.values())
    buffers = [*groups.pop(""), "union {"]
    buffers += [f"    struct {{ {' '.join(lines)} }} {group};" for group, lines in groups.items()]
    buffers.append("} shared;")
    count = engine.memory.obstacle_count
    reasons = (re.sub(" at step {step}", "", VERDICTS[k]) for k in ENUMS["verdict"].values())
    constants += [
        literals.constant("first_obstacles", engine.arrays["obstacles"][:count]),
        c_text.strings("reasons", (text.format(hazard="a constraint") for text in reasons)),
        c_text.strings("withdrawals", (NOTICES[k] for k in ENUMS["notice"].values())),
        c_text.strings("hazards", (_HAZARDS.get(key[7:], "") for key in ENUMS["hazard"])),
        c_text.strings("constraints", engine.system.constraint_names),
    ]
    return {
        "constants": "\n".join(constants),
        "buffers": "\n".join(f"    {line}" for line in buffers),
        "bindings": "\n".join(f"    {line}" for line in bindings),
        "bytes": size,
        "obstacle_count": count,
    }
