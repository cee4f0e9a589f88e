"""A number type for kernels that holds LANES floats, and computes on all of them with one instruction.

A recursion cannot be vectorised along time, but it can be run for several sets of parameters at once. A helper that
uses only `+ - * /` and the functions here compiles for plain floats and for lanes alike.
"""

import math
from typing import Any

import numpy as np
from numba.extending import overload

from .intrinsics import LANES, as_lanes, floor_log2, lanes_type, maximum, rounded_power
from .jit import INNER

_LEAST_EXPONENT = -200.0  # `exp` stays above this, clear of subnormal numbers
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(11, -1, -1))  # good to 1e-14
_LOG_SERIES = tuple(2 / power for power in range(17, 0, -2))


def exp(x: Any) -> Any:
    """Return `e ** x` for x that is not positive."""
    return math.exp(x)


def log(x: Any) -> Any:
    return math.log(x)


@overload(exp, jit_options=INNER | {"forceinline": True}, strict=False)
def _exp(x: Any) -> Any:
    def of_lanes(x: Any) -> Any:
        x = maximum(x, _LEAST_EXPONENT)
        whole, power = rounded_power(x * math.log2(math.e))
        rest, series = x - whole * math.log(2.0), 0.0
        for coefficient in _EXP_SERIES:
            series = series * rest + coefficient
        return series * power

    return of_lanes if x == lanes_type else lambda x: math.exp(maximum(x, _LEAST_EXPONENT))


@overload(log, jit_options=INNER | {"forceinline": True}, strict=False)
def _log(x: Any) -> Any:
    def of_lanes(x: Any) -> Any:
        whole = floor_log2(x * math.sqrt(2.0))
        near_one = x * rounded_power(0.0 - whole)[1]
        ratio, series = (near_one - 1.0) / (near_one + 1.0), 0.0  # log(near_one) = 2 artanh(ratio)
        for coefficient in _LOG_SERIES:
            series = series * (ratio * ratio) + coefficient
        return whole * math.log(2.0) + series * ratio

    return of_lanes if x == lanes_type else lambda x: math.log(x)


def entry(like: Any, source: Any, step: int, row: int, column: int) -> Any:
    """Return an entry of `source`, `(steps, rows, columns, 1 or LANES)`, as the kind of number that `like` holds."""
    return source[step, row, column, 0]


@overload(entry, jit_options=INNER | {"forceinline": True}, strict=False)
def _entry(like: Any, source: Any, step: Any, row: Any, column: Any) -> Any:
    def of_lanes(like: Any, source: Any, step: Any, row: Any, column: Any) -> Any:
        return source[step, row, column, 0] if source.shape[3] == 1 else as_lanes(source)[step, row, column]

    return of_lanes if like.dtype == lanes_type else entry


def aligned_empty(size: int) -> Any:
    """Return room for `size` floats that starts on a cache line, so that no vector of lanes spans two."""
    room = np.empty(size + LANES)
    start = -room.ctypes.data // 8 % LANES
    return room[start : start + size]
