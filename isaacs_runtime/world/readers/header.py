"""Which column of a table is which, and in what unit, from the lines above its numbers."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from . import units

_BRACKETED = re.compile(r"(.+?)\s*(\(.*\)|\[(?!\d+\]).*\]|\{.*\})")  # but not an index, as in q[0]
_DATE_OR_PATH = re.compile(r"(?i)\b(?:[yhdms]{2,4}[-:/.]){1,5}[yhdms]{2,4}\b|/\w+(?=/|\.\w)")
_LOOSE_WORD = re.compile(r"(?<![\w.])(?<!\d )[^\W\d_]{2,}(?:/[hs]\d?)?(?!\w)")


class Column(NamedTuple):
    unit: str  # in which it is wanted
    spellings: Sequence[str] = ()  # beside its name
    optional: bool = False


class Place(NamedTuple):
    position: int
    unit: str  # as the file states it, if it does


def places_in(row: Sequence[str], columns: Mapping[str, Column]) -> dict[str, list[Place]]:
    """The cells that name each column: exactly, or else but for case and brackets, or with a suffix."""
    parts = [m.groups() if (m := _BRACKETED.fullmatch(cell)) else (cell, "") for cell in row]
    stems = [_simple(stem) for stem, _ in parts]
    spellings = {name: {*map(_simple, (name, *c.spellings))} for name, c in columns.items()}
    found = {
        name: [Place(k, "") for k, cell in enumerate(row) if cell == name]
        or [Place(k, parts[k][1]) for k, (stem, _) in enumerate(parts) if stem == name]
        or [Place(k, parts[k][1]) for k, stem in enumerate(stems) if stem in spellings[name]]
        for name in columns
    }
    taken = {place.position for places in found.values() for place in places}
    for k, cell in enumerate(row):
        for cut in re.finditer(r"[\s_/,:-]+|(?=°)", "" if k in taken else cell[:80]):
            stem, suffix = _simple(cell[: cut.start()]), cell[cut.end() :]
            for name in columns if units.is_unit(suffix) else ():
                if stem in spellings[name] and not taken & {p.position for p in found[name]}:
                    found[name].append(Place(k, suffix))
    return {name: places for name, places in found.items() if places}


def factor_of(name: str, wanted: str, stated: Sequence[str], notes: Sequence[str]) -> float:
    """What converts a column, by the units that its own cells state.

    A unit in a title or a comment may mean any of the columns, so it is refused where it would matter.
    """
    factors = {unit: units.factor(unit, wanted) for unit in stated if unit.strip("()[]{} -")}
    for unit, factor in factors.items():
        if factor is None:
            goal = (
                f"converted to {wanted}" if wanted else "converted, since the model gives it none"
            )
            raise ValueError(
                f"{name} has the unit {unit.strip('()[]{}')!r}, which cannot be {goal}"
            )
    if len(set(factors.values())) > 1:
        raise ValueError(f"{name} has two units, {' and '.join(factors)}; keep one")
    for note in () if factors or not wanted else notes:
        for word in _LOOSE_WORD.findall(_DATE_OR_PATH.sub(" ", note)):
            ordinary = word.casefold().removesuffix("s") in ("in", "u", "min", "turn", "mile")
            if not ordinary and units.factor(word, wanted) not in (None, 1):
                raise ValueError(
                    f"some text in it mentions {word}, and {name} has no unit of its own; "
                    f"head that column '{name} ({word})' or '{name} ({wanted})'"
                )
    return next(filter(None, factors.values()), 1.0)


def _simple(name: str) -> str:
    return re.sub(r"[^\w°%]+|_", "", name).casefold()
