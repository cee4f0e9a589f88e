"""What residues that share one reading show of the sensor noise."""

from math import log, pi

import numpy as np

from .._core.moment_tests import WAVE_FREEDOM, WAVE_STATED
from .._core.tally import FREQUENCY
from .._core.waves import HIGH, HIGH_OVER_LOW, LOW
from .._model.noise.law import Law, Steps
from .._types import Floats
from .summary import Summary
from .transfer import remembered, rounded

_CELLS = 256  # of the transform that gives a law's characteristic function


def _sizes(law: Law, taps: Floats, covs: Floats) -> Floats:
    """Return the size of the transform of one reading's noise times these taps."""
    steps = Steps(np.ones(1), taps[None, None, None], covs)
    return np.abs(remembered(law, (taps.tobytes(), covs.tobytes()), lambda: law.transfer(steps, (_CELLS,))))


def state_waves(summary: Summary, table: Floats) -> None:
    """Replace the table's predictions for a Gaussian by the stated law's, or mark them as unknown.

    Only a Gaussian's are summed step by step. Another law's can be found if the noise is the same in every residue.
    """
    stratum, *others = summary.strata.values()
    taps, covs = stratum.sample.taps, stratum.sample.covs
    if others or len(taps) > 1 or len(covs) > 1:
        table[WAVE_FREEDOM] = 0.0
    for axis in np.flatnonzero(table[WAVE_FREEDOM]):
        first, last = taps[0, [0, -1], axis] * (summary.frame.marks[FREQUENCY, axis] * _CELLS / (2 * pi))
        of_sum, of_difference = (_sizes(summary.law, rounded(last + sign * first), covs[:, :1]) for sign in (1, -1))
        if min(of_sum[HIGH_OVER_LOW], of_difference[HIGH_OVER_LOW]) > 0:
            table[WAVE_STATED + LOW, axis] = log(of_sum[1] / of_difference[1])
            table[WAVE_STATED + HIGH, axis] = log(of_sum[HIGH_OVER_LOW] / of_difference[HIGH_OVER_LOW])
        else:
            table[WAVE_FREEDOM, axis] = 0.0
