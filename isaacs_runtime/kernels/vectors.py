"""Vectors of a fixed length for Numba. LLVM splits them into whatever registers the CPU has."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model

from ..layout import C
from .memory import primitive

_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, scalar: Any, count: int) -> None:
        self.scalar, self.count = scalar, count
        super().__init__(f"{scalar}x{count}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.scalar).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _loader(count: int) -> Any:
    @primitive(lambda pointer, offset: _Vector(pointer.dtype, count))
    def load(builder: Any, kind: Any, pointer: Any, offset: Any) -> Any:
        return builder.load(
            builder.bitcast(builder.gep(pointer, [offset]), kind.as_pointer()), align=4
        )

    return load


def _zero(count: int) -> Any:
    return primitive(lambda: _Vector(types.float64, count))(lambda builder, kind: kind(None))


load_quad, load_block, load_wide = _loader(C.QUAD), _loader(C.BLOCK), _loader(4 * C.BLOCK)
zero_quad, zero_block = _zero(C.QUAD), _zero(C.BLOCK)


def _call(builder: Any, name: str, kind: Any, *values: Any) -> Any:
    suffix = f"v{kind.count}f{64 if kind.element == ir.DoubleType() else 32}"
    signature = ir.FunctionType(kind, [kind] * len(values))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}"), values
    )


@primitive(lambda pointer, offset, vector: types.none)
def store(builder: Any, kind: Any, pointer: Any, offset: Any, vector: Any) -> None:
    builder.store(
        vector, builder.bitcast(builder.gep(pointer, [offset]), vector.type.as_pointer()), align=4
    )


@primitive(lambda vector: _Vector(types.float32, vector.count))
def to_floats(builder: Any, kind: Any, vector: Any) -> Any:
    return builder.fptrunc(vector, kind)


@primitive(lambda vector: _Vector(types.float64, vector.count))
def to_doubles(builder: Any, kind: Any, vector: Any) -> Any:
    return builder.fpext(vector, kind)


def _spread(builder: Any, kind: Any, weight: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), weight, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, kind.count)(None))


@primitive(lambda weight, vector: vector)
def scaled(builder: Any, kind: Any, weight: Any, vector: Any) -> Any:
    return builder.fmul(_spread(builder, kind, weight), vector)


@primitive(lambda total, weight, vector: total)
def add_scaled(builder: Any, kind: Any, total: Any, weight: Any, vector: Any) -> Any:
    """total + weight vector"""
    return _call(builder, "fmuladd", kind, _spread(builder, kind, weight), vector, total)


@primitive(lambda vector: vector)
def magnitudes(builder: Any, kind: Any, vector: Any) -> Any:
    return _call(builder, "fabs", kind, vector)


@primitive(lambda a, b: a)
def maxima(builder: Any, kind: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@primitive(lambda vector: vector.scalar)
def total(builder: Any, kind: Any, vector: Any) -> Any:
    """The sum of the lanes, by halves."""
    while (half := vector.type.count // 2) > 0:
        masks = (
            ir.VectorType(_INDEX, half)(list(range(start, start + half))) for start in (0, half)
        )
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, mask) for mask in masks))
    return builder.extract_element(vector, _INDEX(0))
