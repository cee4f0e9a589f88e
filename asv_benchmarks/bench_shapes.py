"""The accuracy of the default method over the shape suite, in the scalar LTV model."""

import numpy as np

from .cases import FIRST_SEED, identify
from .common import SMALL, Quiet, sizes, unit
from .internals import scalar
from .measures import against_paper, error, error_by_cdf
from .published_shapes import PUBLISHED
from .shapes import SHAPES

SEEDS = range(FIRST_SEED, FIRST_SEED + sizes(3, small=1)[0])


class Shapes(Quiet):
    param_names = ("shape", "steps")
    params = (list(SHAPES), sizes(10**5))

    @unit("error")
    def track_error(self, shape: str, steps: int) -> float:
        return float(np.median([error(scalar(steps, seed, SHAPES[shape]), "auto") for seed in SEEDS]))


class PublishedShapes(Quiet):
    param_names = ("shape", "steps")
    params = (list(PUBLISHED)[:: 8 if SMALL else 1], sizes(10**4))

    @unit("error")
    def track_error(self, shape: str, steps: int) -> float:
        truth = PUBLISHED[shape]
        return error_by_cdf(truth)(identify(scalar(steps, FIRST_SEED, truth), "auto").density)


class AgainstPaper(Quiet):
    param_names = ("shapes", "steps")
    params = (sizes(len(SHAPES), small=2), sizes(10**4))

    @unit("error ratio")
    def track_geometric_mean(self, shapes: int, steps: int) -> float:
        ratios = [against_paper(shape, steps, SEEDS) for shape in list(SHAPES.values())[:shapes]]
        return float(np.exp(np.mean([np.log(ours / theirs) for ours, theirs in ratios])))
