"""Raw moments of sums and of normal laws."""

from math import comb
from typing import Any

import numpy as np

from .._types import Floats


def moments_of_sum(parts: list[Floats]) -> Floats:
    """Return the raw moments of a sum of independent terms from theirs; the last axis is the order."""
    total = parts[0]
    for part in parts[1:]:
        orders = range(total.shape[-1])
        total = np.stack(
            [sum(comb(p, q) * total[..., q] * part[..., p - q] for q in range(p + 1)) for p in orders], axis=-1
        )
    return total


def normal_moments(mean: Any, variance: Any, order: int) -> Floats:
    """Return the raw moments 0 to `order` of normal laws, along a new last axis."""
    mean, variance = np.broadcast_arrays(mean, variance)
    moments = [np.ones(mean.shape), mean]
    for p in range(2, order + 1):
        moments.append(mean * moments[-1] + (p - 1) * variance * moments[-2])
    return np.stack(moments[: order + 1], axis=-1)
