"""Moments of the process noise by the measurement difference method (MDM)."""

from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from .._core.jit import Floats
from .._core.moment_tests import moment_tests
from .._grid import Grid
from .._linalg import symmetric_power
from .._noise.law import moments_of_sum
from .binned import Binned
from .summary import Summary

_RARE = 1e-3  # far residues up to this share are glitches; more are part of the noise
_FEW = 4


@dataclass(frozen=True)
class Mdm:
    """The residues' first two moments. Lengths are in the cells of `grid`."""

    grid: Grid
    count: float
    centre: Floats
    residue_cov: Floats
    noise_cov: Floats
    table: Floats  # see `moment_tests`
    left_out: int  # glitches
    has_variance: bool  # of the sensor noise

    @classmethod
    def of(cls, summary: Summary) -> "Mdm":
        sums, far = summary.moments, summary.outliers
        totals, noise, table = moment_tests(sums.products, sums.noise, sums.axes, summary.window)
        products, left_out = totals[0], far.count
        if left_out > max(_FEW, _RARE * products[-1, -1]):
            products, left_out = products + far.products, 0
        elif left_out:
            noise = noise - far.noise
        n = products[-1, -1]
        mean = products[-1, :-1] / n
        outer = mean[:, None] * mean
        cov = (products[:-1, :-1] - n * outer) / (n - 1)
        for lagged in totals[1 : summary.window]:  # the sample mean's variance has these terms too
            cov = cov + (lagged[:-1, :-1] + lagged[:-1, :-1].T - 2 * lagged[-1, -1] * outer) / (n * (n - 1))
        frame = summary.frame
        return cls(frame.grid, n, frame.centre + mean, cov, noise / n, table, left_out, summary.law.has_variance)

    @property
    def mean(self) -> Floats:
        """The mean of w, in the user's units."""
        return self.grid._to_points(self.centre) * (1.0 if self.has_variance else np.nan)

    @property
    def cov(self) -> Floats:
        """The unbiased estimate of Q, in the user's units. It need not be positive definite."""
        return self._in_units(self.residue_cov - self.noise_cov) * (1.0 if self.has_variance else np.nan)

    def _in_units(self, cov: Floats) -> Floats:
        return self.grid._matrix @ cov @ self.grid._matrix.T

    @cached_property
    def shares(self) -> tuple[Floats, Floats]:
        """The process noise's share of the variance along each principal direction, rising, and those directions."""
        if len(self.centre) == 1:
            return 1 - self.noise_cov[0] / self.residue_cov[0], np.sqrt(self.residue_cov)
        floor = 1e-14 * np.trace(self.residue_cov)
        whiten = symmetric_power(self.residue_cov, -0.5, floor)
        values, vectors = np.linalg.eigh(whiten @ (self.residue_cov - self.noise_cov) @ whiten)
        return values, symmetric_power(self.residue_cov, 0.5, floor) @ vectors

    def positive_cov(self, grid: Grid) -> Floats:
        """Return Q in a grid's cells, raised to its own standard error in directions where it is smaller."""
        values, vectors = self.shares
        if grid is not self.grid:
            vectors = grid._inverse @ self.grid._matrix @ vectors
        return (vectors * np.maximum(values if self.has_variance else 0.5, (2 / self.count) ** 0.5)) @ vectors.T


def grid_moments(data: Binned, axis: int, order: int) -> tuple[float, Floats]:
    """Return the mean of w along one axis of the grid, in cells, and its central moments 0 to `order`."""
    counts = data.pooled.sum(axis=tuple(i for i in range(data.pooled.ndim) if i != axis + 1))
    cells, powers = np.arange(counts.size) + 0.5, np.arange(order + 1)
    mean = counts @ cells / counts.sum()
    residue = counts @ np.vander(cells - mean, order + 1, increasing=True) / counts.sum()
    sensors = data.sizes @ [data.law.moments(steps, axis, order) for steps in data.noise] / data.sizes.sum()
    return mean, remove_noise(residue, moments_of_sum([sensors, np.where(powers % 2, 0.0, 0.5**powers / (powers + 1))]))


def remove_noise(residue: Floats, noise: Floats) -> Floats:
    """Solve `E r^p = sum_q C(p, q) E w^q E noise^(p - q)` for the moments of w."""
    moments = np.ones(len(residue))
    for p in range(1, len(residue)):
        moments[p] = residue[p] - sum(comb(p, q) * moments[q] * noise[p - q] for q in range(p))
    return moments
