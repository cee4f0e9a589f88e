"""The likelihood of a Gaussian mixture for w, and its derivatives, summed over the residues themselves."""

from typing import NamedTuple

import numpy as np
from numba import prange

from .._types import Floats
from .intrinsics import call_at, out_of_line, own_address
from .jit import inner, kernel, parallel_kernel


class Terms(NamedTuple):
    """A Gaussian mixture. For the noise, `means` and `covs` have a leading axis of the residues, or of 1."""

    log_weights: Floats
    means: Floats
    covs: Floats


class Sums(NamedTuple):
    """Per block of residues and component of w. With e a residue's offset from a term, b = cov^-1 e."""

    log_likelihood: Floats  # (blocks,)
    shares: Floats  # (blocks, K): the sum of the responsibilities, which weight the rest
    pulls: Floats  # (blocks, K, d): b
    squares: Floats  # (blocks, K, d, d): b b', lower triangle
    precisions: Floats  # (blocks, K, d, d): cov^-1


@inner
def invert(matrix: Floats) -> float:
    """Invert a positive definite matrix in place by sweeping each pivot, and return its log determinant."""
    out_of_line()
    d, determinant = matrix.shape[0], 1.0
    for p in range(d):
        determinant *= matrix[p, p]
        scale, matrix[p, p] = 1.0 / matrix[p, p], 1.0
        for j in range(d):
            matrix[p, j] *= scale
        for i in range(d):
            if i != p:
                factor, matrix[i, p] = matrix[i, p], 0.0
                for j in range(d):
                    matrix[i, j] -= factor * matrix[p, j]
    return np.log(determinant)


@kernel
def mixture_sums(worker: int, workers: int, values: Floats, noise: Terms, parts: Terms, sums: Sums) -> int:
    """Fill this worker's blocks of `sums`. The blocks split the residues evenly."""
    if worker < 0:
        return own_address()
    (count, d) = values.shape
    size = parts.log_weights.size
    terms = noise.log_weights.size
    blocks = sums.shares.shape[0]
    varying = noise.covs.shape[0] > 1
    precisions, scales = np.empty((size, terms, d, d)), np.empty((size, terms))
    pulls = np.empty((size, terms, d))
    logs = np.empty((size, terms))
    held = np.empty((size, terms))
    offset = np.empty(d)
    for block in range(worker, blocks, workers):
        first, last = block * count // blocks, (block + 1) * count // blocks
        for r in range(first, last):
            at, top = r if varying else 0, -np.inf
            for k in range(size):
                for c in range(terms):
                    if varying or r == first:
                        for i in range(d):
                            for j in range(d):
                                precisions[k, c, i, j] = parts.covs[k, i, j] + noise.covs[at, c, i, j]
                        scales[k, c] = parts.log_weights[k] + noise.log_weights[c] - 0.5 * invert(precisions[k, c])
                        held[k, c] = 0.0
                    for i in range(d):
                        offset[i] = values[r, i] - parts.means[k, i] - noise.means[at, c, i]
                    form = 0.0
                    for i in range(d):
                        pull = 0.0
                        for j in range(d):
                            pull += precisions[k, c, i, j] * offset[j]
                        pulls[k, c, i] = pull
                        form += pull * offset[i]
                    logs[k, c] = scales[k, c] - 0.5 * form
                    top = max(top, logs[k, c])
            total = 0.0
            for k in range(size):
                for c in range(terms):
                    logs[k, c] = np.exp(logs[k, c] - top) if logs[k, c] > top - 25.0 else 0.0
                    total += logs[k, c]
            sums.log_likelihood[block] += top + np.log(total)
            for k in range(size):
                for c in range(terms):
                    share = logs[k, c] / total
                    held[k, c] += share
                    for i in range(d if share else 0):
                        sums.pulls[block, k, i] += share * pulls[k, c, i]
                        for j in range(i + 1):
                            sums.squares[block, k, i, j] += share * pulls[k, c, i] * pulls[k, c, j]
                    if held[k, c] and (varying or r == last - 1):
                        sums.shares[block, k] += held[k, c]
                        for i in range(d):
                            for j in range(d):
                                sums.precisions[block, k, i, j] += held[k, c] * precisions[k, c, i, j]
    return 0


@parallel_kernel
def mixture_sums_parallel(address: int, workers: int, values: Floats, noise: Terms, parts: Terms, sums: Sums) -> int:
    failed = 0
    for worker in prange(workers):
        failed += call_at(address, (np.int64(worker), workers, values, noise, parts, sums))
    return failed
