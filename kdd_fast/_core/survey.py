"""The range and resolution that one axis of a grid needs, from a sorted sample."""

import numpy as np

from .._types import Floats
from .jit import kernel, leaf_kernel

MARGIN = 0.1 * 13**0.5  # irrational, so that the values of a quantised log miss the cells' edges


@leaf_kernel
def survey(ordered: Floats, noise: float, reach: float) -> tuple[float, float, float, float, float]:
    """Return the lower and upper edge, the sharpest peak's width, and the mean and variance within the edges.

    `noise` is the sensor noise's deviation. Values beyond `reach` deviations of the bulk are passed over.
    """
    m = ordered.size
    bulk = max((ordered[m - 1 - m // 10] - ordered[m // 10]) / 2.56, noise / 4)
    bulk = bulk if bulk > 0.0 else (ordered[m - 1] - ordered[0]) / 10
    shortest = np.inf
    for i in range(m - m // 5):
        shortest = min(shortest, ordered[i + m // 5] - ordered[i])
    first, last = 0, m - 1
    while ordered[first] < ordered[m // 2] - reach * bulk:
        first += 1
    while ordered[last] > ordered[m // 2] + reach * bulk:
        last -= 1
    low, high = ordered[first + 1 + m // 1000], ordered[last - 1 - m // 1000]
    if low == high:
        low, high = low - 3 * bulk, high + 3 * bulk
    low, high = low - MARGIN * (high - low), high + MARGIN * (high - low)
    total = squares = 0.0
    for i in range(m):
        offset = min(max(ordered[i], low), high) - ordered[m // 2]
        total += offset
        squares += offset * offset
    # A fifth of a Gaussian lies within 0.507 deviations.
    peak = max(shortest / 0.507, noise / 4, bulk / 64)
    return low, high, peak, ordered[m // 2] + total / m, squares / m - (total / m) ** 2


@kernel
def lattice_step(ordered: Floats) -> float:
    """Return the spacing of the even lattice that the middle 80 % of the values lie on, or 0 if there is none."""
    first, last = ordered.size // 10, ordered.size - 1 - ordered.size // 10
    span, step, ties = ordered[last] - ordered[first], np.inf, 0
    for i in range(first, last):
        gap = ordered[i + 1] - ordered[i]
        if gap > 1e-5 * span:
            step = min(step, gap)
        else:
            ties += 1
    if ties < 0.05 * (last - first) or step == np.inf:
        return 0.0
    steps = 0.0
    for i in range(first, last):
        multiple = (ordered[i + 1] - ordered[i]) / step
        if abs(multiple - np.rint(multiple)) > 0.1:
            return 0.0
        steps += np.rint(multiple)
    return span / steps
