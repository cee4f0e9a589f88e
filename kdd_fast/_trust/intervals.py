"""Block-bootstrap intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._density.base import Density
from .band import Band


@dataclass(frozen=True, eq=False)
class Intervals:
    """Intervals at one `level` for what a density can compute. Each method returns a `Band`.

    They cover the estimate's variance from log to log. They do not cover its smoothing bias, the choice of
    its tuning, or errors in the model and the sensor noise.
    """

    level: float
    _estimate: Density
    _replicates: list[Density]
    _folds: int

    def _band(self, quantity: Callable[[Density], Any], least: float = -np.inf, most: float = np.inf) -> Band:
        from scipy.special import stdtrit

        # A few folds give the standard error with few degrees of freedom, and too small by this factor.
        width = stdtrit(self._folds - 1, 0.5 + self.level / 2) * (self._folds / (self._folds - 1)) ** 0.5
        centre = quantity(self._estimate)
        error = width * np.std([quantity(density) for density in self._replicates], axis=0, ddof=1)
        return Band(np.maximum(centre - error, least), np.minimum(centre + error, most))

    def pdf(self, points: ArrayLike) -> Band:
        return self._band(lambda density: density.pdf(points), 0.0)

    def cdf(self, points: ArrayLike) -> Band:
        return self._band(lambda density: density.cdf(points), 0.0, 1.0)

    def ppf(self, q: ArrayLike) -> Band:
        return self._band(lambda density: density.ppf(q))

    def mean(self) -> Band:
        return self._band(lambda density: density.mean())

    def cov(self) -> Band:
        return self._band(lambda density: density.cov())

    def moment(self, order: int, *, central: bool = False) -> Band:
        return self._band(lambda density: density.moment(order, central=central))

    def marginal(self, axes: ArrayLike) -> "Intervals":
        """Return the intervals of a marginal density."""
        replicates = [density.marginal(axes) for density in self._replicates]
        return Intervals(self.level, self._estimate.marginal(axes), replicates, self._folds)

    def __repr__(self) -> str:
        return f"<Intervals at level {self.level} from {len(self._replicates)} replicates>"
