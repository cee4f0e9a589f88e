"""Sums that show the shape of the sensor noise, from pairs of residues that share one reading and no w.

For such a pair, the characteristic functions of the sum and of the difference have the same factors but one: that of
the shared sensor noise, which cancels in one of them and doubles in the other. The ratio of their sizes at a frequency
therefore measures the sensor noise alone, whatever the law of w. A low frequency sees its whole variance, and a high
one its bulk. Every term is bounded, so no tail can swamp the sums.
"""

import numpy as np

from .._types import Floats
from .intrinsics import out_of_line, view
from .jit import inner, summing

# The sums of one axis are (2, 2, 5): for pairs whose shared noise has opposite and then equal signs; for a low and a
# high frequency; and these.
SUM_REAL, SUM_IMAG, DIFFERENCE = range(3)  # the characteristic functions, times the pairs' weight
GAUSSIAN_SUM, GAUSSIAN_DIFFERENCE = 3, 4  # their factors for a Gaussian of the stated covariance
LOW, HIGH = range(2)
HIGH_OVER_LOW = 4  # two doublings
LOW_FREQUENCY = 0.2  # per standard deviation of the residues' bulk; from 0.2 to 0.3 spikes show best


@inner
def _doubled(cos: float, sin: float) -> tuple[float, float]:
    return cos * cos - sin * sin, 2.0 * cos * sin


@inner
def _wave(turns: float) -> tuple[float, float]:
    """Return the cosine and sine of `2 pi turns`, to 1e-6. Unlike the library's, this vectorises."""
    x = (turns - np.floor(turns + 0.5)) * (np.pi / 2)  # a quarter of the angle
    square = x * x
    cos = 1.0 + square * (-1 / 2 + square * (1 / 24 + square * (-1 / 720 + square / 40320)))
    sin = x * (1.0 + square * (-1 / 6 + square * (1 / 120 - square / 5040)))
    cos, sin = _doubled(cos, sin)
    return _doubled(cos, sin)


@inner
def _decay(x: float) -> tuple[float, float]:
    """Return `exp(-x)` and `exp(-16 x)`, to 1e-4, for x >= 0."""
    root = 1.0 / (1.0 + x * (1 / 4 + x * (1 / 32 + x * (1 / 384 + x / 6144))))
    low = (root * root) * (root * root)
    fourth = (low * low) * (low * low)
    return low, (fourth * fourth) * (fourth * fourth)


@summing
def add_waves(
    sums: Floats, y: Floats, cov: Floats, lagged: Floats, weight: Floats, back: int, centre: float, frequency: float
) -> None:
    """Add the pairs of residues t and t + `back`, for each t of `lagged`, to one axis's sums."""
    out_of_line()
    y_later, cov_later, weight_later = (
        view(y, back, lagged.shape),
        view(cov, back, lagged.shape),
        view(weight, back, lagged.shape),
    )
    turns, damping = frequency / (2 * np.pi), 0.5 * frequency * frequency
    for side in range(2):
        sign, present = 2.0 * side - 1.0, False
        for t in range(lagged.size):
            present |= sign * lagged[t] > 0.0
        if not present:
            continue
        low_real = low_imag = low_difference = low_gaussian_sum = low_gaussian_difference = 0.0
        high_real = high_imag = high_difference = high_gaussian_sum = high_gaussian_difference = 0.0
        for t in range(lagged.size):
            both, shared = weight[t] * weight_later[t], 2.0 * lagged[t]
            total, gap, variance = y[t] + y_later[t] - 2.0 * centre, y[t] - y_later[t], cov[t] + cov_later[t]
            if not ((both > 0.0) & (sign * shared > 0.0)):  # the values may be NaN
                both = shared = total = gap = variance = 0.0
            cos, sin = _wave(turns * total)
            low_real += both * cos
            low_imag += both * sin
            cos, sin = _doubled(cos, sin)
            cos, sin = _doubled(cos, sin)
            high_real += both * cos
            high_imag += both * sin
            cos, sin = _wave(turns * gap)
            low_difference += both * cos
            cos, sin = _doubled(cos, sin)
            high_difference += both * _doubled(cos, sin)[0]
            low, high = _decay(damping * (variance + shared))
            low_gaussian_sum += both * low
            high_gaussian_sum += both * high
            low, high = _decay(damping * (variance - shared))
            low_gaussian_difference += both * low
            high_gaussian_difference += both * high
        at_low = low_real, low_imag, low_difference, low_gaussian_sum, low_gaussian_difference
        at_high = high_real, high_imag, high_difference, high_gaussian_sum, high_gaussian_difference
        for kind in range(5):
            sums[side, LOW, kind] += at_low[kind]
            sums[side, HIGH, kind] += at_high[kind]
