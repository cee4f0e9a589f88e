"""Gaussian and Gaussian-mixture measurement noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base.cached import cached
from ..._base.checks import finite, matrices, mixture_arrays, require_covariances
from ..._base.linalg import root
from ..._base.moments import normal_moments
from ..._core.jit import frozen
from ..._core.noise_sum import gaussian_sum, gaussian_sum_parallel
from ..._messages import InputError
from ..._types import Complexes, Floats
from .law import Law, Steps, congruent, same, sum_on_grid


@dataclass(frozen=True, init=False, eq=False)
class Gaussian:
    """Gaussian noise.

    Parameters
    ----------
    cov : float or array_like, shape (n_z, n_z), or (T, n_z, n_z) per step
        The covariance, and never a standard deviation. For one sensor, a number or (T,).
    mean : float or array_like, shape (n_z,), default 0.0
        The mean.
    """

    cov: NDArray[Any]
    mean: Floats

    def __init__(self, cov: ArrayLike, mean: ArrayLike = 0.0) -> None:
        covs, centre = matrices("cov", cov), finite("mean", mean)
        n = covs.shape[1]
        if covs.shape[2] != n:
            raise InputError(f"cov must be square, (n_z, n_z) or (T, n_z, n_z) with time first, not {np.shape(cov)}.")
        if centre.ndim > 1 or centre.size not in (1, n):
            raise InputError(f"mean has shape {centre.shape}, but cov of shape {np.shape(cov)} is for {n} sensor(s).")
        require_covariances("The measurement noise's cov (R)", covs[:, None])
        vars(self).update(cov=covs[0] if len(covs) == 1 else covs, mean=np.broadcast_to(centre, n))

    @cached
    def _law(self) -> "MixtureLaw":
        return MixtureLaw(np.ones(1), self.mean[None])


@dataclass(frozen=True, init=False, eq=False)
class GaussianMixture:
    """Noise that is drawn from one of K Gaussians, anew at each step.

    For one sensor, the n_z axes may be left out.

    Parameters
    ----------
    weights : array_like, shape (K,)
        The terms' probabilities, which sum to 1.
    means : array_like, shape (K, n_z)
        Their means.
    covs : array_like, shape (K, n_z, n_z), or (T, K, n_z, n_z) per step
        Their covariances.
    """

    weights: Floats
    means: Floats
    covs: NDArray[Any]

    def __init__(self, weights: ArrayLike, means: ArrayLike, covs: ArrayLike) -> None:
        shares, centres, full = mixture_arrays(weights, means, covs)
        vars(self).update(weights=frozen(shares / shares.sum()), means=centres, covs=full)


class MixtureLaw(Law):
    """A Gaussian mixture of one or more terms. Its sums over steps are in closed form."""

    def __init__(self, weights: Floats, means: Floats) -> None:
        self.weights, self.means, self.mean = frozen(weights), means, frozen(weights @ means)
        self.offsets = means - self.mean
        self.spread = frozen((self.offsets.T * weights) @ self.offsets)

    def signature(self) -> Floats:
        return np.concatenate([self.mean, self.weights, self.spread.ravel(), self.means.ravel()])

    def matches_version_1(self, signature: Floats) -> bool:
        return same(self.signature()[: -self.means.size], signature)

    def terms(self, steps: Steps) -> tuple[Floats, Floats, Floats]:
        """Return each step's noise as a mixture: weights `(n,)`, means `(m, n, d)`, covs `(m, n, d, d)`."""
        m, window, d = steps.taps.shape[:3]
        weights, means, covs = np.ones(1), np.zeros((m, 1, d)), np.zeros((m, 1, d, d))
        for j in range(window):
            taps = steps.taps[:, j]
            shifts = np.einsum("kas,cs->kca", taps, self.offsets)
            spreads = congruent(taps[:, None], steps.covs[:, j % steps.covs.shape[1]])
            weights = np.outer(weights, self.weights).ravel()
            means = (means[:, :, None] + shifts[:, None]).reshape(m, -1, d)
            covs = (covs[:, :, None] + spreads[:, None]).reshape(m, -1, d, d)
        return weights, means, covs

    def transfer(self, steps: Steps, shape: tuple[int, ...]) -> Complexes:
        weights, means, covs = self.terms(steps)
        d = len(shape)
        terms = np.outer(steps.weights, weights).ravel(), means.reshape(-1, d), covs.reshape(-1, d, d)
        return sum_on_grid(gaussian_sum, gaussian_sum_parallel, shape, *terms)

    def projected_moments(self, directions: Floats, covs: Floats, order: int) -> Floats:
        variances = congruent(directions[:, None, None], covs)[..., 0, 0]
        return self.weights @ normal_moments(directions @ self.offsets.T, variances, order)

    def draw(self, covs: Floats, size: int, rng: np.random.Generator) -> Floats:
        term = rng.choice(self.weights.size, size, p=self.weights)
        factors = root(covs)[np.arange(size) % len(covs), term]
        normal = rng.standard_normal((size, self.mean.size))
        return self.mean + self.offsets[term] + np.einsum("kab,kb->ka", factors, normal)
