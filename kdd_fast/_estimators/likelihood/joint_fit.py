"""What the candidates in 2-D and 3-D share."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from ..._core import fft
from ..._types import Complexes, Floats
from ..output_grid import OutputGrid
from .candidate import Candidate
from .merged_cells import MergedCells


class JointFit(Candidate):
    cells: MergedCells
    _on_data_cells: Floats | None = None

    @abstractmethod
    def drawn(self, output: OutputGrid) -> Floats:
        """Return the probabilities of these cells."""

    def _tabulated(self, plain: OutputGrid) -> Floats:
        return self.drawn(plain)

    def on_data_cells(self) -> Floats:
        """Return its share of `Fit.masses`."""
        if self._on_data_cells is None:
            self._on_data_cells = self._tabulated(OutputGrid.plain(self.cells.grid))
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
