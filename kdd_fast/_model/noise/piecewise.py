"""A distribution as polynomials on panels, from a few hundred values of its density or of its CDF.

SciPy's CDFs can take milliseconds a point, and some leave [0, 1] or fall again far out. So the panels grow outwards
from the median, stop where the mass ends, and are checked before use.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from ..._types import Floats, Ints, Mask

Function = Callable[[Floats], Floats]

_DEGREE = 14
_NODES = chebyshev.chebpts2(_DEGREE + 1)  # they include both ends, so no jump can hide beside one
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(_DEGREE + 1)
_PANEL_ERROR = 1e-10  # in probability; a panel with more is halved
_HALVINGS = 36  # at most, towards a jump or a pole
_MOST_HALVED = 4096  # panels at once: more are chasing the function's rounding
_OCTAVES = 200  # of the distance from the median
_NO_MASS = 1e-16
_MASS_LEFT = 1e-6  # the search for more mass goes on across a gap while this much is missing
_MASS_ERROR = 1e-4  # a table that is further from a half on either side of the median is refused
_DIVERGES = 0.99  # a moment is infinite if each far octave adds this share of what the one before did


@dataclass(frozen=True)
class _Panels:
    """Intervals, with a Chebyshev series for the mass from each one's left end."""

    left: Floats
    right: Floats
    series: Floats  # (panels, _DEGREE + 2)

    @property
    def masses(self) -> Floats:
        return self.series.sum(axis=1)

    def where(self, chosen: Mask | Ints) -> "_Panels":
        return _Panels(self.left[chosen], self.right[chosen], self.series[chosen])

    def points(self, nodes: Floats) -> Floats:
        return self.left[:, None] + (self.right - self.left)[:, None] * (nodes + 1) / 2

    def moments(self, about: float, order: int) -> Floats:
        slopes = chebyshev.chebval(_GAUSS_NODES, chebyshev.chebder(self.series.T))
        offsets = (self.points(_GAUSS_NODES) - about).ravel()
        return (slopes * _GAUSS_WEIGHTS).ravel() @ np.vander(offsets, order + 1, increasing=True)


def _joined(parts: list[_Panels]) -> _Panels:
    return _Panels(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("left", "right", "series")))


def _fitted(left: Floats, right: Floats, pdf: Function | None, cdf: Function) -> tuple[_Panels, Mask]:
    """Return panels that follow the density, or the CDF if there is none, and which of them do so closely."""
    panels = _Panels(left, right, np.zeros((len(left), _DEGREE + 2)))
    points = panels.points(_NODES)
    values = (pdf or cdf)(points.ravel()).reshape(points.shape)
    at_pole = np.isinf(values).any(axis=1)
    values = np.where(np.isfinite(values), values, 0.0)
    if pdf:
        series = values @ _TO_SERIES * (right - left)[:, None] / 2
        panels.series[:] = chebyshev.chebint(series, lbnd=-1, axis=1)
    else:
        series = panels.series[:, :-1] = (values - values[:, :1]) @ _TO_SERIES
    return panels, ~at_pole & (np.abs(series[:, -3:]).sum(axis=1) < _PANEL_ERROR)


def _refined(low: float, high: float, pdf: Function | None, cdf: Function) -> _Panels:
    """Return panels from `low` to `high`, halved until each follows the function."""
    left, right, done = np.array([low]), np.array([high]), []
    for _ in range(_HALVINGS):
        panels, close = _fitted(left, right, pdf, cdf)
        done.append(panels.where(close))
        left, right = left[~close], right[~close]
        if not len(left):
            return _joined(done)
        middle = (left + right) / 2
        if len(left) > _MOST_HALVED or ((middle <= left) | (middle >= right)).any():
            break
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
    even = np.zeros((len(left), _DEGREE + 2))  # what is left is so narrow that only its mass matters
    even[:, :2] = (cdf(right) - cdf(left))[:, None] / 2
    return _joined([*done, _Panels(left, right, even)])


@dataclass(frozen=True)
class _Half:
    """The octaves from the median outwards. It is `open` if the support goes on beyond the last."""

    octaves: list[_Panels]
    open: bool

    @classmethod
    def of(cls, median: float, quartile: float, end: float, pdf: Function | None, cdf: Function) -> "_Half | None":
        octaves, total, inner = [], 0.0, median
        for octave in range(_OCTAVES):
            outer = median + (quartile - median) * 2.0**octave
            outer = min(outer, end) if end > median else max(outer, end)
            octaves.append(_refined(min(inner, outer), max(inner, outer), pdf, cdf))
            masses = octaves[-1].masses
            total, inner = total + masses.sum(), outer
            if not (masses.min() > -_MASS_LEFT and total < 0.5 + _MASS_ERROR):
                return None
            if outer == end or (masses.sum() < _NO_MASS and total > 0.5 - _MASS_LEFT):
                break
        return cls(octaves, inner != end) if total > 0.5 - _MASS_ERROR else None

    def moments(self, about: float, order: int) -> Floats:
        """Return this half's share of the moments, with a power-law tail continued beyond the last octave."""
        parts = np.array([octave.moments(about, order) for octave in self.octaves])
        if not self.open or len(parts) < 2 or not parts[-2:].all():
            return parts.sum(axis=0)
        ratio = np.maximum(parts[-1] / parts[-2], 0.0)
        beyond = np.where(ratio < _DIVERGES, ratio / (1 - ratio), np.inf)
        return parts.sum(axis=0) + parts[-1] * beyond


class Piecewise:
    """A distribution on the line, exact to about 1e-9 in probability."""

    def __init__(self, halves: list[_Half]) -> None:
        panels = _joined([octave for half in halves for octave in half.octaves])
        panels = panels.where(panels.right > panels.left)
        self._halves, self._panels = halves, panels.where(np.argsort(panels.left))
        self._below = np.concatenate([[0.0], np.cumsum(self._panels.masses)])

    @classmethod
    def of(
        cls, quartiles: Floats, support: tuple[float, float], pdf: Function | None, cdf: Function
    ) -> "Piecewise | None":
        """Tabulate the density, or the CDF if `pdf` is None. Return None if that is no distribution."""
        lower, median, upper = quartiles
        least = 1e-3 * (upper - lower)  # at a pole, a quartile may be the median to rounding
        below = _Half.of(median, min(lower, median - least), min(support[0], median), pdf, cdf)
        above = below and _Half.of(median, max(upper, median + least), max(support[1], median), pdf, cdf)
        return cls([below, above]) if below and above else None

    def cdf(self, points: Floats) -> Floats:
        panels = self._panels
        values = np.where(points <= panels.left[0], 0.0, self._below[-1])
        inside = (points > panels.left[0]) & (points < panels.right[-1])
        x = points[inside]
        index = np.searchsorted(panels.left, x, side="right") - 1
        # Clenshaw's recurrence, one coefficient at a time: all of them for a million points would fill the cache.
        twice = 4 * (x - panels.left[index]) / (panels.right - panels.left)[index] - 2
        last, before = np.zeros(len(x)), np.zeros(len(x))
        for coefficients in panels.series.T[:0:-1]:
            last, before = coefficients[index] + twice * last - before, last
        values[inside] = self._below[index] + panels.series[:, 0][index] + twice / 2 * last - before
        return np.clip(values / self._below[-1], 0.0, 1.0)

    def ppf(self, q: Floats) -> Floats:
        """Return quantiles, to about a thousandth of a panel."""
        points = self._panels.points(np.linspace(-1, 1, 64)).ravel()
        return np.interp(q, np.maximum.accumulate(self.cdf(points)), points)

    def moments(self, about: float, order: int) -> Floats:
        """Return `E (v - about)^p` for p = 0 to `order`. One that does not exist is inf or NaN."""
        with np.errstate(all="ignore"):
            total = self._halves[0].moments(about, order) + self._halves[1].moments(about, order)
            return total / total[0]
