"""What a result of the filter's likelihood keeps of its log, so that more can be asked of it later."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._density.base import Density
from .._filter.blocks import Block, assembled, blocks_of
from .._filter.glitches import find_absurd
from .._filter.hypotheses import shortest_memory
from .._filter.log import FilterLog
from .._filter.noises import Noises, joined
from .._filter.states import filter_block
from .._filter.uncertainty import Uncertainty
from .._types import Floats, Ints
from .intervals import Intervals

_MANY_FOLDS = 10**6  # the draws are from a normal law of known covariance, not from a few folds
_POINTS, _MOST_MARKED, _MOST_SENSORS = 1200, 300, 6
_HYPOTHESES = 6
_OUTLYING = 3.0  # a term of v is for outliers if it is this much wider than the most common, and brief


@dataclass(frozen=True, eq=False)
class Timeline:
    """A log in brief, as the smoother sees it. A point stands for the rows from one of `rows` to the next."""

    rows: Ints  # (points,)
    z: Floats  # (points, sensors): the first reading of each
    deviations: Floats  # (points, sensors): of the w that drives that sensor, over its deviation in the whole log
    noise_deviations: Floats  # the same for its own noise if that has terms that last, and else zero
    outlier_rows: Ints
    outlier_sensors: Ints
    outlier_z: Floats
    run_starts: Ints


@dataclass(frozen=True, eq=False)
class FilterData:
    log: FilterLog
    noises: Noises
    blocks: list[Block]
    uncertainties: list[Uncertainty]
    readings: int
    components: tuple[int, ...]  # of w, that the result is for

    def intervals(
        self, density: Density, replicates: int, level: float = 0.95, rng: np.random.Generator | int | None = 0
    ) -> Intervals:
        generator = np.random.default_rng(rng)
        draws = zip(*(uncertainty.draws(replicates, generator) for uncertainty in self.uncertainties), strict=True)
        densities: list[Density] = [
            joined(assembled(self.blocks, each).process).density().marginal(self.components) for each in draws
        ]
        return Intervals(level, density, densities, _MANY_FOLDS, self.readings)

    @cached_property
    def timeline(self) -> Timeline:
        log = self.log
        of_w, of_v, outlying = np.zeros((3, *log.z.shape))
        usable = find_absurd(log).removed_from(log)
        for block in blocks_of(log, self.noises.process, self.noises.sensor):
            noises = block.of_noises(self.noises)
            w, v = joined(noises.process), joined(noises.sensor)
            found = filter_block(
                block.of_log(usable), noises, max(_HYPOTHESES, shortest_memory(w, v).hypotheses(w, v)), smooth=True
            )[1]
            mean, cov = w.moments()
            sizes = ((np.diagonal(w.covs, axis1=1, axis2=2) + (w.means - mean) ** 2) / cov.diagonal()).mean(axis=1)
            of_w[:, block.sensors] = (found.w_terms @ sizes)[:, None]
            squares = np.diagonal(v.covs if v.covs.ndim == 3 else v.covs[0], axis1=1, axis2=2) + v.means**2
            if v.transition is not None:
                of_v[:, block.sensors] = found.v_terms @ squares / (v.weights @ squares)
            wide, brief = squares > _OUTLYING**2 * squares[v.weights.argmax()], v.moves.diagonal() < 0.5
            outlying[:, block.sensors] = found.v_terms @ (wide & brief[:, None])
        outlying[np.isnan(usable.z)] = 1.0
        shown = slice(_MOST_SENSORS)
        chances = np.where(np.isnan(log.z), 0.0, outlying)[:, shown]
        marked = np.argsort(-chances, axis=None, kind="stable")[: min(int((chances > 0.5).sum()), _MOST_MARKED)]
        rows, sensors = np.unravel_index(marked, chances.shape)
        starts = np.unique(np.linspace(0, log.steps, _POINTS, endpoint=False).astype(np.int64))
        present = np.where(np.isnan(log.z) | (outlying > 0.5), log.steps, np.arange(log.steps)[:, None])
        firsts, padded = np.minimum.reduceat(present, starts), np.vstack([log.z, np.full(log.n_z, np.nan)])
        lengths = np.diff(starts, append=log.steps)[:, None]
        w_sizes, v_sizes = (np.sqrt(np.add.reduceat(squares, starts) / lengths)[:, shown] for squares in (of_w, of_v))
        return Timeline(
            starts,
            np.take_along_axis(padded, firsts, axis=0)[:, shown],
            w_sizes,
            v_sizes,
            rows,
            sensors,
            log.z[rows, sensors],
            log.edges[1:-1] if len(log.edges) < _POINTS else log.edges[:0],
        )
