"""What lets Numba work on the structs of csrc/types.h: records, raw pointers and `kernel`."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar
from weakref import WeakKeyDictionary

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, compiler, types
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from ..layout import MEMBERS, SCALARS, STRUCTS, C

# Pointers and structs, which only compiled code can look into.
Filter: TypeAlias = Any
Model: TypeAlias = Any
Plan: TypeAlias = Any
Program: TypeAlias = Any
Field: TypeAlias = Any
Doubles: TypeAlias = Any
Floats: TypeAlias = Any
Ints: TypeAlias = Any
Function = TypeVar("Function", bound=Callable[..., Any])


class _Struct(types.Record):
    """A record that may hold pointers, which NumPy's dtypes cannot describe."""

    @property
    def dtype(self) -> Any:
        return np.dtype((np.void, self.size))


register_model(_Struct)(models.RecordModel)


def _records() -> dict[str, Any]:
    known = {name: numba.from_dtype(np.dtype(kind)) for name, kind in SCALARS.items()}
    for name, members in MEMBERS.items():
        fields = [
            (
                m.name,
                {
                    "type": types.CPointer(known[m.kind]) if m.pointer else known[m.kind],
                    "offset": getattr(STRUCTS[name], m.name).offset,
                },
            )
            for m in members
        ]
        known[name] = _Struct(fields, ctypes.sizeof(STRUCTS[name]), aligned=True)
    return known


_RECORDS = _records()
_TYPES = {
    "int": types.intp,
    "float": types.float64,
    "bool": types.boolean,
    "np.float32": types.float32,
    "Doubles": types.CPointer(types.float64),
    "Floats": types.CPointer(types.float32),
    "Ints": types.CPointer(types.int32),
    "Relaxation": types.UniTuple(types.float64, 6),
    **{
        name: _RECORDS[f"isaacs_{name.lower()}"]
        for name in ("Filter", "Model", "Plan", "Program", "Field")
    },
}
_RESULTS = {
    **_TYPES,
    "None": types.none,
    "tuple[float, float]": types.UniTuple(types.float64, 2),
    "tuple[float, bool]": types.Tuple([types.float64, types.boolean]),
    "tuple[bool, float, float]": types.Tuple([types.boolean, types.float64, types.float64]),
}


def kernel(function: Function, inline: bool = False) -> Function:
    """Make a function callable from compiled code, with its annotated types.

    `numba.njit` would optimise and assemble each function together with all that it calls, which takes
    three times as long. Here all of them go into their caller's library, and that is optimised once.
    """
    annotations = dict(function.__annotations__)
    result = _RESULTS[annotations.pop("return")]
    signature = result(*(_TYPES[name] for name in annotations.values()))
    compiled: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

    def call(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        library = context.active_code_library
        if library not in compiled:
            contexts = cpu_target.typing_context, cpu_target.target_context
            compiled[library] = compiler.compile_extra(
                *contexts, function, signature.args, result, _flags(inline), {}, library
            ).fndesc
        return context.call_internal(builder, compiled[library], signature, arguments)

    template = type(function.__name__, (ConcreteTemplate,), {"key": function, "cases": [signature]})
    infer_global(function, types.Function(template))
    lower_builtin(function, *signature.args)(call)
    return function


def inlined(function: Function) -> Function:
    """A kernel that is written out at each call, where constant arguments or the call's cost matter."""
    return kernel(function, inline=True)


def _flags(inline: bool) -> Any:
    flags: Any = compiler.Flags()
    flags.forceinline = inline
    flags.no_compile = flags.no_rewrites = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model = False, "numpy"
    flags.fastmath = FastMathOptions(
        {"contract"}
    )  # only removes roundings; the rest would remove the tests for NaN
    return flags


def primitive(result: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Define an operation by its LLVM code: emit(builder, LLVM result type, *values).

    `result` gives its Numba type from those of its arguments.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = context.get_value_type(signature.return_type)
            value = emit(builder, kind, *cgutils.unpack_tuple(builder, values[0]))
            return context.get_dummy_value() if value is None else value

        def declare(_: Any, *arguments: Any) -> Any:
            return result(*arguments)(types.StarArgTuple.from_types(arguments)), generate

        return intrinsic(declare)

    return define


@primitive(lambda address: _TYPES["Filter"])
def filter_at(builder: Any, kind: Any, address: Any) -> Any:
    return builder.inttoptr(address, kind)


@primitive(lambda pointer, offset: pointer)
def at(builder: Any, kind: Any, pointer: Any, offset: Any) -> Any:
    """pointer + offset"""
    return builder.gep(pointer, [offset])


@primitive(lambda: _TYPES["Doubles"])
def local_doubles(builder: Any, kind: Any) -> Any:
    """MAX_ROWS of them, on the stack."""
    return cgutils.alloca_once(builder, ir.DoubleType(), C.MAX_ROWS)


@primitive(lambda: _TYPES["Ints"])
def local_ints(builder: Any, kind: Any) -> Any:
    return cgutils.alloca_once(builder, ir.IntType(32), C.MAX_ROWS)


@primitive(lambda value: types.uint32)
def bits_of(builder: Any, kind: Any, value: Any) -> Any:
    return builder.bitcast(value, kind)


@primitive(lambda address, observation, control: types.none)
def call_external(builder: Any, kind: Any, address: Any, *pointers: Any) -> None:
    function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
    builder.call(builder.inttoptr(address, function.as_pointer()), pointers)
