"""The bundle: one zip of a JSON manifest, ONNX networks and the scene's arrays. It holds no code."""

from __future__ import annotations

import hashlib
import io
import json
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import validate
from ..options import Options
from ..system import System
from .atomic import write_atomically
from .manifest import decode_system, encode_system

FORMAT, VERSION = "isaacs-bundle", 2
MAX_BYTES = 256 * 2**20
MAX_MANIFEST_BYTES = 32 * 2**20
SHIPPED = Path(__file__).parents[1] / "bundles"
# The back end is the machine's choice, and a tube that proves nothing must be asked for each time.
STORED_OPTIONS = tuple(name for name in vars(Options()) if name not in ("backend", "tube"))
_MANIFEST = "manifest.json"
_MEMBER = re.compile(r"\w+\.(json|onnx|npy)", re.ASCII)


@dataclass(frozen=True, eq=False)
class Bundle:
    system: System
    networks: dict[str, bytes]  # ONNX: "actor", "adversary" and "critic", where there are any
    training: dict[str, Any] = field(default_factory=dict)  # how it was made, for people to read
    options: dict[str, Any] = field(default_factory=dict)  # the defaults of a filter made from it

    def __post_init__(self) -> None:
        for name in self.options:
            validate.choice("an option that a bundle stores", name, STORED_OPTIONS)
        if self.options:
            Options(**self.options).checked(self.system)
        plain = {name: np.asarray(value).tolist() for name, value in self.options.items()}
        validate.settle(self, options=plain)

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> Bundle:
        """A shipped bundle by its name, or any by its path."""
        path = locate(source)
        try:
            _check_sizes({"": path.stat().st_size})
            return cls.from_bytes(path.read_bytes())
        except ValueError as error:
            raise ValueError(f"the bundle {source} cannot be used: {error}") from None

    @classmethod
    def from_bytes(cls, data: bytes) -> Bundle:
        return cls._decode(_unpack(data))

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, self.to_bytes())

    def to_bytes(self) -> bytes:
        """The same bundle always gives the same bytes."""
        system, files = encode_system(self.system)
        files |= {f"{name}.onnx": graph for name, graph in self.networks.items()}
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "system": system,
            "training": self.training,
            "options": self.options,
            "sha256": {name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
        }
        files = {_MANIFEST: json.dumps(manifest, allow_nan=False).encode(), **files}
        _check_sizes({name: len(data) for name, data in files.items()})
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name, data in files.items():
                archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
        return packed.getvalue()

    @classmethod
    def _decode(cls, files: dict[str, bytes]) -> Bundle:
        try:
            manifest = json.loads(files.pop(_MANIFEST))
        except (KeyError, ValueError, RecursionError):
            raise ValueError(f"it has no readable {_MANIFEST}") from None
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise ValueError(f"its format is not {FORMAT!r}")
        validate.version(manifest.get("version"), VERSION)
        manifest.setdefault("options", {})  # version 1 has none
        for key in "system", "training", "options", "sha256":
            if not isinstance(manifest.get(key), dict):
                raise ValueError(
                    f"its manifest's {key!r} must be an object, got {validate.brief(manifest.get(key))}"
                )
        checksums = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
        for name in sorted({*files, *manifest["sha256"]}):
            if name not in files or checksums[name] != manifest["sha256"].get(name):
                raise ValueError(
                    f"{name} is missing or fails its checksum, so the bundle is damaged"
                )
        networks = {
            name.removesuffix(".onnx"): data
            for name, data in files.items()
            if name.endswith(".onnx")
        }
        system = decode_system(manifest["system"], files)
        return cls(system, networks, manifest["training"], manifest["options"])


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.isaacs"))


def locate(source: str | os.PathLike[str]) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"bundle must be a name or a path, got {validate.brief(source)}")
    path = SHIPPED / f"{source}.isaacs" if source in shipped_names() else Path(source)
    if not path.is_file():
        hint = (
            "that is a folder; `isaacs export` makes a bundle from a run"
            if path.is_dir()
            else f"give a file, or one of {', '.join(shipped_names())}"
        )
        raise FileNotFoundError(f"there is no bundle {os.fspath(source)!r}: {hint}")
    return path


def _check_sizes(sizes: dict[str, int]) -> None:
    if sum(sizes.values()) > MAX_BYTES or sizes.get(_MANIFEST, 0) > MAX_MANIFEST_BYTES:
        raise ValueError(
            f"it unpacks to {sum(sizes.values()):,} bytes, and the limit is {MAX_BYTES:,}, "
            f"of which {MAX_MANIFEST_BYTES:,} for the manifest"
        )


def _unpack(data: bytes) -> dict[str, bytes]:
    with _as_damage():
        archive = zipfile.ZipFile(io.BytesIO(data))
    members = {member.filename: member for member in archive.infolist()}
    for name, member in members.items():
        if not _MEMBER.fullmatch(name):
            raise ValueError(f"it names the path {name!r}, which is outside a bundle's own files")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} uses a compression other than deflate")
    _check_sizes({name: member.file_size for name, member in members.items()})
    with _as_damage():
        return {
            name: archive.open(member).read(member.file_size + 1)
            for name, member in members.items()
        }


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OverflowError,
        RuntimeError,
        ValueError,  # a negative offset, or a name that is not text
    ) as error:
        raise ValueError(f"it is truncated, damaged or not a zip file ({error})") from None
