"""Vectorised sums whose order of addition is fixed.

Left to the compiler, that order can change each time a helper is optimised again within a caller, and the
last bits would then depend on whether the serial or the parallel kernel ran.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LANES = 16


def summer(*terms: tuple[int, ...]) -> Any:
    """Return `f(arrays, n)` for kernels, which gives a sum over t < n for each term.

    `arrays` is a tuple of C-ordered 1-D float arrays, and a term lists those whose elements are multiplied.
    """

    @intrinsic
    def sums(_: Any, arrays: Any, n: Any) -> Any:
        if any(array.layout != "C" or array.ndim != 1 or array.dtype != types.float64 for array in arrays):
            return None
        result = types.UniTuple(types.float64, len(terms))

        def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
            views = zip(arrays, cgutils.unpack_tuple(builder, args[0]), strict=True)
            data = [context.make_array(kind)(context, builder, view).data for kind, view in views]
            whole = builder.and_(args[1], args[1].type(-_LANES))
            lanes = _loop(builder, terms, data, ir.VectorType(ir.DoubleType(), _LANES), whole.type(0), whole)
            rest = _loop(builder, terms, data, ir.DoubleType(), whole, args[1])
            totals = [builder.fadd(_across(builder, vector), tail) for vector, tail in zip(lanes, rest, strict=True)]
            return context.make_tuple(builder, result, totals)

        return result(arrays, types.int64), build

    return sums


def _loop(builder: Any, terms: Any, data: list[Any], kind: Any, start: Any, stop: Any) -> list[Any]:
    totals = [cgutils.alloca_once_value(builder, ir.Constant(kind, None)) for _ in terms]
    with cgutils.for_range_slice(builder, start, stop, start.type(getattr(kind, "count", 1))) as (t, _):
        values = [builder.load(builder.bitcast(builder.gep(base, [t]), kind.as_pointer()), align=8) for base in data]
        for total, (first, *others) in zip(totals, terms, strict=True):
            product = values[first]
            for other in others:
                product = builder.fmul(product, values[other])
            builder.store(builder.fadd(builder.load(total), product), total)
    return [builder.load(total) for total in totals]


def _across(builder: Any, vector: Any) -> Any:
    """Add up a vector's lanes, by halves."""
    index = ir.IntType(32)
    while (half := vector.type.count // 2) > 0:
        masks = [ir.Constant(ir.VectorType(index, half), list(range(at, at + half))) for at in (0, half)]
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, mask) for mask in masks))
    return builder.extract_element(vector, index(0))


total_of, dot_of = summer((0,)), summer((0, 1))
