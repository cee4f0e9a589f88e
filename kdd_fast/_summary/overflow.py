"""Residues that fell off the grid, kept so that the grid can grow to take them in."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._types import Floats, Ints


@dataclass(frozen=True)
class Overflow:
    """Sparse counts on the grid's lattice, continued without end.

    Far out, a cell number keeps only its leading bits, like a float. That bounds the size whatever the
    data, and is still finer than any grid that could reach so far.
    """

    keys: Floats  # (m, 2 + d): noise level, fold, cell
    counts: Ints

    @staticmethod
    @cache
    def empty(d: int) -> "Overflow":
        return Overflow(np.empty((0, 2 + d)), np.empty(0, np.int64))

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
