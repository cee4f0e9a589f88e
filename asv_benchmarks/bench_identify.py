"""From a log to a density, end to end."""

from collections.abc import Callable
from functools import partial

import numba

import kdd_fast as kdd

from .cases import identify
from .common import DensityJob, Job, example, sizes


class Identify(DensityJob):
    def call(self, case: str, steps: int, method: str) -> Callable[[], kdd.Estimate]:
        self.example = example(case, steps)
        return partial(identify, self.example, method)


class Steps(Identify):
    param_names = ("case", "steps", "method")
    params = (["1-D LTV"], sizes(10**3, 10**4, 10**5, 10**6), ["kdd", "auto"])

    def prepare(self, case: str, steps: int, method: str) -> Callable[[], kdd.Estimate]:
        return self.call(case, steps, method)


class Methods(Identify):
    param_names = ("case", "steps", "method")
    params = (["1-D LTV", "2-D LTI"], sizes(10**5), ["paper", "kdd", "smooth", "mixture", "auto"])

    def prepare(self, case: str, steps: int, method: str) -> Callable[[], kdd.Estimate]:
        return self.call(case, steps, method)


class Dimensions(Identify):
    param_names = ("case", "steps")
    params = (["3-D LTI", "6-D LTI"], sizes(10**4))

    def prepare(self, case: str, steps: int) -> Callable[[], kdd.Estimate]:
        return self.call(case, steps, "mixture")


class MixtureNoise(Identify):
    param_names = ("case", "steps", "method")
    params = (["1-D LTV, mixture noise", "2-D LTV, mixture noise"], sizes(10**5), ["kdd"])

    def prepare(self, case: str, steps: int, method: str) -> Callable[[], kdd.Estimate]:
        return self.call(case, steps, method)


class Threads(Job):
    param_names = ("case", "steps", "threads")
    params = (["1-D LTV", "2-D LTI"], sizes(10**6), [1, 2])

    def prepare(self, case: str, steps: int, threads: int) -> Callable[[], kdd.Estimate]:
        if threads > numba.config.NUMBA_NUM_THREADS:
            raise NotImplementedError("too few cores")  # asv's way to skip
        return partial(identify, example(case, steps), "kdd", threads=threads)


class FewerSensors(Identify):
    param_names = ("case", "steps")
    params = (["constant velocity", "constant acceleration"], sizes(10**5))

    def prepare(self, case: str, steps: int) -> Callable[[], kdd.Estimate]:
        return self.call(case, steps, "auto")
