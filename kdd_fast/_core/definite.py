"""A check of many small covariance matrices at once."""

import numpy as np

from .._types import Floats
from .jit import kernel

TOLERANCE = 1e-6  # on the scale of correlations; wide enough for float32 input


@kernel
def first_indefinite(covs: Floats) -> int:
    """Return the index of the first matrix that is not symmetric positive semidefinite, or -1.

    Rows and columns with NaN on the diagonal belong to missing sensors and are passed over.
    """
    n = covs.shape[1]
    lower, pivots = np.zeros((n, n)), np.zeros(n)
    for k in range(covs.shape[0]):
        for i in range(n):
            variance = covs[k, i, i]
            if variance < 0.0 or variance == np.inf:
                return k
            pivot = variance * (1.0 + TOLERANCE)
            for j in range(i):
                entry, bound = covs[k, i, j], variance * covs[k, j, j]
                if (entry - covs[k, j, i]) ** 2 > TOLERANCE**2 * bound or entry**2 > 2.0 * bound:
                    return k
                for m in range(j):
                    entry -= lower[i, m] * lower[j, m] * pivots[m]
                lower[i, j] = entry / pivots[j] if pivots[j] > 0.0 and entry == entry else 0.0
                pivot -= lower[i, j] ** 2 * pivots[j]
            if pivot < 0.0:
                return k
            pivots[i] = pivot if pivot > 0.0 else 0.0
    return -1
