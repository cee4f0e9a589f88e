"""The few things that kernels need from LLVM and Numba does not offer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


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
