"""Named families of SciPy, fitted to 1-D residues through the sensor noise."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.checks import finite
from ..._base.quiet import quietly
from ..._core.scoring import Prior
from ..._messages import InputError
from ..._types import Floats
from ..likelihood.problem import Problem
from ..likelihood.scoring import CountModel, Counts, independent_prior, maximise
from ..likelihood.uneven_bins import UnevenBins, quantiles

DEFAULT_FAMILIES = (
    "norm", "laplace", "logistic", "t", "uniform", "expon", "rayleigh", "gamma", "lognorm", "weibull_min",
    "gumbel_r", "gumbel_l", "skewnorm", "gennorm",
)  # fmt: skip
FITS_FROM = 0.001  # p-value
_TEST_BINS = 24
_SHAPES = (0.3, 0.6, 1.3, 2.0, 4.0, 10.0, 30.0, -0.3, -1.5, -4.0)  # where the search for a shape parameter starts
_LEVELS = np.linspace(0.04, 0.96, 24)


@dataclass(frozen=True, eq=False)
class FamilyFit:
    """A named family of distributions, fitted to w.

    Attributes
    ----------
    distribution : frozen SciPy distribution
        The fitted member.
    name : str
        SciPy's name for the family.
    parameters : dict of str to float
        Its shapes, `loc` and `scale`.
    p_value : float
        That of a chi-squared test of the residues against it.
    bic : float
        The Bayesian information criterion, which ranks families. Lower is better.
    """

    distribution: Any
    name: str
    parameters: dict[str, float]
    p_value: float
    bic: float

    @property
    def fits(self) -> bool:
        """Whether `p_value` is at least 0.001."""
        return self.p_value >= FITS_FROM

    def __str__(self) -> str:
        values = ", ".join(f"{name} {value:#.3g}" for name, value in self.parameters.items())
        return f"{self.name}, {values} (p = {self.p_value:.2g}{'' if self.fits else ': does not fit'})"


@dataclass(frozen=True, eq=False)
class FamilyRanking:
    """Several families, fitted to the same w.

    Attributes
    ----------
    candidates : list of FamilyFit
        Those that fit come first, and then the order is by BIC.
    """

    candidates: list[FamilyFit]

    @property
    def best(self) -> FamilyFit | None:
        """The best family, or None if none of them fits."""
        return self.candidates[0] if self.candidates[0].fits else None

    def __str__(self) -> str:
        verdict = f"Best: {self.best}" if self.best else "None of these fits."
        return "\n".join([verdict, *(f"  BIC {fit.bic:12.1f}  {fit}" for fit in self.candidates)])


def family_of(family: Any) -> tuple[Any, list[str]]:
    """Return a SciPy family, given it or its name, and the names of its parameters."""
    from scipy import stats

    found = getattr(stats, family, None) if isinstance(family, str) else family
    if not isinstance(found, stats.rv_continuous):
        raise InputError(
            f"family must be a continuous SciPy family, such as scipy.stats.gamma or 'gamma', not {family!r}."
        )
    return found, [*(found.shapes or "").replace(",", " ").split(), "loc", "scale"]


def fixed_values(family: Any, names: list[str], fixed: dict[str, float]) -> Floats:
    """Return the values of the fixed parameters, and NaN for the others."""
    if unknown := set(fixed) - set(names):
        raise InputError(f"{family.name} has no parameter {unknown.pop()!r}; it has {', '.join(names)}.")
    return np.array([float(finite(name, fixed[name])) if name in fixed else np.nan for name in names])


def shape_starts(held: Floats) -> Iterator[tuple[float, ...]]:
    free = int(np.isnan(held).sum())
    choices = _SHAPES if free <= 2 else _SHAPES[1:8:2] if free <= 4 else _SHAPES[1:5:2]
    return itertools.product(*(choices if np.isnan(value) else [value] for value in held))


@dataclass(frozen=True)
class _Family(CountModel):
    """Parameters: the asinh of each shape, then the median and the log of the interquartile range.

    Those two stay put as a shape changes, where loc and scale would swing with it.
    """

    bins: UnevenBins
    counts: Counts
    family: Any
    held: Floats  # shapes, loc and scale, standardised; NaN where free
    start: Floats

    @cached_property
    def prior(self) -> Prior:  # type: ignore[override]
        return independent_prior(self.start, np.full(self.start.size, 10.0))

    def parameters(self, thetas: Floats) -> Floats:
        """Return SciPy's parameters, a row for each row of `thetas`."""
        shapes = np.where(np.isnan(self.held[:-2]), np.sinh(thetas[:, :-2]), self.held[:-2])
        low, middle, high = self.family.ppf(np.array([[0.25], [0.5], [0.75]]), *shapes.T)
        loc, scale = self.held[-2:]
        scales = np.exp(thetas[:, -1]) / (high - low) if np.isnan(scale) else np.full(len(thetas), scale)
        return np.column_stack(
            [shapes, thetas[:, -2] - scales * middle if np.isnan(loc) else np.full(len(thetas), loc), scales]
        )

    def expected(self, theta: Floats) -> Floats:
        masses = np.diff(self.family.cdf(self.bins.edges, *self.parameters(theta[None])[0]))
        return self.bins.predict(masses[None])[0]

    def predict(self, theta: Floats) -> Floats:
        step = 1e-5
        table = self.parameters(theta + step * np.eye(theta.size + 1, theta.size, -1))
        masses = np.diff(self.family.cdf(self.bins.edges, *table.T[:, :, None]), axis=1)
        masses[1:] = np.nan_to_num((masses[1:] - masses[0]) / step)
        return self.bins.predict(masses)


def _p_value(bins: UnevenBins, counts: Counts, expected: Floats, parameters: int) -> float:
    from scipy.special import chdtrc

    # Pool the strata by position, into bins that are equally likely but finer in the tails.
    position = np.concatenate([0.5 * (edges[1:] + edges[:-1]) for edges in bins.bin_edges])
    order, total = np.argsort(position, kind="stable"), expected.sum()
    level = (np.cumsum(expected[order]) - 0.5 * expected[order]) / total
    cuts = 0.5 - 0.5 * np.cos(np.linspace(0, np.pi, int(np.clip(total**0.5 / 1.5, 6, _TEST_BINS)) + 1)[1:-1])
    tail = 30 / total
    cuts = np.union1d(cuts, [tail, 1 - tail]) if tail < cuts[0] / 3 else cuts
    seen, wanted = (
        np.bincount(np.searchsorted(cuts, level), values[order]) for values in (counts.values, expected + counts.floor)
    )
    used = wanted > 0
    return float(chdtrc(max(used.sum() - 1 - parameters, 1), ((seen - wanted)[used] ** 2 / wanted[used]).sum()))


def fit_family(problem: Problem[UnevenBins], given: Any, fixed: dict[str, float]) -> FamilyFit:
    grid, bins, counts, rough = problem.data.grid, problem.view, problem.counts, problem.reference.masses
    family, names = family_of(given)
    unit, zero = bins.scale * grid.matrix[0, 0], grid.to_points(np.array([bins.centre]))[0]
    offsets, units = np.r_[np.zeros(len(names) - 2), zero, 0.0], np.r_[np.ones(len(names) - 2), unit, unit]
    held = (fixed_values(family, names, fixed) - offsets) / units
    low, middle, high = bins.standardise(quantiles(rough, np.array([0.25, 0.5, 0.75])))
    with quietly():
        starts = np.array([[*np.arcsinh(shapes), middle, np.log(high - low)] for shapes in shape_starts(held[:-2])])
        model = _Family(bins, counts, family, held, starts[0])
        wanted = bins.standardise(quantiles(rough, _LEVELS))
        misses = ((family.ppf(_LEVELS, *model.parameters(starts).T[:, :, None]) - wanted) ** 2).sum(axis=1)
        if not np.isfinite(misses).any():
            raise InputError(
                f"No valid parameters of {family.name} were found to start from.", remedy="Fix some, as in a=2."
            )
        models = [
            _Family(bins, counts, family, held, starts[i]) for i in np.argsort(misses)[:2] if np.isfinite(misses[i])
        ]
        solution = max(
            (maximise(m, m.start, tolerance=1e-3) for m in models),
            key=lambda s: np.nan_to_num(s.objective, nan=-np.inf),
        )
        values = model.parameters(solution.theta[None])[0] * units + offsets
        expected = model.predict(solution.theta)[0]
    if not np.isfinite(expected).all():
        raise InputError(f"{family.name} with {fixed} has no mass where the residues are.")
    free, parameters = len(names) - len(fixed), dict(zip(names, values.tolist(), strict=True)) | fixed
    bic = free * np.log(bins.sizes.sum()) - 2 * solution.log_likelihood
    return FamilyFit(family(**parameters), family.name, parameters, _p_value(bins, counts, expected, free), float(bic))


def rank_families(problem: Problem[UnevenBins], families: Sequence[Any] | None) -> FamilyRanking:
    if isinstance(families, str) or (families is not None and len(families) == 0):
        raise InputError(f"families must be a list of SciPy families or their names, not {families!r}.")
    fits = [fit_family(problem, family, {}) for family in families or DEFAULT_FAMILIES]
    return FamilyRanking(sorted(fits, key=lambda fit: (not fit.fits, fit.bic)))
