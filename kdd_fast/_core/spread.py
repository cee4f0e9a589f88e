"""What one axis of a grid needs, and how far ordinary residues reach, from a sample."""

from math import exp, log, sqrt
from typing import NamedTuple

import numpy as np

from .._types import Floats
from . import relay
from .intrinsics import rarely_run, view
from .jit import bare_kernel, inlined
from .slots import postponed
from .sort import merge_sort

MARGIN = 0.1 * 13**0.5  # irrational, so that the values of a quantised log miss the cells' edges
_MOST_APART = 16  # values that may be passed over for standing apart from the rest
_TAIL = 20  # values that measure the weight of the tails
_LEAST_GAP = 3.0
_GAP_EXPONENT = 7.0  # the largest value of a power-law tail exceeds the next by the gap with a chance of 0.25 %
_FEW = 256  # steps whose noise gives the typical one
GOLDEN = (5**0.5 - 1) / 2
_EXTREMES = _MOST_APART + _TAIL + 1


class Spread(NamedTuple):
    """The spread of a sample along one axis."""

    low: float  # the edges that a grid needs
    high: float
    peak: float  # the deviation of the sharpest peak
    bulk: float  # ... and of the bulk
    mean: float  # of the values, clipped to the edges
    variance: float
    usual: float  # the furthest that an ordinary value lies from the mean
    gap: float  # the factor by which a value must exceed the ordinary ones for the tail not to explain it
    quantum: float  # the spacing of the even lattice that the middle 80 % lie on, or 0 if there is none
    least: float  # of the values
    median: float
    greatest: float
    least_noise: float  # of their sensor noise's variance
    typical_noise: float
    greatest_noise: float


def spreads_of(values: Floats, covs: Floats, reach: float, together: int) -> list[Spread]:
    """Return the spread of `(m, d)` values along each axis, given their sensor noise's `(m or 1, d, d)` covariances.

    Values beyond `reach` deviations of the bulk are passed over, and so are a few that stand apart from the rest. They
    come in groups of `together`, of which only the largest need stand apart.
    """
    (m, d), fields = values.shape, len(Spread._fields)
    out, work = np.empty((d, fields)), np.empty((2, max(1 << (m - 1).bit_length(), _FEW)))
    relay.call(_survey, values, covs, reach, together, work, out)
    return list(map(Spread._make, out.tolist()))


@inlined
def _spread(ordered: Floats, noise: float, reach: float, together: int, extremes: Floats) -> tuple[float, ...]:
    """Return the fields of `Spread` up to `greatest`. `noise` is the sensor noise's deviation."""
    m, median = ordered.size, ordered[ordered.size // 2]
    bulk = max((ordered[m - 1 - m // 10] - ordered[m // 10]) / 2.56, noise / 4)
    bulk = bulk if bulk > 0.0 else (ordered[m - 1] - ordered[0]) / 10
    first, last = 0, m - 1
    while ordered[first] < median - reach * bulk:
        first += 1
    while ordered[last] > median + reach * bulk:
        last -= 1

    # The largest distances from the median, as logarithms, and how many of those before each are on the low side.
    most, tail, lower = min(_MOST_APART, m // 20), min(_TAIL, m // 5), 0
    for k in range(most + tail + 1):
        below, above = median - ordered[first + lower], ordered[last - (k - lower)] - median
        extremes[0, k], extremes[1, k] = log(max(max(below, above), 1e-300)), lower
        lower += below > above
    apart, gap = 0, 0.0
    for k in range(most + 1):
        weight = 0.0  # of the tail from the k-th on: Hill's estimate of one over its index
        for j in range(k, k + tail):
            weight += (extremes[0, j] - extremes[0, k + tail]) / tail
        needed = max(_GAP_EXPONENT * weight, log(_LEAST_GAP))
        spread_out = exp(extremes[0, k + tail]) > 0.1 * bulk  # else nearly all values are the same
        if k == 0 or (spread_out and extremes[0, max(k - together, 0)] > extremes[0, k] + needed):
            apart, gap = k, needed
    lower = int(extremes[1, apart])
    first, last = first + lower, last - (apart - lower)

    low, high = ordered[first + 1 + m // 1000], ordered[last - 1 - m // 1000]
    if low >= high:
        low, high = high - 3 * bulk, low + 3 * bulk
    low, high = low - MARGIN * (high - low), high + MARGIN * (high - low)
    total = squares = 0.0
    shortest = np.inf
    for i in range(m):
        offset = min(max(ordered[i], low), high) - median
        total += offset
        squares += offset * offset
        if i + m // 5 < m:
            shortest = min(shortest, ordered[i + m // 5] - ordered[i])
    peak = max(max(shortest / 0.507, noise / 4), bulk / 64)  # a fifth of a Gaussian lies within 0.507 deviations
    usual = max(exp(extremes[0, apart]) + abs(total / m), 2 * bulk)

    first, last = m // 10, m - 1 - m // 10
    span, least, ties, steps = ordered[last] - ordered[first], np.inf, 0, 0.0
    for i in range(first, last):
        step = ordered[i + 1] - ordered[i]
        ties += step <= 1e-5 * span
        least = step if 1e-5 * span < step < least else least
    quantised = ties >= 0.05 * (last - first) and least < np.inf
    for i in range(first, last if quantised else first):
        multiple = (ordered[i + 1] - ordered[i]) / least
        quantised &= abs(multiple - np.floor(multiple + 0.5)) <= 0.1
        steps += np.floor(multiple + 0.5)
    quantum = span / steps if quantised else 0.0
    mean, variance = median + total / m, squares / m - (total / m) * (total / m)
    return low, high, peak, bulk, mean, variance, usual, exp(min(gap, 50.0)), quantum, ordered[0], median, ordered[-1]


@bare_kernel
def _survey(slot: int, values: Floats, covs: Floats, reach: float, together: int, work: Floats, out: Floats) -> int:
    if postponed(slot):
        return 0
    rarely_run()
    m, steps, width = len(values), len(covs), work.shape[1]
    for axis in range(values.shape[1]):
        least, greatest = np.inf, -np.inf
        for k in range(steps):
            own = covs[k, axis, axis]
            least, greatest = own if own < least else least, own if own > greatest else greatest
        few = steps if steps < _FEW else _FEW
        for k in range(few):  # in step with no period
            turns = (k + 1) * GOLDEN
            work[0, k] = covs[k if steps == few else int((turns - int(turns)) * steps), axis, axis]
        typical = work[merge_sort(work, few), few // 2]
        for k in range(m):
            work[0, k] = values[k, axis]
        row = merge_sort(work, m)
        ordered, extremes = view(work, row * width, (m,)), view(work, (1 - row) * width, (2, _EXTREMES))
        of_values = _spread(ordered, sqrt(max(typical, 0.0)), reach, together, extremes)
        fields = (*of_values, least, typical, greatest)
        for field in range(len(fields)):
            out[axis, field] = fields[field]
    return 0
