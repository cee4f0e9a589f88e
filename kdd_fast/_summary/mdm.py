"""Moments of the process noise by the measurement difference method (MDM)."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from .._base.cached import cached
from .._base.grid import Lattice
from .._base.linalg import symmetric_power
from .._base.moments import moments_of_sum
from .._core import relay
from .._core.moment_tests import KURTOSIS, SQUARED_MEMORY, TABLE_ROWS, mean_and_covs, moment_tests, wave_tests
from .._residues.loadings import Loadings, SeveralValues
from .._types import Floats
from .binned import Binned
from .glitches import Glitches
from .moments import SEGMENTS, MomentSums
from .neighbours import state_waves
from .summary import Summary


@dataclass(frozen=True)
class Mdm:
    """The residues' first two moments. Lengths are in the cells of `grid`."""

    grid: Lattice
    count: float  # their total weight
    centre: Floats
    residue_cov: Floats
    noise_cov: Floats
    products: Floats  # see `TaskSums`; summed over the segments that the checks use
    table: Floats  # see `moment_tests`
    left_out: bool  # whether the glitches are
    has_variance: bool  # of the sensor noise
    loadings: Loadings  # in cells
    shown: bool = False  # the counts show w, though its share of the variance may be small

    @classmethod
    def of(cls, summary: Summary, data: Binned | None, glitches: Glitches) -> "Mdm":
        sums, frame, d = summary.moments, summary.frame, summary.frame.grid.ndim
        extra, extra_noise, left_out = glitches.other_far.products, glitches.other_far.noise, True
        if glitches.crowd:  # if the grid grew to hold them, they are part of the noise
            share_binned = 0.5 if summary.thin else 1.0
            left_out = data is None or data.total - data.on_grid >= share_binned * summary.far.count / 2
            if left_out:
                extra, extra_noise = np.zeros_like(extra), np.zeros_like(extra_noise)
        elif glitches.steps:
            sums, products, noise = _without_near_glitches(sums, glitches)
            extra, extra_noise = extra + products, extra_noise + noise
        totals, table, out = np.zeros((sums.lags + 1, d + 1, d + 1)), np.zeros((TABLE_ROWS, d)), np.empty((3, d, d))
        noise, spare = sums.noise, np.empty((2, SEGMENTS))
        relay.call(moment_tests, sums.products, noise, sums.axes, summary.window, totals, table, spare)
        wave_tests(sums.waves, np.zeros((d, 2, 2, 5)), table)
        if not summary.gaussian_sensors:
            state_waves(summary, table)
        count = mean_and_covs(totals, noise, extra, extra_noise, summary.window, out)
        mdm = cls(
            grid=frame.grid,
            count=count,
            centre=frame.centre + out[2, 0],
            residue_cov=out[0],
            noise_cov=out[1],
            products=totals,
            table=table,
            left_out=left_out,
            has_variance=summary.law.has_variance,
            loadings=summary.form.loadings.in_cells(frame.grid),
        )
        # Variance says little where a few steps, or the sensors' tails, hold most of it.
        if data is not None and mdm.kurtosis > 4 and mdm.shares[0][0] < 0.5 and data.shows_width():
            return replace(mdm, shown=True)
        return mdm

    @property
    def mean(self) -> Floats:
        """The mean of w, in the user's units."""
        return self.grid.to_points(self.centre if self.has_variance else np.nan * self.centre)

    @cached
    def cov(self) -> Floats:
        """The unbiased estimate of Q, in the user's units. It need not be positive definite."""
        cov = self.grid.in_units(self.loadings.cov_of_w(self.residue_cov - self.noise_cov))
        return cov if self.has_variance else np.nan * cov

    @cached
    def columns(self) -> list[list[float]]:
        """The table, a list for each axis."""
        return self.table.T.tolist()

    @cached
    def kurtosis(self) -> float:
        """The residues' greatest, over the axes."""
        return max([column[KURTOSIS] for column in self.columns])

    @cached
    def dependence(self) -> float:
        """How many times the overlap of residues raises the variance of their mean square."""
        return 1 + 2 * max([column[SQUARED_MEMORY] for column in self.columns])

    @cached
    def shares(self) -> tuple[Floats, Floats]:
        """The process noise's share of the variance along each principal direction, rising, and those directions."""
        if len(self.centre) == 1:
            return 1 - self.noise_cov[0] / self.residue_cov[0], np.sqrt(self.residue_cov)
        floor = 1e-14 * np.trace(self.residue_cov)
        whiten = symmetric_power(self.residue_cov, -0.5, floor)
        values, vectors = np.linalg.eigh(whiten @ (self.residue_cov - self.noise_cov) @ whiten)
        return values, symmetric_power(self.residue_cov, 0.5, floor) @ vectors

    def _along_shares(self, grid: Lattice, values: Floats) -> Floats:
        vectors = self.shares[1] if grid is self.grid else grid.inverse @ self.grid.matrix @ self.shares[1]
        return (vectors * values) @ vectors.T

    def positive_cov(self, grid: Lattice) -> Floats:
        """Return Q in a grid's cells, raised to its own standard error in directions where it is smaller."""
        if len(self.centre) == 1:  # the same in plain numbers, which is quicker
            total, ratio = self.residue_cov.item(), self.grid.matrix.item() / grid.matrix.item()
            share = 1 - self.noise_cov.item() / total if self.has_variance else 0.5
            return np.array([[max(share, self._error) * total * ratio**2]])
        return self._along_shares(grid, np.maximum(self.shares[0] if self.has_variance else np.array(0.5), self._error))

    def unseen_cov(self, grid: Lattice) -> Floats:
        """Return that standard error in the directions where Q cannot be told from zero, and else zero."""
        judged = self.has_variance and not self.shown
        return self._along_shares(grid, np.where(judged & (self.shares[0] < 3 * self._error), self._error, 0.0))

    @property
    def _error(self) -> float:
        return float((2 / self.count) ** 0.5)


def _without_near_glitches(sums: MomentSums, glitches: Glitches) -> tuple[MomentSums, Floats, Floats]:
    """Return the sums for the checks, and the products and noise that the mean and covariance need besides.

    Glitches that were not far are in the sums. The checks do without their segments, unless those are too many.
    """
    near = glitches.found.where(~glitches.found.far)
    products, noise = (-total for total in near.sums())
    lagged = near.numbers[:, None] + np.arange(sums.products.shape[1])
    spoilt = np.unique(np.minimum(lagged >> sums.span, SEGMENTS - 1))
    if 2 * len(spoilt) > np.count_nonzero(sums.products[:, 0, -1, -1]):
        return sums, products, noise
    products, noise = products + sums.products[spoilt, 0].sum(axis=0), noise + sums.noise[spoilt].sum(axis=0)
    sums = sums.copy()
    sums.rows[spoilt] = 0.0
    return sums, products, noise


def sensor_statistics(summary: Summary, mdm: Mdm) -> tuple[int, list[list[float]]]:
    """Return the window and the table's columns by which to judge the sensor noise."""
    if shortest := summary.frame.shortest:
        return shortest.window, shortest.table.T.tolist()
    return summary.window, mdm.columns


def unexplained_memory(summary: Summary, mdm: Mdm, trust_r: bool) -> tuple[float, int, float]:
    """Return the autocorrelation within a window that white w leaves most unexplained, its lag and its pairs.

    It applies where a residue holds several values of w. Without `trust_r`, R may have any size.
    """
    assert isinstance(mdm.loadings, SeveralValues)
    loadings = mdm.loadings.matrices
    d, window, products = len(mdm.centre), summary.window, mdm.products
    mean, cov = mdm.centre - summary.frame.centre, mdm.loadings.cov_of_w(mdm.positive_cov(mdm.grid))
    observed = (
        np.diagonal(products[:window, :d, :d], axis1=1, axis2=2) / np.maximum(products[:window, d, d:], 1) - mean**2
    )
    process, sensors = np.zeros((2, window, d))
    for lag in range(len(loadings)):
        process[lag] = np.einsum("jab,bc,jac->a", loadings[lag:], cov, loadings[: len(loadings) - lag])
    for stratum in summary.strata.values():
        steps = stratum.noise(summary.law, np.ones(d))
        taps = steps.taps[0]
        R = (
            np.einsum("c,kjcab->ab", summary.law.weights, steps.covs) / np.prod(steps.covs.shape[:2])
            + summary.law.spread
        )
        sensors += [
            stratum.steps * np.einsum("jab,bc,jac->a", taps[lag:], R, taps[: window - lag]) for lag in range(window)
        ]
    worst, pairs = (0.0, 0, 1.0), products[:window, d, d]
    for seen, noise, *parts in zip(observed.T, mdm.noise_cov.diagonal(), process.T, sensors.T, strict=True):
        basis = np.column_stack([part / max(part[0], 1e-300) for part in parts])
        fitted = np.linalg.lstsq(basis * np.sqrt(pairs)[:, None], seen * np.sqrt(pairs))[0]
        misses = (seen - basis @ ([seen[0] - noise, noise] if trust_r else fitted)) / seen[0]
        lag = 1 + int((misses**2 * pairs)[1:].argmax())
        worst = max(worst, (float(misses[lag]), lag, float(pairs[lag])), key=lambda found: found[0] ** 2 * found[2])
    return worst


def moments_along(data: Binned, direction: Floats, order: int) -> tuple[float, Floats]:
    """Return the mean of `direction @ w`, with w in cells, and its central moments 0 to `order`."""
    counts, powers = data.pooled.sum(axis=0), np.arange(order + 1)
    values = np.concatenate([np.argwhere(counts) + 0.5, data.off_grid[0]]) @ direction
    weights = np.concatenate([counts[counts > 0], data.off_grid[1]])
    mean = np.average(values, weights=weights)
    residue = np.average(np.vander(values - mean, order + 1, increasing=True), axis=0, weights=weights)
    sensors = np.average(
        [data.law.moments(steps, direction, order) for steps in data.noise], axis=0, weights=data.steps
    )
    cell = [np.where(powers % 2, 0.0, (width / 2) ** powers / (powers + 1)) for width in direction]  # Sheppard
    with np.errstate(invalid="ignore"):
        return float(mean), remove_noise(residue, moments_of_sum([sensors, *cell]))


def remove_noise(residue: Floats, noise: Floats) -> Floats:
    """Solve `E r^p = sum_q C(p, q) E w^q E noise^(p - q)` for the moments of w."""
    moments = np.ones(len(residue))
    for p in range(1, len(residue)):
        moments[p] = residue[p] - sum(comb(p, q) * moments[q] * noise[p - q] for q in range(p))
    return moments
