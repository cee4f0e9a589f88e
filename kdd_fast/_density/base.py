"""What every density can do."""

from abc import ABC, abstractmethod
from math import lgamma
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import axes_of, numeric, whole_number
from .._messages import Call, InputError
from .._types import Complexes, Floats

_TAIL_DF = 3.0


class Density(ABC):
    """A probability density in `ndim` dimensions: the base of `GridDensity` and `MixtureDensity`.

    Any density may be given as a noise. Its methods keep further leading axes of their points.
    """

    @property
    @abstractmethod
    def ndim(self) -> int:
        """The number of dimensions."""

    @abstractmethod
    def mean(self) -> Floats:
        """Return the mean.

        Returns
        -------
        ndarray, shape (ndim,)
        """

    @abstractmethod
    def cov(self) -> Floats:
        """Return the covariance.

        Returns
        -------
        ndarray, shape (ndim, ndim)
        """

    def pdf(self, points: ArrayLike) -> Floats:
        """Return the density at some points.

        Parameters
        ----------
        points : array_like, shape (m,) in 1-D, else (m, ndim)
            Values of w.

        Returns
        -------
        ndarray, shape (m,)
        """
        flat, shape = self._points("points", points)
        return self._pdf(flat).reshape(shape)[()]

    def logpdf(self, points: ArrayLike, *, tail: float = 0.0) -> Floats:
        """Return the log of the density, which is -inf where the estimate is zero.

        Parameters
        ----------
        points : array_like, shape (m,) in 1-D, else (m, ndim)
            Values of w.
        tail : float, default 0.0
            A share of the mass, such as 1e-4, to move to a Student t with 3 degrees of freedom and the same mean and
            covariance. The log is then finite everywhere.

        Returns
        -------
        ndarray, shape (m,)
        """
        if not 0 <= tail < 1:
            raise InputError(f"tail must be at least 0 and below 1, not {tail}.")
        flat, shape = self._points("points", points)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            values = self._logpdf(flat)
            if tail:
                values = np.logaddexp(np.log1p(-tail) + values, np.log(tail) + self._log_student(flat))
        return values.reshape(shape)[()]

    def rvs(self, size: int = 1, rng: np.random.Generator | int | None = None) -> Floats:
        """Draw random points.

        Parameters
        ----------
        size : int, default 1
            How many.
        rng : numpy.random.Generator or int, optional
            A generator or a seed.

        Returns
        -------
        ndarray, shape (size,) in 1-D, else (size, ndim)
        """
        points = self._rvs(whole_number("size", size, 0), np.random.default_rng(rng))
        return points[:, 0] if self.ndim == 1 else points

    def marginal(self, axes: ArrayLike) -> "Density":
        """Return the density of some of the axes.

        Parameters
        ----------
        axes : int or sequence of int
            The axes to keep, in that order.

        Returns
        -------
        Density
        """
        chosen = axes_of("axes", axes, self.ndim)
        return self if chosen == tuple(range(self.ndim)) else self._marginal(list(chosen))

    def cf(self, t: ArrayLike) -> Complexes:
        """Return the characteristic function `E exp(i t'w)`.

        Parameters
        ----------
        t : array_like, shape (m,) in 1-D, else (m, ndim)
            Angular frequencies.

        Returns
        -------
        ndarray of complex, shape (m,)
        """
        flat, shape = self._points("t", t)
        return self._cf(flat).reshape(shape)[()]

    def cdf(self, points: ArrayLike) -> Floats:
        """Return `P(w <= x)`, in 1-D.

        Parameters
        ----------
        points : array_like, shape (m,)
            The values of x.

        Returns
        -------
        ndarray, shape (m,)
        """
        self._require_scalar("cdf")
        flat, shape = self._points("points", points)
        return self._cdf(flat[:, 0]).reshape(shape)[()]

    def ppf(self, q: ArrayLike) -> Floats:
        """Return quantiles, in 1-D.

        Parameters
        ----------
        q : array_like, shape (m,)
            Probabilities from 0 to 1.

        Returns
        -------
        ndarray, shape (m,)
        """
        self._require_scalar("ppf")
        levels = numeric("q", q).astype(float)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise InputError("q must hold probabilities from 0 to 1.")
        return self._ppf(levels.ravel()).reshape(levels.shape)[()]

    def moment(self, order: int, *, central: bool = False) -> float:
        """Return `E w^order`, in 1-D.

        Parameters
        ----------
        order : int
            The power.
        central : bool, default False
            Take the moment about the mean.

        Returns
        -------
        float
        """
        self._require_scalar("moment")
        return float(self._moment(whole_number("order", order, 0), float(self.mean()[0]) if central else 0.0))

    def to_scipy(self) -> Any:
        """Return the density with SciPy's interface.

        Returns
        -------
        distribution
            A frozen `rv_continuous` in 1-D, else an object like a frozen `multivariate_normal`.
        """
        from .scipy import to_scipy

        return to_scipy(self)

    def _support(self) -> Floats:
        return self.ppf([0, 1])

    def _mirrored(self) -> "Density | None":
        """Return the density of -w, if it gives a far right tail that is lost in `1 - cdf`."""
        return None

    def _require_scalar(self, name: str) -> None:
        if self.ndim != 1:
            raise InputError(
                f"{name} needs a 1-D density, and this one has {self.ndim}.",
                remedy=["Use ", Call(f".marginal(axis).{name}"), "."],
            )

    def _points(self, name: str, points: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        array = numeric(name, points).astype(float, copy=False)
        if self.ndim == 1:
            is_column = array.ndim == 2 and array.shape[1] == 1
            return array.reshape(-1, 1), array.shape[:-1] if is_column else array.shape
        if array.shape[-1:] != (self.ndim,):
            raise InputError(f"{name} must have shape (m, {self.ndim}), one point a row, not {array.shape}.")
        return array.reshape(-1, self.ndim), array.shape[:-1]

    def _log_student(self, points: Floats) -> Floats:
        d, lower = self.ndim, np.linalg.cholesky(self.cov() * (_TAIL_DF - 2))
        radii = np.hypot.reduce((points - self.mean()) @ np.linalg.inv(lower).T, axis=1, initial=1.0)
        constant = lgamma((_TAIL_DF + d) / 2) - lgamma(_TAIL_DF / 2) - d / 2 * np.log(np.pi)
        return constant - np.log(np.diag(lower)).sum() - (_TAIL_DF + d) * np.log(radii)

    # The rest take and return points as (m, ndim), or (m,) for those that are 1-D only.

    @abstractmethod
    def _pdf(self, points: Floats) -> Floats: ...

    @abstractmethod
    def _logpdf(self, points: Floats) -> Floats: ...

    @abstractmethod
    def _rvs(self, size: int, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def _marginal(self, axes: list[int]) -> "Density": ...

    @abstractmethod
    def _cf(self, t: Floats) -> Complexes: ...

    @abstractmethod
    def _cdf(self, points: Floats) -> Floats: ...

    @abstractmethod
    def _ppf(self, q: Floats) -> Floats: ...

    @abstractmethod
    def _moment(self, order: int, about: float) -> float: ...


def density_behind(distribution: Any) -> Density | None:
    """Return the density that `to_scipy` made this distribution from, if it did and nothing has moved it since."""
    if getattr(distribution, "args", None) or getattr(distribution, "kwds", None):
        return None
    density = getattr(getattr(distribution, "dist", distribution), "_density", None)
    return density if isinstance(density, Density) else None
