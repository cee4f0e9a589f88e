"""The largest residues, kept one by one so that the glitches among them can be named and left out at the end."""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from .._residues.glitches import NAMED
from .._types import Floats, Ints, Mask

LISTED = 256
_HUGE = 1e140  # whose square can still be summed


def weights_of(covs: Floats, quiet: Floats) -> Floats:
    """Return the weights that `tally` gives to residues with this sensor noise."""
    variances = np.diagonal(covs, axis1=1, axis2=2)
    return np.divide(quiet, variances, out=np.ones(variances.shape), where=variances > quiet).min(axis=1)


class Strays(NamedTuple):
    """Up to LISTED residues in the order of the log. See `_residues.glitches`."""

    numbers: Ints
    steps: Ints  # to name in a message
    reading: Mask
    far: Mask  # left out of the moment sums
    values: Floats  # (m, d + 1): (a (y - centre), a), as in `tally`
    noise: Floats  # (m, d, d) times a^2

    @staticmethod
    @cache
    def empty(d: int) -> "Strays":
        numbers, flags = np.empty(0, np.int64), np.empty(0, bool)
        return Strays(numbers, numbers, flags, flags, np.empty((0, d + 1)), np.empty((0, d, d)))

    def where(self, chosen: Mask | Ints) -> "Strays":
        return Strays._make(array[chosen] for array in self)

    def largest(self, usual: Floats) -> "Strays":
        """Return those to keep, given the size of the largest ordinary residue along each axis."""
        sizes = (np.abs(self.values[:, :-1]) / usual).max(axis=1)
        kept = np.lexsort((self.numbers, -sizes))[:LISTED]
        return self.where(kept[np.argsort(self.numbers[kept])])

    def joined(self, other: "Strays", usual: Floats) -> "Strays":
        return Strays._make(map(np.concatenate, zip(self, other, strict=True))).largest(usual)

    def sums(self) -> tuple[Floats, Floats]:
        """Return their products and noise, as in `TaskSums`."""
        values = np.clip(self.values, -_HUGE, _HUGE)
        return values.T @ values, self.noise.sum(axis=0)


@dataclass(frozen=True)
class FarSums:
    """The sums of all residues that are too far out to enter the moment sums, listed or not."""

    products: Floats  # (d + 1, d + 1)
    noise: Floats
    count: int = 0
    steps: tuple[int, ...] = ()  # of the first few

    @staticmethod
    @cache
    def empty(d: int) -> "FarSums":
        return FarSums(np.zeros((d + 1, d + 1)), np.zeros((d, d)))

    @classmethod
    def of(cls, far: Strays) -> "FarSums":
        return cls(*far.sums(), len(far.steps), tuple(far.steps[:NAMED].tolist()))

    def joined(self, other: "FarSums") -> "FarSums":
        steps = (self.steps + other.steps)[:NAMED]
        return FarSums(self.products + other.products, self.noise + other.noise, self.count + other.count, steps)

    def moved(self, affine: Floats) -> "FarSums":
        matrix = affine[:-1, :-1]
        return replace(self, products=affine @ self.products @ affine.T, noise=matrix @ self.noise @ matrix.T)
