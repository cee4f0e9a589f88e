"""Independent sources in 2-D and 3-D: the axes of w, or directions found by `unmixing`. Each gets a 1-D fit."""

from dataclasses import dataclass

import numpy as np

from ...._core import fft
from ...._density.base import Density
from ...._density.mixture import MixtureDensity
from ...._residues.loadings import SeveralValues
from ...._summary.binned import Binned
from ...._types import Complexes, Floats
from ...output_grid import OutputGrid, outer
from ..blend import Blend
from ..contest import Contest
from ..joint_fit import JointFit
from ..merged_cells import MergedCells
from ..problem import pose
from ..product import AXES, ROTATED, all_gaussian, cost_of, product_of
from ..projection import Projection, loadings_along
from ..scoring import Counts
from ..unmixing import in_order, unmixing

_TABLE_CELLS, _PADDING = 2048, 32  # a source's transform is interpolated between frequencies so much closer


@dataclass(frozen=True)
class Source:
    projection: Projection
    blend: Blend

    def refitted(self, data: Binned) -> "Source":
        return Source(self.projection, self.blend.refitted(self.projection.counted(data)))


def source(contest: Contest[MergedCells], row: Floats) -> Source:
    """Return the fit of `row @ w` by the contest's method."""
    key, problem = row.tobytes(), contest.problem
    if key not in contest.shared:
        projection = Projection.of(problem.data, row)
        along = projection.direction[None]
        bounds = None if problem.bounds is None else problem.bounds[[along.argmax()]]  # only the axes are fitted then
        bounds = None if bounds is None or np.isinf(bounds).all() else bounds
        own = pose(projection.data, along @ problem.cov @ along.T, along @ problem.unseen @ along.T, bounds)
        contest.shared[key] = Source(projection, contest.on(own).outcome())
    return contest.shared[key]


def _transform(own: Source, density: Density, centre: float, t: Floats) -> Complexes:
    """Return `E exp(-i t (s - centre))`, for the source s or, with several values in a residue, for their sum."""
    data = own.projection.data
    loadings = data.loadings.matrices.ravel() if isinstance(data.loadings, SeveralValues) else np.ones(1)
    reach = max(centre - data.grid.lower[0], data.grid.upper[0] - centre) / np.abs(loadings).max()
    width, size = 2 * reach / _TABLE_CELLS, _TABLE_CELLS * _PADDING
    masses = np.diff(density.cdf(centre - reach + width * np.arange(_TABLE_CELLS + 1)))
    spacing = 2 * np.pi / (size * width)
    count = int(np.abs(t).max() * max(np.abs(loadings).max(), 1.0) / spacing) + 2
    known = spacing * np.arange(min(count, size // 2))
    table = fft.forward(np.pad(masses, (0, size - masses.size)), 1)[: known.size]
    table *= np.exp(1j * known * (reach - width / 2)) / np.sinc(known * width / (2 * np.pi))
    known, table = np.concatenate([-known[:0:-1], known]), np.concatenate([table[:0:-1].conj(), table])
    total = np.prod([np.interp(loading * known, known, table, 0, 0) for loading in loadings], axis=0)
    places = np.clip((t - known[0]) / spacing, 0, known.size - 1.001)
    below = places.astype(np.intp)
    return total[below] + (places - below) * np.diff(total)[below]


class ProductFit(JointFit):
    has_closed_form = True

    def __init__(self, label: str, cells: MergedCells, rows: Floats, sources: list[Source]) -> None:
        self.label, self.cells, self.rows, self.sources = label, cells, rows, sources
        self.densities = [own.blend.density(refine=True) for own in sources]
        self._density = product_of(self.densities, rows)
        self.terms = len(self._density.weights) if isinstance(self._density, MixtureDensity) else 0

    def scored(self, counts: Counts) -> "ProductFit":
        self._expected = self.cells.from_transforms(self._transform(self.cells.frequencies)[None])[0]
        cells, several = self.cells, self.sources[0].projection.data.loadings.count > 1
        if self.label == AXES and not several and not cells.grid.sheared:
            # A peak that is narrow beside the merged cells makes its transform ring. The cells' own masses do not.
            edges = [
                own.projection.data.grid.to_points(np.arange(n + 1.0)[:, None])
                for own, n in zip(self.sources, cells.grid.shape, strict=True)
            ]
            masses = outer([np.diff(density.cdf(own)) for density, own in zip(self.densities, edges, strict=True)])
            self._expected = max(self._expected, cells.expected(masses / masses.sum()), key=counts.log_likelihood)
        self.log_likelihood = counts.log_likelihood(self._expected)
        self.score = self.log_likelihood - cost_of(self.label, [own.blend for own in self.sources])
        return self

    def _transform(self, t: Floats) -> Complexes:
        cells, grid = self.cells, self.cells.grid
        mixing = grid.inverse @ np.linalg.inv(self.rows) / cells.scale[:, None]  # from the sources to x
        centres, along = self.rows @ grid.to_points(cells.centre), np.einsum("as,af->sf", mixing, t)
        return np.prod(list(map(_transform, self.sources, self.densities, centres, along)), axis=0)

    def _tabulated(self, plain: OutputGrid) -> Floats:
        return self._from_transform(self._transform)

    def drawn(self, output: OutputGrid) -> Floats:
        grid = self.cells.grid
        centres = np.ix_(*output.centres)
        masses = np.ones(output.grid.shape)
        for density, row in zip(self.densities, self.rows, strict=True):
            along = sum(entry * axis for entry, axis in zip(row @ grid.matrix, centres, strict=True) if entry)
            places = along + row @ grid.origin
            table = np.linspace(np.min(places), np.max(places), _TABLE_CELLS)
            masses *= np.interp(places, table, density.pdf(table))
        return masses / masses.sum()

    def expected(self) -> Floats:
        return self._expected

    def density(self) -> Density:
        return self._density

    def refitted(self, data: Binned) -> "ProductFit":
        return ProductFit(self.label, self.cells, self.rows, [own.refitted(data) for own in self.sources])

    def error(self) -> float:
        return float(np.hypot.reduce([own.blend.members[0][0].error() for own in self.sources]))


def _fit(contest: Contest[MergedCells], label: str, rows: Floats) -> list[ProductFit]:
    data = contest.problem.data
    if any(loadings_along(data.loadings, row @ data.grid.matrix) is None for row in rows):
        return []
    sources = [source(contest, row) for row in rows]
    if contest.method == "auto" and contest.problem.bounds is None and all_gaussian([own.blend for own in sources]):
        return []
    return [ProductFit(label, contest.problem.view, rows, sources).scored(contest.problem.counts)]


def fit_axes(contest: Contest[MergedCells]) -> list[ProductFit]:
    """`mixture` tries independent axes only with fewer sensors than states, as a tracker's usually are so."""
    if contest.method == "mixture" and contest.problem.data.loadings.count == 1:
        return []
    return _fit(contest, AXES, np.eye(len(contest.problem.cov)))


def fit_rotated(contest: Contest[MergedCells]) -> list[ProductFit]:
    problem, cells = contest.problem, contest.problem.view
    if problem.bounds is not None or contest.explained:
        return []
    counts = problem.counts.values.reshape(-1, *cells.shape).sum(axis=0)
    held = np.nonzero(counts > 1e-6)
    points = np.array([axis[place] for axis, place in zip(cells.axes(), held, strict=True)])
    noise = np.einsum("g,gab->ab", cells.sizes / cells.sizes.sum(), cells.noise_covs())
    rows = unmixing(points, counts[held], problem.cov / np.outer(cells.scale, cells.scale), noise)
    if rows is None:
        return []
    grid = problem.data.grid
    return _fit(contest, ROTATED, in_order(rows / cells.scale @ grid.inverse, grid.in_units(problem.cov)))
