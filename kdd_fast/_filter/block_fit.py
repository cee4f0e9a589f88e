"""Learning the noises of one block, from a sample of a long log up to all of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Floats
from .beta import BetaFit, fit_beta
from .candidate import SIDES
from .faint import best_faint_sizes
from .gaussian import fit_gaussian
from .likelihood import Likelihood
from .maximise import Climbed, maximise
from .moves import Limits
from .noises import Source, joined
from .passes import cost
from .search import Search
from .sizes import Sizes, lags_of, response, rounding

# The search runs on samples of this many readings of a scalar model, and fewer of a costlier one.
_SAMPLES = (12_000, 130_000)
_FEWEST_SAMPLED, _NOT_WORTH_SAMPLING = 2_500, 1.5
_TOLERANCE, _TOLERANCE_ON_ALL, _WORK_ON_ALL = 0.03, 0.3, 8e7
_SLOW = 8  # steps that w takes to show, beyond which the filter's memory of five terms is far too short

Fixed = Sequence[list[Source] | None]  # the sources of w and of v that the user gave


@dataclass(frozen=True, eq=False)
class BlockFit:
    likelihood: Likelihood
    sizes: Sizes
    gaussian: Climbed
    best: Climbed
    price: float  # in nats, of all that the best one has
    precisions: Floats  # see `response`
    either_colour: bool  # colour in the other noise fits as well
    slow: bool  # see `Limits`
    beta: BetaFit | None


def _samples(likelihood: Likelihood) -> list[int]:
    log, branches = likelihood.first.log, 18
    slower = max(cost(log.n_x, log.n_z, branches) / cost(2, 1, branches), 1.0)
    sizes = [max(int(size / slower), _FEWEST_SAMPLED) for size in _SAMPLES]
    if likelihood.readings <= _NOT_WORTH_SAMPLING * sizes[0]:
        return [likelihood.readings]
    return sizes if sizes[1] > 2 * sizes[0] else sizes[:1]


def _rows_per_reading(likelihood: Likelihood) -> float:
    """Return the usual distance between readings. Each w in between needs its place in the filter's memory."""
    return float(np.minimum(np.diff(np.flatnonzero(likelihood.scored)), _SLOW).mean())


def _on_all(whole: Likelihood, gaussian: Climbed, best: Climbed) -> tuple[Climbed, Climbed]:
    """Fit both to the whole log. A slow drift hardly shows in a sample's stretches, so its size is sought anew."""
    refitted = maximise(whole, best_faint_sizes(whole, gaussian.candidate), _TOLERANCE)
    if gaussian is best:
        return refitted, refitted
    return refitted, maximise(whole, best_faint_sizes(whole, best.candidate), _TOLERANCE_ON_ALL, most_work=_WORK_ON_ALL)


def fit_block(whole: Likelihood, fixed: Fixed, limits: Limits, show: Callable[[str], None]) -> BlockFit:
    show("Fitting Gaussian noise")
    samples = _samples(whole)
    whole, sample, sizes, gaussian = fit_gaussian(whole, samples[0], fixed, limits)
    noises = gaussian.candidate.plain_noises()
    log = whole.log_for(gaussian.candidate.unknowns[0])
    Q, R = (joined(sources).moments()[1] for sources in (noises.process, noises.sensor))
    precisions = response(log, Q, R if R.ndim == 2 else np.median(R, axis=0))
    lag = int(lags_of(precisions).min())
    slow = lag > _SLOW
    lag = round(lag * _rows_per_reading(whole))
    whole, sample = replace(whole, lag=lag), replace(sample, lag=lag, hasty=True)

    search = Search(
        sample, replace(limits, slow=slow, rounding=rounding(whole.first.log) / sizes.guide), gaussian, gaussian.loglik
    )
    search.correlate()
    gaussian = search.best
    if any(source.size > 1 for sources in fixed for source in sources or ()):  # the Gaussian fit has only their moments
        start = gaussian.candidate
        for side, sources in zip(SIDES, fixed, strict=True):
            start = start.with_sources(side, sources or getattr(start, side))
        search.best = maximise(sample, start, _TOLERANCE)
    show("Choosing the terms")
    search.begin()
    search.meet_limits()
    search.grow(leap=True)
    for readings in [] if search.is_rich else samples[1:]:
        show("Choosing the terms on more of the log")
        sample = replace(whole.sample(readings), hasty=True)
        gaussian = maximise(sample, gaussian.candidate, _TOLERANCE)
        search = search.on(sample, gaussian.loglik)
        search.grow(leap=False)  # a shape so far off shows in the first sample
    either_colour = limits.colour is None and search.other_colour_fits()
    search.settle(_TOLERANCE)
    gaussian = search.simplest(gaussian, _TOLERANCE)
    if sample.readings < whole.readings:
        show("Fitting the whole log")
        gaussian, best = _on_all(whole, gaussian, search.best)
        search = replace(search, likelihood=whole, best=best, baseline=gaussian.loglik)
    if slow:
        search.keep_second_order(gaussian)
    price = search.price(search.best.candidate)
    return BlockFit(whole, sizes, gaussian, search.best, price, precisions, either_colour, slow, fit_beta(search))
