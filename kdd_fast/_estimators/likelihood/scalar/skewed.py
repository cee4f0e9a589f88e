"""The generalised gamma family, in Prentice's form and with a shift.

Four parameters give the Gaussian, and on either side the gamma, Weibull, log-normal, inverse gamma and extreme-value
laws. Where w is near one of them, it is far less noisy than a spline.
"""

from math import log

import numpy as np

from ...._core.interval_models import SKEWED, Shape
from ..contest import Contest
from ..interval_model import ScalarFit, ScalarModel
from ..scoring import independent_prior
from ..uneven_bins import UnevenBins

_MOST_START_WARP = 0.8  # a start must have mass under all the residues
# At its end the density goes as the power 1 / (warp bend) - 1. A jump there is for the splines, which integrate it.
_NEAR_JUMP = 0.75


class Skewed(ScalarModel):
    label = "generalised gamma"
    shape = Shape(SKEWED, np.empty(0))
    prior = independent_prior(np.zeros(4), np.array([1.0, 1.0, 0.6, 0.8]))  # location, log scale, warp, bend

    def __init__(self, bins: UnevenBins) -> None:
        self.bins = bins


def fit(contest: Contest[UnevenBins]) -> list[ScalarFit]:
    bins, best = contest.problem.view, contest.best
    if not isinstance(best, ScalarFit):
        return []
    low, middle, high = bins.quantiles(best.masses, [0.05, 0.5, 0.95])
    if not low < middle < high:
        return []
    # The log-normal law with these quantiles, which lie 1.645 deviations apart.
    warp = min(max(log((high - middle) / (middle - low)) / 1.645, -_MOST_START_WARP), _MOST_START_WARP)
    found = Skewed(bins).fit(contest.problem.counts, np.array([[middle, log((high - low) / 3.29), warp, 0.0]]))
    return [found] if found.solution.theta[2:].prod() < _NEAR_JUMP else []
