"""The point-mass density: constant within each cell of a grid."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import finite
from .._base.grid import Grid, Lattice, bin_linearly
from .._base.moments import moments_of_sum
from .._core import fft
from .._core.jit import frozen
from .._messages import InputError
from .._types import Complexes, Floats
from .base import Density

_CF_TERMS = 2**21  # held at a time


class GridDensity(Density):
    """A density that is constant on each cell of a grid, and zero outside it.

    Parameters
    ----------
    grid : Grid
        The cells.
    values : array_like, of the grid's shape
        The density on each cell. It is scaled to integrate to 1.
    """

    def __init__(self, grid: Grid, values: ArrayLike) -> None:
        heights = finite("values", values)
        if heights.shape != grid.shape or heights.min() < 0 or heights.max() == 0:
            raise InputError(f"values must have the grid's shape {grid.shape}, none negative and not all zero.")
        self._grid, self._masses = Lattice.of(grid), frozen(heights / heights.sum())

    @classmethod
    def _of(cls, grid: Grid, masses: Floats) -> "GridDensity":
        """Take cell probabilities that are known to be valid, as they are."""
        density = cls.__new__(cls)
        density._grid, density._masses = Lattice.of(grid), masses
        return density

    @property
    def grid(self) -> Grid:
        """The cells."""
        return self._grid.for_users()

    @property
    def values(self) -> Floats:
        """The density on each cell."""
        return self._masses / self._grid.cell_volume

    @property
    def ndim(self) -> int:
        return self._grid.ndim

    def __repr__(self) -> str:
        return f"<GridDensity on {' x '.join(map(str, self._grid.shape))} cells, mean {self.mean()}>"

    def _summed_to(self, *axes: int) -> Floats:
        return self._masses.sum(axis=tuple(i for i in range(self.ndim) if i not in axes))

    def _mean_cell(self) -> Floats:
        return np.array([self._summed_to(i) @ (np.arange(n) + 0.5) for i, n in enumerate(self._grid.shape)])

    def mean(self) -> Floats:
        return self._grid.to_points(self._mean_cell())

    def cov(self) -> Floats:
        if self._masses.ndim == 1:  # the same with fewer calls, as every result's checks ask for it
            offset = np.arange(float(len(self._masses)))
            offset -= self._masses.dot(offset)
            return np.array([[(self._masses.dot(offset * offset) + 1 / 12) * self._grid.matrix.item() ** 2]])
        offsets = [np.arange(n) + 0.5 - mean for n, mean in zip(self._grid.shape, self._mean_cell(), strict=True)]
        cov = np.eye(self.ndim) / 12  # the spread within a cell
        for i, offset in enumerate(offsets):
            cov[i, i] += self._summed_to(i) @ offset**2
            for j in range(i):
                cov[i, j] = cov[j, i] = offsets[j] @ self._summed_to(j, i) @ offset
        return self._grid.in_units(cov)

    def _pdf(self, points: Floats) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            cells = self._grid.to_cells(points)
        inside = ((cells >= 0) & (cells < self._grid.shape)).all(axis=1)
        values = np.where(np.isnan(points).any(axis=1), np.nan, 0.0)
        values[inside] = self._masses[tuple(cells[inside].astype(int).T)] / self._grid.cell_volume
        return values

    def _logpdf(self, points: Floats) -> Floats:
        return np.log(self._pdf(points))

    def _rvs(self, size: int, rng: np.random.Generator) -> Floats:
        cells = np.unravel_index(rng.choice(self._masses.size, size, p=self._masses.ravel()), self._grid.shape)
        return self._grid.to_points(np.column_stack(cells) + rng.random((size, self.ndim)))

    def _marginal(self, axes: list[int]) -> "GridDensity":
        grid, rest = self._grid, [i for i in range(self.ndim) if i not in axes]
        if not grid.basis[np.ix_(axes, rest)].any():
            masses = self._summed_to(*axes).transpose(np.argsort(np.argsort(axes)))
            shape = [grid.shape[i] for i in axes]
            return self._of(Grid(grid.lower[axes], grid.upper[axes], shape, grid.basis[np.ix_(axes, axes)]), masses)
        return self._projected(axes)

    def _projected(self, axes: list[int]) -> "GridDensity":
        """Return a marginal of a sheared grid: the cells' centres on a new grid, convolved with a cell's shadow."""
        occupied = np.argwhere(self._masses > 0)
        lower = np.linalg.cholesky(self.cov()[np.ix_(axes, axes)])
        basis = lower / np.diag(lower)
        edges = np.linalg.solve(basis, self._grid.matrix[axes])  # of a cell, as columns
        points = (occupied + 0.5) @ edges.T + np.linalg.solve(basis, self._grid.origin[axes])
        size = max(self._grid.shape) * (8 if len(axes) == 1 else 3)
        margin = np.abs(edges).sum(axis=1) + 2 * np.ptp(points, axis=0) / size
        target = Lattice(points.min(axis=0) - margin, points.max(axis=0) + margin, size, basis)
        centres = bin_linearly(
            (points - target.lower) / target.step - 0.5, self._masses[tuple(occupied.T)], target.shape
        )
        t = np.stack(np.meshgrid(*fft.frequencies(target.shape), indexing="ij"), axis=-1)
        shadow = np.sinc(t @ (edges / target.step[:, None]) / (2 * np.pi)).prod(axis=-1)
        masses = np.maximum(fft.inverse(fft.forward(centres, len(axes)) * shadow, target.shape), 0.0)
        return self._of(target, masses / masses.sum())

    def _cf(self, t: Floats) -> Complexes:
        along = t @ self._grid.matrix
        out = np.exp(1j * (t @ self._grid.origin)) * np.sinc(along / (2 * np.pi)).prod(axis=1)
        chunk = max(_CF_TERMS // max(self._masses.size // self._grid.shape[0], max(self._grid.shape)), 1)
        for start in range(0, len(t), chunk):
            waves = [
                np.exp(1j * np.outer(along[start : start + chunk, i], np.arange(n) + 0.5))
                for i, n in enumerate(self._grid.shape)
            ]
            total = np.tensordot(waves[0], self._masses, 1)
            for wave in waves[1:]:
                total = np.einsum("ma,ma...->m...", wave, total)
            out[start : start + chunk] *= total
        return out

    def _ascending(self) -> tuple[Floats, Floats]:
        """Return the cells' edges in rising order, and the probability below each."""
        order = 1 if self._grid.matrix[0, 0] > 0 else -1
        edges = self._grid.to_points(np.arange(self._masses.size + 1.0)[:, None])[::order, 0]
        below = np.concatenate([[0.0], np.cumsum(self._masses[::order])])
        return edges, below / below[-1]

    def _cdf(self, points: Floats) -> Floats:
        return np.interp(points, *self._ascending())

    def _ppf(self, q: Floats) -> Floats:
        edges, below = self._ascending()
        above = np.maximum(np.searchsorted(below, q), np.searchsorted(below, 0.0, side="right"))
        return edges[above] - (edges[1] - edges[0]) * (below[above] - q) / (below[above] - below[above - 1])

    def _moment(self, order: int, about: float) -> float:
        powers = np.arange(order + 1)
        centres = self._masses @ np.vander(self._grid.points() - about, order + 1, increasing=True)
        within = np.where(powers % 2, 0.0, (self._grid.cell_volume / 2) ** powers / (powers + 1))
        return float(moments_of_sum([centres, within])[order])
