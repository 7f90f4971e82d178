"""Columns of numbers from a CSV file, as people and spreadsheets save one."""

from __future__ import annotations

import csv
import itertools
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...validate import Array, brief
from .header import Column, Place, factor_of, places_in
from .text import read_text
from .units import is_unit

MAX_BYTES = 128 * 2**20
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SAMPLE = 60  # lines, from which the separator and the header are found
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d+|\.)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,' ])\d{3}(\1\d{3})*(?!\1)([.,]\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_COMMENT = re.compile(r'[ "]*#(?![A-Z/0]+[!?]|N/?[AV]\b|#+([,;\t"]|$))')  # and no cell's error
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'"})


class Table(NamedTuple):
    columns: dict[str, Array]
    lines: list[int]  # of each row in the file, from 1


def read_table(path: Path, columns: Mapping[str, Column], max_rows: int) -> Table:
    """Each column in the unit that is wanted. A file with no header has them in this order, up to
    the last that is not optional.
    """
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
        raise ValueError(f"it has no rows of numbers; it needs the columns {', '.join(columns)}")
    header, places = _find_columns(sample[:first], separator, len(rows[first]), columns)
    above = [(line, _cells(line, separator)) for line in sample[:first]]
    notes = [line for line, splits in above if header not in splits]
    notes += header[len(rows[first]) :]
    notes += [cell for cell in header[-1:] if " in " in cell]  # which may be said of the whole row
    notes += [cell for cell in rows[first] if is_unit(cell) and not _numbers([cell])]
    unit_rows = [row for _, splits in above for row in splits if _is_units(row, header)]

    cells, numbers, last = [], [], max(place.position for place in places.values())
    for number, line in lines[first:]:
        row = _split(line, separator)
        if row == header or row in unit_rows:
            continue
        if _COMMENT.match(line):
            splits = _cells(line, separator)
            if header not in splits and any(
                places_in(r, columns).keys() >= places.keys() for r in splits
            ):
                raise ValueError(
                    f"line {number} is another header: {brief(line)}; split the file there"
                )
            notes += [line] if header not in splits else []
            continue
        if not last < len(row) <= len(header or rows[first]):
            raise ValueError(
                f"line {number} has {len(row)} values, where {len(header or rows[first])} were "
                f"expected: {brief(line)}"
            )
        cells.append([row[place.position] for place in places.values()])
        numbers.append(number)
    if len(cells) > max_rows:
        raise too_many
    factors = [
        factor_of(
            name,
            columns[name].unit,
            [unit, *(r[k] for r in unit_rows if k < len(r))],
            notes[:_SAMPLE],
        )
        for name, (k, unit) in places.items()
    ]
    if min(factors) < 1:  # in a small unit, thousands are common
        _refuse_groups(cells, numbers)
    with np.errstate(over="ignore"):
        values = _parse(cells, numbers, list(places)) * factors
    return Table(dict(zip(places, values.T, strict=True)), numbers)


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


def _cells(line: str, separator: str) -> list[list[str]]:
    """The ways to split a line of text, which may be a comment and have commas of its own."""
    return [_split(line.lstrip("# "), s) for s in (separator, ",")]


def _is_units(row: list[str], header: list[str]) -> bool:
    """Whether a row gives the header's units, as a logger writes them beneath it."""
    filled = [cell for cell in row if cell]
    shaped = row != header and 1 < len(row) <= len(header)
    known = sum(is_unit(cell) or cell[0] + cell[-1] in ("()", "[]") for cell in filled)
    return shaped and 2 * known >= len(filled) > 0


def _find_columns(
    above: list[str], separator: str, width: int, columns: Mapping[str, Column]
) -> tuple[list[str], dict[str, Place]]:
    """The header, which is the line above the numbers that names the most columns, and their places."""
    rows = [row for line in reversed(above) for row in _cells(line, separator)]
    header = max(rows, key=lambda r: (len(places_in(r, columns)), len(r) == width), default=[])
    found = places_in(header, columns)
    needed = [name for name, column in columns.items() if not column.optional]
    if len(found) < 2 and sum(map(bool, header)) != width:  # a title at most
        leading = list(columns)[: list(columns).index(needed[-1]) + 1]
        for order in leading, needed:
            if len(order) == width:
                return [], {name: Place(k, "") for k, name in enumerate(order)}
        raise ValueError(f"it has {width} columns and no header; it needs {', '.join(needed)}")
    positions = [place.position for places in found.values() for place in places]
    if missing := [name for name in needed if name not in found]:
        others = ", ".join(brief(cell) for k, cell in enumerate(header[:40]) if k not in positions)
        hint = f"; these have no known name and unit: {others}" if others else ""
        raise ValueError(f"its header lacks {', '.join(missing)}{hint}")
    for name, places in found.items():
        if len(places) > 1 or positions.count(places[0].position) > 1:
            raise ValueError(f"it is not clear which column of the header is {name}; rename one")
    return header, {name: places[0] for name, places in found.items()}


def _refuse_groups(cells: list[list[str]], lines: list[int]) -> None:
    """Where every number with a mark is like 1,200, that may be a thousands separator."""
    marked = (
        (cell, line)
        for row, line in zip(cells, lines, strict=True)
        for cell in row
        if "." in cell or "," in cell
    )
    first = next(marked, None)
    if first and all(_THOUSANDS.fullmatch(cell) for cell, _ in itertools.chain([first], marked)):
        raise ValueError(
            f"line {first[1]}: the mark in {first[0]!r} may be a decimal one or a thousands separator; "
            "save it without thousands separators, or with more or fewer than three decimals"
        )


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
