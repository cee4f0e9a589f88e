"""A small Gaussian mixture with the mean and covariance of some samples, by expectation-maximisation."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import ndtr

from ..._base.linalg import mixture_moments, moment_map, symmetric_power
from ..._types import Floats

Parts = tuple[Floats, Floats, Floats]  # weights (K,), means (K, n), covs (K, n, n)

_OUTERMOST, _OTHERS = 1000, 3000  # the samples that stand for all
_NARROWEST = 0.03  # a term's deviation, in the samples' typical one: terms would collapse onto repeated values
_ITERATIONS, _TRIAL_ITERATIONS = 60, 8
_LEAST_GAIN = 1e-5  # nats a sample
_PATIENCE = 2  # sizes that may bring no gain before the search ends
_JUDGED_CELLS = 32


def _typical_axes(samples: Floats, cov: Floats) -> Floats:
    """Return a basis in which the body of the samples has about unit covariance, whatever their tails."""
    deviations = np.sqrt(np.where(np.diag(cov) > 0, np.diag(cov), 1.0))
    correlations = cov / deviations / deviations[:, None]
    np.fill_diagonal(correlations, 1.0)
    low, high = np.quantile(samples, [0.16, 0.84], axis=0)
    return np.where(high > low, (high - low) / 2, deviations)[:, None] * symmetric_power(correlations, 0.5, 1e-12)


def _thinned(points: Floats) -> tuple[Floats, Floats]:
    """Return at most a few thousand points with weights. The tails are kept whole."""
    m = len(points)
    if m <= _OUTERMOST + _OTHERS:
        return points, np.full(m, 1 / m)
    order = np.argsort((points**2).sum(axis=1), kind="stable")
    inner = order[: m - _OUTERMOST]
    inner = inner[np.argsort(points[inner, 0], kind="stable")]
    picks = inner[((np.arange(_OTHERS) + 0.5) * len(inner) / _OTHERS).astype(int)]
    weights = np.repeat([len(inner) / _OTHERS, 1.0], [_OTHERS, _OUTERMOST]) / m
    return points[np.concatenate([picks, order[m - _OUTERMOST :]])], weights


def _climbed(points: Floats, weights: Floats, parts: Parts, iterations: int) -> tuple[float, Parts]:
    """Return the mean log-likelihood, up to a constant, and the mixture after some iterations."""
    floor, score = _NARROWEST**2 * np.eye(points.shape[1]), -np.inf
    for _ in range(iterations):
        shares, means, covs = parts
        lower = np.linalg.cholesky(covs)
        white = np.linalg.inv(lower) @ (points.T - means[:, :, None])
        scales = np.log(shares) - np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
        logs = scales[:, None] - 0.5 * (white * white).sum(axis=1)
        top = logs.max(axis=0)
        owned = np.exp(np.maximum(logs - top, -200.0))
        total = owned.sum(axis=0)
        before, score = score, float(weights @ (top + np.log(total)))
        owned *= weights / total
        shares = owned.sum(axis=1)
        means = owned @ points / shares[:, None]
        offsets = points.T - means[:, :, None]
        covs = (offsets * owned[:, None]) @ offsets.swapaxes(1, 2) / shares[:, None, None]
        parts = shares, means, covs + floor + 1e-12 * covs * np.eye(len(floor))
        if abs(score - before) < _LEAST_GAIN:
            break
    return score, parts


def _splits(parts: Parts) -> Iterator[Parts]:
    """Yield starts with one more term: the heaviest or the widest, split in place or in width."""
    weights, means, covs = parts
    for term in sorted({int(weights.argmax()), int((weights * np.trace(covs, axis1=1, axis2=2)).argmax())}):
        values, vectors = np.linalg.eigh(covs[term])
        shift = 0.7 * np.sqrt(values[-1]) * vectors[:, -1]
        narrowed = covs[term] - np.outer(shift, shift)
        in_place = [means[term] - shift, means[term] + shift], [narrowed, narrowed]
        in_width = [means[term], means[term]], [0.2 * covs[term], 1.8 * covs[term]]
        for new_means, new_covs in (in_place, in_width):
            yield (
                np.append(np.delete(weights, term), [weights[term] / 2] * 2),
                np.concatenate([np.delete(means, term, axis=0), new_means]),
                np.concatenate([np.delete(covs, term, axis=0), new_covs]),
            )


def histogram_error(samples: Floats, parts: Parts) -> float:
    """Return the integral of |p - p_hat| that each axis's histogram shows beyond chance, summed over the axes."""
    weights, means, covs = parts
    m, total = len(samples), 0.0
    cells = int(np.clip(m // 50, 2, _JUDGED_CELLS))
    for axis, column in enumerate(samples.T):
        values, repeats = np.unique(column, return_counts=True)
        below = np.cumsum(repeats)[:-1] / m
        if not len(below):
            continue
        cuts = np.unique(np.minimum(np.searchsorted(below, np.arange(1, cells) / cells), len(below) - 1))
        edges = (values[cuts] + values[cuts + 1]) / 2
        fitted = ndtr((edges[:, None] - means[:, axis]) / np.sqrt(covs[:, axis, axis])) @ weights
        seen, expected = (np.diff(cdf, prepend=0.0, append=1.0) for cdf in (below[cuts], fitted))
        chance = np.sqrt(2 / np.pi * seen * (1 - seen) / m).sum()
        total += max(np.abs(seen - expected).sum() - chance, 0.0)
    return float(total)


def fit_to_samples(samples: Floats, most_terms: int, is_close: Callable[[Parts], bool] | None = None) -> Parts:
    """Return the mixture that BIC prefers, or the first that `is_close`."""
    (m, n), mean, cov = samples.shape, samples.mean(axis=0), np.atleast_2d(np.cov(samples.T, bias=True))
    centre, basis = np.median(samples, axis=0), _typical_axes(samples, cov)
    points, weights = _thinned(np.linalg.solve(basis, (samples - centre).T).T)

    def in_units(parts: Parts) -> Parts:
        shares, means, covs = parts[0] / parts[0].sum(), parts[1] @ basis.T, basis @ parts[2] @ basis.T
        fitted_mean, fitted_cov = mixture_moments(shares, means, covs)
        stretch, order = moment_map(fitted_cov, cov), np.argsort(-shares, kind="stable")
        covs = stretch @ covs[order] @ stretch.T
        return shares[order], mean + (means[order] - fitted_mean) @ stretch.T, (covs + covs.swapaxes(1, 2)) / 2

    price = (1 + n + n * (n + 1) / 2) * np.log(m) / (2 * min(m, 4 * len(points)))  # of a term, in nats a sample
    best_score, best = _climbed(points, weights, (np.ones(1), np.zeros((1, n)), np.eye(n)[None]), 2)
    parts = best
    for count in range(2, most_terms + 1):
        if count - len(best[0]) > _PATIENCE or (is_close and is_close(in_units(best))):
            break
        trials = [_climbed(points, weights, start, _TRIAL_ITERATIONS) for start in _splits(parts)]
        score, parts = _climbed(points, weights, max(trials, key=lambda trial: trial[0])[1], _ITERATIONS)
        if score - price * (count - 1) > best_score:
            best_score, best = score - price * (count - 1), parts
    return in_units(best)
