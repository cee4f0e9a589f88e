"""Gaussian mixtures in 2-D and 3-D, and two likelihoods for them.

A term's parameters are its log weight, its mean, and the lower triangle of a factor L, row by row and
with logs on the diagonal. Its covariance is L L' plus a floor. Lengths are standardised. A weak prior on
the logs keeps terms from collapsing or vanishing.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...._base.linalg import symmetric_power
from ...._core.cell_mixture import TILE, cell_mixture_sums
from ...._core.scoring import Prior
from ...._types import Complexes, Floats, Ints
from ..merged_cells import MergedCells
from ..mixture_search import LOG_DEVIATION, LOG_WEIGHT_SPREAD, Parts
from ..scoring import CountModel, Counts, Objective, independent_prior

_INFORMATIVE_TILES = 24  # so many tiles of cells give the information well enough


@lru_cache
def _triangle(d: int) -> tuple[Ints, Ints]:
    rows, columns = np.tril_indices(d)
    return rows, columns


@lru_cache(maxsize=32)
def _prior(size: int, d: int, reach: float) -> Prior:
    diagonal = np.equal(*_triangle(d))
    mean = np.concatenate([np.zeros(1 + d), np.where(diagonal, LOG_DEVIATION[0], 0.0)])
    spreads = np.concatenate([[LOG_WEIGHT_SPREAD], np.full(d, reach), np.where(diagonal, LOG_DEVIATION[1], reach / 2)])
    return independent_prior(np.tile(mean, size), np.tile(spreads, size))


@dataclass(frozen=True)
class Layout:
    """How a mixture of `size` terms is laid out in parameters."""

    size: int
    floor: Floats  # (d, d)
    reach: float  # how far out a term may plausibly lie

    @property
    def prior(self) -> Prior:
        return _prior(self.size, len(self.floor), self.reach)

    def unpacked(self, theta: Floats) -> tuple[Parts, Floats, Floats]:
        """Return the mixture, its factors, and the derivative of each entry of those by its parameter."""
        d, table = len(self.floor), theta.reshape(self.size, -1)
        (rows, columns), entries = _triangle(d), table[:, 1 + d :]
        slopes = np.where(rows == columns, np.exp(np.minimum(np.maximum(entries, -30), 30)), 1.0)
        lower = np.zeros((self.size, d, d))
        lower[:, rows, columns] = np.where(rows == columns, slopes, entries)
        weights, covs = np.exp(table[:, 0] - table[:, 0].max()), lower @ lower.swapaxes(1, 2) + self.floor
        return Parts(weights / weights.sum(), np.ascontiguousarray(table[:, 1 : 1 + d]), covs), lower, slopes

    def parts(self, theta: Floats) -> Parts:
        return self.unpacked(theta)[0]

    def theta(self, parts: Parts) -> Floats:
        rows, columns = _triangle(len(self.floor))
        entries = np.linalg.cholesky(symmetric_power(parts.covs - self.floor, 1.0, 1e-4))[:, rows, columns]
        entries[:, rows == columns] = np.log(entries[:, rows == columns])
        logs = np.log(np.maximum(parts.weights, 1e-12))
        return np.column_stack([logs - logs.mean(), parts.means, entries]).ravel()

    def transform(self, theta: Floats, t: Floats, derivatives: bool) -> Complexes:
        """Return `E exp(-i t'w)` at frequencies `(d, m)` as a row, followed by its derivatives if asked."""
        (parts, lower, slopes), (rows, columns) = self.unpacked(theta), _triangle(len(t))
        spreads = (np.einsum("kab,bf->kaf", parts.covs, t) * t).sum(axis=1)
        each = parts.weights[:, None] * np.exp(-0.5 * spreads - 1j * np.einsum("ka,af->kf", parts.means, t))
        out = np.empty((1 + theta.size if derivatives else 1, t.shape[1]), complex)
        out[0] = each.sum(axis=0)
        if derivatives:
            table = out[1:].reshape(self.size, -1, t.shape[1])
            table[:, 0] = each - parts.weights[:, None] * out[0]
            table[:, 1 : 1 + len(t)] = -1j * each[:, None] * t
            # d(t'L L't / 2) / dL_ij = t_i (L't)_j
            along = np.einsum("kaj,af->kjf", lower, t)[:, columns]
            table[:, 1 + len(t) :] = each[:, None] * (-slopes[:, :, None] * t[rows] * along)
        return out


class ByTransform(CountModel):
    """The exact likelihood, for any sensor noise.

    With `loadings` c_j, the residue holds `sum_j c_j w_j`, whose transform is the product of w's at `c_j't`.
    """

    def __init__(self, layout: Layout, cells: MergedCells, counts: Counts, loadings: Floats) -> None:
        self.layout, self.cells, self.counts, self.loadings, self.prior = layout, cells, counts, loadings, layout.prior

    def in_residue(self, theta: Floats, t: Floats, derivatives: bool) -> Complexes:
        """Return `Layout.transform` for the process noise's part of a residue."""
        if len(self.loadings) == 1:
            return self.layout.transform(theta, t, derivatives)
        every = np.einsum("jab,af->bjf", self.loadings, t).reshape(len(t), -1)
        rows = self.layout.transform(theta, every, derivatives).reshape(-1, len(self.loadings), t.shape[1])
        others = np.ones_like(rows[0])  # each value's derivative is multiplied by the other values' transforms
        others[1:] = rows[0, :-1].cumprod(axis=0)
        others[:-1] *= rows[0, :0:-1].cumprod(axis=0)[::-1]
        total = np.einsum("pjf,jf->pf", rows, others)
        total[0] /= len(self.loadings)
        return total

    def expected(self, theta: Floats) -> Floats:
        return self.cells.from_transforms(self.in_residue(theta, self.cells.frequencies, False))[0]

    def predict(self, theta: Floats) -> Floats:
        return self.cells.from_transforms(self.in_residue(theta, self.cells.frequencies, True))


@dataclass(frozen=True)
class Occupied:
    """The cells that hold residues, shuffled into tiles, and a Gaussian for their noise; each for every group."""

    points: list[Floats]
    counts: list[Floats]
    noise_covs: Floats
    peaks: Floats  # the count in a cell at the peak of a Gaussian whose covariance has the determinant 1
    floor: float
    offset: float  # turns the sum of `counts log(expected)` into `Counts.log_likelihood`

    @classmethod
    def of(cls, cells: MergedCells, counts: Counts, share: float = 1.0) -> "Occupied":
        """With `share`, the residues count as so many times fewer."""
        rng, axes, points, tiled = np.random.default_rng(0), cells.axes(), [], []
        for values in counts.values.reshape(len(cells.sizes), -1) * share:
            held = rng.permutation(np.flatnonzero(values > 1e-6))
            spare = (0, -held.size % TILE)
            places = np.unravel_index(np.pad(held, spare), cells.shape)
            centres = np.array([axis[place] for axis, place in zip(axes, places, strict=True)])
            points.append(np.ascontiguousarray(centres.reshape(len(axes), -1, TILE).swapaxes(0, 1)))
            tiled.append(np.pad(values[held], spare).reshape(-1, TILE))
        peaks = share * cells.sizes * np.prod(cells.factor / cells.scale / np.sqrt(2 * np.pi))
        offset = -sum(float((own * np.log(own + 1e-300)).sum()) for own in tiled) - float(counts.floor.sum())
        return cls(points, tiled, cells.noise_covs(), peaks, counts.floor.item(0), offset)


class OnCells(Objective):
    """The likelihood where the sensor noise is Gaussian. It needs no transforms, and no empty cells."""

    def __init__(self, layout: Layout, occupied: Occupied) -> None:
        self.layout, self.occupied, self.prior = layout, occupied, layout.prior

    def _sums(self, theta: Floats, slopes: bool) -> tuple[float, Floats, Floats]:
        own, table = self.occupied, theta.reshape(self.layout.size, -1)
        gradient, information, total = np.zeros(theta.size), np.zeros((theta.size, theta.size)), own.offset
        for points, counts, peak, noise in zip(own.points, own.counts, own.peaks, own.noise_covs, strict=True):
            stride = max(len(points) // _INFORMATIVE_TILES, 1) if slopes else 0
            added = noise + self.layout.floor
            total += cell_mixture_sums(points, counts, own.floor, peak, table, added, stride, gradient, information)
        return total, gradient, information

    def log_likelihood(self, theta: Floats) -> float:
        return self._sums(theta, slopes=False)[0]

    def slopes(self, theta: Floats) -> tuple[Floats, Floats]:
        return self._sums(theta, slopes=True)[1:]
