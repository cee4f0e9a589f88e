"""What an estimate keeps of the data, so that more can be asked of it later."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._density.base import Density
from .._density.grid import GridDensity
from .._estimators.likelihood.mixture_residues import FOLDS, Sample
from .._estimators.likelihood.problem import Problem, problem_of
from .._summary.binned import Binned
from .._summary.mdm import Mdm, moments_along
from .._summary.summary import Summary
from .._types import Floats
from .bounds.brackets import Brackets
from .bounds.from_summary import brackets_of
from .bounds.refusals import can_bound
from .intervals import Intervals


@dataclass(frozen=True)
class FittedData:
    data: Binned | Sample
    mdm: Mdm
    refit: Callable[[Any], Density]
    masses: Floats | None  # see `Fit.masses`
    summary: Summary

    @cached_property
    def brackets(self) -> list[Brackets]:
        """What the bounds of each axis need. There are none if the model allows no bounds."""
        axes = range(self.summary.frame.grid.ndim) if can_bound(self.summary.form.loadings) else ()
        return [brackets_of(self.summary, axis) for axis in axes]

    def residue_fit(self, density: Density, axis: int) -> tuple[Floats, Floats, Floats]:
        """Return bin edges along one axis of w, and the residues' observed and predicted densities on them."""
        if isinstance(self.data, Sample):
            observed, predicted = (
                self.data.matrix[axis] @ x.T + self.data.offset[axis] for x in self.data.with_simulated(density)
            )
            edges = np.linspace(np.quantile(observed, 0.0005), np.quantile(observed, 0.9995), 61)
            found = [
                np.histogram(values, edges)[0] / (values.size * np.diff(edges)) for values in (observed, predicted)
            ]
            return edges, found[0], found[1]
        assert self.masses is not None
        counts = self.data.pooled.sum(axis=0), np.maximum(self.data.predicted(self.masses), 0.0)
        seen, expected = (GridDensity(self.data.grid, values).marginal(axis) for values in counts)
        assert isinstance(seen, GridDensity)
        step = seen.grid.cell_volume
        first, last = np.round((seen.ppf([0.0001, 0.9999]) - seen.grid.lower[0]) / step)
        bins = np.clip(self.data.total**0.4, 12, 120)
        cells_per_bin = max((last - first) // bins, 1)
        edges = seen.grid.lower[0] + step * np.arange(first - cells_per_bin, last + 2 * cells_per_bin, cells_per_bin)
        return edges, np.diff(seen.cdf(edges)) / np.diff(edges), np.diff(expected.cdf(edges)) / np.diff(edges)

    def intervals(
        self, density: Density, replicates: int, level: float = 0.95, rng: np.random.Generator | int | None = 0
    ) -> Intervals:
        folds = self.data.counts.shape[1] if isinstance(self.data, Binned) else FOLDS
        draws = np.random.default_rng(rng).integers(folds, size=(replicates, folds))
        return Intervals(
            level, density, [self.refit(self.data.resampled(draw)) for draw in draws], folds, self.mdm.count
        )

    def central_moments(self, axis: int, order: int) -> tuple[float, Floats]:
        """Return the MDM mean of one component of w, and its central moments 0 to `order`."""
        if isinstance(self.data, Binned):
            mean, moments = moments_along(self.data, self.data.grid.matrix[axis], order)
            return mean + self.data.grid.origin[axis], moments
        mean, moments = self.data.moments_along(self.data.matrix[axis], order)
        return mean + self.data.offset[axis], moments

    @cached_property
    def problem(self) -> Problem[Any]:
        """What the family fits share. The data must be 1-D."""
        assert isinstance(self.data, Binned)
        return problem_of(self.data, self.mdm)
