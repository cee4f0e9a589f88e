"""The filter, and learning by its likelihood."""

from collections.abc import Callable
from functools import partial

import kdd_fast as kdd

from .cases import FIRST_SEED, MIXED_NOISE, WALK, line, velocity
from .common import DensityJob, Job, example, require, sizes
from .shapes import SHAPES

TWO_TERMS = kdd.GaussianMixture([0.8, 0.2], [-0.3, 1.2], [0.16, 1.0])


class Filter(Job):
    param_names = ("steps", "smooth")
    params = (sizes(10**5), [False, True])

    def prepare(self, steps: int, smooth: bool) -> Callable[[], object]:
        log = example("constant velocity", steps)
        return partial(require(kdd, "filter_states"), log.model, log.z, TWO_TERMS, log.noise, smooth=smooth)


class Learn(DensityJob):
    """The sensor noise is not given."""

    param_names = ("case", "steps")
    params = (["random walk", "constant velocity"], sizes(5000, small=500))
    repeat = (1, 3, 1.0)

    def prepare(self, case: str, steps: int) -> Callable[[], kdd.Estimate]:
        learn = require(kdd, "learn")
        walk = partial(line, WALK, SHAPES["uneven modes"], MIXED_NOISE)
        log = self.example = (walk if case == "random walk" else velocity)(steps, FIRST_SEED)
        return partial(learn, log.model, log.z)
