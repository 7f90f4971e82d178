"""Columns of numbers from a CSV file, as people and spreadsheets save one."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...validate import Array, brief
from .text import read_text

MAX_BYTES = 128 * 2**20
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE = 60  # lines, from which the separator and the header are found
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d+|\.)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,' ])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?", re.ASCII)
_COMMENT = re.compile(r'[ "]*#(?![A-Z/0]+[!?]|N/?[AV]\b|#+([,;\t"]|$))')  # and no cell's error
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'"})


class Table(NamedTuple):
    columns: dict[str, Array]
    lines: list[int]  # of each row in the file, from 1


def read_table(
    path: Path, names: Mapping[str, Sequence[str]], max_rows: int, optional: Collection[str] = ()
) -> Table:
    """`names` gives each column's other spellings. A file with no header has them in that order."""
    text = read_text(path, MAX_BYTES).translate(_TYPOGRAPHY)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;|,"')]
    too_many = ValueError(f"it has over {max_rows:,} rows, which is the limit")
    if len(lines) > max_rows + _SAMPLE:
        raise too_many
    sample = [line for _, line in lines[:_SAMPLE]]
    separator = max(_SEPARATORS, key=lambda s: sum(_numbers(_split(line, s)) for line in sample))
    rows = [_split(line, separator) for line in sample]
    first = next((k for k, row in enumerate(rows) if _is_data(row)), None)
    if first is None:
        raise ValueError(f"it has no rows of numbers; it needs the columns {', '.join(names)}")
    header, places = _find_columns(sample[:first], separator, len(rows[first]), names, optional)

    cells, numbers = [], []
    for number, line in lines[first:]:
        row = _split(line, separator)
        if _COMMENT.match(line) or row == header:
            continue
        if not max(places.values()) < len(row) <= len(header or rows[first]):
            raise ValueError(
                f"line {number} has {len(row)} values, where {len(header or rows[first])} were "
                f"expected: {brief(line)}"
            )
        cells.append([row[place] for place in places.values()])
        numbers.append(number)
    if len(cells) > max_rows:
        raise too_many
    return Table(dict(zip(places, _parse(cells, numbers, list(places)).T, strict=True)), numbers)


def _split(line: str, separator: str) -> list[str]:
    try:
        row = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise ValueError(f"the line {brief(line)} cannot be read: {error}") from None
    while row and not row[-1].strip():
        row.pop()
    return [cell.strip() for cell in row]


def _numbers(row: list[str]) -> int:
    return sum(bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell)) for cell in row)


def _is_data(row: list[str]) -> bool:
    return _numbers(row) >= max(2, sum(map(bool, row)) / 2) and not _COMMENT.match(row[0])


def _simple(name: str) -> str:
    """Without case, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"\s*(\(.*\)|\[\D*\])$", "", name)).casefold()


def _find_columns(
    above: list[str],
    separator: str,
    width: int,
    names: Mapping[str, Sequence[str]],
    optional: Collection[str],
) -> tuple[list[str], dict[str, int]]:
    """The header, which is the line above the numbers that names the most columns, and their places."""

    def matches(row: list[str]) -> dict[str, list[int]]:
        found = {}
        for name, others in names.items():
            spellings = set(map(_simple, (name, *others)))
            exact = [k for k, cell in enumerate(row) if cell == name]
            found[name] = exact or [k for k, cell in enumerate(row) if _simple(cell) in spellings]
        return {name: places for name, places in found.items() if places}

    rows = [_split(line.lstrip("# "), s) for line in reversed(above) for s in (separator, ",")]
    header = max(rows, key=lambda row: (len(matches(row)), len(row) == width), default=[])
    found, needed = matches(header), [name for name in names if name not in optional]
    if len(found) < 2 and sum(map(bool, header)) != width:  # a title at most
        for order in list(names), needed:
            if len(order) == width:
                return [], {name: k for k, name in enumerate(order)}
        raise ValueError(f"it has {width} columns and no header; it needs {', '.join(needed)}")
    if missing := [name for name in needed if name not in found]:
        raise ValueError(f"its header {brief(', '.join(header))} lacks {', '.join(missing)}")
    for name, places in found.items():
        if len(places) > 1 or list(found.values()).count(places) > 1:
            raise ValueError(f"it is not clear which column of the header is {name}; rename one")
    return header, {name: places[0] for name, places in found.items()}


def _parse(cells: list[list[str]], lines: list[int], names: list[str]) -> Array:
    values = np.empty((len(cells), len(names)))
    marks: dict[str, str] = {}  # where each decimal mark was first seen
    for k, row in enumerate(cells):
        for j, cell in enumerate(row):
            text = cell
            if not _PLAIN.fullmatch(text):
                grouped = _GROUPED.fullmatch(text)
                text = text.replace(grouped[1], "") if grouped else "nan"
            values[k, j] = value = float(text.replace(",", "."))
            if not math.isfinite(value):
                raise ValueError(
                    f"line {lines[k]}: {names[j]} is {brief(cell)}, not a finite number"
                )
            if (mark := "," if "," in text else "." * ("." in text)) and mark not in marks:
                marks[mark] = f"{cell!r} on line {lines[k]}"
    if len(marks) > 1:
        raise ValueError(
            f"it has both {' and '.join(marks.values())}, so its decimal mark is ambiguous; "
            "save it without thousands separators"
        )
    return values
