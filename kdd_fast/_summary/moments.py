"""Moment sums of the residues, kept by segment of the log."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.task_sums import starts
from .._types import Floats

SEGMENTS = 32
_SHORTEST = 4  # log2 of a segment's least length


def span_for(residues: int) -> int:
    """Return log2 of the segment length that covers this many residues."""
    return max((max(residues - 1, 0) // SEGMENTS).bit_length(), _SHORTEST)


@dataclass(slots=True)
class MomentSums:
    """The moments of `TaskSums`, in a row for each of SEGMENTS stretches of `2 ** span` consecutive residues."""

    span: int
    d: int
    lags: int
    rows: Floats

    @classmethod
    def zeros(cls, d: int, lags: int) -> "MomentSums":
        return cls(_SHORTEST, d, lags, np.zeros((SEGMENTS, starts(d, lags).statuses)))

    @classmethod
    def of(cls, span: int, products: Floats, noise: Floats, axes: Floats, waves: Floats) -> "MomentSums":
        rows = np.hstack([part.reshape(SEGMENTS, -1) for part in (products, noise, axes, waves)])
        return cls(span, noise.shape[1], products.shape[1] - 1, rows)

    @property
    def products(self) -> Floats:
        return self.rows[:, : starts(self.d, self.lags).noise].reshape(SEGMENTS, -1, self.d + 1, self.d + 1)

    @property
    def noise(self) -> Floats:
        at = starts(self.d, self.lags)
        return self.rows[:, at.noise : at.axes].reshape(SEGMENTS, self.d, self.d)

    @property
    def axes(self) -> Floats:
        at = starts(self.d, self.lags)
        return self.rows[:, at.axes : at.waves].reshape(SEGMENTS, -1, self.d)

    @property
    def waves(self) -> Floats:
        return self.rows[:, starts(self.d, self.lags).waves :].reshape(SEGMENTS, self.d, 2, 2, -1)

    def copy(self) -> "MomentSums":
        return replace(self, rows=self.rows.copy())

    def cover(self, end: int, empty: bool = False) -> None:
        """Lengthen the segments until they hold so many residues."""
        span = max(self.span, span_for(end))
        if span > self.span and not empty:
            before, self.rows = self.rows, np.zeros_like(self.rows)
            np.add.at(self.rows, np.arange(SEGMENTS) >> (span - self.span), before)
        self.span = span

    def add(self, rows: Floats, positions: list[int]) -> None:
        """Add rows that start at these residue numbers, which rise and are covered."""
        segments = [position >> self.span for position in positions]
        if segments == list(range(segments[0], segments[-1] + 1)):
            self.rows[segments[0] : segments[-1] + 1] += rows
        else:
            np.add.at(self.rows, segments, rows)
