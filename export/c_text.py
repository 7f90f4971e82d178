"""Users' text as C source, where it only ever appears escaped."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable


def strings(name: str, texts: Iterable[str]) -> str:
    body = ",\n    ".join(map(_string, texts)) or '""'
    return f"static const char *const {name}[] = {{\n    {body}}};"


def comment(paragraphs: Iterable[str]) -> str:
    """Lines for the inside of a block comment, with nothing that could end or extend it."""
    plain = (re.sub(r"[^\w .,:;()\[\]^/+=-]", "_", text, flags=re.ASCII) for text in paragraphs)
    lines = (line for text in plain for line in textwrap.wrap(text, 96, subsequent_indent="    "))
    return "\n".join(f" * {line}" for line in lines)


def _string(text: str) -> str:
    data = text.encode(errors="replace")[:1000]
    return (
        '"'
        + "".join(chr(b) if re.match(rb"[\w ,.:'-]", bytes([b])) else f"\\{b:03o}" for b in data)
        + '"'
    )
