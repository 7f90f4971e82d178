"""The enums and structs of csrc/types.h, as Python sees them. Both back ends run on this memory."""

from __future__ import annotations

import ctypes
import re
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

_HERE = Path(__file__).resolve().parent
C_SOURCE = _HERE / "csrc" if (_HERE / "csrc").is_dir() else _HERE.parent / "csrc"

SCALARS: dict[str, Any] = {
    "int16_t": ctypes.c_int16,
    "int32_t": ctypes.c_int32,
    "uint32_t": ctypes.c_uint32,
    "uintptr_t": ctypes.c_size_t,
    "float": ctypes.c_float,
    "double": ctypes.c_double,
}


class Member(NamedTuple):
    name: str
    kind: str  # a key of SCALARS, or another struct
    pointer: bool
    constant: bool


def _read_enums(header: str) -> dict[str, dict[str, int]]:
    enums: dict[str, dict[str, int]] = {}
    for name, body in re.findall(r"enum isaacs_(\w+) \{(.*?)\}", header, re.DOTALL):
        enums[name], value = {}, -1
        for entry, given in re.findall(r"ISAACS_(\w+)(?: = (\d+))?", body):
            value = enums[name][entry] = int(given) if given else value + 1
    return enums


def _read_structs(header: str) -> dict[str, list[Member]]:
    return {
        name: [
            Member(member, kind, bool(star), bool(const))
            for const, kind, star, member in re.findall(r"(const\s+)?(\w+)\s+(\*?)(\w+);", body)
        ]
        for name, body in re.findall(r"typedef struct (\w+) \{(.*?)\}", header, re.DOTALL)
    }


def _declare(members: dict[str, list[Member]]) -> dict[str, Any]:
    known = dict(SCALARS)
    for name, fields in members.items():
        layout = [(f.name, ctypes.c_void_p if f.pointer else known[f.kind]) for f in fields]
        known[name] = type(name, (ctypes.Structure,), {"_fields_": layout})
    return {name: known[name] for name in members}


HEADERS = [*sorted(C_SOURCE.glob("types/*.h")), C_SOURCE / "types.h"]
_HEADER = re.sub(
    r"/\*.*?\*/", "", "".join(path.read_text("ascii") for path in HEADERS), flags=re.DOTALL
)
ENUMS = _read_enums(_HEADER)
MEMBERS = _read_structs(_HEADER)
STRUCTS = _declare(MEMBERS)
C: Any = ModuleType("enums")  # a module, so that Numba reads its attributes as constants
vars(C).update({entry: value for enum in ENUMS.values() for entry, value in enum.items()})


def padded(count: int, unit: int) -> int:
    return -(-count // unit) * unit
