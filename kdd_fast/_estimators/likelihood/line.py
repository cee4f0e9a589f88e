"""1-D data for the likelihood fits: uneven bins, narrow where the residues are dense."""

from dataclasses import dataclass

import numpy as np

from ..._core import fft
from ..._core.line_models import normalise
from ..._core.scoring import matmul
from ..._summary.binned import Binned, cell_box
from ..._types import Floats, Ints
from .scoring import Counts

_INTERVALS = 320  # of w
_MOST_MERGED = 4  # of them in one bin of residues


@dataclass(frozen=True)
class Line:
    """Positions are standardised: `x = (cell - centre) / scale`."""

    centre: float
    scale: float
    cuts: Ints  # the intervals' edges, in cells
    edges: Floats  # the same, standardised
    bins: list[Ints]  # each stratum's edges, in cells
    sizes: Floats
    operator: Floats  # (intervals, bins): the counts expected from w spread evenly over each interval
    off: float  # residues beyond the grid, for each one on it

    @classmethod
    def of(cls, data: Binned, pilot: Floats) -> "Line":
        size = data.grid.shape[0]
        low, centre, high = quantiles(pilot, np.array([0.1, 0.5, 0.9]))
        smooth = np.maximum(data.predicted(pilot), 0.0) ** (1 / 3)
        demand = np.concatenate([[0.0], np.cumsum(0.85 * smooth / smooth.sum() + 0.15 / size)])
        cuts = np.unique(np.rint(np.interp(np.linspace(0, 1, _INTERVALS + 1), demand, np.arange(size + 1))).astype(int))
        kernels = np.maximum(fft.inverse(data.transfer / cell_box((size,)), (size,)), 0.0)
        bins, blocks, sizes = [], [], data.sizes / data.dependence
        for kernel, count in zip(kernels / kernels.sum(axis=1, keepdims=True), sizes, strict=True):
            width = 1 / (kernel @ kernel)  # 3.5 standard deviations, if Gaussian
            merged = int(np.clip(width / 12 / np.diff(cuts).min(), 1, _MOST_MERGED))
            bins.append(np.append(cuts[:-1:merged], size))
            # The noise's distribution function, summed once more, gives each interval's mean in one difference.
            unwrapped = np.pad(np.fft.fftshift(kernel), ((size + 1) // 2, size // 2))
            twice = np.concatenate([[0.0, 0.0], unwrapped.cumsum().cumsum()])
            lower = twice[bins[-1] - cuts[:, None] + size + 1]
            blocks.append(count * np.maximum(np.diff(lower[:-1] - lower[1:], axis=1), 0.0) / np.diff(cuts)[:, None])
        off = float(data.off_grid[1].sum() / data.sizes.sum())
        scale = max((high - low) / 2.56, 1.0)
        return cls(centre, scale, cuts, (cuts - centre) / scale, bins, sizes, np.hstack(blocks), off)

    def counts(self, data: Binned) -> Counts:
        """Return the data's counts in these bins, each stratum scaled to the size that the operator expects."""
        scaled = data.pooled * (self.sizes / np.maximum(data.sizes, 1))[:, None]
        values = [np.add.reduceat(row, edges[:-1]) for row, edges in zip(scaled, self.bins, strict=True)]
        widths = np.concatenate([np.diff(edges) for edges in self.bins])
        return Counts(np.concatenate(values), 0.1 * widths / widths.sum())

    def predict(self, masses: Floats, totals: Floats | None = None) -> Floats:
        """Turn the intervals' masses and their derivatives, not normalised, into those of the counts.

        A model that reaches beyond the grid gives its whole mass in `totals`, and must then match the
        share of residues off the grid. Other models describe those on it.
        """
        rows = matmul(masses, self.operator)
        if totals is None:
            normalise(rows, self.sizes.sum())
            return rows
        expected = rows[0] / totals[0]
        return np.vstack([expected, (rows[1:] - totals[1:, None] * expected) / totals[0]]) * (1 + self.off)

    def expected(self, cell_masses: Floats) -> Floats:
        return self.predict(np.add.reduceat(cell_masses, self.cuts[:-1])[None])[0]

    def standardise(self, cells: Floats) -> Floats:
        return (cells - self.centre) / self.scale


def quantiles(masses: Floats, levels: Floats) -> Floats:
    """Return quantiles, in cells, of a 1-D density given as cell probabilities."""
    return np.interp(levels, np.concatenate([[0.0], np.cumsum(masses)]), np.arange(masses.size + 1))


def dip(heights: Floats, widths: Floats | float = 1.0) -> float:
    """Return the mass that would fill the valleys between a 1-D density's modes."""
    filled = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    return float(((filled - heights) * widths).sum())
