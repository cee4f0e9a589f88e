"""A small Gaussian mixture that follows a 1-D law in its body, its far tails and its first two moments."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_ndtr, ndtr

from ..._types import Floats
from .marginals import CdfMarginal

TAIL_LEVELS = np.array([1e-2, 1e-3, 1e-4, 1e-5, 1e-6])
TAIL_SHORTFALL = 3.0  # beyond each of those quantiles, the mixture has at least the law's mass over this

_FITTED_CELLS, _JUDGED_CELLS = 120, 2000
_FREE_SHORTFALL = 1.5  # the fit is not pulled by less
_TAIL_PULL = 0.05  # of a factor e too little in one tail, beside the Hellinger distance of the body
_MOMENT_PULL = 1.0
_STEPS, _TRIAL_STEPS = 40, 8
_LEAST_GAIN = 2e-3  # share of the cost that a step must remove
_ROOT_2PI = np.sqrt(2 * np.pi)

Terms = Floats  # (3, K): the log weights, means and log deviations, in the law's scale about its mean


@dataclass(frozen=True)
class _Cells:
    """Edges that are even both in the law's log odds and in distance, and the mass between and beyond them."""

    edges: Floats
    masses: Floats

    @classmethod
    def of(cls, law: CdfMarginal, count: int) -> "_Cells":
        levels = np.concatenate([expit(np.linspace(-14, 14, count // 4)), (np.arange(count // 2) + 0.5) / (count // 2)])
        quantiles = (law.ppf(levels) - law.mean) / law.scale
        even = np.sinh(np.linspace(np.arcsinh(quantiles.min()), np.arcsinh(quantiles.max()), count // 4))
        edges = np.unique(np.concatenate([quantiles, even]))
        below = np.maximum.accumulate(law.cdf(law.mean + law.scale * edges))
        return cls(edges, np.diff(below, prepend=0.0, append=1.0))

    def of_terms(self, terms: Terms) -> Floats:
        """Return each term's mass in each cell, `(K, cells)`."""
        below = ndtr((self.edges - terms[1, :, None]) / np.exp(terms[2, :, None]))
        return np.exp(terms[0, :, None]) * np.diff(below, prepend=0.0, append=1.0)

    def error(self, terms: Terms) -> float:
        return float(np.abs(self.of_terms(terms).sum(axis=0) - self.masses).sum())


class _Fit:
    """Least squares on the roots of the cells' masses, the tails' shortfalls and the moments.

    Slopes are `(3, K, residuals)`, by the log weights, the means in their own deviations, and the log deviations.
    """

    def __init__(self, law: CdfMarginal) -> None:
        self.cells = _Cells.of(law, _FITTED_CELLS)
        self.variance = law.variance / law.scale**2 if law.has_variance else None
        self.tail_points = (law.ppf(np.concatenate([TAIL_LEVELS, 1 - TAIL_LEVELS])) - law.mean) / law.scale
        self.sides = np.repeat([1.0, -1.0], len(TAIL_LEVELS))

    def _body(self, terms: Terms) -> tuple[Floats, Floats]:
        z = (self.cells.edges - terms[1, :, None]) / np.exp(terms[2, :, None])
        heights = np.zeros((2, terms.shape[1], z.shape[1] + 2))
        heights[0, :, 1:-1] = np.exp(terms[0, :, None] - 0.5 * z * z) / _ROOT_2PI
        heights[1, :, 1:-1] = heights[0, :, 1:-1] * z
        masses = self.cells.of_terms(terms)
        roots = np.sqrt(masses.sum(axis=0) + 1e-12)
        return roots - np.sqrt(self.cells.masses), np.concatenate([masses[None], -np.diff(heights)]) / (2 * roots)

    def shortfalls(self, terms: Terms) -> tuple[Floats, Floats]:
        """Return the log of the law's mass beyond each tail point over the mixture's, and its slopes."""
        z = self.sides * (self.tail_points - terms[1, :, None]) / np.exp(terms[2, :, None])
        z = np.maximum(z, -1e4)
        each = terms[0, :, None] + log_ndtr(z)
        total = np.logaddexp.reduce(each)
        heights = np.exp(terms[0, :, None] - 0.5 * z * z - total) / _ROOT_2PI
        slopes = np.array([-np.exp(each - total), self.sides * heights, z * heights])
        return np.log(np.tile(TAIL_LEVELS, 2)) - total, slopes

    def _tails(self, terms: Terms) -> tuple[Floats, Floats]:
        shortfalls, slopes = self.shortfalls(terms)
        excess = np.maximum(shortfalls - np.log(_FREE_SHORTFALL), 0.0)
        # The log keeps a tail that too few terms cannot reach from ruining the body.
        return _TAIL_PULL * np.log1p(excess), np.where(excess > 0, _TAIL_PULL / (1 + excess), 0.0) * slopes

    def _moments(self, terms: Terms) -> tuple[Floats, Floats]:
        if self.variance is None:
            return np.empty(0), np.empty((*terms.shape, 0))
        weights, means, deviations = np.exp(terms[0]), terms[1], np.exp(terms[2])
        squares = means**2 + deviations**2
        square = weights @ squares
        of_mean = weights * np.array([means, deviations, np.zeros_like(means)])
        of_square = weights * np.array([squares, 2 * means * deviations, 2 * deviations**2]) / square
        misses = np.array([weights @ means, np.log(square / self.variance)])
        return _MOMENT_PULL * misses, _MOMENT_PULL * np.stack([of_mean, of_square], axis=-1)

    def _linearised(self, terms: Terms) -> tuple[Floats, Floats]:
        residuals, parts = zip(self._body(terms), self._tails(terms), self._moments(terms), strict=True)
        slopes = np.concatenate(parts, axis=-1)
        slopes[0] -= np.exp(terms[0])[:, None] * slopes[0].sum(axis=0)  # the weights keep their sum
        return np.concatenate(residuals), slopes.reshape(terms.size, -1)

    def improved(self, terms: Terms, steps: int) -> tuple[float, Terms]:
        """Return the cost and the terms after some Levenberg-Marquardt steps."""
        (residuals, slopes), damping = self._linearised(terms), 1e-2
        cost = float(residuals @ residuals)
        for _ in range(steps):
            normal = slopes @ slopes.T
            ridge = damping * (np.diag(normal) + cost) + 1e-14
            step = np.clip(np.linalg.solve(normal + np.diag(ridge), -slopes @ residuals), -2, 2).reshape(terms.shape)
            step[1] *= np.exp(terms[2])
            trial = _normalised(terms + step)
            new_residuals, new_slopes = self._linearised(trial)
            new_cost = float(new_residuals @ new_residuals)
            if not new_cost < cost:
                damping *= 8
                continue
            settled = new_cost > (1 - _LEAST_GAIN) * cost
            terms, residuals, slopes, cost, damping = trial, new_residuals, new_slopes, new_cost, damping / 4
            if settled:
                break
        return cost, terms

    def with_one_more(self, terms: Terms) -> Iterator[Terms]:
        """Yield starts: the term that misfits most split in place or in width, and a wider term for the tails."""
        each = self.cells.of_terms(terms)
        fitted = each.sum(axis=0) + 1e-300
        worst = int(((each / fitted) @ (np.sqrt(fitted) - np.sqrt(self.cells.masses)) ** 2).argmax())
        others, term, half = np.delete(terms, worst, axis=1), terms[:, [worst]], np.log(0.5)
        shift = 0.7 * np.exp(term[2, 0])
        yield np.hstack([others, term + np.array([[half, half], [-shift, shift], [-0.35, -0.35]])])
        yield np.hstack([others, term + np.array([[half, half], [0.0, 0.0], [-0.5, 0.3]])])
        widest = terms[:, [terms[2].argmax()]]
        yield _normalised(np.hstack([terms, widest + np.array([[-2.0], [0.0], [1.0]])]))

    def sliced(self, count: int) -> Terms:
        """Return a start with a term on each of `count` slices of the law, which are finer towards its ends."""
        levels = (1 - np.cos(np.pi * np.arange(count + 1) / count)) / 2
        edges = np.interp(0.001 + 0.998 * levels, np.cumsum(self.cells.masses)[:-1], self.cells.edges)
        widths = np.maximum(np.diff(edges), 1e-6)
        return np.array([np.log(np.diff(levels)), edges[:-1] + widths / 2, np.log(widths / 2)])

    def with_exact_moments(self, terms: Terms) -> Terms:
        if self.variance is None:
            return terms
        weights = np.exp(terms[0])
        offsets = terms[1] - weights @ terms[1]
        stretch = np.sqrt(self.variance / (weights @ (offsets**2 + np.exp(2 * terms[2]))))
        return np.array([terms[0], stretch * offsets, terms[2] + np.log(stretch)])


def _normalised(terms: Terms) -> Terms:
    return np.array([terms[0] - np.logaddexp.reduce(terms[0]), terms[1], terms[2]])


def fit_to_cdf(law: CdfMarginal, tolerance: float, most_terms: int) -> tuple[Floats, Floats, Floats, float]:
    """Return the weights, means and variances of the fewest terms that meet the tolerance, and the error reached."""
    fit, judge = _Fit(law), _Cells.of(law, _JUDGED_CELLS)
    terms: Terms = np.zeros((3, 1))
    with np.errstate(under="ignore", over="ignore", invalid="ignore"):
        for count in range(1, most_terms + 1):
            if count > 1:
                trials = [fit.improved(start, _TRIAL_STEPS) for start in (*fit.with_one_more(terms), fit.sliced(count))]
                terms = min(trials, key=lambda trial: trial[0])[1]
            terms = fit.improved(terms, _STEPS)[1]
            final = fit.with_exact_moments(terms)
            error = judge.error(final)
            if error <= tolerance and fit.shortfalls(final)[0].max() <= np.log(TAIL_SHORTFALL):
                break
    log_weights, means, log_deviations = final[:, np.argsort(-final[0], kind="stable")]
    return np.exp(log_weights), law.mean + law.scale * means, (law.scale * np.exp(log_deviations)) ** 2, error
