"""Dense algebra for small likelihood fits. BLAS would wake its threads for each of these calls."""

import numpy as np

from .jit import Floats, kernel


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


@kernel
def log_likelihood(counts: Floats, expected: Floats, floor: Floats) -> float:
    """Return the Poisson log-likelihood of means `max(expected, 0) + floor`, less that of a perfect fit."""
    total = 0.0
    for r in range(counts.size):
        mean = (0.0 if expected[r] < 0.0 else expected[r]) + floor[r]
        total += counts[r] - mean
        if counts[r] > 0.0:
            total += counts[r] * np.log(mean / counts[r])
    return total


@kernel
def normal_equations(counts: Floats, expected: Floats, floor: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
    """Return that likelihood's gradient and information. `jacobian` is `(parameters, bins)`."""
    size, bins = jacobian.shape
    gradient, information = np.empty(size), np.empty((size, size))
    weights, misses, row = np.empty(bins), np.empty(bins), np.empty(bins)
    for r in range(bins):
        mean = max(expected[r], 0.0) + floor[r]
        # Fisher's weight, raised where a bin holds far more than expected, which would make a step overshoot.
        weights[r], misses[r] = max(1.0, (counts[r] - 2.0 * np.sqrt(mean)) / mean) / mean, counts[r] / mean - 1.0
    for i in range(size):
        total = 0.0
        for r in range(bins):
            total += jacobian[i, r] * misses[r]
            row[r] = jacobian[i, r] * weights[r]
        gradient[i] = total
        for j in range(i + 1):
            total = 0.0
            for r in range(bins):
                total += row[r] * jacobian[j, r]
            information[i, j] = information[j, i] = total
    return gradient, information


@kernel
def solve_positive(matrix: Floats, damping: float, vector: Floats) -> tuple[Floats, float]:
    """Solve `(matrix + damping diag(matrix)) x = vector` by Cholesky. Return x and the log determinant."""
    size = vector.size
    lower, x, log_det = np.zeros((size, size)), vector.copy(), 0.0
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = total * lower[j, j]
            else:
                pivot = max(total + damping * matrix[i, i], 1e-14 * matrix[i, i], 1e-300)
                lower[i, i] = 1.0 / np.sqrt(pivot)
                log_det += np.log(pivot)
        total = x[i]
        for k in range(i):
            total -= lower[i, k] * x[k]
        x[i] = total * lower[i, i]
    for i in range(size - 1, -1, -1):
        x[i] *= lower[i, i]
        for k in range(i):
            x[k] -= lower[i, k] * x[i]
    return x, log_det
