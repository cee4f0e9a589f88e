"""Independent component analysis through noise: the directions along which w falls into independent sources.

With y_i the residues along direction i, psi_i the score function of their density and R the covariance of their
noise, independent sources give `E psi_i(y_i) y_j = R_ij E psi_i'` for all j but i. That is exact for Gaussian noise, by
Stein's lemma. The equations are solved by Newton's method, a pair of directions at a time, as in Pham and Garat's
quasi-likelihood.
"""

import numpy as np

from ..._base.linalg import symmetric_power
from ..._types import Floats

_ROUNDS = 40
_BINS, _REACH = 512, 8.0  # a score function is tabulated out to so many deviations
_BENDS = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])  # the quantiles at which it may turn
_LEAST_CURVATURE = 0.05  # two Gaussian sources have none: any rotation of them is as good
_LONGEST_STEP = 0.3
_COLLAPSED = 0.02  # the least eigenvalue of the sources' correlation, which independent ones have at 1
_SETTLED = 0.5  # nats that a step promises


def _score(y: Floats, weights: Floats, noise: float) -> tuple[Floats, float]:
    """Return about -p'/p at each centred point, by score matching on a few smooth steps, and its mean slope."""
    deviation = 1.25 * float((weights * np.abs(y)).sum())  # if Gaussian; heavy tails sway it little
    places = np.minimum(np.maximum((y / (2 * _REACH * deviation) + 0.5) * _BINS, 0), _BINS - 1).astype(np.intp)
    shares = np.bincount(places, weights, _BINS)
    x = ((np.arange(_BINS) + 0.5) / _BINS - 0.5) * 2 * _REACH * deviation
    bends = np.interp(_BENDS, shares.cumsum(), x)
    widths = np.maximum(np.gradient(bends), max(noise, 0.01 * deviation**2) ** 0.5)
    steps = np.tanh((x - bends[:, None]) / widths[:, None])
    basis = np.vstack([np.ones(_BINS), x / deviation, steps])
    slopes = np.einsum("fb,b->f", np.gradient(basis, x, axis=1), shares)
    gram = np.einsum("fb,gb->fg", basis * shares, basis)
    coefficients = np.linalg.solve(gram + 1e-4 * np.eye(len(gram)), slopes)
    return np.einsum("f,fb->b", coefficients, basis)[places], float(coefficients @ slopes)


def unmixing(points: Floats, counts: Floats, cov: Floats, noise: Floats) -> Floats | None:
    """Return a matrix whose rows give sources of about unit variance, or None if the directions collapse into fewer.

    `points` is `(d, m)`, with `counts` residues at each. `cov` is roughly w's covariance, and `noise` the noise's.
    """
    d, count, weights = len(points), counts.sum(), counts / counts.sum()
    centred = points - (points * weights).sum(axis=1, keepdims=True)
    # An arbitrary rotation, as the axes themselves may be a saddle.
    matrix = np.linalg.qr(np.random.default_rng(0).normal(size=(d, d)))[0] @ symmetric_power(cov, -0.5)
    for _ in range(_ROUNDS):
        y, own_noise = np.einsum("ia,am->im", matrix, centred), matrix @ noise @ matrix.T
        scores, slopes = zip(*(_score(y[i], weights, own_noise[i, i]) for i in range(d)), strict=True)
        weighted = y * weights
        misses = np.einsum("im,jm->ij", np.array(scores), weighted) - np.array(slopes)[:, None] * own_noise
        variances = np.maximum(np.einsum("im,im->i", y, weighted) - own_noise.diagonal(), 0.01)
        gains = np.maximum(misses.diagonal(), 0.01)[:, None]
        # If row i holds e_ij of source j, then misses_ij / gains_i = curvature_ij e_ij + e_ji.
        misses, curvature = misses / gains, np.outer(slopes, variances) / gains
        least = (curvature + curvature.T - np.sqrt((curvature - curvature.T) ** 2 + 4)) / 2
        curvature += np.maximum(_LEAST_CURVATURE - least, 0.0)
        step = (curvature.T * misses - misses.T) / (curvature * curvature.T - 1)
        np.fill_diagonal(step, 0.0)
        promised = count * float((step * misses * gains).sum()) / 2
        matrix = matrix - min(1.0, _LONGEST_STEP / max(np.abs(step).max(), 1e-12)) * step @ matrix
        matrix /= np.sqrt(np.einsum("ia,ab,ib->i", matrix, cov, matrix))[:, None]
        if not np.isfinite(matrix).all() or np.linalg.eigvalsh(matrix @ cov @ matrix.T)[0] < _COLLAPSED:
            return None
        if abs(promised) < _SETTLED:
            break
    return matrix


def in_order(rows: Floats, cov: Floats) -> Floats:
    """Return unmixing rows so ordered and signed that each source has as much as it can of the axis in its place."""
    loads = np.linalg.inv(rows) / np.sqrt(cov.diagonal())[:, None]
    order, left = np.empty(len(rows), int), np.abs(loads)
    for _ in rows:
        axis, chosen = np.unravel_index(left.argmax(), left.shape)
        order[axis], left[axis], left[:, chosen] = chosen, -1.0, -1.0
    return rows[order] * np.where(loads[np.arange(len(rows)), order] < 0, -1.0, 1.0)[:, None]
