"""A number type for kernels that holds LANES floats, and computes on all of them with one instruction.

A recursion cannot be vectorised along time, but it can be run for several sets of parameters at once. A helper that
uses only `+ - * /` and the functions here compiles for plain floats and for lanes alike.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, overload, register_model, type_callable

from .jit import INNER

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # adding it leaves the nearest integer in the lowest bits
_LEAST_EXPONENT = -200.0  # `exp` stays above this, clear of subnormal numbers
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(11, -1, -1))  # good to 1e-14
_LOG_SERIES = tuple(2 / power for power in range(17, 0, -2))


class _LanesType(types.Type):
    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return Conversion.safe if other == types.float64 else None

    def unify(self, typing: Any, other: Any) -> Any:
        return self if other == types.float64 else None


_lanes = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@lower_cast(types.Float, _LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)([0] * LANES))


def _arithmetic(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def typed(_: Any) -> Any:
        return lambda a, b: _lanes(_lanes, _lanes) if _lanes in (a, b) else None

    @lower_builtin(function, _LanesType, _LanesType)
    def lowered(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=["contract"])


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, "i" + _name), _instruction)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the larger of two numbers, or `a` if either is NaN."""
    kind = _lanes if _lanes in (a, b) else types.float64
    return kind(kind, kind), lambda context, builder, _, args: builder.select(
        builder.fcmp_ordered("<", *args), args[1], args[0]
    )


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    def call(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kind, name = args[0].type, f"llvm.sqrt.v{LANES}f64" if x == _lanes else "llvm.sqrt.f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), args)

    return x(x), call


@intrinsic
def _rounded_power(_: Any, x: Any) -> Any:
    """Return the nearest integer k, and 2 ** k."""

    def split(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shifted = builder.fadd(args[0], _VECTOR([_ROUNDER] * LANES))
        exponent = builder.add(builder.bitcast(shifted, _BITS), _BITS([_EXPONENT_BIAS] * LANES))
        power = builder.bitcast(builder.shl(exponent, _BITS([_MANTISSA_BITS] * LANES)), _VECTOR)
        whole = builder.sitofp(
            builder.trunc(builder.bitcast(shifted, _BITS), ir.VectorType(ir.IntType(32), LANES)), _VECTOR
        )
        return context.make_tuple(builder, signature.return_type, [whole, power])

    return types.UniTuple(_lanes, 2)(_lanes), split


@intrinsic
def _floor_log2(_: Any, x: Any) -> Any:
    def exponent(context: Any, builder: Any, _: Any, args: Any) -> Any:
        biased = builder.lshr(builder.bitcast(args[0], _BITS), _BITS([_MANTISSA_BITS] * LANES))
        return builder.sitofp(builder.sub(biased, _BITS([_EXPONENT_BIAS] * LANES)), _VECTOR)

    return _lanes(_lanes), exponent


def exp(x: Any) -> Any:
    """Return `e ** x` for x that is not positive."""
    return math.exp(x)


def log(x: Any) -> Any:
    return math.log(x)


@overload(exp, jit_options=INNER | {"forceinline": True}, strict=False)
def _exp(x: Any) -> Any:
    def of_lanes(x: Any) -> Any:
        x = maximum(x, _LEAST_EXPONENT)
        whole, power = _rounded_power(x * math.log2(math.e))
        rest, series = x - whole * math.log(2.0), 0.0
        for coefficient in _EXP_SERIES:
            series = series * rest + coefficient
        return series * power

    return of_lanes if x == _lanes else lambda x: math.exp(maximum(x, _LEAST_EXPONENT))


@overload(log, jit_options=INNER | {"forceinline": True}, strict=False)
def _log(x: Any) -> Any:
    def of_lanes(x: Any) -> Any:
        whole = _floor_log2(x * math.sqrt(2.0))
        near_one = x * _rounded_power(0.0 - whole)[1]
        ratio, series = (near_one - 1.0) / (near_one + 1.0), 0.0  # log(near_one) = 2 artanh(ratio)
        for coefficient in _LOG_SERIES:
            series = series * (ratio * ratio) + coefficient
        return whole * math.log(2.0) + series * ratio

    return of_lanes if x == _lanes else lambda x: math.log(x)


def _viewed(kind: Any) -> Any:
    return types.Array(_lanes, kind.ndim - 1, "C", aligned=False)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: Any, strides: Any) -> Any:
    """Build a C-ordered view that owns nothing."""
    out = context.make_array(kind)(context, builder)
    context.populate_array(out, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return out._getvalue()


def _view(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    source = context.make_array(kind)(context, builder, value)
    shape, strides = (cgutils.unpack_tuple(builder, sizes)[:-1] for sizes in (source.shape, source.strides))
    return _array(context, builder, _viewed(kind), builder.bitcast(source.data, _VECTOR.as_pointer()), shape, strides)


@intrinsic
def as_lanes(_: Any, floats: Any) -> Any:
    """View a C-ordered array whose last axis has LANES floats, or a named tuple of such, as lanes."""
    if isinstance(floats, types.Array):
        return _viewed(floats)(floats), lambda context, builder, _, args: _view(context, builder, floats, args[0])
    result = types.BaseTuple.from_types([_viewed(kind) for kind in floats], floats.instance_class)

    def views(context: Any, builder: Any, _: Any, args: Any) -> Any:
        arrays = zip(floats, cgutils.unpack_tuple(builder, args[0]), strict=True)
        return context.make_tuple(builder, result, [_view(context, builder, *array) for array in arrays])

    return result(floats), views


def entry(like: Any, source: Any, step: int, row: int, column: int) -> Any:
    """Return an entry of `source`, `(steps, rows, columns, 1 or LANES)`, as the kind of number that `like` holds."""
    return source[step, row, column, 0]


@overload(entry, jit_options=INNER | {"forceinline": True}, strict=False)
def _entry(like: Any, source: Any, step: Any, row: Any, column: Any) -> Any:
    def of_lanes(like: Any, source: Any, step: Any, row: Any, column: Any) -> Any:
        return source[step, row, column, 0] if source.shape[3] == 1 else as_lanes(source)[step, row, column]

    return of_lanes if like.dtype == _lanes else entry


def aligned_empty(size: int) -> Any:
    """Return room for `size` floats that starts on a cache line, so that no vector of lanes spans two."""
    room = np.empty(size + LANES)
    start = -room.ctypes.data // 8 % LANES
    return room[start : start + size]
