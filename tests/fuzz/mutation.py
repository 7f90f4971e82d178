"""Changes that leave a file's syntax whole, and so get past its parser to what reads the values."""

import json
import math
import random
import re

import atheris

NUMBERS = [0, 1, -1, 2, 0.5, -2.5, 3, 1e-300, 1e300, 1e9]
ODD_NUMBERS = [*NUMBERS, 1e-9, 1e3, 1e18, 1e150, -1e308, 2**31, 10**400, math.nan, math.inf]
ODD_VALUES = [None, True, "", "x", "\0", [], {}, [[]], [0], [1, 2], [[1, 2]], {"x": 0}, ["x"]]
NUMBER = re.compile(rb"(?<![\w.])-?\d+\.?\d*(?:e-?\d+)?")
VALUE = re.compile(rb'"[^"\n]*"|\[[^][\n]*\]|(?<=[:=] )[^\n]+')
PART = re.compile(rb'<[^<>]*/>| \w+="[^"]*"|^[^\n]{,100}\n', re.M)


def mutate(data, max_size, seed):
    """For libFuzzer. A first byte that is not printable names the kind of file, and stays."""
    rng = random.Random(seed)
    kind = data[:1] if data[:1] < b"\t" else b""
    body = data[len(kind) :]
    if rng.random() < 0.15 or b"\0" in body:
        return kind + atheris.Mutate(body, max(max_size - len(kind), 1))
    try:
        body = json.dumps(in_tree(json.loads(body), rng)).encode()
    except (ValueError, RecursionError):
        body = in_text(body, rng)
    return (kind + body)[:max_size]


def in_tree(tree, rng, depth=0):
    """Each branch is as likely as its neighbours, so that long lists do not take all the changes."""
    if isinstance(tree, dict | list) and tree and (depth == 0 or rng.random() < 0.85):
        keys = list(tree) if isinstance(tree, dict) else range(len(tree))
        key = rng.choices(keys, [len(str(tree[k])) ** 0.4 for k in keys])[0]
        if rng.random() < 0.05:
            del tree[key]
        else:
            tree[key] = in_tree(tree[key], rng, depth + 1)
        return tree
    return rng.choice(ODD_NUMBERS if rng.random() < 0.6 else ODD_VALUES)


def in_text(text, rng):
    pattern = rng.choice([NUMBER, NUMBER, VALUE, PART])
    if not (found := list(pattern.finditer(text))):
        return text + b"0"
    match, other = rng.choice(found), rng.choice(found)[0]
    odd = {
        NUMBER: str(rng.choice(ODD_NUMBERS)).encode(),
        VALUE: json.dumps(rng.choice(ODD_NUMBERS + ODD_VALUES)).encode(),
        PART: b"",
    }[pattern]
    if pattern is NUMBER and b"ros__" in text:  # YAML's own spelling
        odd = re.sub(rb"(?<=1)e|nan|inf", lambda m: b".0e" if m[0] == b"e" else b"." + m[0], odd)
    return text[: match.start()] + (odd if rng.random() < 0.8 else other) + text[match.end() :]
