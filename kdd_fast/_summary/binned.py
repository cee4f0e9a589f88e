"""The residues' counts beside the transform of the noise in them: what the grid estimators see."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._base.grid import Lattice
from .._core import fft
from .._model.noise.law import Law, Steps
from .._residues.loadings import Loadings, SeveralValues
from .._types import Complexes, Floats, Ints
from .regrid import choose_extent, counts_in
from .summary import Summary
from .transfer import cell_box as cell_box
from .transfer import noise_of
from .transfer import quadratic_form as quadratic_form


@dataclass(frozen=True)
class Binned:
    """With p the transform of w's density at the cells' centres, stratum s expects `n_s transfer[s] p`."""

    grid: Lattice
    counts: NDArray[np.integer]  # (strata, folds, *shape)
    transfer: Complexes  # (strata, *half shape), the box of a cell included
    law: Law
    noise: list[Steps]  # per stratum, in cells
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
        if extent.shape != grid.shape or extent.start.any() or (extent.factor != 1).any():
            grid = grid.window(extent.start, extent.start + extent.factor * extent.shape, extent.shape)
        strata = [summary.strata[level] for level in sorted(summary.strata)]
        noise, transfers = zip(*[noise_of(s, summary.law, extent.factor, grid.shape) for s in strata], strict=True)
        cells, repeats = summary.overflow.keys[:, 2:] + 0.5, summary.overflow.counts
        if len(cells):
            near = (np.abs(cells - summary.frame.centre) <= summary.frame.reach).all(axis=1)
            cells = (cells - extent.start) / extent.factor
            near &= ((cells < 0) | (cells > extent.shape)).any(axis=1)
            cells, repeats = cells[near], repeats[near]
        off_grid = cells, repeats
        return cls(
            grid,
            counts,
            np.array(transfers),
            summary.law,
            list(noise),
            [stratum.steps for stratum in strata],
            off_grid,
            summary.form.loadings.in_cells(grid),
        )

    @property
    def terms(self) -> Floats | None:
        return self.loadings.matrices if isinstance(self.loadings, SeveralValues) else None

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
        found = np.array([axis[index] for axis, index in zip(axes, seen.nonzero(), strict=True)]).T
        t = np.concatenate([found, np.diag([axis[1] for axis in axes])])
        seen_by_w = self.loadings.frequencies_of_w(t)
        return np.pi / np.abs(seen_by_w @ self.grid.inverse).max(axis=0)

    @cached_property
    def halves(self) -> Floats:
        """The counts of the even folds and of the odd ones, `(2, strata, *shape)`."""
        strata, folds = self.counts.shape[:2]
        paired = self.counts.reshape(strata, folds // 2, 2, *self.grid.shape).sum(axis=1, dtype=self.counts.dtype)
        halves = np.array(paired.swapaxes(0, 1), float, order="C")
        if self.blur is None:
            return halves
        return np.maximum(fft.inverse(fft.forward(halves, self.grid.ndim) * self.blur, self.grid.shape), 0.0)

    @cached_property
    def pooled(self) -> Floats:
        """The counts of all folds, `(strata, *shape)`."""
        return self.halves[0] + self.halves[1]

    @cached_property
    def sizes(self) -> Floats:
        """Each stratum's number of residues on the grid."""
        return self.pooled.reshape(len(self.pooled), -1).sum(axis=1)

    @cached_property
    def all_counts(self) -> Floats:
        """The counts of all strata and folds together."""
        return self.pooled[0] if len(self.pooled) == 1 else np.add.reduce(self.pooled)

    @property
    def on_grid(self) -> float:
        return float(sum(self.sizes.tolist()))

    @cached_property
    def pooled_transfer(self) -> Complexes:
        return np.einsum("s,s...->...", self.sizes, self.transfer)

    @property
    def _seen(self) -> Floats:
        return np.einsum("s,s...->...", self.sizes, self.transfer.real**2 + self.transfer.imag**2)

    def shows_width(self) -> bool:
        """Say whether, along every axis, the counts' transform falls clearly faster than the noise's alone."""
        d = self.grid.ndim
        seen = self._seen
        falls = (seen > 200) & (np.abs((self.transfer.conj() * fft.forward(self.pooled, d)).sum(axis=0)) < 0.6 * seen)
        return all(falls[tuple(slice(None) if i == axis else 0 for i in range(d))].any() for axis in range(d))

    def predicted(self, masses: Floats) -> Floats:
        """Return the counts of all strata together that these probabilities of w's cells lead to."""
        return fft.inverse(fft.forward(masses, self.grid.ndim) * self.pooled_transfer, self.grid.shape)
