"""What the pass sums for each task, as one row of floats, so that Python can add all of it in one step."""

from functools import cache
from typing import NamedTuple

from .._types import Floats
from .intrinsics import view
from .jit import inlined
from .rows import FAULT

LEVELS = 24  # of the sensor noise
FLAGGED = FAULT + 1

# The rows of `TaskSums.axes`, each summed per axis. p is a product at the window's last lag, c its expectation.
FOURTH, C, C_SQUARED, C_P = range(4)


class TaskSums(NamedTuple):
    """The first four are the moments. See `tally` for a and y."""

    products: Floats  # (lags + 1, d + 1, d + 1) of (a (y - centre), a) with its own past
    noise: Floats  # (d * d,) covariance of the sensor noise, times a^2
    axes: Floats  # (4, d)
    waves: Floats  # (d, 2, 2, 5)
    statuses: Floats  # counts; at FAULT is 1 + the first faulty residue, or 0; at FLAGGED, 1 if any is to be read again
    levels: Floats  # (LEVELS, 1 + d * d) binned steps and their noise covariance


class Starts(NamedTuple):
    """Where in a row each part of `TaskSums` begins, after the products."""

    noise: int
    axes: int
    waves: int
    statuses: int
    levels: int
    end: int


@inlined
def _starts(d: int, lags: int) -> Starts:
    noise = (lags + 1) * (d + 1) * (d + 1)
    axes = noise + d * d
    waves = axes + 4 * d
    statuses = waves + 20 * d
    levels = statuses + FLAGGED + 1
    return Starts(noise, axes, waves, statuses, levels, levels + LEVELS * (1 + d * d))


@cache
def starts(d: int, lags: int) -> Starts:
    return _starts.py_func(d, lags)  # type: ignore[attr-defined]


@inlined
def sums_in(row: Floats, d: int, lags: int) -> TaskSums:
    at = _starts(d, lags)
    return TaskSums(
        view(row, 0, (lags + 1, d + 1, d + 1)),
        view(row, at.noise, (d * d,)),
        view(row, at.axes, (4, d)),
        view(row, at.waves, (d, 2, 2, 5)),
        view(row, at.statuses, (FLAGGED + 1,)),
        view(row, at.levels, (LEVELS, 1 + d * d)),
    )
