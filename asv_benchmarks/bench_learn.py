"""The filter, and learning by its likelihood."""

import timeit
from collections.abc import Callable

import kdd_fast as kdd

from .cases import FIRST_SEED
from .common import Job, Quiet, require, sizes, unit
from .learning import LOGS, error, filter_jobs, learn_jobs


def _ratio(ours: Callable[[], object], peer: Callable[[], object], repeats: int) -> float:
    """Return the least time of one over the other's. A first call of ours loads its kernels."""
    ours()
    return min(timeit.repeat(ours, number=1, repeat=repeats)) / min(timeit.repeat(peer, number=1, repeat=repeats))


class Filter(Job):
    param_names = ("steps", "terms")
    params = (sizes(10**5, 10**6), [1, 2])
    repeat = (2, 5, 1.0)

    def prepare(self, steps: int, terms: int) -> Callable[[], object]:
        require(kdd, "filter_states")
        return filter_jobs(steps, FIRST_SEED, terms)[0]


class Learn(Job):
    """The sensor noise is not given."""

    param_names = ("case", "steps")
    params = (["spiky sensor", "colour", "unknown F", "uneven track"], sizes(5000, small=300))
    repeat = (1, 3, 1.0)

    def prepare(self, case: str, steps: int) -> Callable[[], kdd.Estimate]:
        require(kdd, "learn")
        self.log = LOGS[case](steps, FIRST_SEED)
        return self.log.learn

    @unit("error")
    def track_error(self, *_: object) -> float:
        return error(self.result.density, self.log.w)


class LearnLong(Learn):
    """Time and memory should grow no faster than the log."""

    params = (["spiky sensor"], sizes(10**5, 10**6, small=600))
    repeat, timeout = 1, 300


class AgainstStatsmodels(Quiet):
    """Our time over that of statsmodels' Gaussian local-level model, in the same run."""

    param_names = ("steps",)
    params = (sizes(5000, 10**5, small=300),)

    def setup(self, *_: object) -> None:
        super().setup()
        require(kdd, "learn")

    @unit("ratio")
    def track_gaussian_filter(self, steps: int) -> float:
        return _ratio(*filter_jobs(steps, FIRST_SEED, 1), 3)

    @unit("ratio")
    def track_mixture_filter(self, steps: int) -> float:
        return _ratio(*filter_jobs(steps, FIRST_SEED, 2), 3)

    @unit("ratio")
    def track_learn(self, steps: int) -> float:
        return _ratio(*learn_jobs(steps, FIRST_SEED), 1)
