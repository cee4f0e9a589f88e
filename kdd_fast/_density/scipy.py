"""A density with the interface of a frozen SciPy distribution."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rv_continuous

from .._types import Floats

Density = Any  # `base.Density`, which imports this module


def generator_of(random_state: Any) -> np.random.Generator:
    """Return a generator for SciPy's `random_state`, where None stands for NumPy's global state."""
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return np.random.default_rng((random_state or np.random).randint(2**31, size=4))
    return np.random.default_rng(random_state)


class Univariate(rv_continuous):
    """A family with one member. SciPy's public methods wrap these."""

    def __init__(self, density: Density, **options: Any) -> None:
        self._density, self._mirrored = density, density._mirrored()
        super().__init__(**options)

    def _updated_ctor_param(self) -> dict[str, Any]:  # freezing builds a copy from these
        return {**super()._updated_ctor_param(), "density": self._density}

    def _pdf(self, x: Floats) -> Floats:
        return self._density.pdf(np.ravel(x)).reshape(np.shape(x))

    def _logpdf(self, x: Floats) -> Floats:
        return self._density.logpdf(np.ravel(x)).reshape(np.shape(x))

    def _cdf(self, x: Floats) -> Floats:
        return self._density.cdf(np.ravel(x)).reshape(np.shape(x))

    def _sf(self, x: Floats) -> Floats:
        return self._mirrored.cdf(-np.ravel(x)).reshape(np.shape(x)) if self._mirrored else 1 - self._cdf(x)

    def _ppf(self, q: Floats) -> Floats:
        return self._density.ppf(q)

    def _isf(self, q: Floats) -> Floats:
        return -self._mirrored.ppf(q) if self._mirrored else self._ppf(1 - q)

    def _munp(self, n: int) -> float:
        return self._density.moment(int(n))

    def _stats(self) -> tuple[float, float, float, float]:
        variance, third, fourth = (self._density.moment(order, central=True) for order in (2, 3, 4))
        return self._density.moment(1), variance, third / variance**1.5, fourth / variance**2 - 3

    def _entropy(self) -> float:
        # -E log p, by the midpoint rule over quantiles: quadrature over w trips on a grid's steps and narrow peaks.
        return float(-self._logpdf(self._ppf((np.arange(2**15) + 0.5) / 2**15)).mean())

    def _rvs(self, size: tuple[int, ...], random_state: Any) -> Floats:
        return self._density.rvs(int(np.prod(size)), generator_of(random_state)).reshape(size)


class Multivariate:
    """Like a frozen `multivariate_normal`: `pdf`, `logpdf`, `rvs`, and the attributes `dim`, `mean` and `cov`."""

    def __init__(self, density: Density) -> None:
        self._density, self.dim, self.mean, self.cov = density, density.ndim, density.mean(), density.cov()

    def pdf(self, x: ArrayLike) -> Floats:
        return self._density.pdf(x).squeeze()[()]

    def logpdf(self, x: ArrayLike) -> Floats:
        return self._density.logpdf(x).squeeze()[()]

    def rvs(self, size: int | tuple[int, ...] = 1, random_state: Any = None) -> Floats:
        points = self._density.rvs(np.prod(size).item(), generator_of(random_state))
        return points.reshape(*np.atleast_1d(size), self.dim).squeeze()


def to_scipy(density: Density) -> Any:
    if density.ndim > 1:
        return Multivariate(density)
    low, high = density._support()
    return Univariate(density, a=low, b=high, name="identified")()
