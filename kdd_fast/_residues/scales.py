"""Typical sizes of sensors and states, which make weights and rank tests independent of units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._model.noise.law import Law
from .._types import Floats


def _typical(values: Floats) -> Floats:
    """Return the geometric mean of each column's positive finite entries, or zero if it has none."""
    good = np.isfinite(values) & (values > 0)
    mean = np.log(np.where(good, values, 1.0)).sum(axis=0) / np.maximum(good.sum(axis=0), 1)
    return np.where(good.any(axis=0), np.exp(mean), 0.0)


def typical_variances(law: Law, covs: NDArray[Any], H: NDArray[Any]) -> tuple[Floats, Floats]:
    """Return a positive variance for each sensor, and for each state as the sensors see it."""
    covs, H = (np.asarray(a[:: len(a) // 64 + 1], float) for a in (covs, H))
    sensors = _typical(np.einsum("c,kcii->ki", law.weights, covs) + np.diag(law.spread))
    rows = _typical((H**2).sum(axis=2))
    rows[rows == 0] = 1.0
    noisy = sensors > 0  # a perfect sensor is weighted as if 1000 times finer than the best other one
    sensors = np.where(noisy, sensors, rows * (1e-6 * (sensors / rows)[noisy].min() if noisy.any() else 1.0))
    information = _typical((H**2 / sensors[:, None]).sum(axis=1))
    return sensors, 1.0 / np.where(information > 0, information, 1.0)


def unit_columns(matrix: Floats) -> Floats:
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(lengths > 0, lengths, 1.0)


def rank(matrix: Floats, variances: Floats | float = 1.0) -> int:
    """Return the rank of a matrix whose rows have these typical variances, whatever its columns' units."""
    return int(np.linalg.matrix_rank(unit_columns((matrix.T / np.sqrt(variances)).T), tol=1e-9))
