"""The likelihood of a Gaussian mixture over the occupied cells of a grid, with its derivatives."""

import math

import numpy as np

from .._types import Floats
from .jit import inner, kernel
from .mixture_sums import invert
from .scoring import add_products
from .sums import dot_of

TILE = 128  # cells that are worked on at once, as the last axis
_LEAST_LOG = -60.0  # of a term over its peak
_MOST_LOG = 30.0  # of a parameter that is a logarithm


@inner
def _exp_of_negative(x: float) -> float:
    """Return exp(x) for x <= 0, to a relative 1e-9, by arithmetic that vectorises."""
    y = (x if x > _LEAST_LOG else _LEAST_LOG) / 256.0
    value = 1.0
    for order in range(9, 0, -1):
        value = 1.0 + value * y * (1.0 / order)
    for _ in range(8):
        value *= value
    return value


@inner
def _unpack(
    table: Floats, added: Floats, weights: Floats, heights: Floats, factors: Floats, precisions: Floats
) -> None:
    size, d = factors.shape[:2]
    total = 0.0
    for k in range(size):
        weights[k] = math.exp(min(max(table[k, 0], -_MOST_LOG), _MOST_LOG))
        total += weights[k]
    for k in range(size):
        for i in range(d):
            for j in range(i + 1):
                entry = table[k, 1 + d + i * (i + 1) // 2 + j]
                factors[k, i, j] = math.exp(min(max(entry, -_MOST_LOG), _MOST_LOG)) if i == j else entry
        for i in range(d):
            for j in range(d):
                precisions[k, i, j] = added[i, j]
                for m in range(d):
                    precisions[k, i, j] += factors[k, i, m] * factors[k, j, m]
        weights[k] /= total
        heights[k] = weights[k] * math.exp(-0.5 * invert(precisions[k]))


@kernel
def cell_mixture_sums(
    points: Floats,
    counts: Floats,
    floor: float,
    peak: float,
    table: Floats,
    added: Floats,
    stride: int,
    gradient: Floats,
    information: Floats,
) -> float:
    """Return the sum of `counts log(floor + expected)`. Add to its gradient and information, unless `stride` is 0.

    `points` is `(tiles, d, TILE)` and `counts` is `(tiles, TILE)`. A row of `table` holds a term's log weight, its
    mean, and the lower triangle of a factor L with logs on the diagonal. Its covariance is `L L' + added`. A Gaussian
    of determinant 1 expects `peak` at its mean. The information is the scores' squares, from every `stride`th tile.
    """
    (size, each), d, total = table.shape, points.shape[1], 0.0
    weights, heights = np.zeros(size), np.zeros(size)
    factors, precisions = np.zeros((size, d, d)), np.zeros((size, d, d))
    _unpack(table, added, weights, heights, factors, precisions)
    pulls, shares, density = np.zeros((size * d, TILE)), np.zeros((size, TILE)), np.zeros(TILE)
    scores, along = np.zeros((gradient.size, TILE)), np.zeros(TILE)
    for tile in range(len(points)):
        x, own = points[tile], counts[tile]
        density[:] = floor
        for k in range(size):
            along[:] = 0.0
            for i in range(d):
                pull = pulls[k * d + i]
                pull[:] = 0.0
                for j in range(d):
                    entry, mean = precisions[k, i, j], table[k, 1 + j]
                    for r in range(TILE):
                        pull[r] += entry * (x[j, r] - mean)
                mean = table[k, 1 + i]
                for r in range(TILE):
                    along[r] += pull[r] * (x[i, r] - mean)
            height = peak * heights[k]
            for r in range(TILE):
                shares[k, r] = height * _exp_of_negative(-0.5 * along[r])
                density[r] += shares[k, r]
        for r in range(TILE):
            total += own[r] * math.log(density[r])
        if stride == 0:
            continue
        for k in range(size):
            share, row, weight = shares[k], k * each, weights[k]
            for r in range(TILE):
                share[r] /= density[r]
                scores[row, r] = share[r] - weight * (1.0 - floor / density[r])
            for i in range(d):
                for r in range(TILE):
                    scores[row + 1 + i, r] = share[r] * pulls[k * d + i, r]
            for j in range(d):  # by L_ij, with b the pull: b_i (L'b)_j - (precision L)_ij
                along[:] = 0.0
                for m in range(j, d):
                    entry = factors[k, m, j]
                    for r in range(TILE):
                        along[r] += entry * pulls[k * d + m, r]
                for i in range(j, d):
                    at, entry = row + 1 + d + i * (i + 1) // 2 + j, 0.0
                    for m in range(d):
                        entry += precisions[k, i, m] * factors[k, m, j]
                    chain = factors[k, i, i] if i == j else 1.0
                    for r in range(TILE):
                        scores[at, r] = chain * share[r] * (pulls[k * d + i, r] * along[r] - entry)
        for p in range(gradient.size):
            gradient[p] += dot_of((scores[p], own), TILE)[0]
        if tile % stride == 0:
            for r in range(TILE):
                along[r] = math.sqrt(stride * own[r])
            for p in range(gradient.size):
                for r in range(TILE):
                    scores[p, r] *= along[r]
            add_products(scores, np.int64(0), information)
    return total
