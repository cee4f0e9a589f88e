"""The best white Gaussian noises: where the search starts, and what its result is compared with."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._residues.scales import rank, unit_columns
from .._types import Floats
from .candidate import Candidate
from .free import FreeSource, Lasting
from .likelihood import Likelihood
from .log import FilterLog
from .maximise import Climbed, maximise
from .moves import Limits, scaled
from .noises import Source
from .sizes import Sizes, first_misses, typical_matrix, usual_variance

_FLOOR_OF_W, _FLOOR_OF_V = 1e-14, 1e-6  # of the typical variance; a slow drift matters however small its steps
_SCANNED = 10.0 ** np.array([-10, -7, -4.5, -2.5, -1, 0, 1.5, 4])  # factors of a variance
_LOST_DIGITS = 1e4  # readings this far beyond their misses are taken about a track, or differences would drown
_TOLERANCE = 0.01


def _spare(log: FilterLog) -> list[bool]:
    """Mark the sensors that measure nothing beyond those before them. Only their offsets can be known."""
    H = typical_matrix(log.H)
    ranks = [0, *(rank(unit_columns(H[: i + 1].T).T) for i in range(log.n_z))]
    return [len(log.H) == 1 and before == after for before, after in pairwise(ranks)]


def _start(
    log: FilterLog, sizes: Sizes, fixed: Sequence[list[Source] | None], unknowns: Floats, limits: Limits
) -> Candidate:
    def axes(typical: Floats, floor: float, means: list[bool]) -> list[FreeSource]:
        return [FreeSource.gaussian((i,), typical[[i]], floor * typical[[i]], mean) for i, mean in enumerate(means)]

    process = axes(sizes.w, _FLOOR_OF_W, [True] * log.n_w)
    if isinstance(limits.persistence, float):
        process = [replace(s, lasting=Lasting.HELD, stickiness=np.full((1, 1), limits.persistence)) for s in process]
    sensor = fixed[1] or axes(sizes.v, _FLOOR_OF_V, _spare(log))
    return Candidate(tuple(fixed[0] or process), tuple(sensor), unknowns[None], np.where(unknowns, np.abs(unknowns), 1))


def _all_scaled(candidate: Candidate, factor: float) -> Candidate:
    for place, source in candidate.free():
        candidate = candidate.with_source(place, scaled(source, factor**0.5))
    return candidate


def _scanned(likelihood: Likelihood, candidate: Candidate) -> Candidate:
    """Return the best of widely different sizes for each component of w in turn."""
    values = np.count_nonzero(~np.isnan(likelihood.first.log.z[likelihood.scored]))
    all_free = len(list(candidate.free())) == len(candidate.process + candidate.sensor)
    for place, source in list(candidate.free("process")) or candidate.free("sensor"):
        source = getattr(candidate, place[0])[place[1]]
        starts = [candidate.with_source(place, scaled(source, factor**0.5)) for factor in _SCANNED]  # 1 is among them
        if not all_free:
            candidate = starts[int(likelihood.totals(starts).argmax())]
            continue
        # With every variance times c, loglik = constant - squares / (2 c) - values log(c) / 2. Two c give the best.
        at_one, at_two = likelihood.totals(starts + [_all_scaled(start, 2.0) for start in starts]).reshape(2, -1)
        with np.errstate(invalid="ignore"):
            factors = np.maximum(4 * (at_two - at_one) / values + 2 * np.log(2), 1e-6)
            best = int(np.nan_to_num(at_one + values * (factors - 1 - np.log(factors)) / 2, nan=-np.inf).argmax())
        candidate = _all_scaled(starts[best], float(np.nan_to_num(factors[best], nan=1.0)))
    return candidate


def fit_gaussian(
    whole: Likelihood, readings: int, fixed: Sequence[list[Source] | None], limits: Limits
) -> tuple[Likelihood, Likelihood, Sizes, Climbed]:
    """Fit a sample of so many readings. `fixed` are the sources of w and of v that the user gave, if any.

    Return the whole likelihood and the sample's, which may now be about a track, with the sizes and the fit.
    """
    log = whole.first.log
    misses = first_misses(log)
    fixed = [sources and [source.as_gaussian() for source in sources] for sources in fixed]
    start = _start(log, Sizes.of(log, misses), fixed, whole.start, limits)
    if (np.nanmax(np.abs(log.z), axis=0) > _LOST_DIGITS * np.sqrt(misses)).any():
        track = whole.filtered(start).x
        whole = whole.changed(lambda log: log.about(track))
    sample = whole.sample(readings)
    rough = maximise(sample, _scanned(sample, start), 1.0).candidate
    innovations = sample.filtered(rough, predictions=True).innovations[sample.scored]
    found = np.array([usual_variance(column) for column in innovations.T])
    sizes = Sizes.of(log, np.where(found > 0, found, misses))
    start = replace(_start(log, sizes, fixed, whole.start, limits), unknowns=rough.unknowns)
    for (place, source), (_, values) in zip(start.free(), rough.free(), strict=True):
        start = start.with_source(place, source.with_terms(values.weights[0], values.means[0], values.covs[0]))
    return whole, sample, sizes, maximise(sample, _scanned(sample, start), _TOLERANCE, most_steps=100)
