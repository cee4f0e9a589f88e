"""Vectorised sums over the first n elements of C-ordered 1-D arrays, for kernels. Each returns a tuple of sums."""

from .._types import Floats
from .jit import summing


@summing
def total_of(arrays: tuple[Floats], n: int) -> tuple[float]:
    (values,), total = arrays, 0.0
    for t in range(n):
        total += values[t]
    return (total,)


@summing
def dot_of(arrays: tuple[Floats, Floats], n: int) -> tuple[float]:
    (a, b), total = arrays, 0.0
    for t in range(n):
        total += a[t] * b[t]
    return (total,)


@summing
def four_dots(arrays: tuple[Floats, Floats, Floats, Floats, Floats], n: int) -> tuple[float, float, float, float]:
    """Return the products of the first array with each of the others."""
    shared, a, b, c, d = arrays
    with_a = with_b = with_c = with_d = 0.0
    for t in range(n):
        with_a += shared[t] * a[t]
        with_b += shared[t] * b[t]
        with_c += shared[t] * c[t]
        with_d += shared[t] * d[t]
    return with_a, with_b, with_c, with_d
