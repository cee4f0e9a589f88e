"""The residues' counts beside the transform of the noise in them: what the grid estimators see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._base.cached import cached
from .._base.grid import Lattice
from .._core import fft, relay
from .._core.counts import pool, pool_transfers
from .._model.noise.law import Law, Steps
from .._residues.loadings import Loadings
from .._types import Complexes, Floats, Ints
from .regrid import cells_beyond, choose_extent, counts_in
from .summary import Summary
from .transfer import NoiseOfStrata, transfer_of
from .transfer import cell_box as cell_box
from .transfer import quadratic_form as quadratic_form


@dataclass(frozen=True)
class Binned:
    """With p the transform of w's density at the cells' centres, stratum s expects `n_s transfer[s] p`."""

    grid: Lattice
    counts: NDArray[np.integer]  # (strata, folds, *shape)
    transfer: Complexes  # (strata, *half shape), the box of a cell included
    law: Law
    noise: Sequence[Steps]  # per stratum, in cells
    steps: list[int]  # per stratum, on the grid or off it
    off_grid: tuple[Floats, Ints]  # the centres and counts of cells beyond it, without the glitches
    loadings: Loadings  # in cells. With several values in a residue, "w" here is their sum
    dependence: float = 1.0  # residues that are worth one independent one
    blur: Floats | None = None  # the transform of what the counts are smoothed with; see `grain`
    grain: float = 1.0

    @classmethod
    def of(cls, summary: Summary) -> "Binned":
        extent, grid = choose_extent(summary), summary.frame.grid
        counts = counts_in(summary, extent)
        if extent.grown:
            grid = grid.window(extent.start, extent.start + extent.factor * extent.shape, extent.shape)
        strata = [summary.strata[level] for level in sorted(summary.strata)]
        return cls(
            grid,
            counts,
            transfer_of(strata, summary.law, extent.factor, grid.shape),
            summary.law,
            NoiseOfStrata(strata, summary.law, extent.factor),
            [stratum.steps for stratum in strata],
            cells_beyond(summary, extent),
            summary.form.loadings.in_cells(grid),
        )

    @property
    def total(self) -> int:
        return sum(self.steps)

    def resampled(self, folds: Ints) -> "Binned":
        """Return the data made of these folds, which may repeat."""
        return replace(self, counts=self.counts[:, folds])

    def resolution(self) -> Floats:
        """Return, along each axis of w, half the period of the finest ripple that would show in the data."""
        # A ripple of full height stands two standard errors clear of the sampling noise.
        seen = self._seen > 4 * self.dependence
        axes = fft.frequencies(self.grid.shape)
        if len(axes) == self.loadings.count == 1:  # the same in plain numbers, which is quicker
            highest = max(seen.tobytes().rfind(True), 1)
            return np.array([np.pi * abs(self.grid.matrix.item()) / axes[0].item(highest)])
        found = np.array([axis[index] for axis, index in zip(axes, seen.nonzero(), strict=True)]).T
        t = np.concatenate([found, np.diag([axis[1] for axis in axes])])
        seen_by_w = self.loadings.frequencies_of_w(t)
        return np.pi / np.abs(seen_by_w @ self.grid.inverse).max(axis=0)

    @cached
    def _sums(self) -> tuple[Floats, Floats]:
        """What `pool` gives, with the grid's shape."""
        strata, folds = self.counts.shape[:2]
        sums, sizes = np.empty((3 * strata + 1, *self.grid.shape)), np.empty(strata)
        counts = np.ascontiguousarray(self.counts).reshape(strata, folds, -1)
        relay.call(pool, counts, sums.reshape(len(sums), -1), sizes)
        if self.blur is not None:
            blurred = fft.inverse(fft.forward(sums[: 2 * strata], self.grid.ndim) * self.blur, self.grid.shape)
            sums[: 2 * strata] = np.maximum(blurred, 0.0)
            sums[2 * strata : -1] = pooled = sums[:strata] + sums[strata : 2 * strata]
            sums[-1], sizes = pooled.sum(axis=0), pooled.reshape(strata, -1).sum(axis=1)
        return sums, sizes

    @property
    def halves(self) -> Floats:
        """The counts of the even folds and of the odd ones, `(2, strata, *shape)`."""
        return self._sums[0][: 2 * len(self.counts)].reshape(2, -1, *self.grid.shape)

    @property
    def pooled(self) -> Floats:
        """The counts of all folds, `(strata, *shape)`."""
        return self._sums[0][2 * len(self.counts) : -1]

    @property
    def all_counts(self) -> Floats:
        """The counts of all strata and folds together."""
        return self._sums[0][-1]

    @property
    def sizes(self) -> Floats:
        """Each stratum's number of residues on the grid."""
        return self._sums[1]

    @cached
    def on_grid(self) -> float:
        return float(sum(self.sizes.tolist()))

    @cached
    def _transfers(self) -> tuple[Complexes, Floats]:
        pooled, seen = np.empty(self.transfer.shape[1:], complex), np.empty(self.transfer.shape[1:])
        transfer = np.ascontiguousarray(self.transfer, complex).reshape(len(self.transfer), -1)
        pool_transfers(transfer, self.sizes, pooled.ravel(), seen.ravel())
        return pooled, seen

    @property
    def pooled_transfer(self) -> Complexes:
        """The sum over strata of their size times their transfer."""
        return self._transfers[0]

    @property
    def _seen(self) -> Floats:
        return self._transfers[1]

    def shows_width(self) -> bool:
        """Say whether, along every axis, the counts' transform falls clearly faster than the noise's alone."""
        d = self.grid.ndim
        seen = self._seen
        falls = (seen > 200) & (np.abs((self.transfer.conj() * fft.forward(self.pooled, d)).sum(axis=0)) < 0.6 * seen)
        return all(falls[tuple(slice(None) if i == axis else 0 for i in range(d))].any() for axis in range(d))

    def predicted(self, masses: Floats) -> Floats:
        """Return the counts of all strata together that these probabilities of w's cells lead to."""
        return fft.inverse(fft.forward(masses, self.grid.ndim) * self.pooled_transfer, self.grid.shape)
