"""A 1-D model that `interval_fit.climb` can fit, and the candidate that results."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._core.interval_fit import MOST_RETUNES, climb
from ..._core.interval_models import Shape, interval_masses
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


class ScalarModel(ABC):
    bins: UnevenBins
    label: str
    prior: Prior
    terms = 0  # if it is a Gaussian mixture

    @abstractmethod
    def shape(self, middles: Floats) -> Shape:
        """Return what the kernels need for intervals with these midpoints."""

    def surprise(self, masses: Floats) -> float:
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
        shape, observed = self.shape(bins.middles), bins.observed(counts)
        theta, masses, information, figures = climb(
            shape, prior, observed, bins.summed, starts, target, strength, retunes, *effort
        )
        return ScalarFit(self, Solution.of(prior, theta, information, figures.tolist()), masses)


@dataclass(eq=False)
class ScalarFit(Candidate):
    model: ScalarModel
    solution: Solution
    masses: Floats  # of the intervals

    def __post_init__(self) -> None:
        self.label, self.terms, self.has_closed_form = self.model.label, self.model.terms, self.model.terms > 0
        self.log_likelihood = self.solution.log_likelihood
        self.score = self.solution.score - self.model.surprise(self.masses)

    def _rows(self, edges: Floats, slopes: bool) -> Floats:
        theta = self.solution.theta
        rows = np.empty((1 + theta.size if slopes else 1, edges.size - 1))
        interval_masses(self.model.shape(0.5 * (edges[1:] + edges[:-1])), theta, edges, rows)
        return rows

    def drawn(self, output: OutputGrid) -> Floats:
        bins = self.model.bins
        edges = bins.standardise(output.edges[0])
        masses = self._rows(edges, slopes=False)[0]
        mean = np.einsum("c,c->", masses, edges[1:]) - (edges[1] - edges[0]) / 2
        levers = self.masses * bins.middles
        # A wild spline can have a hump between the midpoints that it was fitted at.
        if not abs(mean - levers.sum()) < _STRAY_MEAN * (levers @ bins.middles) ** 0.5:
            masses = np.diff(np.interp(edges, bins.edges, np.append(0.0, self.masses.cumsum())))
        return masses / masses.sum()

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
