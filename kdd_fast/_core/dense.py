"""Small dense algebra that allocates its results, for kernels outside the hot loops."""

import numpy as np

from .._types import Floats
from .jit import kernel
from .sums import dot_of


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
