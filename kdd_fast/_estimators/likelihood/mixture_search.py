"""Choosing a Gaussian mixture's size: add one term at a time, each from several starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._messages import Message, Option
from ..._types import Floats
from .constants import HOPELESS, MOST_TERMS

# The prior of a term, in standardised lengths
LOG_WEIGHT_SPREAD = 2.0
LOG_DEVIATION = -0.3, 0.9  # its mean and deviation
LEAST_VARIANCE = 0.25  # in cells

SPLIT = 0.75  # deviations by which the halves of a term move apart
WIDER = 6.0  # a new term for the tails, over the widest one's variance
_LEAST_TERM_COST = 4.0  # to the score, of a term that the data need
_SCREENING_STEPS = 3


class Parts(NamedTuple):
    weights: Floats
    means: Floats
    covs: Floats


class Scored(Protocol):
    @property
    def log_likelihood(self) -> float: ...

    @property
    def score(self) -> float: ...


@dataclass(frozen=True)
class Trial:
    parts: Parts
    log_likelihood: float
    objective: float  # compares starts of one size
    score: float  # compares sizes
    state: Any = None  # what the fitter needs to go on from here


def reach_of(points: Floats, masses: Floats) -> float:
    """Return how far out a term may plausibly lie, given a sketch of the density."""
    return max(2.0, float(np.abs(points[masses > 1e-4]).max(initial=0.0)) / 3)


def too_costly(mixture: Scored, rival: Scored) -> bool:
    """Say whether one more term would leave a mixture far behind, even if it gave the rival's likelihood."""
    gap = rival.log_likelihood - mixture.log_likelihood
    return gap > 0 and mixture.score + gap - _LEAST_TERM_COST < rival.score - HOPELESS


def worth_growing(found: Sequence[Scored], rival: Scored | None, first_size: int = 1, patience: int = 2) -> bool:
    """Say whether to fit one more term, given the fits of each size so far and the best of another kind."""
    scores, last, room = [fit.score for fit in found], found[-1], MOST_TERMS - first_size + 1 - len(found)
    failures = len(scores) - 1 - scores.index(max(scores))
    if room == 0 or failures == patience or last.score == -np.inf:
        return False
    if rival is None or len(found) == 1:
        return True
    gap, gain = rival.log_likelihood - last.log_likelihood, last.log_likelihood - found[-2].log_likelihood
    if gap < -HOPELESS:
        return True
    if gap < max(gain, 0.0):  # about level with the rival, so little is left to explain
        return failures == 0
    too_slow = gap > HOPELESS + room * gain
    return not (too_costly(last, rival) or too_slow)


def cap_warnings(scores: dict[int, float]) -> list[str]:
    """Return a warning if mixtures of these sizes and scores were still gaining when they reached the most terms."""
    if scores.get(MOST_TERMS, -np.inf) < scores.get(MOST_TERMS - 1, np.inf) + HOPELESS:
        return []
    return [
        Message(
            f"The Gaussian mixture stopped at its limit of {MOST_TERMS} terms while more were still improving it, so "
            "the density lacks detail that the data show.",
            remedy=[
                "For a closer view, identify one axis at a time with ",
                Option("components"),
                " and ",
                Option("method", "auto"),
                ".",
            ],
        )
    ]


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
    """Return mixtures with one more term. `points` and `masses` sketch the density that is sought."""
    shares = _responsibilities(parts, points) * masses
    splits, strays = [], np.zeros(len(points))
    for k, (weight, mean, cov) in enumerate(zip(*parts, strict=True)):
        # Split each term along the direction in which its share of the sketch is least Gaussian.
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
        shift = SPLIT * np.linalg.cholesky(cov) @ directions[oddness.argmax()]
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
        _added(parts, 0.1 * parts.weights.min(), parts.weights @ parts.means, WIDER * widest),
        _added(parts, 0.3 * parts.weights[heaviest], parts.means[heaviest], 0.2 * typical),
        _added(parts, 0.02, points[stray], 0.5 * typical),
    ]


def grow(
    found: list[Trial],
    improve: Callable[[Parts | Trial, int | None], Trial],
    points: Floats,
    masses: Floats,
    rival: Scored | None = None,
    patience: int = 2,
    most: int = MOST_TERMS,
) -> list[Trial]:
    """Return the fits so far, and then the best of each larger size while that is `worth_growing`, up to `most` terms.

    `improve(start, steps)` climbs for so many steps, or to the top if that is None.
    """
    found = list(found)
    while len(found[-1].parts.weights) < most and worth_growing(found, rival, len(found[0].parts.weights), patience):
        screened = [improve(start, _SCREENING_STEPS) for start in starts(found[-1].parts, points, masses)]
        found.append(improve(max(screened, key=lambda trial: trial.objective), None))
    return found
