"""Cubic B-splines on even knots, and difference penalties on their coefficients."""

from functools import lru_cache

import numpy as np

from ..._types import Floats


def dense_basis(at: Floats, count: int) -> Floats:
    """Return the values `(count, points)` of all the splines at points of [0, 1]."""
    position = np.clip(at, 0.0, 1.0) * (count - 3)
    first = np.minimum(position.astype(np.int64), count - 4)
    t = position - first
    s = 1 - t
    values = np.stack([s * s * s, 4 - t * t * (6 - 3 * t), 4 - s * s * (6 - 3 * s), t * t * t], axis=1) / 6
    out = np.zeros((count, at.size))
    out[first[:, None] + np.arange(4), np.arange(at.size)[:, None]] = values
    return out


def knot_centres(count: int) -> Floats:
    """Return the point of [0, 1], continued, at which each spline peaks."""
    return (np.arange(count) - 1.0) / (count - 3)


@lru_cache(maxsize=64)
def difference_penalty(count: int, order: int) -> Floats:
    differences = np.diff(np.eye(count), order, axis=0)
    return differences.T @ differences


def free_precision(polynomials: Floats, deviations: Floats) -> Floats:
    """Return the precision of coefficients `polynomials @ beta` for independent beta of these deviations."""
    dual = np.linalg.pinv(polynomials * deviations)
    return dual.T @ dual
