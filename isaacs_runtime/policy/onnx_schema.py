"""ONNX's message types, without the rest of the onnx package, which takes over a second to import."""

from __future__ import annotations

import importlib.util
from importlib.machinery import PathFinder
from typing import Any

import numpy as np


def _schema() -> Any:
    package = importlib.util.find_spec("onnx")
    places = package and package.submodule_search_locations
    spec = PathFinder.find_spec("onnx_ml_pb2", list(places)) if places else None
    if not (spec and spec.loader):
        return importlib.import_module("onnx")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


schema = _schema()
_ATTRIBUTE_FIELDS = {
    "FLOAT": "f",
    "INT": "i",
    "STRING": "s",
    "TENSOR": "t",
    "FLOATS": "floats",
    "INTS": "ints",
}
FLOAT_TYPES = [getattr(schema.TensorProto, k) for k in ("FLOAT", "DOUBLE", "FLOAT16", "BFLOAT16")]
_RAW_TYPES = {schema.TensorProto.FLOAT: "<f4", schema.TensorProto.INT64: "<i8"}


def attributes_of(node: Any) -> dict[str, Any]:
    """The numbers, lists of numbers, bytes and tensors among a node's attributes; any other is None."""
    values: dict[str, Any] = {}
    for attribute in node.attribute:
        field = _ATTRIBUTE_FIELDS.get(schema.AttributeProto.AttributeType.Name(attribute.type))
        value = getattr(attribute, field) if field else None
        values[attribute.name] = list(value or ()) if field in ("floats", "ints") else value
    return values


def array_of(tensor: Any) -> Any:
    """A tensor's values, with floats widened to float64."""
    if tensor.data_location == schema.TensorProto.EXTERNAL:
        raise ValueError(
            f"the tensor {tensor.name!r} is in a side file, which a bundle cannot have"
        )
    if tensor.data_type in _RAW_TYPES and tensor.HasField("raw_data"):
        array = np.frombuffer(tensor.raw_data, _RAW_TYPES[tensor.data_type]).reshape(
            tuple(tensor.dims)
        )
    else:
        from onnx import numpy_helper

        array = numpy_helper.to_array(tensor)
    return array.astype(np.float64) if tensor.data_type in FLOAT_TYPES else array
