"""Moments of the residues and test statistics, from the sums kept per segment."""

import numpy as np

from .._types import Floats
from .jit import inner, kernel
from .tally import C_P, C_SQUARED, FOURTH, C

GROUPS = 8  # parts of the log that are compared for drift
_CAUTION = 0.85
# The rows of the table: each figure is followed by its distance from the expected value, in standard errors.
SENSOR_RATIO, SENSOR_T, ECHO, ECHO_T, MEAN_SHIFT, MEAN_Z, VARIANCE_SHIFT, VARIANCE_Z = range(8)
ECHO_LAG, KURTOSIS, SEGMENTS_USED = range(8, 11)
MEMORY, SQUARED_MEMORY = 11, 12  # sums of the autocorrelations within the window, and of their squares
SENSOR_Z = 13  # like SENSOR_T, but against the scatter that a correct model would have


@inner
def _ratio(top: Floats, bottom: Floats, expected: float) -> tuple[float, float]:
    """Return `sum(top) / sum(bottom)` and its t statistic, from the scatter between segments."""
    above = below = used = scatter = 0.0
    for s in range(top.size):
        above += top[s]
        below += bottom[s]
        used += bottom[s] > 0.0
    if used < 4.0:
        return expected, 0.0
    for s in range(top.size):  # each term as if its segment had been left out of the ratio
        scatter += (top[s] - above / below * bottom[s]) ** 2 / max(1.0 - bottom[s] / below, 1e-9)
    return above / below, (above - expected * below) / np.sqrt(scatter + 1e-300)


@inner
def _centred(products: Floats, i: int, j: int, mean: Floats) -> float:
    d = mean.size
    return products[i, j] - mean[i] * products[d, j] - products[i, d] * mean[j] + products[d, d] * mean[i] * mean[j]


@inner
def _null_scatter(products: Floats, noise: Floats, axes: Floats, i: int, mean: Floats) -> float:
    """Return about the most variance that the weighted lagged products can have, given light-tailed sensors."""
    d, total = mean.size, 1e-300
    for s in range(products.shape[0]):
        n = products[s, 0, d, d]
        if n and axes[s, C_SQUARED, i]:
            # The steps that weigh most are those whose sensor noise is above the segment's mean.
            uneven = n * axes[s, C_SQUARED, i] / max(axes[s, C, i] ** 2, 1e-300)
            variance = (_centred(products[s, 0], i, i, mean) + noise[s, i, i] * min(max(uneven - 1.0, 0.0), n)) / n
            total += 2.0 * axes[s, C_SQUARED, i] * max(variance, noise[s, i, i] / n) ** 2
    return total


@inner
def _drift(products: Floats, noise: Floats, axes: Floats, i: int, mean: Floats, q: float, table: Floats) -> None:
    d, n, second, fourth, used = mean.size, 0.0, 0.0, 0.0, 1
    for s in range(products.shape[0]):
        n += products[s, 0, d, d]
        second += products[s, 0, i, i]
        fourth += axes[s, FOURTH, i]
        used = s + 1 if products[s, 0, d, d] else used
    second, fourth = second / n, fourth / n
    table[KURTOSIS, i] = fourth / second**2
    for group in range(GROUPS):
        count = total = squares = fourths = sensors = 0.0
        for s in range(group * used // GROUPS, (group + 1) * used // GROUPS):
            count += products[s, 0, d, d]
            total += products[s, 0, i, d]
            squares += _centred(products[s, 0], i, i, mean)
            fourths += axes[s, FOURTH, i]
            sensors += noise[s, i, i]
        if count < 16.0:
            continue
        # A part's own spread where that is larger: an outlier or a noisier sensor is then no drift.
        shift = total / count - mean[i]
        z = shift / np.sqrt(max(squares / count, second) * max(1.0 + 2.0 * table[MEMORY, i], 1.0) / count)
        if abs(z) > abs(table[MEAN_Z, i]):
            table[MEAN_SHIFT, i], table[MEAN_Z, i] = shift, z
        shift = (squares - sensors) / count - q
        spread = max(fourths / count - (squares / count) ** 2, fourth - second**2, 1e-6 * second**2)
        z = shift / np.sqrt(spread * (1.0 + 2.0 * max(table[SQUARED_MEMORY, i], 0.125)) / count)
        if abs(z) > abs(table[VARIANCE_Z, i]):
            table[VARIANCE_SHIFT, i], table[VARIANCE_Z, i] = shift, z


@kernel
def moment_tests(products: Floats, noise: Floats, axes: Floats, window: int) -> tuple[Floats, Floats, Floats]:
    """Return the sums over segments of `products` and `noise`, and a table of statistics, a column per axis."""
    segments, lags, d = products.shape[0], products.shape[1], noise.shape[1]
    totals, sensors, table = np.zeros(products.shape[1:]), np.zeros((d, d)), np.zeros((SENSOR_Z + 1, d))
    for s in range(segments):
        for i in range(d + 1):
            for j in range(d + 1):
                for lag in range(lags):
                    totals[lag, i, j] += products[s, lag, i, j]
                if i < d and j < d:
                    sensors[i, j] += noise[s, i, j]
    n, mean, top, bottom = totals[0, d, d], np.empty(d), np.empty(segments), np.empty(segments)
    for i in range(d):
        mean[i] = totals[0, i, d] / n
    for i in range(d):
        variance, expected, fourth = _centred(totals[0], i, i, mean) / n, 0.0, 0.0
        for s in range(segments):
            top[s], bottom[s] = axes[s, C_P, i] - mean[i] ** 2 * axes[s, C, i], axes[s, C_SQUARED, i]
            expected += axes[s, C, i]
            fourth += axes[s, FOURTH, i]
            table[SEGMENTS_USED, i] += products[s, 0, d, d] > 0.0
        table[SENSOR_RATIO, i], table[SENSOR_T, i] = _ratio(top, bottom, 1.0)
        table[SENSOR_Z, i] = (top.sum() - bottom.sum()) / np.sqrt(_null_scatter(products, noise, axes, i, mean))
        for lag in range(1, min(window, lags)):
            rho = _centred(totals[lag], i, i, mean) / (max(totals[lag, d, d], 1.0) * variance)
            table[MEMORY, i] += rho
            table[SQUARED_MEMORY, i] += rho * rho
        for lag in range(window if expected else max(window - 1, 1), lags):
            for s in range(segments):
                top[s], bottom[s] = _centred(products[s, lag], i, i, mean), products[s, lag, d, d] * variance
            echo, t = _ratio(top, bottom, 0.0)
            # Slow echoes swell the scatter between segments too, so white noise's own scatter also counts.
            white = top.sum() / np.sqrt(max(fourth / 3, n * variance**2) * (1.0 + 2.0 * table[SQUARED_MEMORY, i]))
            t = t if abs(t) > _CAUTION * abs(white) else _CAUTION * white
            if abs(t) > abs(table[ECHO_T, i]):
                table[ECHO, i], table[ECHO_T, i], table[ECHO_LAG, i] = echo, t, lag
        _drift(products, noise, axes, i, mean, variance - sensors[i, i] / n, table)
    return totals, sensors, table


@kernel
def mean_and_cov(totals: Floats, extra: Floats, window: int) -> tuple[Floats, Floats]:
    """Return the residues' mean and unbiased covariance, from `moment_tests`'s totals and more lag-0 sums."""
    d = extra.shape[0] - 1
    n, mean, cov = totals[0, d, d] + extra[d, d], np.empty(d), np.empty((d, d))
    for i in range(d):
        mean[i] = (totals[0, d, i] + extra[d, i]) / n
    for i in range(d):
        for j in range(d):
            total = totals[0, i, j] + extra[i, j] - n * mean[i] * mean[j]
            for lag in range(1, window):  # the sample mean's variance has these terms too
                total += (totals[lag, i, j] + totals[lag, j, i] - 2.0 * totals[lag, d, d] * mean[i] * mean[j]) / n
            cov[i, j] = total / (n - 1.0)
    return mean, cov
