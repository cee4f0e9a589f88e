"""The data as the likelihood estimators see them, and the candidates fitted to them."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from ..._base.grid import Lattice
from ..._core import fft
from ..._core.line_models import mixture_masses
from ..._density.mixture import MixtureDensity
from ..._summary.binned import Binned
from ..._types import Floats
from ..fourier import kdd
from ..fourier.spectrum import Spectrum, copies
from ..mean import mean_of_residues
from ..output_grid import OutputGrid, bounds_in_cells
from . import mixture_grid, spline_line
from .field import Field
from .line import Line, quantiles
from .mixture_grid import FieldMixture, GridMixture, LineMixture, ProductMixture
from .mixture_residues import rough_mixture
from .mixture_search import Parts
from .scoring import Counts, Solution, maximise
from .spline_field import FieldSpline
from .spline_line import LineSpline

AnyModel = LineSpline | FieldSpline | GridMixture

_KDD_COST = 3.5  # per degree of freedom: about what `Solution.score` charges a typical fit
_MANY_BINS = 13_000
_SPLINE_WORK = 6e8  # multiplications in a step: the square of the parameters, times the bins
_FIELD_SPLINES = {2: (10, 14, 24), 3: (5, 6, 6)}  # per axis: on marginals; plain, fewest and most


@dataclass(frozen=True, eq=False)
class Candidate:
    model: AnyModel
    solution: Solution
    score: float

    @property
    def is_mixture(self) -> bool:
        return isinstance(self.model, GridMixture)


@dataclass(frozen=True)
class Stage:
    """The data as the likelihood fits see them. `pilot` is the kdd estimate, which sizes and starts them."""

    data: Binned
    pilot: kdd.Refit
    pilot_masses: Floats
    passed: Floats  # the share of each frequency that the pilot kept
    bounds: Floats  # the support, in cells

    @classmethod
    def of(cls, data: Binned, cov: Floats, support: Floats | None) -> "Stage":
        """`cov` is roughly w's covariance, in cells."""
        bounds = bounds_in_cells(data.grid, support)
        return cls._of(data, cov, np.array([[-np.inf, np.inf]] * data.grid.ndim) if bounds is None else bounds)

    @classmethod
    def _of(cls, data: Binned, cov: Floats, bounds: Floats) -> "Stage":
        spectrum = Spectrum.of(data)
        pilot = kdd.held_out(spectrum, cov, None if np.isinf(bounds).all() else bounds)
        return cls(
            data,
            pilot,
            pilot.masses(spectrum, mean_of_residues(data)),
            spectrum.seen / pilot.curvature(spectrum),
            bounds,
        )

    @cached_property
    def view(self) -> Line | Field:
        if self.data.grid.ndim == 1 and self.data.terms is None:
            return Line.of(self.data, self.pilot_masses)
        return Field.of(self.data, self.pilot_masses, self.passed)

    @cached_property
    def counts(self) -> Counts:
        return self.view.counts(self.data)

    @cached_property
    def freedom(self) -> float:
        return float((self.passed * copies(self.data.grid.shape)).sum())

    @property
    def pilot_score(self) -> float:
        view, masses = self.view, self.pilot_masses
        expected = (
            view.expected(masses) if isinstance(view, Line) else view.from_masses(view.merged(masses)[None], True)[0]
        )
        return self.counts.log_likelihood(expected) - _KDD_COST * self.freedom * float((masses > 0).mean())

    def mixtures(self, unseen: Floats, rival: Solution | None = None) -> list[Candidate]:
        """Fit mixtures of growing size, while they can still catch the rival.

        `unseen` is the least covariance of a component, in cells.
        """
        view, d = self.view, self.data.grid.ndim
        single: GridMixture
        if isinstance(view, Line):
            masses: Floats = np.add.reduceat(self.pilot_masses, view.cuts[:-1])
            points: Floats = 0.5 * (view.edges[1:] + view.edges[:-1])[:, None]
            single = LineMixture(1, (unseen + 0.25) / view.scale**2, 2.0, view)
        else:
            masses = view.merged(self.pilot_masses).ravel()
            points = np.stack(np.meshgrid(*view.axes(), indexing="ij"), -1).reshape(-1, d)
            # With the noise, a component must span a merged cell, or its transform would be cut short.
            noises = [self.data.law.covariances(steps).mean(axis=0).diagonal() for steps in self.data.noise]
            floor = unseen + np.diag(np.maximum(0.3 * view.factor**2 - np.min(noises, axis=0), 0.25))
            terms = self.data.terms
            if terms is not None:  # the pilot shows a sum of terms, which is narrower or wider than w
                terms = terms * view.scale / view.scale[:, None]
                points = points / np.sqrt((terms**2).sum(axis=(0, 2)))
            single = FieldMixture(1, floor / np.outer(view.scale, view.scale), 2.0, view, terms)
        keep = masses > 1e-9
        single = replace(single, reach=max(2.0, float(np.abs(points[masses > 1e-4]).max()) / 3))
        first, final = None, False
        if d > 1 and self.data.terms is None and self.counts.values.size > _MANY_BINS:
            rough, whole = rough_mixture(self.data)  # a step on so many cells is slow, so the residues lead the way
            final = whole and self.data.law.has_variance
            rough = rough._mapped(np.diag(1 / np.atleast_1d(view.scale)), np.atleast_1d(-view.centre / view.scale))
            first = Parts(rough.weights, rough.means, rough.covs)
        trials = mixture_grid.search(single, self.counts, points[keep], masses[keep], rival, first, final)
        return [Candidate(trial.state[0], trial.state[1], trial.evidence) for trial in trials]

    def product_mixture(self, unseen: Floats) -> Candidate:
        """Fit a mixture to each axis, and take the axes as independent."""
        assert isinstance(self.view, Field)
        axes, thetas = [], []
        for axis, (centre, scale) in enumerate(zip(self.view.centre, self.view.scale, strict=True)):
            stage = self._marginal(axis)
            best = max(stage.mixtures(unseen[np.ix_([axis], [axis])]), key=lambda candidate: candidate.score)
            assert isinstance(best.model, GridMixture)
            found = stage.mixture(best.model, best.solution.theta)._mapped(
                np.array([[1 / scale]]), np.array([-centre / scale])
            )
            floor = best.model.floor * (stage.view.scale / scale) ** 2
            axes.append(FieldMixture(best.model.size, floor, best.model.reach, self.view))
            thetas.append(axes[-1].theta(Parts(found.weights, found.means, found.covs)))
        model = ProductMixture(prod(axis.size for axis in axes), unseen, 0.0, self.view, self.data.terms, tuple(axes))
        solution = maximise(model, self.counts, np.concatenate(thetas), steps=10, tolerance=0.1)
        return Candidate(model, solution, solution.score)

    def splines(self, plain: bool = True) -> list[Candidate]:
        """Fit the log-splines. Without `plain`, the costliest one in 2-D and 3-D is left out."""
        view = self.view
        blurred = self.data.pooled.sum(axis=0) + 10 / self.data.grid.size
        blurred /= blurred.sum()
        if isinstance(view, Field):
            return self._field_splines(view, view.merged(blurred), plain)
        tips = view.standardise(quantiles(self.pilot_masses, np.array([0.004, 0.996])))
        start = np.add.reduceat(blurred, view.cuts[:-1])
        found = spline_line.search(view, self.counts, start, tips, self.freedom, view.standardise(self.bounds[0]))
        return [
            Candidate(model, solution, solution.score - model.surprise(solution.theta)) for model, solution in found
        ]

    def _field_splines(self, view: Field, blurred: Floats, plain: bool) -> list[Candidate]:
        flat, marginals, cost = [], [], 0.0
        for axis, size in enumerate(self.data.grid.shape):
            ends = np.clip(self.bounds[axis], 0, size)
            flat.append((ends, ends))
            stage = self._marginal(axis)
            best = max(stage.splines(), key=lambda candidate: candidate.score)
            output = OutputGrid.of(stage.data.grid, stage.bounds, refine=True)
            marginals.append(
                (
                    output.edges[0],
                    np.concatenate([[0.0], np.cumsum(stage.draw(best.model, best.solution.theta, output))]),
                )
            )
            cost += best.solution.log_likelihood - best.score
        on_marginals, fewest, most = _FIELD_SPLINES[len(flat)]
        count = int(np.clip(1.5 * self.freedom ** (1 / len(flat)), fewest, most))
        count = min(count, max(int((_SPLINE_WORK / self.counts.values.size) ** (0.5 / len(flat))), on_marginals))
        found = []
        for model in [FieldSpline(view, on_marginals, marginals, True), FieldSpline(view, count, flat, False)][
            : 1 + plain
        ]:
            theta = model.prior.mean if model.from_marginals else model.start(blurred)
            solution = maximise(
                model, self.counts, theta, 30.0 if model.from_marginals else 1.0, tune=True, steps=30, tolerance=0.3
            )
            found.append(Candidate(model, solution, solution.score - cost * model.from_marginals))
        return found

    def _marginal(self, axis: int) -> "Stage":
        data, d = self.data, self.data.grid.ndim
        others, size = tuple(i for i in range(d) if i != axis), data.grid.shape[axis]
        along = tuple(slice(size // 2 + 1) if i == axis else 0 for i in range(d))
        transfer = data.transfer[(slice(None), *along)]
        counts = data.counts.sum(axis=tuple(i + 2 for i in others))
        noise = [replace(steps, taps=steps.taps[:, :, [axis]]) for steps in data.noise]
        loadings = data.loadings.of_axis(axis)
        blur = None if data.blur is None else data.blur[along]
        line = replace(
            data,
            grid=Lattice(0, size, size),
            counts=counts,
            transfer=transfer,
            noise=noise,
            loadings=loadings,
            blur=blur,
        )
        return self._of(line, np.array([[np.atleast_1d(self.view.scale)[axis] ** 2]]), self.bounds[[axis]])

    def mixture(self, model: GridMixture, theta: Floats) -> MixtureDensity:
        """Return a mixture in the data's cells."""
        return MixtureDensity(*model.parts(theta))._mapped(
            np.diag(np.atleast_1d(self.view.scale)), np.atleast_1d(self.view.centre)
        )

    def error(self, candidate: Candidate) -> float:
        """Return about the integral of |p - p_hat| that the uncertainty of a fit's parameters alone gives."""
        model, solution, rng, step = candidate.model, candidate.solution, np.random.default_rng(0), 0.01
        lower = np.linalg.cholesky(solution.curvature + 1e-12 * np.diag(solution.curvature.diagonal()))
        thetas = [
            solution.theta,
            *(solution.theta + step * np.linalg.solve(lower.T, rng.normal(size=(len(lower), 8))).T),
        ]
        if isinstance(model, FieldMixture):
            own, *others = (MixtureDensity(*model.parts(theta)) for theta in thetas)
            points = own.rvs(1024, rng)
            return float(
                np.abs(np.expm1([other.logpdf(points) - own.logpdf(points) for other in others])).mean() / step
            )
        masses = np.array([self.draw(model, theta, OutputGrid.plain(self.data.grid)).ravel() for theta in thetas])
        return float(np.abs(masses[1:] - masses[0]).sum(axis=1).mean() / step)

    def draw(self, model: AnyModel, theta: Floats, output: OutputGrid) -> Floats:
        """Return a model's probabilities of the output grid's cells."""
        if isinstance(model, FieldSpline):
            return model.masses(theta, output.edges)
        if isinstance(model, LineSpline):
            return model.masses(theta, model.line.standardise(output.edges[0]))
        if isinstance(model, LineMixture):
            masses = mixture_masses(theta, model.line.standardise(output.edges[0]), model.floor[0, 0])[0]
        elif isinstance(model, FieldMixture) and model.terms is not None:  # the sum of terms, on the data's grid
            shape, view = self.data.grid.shape, model.field
            t = np.array([axis.ravel() for axis in np.meshgrid(*fft.frequencies(shape), indexing="ij")])
            shift = np.exp(-1j * np.einsum("a,af->f", view.centre - 0.5, t))
            spectrum = model.in_residue(theta, t * view.scale[:, None], False)[0] * shift
            masses = fft.inverse(spectrum.reshape(*shape[:-1], -1), shape)
        else:
            masses = self.mixture(model, theta)._on_lattice(output.centres)
        return masses / masses.sum()
