"""Gaussian mixtures in 2-D and 3-D, grown one term at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...._density.mixture import MixtureDensity
from ...._residues.loadings import SeveralValues
from ...._summary.binned import Binned
from ...._types import Floats
from ...output_grid import OutputGrid
from ..constants import FEW_TERMS, MOST_TERMS, TERM_COST
from ..contest import Contest
from ..joint_fit import JointFit
from ..merged_cells import MergedCells
from ..mixture_search import LEAST_VARIANCE, Parts, Scored, Trial, grow, reach_of
from ..problem import Problem
from ..scoring import Counts, Objective, Solution, maximise
from .mixture_models import ByTransform, Layout, Occupied, OnCells

_SKETCH = 2048  # draws from the reference that place new terms
_MANY_BINS = 13_000  # from which a step by transforms is so slow that a rough fit leads the way
_ROUGH_RESIDUES = 2**13  # that the rough fit counts, too few to mistake the noise's shape for w's
_AS_GAUSSIAN = 3.0  # nats that taking the sensor noise as Gaussian may cost
_STEPS, _TOLERANCE, _ROUGH_TOLERANCE = 40, 0.1, 0.3


@dataclass(frozen=True)
class _Likelihood:
    cells: MergedCells
    loadings: Floats  # standardised; the identity alone for one value of w
    gaussian: bool  # the sensor noise can be taken as such

    def of(self, counts: Counts) -> Callable[[Layout], Objective]:
        if self.gaussian:
            occupied = Occupied.of(self.cells, counts)
            return lambda layout: OnCells(layout, occupied)
        return lambda layout: self.exact(layout, counts)

    def exact(self, layout: Layout, counts: Counts) -> ByTransform:
        return ByTransform(layout, self.cells, counts, self.loadings)


class MixtureFit(JointFit):
    has_closed_form = True

    def __init__(self, likelihood: _Likelihood, counts: Counts, layout: Layout, solution: Solution) -> None:
        self.likelihood, self.cells, self.layout, self.solution = likelihood, likelihood.cells, layout, solution
        self.exact = likelihood.exact(layout, counts)
        self.label, self.terms = f"mixture of {layout.size}", layout.size
        self.log_likelihood, self.score = solution.log_likelihood, _score(layout, solution)

    def _in_cells(self) -> MixtureDensity:
        standard = MixtureDensity(*self.layout.parts(self.solution.theta))
        return standard._mapped(np.diag(self.cells.scale), self.cells.centre)

    def density(self) -> MixtureDensity:
        return self._in_cells()._mapped(self.cells.grid.matrix, self.cells.grid.origin)

    def drawn(self, output: OutputGrid) -> Floats:
        masses = self._in_cells()._on_lattice(output.centres)
        return masses / masses.sum()

    def _tabulated(self, plain: OutputGrid) -> Floats:
        if len(self.likelihood.loadings) == 1:
            return self.drawn(plain)
        return self._from_transform(lambda t: self.exact.in_residue(self.solution.theta, t, False)[0])

    def expected(self) -> Floats:
        return self.exact.expected(self.solution.theta)

    def refitted(self, data: Binned) -> "MixtureFit":
        counts = self.cells.counts(data)
        solution = maximise(self.likelihood.of(counts)(self.layout), self.solution.theta, steps=8, tolerance=0.1)
        return MixtureFit(self.likelihood, counts, self.layout, solution)

    def leak(self, bounds: Floats) -> float:
        density = self._in_cells()
        return float(sum(1 - np.diff(density.marginal(axis).cdf(ends))[0] for axis, ends in enumerate(bounds)))

    def error(self) -> float:
        rng, theta, step = np.random.default_rng(0), self.solution.theta, 0.01
        moves = rng.normal(size=(8, theta.size)) @ self.solution.spread(self.layout.prior).T
        own, *others = (MixtureDensity(*self.layout.parts(at)) for at in (theta, *(theta + step * moves)))
        points = own.rvs(1024, rng)
        return float(np.abs(np.expm1([other.logpdf(points) - own.logpdf(points) for other in others])).mean() / step)


def _score(layout: Layout, solution: Solution) -> float:
    return solution.score - TERM_COST * (layout.size - 1)


def _noise_is_gaussian(problem: Problem[MergedCells]) -> bool:
    """Say whether the reference would predict the same counts, were each group's noise one Gaussian."""
    cells, masses = problem.view, problem.reference.masses
    exact, gaussian = cells.expected(masses), cells.with_gaussian_noise().expected(masses)
    return bool(((exact - gaussian) ** 2 / (np.abs(exact) + np.abs(gaussian) + 1)).sum() < _AS_GAUSSIAN)


def _sketch(problem: Problem[MergedCells]) -> tuple[Floats, Floats]:
    """Return points and masses that stand for the reference. Its tails get more than their share of the points."""
    cells = problem.view
    masses = cells.coarse(problem.reference.masses)
    demand = np.sqrt(masses).cumsum()
    chosen, repeats = np.unique(
        np.searchsorted(demand, (np.arange(_SKETCH) + 0.5) / _SKETCH * demand[-1]), return_counts=True
    )
    places = np.unravel_index(chosen, cells.shape)
    points = np.column_stack([axis[place] for axis, place in zip(cells.axes(), places, strict=True)])
    weights = repeats * np.sqrt(masses[chosen])
    return points, weights / weights.sum()


@dataclass(frozen=True)
class _Search:
    likelihood: _Likelihood
    objective: Callable[[Layout], Objective]
    single: Layout
    points: Floats
    masses: Floats
    rough: bool  # steps are slow, or only a start is wanted

    def improve(self, start: Parts | Trial, steps: int | None) -> Trial:
        if isinstance(start, Trial):
            layout, theta = start.state[0], start.state[1].theta
        else:
            layout = replace(self.single, size=len(start.weights))
            theta = layout.theta(start)
        tolerance = _ROUGH_TOLERANCE if self.rough else _TOLERANCE
        found = maximise(self.objective(layout), theta, steps=steps or _STEPS, tolerance=tolerance)
        return Trial(
            layout.parts(found.theta), found.log_likelihood, found.objective, _score(layout, found), (layout, found)
        )

    def grown(self, found: list[Trial], rival: Scored | None, most: int = MOST_TERMS) -> list[Trial]:
        return grow(found, self.improve, self.points, self.masses, rival, 1 if self.rough else 2, most)


def _begin(problem: Problem[MergedCells]) -> tuple[_Search, Parts]:
    """Return the search that suits the sensor noise, and its first mixture."""
    cells, (points, masses), loadings = problem.view, _sketch(problem), np.eye(len(problem.cov))[None]
    if isinstance(problem.data.loadings, SeveralValues):  # the reference shows their sum, which is not as wide as w
        loadings = problem.data.loadings.matrices * cells.scale / cells.scale[:, None]
        points = points / np.sqrt((loadings**2).sum(axis=(0, 2)))
    # With the noise, a term must span a merged cell, or its transform would be cut short.
    noise = cells.noise_covs().diagonal(axis1=1, axis2=2).min(axis=0) * cells.scale**2 - cells.factor**2 / 12
    floor = problem.unseen + np.diag(np.maximum(0.3 * cells.factor**2 - noise, LEAST_VARIANCE))
    single = Layout(1, floor / np.outer(cells.scale, cells.scale), reach_of(points, masses))
    mean = np.einsum("m,ma->a", masses, points)
    cov = np.einsum("m,ma,mb->ab", masses, points - mean, points - mean) + single.floor
    first = Parts(np.ones(1), mean[None], cov[None])
    likelihood = _Likelihood(cells, loadings, gaussian=len(loadings) == 1 and _noise_is_gaussian(problem))
    slow = not likelihood.gaussian and problem.counts.values.size > _MANY_BINS
    search = _Search(likelihood, likelihood.of(problem.counts), single, points, masses, rough=slow)
    if slow and len(loadings) == 1:
        occupied = Occupied.of(cells, problem.counts, min(_ROUGH_RESIDUES / cells.sizes.sum(), 1.0))
        rough = replace(search, objective=partial(OnCells, occupied=occupied))
        first = max(rough.grown([rough.improve(first, None)], None), key=lambda trial: trial.score).parts
    return search, first


def _rival(contest: Contest[MergedCells]) -> Scored | None:
    others = [fit for fit in contest.found if not isinstance(fit, MixtureFit)]
    return max(others, key=lambda fit: fit.score, default=None)


def fit_small(contest: Contest[MergedCells]) -> list[MixtureFit]:
    search, first = _begin(contest.problem)
    most = 2 if search.rough and contest.explained else FEW_TERMS
    trials = search.grown([search.improve(first, None)], _rival(contest), most)
    contest.shared["mixtures"] = search, trials
    return [MixtureFit(search.likelihood, contest.problem.counts, *trial.state) for trial in trials]


def fit_large(contest: Contest[MergedCells]) -> list[MixtureFit]:
    search, small = contest.shared["mixtures"]
    if search.rough and not isinstance(contest.best, MixtureFit) and contest.explained:
        return []
    trials = search.grown(small, _rival(contest))[len(small) :]
    return [MixtureFit(search.likelihood, contest.problem.counts, *trial.state) for trial in trials]
