"""Streams and batches."""

from collections.abc import Callable
from functools import partial

import numpy as np

import kdd_fast as kdd

from .cases import batch, identify_many, stream
from .common import DensityJob, Job, Quiet, example, sizes, unit


class Stream(DensityJob):
    param_names = ("case", "steps", "chunk")
    params = (["2-D LTI"], sizes(10**6, small=10**5), [10**4])

    def prepare(self, case: str, steps: int, chunk: int) -> Callable[[], kdd.Estimate]:
        log = self.example = example(case, steps)

        def run() -> kdd.Estimate:
            accumulator = kdd.Accumulator(log.model, log.noise, method="kdd")
            for start in range(0, steps, chunk):
                accumulator.update(log.z[start : start + chunk], log.u[start : start + chunk])
            return accumulator.estimate()

        return run


class LongStream(Quiet):
    """The resident peak of a whole process that never holds its log."""

    param_names = ("steps",)
    params = (sizes(10**6, 10**7),)

    def setup_cache(self) -> None:
        stream(max(self.params[0]))  # in a process of its own, so that the compiler's memory is not counted

    def peakmem_process(self, steps: int) -> None:
        stream(steps)


class Batch(Job):
    """Series of 5,000 steps."""

    param_names = ("method", "series", "threads")
    params = (["kdd", "auto"], sizes(16, small=4), [1, 2])

    def prepare(self, method: str, series: int, threads: int) -> Callable[[], list[kdd.Estimate]]:
        self.examples = batch("1-D LTV", series, 5000)
        return partial(identify_many, self.examples, threads, method)

    @unit("error")
    def track_error(self, *_: object) -> float:
        return float(np.mean([e.error(r.density) for e, r in zip(self.examples, self.result, strict=True)]))
