"""The counts of a 2-D or 3-D grid along one direction, as 1-D data."""

from dataclasses import dataclass, replace
from math import floor
from typing import Any

import numpy as np

from ..._base.grid import Lattice
from ..._core import fft
from ..._residues.loadings import Loadings, SeveralValues
from ..._summary.binned import Binned
from ..._summary.frame import fast_size
from ..._types import Complexes, Floats

_MARGIN = 0.1  # of the residues' range, on each side
_FINER = 16  # the noise is projected on cells so much finer, which adds no blur to speak of


def loadings_along(loadings: Loadings, direction: Floats) -> Loadings | None:
    """Return the loadings of `direction @ w`, or None if other directions of w leak into it."""
    if not isinstance(loadings, SeveralValues):
        return loadings
    rows = direction @ loadings.matrices
    factors = rows @ direction / (direction @ direction)
    leaks = np.abs(rows - np.outer(factors, direction)).max() > 1e-6 * np.abs(rows).max()
    return None if leaks else SeveralValues(factors[:, None, None])


def _shared(places: Floats, weights: Floats, size: int) -> Floats:
    """Share each weight between the two whole numbers around its place, wrapping at `size`."""
    below = np.floor(places)
    lower, upper = below.astype(np.int64) % size, weights * (places - below)
    shared: Any = np.bincount(lower, weights - upper, size) + np.roll(np.bincount(lower, upper, size), 1)
    return shared


def _places(cells: tuple[np.ndarray, ...], direction: Floats) -> Floats:
    return np.sum([entry * axis for entry, axis in zip(direction, cells, strict=True)], axis=0)


def _transfer(data: Binned, direction: Floats, size: int) -> Complexes:
    """Return each stratum's noise transform along the direction."""
    shape, found = data.grid.shape, []
    for transfer in data.transfer:
        kernel = fft.inverse(transfer, shape)
        cells = np.nonzero(np.abs(kernel) > 1e-10 * kernel.max())
        offsets = tuple((axis + n // 2) % n - n // 2 for axis, n in zip(cells, shape, strict=True))
        fine = _shared(_FINER * _places(offsets, direction), kernel[cells], _FINER * size)
        found.append(fft.forward(fine, 1)[: size // 2 + 1])
    return np.array(found)


@dataclass(frozen=True)
class Projection:
    """The 1-D cell of the point y, in the data's cells, is `direction @ y - start`."""

    direction: Floats  # its largest entry is 1 or -1
    start: float
    data: Binned

    @classmethod
    def of(cls, data: Binned, row: Floats) -> "Projection":
        """Return the data for `row @ w`. Its loadings must pass `loadings_along`."""
        grid, direction = data.grid, row @ data.grid.matrix
        unit = float(np.abs(direction).max())
        direction = np.where(np.abs(direction) > 1e-12 * unit, direction / unit, 0.0)
        if np.count_nonzero(direction) == 1 and direction.max() == 1:
            start, size = 0, grid.shape[int(direction.argmax())]
            transfer = data.transfer[(slice(None), *(slice(size // 2 + 1) if entry else 0 for entry in direction))]
        else:
            pooled = data.all_counts
            cells = np.nonzero(pooled > 1e-3)
            places = _places(cells, direction) + direction.sum() / 2
            size = fast_size(max((1 + 2 * _MARGIN) * np.ptp(places) + 4, 16))
            start = floor((places.min() + places.max() - size) / 2)
            fractions = (places - 0.5) % 1
            blur = np.average(fractions * (1 - fractions), weights=pooled[cells])  # that sharing a cell adds
            transfer = _transfer(data, direction, size) * np.exp(-0.5 * blur * fft.frequencies((size,))[0] ** 2)
        lower, loadings = np.array([row @ grid.origin + unit * start]), loadings_along(data.loadings, direction)
        assert loadings is not None
        own = replace(
            data,
            grid=Lattice.trusted(lower, lower + unit * size, (size,), None),
            transfer=np.ascontiguousarray(transfer),
            noise=[replace(own, taps=np.einsum("a,kjas->kjs", direction, own.taps)[:, :, None]) for own in data.noise],
            off_grid=(data.off_grid[0] @ direction[:, None] - start, data.off_grid[1]),
            loadings=loadings,
            blur=None,  # the halves have it already
        )
        return cls(direction, start, cls(direction, start, own).counted(data))

    def counted(self, data: Binned) -> Binned:
        """Return the projection of other counts on the same grid."""
        size, halves = self.data.grid.shape[0], data.halves
        if np.count_nonzero(self.direction) == 1 and self.direction.max() == 1:
            counts = halves.sum(axis=tuple((2 + np.flatnonzero(self.direction == 0)).tolist()))
        else:
            counts, offset = np.empty((*halves.shape[:2], size)), self.direction.sum() / 2 - self.start - 0.5
            for at in np.ndindex(halves.shape[:2]):
                cells = np.nonzero(halves[at] > 1e-9)
                counts[at] = _shared(_places(cells, self.direction) + offset, halves[at][cells], size)
        return replace(self.data, counts=np.ascontiguousarray(counts.swapaxes(0, 1)))
