"""A scalar w with one mode and an edge or two, as a beta law: a box, a ramp, a gamma and all between.

A few Gaussians follow an edge only as a row of bumps, each of which the log places poorly. The beta law has four
parameters. The filter sees it cut in slices, each as a Gaussian of its moments, which the sensor noise blurs into one.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from .._density.mixture import MixtureDensity
from .._types import Floats
from .candidate import Candidate
from .free import FreeSource
from .maximise import Climbed, maximise
from .search import Search

_SLICES = 5
_MEAN, _DEVIATION, _EXPONENTS = 0, 1, slice(2, 4)  # the columns of `BetaSource.laws`
_LEAST_EXPONENT, _MOST_EXPONENT = 1.0, 1e3  # below 1 an edge is a pole
_FIRST_EXPONENTS = (1.1, 2.5, 30.0)
_SAMPLES = (12_000, 130_000)  # readings; the second is used only if the first leaves the choice open
_NEAR_PER_READING = 0.01  # nats behind the mixture, from which the best start may still overtake it
_TOLERANCE = 0.1
_ABOUT_AS_LIKELY = 3.0  # nats, within which the log does not choose between two fits
_PER_TERM = 10.0  # nats that each term beyond two must gain; by chance it gains less in nearly all logs
_FINE_SLICES, _OVERLAP = 32, 5.0  # of the density, and the factor on their variances at which they leave no ripple


def _standard(exponents: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the deviation of beta laws on (0, 1), as columns."""
    a, b = exponents[:, :1], exponents[:, 1:]
    return a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)


def slices(laws: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Return the weight, the mean and the variance of each slice, `(models, count)`.

    The cuts are even in the cube root of the density, which leaves the least variance within the slices.
    """
    from scipy.special import betainc, betaincinv

    a, b = np.hsplit(laws[:, _EXPONENTS], 2)
    cuts = betaincinv((a + 2) / 3, (b + 2) / 3, np.linspace(0, 1, count + 1))
    weights, firsts, seconds = (np.diff(betainc(a + power, b, cuts)) for power in range(3))
    mean, deviation = _standard(laws[:, _EXPONENTS])
    means = mean * firsts / weights
    variances = (mean**2 + deviation**2) * seconds / weights - means**2
    stretch = laws[:, [_DEVIATION]] / deviation
    return weights, laws[:, [_MEAN]] + stretch * (means - mean), stretch**2 * variances


@dataclass(frozen=True, eq=False)
class BetaSource(FreeSource):
    arrays = (*FreeSource.arrays, "laws")

    laws: Floats = field(kw_only=True)  # (models, 4): the mean, the deviation and the two exponents

    @classmethod
    def like(cls, source: FreeSource, laws: Floats) -> "BetaSource":
        weights, means, variances = slices(laws, _SLICES)
        terms = weights, means[:, :, None], np.sqrt(variances)[:, :, None, None], np.zeros_like(weights)
        return cls(source.axes, source.typical, source.floor, *terms, tied=True, laws=laws)

    @property
    def counts(self) -> tuple[int, int, int, int]:
        return 1, 2, 1, 0

    def moved(self, steps: Floats) -> "BetaSource":
        laws = self.laws.repeat(len(steps), 0)
        spread, shape, centre = steps[:, 0], steps[:, 1:3], steps[:, 3]
        laws[:, _MEAN] += centre * laws[:, _DEVIATION]
        laws[:, _DEVIATION] *= np.exp(spread)
        excess = (laws[:, _EXPONENTS] - _LEAST_EXPONENT) * np.exp(shape)
        laws[:, _EXPONENTS] = np.minimum(_LEAST_EXPONENT + excess, _MOST_EXPONENT)
        return self.like(self, laws)

    def density(self) -> MixtureDensity:
        """Return the law as narrow terms side by side, with its own mean and variance."""
        weights, means, variances = (values[0] for values in slices(self.laws, _FINE_SLICES))
        mean, variance = self.laws[0, _MEAN], self.laws[0, _DEVIATION] ** 2
        shrink = variance / (variance + (_OVERLAP - 1) * weights @ variances)
        return MixtureDensity(weights, mean + np.sqrt(shrink) * (means - mean), shrink * _OVERLAP * variances)


@dataclass(frozen=True, eq=False)
class BetaFit:
    density: MixtureDensity
    wins: bool  # or else it is only as good as the mixture
    rival: MixtureDensity | None  # a row of free terms that is about as likely, or more


def _free_scalar_mixture(search: Search) -> FreeSource | None:
    best, limits = search.best.candidate, search.limits
    if limits.terms is not None or limits.slow or best.colour or len(best.process) > 1:
        return None
    for _, source in best.free("process"):
        if len(source.axes) == 1 and source.free_terms > 1 and source.skewed and not source.lasts:
            return source
    return None


def _starts(mixture: Candidate, source: FreeSource) -> list[Candidate]:
    """Return the candidate with beta laws of several shapes in place of w, all of its mean and variance."""
    mean, cov = source.source().moments()
    shapes = [pair for pair in product(_FIRST_EXPONENTS, repeat=2) if min(pair) < max(_FIRST_EXPONENTS)]
    laws = [np.array([[mean.item(), np.sqrt(cov.item()), *exponents]]) for exponents in shapes]
    return [mixture.with_sources("process", [BetaSource.like(source, law)]) for law in laws]


def _in_three_terms(beta: BetaSource, source: FreeSource) -> FreeSource:
    weights, means, variances = (values[0] for values in slices(beta.laws, 3))
    return source.with_terms(weights, means[:, None], variances[:, None, None])


def fit_beta(search: Search) -> BetaFit | None:
    """Fit a beta law in place of the mixture that the search found for w, and return it unless it is the worse."""
    if (source := _free_scalar_mixture(search)) is None:
        return None
    mixture = search.best.candidate
    starts = _starts(mixture, source)
    # Two terms are as plain a guess as a beta law, and keep their place unless they fit clearly worse.
    needed = _ABOUT_AS_LIKELY - _PER_TERM * (source.size - 2)
    for readings in _SAMPLES:
        sample = search.likelihood.sample(readings)
        own, totals = sample.totals([mixture])[0], sample.totals(starts)
        in_the_running = own + needed - _ABOUT_AS_LIKELY
        if totals.max() < in_the_running - _NEAR_PER_READING * sample.readings:
            return None
        found = maximise(sample, starts[totals.argmax()], _TOLERANCE, needed=in_the_running)
        if found.loglik < in_the_running:
            return None
        if sample is search.likelihood:
            break
        starts = [found.candidate]
    beta, wins = found.candidate.process[0], bool(found.loglik > own + needed)
    assert isinstance(beta, BetaSource)
    row = Climbed(mixture, own)
    if wins and source.size == 2:  # the search stopped short of a row of terms
        row = maximise(sample, found.candidate.with_sources("process", [_in_three_terms(beta, source)]), _TOLERANCE)
    is_rival = row.loglik >= found.loglik - _ABOUT_AS_LIKELY
    return BetaFit(beta.density(), wins, row.candidate.plain_noises().process[0].density() if is_rival else None)
