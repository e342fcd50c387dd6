"""Vectors of four doubles for kernels: one bus's unknowns, or one column of a 4x4 block.

LLVM turns them into the instructions of the machine at hand (one AVX register, or two of SSE2 or NEON).
Each function's Python body says what it does, and runs when the JIT is off; `_compiled` gives its code.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

Vector = np.ndarray

_LANES, _INDEX = ir.VectorType(ir.DoubleType(), 4), ir.IntType(32)


class _VectorType(types.Type):
    pass


_vector = _VectorType("gridstep.Vector")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LANES))


def _compiled(emit: Callable[..., Any], result: Any, *kinds: Any) -> Callable[[Any], Any]:
    """Make `emit(builder, *arguments)` a function's code in kernels. An array arrives as a pointer."""

    def fits(given: Any, kind: Any) -> bool:
        if kind is types.Array:
            return isinstance(given, kind) and given.layout == "C" and given.dtype == types.float64
        return isinstance(given, kind)

    def prepare(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return builder.bitcast(
                context.make_array(kind)(context, builder, value).data, _LANES.as_pointer()
            )
        if isinstance(kind, types.Integer):
            return context.cast(builder, value, kind, types.int64)
        return value

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = emit(
            builder, *(prepare(context, builder, *p) for p in zip(signature.args, values, strict=True))
        )
        return context.get_dummy_value() if result is types.none else value

    def typer(a: Any, b: Any = None, c: Any = None, d: Any = None) -> Any:
        given = [kind for kind in (a, b, c, d) if kind is not None]
        return result if len(given) == len(kinds) and all(map(fits, given, kinds)) else None

    def register(function: Any) -> Any:
        type_callable(function)(lambda context: typer)
        lower_builtin(function, *kinds)(lower)
        return function

    return register


def _pack(builder: Any, *values: Any) -> Any:
    packed = _LANES(ir.Undefined)
    for index, value in enumerate(values):
        packed = builder.insert_element(packed, value, _INDEX(index))
    return packed


def _absolute(builder: Any, a: Any) -> Any:
    kind = ir.FunctionType(_LANES, [_LANES])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fabs.v4f64"), [a])


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


for _operator, _name in [("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")]:
    _compiled(_arithmetic(_name), _vector, _VectorType, _VectorType)(getattr(operator, _operator))


@_compiled(_pack, _vector, *[types.Float] * 4)
def vector(a: float, b: float, c: float, d: float) -> Vector:
    return np.array([a, b, c, d])


@_compiled(lambda builder, x: _pack(builder, x, x, x, x), _vector, types.Float)
def splat(x: float) -> Vector:
    return np.full(4, x)


@_compiled(lambda ir, data, i: ir.load(ir.gep(data, [i]), align=8), _vector, types.Array, types.Integer)
def load(array: np.ndarray, i: int) -> Vector:
    """Vector number i of a contiguous array, whatever its shape."""
    return array.reshape(-1, 4)[i].copy()


@_compiled(
    lambda ir, data, i, a: ir.store(a, ir.gep(data, [i]), align=8),
    *(types.none, types.Array, types.Integer, _VectorType),
)
def store(array: np.ndarray, i: int, a: Vector) -> None:
    array.reshape(-1, 4)[i] = a


@_compiled(lambda ir, a, i: ir.extract_element(a, i), types.float64, _VectorType, types.Integer)
def lane(a: Vector, i: int) -> float:
    return a[i]


@_compiled(_absolute, _vector, _VectorType)
def absolute(a: Vector) -> Vector:
    return np.abs(a)


@_compiled(lambda ir, a, b, c, d: ir.select(ir.fcmp_ordered(">", a, b), c, d), _vector, *[_VectorType] * 4)
def if_above(a: Vector, b: Vector, then: Vector, otherwise: Vector) -> Vector:
    return np.where(a > b, then, otherwise)
