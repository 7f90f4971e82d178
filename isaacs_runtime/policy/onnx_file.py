"""An ONNX file with its side files, as one self-contained model."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .onnx_schema import FLOAT_TYPES, array_of, schema

if TYPE_CHECKING:
    import onnx

MAX_BYTES = 256 * 2**20


def parse(label: str, data: bytes) -> onnx.ModelProto:
    from google.protobuf.message import DecodeError

    try:
        return schema.ModelProto.FromString(data)
    except DecodeError:
        raise ValueError(f"{label} is not an ONNX file, or is truncated") from None


def read(label: str, path: Path) -> onnx.ModelProto:
    """The onnx package would refuse a side file that is a link, as colcon and model caches make them."""
    if not path.is_file():
        raise FileNotFoundError(f"{label} does not exist")
    size = _within_limit(label, path.stat().st_size)
    model = parse(label, path.read_bytes())
    for tensor in _parts(model, "TensorProto"):
        if tensor.data_location != schema.TensorProto.EXTERNAL:
            continue
        facts = {entry.key: entry.value for entry in tensor.external_data}
        side = _side_file(label, path, Path(facts.get("location", "")))
        start, total = facts.get("offset", "0"), side.stat().st_size
        length = facts.get("length", str(total - int(start)) if start.isdecimal() else "")
        if not (start.isdecimal() and length.isdecimal() and int(start) + int(length) <= total):
            raise ValueError(f"{label} has a side file, {side}, that does not hold {tensor.name!r}")
        size = _within_limit(label, size + int(length))
        with side.open("rb") as file:
            file.seek(int(start))
            tensor.raw_data = file.read(int(length))
        tensor.ClearField("external_data")
        tensor.ClearField("data_location")
    return model


def in_float32(model: onnx.ModelProto) -> onnx.ModelProto:
    """A copy with every float type changed, since onnxruntime lacks many operators in the others."""
    copy, single = schema.ModelProto.FromString(model.SerializeToString()), schema.TensorProto.FLOAT
    for tensor in _parts(copy, "TensorProto"):
        if tensor.data_type != single and tensor.data_type in FLOAT_TYPES:
            data = array_of(tensor).astype("<f4").tobytes()
            tensor.CopyFrom(
                schema.TensorProto(
                    name=tensor.name, dims=tensor.dims, data_type=single, raw_data=data
                )
            )
    for kind in _parts(copy, "Tensor"):
        if kind.elem_type in FLOAT_TYPES:
            kind.elem_type = single
    for attribute in _parts(copy, "AttributeProto"):
        if attribute.name in ("to", "dtype") and attribute.i in FLOAT_TYPES:
            attribute.i = single
    return copy


def _within_limit(label: str, size: int) -> int:
    if size > MAX_BYTES:
        raise ValueError(f"{label} has {size:,} bytes or more, and the limit is {MAX_BYTES:,}")
    return size


def _side_file(label: str, path: Path, location: Path) -> Path:
    """Beside the model, or beside the file that the model is a link to."""
    if location.is_absolute() or ".." in location.parts:
        raise ValueError(f"{label} names the side file {location}, which is outside its folder")
    for folder in path.parent, path.resolve().parent:
        if (folder / location).is_file():
            return folder / location
    raise FileNotFoundError(
        f"{label} keeps its weights in the side file {path.parent / location}, which is missing"
    )


def _parts(message: Any, kind: str) -> Iterator[Any]:
    """Every message of this type within another, at any depth."""
    if message.DESCRIPTOR.name == kind:
        yield message
    if message.DESCRIPTOR.name != "TensorProto":  # to list whose fields would copy its data
        for field, value in message.ListFields():
            if field.message_type:
                for item in [value] if hasattr(value, "ListFields") else value:
                    yield from _parts(item, kind)
