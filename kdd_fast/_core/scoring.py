"""Dense algebra for small likelihood fits. With BLAS, the last bits would depend on its threads."""

import numpy as np

from .._types import Floats
from .jit import inner, kernel, leaf_kernel
from .sums import dot_of

_STRIP = 128
_EMPTY = 1e-4  # a bin that expects and holds less adds nothing to the information


@kernel
def matmul(left: Floats, right: Floats) -> Floats:
    """Return `left @ right`, passing over the zeros of `left`."""
    out = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            factor = left[i, k]
            if factor != 0.0:
                for j in range(right.shape[1]):
                    out[i, j] += factor * right[k, j]
    return out


@leaf_kernel
def log_likelihood(counts: Floats, expected: Floats, floor: Floats) -> float:
    """Return the Poisson log-likelihood of means `max(expected, 0) + floor`, less that of a perfect fit."""
    total = 0.0
    for r in range(counts.size):
        mean = (0.0 if expected[r] < 0.0 else expected[r]) + floor[r]
        total += counts[r] - mean
        if counts[r] > 0.0:
            total += counts[r] * np.log(mean / counts[r])
    return total


@leaf_kernel
def normal_equations(counts: Floats, expected: Floats, floor: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
    """Return that likelihood's gradient and information. `jacobian` is `(parameters, bins)`."""
    size, bins = jacobian.shape
    padded = (size + 3) // 4 * 4
    gradient, information = np.empty(size), np.zeros((padded, padded))
    roots, misses, used, count = np.empty(bins), np.empty(bins), np.empty(bins, np.uint32), 0
    for r in range(bins):
        mean = max(expected[r], 0.0) + floor[r]
        misses[r] = counts[r] / mean - 1.0
        if counts[r] > 0.0 or expected[r] > _EMPTY:
            # Fisher's weight, raised where a bin holds far more than expected, which would make a step overshoot.
            roots[count], used[count] = np.sqrt(max(1.0, (counts[r] - 2.0 * np.sqrt(mean)) / mean) / mean), r
            count += 1
    for i in range(size):
        total = 0.0
        for r in range(bins):
            total += jacobian[i, r] * misses[r]
        gradient[i] = total
    scaled = np.zeros((padded, _STRIP))
    for start in range(0, count, _STRIP):  # a strip of bins stays in the cache while its rows are paired
        n = min(_STRIP, count - start)
        for i in range(size):
            for r in range(n):
                scaled[i, r] = jacobian[i, used[start + r]] * roots[start + r]
            for r in range(n, _STRIP):
                scaled[i, r] = 0.0
        for i in range(0, padded, 4):
            a, b, c, d = scaled[i], scaled[i + 1], scaled[i + 2], scaled[i + 3]
            for j in range(i + 4):
                other = scaled[j]
                s0 = s1 = s2 = s3 = 0.0
                for r in range(_STRIP):
                    s0 += a[r] * other[r]
                    s1 += b[r] * other[r]
                    s2 += c[r] * other[r]
                    s3 += d[r] * other[r]
                for k, total in enumerate((s0, s1, s2, s3)):
                    information[j, i + k] += total
    out = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            out[i, j] = out[j, i] = information[j, i]
    return gradient, out


@kernel
def factor(matrix: Floats) -> tuple[Floats, float]:
    """Return the Cholesky factor, with reciprocals on its diagonal, and the matrix's log determinant."""
    size = matrix.shape[0]
    lower, log_det = np.zeros((size, size)), 0.0
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j] - dot_of((lower[i], lower[j]), j)[0]
            if j < i:
                lower[i, j] = total * lower[j, j]
            else:
                pivot = max(total, 1e-14 * matrix[i, i], 1e-300)
                lower[i, i] = 1.0 / np.sqrt(pivot)
                log_det += np.log(pivot)
    return lower, log_det


@inner
def _substitute(lower: Floats, x: Floats) -> None:
    for i in range(x.size):
        x[i] = (x[i] - dot_of((lower[i], x), i)[0]) * lower[i, i]
    for i in range(x.size - 1, -1, -1):
        value = x[i] = x[i] * lower[i, i]
        for k in range(i):
            x[k] -= lower[i, k] * value


@kernel
def solve_positive(matrix: Floats, vector: Floats) -> tuple[Floats, float]:
    """Solve `matrix x = vector` for a positive definite matrix. Return x and the log determinant."""
    (lower, log_det), x = factor(matrix), vector.copy()
    _substitute(lower, x)
    return x, log_det


@kernel
def trace_of_solution(matrix: Floats, symmetric: Floats) -> float:
    """Return the trace of `matrix^-1 symmetric`."""
    lower, columns, total = factor(matrix)[0], symmetric.copy(), 0.0
    for i in range(columns.shape[0]):
        _substitute(lower, columns[i])
        total += columns[i, i]
    return total
