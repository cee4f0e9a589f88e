"""Covariance algebra that several layers share."""

import numpy as np

from .._types import Floats


def symmetric_power(matrix: Floats, power: float, floor: float = 0.0) -> Floats:
    """Return `matrix ** power` for symmetric matrices, with eigenvalues raised to `floor` first."""
    if matrix.shape[-1] == 1:
        return np.maximum(matrix, floor) ** power
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, floor)[..., None, :] ** power) @ vectors.swapaxes(-1, -2)


def root(cov: Floats) -> Floats:
    """Return some L with `L L' = cov`. The covariances may be singular, and in any mix of units."""
    scale = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    safe = np.where(scale > 0, scale, 1.0)
    return scale[..., :, None] * symmetric_power(cov / safe[..., :, None] / safe[..., None, :], 0.5)


def moment_map(cov: Floats, wanted: Floats) -> Floats:
    """Return the A near the identity with `A cov A' = wanted`, for covariances that are near each other."""
    scale = np.sqrt(np.diag(cov))
    safe = np.where(scale > 0, scale, 1.0)
    units = np.outer(safe, safe)
    return safe[:, None] * (symmetric_power(wanted / units, 0.5) @ symmetric_power(cov / units, -0.5, 1e-12)) / safe


def covariance_distance(estimate: Floats, target: Floats) -> float:
    """Return the affine-invariant distance between two covariances; zero only if they are equal."""
    # d = sqrt(sum_i ln^2 lambda_i), where |lambda estimate - target| = 0
    whiten = np.linalg.inv(np.linalg.cholesky(target))
    return float(np.linalg.norm(np.log(np.linalg.eigvalsh(whiten @ estimate @ whiten.T))))


def mixture_moments(weights: Floats, means: Floats, covs: Floats) -> tuple[Floats, Floats]:
    """Return the mean and covariance of a mixture of any laws with these means and covariances."""
    mean = weights @ means
    offsets = means - mean
    return mean, np.tensordot(weights, covs, 1) + (offsets.T * weights) @ offsets


def size_of(cov: Floats) -> float:
    """Return the geometric mean of a covariance's eigenvalues."""
    return float(cov[0, 0] if len(cov) == 1 else np.exp(np.linalg.slogdet(cov)[1] / len(cov)))
