"""A 1-D model that `interval_fit.climb` can fit, and the candidate that results."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._core import relay
from ..._core.interval_fit import MOST_RETUNES, Work, climb
from ..._core.interval_models import NORMALS, Shape, fill_masses
from ..._core.scoring import Prior
from ..._density.base import Density
from ..._summary.binned import Binned
from ..._types import Floats
from ..output_grid import OutputGrid
from .candidate import Candidate
from .scoring import Counts, Solution
from .uneven_bins import UnevenBins

_NO_TARGET = np.empty(0)
_STRAY_MEAN = 0.01  # of the deviation
_STEPS, _TOLERANCE = 40, 0.02
_REFIT_STEPS, _REFIT_TOLERANCE = 8, 0.1


@cache
def _address_of_models() -> int:
    return fill_masses(0, Shape(NORMALS, np.ones(1)), np.zeros(3), np.arange(2.0), np.empty((1, 1)))


class ScalarModel:
    bins: UnevenBins
    label: str
    shape: Shape
    prior: Prior
    terms = 0  # if it is a Gaussian mixture

    def surprise(self, theta: Floats, masses: Floats) -> float:
        """Return minus the log prior odds of this model, given its fit."""
        return 0.0

    def density(self, theta: Floats) -> Density:
        raise NotImplementedError

    def fit(
        self, counts: Counts, starts: Floats, strength: float = 1.0, target: Floats = _NO_TARGET, refit: bool = False
    ) -> "ScalarFit":
        """See `climb`. A refit is short, and keeps the penalty's strength."""
        bins, prior = self.bins, self.prior
        retunes = MOST_RETUNES if prior.rank and not refit else 0
        effort = (_REFIT_STEPS, _REFIT_TOLERANCE) if refit else (_STEPS, _TOLERANCE)
        observed = bins.observed(counts)
        out, model = Work.of(starts.shape[1], observed, bins.summed), (_address_of_models(), self.shape, prior)
        relay.call(climb, *model, observed, bins.summed, starts, target, strength, retunes, *effort, out)
        return ScalarFit(self, Solution.of(prior, out.theta, out.information, out.figures.tolist()), out.masses)


@dataclass(eq=False)
class ScalarFit(Candidate):
    model: ScalarModel
    solution: Solution
    masses: Floats  # of the intervals

    def __post_init__(self) -> None:
        self.label, self.terms, self.has_closed_form = self.model.label, self.model.terms, self.model.terms > 0
        self.log_likelihood = self.solution.log_likelihood
        self.score = self.solution.score - self.model.surprise(self.solution.theta, self.masses)

    def _rows(self, edges: Floats, slopes: bool) -> Floats:
        theta = self.solution.theta
        rows = np.empty((1 + theta.size if slopes else 1, edges.size - 1))
        fill_masses(0, self.model.shape, theta, edges, rows)
        return rows

    def refitted(self, data: Binned) -> "ScalarFit":
        counts = self.model.bins.counts(data)
        return self.model.fit(counts, self.solution.theta[None], self.solution.strength, refit=True)

    def density(self) -> Density:
        return self.model.density(self.solution.theta)

    def leak(self, bounds: Floats) -> float:
        if self.model.prior.rank:  # a spline is cut at the bounds
            return 0.0
        edges = self.model.bins.edges
        ends = self.model.bins.standardise(bounds[0]).clip(edges[0], edges[-1])
        masses = self._rows(np.union1d(edges, ends), slopes=False)[0]
        middles = np.convolve(np.union1d(edges, ends), [0.5, 0.5], "valid")
        return float(masses[(middles < ends[0]) | (middles > ends[1])].sum())

    def error(self) -> float:
        rows = self._rows(self.model.bins.edges, slopes=True)
        slopes = rows[1:] - rows[1:].sum(axis=1, keepdims=True) * rows[0]
        moves = np.einsum("pq,pi->qi", self.solution.spread(self.model.prior), slopes)
        return float(np.sqrt(2 / np.pi * (moves**2).sum(axis=0)).sum())


def drawn_together(members: list[tuple[ScalarFit, float]], output: OutputGrid) -> Floats:
    """Return the weighted sum of the fits' probabilities of these cells."""
    bins = members[0][0].model.bins
    edges, rows = bins.standardise(output.edges[0]), np.empty((len(members), output.grid.size))
    for i, (fit, _) in enumerate(members):
        relay.call(fill_masses, fit.model.shape, fit.solution.theta, edges, rows[i : i + 1])
    means = np.einsum("mc,c->m", rows, edges[1:]) - (edges[1] - edges[0]) / 2
    levers = np.array([fit.masses for fit, _ in members]) * bins.middles
    # A wild spline can have a hump between the midpoints that it was fitted at.
    for i in np.flatnonzero(~((means - levers.sum(axis=1)) ** 2 < _STRAY_MEAN**2 * (levers @ bins.middles))).tolist():
        rows[i] = np.diff(np.interp(edges, bins.edges, np.append(0.0, members[i][0].masses.cumsum())))
    return np.einsum("m,mc->c", [weight for _, weight in members] / rows.sum(axis=1), rows)
