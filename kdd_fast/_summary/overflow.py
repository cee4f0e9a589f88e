"""Residues that fell off the grid, kept so that the grid can grow to take them in."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats, Ints

LISTED = 10  # outliers whose steps are kept


@dataclass(frozen=True)
class Overflow:
    """Sparse counts on the grid's lattice, continued without end.

    Far out, a cell number keeps only its leading bits, like a float. That bounds the size whatever the
    data, and is still finer than any grid that could reach so far.
    """

    keys: Floats  # (m, 2 + d): noise level, fold, cell
    counts: Ints

    @classmethod
    def empty(cls, d: int) -> "Overflow":
        return cls(np.empty((0, 2 + d)), np.empty(0, np.int64))

    @classmethod
    def of(cls, levels: Ints, folds: Ints, values: Floats, most_cells: int) -> "Overflow":
        bits = most_cells.bit_length() + 1
        fraction, exponent = np.frexp(np.floor(values))
        cells = np.ldexp(np.floor(np.ldexp(fraction, bits)), exponent - bits)
        return cls(np.column_stack([levels, folds, cells]), np.ones(len(values), np.int64))

    def joined(self, *others: "Overflow") -> "Overflow":
        if not any(len(other.counts) for other in others):
            return self
        keys = np.concatenate([part.keys for part in (self, *others)])
        counts = np.concatenate([part.counts for part in (self, *others)])
        order = np.lexsort(keys.T)
        keys = keys[order]
        starts = np.flatnonzero(np.concatenate([[True], (keys[1:] != keys[:-1]).any(axis=1)]))
        return Overflow(keys[starts], np.add.reduceat(counts[order], starts))


@dataclass(frozen=True)
class Outliers:
    """Residues too far out to enter the moment sums, with sums of their own."""

    products: Floats  # (d + 1, d + 1) of (y - centre, 1)
    noise: Floats
    steps: tuple[int, ...] = ()

    @classmethod
    def empty(cls, d: int) -> "Outliers":
        return cls(np.zeros((d + 1, d + 1)), np.zeros((d, d)))

    @classmethod
    def of(cls, centred: Floats, covs: Floats, steps: Ints) -> "Outliers":
        augmented = np.column_stack([np.clip(centred, -1e140, 1e140), np.ones(len(centred))])
        return cls(augmented.T @ augmented, covs.sum(axis=0), tuple(steps[:LISTED].tolist()))

    @property
    def count(self) -> int:
        return int(self.products[-1, -1])

    def joined(self, other: "Outliers") -> "Outliers":
        return Outliers(self.products + other.products, self.noise + other.noise, (self.steps + other.steps)[:LISTED])
