"""Block-bootstrap intervals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._density.base import Density
from .._messages import Call, Message, announce
from .._types import Floats
from .band import Band

_FEWEST = 3  # residues expected in a tail, below which the log may well hold none
_BEYOND = ("The band there rests on the fitted shape alone. Use ", Call("est.bounds()"), " for limits that hold.")


def _binomial_band(shares: Floats, count: float, level: float) -> Band:
    """Return Clopper and Pearson's limits, as if these shares had been counted among values of w free of noise."""
    from scipy.special import betaincinv

    def lower(seen: Floats) -> Floats:
        return betaincinv(np.maximum(seen, 1e-3), count - seen + 1, (1 - level) / 2)

    seen = count * np.clip(shares, 0, 1)
    return Band(np.minimum(lower(seen), 1 - _FEWEST / count), np.maximum(1 - lower(count - seen), _FEWEST / count))


def _hull(first: Band, second: Band) -> Band:
    return Band(np.minimum(first.lower, second.lower), np.maximum(first.upper, second.upper))


@dataclass(frozen=True, eq=False)
class Intervals:
    """Pointwise intervals for what a density can compute, from `Estimate.intervals`.

    They cover the estimate's variance from log to log. They do not cover its smoothing bias, the choice of its tuning,
    or errors in the model and the sensor noise; `Estimate.bounds` covers the first two. In 1-D, `pdf`, `cdf` and `ppf`
    warn when asked about a tail in which fewer than three residues are expected.

    Attributes
    ----------
    level : float
        The share of logs in which each interval should hold.
    """

    level: float
    _estimate: Density
    _replicates: list[Density]
    _folds: int
    _count: float  # of residues

    def _band(self, quantity: Callable[[Density], Any], least: float = -np.inf, most: float = np.inf) -> Band:
        from scipy.special import stdtrit

        freedom = min(self._folds, len(self._replicates)) - 1
        shortfall = (self._folds / (self._folds - 1)) ** 0.5  # of a standard error from resampled folds
        width = stdtrit(freedom, 0.5 + self.level / 2) * shortfall
        centre = quantity(self._estimate)
        error = width * np.std([quantity(density) for density in self._replicates], axis=0, ddof=1)
        return Band(np.maximum(centre - error, least), np.minimum(centre + error, most))

    def _warn_beyond_data(self, below: ArrayLike) -> None:
        """Warn if any of these values of the CDF lies in a tail that the log cannot show."""
        if (self._count * np.minimum(below, np.subtract(1, below)) < _FEWEST).any():
            cause = f"{self._count:,.0f} residues cannot show a tail rarer than {_FEWEST / self._count:.2g}."
            announce([Message(cause, remedy=_BEYOND)], depth=2)

    def _pdf(self, points: ArrayLike) -> Band:
        return self._band(lambda density: density.pdf(points), 0.0)

    def pdf(self, points: ArrayLike) -> Band:
        """Return intervals for the density.

        Parameters
        ----------
        points : array_like, shape (m,) in 1-D, else (m, ndim)
            Values of w.

        Returns
        -------
        Band
            Of shape (m,).
        """
        if self._estimate.ndim == 1:
            self._warn_beyond_data(self._estimate.cdf(points))
        return self._pdf(points)

    def cdf(self, points: ArrayLike) -> Band:
        """Return intervals for `P(w <= x)`, in 1-D.

        None is narrower than a count of so many noiseless values would give, so no tail is said to be rarer than 3 / n.

        Parameters
        ----------
        points : array_like, shape (m,)
            The values of x.

        Returns
        -------
        Band
            Of shape (m,).
        """
        self._warn_beyond_data(below := self._estimate.cdf(points))
        resampled = self._band(lambda density: density.cdf(points), 0.0, 1.0)
        return _hull(resampled, _binomial_band(below, self._count, self.level))

    def ppf(self, q: ArrayLike) -> Band:
        """Return intervals for quantiles, in 1-D.

        Parameters
        ----------
        q : array_like, shape (m,)
            Probabilities from 0 to 1.

        Returns
        -------
        Band
            Of shape (m,). The outer limit is infinite for a tail rarer than 3 / n.
        """
        with np.errstate(invalid="ignore"):  # the quantiles of 0 and 1 may be infinite
            resampled = self._band(lambda density: density.ppf(q))
        self._warn_beyond_data(levels := np.asarray(q, float))
        counted, rarest = _binomial_band(levels, self._count, self.level), _FEWEST / self._count
        lower = np.where(levels < rarest, -np.inf, np.fmin(resampled.lower, self._estimate.ppf(counted.lower)))
        upper = np.where(1 - levels < rarest, np.inf, np.fmax(resampled.upper, self._estimate.ppf(counted.upper)))
        return Band(lower[()], upper[()])

    def mean(self) -> Band:
        """Return intervals for the mean.

        Returns
        -------
        Band
            Of shape (ndim,).
        """
        return self._band(lambda density: density.mean())

    def cov(self) -> Band:
        """Return intervals for the covariance.

        Returns
        -------
        Band
            Of shape (ndim, ndim).
        """
        return self._band(lambda density: density.cov())

    def moment(self, order: int, *, central: bool = False) -> Band:
        """Return an interval for `E w^order`, in 1-D.

        Parameters
        ----------
        order : int
            The power.
        central : bool, default False
            Take the moment about the mean.

        Returns
        -------
        Band
            Of two numbers.
        """
        return self._band(lambda density: density.moment(order, central=central))

    def marginal(self, axes: ArrayLike) -> "Intervals":
        """Return the intervals of a marginal density.

        Parameters
        ----------
        axes : int or sequence of int
            The axes to keep, in that order.

        Returns
        -------
        Intervals
        """
        replicates = [density.marginal(axes) for density in self._replicates]
        return replace(self, _estimate=self._estimate.marginal(axes), _replicates=replicates)

    def __repr__(self) -> str:
        return f"<Intervals at level {self.level} from {len(self._replicates)} replicates>"
