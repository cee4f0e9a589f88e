"""What the candidates in 2-D and 3-D share."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from ...._core import fft
from ...._types import Complexes, Floats
from ...output_grid import OutputGrid
from ..candidate import Candidate
from ..contest import Contest
from ..merged_cells import MergedCells


class JointFit(Candidate):
    cells: MergedCells
    _on_data_cells: Floats | None = None

    def _tabulated(self, plain: OutputGrid) -> Floats:
        return self.drawn(plain)

    def on_data_cells(self, plain: OutputGrid) -> Floats:
        if self._on_data_cells is None:
            self._on_data_cells = self._tabulated(plain)
        return self._on_data_cells

    @abstractmethod
    def expected(self) -> Floats:
        """Return the counts that it expects in the merged cells."""

    def _from_transform(self, transform: Callable[[Floats], Complexes]) -> Floats:
        """Return the data's cells' probabilities, given a function for `E exp(-i t'x)` with x standardised."""
        cells, shape = self.cells, self.cells.grid.shape
        t = np.array([axis.ravel() for axis in np.meshgrid(*fft.frequencies(shape), indexing="ij")])
        spectrum = transform(t * cells.scale[:, None]) * np.exp(-1j * np.einsum("a,af->f", cells.centre - 0.5, t))
        return fft.inverse(spectrum.reshape(*shape[:-1], -1), shape)


def explained(contest: Contest[MergedCells]) -> bool:
    """Say whether the best fit so far leaves nothing for a costlier one to explain."""
    best = contest.best
    return isinstance(best, JointFit) and best.cells.adequate(contest.problem.counts, best.expected())
