"""From limits on a weighted mean of several independent values of w to limits on one value.

Let a = P(w >= x) and b = P(w >= q), for some q <= x. Suppose that all m values are at least q, and that one of the k
with a weight of c or more is at least x. That has the chance `b^m - b^(m - k) (b - a)^k`, and it puts the mean at
`c x + (1 - c) q` or above. So an upper limit for the mean and a lower limit on b give an upper limit on a.
"""

import numpy as np

from ..._types import Floats
from .tails import Tails

_ROUNDS = 4  # each tail's limits give the other's b
_TRIED = 60  # values of q
_POINTS = 1000
_LIKE = 0.98  # weights this close to the largest count among the k


def _most_beyond(mean: Tails, value: Tails, loadings: Floats) -> Floats:
    x, m = value.points, len(loadings)
    largest = loadings[loadings >= _LIKE * loadings.max()]
    c, k = largest.min(), len(largest)
    q, _ = value.quantile_limits(np.geomspace(1e-3, 0.9, _TRIED))
    q = q[np.isfinite(q), None]
    b = 1 - value.most_below(q)
    share = np.minimum(mean.most_above(c * x + (1 - c) * q) / b**m, 1.0)
    a = np.where((q <= x) & (share < 1), b * (1 - (1 - share) ** (1 / k)), 1.0)
    return np.minimum.accumulate(np.minimum(a.min(axis=0, initial=1.0), value.above))


def tails_of_one_value(mean: Tails, loadings: Floats) -> Tails:
    """Return limits on w, given those on its mean with these weights, which are not negative and sum to 1."""
    loadings = loadings[loadings > 0]
    points = mean.points[:: len(mean.points) // _POINTS + 1]
    middle = points[len(points) // 2]
    x = middle + (points - middle) * 3 / loadings.max()  # one value ranges further than the mean
    x = np.union1d(points, x)
    # If every value is beyond x, so is the mean.
    value = Tails(x, mean.most_below(x) ** (1 / len(loadings)), mean.most_above(x) ** (1 / len(loadings)))
    for _ in range(_ROUNDS):
        below = _most_beyond(mean.mirrored(), value.mirrored(), loadings)[::-1]
        value = Tails(x, below, _most_beyond(mean, value, loadings))
    return value
