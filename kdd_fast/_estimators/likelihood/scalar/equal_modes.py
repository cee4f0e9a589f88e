"""Gaussian modes of one width, as a switch between a few levels gives.

The widths of modes are the first thing that the noise hides, and one width is better seen than several.
"""

from math import log

import numpy as np

from ...._core.scoring import Prior
from ...._types import Floats
from ..constants import DIP, EQUAL_MODES_ODDS, HOPELESS
from ..contest import Contest
from ..interval_model import ScalarFit
from ..uneven_bins import UnevenBins
from .mixtures import Normals

_TIE = 0.05  # the prior's deviation of a term's log deviation about that of all


class EqualModes(Normals):
    def __init__(self, free: Normals) -> None:
        self.bins, self.terms, self.floor, self.shape = free.bins, free.terms, free.floor, free.shape
        self.label, own, size = f"{free.terms} modes of one width", free.prior, free.terms
        fixed, loose = own.fixed.copy(), own.fixed[2, 2]
        fixed[2::3, 2::3] = (np.eye(size) - 1 / size) / _TIE**2 + loose / size**2
        log_det = own.log_det - (size - 1) * log(loose * _TIE**2) - log(size)
        self.prior = Prior(own.mean, fixed, own.penalty, 0, log_det)

    def surprise(self, theta: Floats, masses: Floats) -> float:
        return -EQUAL_MODES_ODDS


def fit(contest: Contest[UnevenBins]) -> list[ScalarFit]:
    """Start from the best mixture that has several modes."""
    if contest.problem.data.loadings.count > 1:  # a sum of several values is too smooth to tell two modes from a box
        return []
    mixtures = [fit for fit in contest.found if isinstance(fit, ScalarFit) and fit.terms > 1]
    least = max((fit.score for fit in contest.found), default=0.0) - HOPELESS
    best = max((fit for fit in mixtures if fit.score > least), key=lambda fit: fit.score, default=None)
    if best is None or not isinstance(best.model, Normals) or contest.problem.view.dip(best.masses) < DIP:
        return []
    start = best.solution.theta.copy()
    start[2::3] = start[2::3].mean()
    found = EqualModes(best.model).fit(contest.problem.counts, start[None])
    return [found] if contest.problem.view.modes(found.masses) == found.terms else []  # else it tiles another shape
