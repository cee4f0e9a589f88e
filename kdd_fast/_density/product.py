"""The density of a linear map of independent sources."""

from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import finite
from .._base.grid import Grid, Lattice, bin_linearly
from .._core import fft
from .._core.jit import frozen
from .._messages import InputError
from .._types import Complexes, Floats
from .base import Density
from .grid import GridDensity
from .mixture import MixtureDensity

_CELLS = {1: 16384, 2: 384, 3: 96}  # per axis, where it is put on a grid
_LEFT_OUT = {1: 1e-9, 2: 1e-5, 3: 1e-4}  # of each source's mass, at each end of that grid
MOST_TERMS, _PER_SLICE = 4096, 2048  # of the mixture that stands in for it; quantiles behind one of a source's terms
_PIECES = 4  # of a source per cell, when it is convolved with the others


def multiplied_out(mixtures: Sequence[MixtureDensity], matrix: Floats) -> MixtureDensity:
    """Return the density of `matrix @ s` for independent 1-D mixtures, with a term for each combination of theirs."""
    picks = np.indices([len(own.weights) for own in mixtures]).reshape(len(mixtures), -1)
    weights, means, variances = (
        np.column_stack([getattr(own, name).ravel()[pick] for own, pick in zip(mixtures, picks, strict=True)])
        for name in ("weights", "means", "covs")
    )
    upright = MixtureDensity(weights.prod(axis=1), means, variances[:, :, None] * np.eye(len(mixtures)))
    return upright._mapped(matrix, np.zeros(len(matrix)))


def _in_terms(source: Density, most: int) -> MixtureDensity:
    """Return a source as a mixture: itself, or else a Gaussian for each of `most` slices of equal probability."""
    if isinstance(source, MixtureDensity) and len(source.weights) <= most:
        return source
    slices = source.ppf((np.arange(most * _PER_SLICE) + 0.5) / (most * _PER_SLICE)).reshape(most, -1)
    return MixtureDensity(np.full(most, 1 / most), slices.mean(axis=1), slices.var(axis=1))


class ProductDensity(Density):
    """The density of `w = matrix @ s`, where the entries of s are independent.

    `auto` returns one where that fits best. A marginal of sources that mix is computed on a grid, of up to 3 axes.

    Parameters
    ----------
    sources : sequence of Density
        The 1-D density of each entry of s: two or more, each a `GridDensity` or a `MixtureDensity`.
    matrix : array_like, shape (ndim, ndim), optional
        It must be invertible. By default it is the identity, and the sources are the axes of w.
    """

    def __init__(self, sources: Sequence[Density], matrix: ArrayLike | None = None) -> None:
        kinds, d = (GridDensity, MixtureDensity), len(sources)
        if d < 2 or not all(isinstance(source, kinds) and source.ndim == 1 for source in sources):
            raise InputError("sources must be two or more 1-D densities, each a GridDensity or a MixtureDensity.")
        mixing = np.eye(d) if matrix is None else finite("matrix", matrix)
        if mixing.shape != (d, d) or np.linalg.slogdet(mixing)[0] == 0:
            raise InputError(f"matrix must be an invertible {d} x {d} matrix, not {mixing.tolist()}.")
        self._sources, self._matrix = tuple(sources), frozen(mixing.copy())

    @property
    def sources(self) -> tuple[Density, ...]:
        """The densities of the entries of s."""
        return self._sources

    @property
    def matrix(self) -> Floats:
        """The map from s to w: column j is the direction in which source j acts."""
        return self._matrix

    @property
    def grid(self) -> Grid:
        """Cells along the sources' directions that cover the density, in up to 3 dimensions."""
        return self._tabulated.grid

    @property
    def values(self) -> Floats:
        """The mean of the density over each cell of `grid`."""
        return self._tabulated.values

    @cached_property
    def _mixture(self) -> MixtureDensity:
        most = int(MOST_TERMS ** (1 / self.ndim) + 1e-9)
        return multiplied_out([_in_terms(source, max(most, 1)) for source in self._sources], self._matrix)

    @property
    def weights(self) -> Floats:
        """With `means` and `covs`, a Gaussian mixture of the same mean and covariance and roughly this shape."""
        return self._mixture.weights

    @property
    def means(self) -> Floats:
        """Those of the mixture of `weights`."""
        return self._mixture.means

    @property
    def covs(self) -> Floats:
        """Those of the mixture of `weights`."""
        return self._mixture.covs

    @property
    def ndim(self) -> int:
        return len(self._sources)

    def __repr__(self) -> str:
        return f"<ProductDensity of {self.ndim} independent sources, mean {self.mean()}>"

    def mean(self) -> Floats:
        return self._matrix @ np.concatenate([source.mean() for source in self._sources])

    def cov(self) -> Floats:
        factor = self._matrix * np.sqrt([source.cov().item() for source in self._sources])
        return factor @ factor.T

    def _logpdf(self, points: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            values = np.einsum("ia,ma->im", np.linalg.inv(self._matrix), points)
            logs = sum(source._logpdf(row[:, None]) for source, row in zip(self._sources, values, strict=True))
        return np.where(np.isinf(points).any(axis=1), -np.inf, logs - np.linalg.slogdet(self._matrix)[1])

    def _pdf(self, points: Floats) -> Floats:
        return np.exp(self._logpdf(points))

    def _rvs(self, size: int, rng: np.random.Generator) -> Floats:
        return np.einsum(
            "ai,im->ma", self._matrix, np.array([source._rvs(size, rng)[:, 0] for source in self._sources])
        )

    def _cf(self, t: Floats) -> Complexes:
        pairs = zip(self._sources, (t @ self._matrix).T, strict=True)
        return np.prod([source._cf(row[:, None]) for source, row in pairs], axis=0)

    def _ranges(self, d: int) -> Floats:
        """Return the ends of each source, `(2, ndim)`, for a grid of `d` axes."""
        if d not in _CELLS:
            raise InputError(
                f"Independent sources can be put on a grid of up to 3 axes, not {d}.",
                remedy="Take a marginal of 3 axes or fewer, or work with random points of the whole density.",
            )
        return np.transpose([source.ppf([_LEFT_OUT[d], 1 - _LEFT_OUT[d]]) for source in self._sources])

    @cached_property
    def _tabulated(self) -> GridDensity:
        (lower, upper), size = self._ranges(self.ndim), _CELLS.get(self.ndim, 0)
        edges = np.linspace(lower, upper, size + 1).T
        masses = [np.diff(source.cdf(own)) for source, own in zip(self._sources, edges, strict=True)]
        return GridDensity(Grid(lower, upper, size, self._matrix), reduce(np.multiply.outer, masses))

    def _marginal(self, axes: list[int]) -> Density:
        rows = self._matrix[axes]
        used = np.flatnonzero(rows.any(axis=0))
        if len(used) > len(axes):
            return self._convolved(axes, used)
        if len(used) > 1:
            return ProductDensity([self._sources[i] for i in used], rows[:, used])
        return _scaled(self._sources[used[0]], rows[0, used[0]])

    def _convolved(self, axes: list[int], used: np.ndarray) -> GridDensity:
        """Return a marginal of more sources than axes: each source's mass is laid along its line, and they convolve."""
        d, ends = len(axes), self._ranges(len(axes))[:, used]
        factor = np.linalg.cholesky(self.cov()[np.ix_(axes, axes)])
        basis = factor / np.diag(factor)
        lines = np.linalg.solve(basis, self._matrix[axes][:, used])
        reaches, size = np.sort(ends[:, None] * lines, axis=0), _CELLS[d]
        step = np.ptp(reaches, axis=0).sum(axis=1) / (size - len(used) - 1)  # binning widens each source by a cell
        spectrum = np.ones(1, complex)
        for i, line, own, start in zip(used, lines.T, ends.T, reaches[0].T, strict=True):
            edges = np.linspace(own[0], own[1], _PIECES * size + 1)
            places = (np.outer(0.5 * (edges[1:] + edges[:-1]), line) - start) / step
            masses = np.diff(self._sources[i].cdf(edges))
            spectrum = spectrum * fft.forward(bin_linearly(places, masses, (size,) * d), d)
        masses, lower = np.maximum(fft.inverse(spectrum, (size,) * d), 0.0), reaches[0].sum(axis=1) - step / 2
        return GridDensity._of(Lattice(lower, lower + size * step, size, basis), masses / masses.sum())

    # A product has two dimensions or more, so the base class refuses these before they are reached.

    def _cdf(self, points: Floats) -> Floats:
        raise NotImplementedError

    def _ppf(self, q: Floats) -> Floats:
        raise NotImplementedError

    def _moment(self, order: int, about: float) -> float:
        raise NotImplementedError


def _scaled(source: Density, factor: float) -> Density:
    if factor == 1:
        return source
    if isinstance(source, MixtureDensity):
        return source._mapped(np.array([[factor]]), np.zeros(1))
    assert isinstance(source, GridDensity)
    grid = source.grid
    return GridDensity._of(Lattice(grid.lower, grid.upper, grid.shape, factor * grid.basis), source._masses)
