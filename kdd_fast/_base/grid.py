"""The even grid that residues are counted on and densities are given on."""

from dataclasses import dataclass
from functools import cache
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core.jit import frozen
from .._messages import InputError
from .._types import Floats
from .checks import finite, whole_number


@cache
def _identity(ndim: int) -> Floats:
    return frozen(np.eye(ndim))


@dataclass(frozen=True, init=False, eq=False)
class Grid:
    """Equal cells that fill a box.

    Parameters
    ----------
    lower, upper : float or array_like, shape (ndim,)
        The box's corners.
    shape : int or sequence of int
        The number of cells along each axis.
    basis : array_like, shape (ndim, ndim), optional
        With it, the box is in coordinates s, where `w = basis @ s`. The grid is then sheared, as an automatic one is
        for strongly correlated noise.
    """

    lower: Floats
    upper: Floats
    shape: tuple[int, ...]
    basis: Floats

    def __init__(self, lower: ArrayLike, upper: ArrayLike, shape: ArrayLike, basis: ArrayLike | None = None) -> None:
        low, high = np.atleast_1d(finite("lower", lower)), np.atleast_1d(finite("upper", upper))
        if low.ndim != 1 or low.shape != high.shape or not (low < high).all():
            raise InputError(f"A grid needs lower < upper on each axis, not {low.tolist()} and {high.tolist()}.")
        sizes = np.atleast_1d(np.asarray(shape)).tolist()
        if len(sizes) not in (1, low.size):
            raise InputError(f"The grid has {low.size} axes, but its shape is {tuple(sizes)}.")
        cells = tuple(whole_number("A grid's shape", size) for size in sizes) * (low.size // len(sizes))
        axes = _identity(low.size) if basis is None else finite("basis", basis)
        if axes.shape != (low.size, low.size) or (basis is not None and np.linalg.slogdet(axes)[0] == 0):
            raise InputError(f"basis must be an invertible {low.size} x {low.size} matrix, not {axes.tolist()}.")
        self._set(low, high, cells, axes)

    def _set(self, lower: Floats, upper: Floats, shape: tuple[int, ...], basis: Floats) -> None:
        vars(self).update(lower=lower, upper=upper, shape=shape, basis=basis)

    def __eq__(self, other: object) -> bool:
        fields = ("lower", "upper", "shape", "basis")
        return isinstance(other, Grid) and all(np.array_equal(getattr(self, f), getattr(other, f)) for f in fields)

    def __hash__(self) -> int:
        return hash(self.shape)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def cell_volume(self) -> float:
        """The volume of one cell."""
        return float(abs(np.linalg.det(Lattice.of(self).matrix)))

    def points(self) -> Floats:
        """Return the cells' centres.

        Returns
        -------
        ndarray, shape (cells,) in 1-D, else (*shape, ndim)
        """
        centres = Lattice.of(self).to_points(np.moveaxis(np.indices(self.shape), 0, -1) + 0.5)
        return centres[:, 0] if self.ndim == 1 else centres


class Lattice(Grid):
    """A grid as the package works on it, with lengths in cells.

    The point y, in cells, is `w = origin + matrix @ y`, and cell j covers `j <= y < j + 1`.
    """

    step: Floats
    matrix: Floats
    inverse: Floats
    origin: Floats

    @classmethod
    def trusted(cls, lower: Floats, upper: Floats, shape: tuple[int, ...], basis: Floats | None) -> "Lattice":
        """Take values that are known to be valid, as they are."""
        grid = cls.__new__(cls)
        grid._set(lower, upper, shape, _identity(len(shape)) if basis is None else basis)
        return grid

    @classmethod
    def of(cls, grid: Grid) -> "Lattice":
        return grid if isinstance(grid, Lattice) else cls.trusted(grid.lower, grid.upper, grid.shape, grid.basis)

    def for_users(self) -> Grid:
        grid = Grid.__new__(Grid)
        grid._set(frozen(self.lower), frozen(self.upper), self.shape, frozen(self.basis))
        return grid

    @property
    def size(self) -> int:
        return prod(self.shape)

    def _set(self, lower: Floats, upper: Floats, shape: tuple[int, ...], basis: Floats) -> None:
        step = (upper - lower) / np.array(shape, float)
        matrix = basis * step
        inverse = 1.0 / matrix if len(shape) == 1 else np.linalg.inv(basis) / step[:, None]
        super()._set(lower, upper, shape, basis)
        vars(self).update(step=step, matrix=matrix, inverse=inverse, origin=basis.dot(lower))

    @property
    def sheared(self) -> bool:
        return not np.array_equal(self.basis, _identity(self.ndim))

    def to_cells(self, points: Floats) -> Floats:
        return (points - self.origin) @ self.inverse.T

    def to_points(self, cells: Floats) -> Floats:
        return cells.dot(self.matrix.T) + self.origin

    def in_units(self, cov: Floats) -> Floats:
        """Return a covariance, given in cells, in the user's units."""
        if len(self.shape) == 1:
            return cov * self.matrix.item() ** 2
        return self.matrix.dot(cov).dot(self.matrix.T)

    def window(self, start: ArrayLike, stop: ArrayLike, shape: ArrayLike) -> "Lattice":
        """Return the grid of `shape` cells from `start` to `stop`, which are in this one's cells."""
        lower, upper = (self.lower + self.step * np.asarray(edge) for edge in (start, stop))
        return Lattice(lower, upper, shape, self.basis)


def bin_linearly(at: Floats, weights: Floats, shape: tuple[int, ...]) -> Floats:
    """Share each weight among the lattice points around it, wrapping at the edges. `at` is `(m, d)`."""
    below, masses = np.floor(at), np.zeros(np.prod(shape))
    for corner in np.ndindex((2,) * len(shape)):
        cells = np.ravel_multi_index(tuple(((below + corner) % shape).astype(int).T), shape)
        masses += np.bincount(cells, weights * (1 - np.abs(at - below - corner)).prod(axis=1), masses.size)
    return masses.reshape(shape)


def summed_to(values: NDArray[Any], axis: int) -> NDArray[Any]:
    """Return the values on a grid, summed over every axis but one."""
    return values if values.ndim == 1 else values.sum(axis=tuple(i for i in range(values.ndim) if i != axis))
