"""Modes of the form exp(-|x| ** power), each with a width of its own on either side.

The power runs from a cusp (1 is Laplace's law) through the Gaussian (2) to flat tops. A spline rounds a cusp off.
"""

from functools import lru_cache
from math import log

import numpy as np

from ...._core.interval_models import PEAKS, Shape
from ...._core.scoring import Prior
from ...._types import Floats
from ..constants import DIP, HOPELESS, PEAKS_COST
from ..contest import Contest
from ..interval_model import ScalarFit, ScalarModel
from ..scoring import independent_prior
from ..uneven_bins import UnevenBins

_MOST_MODES = 4
_BLUR = 0.3  # of the narrowest interval, over which a cusp is rounded
_LEAST_SIDE = 0.15  # of the width, where a fit starts


@lru_cache
def _prior(modes: int) -> Prior:
    """Return the prior of each mode's log height, place, log width and lean, and of the log power."""
    place, log_width = (1.0, 0.2) if modes == 1 else (2.0, -0.5)
    mean = [0.0, 0.0, log_width, 0.0] * modes + [log(1.7)]
    return independent_prior(np.array(mean), np.array([2.0, place, 0.9, 0.5] * modes + [0.5]))


class Peaks(ScalarModel):
    def __init__(self, bins: UnevenBins, modes: int) -> None:
        self.bins, self.prior = bins, _prior(modes)
        self.label = "peak" if modes == 1 else f"{modes} peaks"
        self.shape = Shape(PEAKS, np.array([_BLUR * bins.widths.min()]))

    def surprise(self, theta: Floats, masses: Floats) -> float:
        one_flat_top = theta.size == _prior(1).mean.size and theta[-1] > log(2.0)
        return 0.0 if one_flat_top else PEAKS_COST


def fit_one(contest: Contest[UnevenBins]) -> list[ScalarFit]:
    bins, best = contest.problem.view, contest.best
    if not isinstance(best, ScalarFit):
        return []
    masses = best.masses
    mode, (low, high) = bins.middles.item((masses / bins.widths).argmax()), bins.quantiles(masses, [0.1, 0.9])
    left, right = (log(max(side, _LEAST_SIDE * (high - low), 1e-3)) for side in (mode - low, high - mode))
    start = [0.0, mode, (left + right) / 2, (right - left) / 2, log(1.7)]
    return [Peaks(bins, 1).fit(contest.problem.counts, np.array([start]))]


def _start(bins: UnevenBins, masses: Floats) -> list[list[float]]:
    """Return a Gaussian's parameters for each stretch between the valleys of a density."""
    sums = np.add.reduceat(masses * bins.middles ** np.arange(3)[:, None], bins.starts_of_modes(masses), axis=1)
    modes = []
    for mass, first, second in sums.T.tolist():
        if mass > DIP:
            width = (2 * max(second / mass - (first / mass) ** 2, 1e-6)) ** 0.5
            modes.append([log(mass / width), first / mass, log(width), 0.0])
    return modes


def fit_several(contest: Contest[UnevenBins]) -> list[ScalarFit]:
    """Fit a peak to each mode of the best fit, or of a Gaussian mixture that is close to it and so has fewer."""
    bins, best = contest.problem.view, contest.best
    if not isinstance(best, ScalarFit) or bins.dip(best.masses) < DIP:
        return []
    close = [fit for fit in contest.found if isinstance(fit, ScalarFit) and fit.score > best.score - HOPELESS]
    modes = _start(bins, max(close, key=lambda fit: (fit.terms > 1, fit.score)).masses)
    if not 1 < len(modes) <= _MOST_MODES:
        return []
    start = [value for mode in modes for value in mode] + [log(2.0)]
    return [Peaks(bins, len(modes)).fit(contest.problem.counts, np.array([start]))]
