"""Moments of the residues and test statistics, from the sums kept per segment."""

from math import log, sqrt

from .._types import Floats
from .intrinsics import rarely_run
from .jit import bare_kernel, inner
from .slots import postponed
from .task_sums import C_P, C_SQUARED, FOURTH, C
from .waves import DIFFERENCE, GAUSSIAN_DIFFERENCE, GAUSSIAN_SUM, HIGH, LOW, SUM_IMAG, SUM_REAL

GROUPS = 8  # parts of the log that are compared for drift
_CAUTION = 0.85
_FEWEST_SEGMENTS = 4
_FAINT = 5.0  # standard errors; a characteristic function below this has no usable logarithm
# The rows of the table: each figure is followed by its distance from the expected value, in standard errors.
SENSOR_RATIO, SENSOR_T, ECHO, ECHO_T, MEAN_SHIFT, MEAN_Z, VARIANCE_SHIFT, VARIANCE_Z = range(8)
ECHO_LAG, KURTOSIS, SEGMENTS_USED = range(8, 11)
MEMORY, SQUARED_MEMORY = 11, 12  # sums of the autocorrelations within the window, and of their squares
SENSOR_Z = 13  # like SENSOR_T, but against the scatter that a correct model would have
# See `waves`. At the low and the high frequency: the logarithm of |sum's function / difference's|, as found and as
# stated; then the former's variances, covariance and degrees of freedom, which are 0 if there is no figure.
WAVE_FOUND, WAVE_STATED, WAVE_VARIANCE, WAVE_COVARIANCE, WAVE_FREEDOM = 14, 16, 18, 20, 21
TABLE_ROWS = 22


@inner
def _ratio(top: Floats, bottom: Floats, expected: float) -> tuple[float, float, float]:
    """Return `sum(top) / sum(bottom)`, its t statistic from the scatter between segments, and `sum(top)`."""
    rarely_run()
    above = below = used = scatter = 0.0
    for s in range(top.size):
        above += top[s]
        below += bottom[s]
        used += bottom[s] > 0.0
    if used < _FEWEST_SEGMENTS:
        return expected, 0.0, above
    for s in range(top.size):  # each term as if its segment had been left out of the ratio
        miss = top[s] - above / below * bottom[s]
        scatter += miss * miss / max(1.0 - bottom[s] / below, 1e-9)
    return above / below, (above - expected * below) / sqrt(scatter + 1e-300), above


@inner
def _centred(products: Floats, i: int, mean: float) -> float:
    """Return the sum of one axis's products about this mean."""
    d = products.shape[0] - 1
    return products[i, i] - mean * (products[d, i] + products[i, d]) + products[d, d] * mean * mean


@bare_kernel
def moment_tests(
    slot: int, products: Floats, noise: Floats, axes: Floats, window: int, totals: Floats, table: Floats, spare: Floats
) -> int:
    """Fill the zeros `totals` with the sum of `products` over segments, and `table` with a column for each axis.

    `spare` is `(2, segments)`.
    """
    if postponed(slot):
        return 0
    rarely_run()
    segments, lags, d = products.shape[0], products.shape[1], noise.shape[1]
    top, bottom, last = spare[0], spare[1], 0
    for s in range(segments):
        last = s if products[s, 0, d, d] else last
        for lag in range(lags):
            for i in range(d + 1):
                for j in range(d + 1):
                    totals[lag, i, j] += products[s, lag, i, j]
    n = totals[0, d, d]
    for i in range(d):
        mean, second = totals[0, i, d] / n, totals[0, i, i] / n
        variance, expected, expected_squares, fourth, sensors, null_scatter = (
            second - mean * mean,
            0.0,
            0.0,
            0.0,
            0.0,
            0.0,
        )
        for s in range(segments):
            count, c, squares = products[s, 0, d, d], axes[s, C, i], axes[s, C_SQUARED, i]
            top[s], bottom[s] = axes[s, C_P, i] - mean * mean * c, squares
            expected += c
            expected_squares += squares
            fourth += axes[s, FOURTH, i] / n
            sensors += noise[s, i, i] / n
            table[SEGMENTS_USED, i] += count > 0.0
            if count and squares:
                # About the most variance that the weighted products can have, given light-tailed sensors. The steps
                # that weigh most are those whose sensor noise is above the segment's mean.
                unevenness = min(max(count * squares / max(c * c, 1e-300) - 1.0, 0.0), count)
                own = max(_centred(products[s, 0], i, mean) + noise[s, i, i] * unevenness, noise[s, i, i]) / count
                null_scatter += 2.0 * squares * own * own
        table[SENSOR_RATIO, i], table[SENSOR_T, i], above = _ratio(top, bottom, 1.0)
        table[SENSOR_Z, i] = (above - expected_squares) / sqrt(null_scatter + 1e-300)
        table[KURTOSIS, i] = fourth / (second * second)

        memory = squared_memory = 0.0
        for lag in range(1, window):
            rho = _centred(totals[lag], i, mean) / (max(totals[lag, d, d], 1.0) * variance)
            memory += rho
            squared_memory += rho * rho
        table[MEMORY, i], table[SQUARED_MEMORY, i] = memory, squared_memory
        for lag in range(window if expected or window == 1 else window - 1, lags):
            for s in range(segments):
                top[s], bottom[s] = _centred(products[s, lag], i, mean), products[s, lag, d, d] * variance
            echo, t, above = _ratio(top, bottom, 0.0)
            # Slow echoes swell the scatter between segments too, so white noise's own scatter also counts.
            white = _CAUTION * above / sqrt(n * max(fourth / 3, variance * variance) * (1.0 + 2.0 * squared_memory))
            t = t if abs(t) > abs(white) else white
            if abs(t) > abs(table[ECHO_T, i]):
                table[ECHO, i], table[ECHO_T, i], table[ECHO_LAG, i] = echo, t, lag

        for group in range(GROUPS):
            count = total = squares = fourths = own_sensors = 0.0
            for s in range(group * (last + 1) // GROUPS, (group + 1) * (last + 1) // GROUPS):
                count += products[s, 0, d, d]
                total += products[s, 0, i, d]
                squares += _centred(products[s, 0], i, mean)
                fourths += axes[s, FOURTH, i]
                own_sensors += noise[s, i, i]
            if count < 16.0:
                continue
            # A part's own spread where that is larger: an outlier or a noisier sensor is then no drift.
            shift, own = total / count - mean, squares / count
            z = shift / sqrt(max(own, second) * max(1.0 + 2.0 * memory, 1.0) / count)
            if abs(z) > abs(table[MEAN_Z, i]):
                table[MEAN_SHIFT, i], table[MEAN_Z, i] = shift, z
            shift = own - own_sensors / count - (variance - sensors)
            spread = max(max(fourths / count - own * own, fourth - second * second), 1e-6 * second * second)
            z = shift / sqrt(spread * (1.0 + 2.0 * max(squared_memory, 0.125)) / count)
            if abs(z) > abs(table[VARIANCE_Z, i]):
                table[VARIANCE_SHIFT, i], table[VARIANCE_Z, i] = shift, z
    return 0


@bare_kernel
def mean_and_covs(totals: Floats, noise: Floats, extra: Floats, extra_noise: Floats, window: int, out: Floats) -> float:
    """Return the residues' total weight, from `moment_tests`'s totals, the segments' noise, and more of each at lag 0.

    `out` is `(3, d, d)`. It gets their unbiased covariance, that of their sensor noise, and in `[2, 0]` their mean.
    """
    rarely_run()
    d, mean = extra_noise.shape[0], out[2, 0]
    n = totals[0, d, d] + extra[d, d]
    for i in range(d):
        mean[i] = (totals[0, d, i] + extra[d, i]) / n
    for i in range(d):
        for j in range(d):
            total, sensors = totals[0, i, j] + extra[i, j] - n * mean[i] * mean[j], extra_noise[i, j]
            for lag in range(1, window):  # the sample mean's variance has these terms too
                total += (totals[lag, i, j] + totals[lag, j, i] - 2.0 * totals[lag, d, d] * mean[i] * mean[j]) / n
            for s in range(noise.shape[0]):
                sensors += noise[s, i, j]
            out[0, i, j], out[1, i, j] = total / (n - 1.0), sensors / n
    return n


@bare_kernel
def wave_tests(waves: Floats, totals: Floats, table: Floats) -> None:
    """Fill the zeros `totals` with the sum of `waves` over segments, and the table's rows for them."""
    rarely_run()
    for i in range(waves.shape[1]):
        side, strongest = 0, 0.0  # of the two kinds of pair, the one that tells most
        for candidate in range(2):
            for s in range(waves.shape[0]):
                for f in range(2):
                    for kind in range(5):
                        totals[i, candidate, f, kind] += waves[s, i, candidate, f, kind]
            of_sum, of_difference = (
                totals[i, candidate, LOW, GAUSSIAN_SUM],
                totals[i, candidate, LOW, GAUSSIAN_DIFFERENCE],
            )
            strength = (of_sum - of_difference) * (of_sum - of_difference) / (of_sum + 1e-300)
            if strength > strongest:
                side, strongest = candidate, strength
        total = totals[i, side]
        faint = _FAINT * sqrt(total[LOW, GAUSSIAN_SUM] / 2)
        real, imag = total[HIGH, SUM_REAL], total[HIGH, SUM_IMAG]
        if not (strongest and total[HIGH, DIFFERENCE] > faint and real * real + imag * imag > faint * faint):
            continue
        squared_shares = low = high = 0.0
        for s in range(waves.shape[0]):
            own = waves[s, i, side]
            for f in range(2):  # how far this segment moves the gap between the two logarithms
                real, imag, difference = total[f, SUM_REAL], total[f, SUM_IMAG], total[f, DIFFERENCE]
                of_sum, of_difference = total[f, GAUSSIAN_SUM], total[f, GAUSSIAN_DIFFERENCE]
                size = real * real + imag * imag
                table[WAVE_FOUND + f, i] = 0.5 * log(size / (difference * difference))
                table[WAVE_STATED + f, i] = log(of_sum / of_difference)
                pull = (own[f, SUM_REAL] * real + own[f, SUM_IMAG] * imag) / size - own[f, DIFFERENCE] / difference
                pull -= own[f, GAUSSIAN_SUM] / of_sum - own[f, GAUSSIAN_DIFFERENCE] / of_difference
                low, high = high, pull
            share = own[LOW, GAUSSIAN_SUM] / total[LOW, GAUSSIAN_SUM]
            left_out = 1.0 / max(1.0 - share, 1e-9)
            table[WAVE_VARIANCE + LOW, i] += left_out * low * low
            table[WAVE_VARIANCE + HIGH, i] += left_out * high * high
            table[WAVE_COVARIANCE, i] += left_out * low * high
            squared_shares += share * share
        table[WAVE_FREEDOM, i] = 1.0 / squared_shares - 1.0
