"""A pair of Gaussians whose distribution functions enclose every law within the bounds."""

from dataclasses import dataclass
from math import floor, log10

import numpy as np

from ..._messages import InputError, Option
from .tails import Tails

_MARGIN = 2  # the default probability is at least this many times the least that the log can show
_LARGEST = 0.25  # probability, beyond which no tail is left to bound
_SLOPES = np.geomspace(1e-2, 1e2, 600)  # of the chord's; the sigmas that are tried


@dataclass(frozen=True)
class Overbound:
    """A paired Gaussian overbound of one axis of w, from `Bounds.overbound`.

    At every probability p from `probability` to `1 - probability`, the p-quantile of w lies between those of the left
    and the right Gaussian. Nothing is claimed of rarer values.

    Attributes
    ----------
    left_mean, left_sigma : float
        The Gaussian that bounds `P(w <= x)` from above.
    right_mean, right_sigma : float
        The Gaussian that bounds `P(w >= x)` from above.
    probability : float
        The tail probability down to which both hold.
    confidence : float
        The chance that a log gives bounds that hold.
    tails_only : bool
        If true, each Gaussian holds only on its own side, from `probability` to a half.
    """

    left_mean: float
    left_sigma: float
    right_mean: float
    right_sigma: float
    probability: float
    confidence: float
    tails_only: bool


def round_up(probability: float) -> float:
    """Return the first of 1, 2 and 5 times a power of ten that is above it."""
    power = floor(log10(probability))
    return next(rounded for digit in (1, 2, 5, 10) if (rounded := float(f"{digit}e{power}")) > probability)


def _right_gaussian(tails: Tails, probability: float, tails_only: bool) -> tuple[float, float]:
    """Return the mean and sigma whose quantiles clear the limits, and by least on average over the right tail."""
    from scipy.special import ndtri

    # The limit on the quantile is a staircase. A line clears it if it clears the outer corner of each step.
    most = 0.5 if tails_only else 1 - probability
    corners = np.concatenate([[most], tails.above[(tails.above < most) & (tails.above > probability)], [probability]])
    scores, quantiles = -ndtri(corners), tails.exceeded_with(corners)
    chord = max(quantiles[-1] - quantiles[0], 1e-6 * np.ptp(tails.points)) / (scores[-1] - scores[0])
    sigmas = chord * _SLOPES
    means = (quantiles - sigmas[:, None] * scores).max(axis=1)
    best = np.argmin(means + sigmas * scores[-1] / 2)
    return float(means[best]), float(sigmas[best])


def overbound_of(tails: Tails, confidence: float, probability: float | None, tails_only: bool) -> Overbound:
    if probability is None:
        probability = round_up(_MARGIN * tails.floor)
        if probability > _LARGEST:
            cause = f"The log is too short for an overbound: it leaves up to {tails.floor:.0%} of w anywhere in a tail."
            raise InputError(cause, remedy="Use a longer log.")
    elif not 0 < probability <= _LARGEST:
        raise InputError(Option("probability"), f" must be above 0 and at most {_LARGEST}, not {probability}.")
    elif probability <= tails.floor:
        raise InputError(
            f"The log cannot support an overbound down to {probability:g}: however far out, it leaves room for a tail "
            f"probability of {tails.floor:.2g}.",
            remedy=f"Ask for a larger one, or use a log about {round_up(_MARGIN * tails.floor / probability):,.0f} "
            "times as long.",
        )
    mirrored_mean, left_sigma = _right_gaussian(tails.mirrored(), probability, tails_only)
    right = _right_gaussian(tails, probability, tails_only)
    return Overbound(-mirrored_mean, left_sigma, *right, float(probability), confidence, bool(tails_only))
