"""The C kernels, rewritten for one model.

They are the interpreter's own sources, in which each read of a fixed member of the model goes to a
constant. The compiler does the rest: it unrolls the programs, leaves out the slopes that are always
zero, and drops what this robot has no use for. Only numbers from a validated model enter the text.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from numpy.typing import NDArray

from ..layout import C_SOURCE, MEMBERS, STRUCTS
from . import literals

PROGRAMS = "dynamics", "rates", "fallback", "constraints", "target", "placing"
MOST_SLOPES = 2000  # in programs that are unrolled. Beyond that it takes minutes, and gains little
Arrays = Mapping[str, NDArray[Any]]
_READ = re.compile(r"\b(?:m->|f->model\.)(\w+(?:\.\w+)*)")


def is_unrolled(model: Any) -> bool:
    programs = (getattr(model, name) for name in PROGRAMS)
    return not model.omit and sum(p.length * p.inputs for p in programs) <= MOST_SLOPES


def library() -> dict[str, str]:
    return {
        path.relative_to(C_SOURCE).as_posix(): path.read_text("ascii")
        for path in sorted(C_SOURCE.rglob("*.[ch]"))
    }


def sources(model: Any, arrays: Arrays, is_fixed: Callable[[str], bool]) -> dict[str, str]:
    """The library's files for an isaacs_model. `is_fixed` is asked of members such as "actor.layers"."""

    members = [f"{path}." for path, _ in leaves(model)]

    @functools.cache
    def is_constant(path: str) -> bool:
        within = [is_fixed(member[:-1]) for member in members if member.startswith(f"{path}.")]
        return bool(within) and all(within)

    def redirected(read: re.Match[str]) -> str:
        owner = "m" if read[0].startswith("m->") else "f"
        return f"FIXED({owner})->{read[1]}" if is_constant(read[1]) else read[0]

    files = {
        name: _READ.sub(redirected, text) if name.startswith("kernels/") else text
        for name, text in library().items()
    }
    return files | {"fixed.h": header(model, arrays, is_fixed)}


def header(model: Any, arrays: Arrays, is_fixed: Callable[[str], bool]) -> str:
    constants, members = [], []
    for path, value in leaves(model):
        array = arrays.get(f"model.{path}")
        if not is_fixed(path) or (array is None and not value):
            continue
        symbol = "fixed_" + path.replace(".", "_")
        if array is not None:
            constants.append(literals.constant(symbol, array))
        members.append(f"    .{path} = {literals.number(value) if array is None else symbol},")
    lines = [
        "/* The members of the model that the kernels read as constants. */",
        "#define ISAACS_FIXED",
        "#define ISAACS_UNROLLED" if is_unrolled(model) else "",
        "#define FIXED(owner) ((void)(owner), &fixed_model)",
        *constants,
        "static const isaacs_model fixed_model = {",
        *members,
        "};\n",
    ]
    return "\n".join(lines)


def leaves(struct: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each number and pointer in a struct, by its dotted name."""
    for member in MEMBERS[type(struct).__name__]:
        value = getattr(struct, member.name)
        if member.kind in STRUCTS:
            yield from leaves(value, f"{path}{member.name}.")
        else:
            yield path + member.name, value
