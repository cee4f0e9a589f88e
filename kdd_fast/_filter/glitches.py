"""Readings so far out that a few of them would make up much of the noise's variance, such as a placeholder value.

They are set aside for the fit and named. A jump that the later readings follow is no glitch, and stays.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Floats, Ints
from .log import FilterLog
from .noises import Noises, Source
from .sizes import Sizes, differences, first_misses, stated_deviations
from .states import states_of

_ORDINARY, _FEWEST_WILD = 0.99, 8  # this share of the differences is ordinary, but never all but so few
_FAR = 10.0  # times the largest ordinary difference
_OF_VARIANCE = 0.1  # that one glitch would add to the differences'
_CHANCE_OF_GLITCH, _CHANCE_OF_JUMP = 1e-2, 1e-12


@dataclass(frozen=True, eq=False)
class Glitches:
    rows: Ints
    sensors: Ints
    sizes: Floats  # in the units of v

    def removed_from(self, log: FilterLog) -> FilterLog:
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
            wide = [np.sum(self.sizes[self.sensors == axis] ** 2) / own.sum() for axis in source.axes]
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


def _limit_and_largest(log: FilterLog, sensor: int) -> tuple[float, float]:
    steps = differences(log, sensor)
    if len(steps) < 3 * _FEWEST_WILD:
        return np.inf, 0.0
    sizes = np.abs(steps - np.median(steps))
    edge = np.quantile(sizes, min(_ORDINARY, 1 - _FEWEST_WILD / len(sizes)))
    ordinary = sizes[sizes <= _FAR * edge]
    limit = max(_FAR * edge, np.sqrt(_OF_VARIANCE * (ordinary**2).sum()))
    return limit or np.inf, float(sizes.max())


def find_glitches(log: FilterLog) -> Glitches:
    limits, largest = np.transpose([_limit_and_largest(log, sensor) for sensor in range(log.n_z)])
    if (largest <= limits).all():
        return Glitches(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    misses = first_misses(log)
    sizes, widest = Sizes.of(log, misses), max((largest**2 / misses).max(), 1.0)

    def two_terms(typical: Floats, chance: float) -> list[Source]:
        weights, covs = np.array([1 - chance, chance]), np.array([1.0, widest])[:, None, None]
        return [Source((i,), weights, np.zeros((2, 1)), covs * variance) for i, variance in enumerate(typical)]

    noises = Noises.white(two_terms(sizes.w, _CHANCE_OF_JUMP), two_terms(sizes.v, _CHANCE_OF_GLITCH))
    apart = log.z - (log.H @ states_of(log, noises, None, smooth=True).x[:, :, None])[:, :, 0]
    deviations = stated_deviations(log)
    rows, sensors = np.nonzero(np.abs(apart) > limits * np.maximum(deviations / np.sqrt(sizes.guide), 1.0))
    stated = deviations[rows, sensors]
    return Glitches(rows, sensors, apart[rows, sensors] / np.where(stated > 0, stated, 1.0))
