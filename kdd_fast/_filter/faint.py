"""Noises far smaller than the rest, such as a clock's drift.

The likelihood is nearly flat in the logarithm of so small a variance, so a climb neither finds it nor leaves it.
"""

from dataclasses import replace

import numpy as np

from .candidate import Candidate
from .likelihood import Likelihood

_FAINT = 1e-3  # of the typical variance
_SIZES = 10.0 ** np.arange(-14, 0)  # likewise


def best_faint_sizes(likelihood: Likelihood, candidate: Candidate) -> Candidate:
    """Return the candidate with each faint Gaussian source at the best of its size and all powers of ten."""
    for place, source in candidate.free():
        if source.size == 1 and len(source.axes) == 1 and source.covs.item() < _FAINT * source.typical.item():
            roots = np.sqrt(_SIZES * source.typical).reshape(-1, 1, 1, 1, 1)
            starts = [candidate, *(candidate.with_source(place, replace(source, roots=root)) for root in roots)]
            candidate = starts[int(likelihood.totals(starts).argmax())]
    return candidate
