"""Dense algebra for small likelihood fits. With BLAS, the last bits would depend on its threads."""

import math
from typing import NamedTuple

import numpy as np

from .._types import Floats
from .intrinsics import out_of_line, rarely_run, view
from .jit import Int, inner, kernel
from .sums import dot_of, four_dots, total_of

_LANES = 16
_STRIP = 128  # bins that stay in the cache while their rows are paired
_EMPTY = 1e-4  # a bin that expects and holds less adds nothing to the information
_STRIDE = 10**0.5  # between the penalty's strengths that are tried
_WEAKEST, _STRONGEST = 1e-4, 1e8
_NUDGE = 0.05  # see `log_det_and_freedom`


class Prior(NamedTuple):
    """A Gaussian prior about `mean`, of precision `fixed + strength * penalty`; the two share no direction."""

    mean: Floats
    fixed: Floats
    penalty: Floats
    rank: int  # of the penalty
    log_det: float  # of the precision at strength 1


@inner
def multiply(left: Floats, right: Floats, out: Floats) -> None:
    """Set `out` to `left @ right.T`, passing over the runs of zeros at the ends of the rows of `left`."""
    out_of_line()
    rarely_run()
    last, width = right.shape[0] - 1, left.shape[1]
    for i in range(left.shape[0]):
        start, stop = 0, width
        while start < stop and left[i, start] == 0.0:
            start += 1
        while start < stop and left[i, stop - 1] == 0.0:
            stop -= 1
        length = (stop - start + _LANES - 1) // _LANES * _LANES  # whole vectors are quicker
        if start + length > width:
            start = width - length
        if start < 0:
            start, length = 0, width
        run = (length,)
        for j in range(0, last + 1, 4):
            b, c, d = (
                (j + 1 if j < last else last),
                (j + 2 if j + 1 < last else last),
                (j + 3 if j + 2 < last else last),
            )
            first, second = view(right, j * width + start, run), view(right, b * width + start, run)
            third, fourth = view(right, c * width + start, run), view(right, d * width + start, run)
            arrays = view(left, i * width + start, run), first, second, third, fourth
            out[i, j], out[i, b], out[i, c], out[i, d] = four_dots(arrays, length)


@inner
def normalise_rows(rows: Floats, total: float) -> None:
    """Scale row 0 to sum to `total`, and turn the other rows into the derivatives of the scaled row."""
    before = 1.0
    for i in range(rows.shape[0]):
        own = total_of((rows[i],), rows.shape[1])[0]
        share = own / total
        if i == 0:
            before, share = own, 0.0
        for j in range(rows.shape[1]):
            rows[i, j] = (rows[i, j] - share * rows[0, j]) * (total / before)


@inner
def poisson(counts: Floats, expected: Floats, floor: Floats) -> float:
    """Return the Poisson log-likelihood of means `max(expected, 0) + floor`, less that of a perfect fit."""
    rarely_run()
    total = 0.0
    for r in range(counts.size):
        mean = (0.0 if expected[r] < 0.0 else expected[r]) + floor[r]
        total += counts[r] - mean
        if counts[r] > 0.0:
            total += counts[r] * math.log(mean / counts[r])
    return total


@inner
def root_of_weight(count: float, mean: float) -> float:
    """Return the root of Fisher's weight, raised where a bin holds so much that a step would overshoot."""
    excess = (count - 2.0 * math.sqrt(mean)) / mean
    return math.sqrt((excess if excess > 1.0 else 1.0) / mean)


@inner
def add_products(rows: Floats, first: Int, out: Floats) -> None:
    """Add `rows[first:] @ rows[first:].T` to the lower triangle of `out`."""
    out_of_line()
    rarely_run()
    for i in range(out.shape[0]):
        for j in range(0, i + 1, 4):
            b, c, d = (j + 1 if j < i else i), (j + 2 if j + 1 < i else i), (j + 3 if j + 2 < i else i)
            arrays = rows[first + i], rows[first + j], rows[first + b], rows[first + c], rows[first + d]
            sums = four_dots(arrays, rows.shape[1])
            for k in range(4):
                if j + k <= i:
                    out[i, j + k] += sums[k]


@inner
def factor(information: Floats, weight: float, prior: Prior, strength: float, damping: float, lower: Floats) -> float:
    """Factor `weight * information + precision + damping I`, from its lower triangle. Return its log determinant.

    `lower` gets the Cholesky factor, with reciprocals on its diagonal.
    """
    out_of_line()
    rarely_run()
    log_det = 0.0
    for i in range(lower.shape[0]):
        for j in range(i + 1):
            entry = weight * information[i, j] + prior.fixed[i, j] + strength * prior.penalty[i, j]
            rest = entry - dot_of((lower[i], lower[j]), j)[0]
            if j < i:
                lower[i, j] = rest * lower[j, j]
            else:
                pivot = damping + (rest if rest > 1e-14 * entry else 1e-14 * entry)
                lower[i, i] = 1.0 / math.sqrt(pivot)
                log_det += math.log(pivot)
    return log_det


@inner
def substitute(lower: Floats, vector: Floats, x: Floats) -> float:
    """Set `x` to the solution for this factor and right side. Return its product with the right side."""
    out_of_line()
    rarely_run()
    product = 0.0
    for i in range(x.size):
        x[i] = (vector[i] - dot_of((lower[i], x), i)[0]) * lower[i, i]
        product += x[i] * x[i]
    for i in range(x.size - 1, -1, -1):
        value = x[i] = x[i] * lower[i, i]
        for k in range(i):
            x[k] -= lower[i, k] * value
    return product


@inner
def best_strength(
    information: Floats,
    gradient: Floats,
    theta: Floats,
    prior: Prior,
    strength: float,
    lower: Floats,
    pull: Floats,
    x: Floats,
) -> float:
    """Return the nearby strength with the best evidence, were the likelihood quadratic. The last three are room."""
    rarely_run()
    for i in range(theta.size):
        pull[i] = gradient[i]
        for j in range(theta.size):
            pull[i] += (information[i, j] if j < i else information[j, i]) * (theta[j] - prior.mean[j])
    best, tried, stride, moves = -np.inf, strength, 1.0 / _STRIDE, -1
    while moves < 3:
        found = -np.inf
        if _WEAKEST < tried < _STRONGEST:
            found = prior.rank * math.log(tried) - factor(information, 1.0, prior, tried, 0.0, lower)
            found += substitute(lower, pull, x)
        if found > best + 0.05:
            best, strength, moves = found, tried, moves + 1
        elif moves == 0 and stride < 1.0:
            stride = _STRIDE
        else:
            break
        tried = strength * stride
    return strength


@inner
def log_det_and_freedom(information: Floats, prior: Prior, strength: float, lower: Floats) -> tuple[float, float]:
    """Return the curvature's log determinant, and the effective number of parameters.

    That is the trace of `curvature^-1 information`: how fast the log determinant grows with the information.
    """
    nudged = factor(information, 1.0 + _NUDGE, prior, strength, 0.0, lower)
    log_det = factor(information, 1.0, prior, strength, 0.0, lower)
    return log_det, (nudged - log_det) / math.log1p(_NUDGE)


# The same for the fits that are led from Python.


@kernel
def normal_equations(counts: Floats, expected: Floats, floor: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
    """Return the gradient of `poisson`, and its information's lower triangle. `jacobian` is `(parameters, bins)`."""
    size, bins = jacobian.shape
    gradient, information, strip = np.zeros(size), np.zeros((size, size)), np.zeros((size, _STRIP))
    roots, misses, used, count = np.zeros(bins), np.zeros(bins), np.empty(bins, np.uint32), 0
    for r in range(bins):
        mean = (0.0 if expected[r] < 0.0 else expected[r]) + floor[r]
        misses[r] = counts[r] / mean - 1.0
        if counts[r] > 0.0 or expected[r] > _EMPTY:
            roots[count], used[count] = root_of_weight(counts[r], mean), r
            count += 1
    for i in range(size):
        gradient[i] = dot_of((jacobian[i], misses), bins)[0]
    for start in range(0, count, _STRIP):
        for i in range(size):
            for r in range(_STRIP):
                strip[i, r] = jacobian[i, used[start + r]] * roots[start + r] if start + r < count else 0.0
        add_products(strip, np.int64(0), information)
    return gradient, information


@kernel
def factored(information: Floats, weight: float, prior: Prior, strength: float, damping: float) -> tuple[Floats, float]:
    lower = np.zeros(information.shape)
    return lower, factor(information, weight, prior, strength, damping, lower)


@kernel
def solved(lower: Floats, vector: Floats) -> Floats:
    x = np.zeros(vector.size)
    substitute(lower, vector, x)
    return x


@kernel
def retuned(information: Floats, gradient: Floats, theta: Floats, prior: Prior, strength: float) -> float:
    lower, pull, x = np.zeros(information.shape), np.zeros(theta.size), np.zeros(theta.size)
    return best_strength(information, gradient, theta, prior, strength, lower, pull, x)


@kernel
def complexity(information: Floats, prior: Prior, strength: float) -> tuple[float, float]:
    return log_det_and_freedom(information, prior, strength, np.zeros(information.shape))
