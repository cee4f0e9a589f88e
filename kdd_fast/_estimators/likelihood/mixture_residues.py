"""Gaussian mixtures fitted to the residues themselves, where there are too many dimensions for a grid."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from ..._base.linalg import root, symmetric_power
from ..._core import threads
from ..._core.jit import frozen
from ..._core.mixture_sums import Sums, Terms, mixture_sums, mixture_sums_parallel
from ..._density.base import Density
from ..._density.mixture import MixtureDensity
from ..._messages import Message, Option
from ..._model.noise.law import Law, Steps, congruent
from ..._model.noise.mixture import MixtureLaw
from ..._summary.mdm import Mdm, remove_noise
from ..._summary.summary import Summary
from ..._types import Floats, Ints
from ..fit import Fit, Tuning
from .mixture_search import Parts, Scored, Trial, cap_warnings, grow

MAX_DIMENSIONS = 12
FOLDS = 16
_BLOCKS = 32
_SEARCHED = 2**15  # residues on which the mixture's size is chosen
_NOISE_BYTES = 2**27  # for each residue's own noise terms
_STAND_IN = 3  # components of the mixture that stands in for other sensor noise


@dataclass(frozen=True)
class Sample:
    """Residues and their noise, standardised: w = matrix @ x + offset."""

    CHECKED: ClassVar[int] = 2**15  # residues on which the fit is checked

    values: Floats
    noise: Terms
    matrix: Floats
    offset: Floats
    law: Law | None = None  # the sensor noise exactly, with `steps`
    steps: Steps | None = None

    @classmethod
    def of(cls, summary: Summary, mdm: Mdm) -> "Sample":
        (kept,), law, d = ((stratum.sample for stratum in summary.strata.values()), summary.law, len(mdm.centre))
        mixture, covs = (law, kept.covs) if isinstance(law, MixtureLaw) else _stand_in(law, kept.covs[0])
        chosen = np.flatnonzero(((kept.values >= 0) & (kept.values < 1)).all(axis=1))  # all but the outliers
        if max(len(kept.taps), len(covs)) > 1:
            chosen = _spread(chosen, _NOISE_BYTES // (8 * d * d * mixture.weights.size**summary.window))
        lower = np.linalg.cholesky(mdm.residue_cov + 1e-14 * np.diag(np.diag(mdm.residue_cov)))
        whiten = np.linalg.inv(lower)
        taps, covs = (array[chosen] if len(array) > 1 else array for array in (kept.taps, covs))
        count = max(len(taps), len(covs))
        taps = np.broadcast_to(np.einsum("ab,kjbs->kjas", whiten, taps), (count, *taps.shape[1:]))
        weights, means, spreads = mixture.terms(Steps(np.full(count, 1 / count), taps, covs))
        few = _spread(np.arange(count), 1024)
        exact = Steps(np.full(len(few), 1 / len(few)), taps[few], covs[few] if len(covs) > 1 else kept.covs[:1])
        noise = Terms(np.log(np.maximum(weights, 1e-300)), frozen(means), frozen(spreads))
        values = np.einsum("ab,mb->ma", whiten, kept.values[chosen] - mdm.centre)
        return cls(values, noise, mdm.grid.matrix @ lower, mdm.grid.to_points(mdm.centre), law, exact)

    def part(self, chosen: Ints) -> "Sample":
        means, covs = (frozen(array[chosen]) if len(array) > 1 else array for array in self.noise[1:])
        return replace(self, values=self.values[chosen], noise=Terms(self.noise.log_weights, means, covs))

    def resampled(self, folds: Ints) -> "Sample":
        """Return the sample made of these folds, which may repeat."""
        fold = np.arange(len(self.values)) // max(len(self.values) // (8 * FOLDS), 1) % FOLDS
        return self.part(np.concatenate([np.flatnonzero(fold == chosen) for chosen in folds]))

    def noise_cov(self) -> Floats:
        weights, means = np.exp(self.noise.log_weights), self.noise.means
        return (
            np.einsum("c,kcab->ab", weights, self.noise.covs) + np.einsum("c,kca,kcb->ab", weights, means, means)
        ) / len(means)

    def resolution(self) -> Floats:
        """Return the same as `Binned.resolution`, as if the noise were Gaussian."""
        cov = symmetric_power(self.noise_cov(), 1.0, 1e-6)
        inverse = np.linalg.inv(self.matrix)
        return np.pi / np.sqrt(np.log(len(self.values) / 4) * np.diag(inverse.T @ np.linalg.inv(cov) @ inverse))

    def moments_along(self, direction: Floats, order: int) -> tuple[float, Floats]:
        """Return the mean of `direction @ x` and its central moments."""
        assert self.law is not None
        assert self.steps is not None
        values = self.values @ direction
        residue = np.array([np.mean((values - values.mean()) ** p) for p in range(order + 1)])
        return float(values.mean()), remove_noise(residue, self.law.moments(self.steps, direction, order))

    def with_simulated(self, density: Density) -> tuple[Floats, Floats]:
        """Return some of the residues, and as many simulated from this density of w."""
        rng, part = np.random.default_rng(0), self.part(_spread(np.arange(len(self.values)), self.CHECKED))
        count, weights = len(part.values), np.exp(part.noise.log_weights)
        pick = (np.arange(count) % len(part.noise.means), rng.choice(weights.size, count, p=weights / weights.sum()))
        noise = part.noise.means[pick] + np.einsum(
            "kab,kb->ka", root(part.noise.covs)[pick], rng.normal(size=part.values.shape)
        )
        return part.values, np.linalg.solve(self.matrix, (density.rvs(count, rng) - self.offset).T).T + noise

    def misfit(self, density: Density) -> float:
        """Return the largest gap between the distribution functions of those two, on any axis."""
        pairs = zip(*(np.sort(values.T) for values in self.with_simulated(density)), strict=True)
        return max(float(np.abs(np.searchsorted(a, b) - np.arange(a.size)).max()) / a.size for a, b in pairs)

    def sums(self, parts: Parts) -> Sums:
        (count, d), size = self.values.shape, len(parts.weights)
        sums = Sums(*(np.zeros((_BLOCKS, *shape)) for shape in ((), (size,), (size, d), (size, d, d), (size, d, d))))
        workers = threads.available() if count * size * self.noise.log_weights.size >= 2**14 else 1
        terms = Terms(np.log(parts.weights), frozen(parts.means), frozen(parts.covs))
        threads.launch(mixture_sums, mixture_sums_parallel, workers, frozen(self.values), self.noise, terms, sums)
        return Sums(*(array.sum(axis=0) for array in sums))


def _spread(indices: Ints, most: int) -> Ints:
    """Return at most so many of the indices, in order, picked in step with no period."""
    if len(indices) <= most:
        return indices
    return indices[np.sort(np.random.default_rng(0).choice(len(indices), most, replace=False))]


def _climb(sample: Sample, start: Parts | Trial, steps: int | None, tolerance: float = 0.05) -> Trial:
    """Climb by EM, with Fisher scoring for its M step and strides that lengthen while they pay."""
    parts = start.parts if isinstance(start, Trial) else start
    (count, d), size = sample.values.shape, len(parts.weights)
    # Each covariance is drawn towards this one as if by d + 2 more residues, so that none collapses.
    anchor = 0.3 * symmetric_power(np.eye(d) - sample.noise_cov(), 1.0, (2 / count) ** 0.5)
    floor = (2 / count) ** 0.5 * sample.noise_cov() + 1e-9 * np.eye(d)
    up, down = symmetric_power(floor, 0.5), symmetric_power(floor, -0.5)
    sums, stride = sample.sums(parts), 1.0
    for _ in range(steps or 150):
        shares = sums.shares + 1e-9
        spread = np.linalg.inv(sums.precisions / shares[:, None, None] + 1e-9 * np.eye(d))
        shift = np.einsum("kab,kb->ka", spread, sums.pulls / shares[:, None])
        squares = sums.squares + np.tril(sums.squares, -1).swapaxes(1, 2)
        growth = (
            congruent(spread, (squares - sums.precisions) / shares[:, None, None]) - shift[:, :, None] * shift[:, None]
        )
        trust = (shares / (shares + d + 2))[:, None, None]
        growth = trust * growth + (1 - trust) * (anchor - parts.covs)
        while True:
            weights = parts.weights * ((shares + 1) / (count + size) / parts.weights) ** stride
            covs = up @ symmetric_power(down @ (parts.covs + stride * growth) @ down, 1.0, 1.0) @ up
            trial = Parts(weights / weights.sum(), parts.means + stride * trust[:, 0] * shift, covs)
            trial_sums = sample.sums(trial)
            gain = float(trial_sums.log_likelihood - sums.log_likelihood)
            if gain > 0 or stride < 0.2:
                break
            stride = min(stride / 3, 1.0)
        if gain > 0:
            parts, sums, stride = trial, trial_sums, min(1.5 * stride, 8.0)
        if not gain > tolerance * d:
            break
    fit = float(sums.log_likelihood)
    return Trial(parts, fit, fit, fit - 0.25 * np.log(count) * size * (d + 1) * (d + 2))  # BIC


def _search(sample: Sample, rival: Scored | None = None) -> list[Trial]:
    d, sketch = sample.values.shape[1], sample.values[_spread(np.arange(len(sample.values)), 4096)]
    first = Parts(np.ones(1), np.zeros((1, d)), symmetric_power(np.eye(d) - sample.noise_cov(), 1.0, 0.01)[None])
    return grow(
        [_climb(sample, first, None)], partial(_climb, sample), sketch, np.full(len(sketch), 1 / len(sketch)), rival
    )


def _stand_in(law: Law, covs: Floats) -> tuple[MixtureLaw, Floats]:
    """Return a small Gaussian mixture with the sensor noise's mean and covariance and roughly its shape."""
    n = law.mean.size
    lower = np.linalg.cholesky(covs[0, 0] + np.diag(1e-12 * np.diag(covs[0, 0]) + 1e-300))
    draws = np.linalg.solve(lower, (law.draw(covs, _SEARCHED, np.random.default_rng(0)) - law.mean).T).T
    silent = Terms(np.zeros(1), frozen(np.zeros((1, 1, n))), frozen(np.zeros((1, 1, n, n))))
    parts = max(_search(Sample(draws, silent, lower, law.mean))[:_STAND_IN], key=lambda trial: trial.score).parts
    fitted = MixtureDensity(*parts)
    exact = lower @ symmetric_power(fitted.cov(), -0.5)
    mapped = fitted._mapped(exact, law.mean - exact @ fitted.mean())
    return MixtureLaw(mapped.weights, mapped.means), mapped.covs[None, None]


@dataclass(frozen=True)
class Refit:
    parts: Parts

    def __call__(self, sample: Sample) -> MixtureDensity:
        return MixtureDensity(*_climb(sample, self.parts, 8).parts)._mapped(sample.matrix, sample.offset)


class _Rival(NamedTuple):
    log_likelihood: float
    score: float


def search(sample: Sample, rival: Scored | None = None) -> list[Trial]:
    """Return mixtures of growing size, while they can still catch the rival."""
    count = len(sample.values)
    if count <= _SEARCHED:
        return _search(sample, rival)
    if rival is not None:  # as it would score on the part that is searched
        fit = rival.log_likelihood * _SEARCHED / count
        rival = _Rival(fit, fit - rival.log_likelihood + rival.score)
    trials = _search(sample.part(_spread(np.arange(count), _SEARCHED)), rival)
    best = int(np.argmax([trial.score for trial in trials]))
    # All the residues may support more terms than a part of them did.
    return [_climb(sample, trial, 15, 0.5) for trial in trials[best:]]


def fit(sample: Sample) -> Fit:
    return best_of(sample, search(sample))


def best_of(sample: Sample, trials: list[Trial]) -> Fit:
    count = len(sample.values)
    scores, sizes = (np.array([t.score for t in trials]), np.array([len(t.parts.weights) for t in trials], float))
    parts = trials[int(scores.argmax())].parts
    tuning = Tuning("bic", "components", sizes, scores.max() - scores, float(len(parts.weights)))
    warnings = cap_warnings({len(trial.parts.weights): trial.score for trial in trials})
    if not isinstance(sample.law, MixtureLaw):
        warnings.append(
            Message(
                f"Above 3 dimensions, the sensor noise is replaced by a Gaussian mixture of up to {_STAND_IN} terms "
                "with the same mean and covariance, so some of its shape may show in the density.",
                remedy=["Marginals from ", Option("components"), " are exact."],
            )
        )
    density = MixtureDensity(*parts)._mapped(sample.matrix, sample.offset)
    return Fit(
        density, {"components": len(parts.weights), "residues_used": count}, tuning, None, Refit(parts), warnings
    )
