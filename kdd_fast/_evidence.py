"""What an estimate keeps of the data, so that more can be asked of it later."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._core.jit import Floats
from ._density.base import Density
from ._estimators.line import Line
from ._estimators.mixture_residues import FOLDS, Sample
from ._estimators.scoring import Counts
from ._estimators.stage import Stage
from ._grid import Grid
from ._intervals import Intervals
from ._summary.binned import Binned
from ._summary.mdm import Mdm, moments_along


@dataclass(frozen=True)
class Evidence:
    data: Binned | Sample
    mdm: Mdm
    refit: Callable[[Any], Density]

    def intervals(self, density: Density, level: float, replicates: int, rng: np.random.Generator) -> Intervals:
        folds = self.data.counts.shape[1] if isinstance(self.data, Binned) else FOLDS
        draws = rng.integers(folds, size=(replicates, folds))
        return Intervals(level, density, [self.refit(self.data.resampled(draw)) for draw in draws], folds)

    def central_moments(self, axis: int, order: int) -> tuple[float, Floats]:
        """Return the MDM mean of one component of w, and its central moments 0 to `order`."""
        if isinstance(self.data, Binned):
            mean, moments = moments_along(self.data, self.data.grid._matrix[axis], order)
            return mean + self.data.grid._origin[axis], moments
        mean, moments = self.data.moments_along(self.data.matrix[axis], order)
        return mean + self.data.offset[axis], moments

    @cached_property
    def line(self) -> tuple[Grid, Line, Counts, Floats]:
        """The arguments that the family fits share. The data must be 1-D."""
        assert isinstance(self.data, Binned)
        stage = Stage.of(self.data, self.mdm.positive_cov(self.data.grid), None)
        assert isinstance(stage.view, Line)
        return self.data.grid, stage.view, stage.counts, stage.pilot_masses
