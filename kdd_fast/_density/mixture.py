"""The Gaussian-mixture density."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import mixture_arrays
from .._base.linalg import mixture_moments
from .._base.moments import normal_moments
from .._messages import InputError
from .._types import Complexes, Floats
from .base import Density

_FARTHEST = 1200.0  # in squared deviations: beyond, exp gives denormal numbers, which are slow


class MixtureDensity(Density):
    """A weighted sum of K Gaussians.

    In 1-D, the ndim axes may be left out.

    Parameters
    ----------
    weights : array_like, shape (K,)
        The terms' probabilities, which sum to 1.
    means : array_like, shape (K, ndim)
        Their means.
    covs : array_like, shape (K, ndim, ndim)
        Their covariances, which must be positive definite.
    """

    def __init__(self, weights: ArrayLike, means: ArrayLike, covs: ArrayLike) -> None:
        self._weights, self._means, self._covs = mixture_arrays(weights, means, covs)
        if self._covs.ndim != 3:
            raise InputError(f"covs must hold one matrix per weight, not have shape {self._covs.shape}.")
        try:
            self._lower = np.linalg.cholesky(self._covs)
        except np.linalg.LinAlgError:
            raise InputError("A density needs positive definite covs, and one of these is singular.") from None

    @property
    def weights(self) -> Floats:
        """The terms' probabilities, (K,)."""
        return self._weights

    @property
    def means(self) -> Floats:
        """The terms' means, (K, ndim)."""
        return self._means

    @property
    def covs(self) -> Floats:
        """The terms' covariances, (K, ndim, ndim)."""
        return self._covs

    @property
    def ndim(self) -> int:
        return int(self._means.shape[1])

    def __repr__(self) -> str:
        return f"<MixtureDensity of {len(self._weights)} term(s), mean {self.mean()}>"

    def mean(self) -> Floats:
        return self._weights @ self._means

    def cov(self) -> Floats:
        return mixture_moments(self._weights, self._means, self._covs)[1]

    def _log_terms(self, points: Floats) -> Floats:
        """Return the log of each term's weighted density, `(K, m)`."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            white = np.einsum("kab,kmb->kam", np.linalg.inv(self._lower), points - self._means[:, None])
            scales = np.log(self._weights) - np.log(np.diagonal(self._lower, axis1=1, axis2=2)).sum(axis=1)
            return scales[:, None] - 0.5 * ((white**2).sum(axis=1) + self.ndim * np.log(2 * np.pi))

    def _logpdf(self, points: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            values = np.logaddexp.reduce(self._log_terms(points))
        return np.where(np.isinf(points).any(axis=1), -np.inf, values)

    def _pdf(self, points: Floats) -> Floats:
        return np.exp(self._logpdf(points))

    def _on_lattice(self, axes: list[Floats]) -> Floats:
        """Return the density at every combination of the axes' values."""
        total = np.zeros([axis.size for axis in axes])
        for weight, mean, cov in zip(self._weights, self._means, self._covs, strict=True):
            x = np.ix_(*(axis - centre for axis, centre in zip(axes, mean, strict=True)))
            precision = np.linalg.inv(cov)
            doubled = precision * (2 - np.eye(len(x)))  # each pair of axes is summed once
            form = sum(doubled[i, j] * x[i] * x[j] for i in range(len(x)) for j in range(i + 1))
            total += weight / np.sqrt(np.linalg.det(2 * np.pi * cov)) * np.exp(-0.5 * np.minimum(form, _FARTHEST))
        return total

    def _rvs(self, size: int, rng: np.random.Generator) -> Floats:
        term = rng.choice(len(self._weights), size, p=self._weights / self._weights.sum())
        points = rng.standard_normal((size, self.ndim))
        for k, (mean, lower) in enumerate(zip(self._means, self._lower, strict=True)):
            points[term == k] = mean + points[term == k] @ lower.T
        return points

    def _marginal(self, axes: list[int]) -> "MixtureDensity":
        return MixtureDensity(self._weights, self._means[:, axes], self._covs[:, axes][:, :, axes])

    def _mapped(self, matrix: Floats, offset: Floats) -> "MixtureDensity":
        """Return the density of `matrix @ w + offset`, with the heaviest term first."""
        order = np.argsort(-self._weights, kind="stable")
        covs = matrix @ self._covs[order] @ matrix.T
        return MixtureDensity(
            self._weights[order], self._means[order] @ matrix.T + offset, (covs + covs.swapaxes(1, 2)) / 2
        )

    def _support(self) -> Floats:
        return np.array([-np.inf, np.inf])

    def _mirrored(self) -> "MixtureDensity":
        return self._mapped(-np.eye(1), np.zeros(1))

    def _cf(self, t: Floats) -> Complexes:
        return np.exp(1j * t @ self._means.T - 0.5 * np.einsum("ma,kab,mb->mk", t, self._covs, t)) @ self._weights

    def _cdf(self, points: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr((points[:, None] - self._means[:, 0]) / self._lower[:, 0, 0]) @ self._weights

    def _ppf(self, q: Floats) -> Floats:
        from scipy.special import ndtri

        each = self._means[:, 0] + ndtri(q)[:, None] * self._lower[:, 0, 0]
        low, high = each.min(axis=1), each.max(axis=1)
        for _ in range(64):  # bisection between the terms' own quantiles
            middle = 0.5 * (low + high)
            short = self._cdf(middle) < q
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high

    def _moment(self, order: int, about: float) -> float:
        return float(self._weights @ normal_moments(self._means[:, 0] - about, self._covs[:, 0, 0], order)[:, order])
