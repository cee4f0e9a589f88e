"""Data for the likelihood fits that go through Fourier transforms: cells merged as far as the data allow."""

from dataclasses import dataclass

import numpy as np

from ..._core import fft
from ..._summary.binned import Binned, cell_box
from ..._types import Complexes, Floats, Ints
from .scoring import Counts

_MOST_STRATA = 3
_FEWEST_CELLS = {1: 128, 2: 48, 3: 24}
_MOST_CELLS = {1: 2048, 2: 128, 3: 48}


@dataclass(frozen=True)
class Field:
    """Positions are standardised: `x = (cell - centre) / scale`, with cells those of the data's grid."""

    centre: Floats
    scale: Floats
    factor: Ints  # of the data's cells in one of these, per axis
    shape: tuple[int, ...]
    groups: Ints  # the first stratum of each group that counts as one
    sizes: Floats
    transfer: Complexes  # (groups, band): the counts' transform, given that of w at the band's frequencies
    band: Ints  # the frequencies at which the noise lets anything through
    frequencies: Floats  # (d, band), standardised
    shift: Complexes  # (band,): moves the origin from the centre to the first merged cell

    @classmethod
    def of(cls, data: Binned, pilot: Floats, passed: Floats) -> "Field":
        """`passed` is the share of each frequency that the pilot estimate kept."""
        d, fine = data.grid.ndim, np.array(data.grid.shape)
        centre, scale, factor = np.empty(d), np.empty(d), np.ones(d, np.int64)
        for i, t in enumerate(fft.frequencies(data.grid.shape)):
            others = tuple(j for j in range(d) if j != i)
            low, centre[i], high = np.interp([0.1, 0.5, 0.9], pilot.sum(axis=others).cumsum(), np.arange(fine[i]) + 1)
            scale[i] = max((high - low) / 2.56, 1.0)
            highest = np.abs(t[passed.max(axis=others) > 0.1]).max()
            for size in range(2, fine[i] // _FEWEST_CELLS[d] + 1):
                if fine[i] % size == 0 and (size * highest <= 0.6 * np.pi or fine[i] // factor[i] > _MOST_CELLS[d]):
                    factor[i] = size
        shape = tuple((fine // factor).tolist())
        axes = fft.frequencies(shape)
        crop = np.ix_(*(np.rint(t * n / (2 * np.pi)).astype(int) for t, n in zip(axes, shape, strict=True)))
        sizes = data.sizes / data.dependence
        below = np.cumsum(sizes) - sizes
        groups = np.arange(len(below))
        if len(groups) > _MOST_STRATA:
            groups = np.unique(np.searchsorted(below, np.array([0.0, 0.1, 0.5]) * sizes.sum()).clip(max=len(below) - 1))
        noise = np.array(
            [size * (part / cell_box(data.grid.shape))[crop] for size, part in zip(sizes, data.transfer, strict=True)]
        )
        transfer = (np.add.reduceat(noise, groups) * cell_box(shape)).reshape(len(groups), -1)
        band = np.flatnonzero(np.abs(transfer).max(axis=0) > 1e-9 * sizes.sum())
        t = np.array([axis.ravel()[band] for axis in np.meshgrid(*axes, indexing="ij")]) / factor[:, None]
        shift = np.exp(-1j * (centre - 0.5 * factor) @ t)
        return cls(
            centre,
            scale,
            factor,
            shape,
            groups,
            np.add.reduceat(sizes, groups),
            transfer[:, band],
            band,
            t * scale[:, None],
            shift,
        )

    def merged(self, cells: Floats) -> Floats:
        """Sum an array on the data's cells, with any leading axes, into these cells."""
        d = len(self.shape)
        split = [size for pair in zip(self.shape, self.factor, strict=True) for size in pair]
        return cells.reshape(*cells.shape[:-d], *split).sum(axis=tuple(range(-1, -2 * d, -2)))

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

    def _counts_of(self, band: Complexes) -> Floats:
        spectra = np.zeros((len(band), len(self.groups), *self.shape[:-1], self.shape[-1] // 2 + 1), complex)
        spectra.reshape(len(band), len(self.groups), -1)[:, :, self.band] = band[:, None] * self.transfer
        return fft.inverse(spectra, self.shape).reshape(len(band), -1)

    def from_transforms(self, transforms: Complexes) -> Floats:
        """Return the expected counts for each row of `E exp(-i t'x)` at `frequencies`."""
        return self._counts_of(transforms * self.shift)

    def from_masses(self, masses: Floats, integrated: bool) -> Floats:
        """Return the expected counts for each density `(rows, *shape)`: cell integrals, or values at centres."""
        band = fft.forward(masses, len(self.shape)).reshape(len(masses), -1)[:, self.band]
        return self._counts_of(band / cell_box(self.shape).ravel()[self.band] if integrated else band)
