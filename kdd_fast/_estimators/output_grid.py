"""The grid that likelihood fits are drawn on, and the support that bounds it."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from .._base.grid import Lattice
from .._density.grid import GridDensity
from .._messages import InputError, Option
from .._types import Floats

_CELLS = {1: (4096, 16384), 2: (320, 512), 3: (96, 96)}  # fewest and most per axis


def bounds_in_cells(grid: Lattice, support: Floats | None) -> Floats | None:
    """Return the support as `(d, 2)` in the grid's cells, infinite where it is open or beyond the grid.

    It is None if that leaves no bound.
    """
    if support is None:
        return None
    if grid.sheared:
        raise InputError(
            Option("support"), " needs a grid without a basis.", remedy=["Leave out ", Option("grid"), "."]
        )
    bounds, size = (support - grid.lower[:, None]) / grid.step[:, None], np.array(grid.shape)
    if (np.minimum(bounds[:, 1], size) - np.maximum(bounds[:, 0], 0) < 2).any():
        raise InputError(
            f"The support {support.tolist()} holds less than two cells of the grid, which runs from "
            f"{grid.lower.tolist()} to {grid.upper.tolist()} around the residues.",
            remedy=["Check ", Option("support"), " and its units."],
        )
    inside = np.column_stack([bounds[:, 0] > 0, bounds[:, 1] < size])
    return np.where(inside, bounds, [-np.inf, np.inf]) if inside.any() else None


def outer(factors: list[Floats]) -> Floats:
    product = factors[0]
    for factor in factors[1:]:
        product = np.multiply.outer(product, factor)
    return product


def cells_within(shape: tuple[int, ...], bounds: Floats | None) -> Floats:
    """Return 1 for the cells that lie wholly within the bounds, else 0."""
    if bounds is None:
        return np.ones(shape)
    return outer(
        [
            1.0 * ((np.arange(n) >= low - 1e-9) & (np.arange(n) + 1 <= high + 1e-9))
            for n, (low, high) in zip(shape, bounds, strict=True)
        ]
    )


@dataclass(frozen=True)
class OutputGrid:
    grid: Lattice
    edges: list[Floats]  # per axis, in the data's cells

    @classmethod
    def of(cls, grid: Lattice, bounds: Floats | None, refine: bool) -> "OutputGrid":
        """Cover the part of the data's grid that lies within the bounds."""
        if bounds is None and not refine:
            return cls.plain(grid)
        start, stop = np.zeros(grid.ndim), np.array(grid.shape, float)
        if bounds is not None:
            start, stop = np.maximum(bounds[:, 0], start), np.minimum(bounds[:, 1], stop)
        shape = [ceil(length) for length in (stop - start).tolist()]
        if refine:
            fewest, most = _CELLS[grid.ndim]
            shape = [min(max(2 * size, fewest), most) for size in shape]
        edges = [low + (high - low) / n * np.arange(n + 1.0) for low, high, n in zip(start, stop, shape, strict=True)]
        lower, upper = grid.lower + grid.step * start, grid.lower + grid.step * stop
        return cls(Lattice.trusted(lower, upper, tuple(shape), grid.basis), edges)

    @classmethod
    def plain(cls, grid: Lattice) -> "OutputGrid":
        return cls(grid, [np.arange(size + 1.0) for size in grid.shape])

    @property
    def centres(self) -> list[Floats]:
        return [0.5 * (edges[1:] + edges[:-1]) for edges in self.edges]

    def interpolate(self, masses: Floats) -> Floats:
        """Return probabilities on the data's cells as probabilities on these."""
        if self.grid.shape == masses.shape and all(edges[-1] - edges[0] == len(edges) - 1 for edges in self.edges):
            return masses
        for axis, centres in enumerate(self.centres):
            at = np.clip(centres - 0.5, 0, masses.shape[axis] - 1)
            below = np.minimum(at.astype(int), masses.shape[axis] - 2)
            share = (at - below).reshape(-1, *[1] * (masses.ndim - axis - 1))
            masses = masses.take(below, axis) * (1 - share) + masses.take(below + 1, axis) * share
        return masses / masses.sum()

    def density(self, masses: Floats) -> GridDensity:
        return GridDensity._of(self.grid, masses)
