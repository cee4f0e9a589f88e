"""1-D data for the likelihood fits: intervals of w and bins of residues, both narrow where the residues are dense."""

from dataclasses import dataclass

import numpy as np

from ..._base.grid import Lattice
from ..._core import fft
from ..._core.interval_fit import Observed, Summed, fill_operator
from ..._residues.loadings import SeveralValues
from ..._summary.binned import Binned, cell_box
from ..._types import Complexes, Floats, Ints
from ..fourier.spectrum import copies
from .constants import DIP
from .reference import Reference
from .scoring import Counts

_FEWEST_INTERVALS, _MOST_INTERVALS = 96, 320
_PER_FIFTH_ROOT, _PER_FREEDOM = 16, 4  # intervals, by the number of residues and by the detail that they show
_EVEN_SHARE = 0.15  # of the intervals, which are spread evenly so that no tail is one of them
_FEWEST_BINS = 48
_BINS_PER_WIDTH = 8  # of the sensor noise, which leaves nothing finer to see
_STRAYS = 0.1  # residues that every model expects, spread over the grid
_FEWEST_FREQUENCIES, _MOST_FREQUENCIES = 64, 512
_MOST_STRETCH = 2.5


@dataclass(frozen=True)
class UnevenBins:
    """Values of w are standardised: `x = (cell - centre) / scale`."""

    grid: Lattice
    centre: float
    scale: float
    cuts: Ints  # edges in cells, which with one value of w in a residue are those of the intervals
    edges: Floats  # of the intervals, standardised
    middles: Floats
    widths: Floats
    bin_edges: list[Ints]  # for each stratum, in cells
    sizes: Floats  # of the strata, in independent residues
    operator: Floats  # see `interval_fit.Observed`
    summed: Summed | None

    @classmethod
    def of(cls, data: Binned, reference: Reference) -> "UnevenBins":
        size, sizes = data.grid.shape[0], data.sizes / data.dependence
        low, centre, high = quantiles(reference.masses, np.array([0.1, 0.5, 0.9])).tolist()
        scale = max((high - low) / 2.56, 1.0)
        cuts = _cuts(data, reference, float(sizes.sum()))
        kernels = fft.inverse(data.transfer / cell_box((size,)), (size,))
        narrowest, most = int((cuts[1:] - cuts[:-1]).min()), max(len(cuts) // _FEWEST_BINS, 1)
        bin_edges = []
        for kernel in kernels:
            width = 1 / float((kernel * kernel).sum())  # 3.5 standard deviations, if Gaussian
            merged = min(max(int(width / _BINS_PER_WIDTH / narrowest), 1), most)
            bin_edges.append(np.concatenate([cuts[:-1:merged], cuts[-1:]]))
        edges, summed = (cuts - centre) / scale, None
        expected = sizes * (1 + data.off_grid[1].sum() / data.sizes.sum())
        if isinstance(data.loadings, SeveralValues):
            loadings = data.loadings.matrices.ravel()
            norm = float(np.linalg.norm(loadings))
            # A far residue comes from one far value of w, and a near one from all of them.
            stretch = min(norm / np.abs(loadings).max(), _MOST_STRETCH)
            edges, scale = edges * (1 + (stretch - 1) * (edges / np.abs(edges).max()) ** 2), scale / norm
            t = _frequencies(data, reference)
            operator, repeats = _transforms(edges, loadings * scale, t)
            transfer = expected[:, None] * data.transfer[:, : t.size] * np.exp(-1j * t * (centre - 0.5))
            summed = Summed(repeats, _synthesis(transfer * copies((size,))[: t.size] / size, t, bin_edges))
        else:
            operator, first = np.empty((sum(len(own) - 1 for own in bin_edges), len(cuts) - 1)), 0
            for kernel, count, own in zip(kernels, expected.tolist(), bin_edges, strict=True):
                fill_operator(kernel, count, cuts, own, first, np.empty(2 * size + 2), operator)
                first += len(own) - 1
        middles, widths = 0.5 * (edges[1:] + edges[:-1]), edges[1:] - edges[:-1]
        return cls(data.grid, centre, scale, cuts, edges, middles, widths, bin_edges, sizes, operator, summed)

    def counts(self, data: Binned) -> Counts:
        """Return the data's counts in these bins, each stratum scaled to the size that the operator expects."""
        factors = (self.sizes / np.maximum(data.sizes, 1)).tolist()
        strata = zip(data.pooled, factors, self.bin_edges, strict=True)
        values = np.concatenate([np.add.reduceat(row, edges[:-1]) * factor for row, factor, edges in strata])
        widths = np.concatenate([edges[1:] - edges[:-1] for edges in self.bin_edges])
        return Counts(values, widths * (_STRAYS / (len(factors) * self.grid.shape[0])))

    def observed(self, counts: Counts) -> Observed:
        return Observed(self.edges, self.operator, counts.values, counts.floor, sum(self.sizes.tolist()))

    def coarse(self, masses: Floats) -> Floats:
        """Sum probabilities of the data's cells into the intervals."""
        return np.add.reduceat(masses, self.cuts[:-1])

    def predict(self, masses: Floats) -> Floats:
        """Turn rows of the intervals' masses and their derivatives into those of the counts, held to their total.

        The residues must hold one value of w.
        """
        rows = np.einsum("pi,bi->pb", masses, self.operator)
        totals = rows.sum(axis=1, keepdims=True)
        rows[1:] -= totals[1:] / totals[0] * rows[0]
        return rows * (self.sizes.sum() / totals[0])

    def expected(self, masses: Floats) -> Floats:
        """Return the counts that these probabilities of the data's cells lead to."""
        return self.predict(self.coarse(masses)[None])[0]

    def on_cells(self, masses: Floats) -> Floats:
        """Return the probabilities of the data's cells for w's part of a residue, given w's for the intervals."""
        if self.summed is None:
            lengths = self.cuts[1:] - self.cuts[:-1]
            return np.repeat(masses / (lengths * masses.sum()), lengths)
        each = np.einsum("i,fi->f", masses, self.operator).view(complex).reshape(len(self.summed.repeats), -1)
        t = fft.frequencies(self.grid.shape)[0]
        spectrum = np.zeros(t.size, complex)
        spectrum[: each.shape[1]] = (each ** self.summed.repeats[:, None]).prod(axis=0)
        return fft.inverse(spectrum * np.exp(-1j * t * (self.centre - 0.5)), self.grid.shape)

    def standardise(self, cells: Floats) -> Floats:
        return (cells - self.centre) / self.scale

    def quantiles(self, masses: Floats, levels: list[float]) -> list[float]:
        """Return standardised quantiles, given the intervals' probabilities."""
        return np.interp(levels, masses.cumsum(), self.edges[1:]).tolist()

    def starts_of_modes(self, masses: Floats) -> Ints:
        """Return the first interval of each stretch between the valleys of a density."""
        heights = masses / self.widths
        valleys = np.flatnonzero((heights[1:-1] < heights[:-2]) & (heights[1:-1] <= heights[2:])) + 1
        return np.concatenate([[0], valleys])

    def modes(self, masses: Floats) -> int:
        return int(np.count_nonzero(np.add.reduceat(masses, self.starts_of_modes(masses)) > DIP))

    def dip(self, masses: Floats) -> float:
        """Return the mass that would fill the valleys between the modes of these intervals' probabilities."""
        heights = masses / self.widths
        filled = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
        return float((filled - heights) @ self.widths)


def quantiles(masses: Floats, levels: Floats) -> Floats:
    """Return quantiles, in cells, of a 1-D density given as cell probabilities."""
    return np.interp(levels, masses.cumsum(), np.arange(1.0, masses.size + 1))


def _cuts(data: Binned, reference: Reference, count: float) -> Ints:
    """Return edges whose spacing goes as the residues' density to the power -1/3, as the best histogram's does."""
    size = data.grid.shape[0]
    wanted = max(_PER_FIFTH_ROOT * count**0.2, _PER_FREEDOM * reference.freedom, _FEWEST_INTERVALS)
    roots = np.cbrt(np.maximum(data.predicted(reference.masses), 0.0))
    demand = (roots + _EVEN_SHARE / (1 - _EVEN_SHARE) / size * roots.sum()).cumsum()
    interval = (demand * (min(int(wanted), _MOST_INTERVALS) / demand[-1] * (1 - 1e-12))).astype(np.int64)
    return np.concatenate([[0], np.flatnonzero(interval[1:] != interval[:-1]) + 1, [size]])


def _frequencies(data: Binned, reference: Reference) -> Floats:
    """Return those that the noise lets through, up to four times the highest at which the data show anything."""
    through = np.flatnonzero(np.abs(data.transfer).max(axis=0) > 1e-8)[-1] + 1
    shown = np.flatnonzero(reference.passed > 0.1)[-1] + 1
    return fft.frequencies(data.grid.shape)[0][: min(through, max(4 * shown, _FEWEST_FREQUENCIES), _MOST_FREQUENCIES)]


def _transforms(edges: Floats, scales: Floats, t: Floats) -> tuple[Floats, Ints]:
    """Return each interval's transform at each distinct scale and frequency, and how often each scale occurs."""
    largest = np.abs(scales).max()
    distinct, repeats = np.unique(np.round(scales / largest, 9), return_counts=True)
    every = np.outer(distinct * largest, t).ravel()
    middles, widths = 0.5 * (edges[1:] + edges[:-1]), np.diff(edges)
    values = np.exp(-1j * np.outer(middles, every)) * np.sinc(np.outer(widths, every / (2 * np.pi)))
    return np.ascontiguousarray(values.view(float).T), repeats


def _synthesis(transfer: Complexes, t: Floats, bin_edges: list[Ints]) -> Floats:
    """Return the matrix that takes a transform's real and imaginary parts, in turn, to the bins' counts."""
    blocks = []
    for own, edges in zip(transfer, bin_edges, strict=True):
        sums = np.diff(np.exp(1j * np.outer(t[1:], edges))) / np.expm1(1j * t[1:, None])  # of exp(i t k) over a bin
        blocks.append(own[:, None] * np.vstack([np.diff(edges), sums]))
    return np.ascontiguousarray(np.hstack(blocks).T.conj()).view(float)
