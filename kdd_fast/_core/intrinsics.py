"""The few things that kernels need from LLVM and Numba does not offer."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable


@intrinsic
def out_of_line(_: Any) -> Any:
    """Keep the calling helper from being inlined. Each copy of a vectorised loop costs compile time."""

    def mark(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), mark


@intrinsic
def rarely_run(_: Any) -> Any:
    """Have the calling function compiled for size. Unrolling and vectorising its loops would only cost compile time."""

    def mark(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), mark


@intrinsic
def view(_: Any, array: Any, start: Any, shape: Any) -> Any:
    """Return `array.ravel()[start:].reshape(shape)` for a C-ordered array, with no check of the bounds.

    Numba's own slices and reshapes compile to many times as much code. The view does not keep the array alive.
    """
    if array.layout != "C":
        return None
    result = array.copy(ndim=len(shape))

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        source, out = context.make_array(array)(context, builder, args[0]), context.make_array(result)(context, builder)
        sizes, strides = cgutils.unpack_tuple(builder, args[2]), [source.itemsize]
        for size in reversed(sizes[1:]):
            strides.insert(0, builder.mul(strides[0], size))
        data = builder.gep(source.data, [args[1]])
        context.populate_array(out, data=data, shape=sizes, strides=strides, itemsize=source.itemsize, meminfo=None)
        return out._getvalue()

    return result(array, types.int64, types.UniTuple(types.int64, len(shape))), build


@intrinsic
def take_number(_: Any, counter: Any) -> Any:
    """Return `counter[0]` and add 1 to it, in one step that no other thread can interrupt."""

    def increment(context: Any, builder: Any, _: Any, args: Any) -> Any:
        address = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), increment


@intrinsic
def own_address(_: Any) -> Any:
    """Return the address of the calling kernel's machine code, for `call_at`."""

    def address(context: Any, builder: Any, *_: Any) -> Any:
        builder.function.attributes.add("noinline")
        return builder.ptrtoint(builder.function, ir.IntType(64))

    return types.int64(), address


@intrinsic
def call_at(_: Any, address: Any, arguments: Any) -> Any:
    """Call the kernel at an address that it gave for arguments of these types. Return 0, or 1 if it raised.

    A direct call would compile the whole of it into the caller again, three times over in a `prange` loop.
    """

    def call(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kinds, convention = list(arguments), context.call_conv
        function = builder.inttoptr(args[0], convention.get_function_type(types.int64, kinds).as_pointer())
        status, result = convention.call_function(
            builder, function, types.int64, kinds, cgutils.unpack_tuple(builder, args[1])
        )
        return builder.select(status.is_error, result.type(1), result)

    return types.int64(types.int64, arguments), call


# A number type that holds LANES floats in one vector. `lanes.py` builds on it.

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS  # adding it leaves the nearest integer in the lowest bits


class _LanesType(types.Type):
    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return Conversion.safe if other == types.float64 else None

    def unify(self, typing: Any, other: Any) -> Any:
        return self if other == types.float64 else None


lanes_type = _LanesType("lanes")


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
        return lambda a, b: lanes_type(lanes_type, lanes_type) if lanes_type in (a, b) else None

    @lower_builtin(function, _LanesType, _LanesType)
    def lowered(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=["contract"])


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, "i" + _name), _instruction)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the larger of two numbers, or `a` if either is NaN."""
    kind = lanes_type if lanes_type in (a, b) else types.float64
    return kind(kind, kind), lambda context, builder, _, args: builder.select(
        builder.fcmp_ordered("<", *args), args[1], args[0]
    )


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    def call(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kind, name = args[0].type, f"llvm.sqrt.v{LANES}f64" if x == lanes_type else "llvm.sqrt.f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name), args)

    return x(x), call


@intrinsic
def rounded_power(_: Any, x: Any) -> Any:
    """Return the nearest integer k, and 2 ** k."""

    def split(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shifted = builder.fadd(args[0], _VECTOR([_ROUNDER] * LANES))
        exponent = builder.add(builder.bitcast(shifted, _BITS), _BITS([_EXPONENT_BIAS] * LANES))
        power = builder.bitcast(builder.shl(exponent, _BITS([_MANTISSA_BITS] * LANES)), _VECTOR)
        whole = builder.sitofp(
            builder.trunc(builder.bitcast(shifted, _BITS), ir.VectorType(ir.IntType(32), LANES)), _VECTOR
        )
        return context.make_tuple(builder, signature.return_type, [whole, power])

    return types.UniTuple(lanes_type, 2)(lanes_type), split


@intrinsic
def floor_log2(_: Any, x: Any) -> Any:
    def exponent(context: Any, builder: Any, _: Any, args: Any) -> Any:
        biased = builder.lshr(builder.bitcast(args[0], _BITS), _BITS([_MANTISSA_BITS] * LANES))
        return builder.sitofp(builder.sub(biased, _BITS([_EXPONENT_BIAS] * LANES)), _VECTOR)

    return lanes_type(lanes_type), exponent


def _viewed(kind: Any) -> Any:
    return types.Array(lanes_type, kind.ndim - 1, "C", aligned=False)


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
