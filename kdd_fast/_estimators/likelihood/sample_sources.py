"""Independent sources where there are too many dimensions for a grid. Each gets a 1-D grid, and a fit by `auto`."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.grid import Lattice
from ..._core import fft
from ..._density.base import Density
from ..._model.noise.law import Steps
from ..._residues.loadings import OneValue
from ..._summary.binned import Binned, cell_box
from ..._summary.frame import fast_size
from ..._types import Floats, Ints
from .blend import Blend
from .candidates import CANDIDATES
from .contest import Contest
from .mixture_residues import Sample
from .problem import pose
from .product import AXES, ROTATED, all_gaussian, cost_of, product_of
from .unmixing import in_order, unmixing

_CELLS = 512, 16384
_PER_DEVIATION, _REACH, _MARGIN = 32, 200, 0.1  # as the grid of a 1-D log has them, roughly
_UNMIXED = 2**16  # residues that the directions are found from
_BLOCK = 64  # consecutive residues that go to the same half


@dataclass(frozen=True)
class _Projection:
    """The 1-D cell of a residue x of the sample is `direction @ x - start`."""

    direction: Floats
    start: float
    borders: Floats  # of the strata, in the variance of the noise
    data: Binned

    @classmethod
    def of(cls, sample: Sample, row: Floats) -> "_Projection":
        """Return the data for `row @ w`."""
        assert sample.law is not None
        assert sample.steps is not None
        values = np.einsum("ma,a->m", sample.values, row @ sample.matrix)
        least, low, middle, high, most = np.quantile(values, [0, 0.1, 0.5, 0.9, 1])
        bulk = (high - low) / 2.56 or (most - least) / 10
        least, most = max(least, middle - _REACH * bulk), min(most, middle + _REACH * bulk)
        span = (1 + 2 * _MARGIN) * (most - least)
        size = int(np.clip(fast_size(_PER_DEVIATION * span / bulk), *_CELLS))
        lower, direction = (least + most - span) / 2, row @ sample.matrix * size / span
        steps = replace(sample.steps, taps=np.einsum("a,kjas->kjs", direction, sample.steps.taps)[:, :, None])
        variances = sample.law.covariances(steps).ravel()
        octaves, levels = np.unique(np.floor(np.log2((variances + 1) / (variances.min() + 1))), return_inverse=True)
        noise = [_part(steps, levels == level) for level in range(len(octaves))]
        transfer = np.array([sample.law.transfer(own, (size,)) for own in noise]) * cell_box((size,))
        edge = np.array([lower + row @ sample.offset])
        grid, nowhere = Lattice.trusted(edge, edge + span, (size,), None), (np.empty((0, 1)), np.empty(0, np.int64))
        empty = Binned(grid, np.empty(0, np.int64), transfer, sample.law, noise, [], nowhere, OneValue())
        blank = cls(direction, lower * size / span, 2 ** octaves[1:] * (variances.min() + 1) - 1, empty)
        return replace(blank, data=blank.counted(sample))

    def places(self, sample: Sample) -> tuple[Ints, Ints]:
        """Return each residue's stratum and cell. The first and last cell take those beyond the grid."""
        noise, along = sample.noise, self.direction
        each = np.einsum("kcab,a,b->kc", noise.covs, along, along) + np.einsum("kca,a->kc", noise.means, along) ** 2
        levels = np.searchsorted(self.borders, np.einsum("kc,c->k", each, np.exp(noise.log_weights)))
        cells = np.clip(np.einsum("ma,a->m", sample.values, along) - self.start, 0, self.data.grid.shape[0] - 1)
        return np.broadcast_to(levels, cells.shape), cells.astype(np.int64)

    def counted(self, sample: Sample) -> Binned:
        (levels, cells), shape = self.places(sample), (len(self.data.noise), 2, *self.data.grid.shape)
        places = np.ravel_multi_index((levels, np.arange(len(cells)) // _BLOCK % 2, cells), shape)
        counts = np.bincount(places, minlength=np.prod(shape)).reshape(shape)
        counts[..., [0, -1]] = 0
        return replace(self.data, counts=counts, steps=counts.sum(axis=(1, 2)).tolist())


def _part(steps: Steps, chosen: np.ndarray) -> Steps:
    covs = steps.covs[chosen] if len(steps.covs) > 1 else steps.covs
    return Steps(steps.weights[chosen] / steps.weights[chosen].sum(), steps.taps[chosen], covs)


@dataclass(frozen=True)
class SampleProduct:
    label: str
    rows: Floats  # the sources are `rows @ w`
    projections: list[_Projection]
    blends: list[Blend]
    log_likelihood: float  # on the scale of `Sample.sums`
    score: float

    def density(self) -> Density:
        return product_of([blend.density(refine=True) for blend in self.blends], self.rows)

    def __call__(self, sample: Sample) -> Density:
        """Return the density of the same fit to other residues."""
        pairs = zip(self.blends, self.projections, strict=True)
        return replace(self, blends=[blend.refitted(own.counted(sample)) for blend, own in pairs]).density()


def _log_likelihood(sample: Sample, projections: list[_Projection], blends: list[Blend]) -> float:
    """Return that of the residues: their marginals', and a Gaussian copula's for the correlation of the noise."""
    from scipy.special import ndtri

    (count, d), directions = sample.values.shape, np.array([own.direction for own in projections])
    total = count * (np.linalg.slogdet(directions)[1] + d / 2 * np.log(2 * np.pi))
    normals, slopes = np.empty((d, count)), np.empty(d)
    for i, (own, blend) in enumerate(zip(projections, blends, strict=True)):
        data, (levels, cells) = own.data, own.places(sample)
        stray = 1 / (count * data.grid.size)
        shares = np.maximum(fft.inverse(fft.forward(blend.masses(), 1) * data.transfer, data.grid.shape), 0.0) + stray
        total += np.log(shares)[levels, cells].sum()
        pooled = np.einsum("s,sc->c", data.sizes + 1, shares)
        scores = ndtri((pooled.cumsum() - pooled / 2) / pooled.sum())
        normals[i], slopes[i] = scores[cells], np.gradient(scores)[cells].mean()
    correlation = directions @ sample.noise_cov() @ directions.T * np.outer(slopes, slopes)
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    values = np.maximum(values, 0.05)
    squares = np.einsum("ik,ij,jk->k", vectors, np.einsum("im,jm->ij", normals, normals), vectors)
    return float(total - 0.5 * (count * np.log(values).sum() + squares @ (1 / values - 1)))


def _fit(sample: Sample, cov: Floats, label: str, rows: Floats) -> list[SampleProduct]:
    projections, blends = [_Projection.of(sample, row) for row in rows], []
    for own in projections:
        along = own.direction[None]
        problem = pose(own.data, along @ cov @ along.T, np.zeros((1, 1)), None)
        blends.append(Contest(problem, "auto", CANDIDATES).run().outcome())
    if all_gaussian(blends):
        return []
    fit = _log_likelihood(sample, projections, blends)
    return [SampleProduct(label, rows, projections, blends, fit, fit - cost_of(label, blends))]


def fit(sample: Sample) -> list[SampleProduct]:
    """Return the products along the axes and along the best directions, unless the noise hides w in some."""
    (count, d), noise = sample.values.shape, sample.noise_cov()
    cov = np.eye(d) - noise  # the residues are white
    if np.linalg.eigvalsh(cov)[0] < 3 * (2 / count) ** 0.5:
        return []
    points = np.ascontiguousarray(sample.values[:: -(-count // _UNMIXED)].T)
    found, rows = _fit(sample, cov, AXES, np.eye(d)), unmixing(points, np.ones(points.shape[1]), cov, noise)
    if rows is None:
        return found
    rotated = in_order(rows @ np.linalg.inv(sample.matrix), sample.matrix @ cov @ sample.matrix.T)
    return found + _fit(sample, cov, ROTATED, rotated)
