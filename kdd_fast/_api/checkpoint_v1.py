"""Opening an accumulator that was saved in version 1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import tally
from .._core.waves import LOW_FREQUENCY
from .._model.arrays import ONE_RUN
from .._residues.glitches import FAR
from .._summary.frame import GAP, MAX_GRID_DIMENSIONS, USUAL
from .._summary.moments import MomentSums
from .._summary.strays import Strays

_LEAST_GAP = 3.0


def from_version_1(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Return the arrays as version 2 holds them.

    Version 1 gave every residue a weight of 1, listed no strays and summed no waves. Rows that are added later keep the
    weight of 1, are outliers only if they are far, and enter the check of the sensor noise's shape.
    """
    arrays = arrays | {"head.run_starts": ONE_RUN, "held.run_starts": ONE_RUN}
    if "frame.centre" not in arrays:
        return arrays
    shape, products = arrays["grid.shape"], arrays["moments.products"][:, 0]
    d, far_noise = len(shape), arrays["outliers.noise"]
    count = max(products[:, d, d].sum(), 1.0)
    deviations = np.sqrt(products.sum(axis=0).diagonal()[:d] / count)

    marks = np.empty((GAP + 1, d))
    marks[tally.CENTRE], marks[tally.QUIET] = arrays["frame.centre"], np.inf
    marks[tally.REACH] = marks[tally.STRAY_FROM] = shape * (FAR / 2 if d <= MAX_GRID_DIMENSIONS else 0.5)
    marks[tally.FREQUENCY] = LOW_FREQUENCY / np.where(deviations > 0, deviations, shape / 8)
    marks[USUAL], marks[GAP] = marks[tally.REACH] / _LEAST_GAP, _LEAST_GAP
    return arrays | {
        "frame.marks": marks,
        "summary.statuses": np.append(arrays["summary.statuses"], 0),
        "moments.noise": arrays["moments.noise"] - products[:, d:, d:] / count * far_noise,  # which it included
        "moments.waves": MomentSums.zeros(d, 0).waves,
        "far.products": arrays["outliers.products"],
        "far.noise": far_noise,
        "far.count": np.array(round(arrays["outliers.products"][d, d])),
        "far.steps": arrays["outliers.steps"],
        **{f"strays.{name}": array for name, array in Strays.empty(d)._asdict().items()},
    }
