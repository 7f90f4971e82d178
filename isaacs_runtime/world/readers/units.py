"""Units as people write them in a table, and the factors between them."""

from __future__ import annotations

import math
import re
import unicodedata

import numpy as np

from ...validate import Array

# Each base unit's multiples. Letter case is ignored, so there is no prefix above kilo.
_BASES = (
    {
        "m meter metre": 1.0,
        "dm decimeter decimetre": 0.1,
        "cm centimeter centimetre": 0.01,
        "mm millimeter millimetre": 1e-3,
        "um μm micrometer micrometre micron": 1e-6,
        "km kilometer kilometre": 1e3,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
        "yd yard": 0.9144,
        "mi mile": 1609.344,
    },
    {
        "s sec second": 1.0,
        "ms msec milli millisecond": 1e-3,
        "us μs usec micro microsecond": 1e-6,
        "ns nsec nano nanosecond": 1e-9,
        "min minute": 60.0,
        "h hr hour": 3600.0,
    },
    {
        "rad radian": 1.0,
        "mrad milliradian": 1e-3,
        "deg degree °": math.pi / 180,
        "rev revolution turn": 2 * math.pi,
    },
    {"n newton": 1.0, "mn": 1e-3, "kn": 1e3, "lbf": 4.4482216152605},
    {"kg kilogram": 1.0, "gram": 1e-3},
    {"v volt": 1.0, "mv": 1e-3},
    {"a amp ampere": 1.0, "ma": 1e-3},
)
_WORDS = {
    word: (base, scale)
    for base, multiples in enumerate(_BASES)
    for words, scale in multiples.items()
    for word in words.split()
}
_SHORT = {
    "mps": "m/s",
    "mps2": "m/s2",
    "ms-1": "m/s",
    "ms-2": "m/s2",
    "kmh": "km/h",
    "kph": "km/h",
    "mph": "mi/h",
    "rpm": "rev/min",
    "dps": "deg/s",
    "radps": "rad/s",
    "nm": "n m",
    "-": "1",
}
_TERM = re.compile(r"\s*(/|[*.·⋅-]?)\s*([^\W\d_]+|°|1)(-?[1-4])?")


def factor(stated: str, wanted: str) -> float | None:
    """What turns numbers in one unit into the other, or None where that is not known.

    Where nothing is `wanted`, only the units of SI without a prefix, and radians, pass.
    """
    if _plain(stated) == _plain(wanted):
        return 1.0
    ours, theirs = _parse(wanted), _parse(stated)
    if theirs and not wanted:
        return 1.0 if theirs[1] == 1 else None
    return theirs[1] / ours[1] if ours and theirs and (ours[0] == theirs[0]).all() else None


def is_unit(text: str) -> bool:
    return _parse(text) is not None


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold().replace("\u2212", "-")
    text = re.sub(r"\^|\*\*|^\s*in\s+(?=\w)", "", text.strip("()[]{} "))
    return re.sub(r"[ _]per[ _]|_", "/", text)


def _parse(text: str) -> tuple[Array, float] | None:
    """The power of each base unit, and the size in those."""
    text = _plain(text)
    text, powers, size = _SHORT.get(text, text), np.zeros(len(_BASES)), 1.0
    if not 0 < len(text) <= 40 or _TERM.sub("", text):
        return None
    for sign, word, digits in _TERM.findall(text):
        known = _WORDS.get(word) or (_WORDS.get(word.removesuffix("s")) if len(word) > 3 else None)
        if known:
            power = int(digits or 1) * (-1 if sign == "/" else 1)
            powers[known[0]] += power
            size *= known[1] ** power
        elif word != "1":
            return None
    return powers, size
