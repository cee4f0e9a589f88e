"""Gaussian mixtures in 1-D, grown one term at a time.

A term's parameters are its log weight, its mean and its log deviation, to whose square a floor is added. A weak prior
on the logs keeps terms from collapsing or vanishing.
"""

from functools import lru_cache
from math import exp, log
from typing import NamedTuple

import numpy as np

from ...._core.interval_models import NORMALS, Shape
from ...._core.scoring import Prior
from ...._density.mixture import MixtureDensity
from ...._types import Floats
from ..constants import TERM_COST
from ..contest import Contest
from ..interval_model import ScalarFit, ScalarModel
from ..mixture_search import (
    LEAST_VARIANCE,
    LOG_DEVIATION,
    LOG_WEIGHT_SPREAD,
    SPLIT,
    WIDER,
    reach_of,
    too_costly,
    worth_growing,
)
from ..scoring import independent_prior
from ..uneven_bins import UnevenBins


class Term(NamedTuple):
    weight: float
    mean: float
    variance: float


@lru_cache(maxsize=256)
def _prior(size: int, reach: float) -> Prior:
    mean, deviations = [0.0, 0.0, LOG_DEVIATION[0]], [LOG_WEIGHT_SPREAD, reach, LOG_DEVIATION[1]]
    return independent_prior(np.array(mean * size), np.array(deviations * size))


class Normals(ScalarModel):
    def __init__(self, bins: UnevenBins, size: int, floor: float, reach: float) -> None:
        self.bins, self.terms, self.floor = bins, size, floor
        self.label, self.prior = f"mixture of {size}", _prior(size, reach)
        self.shape = Shape(NORMALS, np.array([floor]))

    def surprise(self, theta: Floats, masses: Floats) -> float:
        return TERM_COST * (self.terms - 1)

    def parts(self, theta: Floats) -> list[Term]:
        rows = theta.reshape(-1, 3).tolist()
        top = max(row[0] for row in rows)
        total = sum(exp(row[0] - top) for row in rows)
        return [Term(exp(w - top) / total, mean, exp(2 * min(own, 100)) + self.floor) for w, mean, own in rows]

    def theta(self, terms: list[Term]) -> list[float]:
        logs = [log(max(term.weight, 1e-12)) for term in terms]
        level, theta = sum(logs) / len(logs), []
        for own, term in zip(logs, terms, strict=True):
            theta += [own - level, term.mean, 0.5 * log(max(term.variance - self.floor, 1e-6))]
        return theta

    def density(self, theta: Floats) -> MixtureDensity:
        return in_units(self.bins, self.parts(theta))


def in_units(bins: UnevenBins, terms: list[Term]) -> MixtureDensity:
    """Return standardised terms as a density in the user's units, with the heaviest first."""
    weights, means, variances = np.array(sorted(terms, key=lambda term: -term.weight)).T
    means = bins.grid.to_points(bins.centre + bins.scale * means[:, None])
    return MixtureDensity(weights, means, variances[:, None, None] * (bins.scale * bins.grid.matrix) ** 2)


def _term_of(bins: UnevenBins, masses: Floats, stretch: slice = slice(None)) -> Term:
    """Return the term that has the moments of these intervals' masses."""
    own, middles = masses[stretch], bins.middles[stretch]
    weight = max(float(own.sum()), 1e-12)
    mean = float(own @ middles) / weight
    return Term(weight, mean, float(own @ ((middles - mean) ** 2 + bins.widths[stretch] ** 2 / 12)) / weight)


def _shortfall(bins: UnevenBins, sketch: Floats, masses: Floats) -> Term:
    """Return a term for the stretch in which the sketch holds most beyond these masses, by the deviance."""
    gaps = sketch - masses
    surprise = (np.sqrt(sketch) - np.sqrt(np.maximum(masses, 0.0))) * np.abs(gaps) ** 0.5
    rises = surprise.cumsum()
    last = int((rises - np.minimum.accumulate(rises)).argmax())
    return _term_of(bins, np.maximum(gaps, 1e-15), slice(min(int(rises[: last + 1].argmin()) + 1, last), last + 1))


def _starts(terms: list[Term], missing: Term) -> list[list[Term]]:
    """Return mixtures with one more term: one where mass is missing, a wide one, and the halves of an old one."""

    def added(new: Term) -> list[Term]:
        return [*(Term(weight * (1 - new.weight), mean, variance) for weight, mean, variance in terms), new]

    def split(old: Term) -> list[Term]:
        shift = SPLIT * old.variance**0.5
        halves = [Term(old.weight / 2, old.mean + move, old.variance - shift**2) for move in (-shift, shift)]
        return [term for term in terms if term is not old] + halves

    mean, widest = sum(term.weight * term.mean for term in terms), max(term.variance for term in terms)
    return [
        split(max(terms, key=lambda term: term.weight * term.variance**0.5)),
        added(Term(min(2 * missing.weight, 0.5), missing.mean, 2 * missing.variance)),
        added(Term(0.1 * min(term.weight for term in terms), mean, WIDER * widest)),
    ]


def fit(contest: Contest[UnevenBins]) -> list[ScalarFit]:
    problem, bins, rival = contest.problem, contest.problem.view, contest.best
    sketch = bins.coarse(problem.reference.masses)
    floor = (problem.unseen.item() + LEAST_VARIANCE) / bins.scale**2
    reach = round(reach_of(bins.middles, sketch), 1)
    whole = _term_of(bins, sketch)
    starts, found = [[whole._replace(variance=whole.variance + floor)]], []
    while True:
        model = Normals(bins, len(starts[0]), floor, reach)
        found.append(model.fit(problem.counts, np.array([model.theta(terms) for terms in starts])))
        # The splines leave nothing unexplained, so a larger mixture can gain no more likelihood than they have.
        if not worth_growing(found, rival) or (rival is not None and too_costly(found[-1], rival)):
            return found
        starts = _starts(model.parts(found[-1].solution.theta), _shortfall(bins, sketch, found[-1].masses))
