"""Data in 2-D and 3-D for the likelihood fits: cells merged as far as the data allow, convolved by transforms."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.grid import Lattice, summed_to
from ..._base.linalg import symmetric_power
from ..._core import fft
from ..._summary.binned import Binned, cell_box, quadratic_form
from ..._types import Complexes, Floats, Ints
from .constants import ADEQUATE
from .reference import Reference
from .scoring import Counts

_GROUP_STARTS = np.array([0.0, 0.1, 0.5])  # shares of the residues: more strata are pooled, the best tenth apart
_FEWEST_CELLS = {2: 48, 3: 24}
_MOST_CELLS = {2: 128, 3: 48}
_BLOCKS = {2: 16, 3: 8}  # per axis, in the test of a fit


def sum_blocks(cells: Floats, factors: Ints) -> Floats:
    """Sum blocks of so many cells along each of the last axes."""
    for axis, factor in enumerate(factors.tolist(), cells.ndim - len(factors)):
        if factor > 1:
            cells = np.add.reduceat(cells, np.arange(0, cells.shape[axis], factor), axis)
    return cells


def _factor(size: int, highest: float, d: int) -> int:
    """Return how many cells of an axis can be merged, if w shows up to this frequency."""
    factor = 1
    for merged in range(2, size // _FEWEST_CELLS[d] + 1):
        if size % merged == 0 and (merged * highest <= 0.6 * np.pi or size // factor > _MOST_CELLS[d]):
            factor = merged
    return factor


@dataclass(frozen=True)
class MergedCells:
    """Positions are standardised: `x = (cell - centre) / scale`, with cells those of the data's grid."""

    grid: Lattice
    centre: Floats
    scale: Floats
    factor: Ints  # of the data's cells in one of these, per axis
    shape: tuple[int, ...]
    groups: Ints  # the first stratum of each group that counts as one
    sizes: Floats
    transfer: Complexes  # (groups, *half shape): the counts' transform, given that of w's density at the centres
    band: Ints  # the frequencies at which the noise lets anything through
    frequencies: Floats  # (d, band), standardised
    shift: Complexes  # (band,): moves the origin from the centre to the first merged cell

    @classmethod
    def of(cls, data: Binned, reference: Reference) -> "MergedCells":
        d, fine = data.grid.ndim, np.array(data.grid.shape)
        centre, scale, factor = np.empty(d), np.empty(d), np.ones(d, np.int64)
        for i, t in enumerate(fft.frequencies(data.grid.shape)):
            others = tuple(j for j in range(d) if j != i)
            below = reference.masses.sum(axis=others).cumsum()
            low, centre[i], high = np.interp([0.1, 0.5, 0.9], below, np.arange(fine[i]) + 1)
            scale[i] = max((high - low) / 2.56, 1.0)
            factor[i] = _factor(fine[i], np.abs(t[reference.passed.max(axis=others) > 0.1]).max(), d)
        shape = tuple((fine // factor).tolist())
        axes = fft.frequencies(shape)
        crop = np.ix_(*(np.rint(t * n / (2 * np.pi)).astype(int) for t, n in zip(axes, shape, strict=True)))
        sizes, groups = data.sizes / data.dependence, np.arange(len(data.sizes))
        if len(groups) > len(_GROUP_STARTS):
            below = np.cumsum(sizes) - sizes
            groups = np.unique(np.searchsorted(below, _GROUP_STARTS * sizes.sum()).clip(max=len(below) - 1))
        noise = np.array([size * part[crop] for size, part in zip(sizes, data.transfer, strict=True)])
        transfer = np.add.reduceat(noise, groups) * (cell_box(shape) / cell_box(data.grid.shape)[crop])
        band = np.flatnonzero(np.abs(transfer).max(axis=0) > 1e-9 * sizes.sum())
        t = np.array([axis.ravel()[band] for axis in np.meshgrid(*axes, indexing="ij")]) / factor[:, None]
        shift = np.exp(-1j * np.einsum("a,af->f", centre - 0.5 * factor, t))
        sizes = np.add.reduceat(sizes, groups)
        return cls(data.grid, centre, scale, factor, shape, groups, sizes, transfer, band, t * scale[:, None], shift)

    def merged(self, cells: Floats) -> Floats:
        """Sum an array on the data's cells, with any leading axes, into these cells."""
        return sum_blocks(cells, self.factor)

    def coarse(self, masses: Floats) -> Floats:
        return self.merged(masses).ravel()

    def axes(self) -> list[Floats]:
        """Return the cells' centres along each axis, standardised."""
        return [
            ((np.arange(n) + 0.5) * self.factor[i] - self.centre[i]) / self.scale[i] for i, n in enumerate(self.shape)
        ]

    def counts(self, data: Binned) -> Counts:
        """Return the data's counts in these cells, each group scaled to the size that `transfer` expects."""
        values = np.add.reduceat(self.merged(data.pooled), self.groups).reshape(len(self.groups), -1)
        values *= (self.sizes / np.maximum(values.sum(axis=1), 1))[:, None]
        return Counts(values.ravel(), np.full(values.size, 1.0 / values.size))

    def noise_covs(self) -> Floats:
        """Return each group's Gaussian that passes the lowest frequencies as its noise and cells do, standardised."""
        d, steps = len(self.shape), 2 * np.pi * self.scale / (self.factor * self.shape)
        passed = np.abs(self.transfer[(slice(None), *[slice(2)] * d)]).T / np.maximum(self.sizes, 1e-300)
        forms, unit = -2 * np.log(np.maximum(passed, 1e-12)).T, np.eye(d, dtype=int)
        covs = np.empty((len(self.sizes), d, d))
        for i, j in np.ndindex(d, d):
            both, first, second = (forms[(slice(None), *at)] for at in (unit[i] | unit[j], unit[i], unit[j]))
            covs[:, i, j] = first if i == j else (both - first - second) / 2
        return symmetric_power(covs / np.outer(steps, steps), 1.0, float((self.factor / self.scale).min() ** 2 / 12))

    def with_gaussian_noise(self) -> "MergedCells":
        per_cell = np.outer(self.scale / self.factor, self.scale / self.factor)
        pairs = zip(self.sizes, self.noise_covs() * per_cell, strict=True)
        return replace(self, transfer=np.array([n * np.exp(-0.5 * quadratic_form(c, self.shape)) for n, c in pairs]))

    def from_transforms(self, transforms: Complexes) -> Floats:
        """Return the expected counts for each row of `E exp(-i t'x)` at `frequencies`."""
        spectra = np.zeros((len(transforms), self.transfer[0].size), complex)
        spectra[:, self.band] = transforms * self.shift
        spectra = spectra.reshape(len(transforms), 1, *self.transfer.shape[1:])
        return fft.inverse(spectra * self.transfer, self.shape).reshape(len(transforms), -1)

    def blur(self, integrated: bool) -> Complexes:
        """Return `transfer` for a density that is given as cell integrals, or else as values at the centres."""
        return self.transfer / cell_box(self.shape) if integrated else self.transfer

    def expected(self, masses: Floats) -> Floats:
        """Return the counts that these probabilities of the data's cells lead to."""
        spectrum = fft.forward(self.merged(masses), len(self.shape))
        return fft.inverse(spectrum * self.blur(integrated=True), self.shape).ravel()

    def adequate(self, counts: Counts, expected: Floats) -> bool:
        """Say whether a fit passes a chi-squared test on blocks of cells, which are wider in the tails."""
        d, seen, wanted = len(self.shape), *(a.reshape(-1, *self.shape).sum(axis=0) for a in (counts.values, expected))
        for axis in range(d):
            demand = np.sqrt(summed_to(seen, axis)).cumsum()
            starts = np.unique(np.searchsorted(demand, np.arange(_BLOCKS[d]) / _BLOCKS[d] * demand[-1]))
            seen, wanted = np.add.reduceat(seen, starts, axis), np.add.reduceat(wanted, starts, axis)
        wanted = np.maximum(wanted, 0.0)
        chance = wanted / (wanted + 1)  # each block's mean, and about half its variance
        excess = ((seen - wanted) ** 2 / (wanted + 1) - chance).sum()
        return bool(excess < ADEQUATE * np.sqrt(2 * chance.sum()))
