"""Log-splines in 2-D and 3-D.

log p is a tensor product of cubic splines. All its third derivatives are penalised, which draws it towards
a Gaussian. In one variation the spline multiplies the product of the axes' own 1-D estimates, and so
inherits their sharp edges and heavy tails.
"""

from copy import copy
from functools import reduce
from math import factorial, prod
from typing import Any

import numpy as np

from ...._core import fft, scoring
from ...._core.scoring import Prior
from ...._summary.binned import Binned
from ...._types import Floats, Ints
from ...output_grid import OutputGrid, outer
from ..bsplines import dense_basis, difference_penalty, free_precision, knot_centres
from ..constants import JOINT_SPLINE_ODDS
from ..contest import Contest
from ..joint_fit import JointFit
from ..merged_cells import MergedCells, sum_blocks
from ..scoring import Counts, Objective, Solution, climb_near, maximise
from .mixtures import MixtureFit
from .sources import source

_WIDE = 14.0  # standard deviations across the grid, from which the knots widen outwards
_ON_MARGINALS = {2: 10, 3: 5}  # splines per axis
_FEWEST, _MOST, _PER_FREEDOM = {2: 14, 3: 6}, {2: 24, 3: 7}, 1.5  # per axis, where the spline stands alone
_MOST_WORK = 6e8  # multiplications for one information: the square of the parameters, times the blocks
_FEWEST_BLOCKS = {2: 32, 3: 16}  # per axis
_BLOCKS_PER_KNOT = 2.0
_PLAIN_TERMS = 2  # in 2-D, where a spline is quick enough to try against any larger mixture
_STEPS, _TOLERANCE = 15, 0.3

Base = list[tuple[Floats, Floats]]  # per axis, the factor that the spline multiplies: cell edges and its integral


class Spline(Objective):
    """The gradient is exact and costs two transforms. The information is that of a copy on blocks of cells."""

    cheap_steps = 15

    def __init__(self, cells: MergedCells, counts: Counts, count: int, base: Base, on_marginals: bool) -> None:
        self.cells, self.counts, self.count, self.base, self.on_marginals = cells, counts, count, base, on_marginals
        self.blur, self.blocks = cells.blur(integrated=on_marginals), self._blocks()
        edges = [np.arange(n + 1.0) * size for n, size in zip(cells.shape, cells.factor, strict=True)]
        self.bases, self.base_masses = self._on(edges)
        self.block_bases = self._on([own[::size] for own, size in zip(edges, self.blocks, strict=True)])[0]
        self.block_blur = self._block_blur()
        self._last: tuple[Floats, Floats, Floats] | None = None

    def _warped(self, axis: int, at: Floats) -> Floats:
        cells = self.cells
        x = (at - cells.centre[axis]) / cells.scale[axis]
        return 2 * np.arcsinh(x / 2) if cells.grid.shape[axis] > _WIDE * cells.scale[axis] else x

    def _range(self, axis: int) -> Floats:
        return self._warped(axis, np.array([0.0, self.cells.grid.shape[axis]]))

    def _blocks(self) -> Ints:
        """Return how many cells along each axis make a block, of which the closest knots have a few between them."""
        cells, sizes = self.cells, []
        for axis, n in enumerate(cells.shape):
            spacing = np.ptp(self._range(axis)) / (self.count - 3) * cells.scale[axis] / cells.factor[axis]
            most = min(spacing / _BLOCKS_PER_KNOT, n / _FEWEST_BLOCKS[len(cells.shape)])
            sizes.append(max(size for size in range(1, max(int(most), 1) + 1) if n % size == 0))
        return np.array(sizes)

    def _block_blur(self) -> Any:
        """Return the transform of the counts that a mass, spread evenly over one block, leaves in the blocks."""
        shape, d = self.cells.shape, len(self.blocks)
        block = np.zeros(shape)
        block[tuple(map(slice, self.blocks))] = 1 / self.blocks.prod()
        spread = fft.inverse(fft.forward(block, d) * self.cells.blur(integrated=True), shape)
        return fft.forward(np.maximum(sum_blocks(spread, self.blocks), 0.0), d)

    def _on(self, edges: list[Floats]) -> tuple[list[Floats], Floats]:
        """Return each axis's splines at the centres of these cells, and the base's mass in each cell."""
        bases = []
        for axis, cuts in enumerate(edges):
            low, high = self._range(axis)
            places = (self._warped(axis, 0.5 * (cuts[1:] + cuts[:-1])) - low) / (high - low)
            bases.append(dense_basis(places, self.count))
        return bases, outer([np.diff(np.interp(cuts, *base)) for cuts, base in zip(edges, self.base, strict=True)])

    @property
    def work(self) -> float:
        return float(self.count ** (2 * len(self.blocks)) * self.counts.values.size / self.blocks.prod())

    def set_prior(self) -> None:
        d, count = len(self.base), self.count
        knots = [low + (high - low) * knot_centres(count) for low, high in map(self._range, range(d))]
        steps, penalty, polynomials = np.array([k[1] - k[0] for k in knots]), np.zeros((count**d,) * 2), []
        for orders in np.ndindex((4,) * d):
            if sum(orders) == 3:
                weight = 6 / prod(map(factorial, orders)) * prod(steps ** (1.0 - 2 * np.array(orders)))
                factors: list[Any] = [difference_penalty(count, order) for order in orders]
                penalty += reduce(np.kron, [weight * factors[0], *factors[1:]])
            elif sum(orders) < 3:
                polynomials.append(outer([k**order for k, order in zip(knots, orders, strict=True)]).ravel())
        deviations = np.full(len(polynomials), 0.3 if self.on_marginals else 1.5)
        fixed = free_precision(np.column_stack(polynomials), deviations)
        prior = Prior(np.zeros(count**d), fixed, penalty, count**d - len(polynomials), 0.0)
        self.prior = prior._replace(log_det=scoring.factored(fixed, 0.0, prior, 1.0, 0.0)[1])

    def _masses(self, theta: Floats, bases: list[Floats], base: Floats) -> Floats:
        logs = theta.reshape((self.count,) * len(bases))
        for basis in bases:
            logs = _contracted(logs, basis)
        top = logs.max(where=base > 1e-6 * base.max(), initial=-np.inf)
        masses = base * np.exp(np.minimum(np.maximum(logs - top, -200), 30))
        return masses / masses.sum()

    def masses(self, theta: Floats, edges: list[Floats]) -> Floats:
        """Return the probabilities of other cells."""
        return self._masses(theta, *self._on(edges))

    def state(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return the merged cells' probabilities, and the expected counts."""
        last = self._last
        if last is None or last[0] is not theta:
            masses = self._masses(theta, self.bases, self.base_masses)
            expected = fft.inverse(fft.forward(masses, masses.ndim) * self.blur, masses.shape).ravel()
            last = self._last = theta, masses, expected
        return last[1], last[2]

    def log_likelihood(self, theta: Floats) -> float:
        return self.counts.log_likelihood(self.state(theta)[1])

    def gradient(self, theta: Floats) -> Floats:
        masses, expected = self.state(theta)
        ratios = (self.counts.values / (np.maximum(expected, 0.0) + self.counts.floor)).reshape(-1, *masses.shape)
        pulls: Floats = masses * fft.inverse(
            (fft.forward(ratios, masses.ndim) * self.blur.conj()).sum(axis=0), masses.shape
        )
        pulls -= masses * pulls.sum()
        for basis in self.bases:
            pulls = _contracted(pulls, basis.T)
        return pulls.ravel()

    def slopes(self, theta: Floats) -> tuple[Floats, Floats]:
        masses = sum_blocks(self.state(theta)[0], self.blocks)
        d, terms = masses.ndim, masses[None]
        for axis, basis in enumerate(self.block_bases):
            shape = [len(basis)] + [-1 if i == axis else 1 for i in range(d)]
            terms = (terms[:, None] * basis.reshape(shape)).reshape(-1, *masses.shape)
        shares = terms.reshape(len(terms), -1).sum(axis=1)
        used = np.flatnonzero(shares * self.cells.sizes.sum() > 1e-4)  # the others lie where there is no mass
        rows = fft.inverse(fft.forward(terms[used], d)[:, None] * self.block_blur, masses.shape).reshape(len(used), -1)
        expected = np.maximum(rows.sum(axis=0), 0.0)  # the splines sum to one
        counts = sum_blocks(self.counts.values.reshape(-1, *self.cells.shape), self.blocks).ravel()
        floor = np.full(counts.size, 1.0 / counts.size)
        rows -= shares[used, None] * expected
        information = np.zeros((theta.size, theta.size))
        information[np.ix_(used, used)] = scoring.normal_equations(counts, expected, floor, rows)[1]
        return self.gradient(theta), information

    def start(self, masses: Floats) -> Floats:
        """Return coefficients that roughly give these probabilities of the merged cells."""
        weights = np.where(self.base_masses > 0, 1e3 * masses + 1e-4, 0.0)
        target = np.log(np.maximum(masses, 1e-12) / np.maximum(self.base_masses, 1e-300))
        gram, pull = weights, weights * (target - np.average(target, weights=weights))
        for basis in self.bases:
            gram = _contracted(gram, (basis[:, None] * basis).reshape(self.count**2, -1).T)
            pull = _contracted(pull, basis.T)
        gram = gram.reshape((self.count,) * (2 * masses.ndim))
        gram = gram.transpose(*range(0, gram.ndim, 2), *range(1, gram.ndim, 2)).reshape(pull.size, pull.size)
        return scoring.solved(scoring.factored(gram, 1.0, self.prior, 0.3, 0.0)[0], pull.ravel())


def _contracted(array: Floats, matrix: Floats) -> Floats:
    """Return the array with its first axis summed against the matrix's, and the matrix's second as its last."""
    return np.einsum("i...,ij->...j", array, matrix)


class SplineFit(JointFit):
    def __init__(self, model: Spline, solution: Solution, cost: float) -> None:
        self.model, self.cells, self.solution = model, model.cells, solution
        self.label = "smooth, on its marginals" if model.on_marginals else "smooth"
        self.log_likelihood, self.score = solution.log_likelihood, solution.score - cost + JOINT_SPLINE_ODDS

    def drawn(self, output: OutputGrid) -> Floats:
        return self.model.masses(self.solution.theta, output.edges)

    def expected(self) -> Floats:
        return self.model.state(self.solution.theta)[1]

    def refitted(self, data: Binned) -> "SplineFit":
        model = copy(self.model)
        model.counts = self.cells.counts(data)
        return SplineFit(model, climb_near(model, self.solution, _TOLERANCE), 0.0)


def _on_marginals(contest: Contest[MergedCells]) -> SplineFit:
    problem, base, cost = contest.problem, [], 0.0
    grid = problem.data.grid
    for row in grid.inverse:
        blend = source(contest, row).blend
        output = OutputGrid.of(blend.problem.data.grid, blend.problem.bounds, refine=True)
        base.append((output.edges[0], np.concatenate([[0.0], blend.drawn(output).cumsum()])))
        cost += blend.cost
    model = Spline(problem.view, problem.counts, _ON_MARGINALS[grid.ndim], base, on_marginals=True)
    model.set_prior()
    return SplineFit(model, maximise(model, model.prior.mean, 30.0, True, _STEPS, _TOLERANCE), cost)


def _alone(contest: Contest[MergedCells]) -> SplineFit:
    problem, shape = contest.problem, contest.problem.data.grid.shape
    d, bounds = len(shape), np.array([[0, size] for size in shape], float)
    if problem.bounds is not None:
        bounds = problem.bounds.clip(0, bounds[:, 1:])
    wanted = int(np.clip(_PER_FREEDOM * problem.reference.freedom ** (1 / d), _FEWEST[d], _MOST[d]))
    for count in range(wanted, _ON_MARGINALS[d] - 1, -1):
        model = Spline(problem.view, problem.counts, count, [(ends, ends) for ends in bounds], on_marginals=False)
        if model.work <= _MOST_WORK:
            break
    model.set_prior()
    blurred = problem.view.merged(problem.data.all_counts + 10 / prod(shape))  # the residues: a safe start
    return SplineFit(model, maximise(model, model.start(blurred / blurred.sum()), 1.0, True, _STEPS, _TOLERANCE), 0.0)


def fit(contest: Contest[MergedCells]) -> list[SplineFit]:
    """A spline has many parameters, and cannot win where a plain fit leaves nothing to explain."""
    data, best = contest.problem.data, contest.best
    plain = data.grid.ndim == 3 or not isinstance(best, MixtureFit) or best.terms <= _PLAIN_TERMS
    if data.loadings.count > 1 or (plain and contest.explained):
        return []
    return [_on_marginals(contest), _alone(contest)]
