"""Choosing a Gaussian mixture's size: add one component at a time, each from several starts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._types import Floats

MOST_COMPONENTS = 10
_SCREENING_STEPS = 4


class Parts(NamedTuple):
    weights: Floats
    means: Floats
    covs: Floats


@dataclass(frozen=True)
class Trial:
    parts: Parts
    objective: float  # compares starts of one size
    evidence: float  # compares sizes
    state: Any = None  # what the fitter needs to go on from here


def _added(parts: Parts, weight: float, mean: Floats, cov: Floats) -> Parts:
    return Parts(
        np.append((1 - weight) * parts.weights, weight), np.vstack([parts.means, mean]), np.vstack([parts.covs, [cov]])
    )


def _responsibilities(parts: Parts, points: Floats) -> Floats:
    offsets = points.T - parts.means[:, :, None]
    distances = (np.einsum("kab,kbm->kam", np.linalg.inv(parts.covs), offsets) * offsets).sum(axis=1)
    logs = (np.log(parts.weights) - 0.5 * np.linalg.slogdet(parts.covs)[1])[:, None] - 0.5 * distances
    shares = np.exp(logs - logs.max(axis=0))
    return shares / shares.sum(axis=0)


def starts(parts: Parts, points: Floats, masses: Floats) -> list[Parts]:
    """Return mixtures with one more component. `points` and `masses` sketch the density that is sought."""
    shares = _responsibilities(parts, points) * masses
    splits, strays = [], np.zeros(len(points))
    for k, (weight, mean, cov) in enumerate(zip(*parts, strict=True)):
        # Split each component along the direction in which its share of the sketch is least Gaussian.
        own = shares[k] / max(shares[k].sum(), 1e-300)
        centred = points - own @ points
        lower = np.linalg.cholesky(np.einsum("m,ma,mb->ab", own, centred, centred) + 1e-3 * cov)
        white = np.einsum("ab,mb->ma", np.linalg.inv(lower), centred)
        radii = (white**2).sum(axis=1)
        strays += shares[k] * (((points - mean) @ np.linalg.inv(cov)) * (points - mean)).sum(axis=1) ** 2
        skew = (own * radii) @ white
        axes = np.linalg.eigh(np.einsum("m,ma,mb->ab", own * radii, white, white))[1].T
        directions = np.vstack([axes, skew / max(np.linalg.norm(skew), 1e-300)]) if skew.any() else axes
        along = np.einsum("ma,ja->jm", white, directions)
        oddness = ((along**2 * along) @ own) ** 2 / 6 + np.minimum((along**2) ** 2 @ own - 3, 0) ** 2 / 24
        shift = 0.75 * np.linalg.cholesky(cov) @ directions[oddness.argmax()]
        rest = Parts(*(np.delete(array, k, axis=0) for array in parts))
        narrow = cov - np.outer(shift, shift)
        halves = Parts(
            np.append(rest.weights, [weight / 2] * 2),
            np.vstack([rest.means, mean - shift, mean + shift]),
            np.vstack([rest.covs, [narrow] * 2]),
        )
        splits.append((-weight * oddness.max(), k, halves))
    heaviest, stray = int(parts.weights.argmax()), int((strays / masses**0.5).argmax())
    typical = parts.covs[heaviest]
    widest = parts.covs[np.trace(parts.covs, axis1=1, axis2=2).argmax()]
    return [
        *(split for *_, split in sorted(splits)[:2]),
        _added(parts, 0.1 * parts.weights.min(), parts.weights @ parts.means, 6 * widest),
        _added(parts, 0.3 * parts.weights[heaviest], parts.means[heaviest], 0.2 * typical),
        _added(parts, 0.02, points[stray], 0.5 * typical),
    ]


def grow(
    first: Parts,
    improve: Callable[[Parts | Trial, int | None], Trial],
    points: Floats,
    masses: Floats,
    hopeless: Callable[[Trial], bool] | None = None,
    patience: int = 2,
) -> list[Trial]:
    """Return the best mixture of each size, until `patience` sizes in a row bring no more evidence.

    `improve(start, steps)` climbs for so many steps, or to the top if that is None.
    """
    found = [improve(first, None)]
    while (
        len(found[-1].parts.weights) < MOST_COMPONENTS
        and len(found) - int(np.argmax([trial.evidence for trial in found])) <= patience
    ):
        if hopeless and hopeless(found[-1]):
            break
        screened = [improve(start, _SCREENING_STEPS) for start in starts(found[-1].parts, points, masses)]
        found.append(improve(max(screened, key=lambda trial: trial.objective), None))
    return found
