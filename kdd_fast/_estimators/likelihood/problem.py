"""The data as the likelihood fits see them."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from ..._summary.binned import Binned
from ..._summary.mdm import Mdm
from ..._types import Floats
from ..output_grid import bounds_in_cells
from .constants import KDD_FREEDOM_COST
from .merged_cells import MergedCells
from .reference import Reference
from .scoring import Counts
from .uneven_bins import UnevenBins

View = TypeVar("View", UnevenBins, MergedCells)


@dataclass(frozen=True)
class Problem(Generic[View]):
    """Lengths are in the data's cells. Where a residue holds several values of w, `cov` is that of their sum."""

    data: Binned
    cov: Floats  # roughly w's
    unseen: Floats  # the least covariance of a mixture's term; zero unless the noise hides w in some direction
    bounds: Floats | None  # the support
    reference: Reference
    view: View  # bins as coarse as the data allow
    counts: Counts  # in those bins

    @property
    def kdd_score(self) -> float:
        """The reference's score as a candidate. Cells that it leaves empty use none of its freedom."""
        masses = self.reference.masses
        freedom = self.reference.freedom * np.count_nonzero(masses) / masses.size
        return self.counts.log_likelihood(self.view.expected(masses)) - KDD_FREEDOM_COST * freedom


def pose(data: Binned, cov: Floats, unseen: Floats, bounds: Floats | None) -> Problem[Any]:
    reference = Reference.of(data, cov, bounds)
    view: Any = (UnevenBins if data.grid.ndim == 1 else MergedCells).of(data, reference)
    return Problem(data, cov, unseen, bounds, reference, view, view.counts(data))


def problem_of(data: Binned, mdm: Mdm, support: Floats | None = None) -> Problem[Any]:
    return pose(data, mdm.positive_cov(data.grid), mdm.unseen_cov(data.grid), bounds_in_cells(data.grid, support))
