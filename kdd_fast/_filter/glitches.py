"""Readings so far out that a few of them would make up much of the noise's variance, such as a placeholder value.

They are set aside for the fit and named. A jump that the later readings follow is no glitch, and stays.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import comb

import numpy as np

from .._types import Floats, Ints, Mask
from .log import FilterLog
from .noises import Noises, Source
from .sizes import Sizes, difference_order, differences, first_misses, stated_deviations
from .states import states_of

_ORDINARY, _FEWEST_WILD = 0.99, 8  # this share of the differences is ordinary, but never all but so few
_FAR = 10.0  # times the largest ordinary difference
_OF_VARIANCE = 0.1  # that one glitch would add to the differences'
_CHANCE_OF_GLITCH, _CHANCE_OF_JUMP = 1e-2, 1e-12
_ABSURD, _NEIGHBOURS = 1e5, 9  # times the usual step, from the median of so many readings
_MOST_GLITCHES = 0.03  # of the rows
_DOUBTFUL = 0.2  # of a glitch's least size; the smoother may have shared one out among a run's first rows
_HEAD, _HYPOTHESES_AT_START = 4, 1024  # times those rows, which are smoothed again with so many hypotheses


@dataclass(frozen=True, eq=False)
class Glitches:
    rows: Ints
    sensors: Ints
    sizes: Floats  # in the units of v

    def removed_from(self, log: FilterLog) -> FilterLog:
        if not self.rows.size:
            return log
        z = log.z.copy()
        z[self.rows, self.sensors] = np.nan
        return replace(log, z=z)

    def added_to(self, noises: Noises, steps: int) -> Noises:
        """Return the noises with a term of v for such readings, so that a filter expects more of them."""

        def widened(source: Source) -> Source:
            own = np.isin(self.sensors, source.axes)
            if not own.any():
                return source
            share, cov = own.sum() / steps, source.moments()[1]
            sizes = np.minimum(np.abs(self.sizes), _ABSURD * np.sqrt(cov.max()))
            wide = [np.sum(sizes[self.sensors == axis] ** 2) / own.sum() for axis in source.axes]
            weights, transition = np.append(source.weights * (1 - share), share), None
            if source.transition is not None:
                transition = np.vstack(
                    [np.insert(source.transition * (1 - share), source.size, share, axis=1), weights]
                )
            return Source(
                source.axes,
                weights,
                np.vstack([source.means, np.zeros(len(wide))]),
                np.concatenate([source.covs, (cov + np.diag(wide))[..., None, :, :]], axis=-3),
                transition,
            )

        return replace(noises, sensor=tuple(map(widened, noises.sensor)))


def _ordinary(log: FilterLog, sensor: int) -> tuple[float, float]:
    """Return the size from which a sensor's reading may be a glitch, and the largest difference of its readings."""
    steps = differences(log, sensor)
    if len(steps) < 3 * _FEWEST_WILD:
        return np.inf, 0.0
    sizes = np.abs(steps - np.median(steps))
    all_but_few = 1 - _FEWEST_WILD / len(sizes)
    edge, end_of_tail = np.quantile(sizes, [min(_ORDINARY, all_but_few), all_but_few])
    weighty = max(_FAR * edge, np.sqrt(_OF_VARIANCE * (sizes[sizes <= _FAR * edge] ** 2).sum()))
    # A long log dilutes a lone reading's variance, but terms that were chosen on a sample have no room for it.
    order = difference_order(log)
    lone = _FAR * max(edge, end_of_tail / comb(order, order // 2))  # what a reading is multiplied by in a difference
    return min(weighty or np.inf, lone or np.inf), float(sizes.max())


def _found(log: FilterLog, apart: Floats, marked: Mask) -> Glitches:
    stated, (rows, sensors) = stated_deviations(log)[marked], np.nonzero(marked)
    return Glitches(rows, sensors, apart[marked] / np.where(stated > 0, stated, 1.0))


def find_absurd(log: FilterLog) -> Glitches:
    """Return the readings so far from their neighbours that the filter would lose its digits, as a fill value is."""
    apart, marked = np.zeros(log.z.shape), np.zeros(log.z.shape, bool)
    for sensor in range(log.n_z):
        rows = np.flatnonzero(~np.isnan(log.z[:, sensor]))
        steps = np.abs(differences(log, sensor, 1))
        if not steps.any() or steps.max() < (limit := _ABSURD * np.quantile(steps[steps > 0], 0.75)):
            continue
        from scipy.ndimage import median_filter

        for own in np.split(rows, np.searchsorted(rows, log.edges[1:-1])):
            if len(own) > 2:
                z = log.z[own, sensor]
                level = median_filter(z, _NEIGHBOURS, mode="mirror")
                pace = median_filter(np.abs(np.gradient(level)), _NEIGHBOURS, mode="mirror")  # of a fast track
                apart[own, sensor] = z - level
                marked[own, sensor] = np.abs(z - level) > np.maximum(limit, _FAR * _NEIGHBOURS * pace)
    return _found(log, apart, marked)


def _from_smoothed(log: FilterLog, noises: Noises, hypotheses: int | None) -> Floats:
    return log.z - (log.H @ states_of(log, noises, hypotheses, smooth=True).x[:, :, None])[:, :, 0]


def _judge_starts_again(log: FilterLog, noises: Noises, apart: Floats, doubtful: Mask) -> None:
    """Correct `apart` in a run's first rows. Only later ones show which is wrong, so that takes more hypotheses."""
    first_rows = difference_order(log) + 1
    for start, stop in pairwise(log.edges.tolist()):
        own = slice(start, min(start + first_rows, stop))
        if doubtful[own].any():
            head = log.stretches(np.array([[start, min(start + _HEAD * first_rows, stop)]]))
            apart[own] = _from_smoothed(head, noises, _HYPOTHESES_AT_START)[:first_rows]


def _by_smoother(log: FilterLog) -> Glitches:
    limits, largest = np.transpose([_ordinary(log, sensor) for sensor in range(log.n_z)])
    none = _found(log, log.z, np.zeros(log.z.shape, bool))
    if (largest <= limits).all():
        return none
    misses = first_misses(log)
    sizes, widest = Sizes.of(log, misses), np.clip((largest / np.sqrt(misses)).max(), 1.0, _ABSURD) ** 2

    def two_terms(typical: Floats, chance: float) -> list[Source]:
        weights, covs = np.array([1 - chance, chance]), np.array([1.0, widest])[:, None, None]
        return [Source((i,), weights, np.zeros((2, 1)), covs * variance) for i, variance in enumerate(typical)]

    noises = Noises.white(two_terms(sizes.w, _CHANCE_OF_JUMP), two_terms(sizes.v, _CHANCE_OF_GLITCH))
    limits = limits * np.maximum(stated_deviations(log) / np.sqrt(sizes.guide), 1.0)
    apart = _from_smoothed(log, noises, None)
    _judge_starts_again(log, noises, apart, doubtful=np.abs(apart) > _DOUBTFUL * limits)
    marked = np.abs(apart) > limits
    # So many are no glitches: the model is far from the log's level, which the fit will mend.
    return none if marked.sum() > max(_MOST_GLITCHES * log.steps, _FEWEST_WILD) else _found(log, apart, marked)


def find_glitches(log: FilterLog) -> Glitches:
    absurd = find_absurd(log)
    rest = _by_smoother(absurd.removed_from(log))
    return Glitches(*map(np.append, vars(absurd).values(), vars(rest).values()))
