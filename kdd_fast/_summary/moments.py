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

    @classmethod
    def zeros(cls, rows: int, d: int, lags: int, span: int = _SHORTEST) -> "MomentSums":
        return cls(span, np.zeros((rows, lags + 1, d + 1, d + 1)), np.zeros((rows, d, d)), np.zeros((rows, 4, d)))

    def add(self, other: "MomentSums", positions: Ints, end: int) -> None:
        """Add the other's rows, which start at these residue numbers, in a log that now reaches `end`."""
        span = max(self.span, span_for(end))
        for own, rows in ((self.products, other.products), (self.noise, other.noise), (self.axes, other.axes)):
            if span > self.span and own.any():
                before = own.copy()
                own[:] = 0.0
                np.add.at(own, np.arange(SEGMENTS) >> (span - self.span), before)
            np.add.at(own, positions >> span, rows)
        self.span = span
