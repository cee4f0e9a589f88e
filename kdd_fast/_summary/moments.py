"""Moment sums of the residues, kept by segment of the log."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats, Ints

SEGMENTS = 32
_SHORTEST = 4  # log2 of a segment's least length


def span_for(residues: int) -> int:
    """Return log2 of the segment length that covers this many residues."""
    return max((max(residues - 1, 0) // SEGMENTS).bit_length(), _SHORTEST)


@dataclass
class MomentSums:
    """The sums of `tally.Totals`, for each of SEGMENTS stretches of `2 ** span` consecutive residues."""

    span: int
    products: Floats
    noise: Floats
    axes: Floats
    waves: Floats

    @classmethod
    def zeros(cls, rows: int, d: int, lags: int, span: int = _SHORTEST) -> "MomentSums":
        products, waves = np.zeros((rows, lags + 1, d + 1, d + 1)), np.zeros((rows, d, 2, 2, 5))
        return cls(span, products, np.zeros((rows, d, d)), np.zeros((rows, 4, d)), waves)

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.products, self.noise, self.axes, self.waves

    def copy(self) -> "MomentSums":
        return MomentSums(self.span, *[array.copy() for array in self.arrays])

    def add(self, other: "MomentSums", positions: Ints, end: int) -> None:
        """Add the other's rows, which start at these residue numbers, in a log that now reaches `end`."""
        span = max(self.span, span_for(end))
        if span > self.span and np.count_nonzero(self.products):
            for own in self.arrays:
                before = own.copy()
                own[:] = 0.0
                np.add.at(own, np.arange(SEGMENTS) >> (span - self.span), before)
        self.span, segments = span, positions >> span
        listed = segments.tolist()
        one_each = listed == list(range(listed[0], listed[-1] + 1))
        for own, rows in zip(self.arrays, other.arrays, strict=True):
            if one_each:
                own[listed[0] : listed[-1] + 1] += rows
            else:
                np.add.at(own, segments, rows)
