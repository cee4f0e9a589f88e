"""The bounds that users hold."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._base.checks import axes_of, numeric
from ..._messages import InputError
from ..._types import Floats
from ..band import Band
from .brackets import Brackets
from .deconvolution import NoLawFitsError
from .overbound import Overbound, overbound_of
from .refusals import no_law_fits
from .solve import tails_of
from .tails import Tails


def _points(points: ArrayLike) -> Floats:
    array = numeric("points", points).astype(float)
    return array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array


def _probabilities(q: ArrayLike) -> Floats:
    array = numeric("q", q).astype(float)
    if not ((array >= 0) & (array <= 1)).all():
        raise InputError("q must hold probabilities from 0 to 1.")
    return array


def _band(x: Floats, lower: Floats, upper: Floats) -> Band:
    return Band(*(np.where(np.isnan(x), np.nan, limit)[()] for limit in (lower, upper)))


@dataclass(frozen=True, eq=False, repr=False)
class Bounds:
    """Limits on the distribution of each axis of w, from `Estimate.bounds`. They assume no shape.

    All of them hold at once, at every point and on every axis, in at least the share `confidence` of logs. The methods
    are for one axis: with several, start from `marginal`.

    Attributes
    ----------
    confidence : float
        That share.
    """

    confidence: float
    _axes: tuple[Tails, ...]

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self._axes)

    def __repr__(self) -> str:
        floor = max(tails.floor for tails in self._axes)
        return f"<Bounds on {self.ndim}-D noise at confidence {self.confidence}, down to tails of {floor:.2g}>"

    def _tails(self, method: str) -> Tails:
        if self.ndim != 1:
            cause = f"{method} is for one axis, and these bounds have {self.ndim}."
            raise InputError(cause, remedy=f"Use .marginal(axis).{method}.")
        return self._axes[0]

    def marginal(self, axes: ArrayLike) -> "Bounds":
        """Return the bounds of some of the axes.

        Parameters
        ----------
        axes : int or sequence of int
            The axes, in the order wanted.

        Returns
        -------
        Bounds
        """
        return Bounds(self.confidence, tuple(self._axes[axis] for axis in axes_of("axes", axes, self.ndim)))

    def cdf(self, points: ArrayLike) -> Band:
        """Return limits on `P(w <= x)`.

        Parameters
        ----------
        points : array_like, shape (m,)
            The values of x.

        Returns
        -------
        Band
            Probabilities, shaped like `points`.
        """
        tails, x = self._tails("cdf"), _points(points)
        return _band(x, 1 - tails.most_above(x), tails.most_below(x))

    def sf(self, points: ArrayLike) -> Band:
        """Return limits on the tail probability `P(w > x)`.

        Parameters
        ----------
        points : array_like, shape (m,)
            The values of x.

        Returns
        -------
        Band
            Probabilities, shaped like `points`. However far out, `upper` stays above what a log of this length could
            have missed.
        """
        tails, x = self._tails("sf"), _points(points)
        return _band(x, 1 - tails.most_below(x), tails.most_above(x))

    def ppf(self, q: ArrayLike) -> Band:
        """Return limits on quantiles.

        Parameters
        ----------
        q : array_like, shape (m,)
            Probabilities from 0 to 1.

        Returns
        -------
        Band
            Values of w, shaped like `q`. The outer limit is infinite for a tail too rare for the log to show.
        """
        tails, levels = self._tails("ppf"), _probabilities(q)
        return _band(levels, *tails.quantile_limits(levels))

    def overbound(self, probability: float | None = None, *, tails_only: bool = False) -> Overbound:
        """Return a pair of Gaussians that enclose the distribution of w.

        Parameters
        ----------
        probability : float, optional
            The tail probability down to which they must hold. By default it is a round figure, 2 to 5 times the least
            that the log can show. A larger one gives narrower Gaussians.
        tails_only : bool, default False
            Let each Gaussian hold only on its own side of the median. The means then lie closer together, but the
            pair no longer bounds sums of values of w.

        Returns
        -------
        Overbound

        Raises
        ------
        ValueError
            The log is too short to support that probability.
        """
        return overbound_of(self._tails("overbound"), self.confidence, probability, tails_only)


def bounds_from(brackets: list[Brackets], confidence: float) -> Bounds:
    axes = []
    for axis, one in enumerate(brackets):
        try:
            axes.append(tails_of(one, (1 - confidence) / len(brackets)))
        except NoLawFitsError:
            raise no_law_fits(axis, len(brackets)) from None
    return Bounds(confidence, tuple(axes))
