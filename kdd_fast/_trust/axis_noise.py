"""The sensor noise in the residues, along one axis of w."""

from dataclasses import dataclass, replace

import numpy as np

from .._model.noise.law import Law, Steps
from .._summary.strata import Stratum
from .._summary.summary import Summary
from .._types import Complexes, Floats


@dataclass(frozen=True)
class AxisNoise:
    """The noise in the `count` residues of one stratum. Its steps have one axis, in the user's units."""

    law: Law
    steps: Steps
    count: int

    @classmethod
    def of(cls, summary: Summary, stratum: Stratum, axis: int) -> "AxisNoise":
        grid = summary.frame.grid
        steps = stratum.noise(summary.law, np.ones(grid.ndim))
        return cls(summary.law, replace(steps, taps=grid.matrix[[axis]] @ steps.taps), stratum.steps)

    def variances(self) -> Floats:
        """Return each step's variance, or its squared scale if the law has no variance."""
        return np.maximum(self.law.covariances(self.steps).ravel(), 0.0)

    def transfer(self, cell: float, cells: int) -> Complexes:
        """Return the noise's transform for a lattice of so many cells of this width."""
        return self.law.transfer(replace(self.steps, taps=self.steps.taps / cell), (cells,))
