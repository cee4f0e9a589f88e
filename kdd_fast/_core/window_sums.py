"""Sums for the general measurement difference method, over every window of L rows of a log.

A window's measurements are Z = O x + X s, where s stacks the window's w and v. With C a guess at the
covariance of X s, the matrix P = C^-1 - C^-1 O (O' C^-1 O)^+ O' C^-1 cancels the state and weights what is
left. Then g = X'P Z has the mean `Gram s_mean` and the covariance `Gram cov(s) Gram`, Gram = X'P X, which
are linear in the unknown mean and covariances.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from .._types import Floats, Ints
from .dense import factor, matmul
from .intrinsics import call_at, out_of_line, own_address
from .jit import inner, kernel, parallel_kernel
from .rows import ACROSS_RUNS, FAULT, MISSING, NO_INPUT, USED, Rows


class Guess(NamedTuple):
    length: int  # L
    Q: Floats
    R: Floats  # added to the rows' own covariances
    weights: Floats  # of those covariances' components
    w_mean: Floats  # both means are taken off
    v_mean: Floats
    known: bool  # the sensor noise is known, so its part of each square is taken off
    pairs: Ints  # (unknowns, 2): each one's row and column in blockdiag(Q, R)


class NormalEquations(NamedTuple):
    """Per block of windows. M = d g / d w_mean."""

    statuses: Ints  # (blocks, FAULT + 1), as in `TaskSums`
    ranks: Ints  # (blocks,) the greatest rank of O
    mean_normal: Floats  # (blocks, n_w, 1 + n_w): [g, M] summed over the window's w
    squares: Floats  # (blocks, unknowns, 1 + n_w, 1 + n_w): the products of [g, M] that each unknown scales
    normal: Floats  # (blocks, unknowns, unknowns): the squares' expectations, per unknown


@inner
def _at(array: Floats, step: int) -> int:
    return step if array.shape[0] > 1 else 0


@inner
def _read(rows: Rows, guess: Guess, start: int, y: Floats, x: Floats) -> int:
    """Fill y with the window's measurements, less what the inputs and means explain. Return its status."""
    out_of_line()
    n_z, n_x, status = rows.z.shape[1], rows.F.shape[1], USED
    for j in range(1, guess.length):
        if rows.run_starts[_at(rows.run_starts, start + j), 0, 0]:
            return ACROSS_RUNS
    for a in range(n_x):
        x[0, a] = 0.0
    for j in range(guess.length):
        k, now, then = start + j, j & 1, 1 - (j & 1)
        for s in range(n_z):
            if abs(rows.z[k, s, 0]) == np.inf:
                return FAULT
            status = MISSING if np.isnan(rows.z[k, s, 0]) else status
            total = guess.v_mean[s]
            for a in range(n_x):
                total += rows.H[_at(rows.H, k), s, a] * x[now, a]
            y[j * n_z + s] = rows.z[k, s, 0] - total
        for a in range(n_x if j + 1 < guess.length else 0):
            total = 0.0 if rows.gain.shape[2] else guess.w_mean[a]
            for b in range(n_x):
                total += rows.F[_at(rows.F, k), a, b] * x[now, b]
            for b in range(rows.gain.shape[2]):
                total += rows.gain[_at(rows.gain, k), a, b] * guess.w_mean[b]
            for b in range(rows.u.shape[1]):
                value = rows.u[_at(rows.u, k), b, 0]
                status = NO_INPUT if status == USED and np.isnan(value) else status
                total += rows.G[_at(rows.G, k), a, b] * value
            x[then, a] = total
    for i in range(y.size if status == USED else 0):
        if not abs(y[i]) < np.inf:
            return FAULT
    return status


@kernel
def _maps(rows: Rows, guess: Guess, start: int) -> tuple[Floats, Floats, Floats, int]:
    """Return X'P, Gram, each row's sensor covariance, and the rank of O."""
    out_of_line()
    length, n_z, n_x, n_w = guess.length, rows.z.shape[1], rows.F.shape[1], guess.Q.shape[0]
    n, drawn = length * n_z, (length - 1) * n_w
    both = np.zeros((n, n_x + drawn + n))  # [O, X]
    reach, ahead = np.zeros((n_x, n_x + drawn)), np.zeros((n_x, n_x + drawn))
    sensors, cov = np.empty((length, n_z, n_z)), np.zeros((n, n))
    for a in range(n_x):
        reach[a, a] = 1.0
    for j in range(length):
        k = start + j
        for s in range(n_z):
            both[j * n_z + s, n_x + drawn + j * n_z + s] = 1.0
            for a in range(n_x):
                for c in range(n_x + j * n_w):
                    both[j * n_z + s, c] += rows.H[_at(rows.H, k), s, a] * reach[a, c]
            for t in range(n_z):
                total = guess.R[s, t]
                for c in range(guess.weights.size):
                    total += guess.weights[c] * rows.covs[_at(rows.covs, k), c * n_z + s, t]
                sensors[j, s, t] = cov[j * n_z + s, j * n_z + t] = total
        for a in range(n_x if j + 1 < length else 0):
            for c in range(n_x + j * n_w):
                total = 0.0
                for b in range(n_x):
                    total += rows.F[_at(rows.F, k), a, b] * reach[b, c]
                ahead[a, c] = total
            for b in range(n_w):
                ahead[a, n_x + j * n_w + b] = (
                    rows.gain[_at(rows.gain, k), a, b] if rows.gain.shape[2] else 1.0 * (a == b)
                )
        reach, ahead = ahead, reach
    for i in range(n):
        for c in range(drawn):
            total = 0.0
            for b in range(n_w):
                total += both[i, n_x + c - c % n_w + b] * guess.Q[b, c % n_w]
            for j in range(i + 1):
                cov[i, j] += total * both[j, n_x + c]
    for i in range(n):  # a perfect sensor that no w has reached yet
        cov[i, i] += 1e-9 * cov[n - n_z + i % n_z, n - n_z + i % n_z]
    lower = factor(cov)[0]
    for i in range(n):  # whiten
        for j in range(i):
            for c in range(both.shape[1]):
                both[i, c] -= lower[i, j] * both[j, c]
        for c in range(both.shape[1]):
            both[i, c] *= lower[i, i]
    columns, rank = np.ascontiguousarray(both.T), 0
    sizes = (columns[:n_x] ** 2).sum(axis=1)
    for c in range(len(columns)):  # take the directions of O out of every later column, twice over
        for sweep in range(2 * min(c, n_x)):
            a, total = sweep % min(c, n_x), 0.0
            for i in range(n):
                total += columns[a, i] * columns[c, i]
            for i in range(n):
                columns[c, i] -= total * columns[a, i]
        if c < n_x:
            total = 0.0
            for i in range(n):
                total += columns[c, i] ** 2
            dependent = total <= 1e-20 * sizes[c]
            rank += not dependent
            for i in range(n):
                columns[c, i] *= 0.0 if dependent else total**-0.5
    gram = matmul(columns[n_x:], np.ascontiguousarray(columns[n_x:].T))
    return np.ascontiguousarray(gram[:, drawn:]), gram, sensors, rank  # the part of X for v is the identity


@inner
def _source(guess: Guess, n_z: int, step: int, index: int) -> int:
    """Return the place in s of this step's component of (w, v), or -1 for the w after the last row."""
    n_w = guess.Q.shape[0]
    if index >= n_w:
        return (guess.length - 1) * n_w + step * n_z + index - n_w
    return step * n_w + index if step + 1 < guess.length else -1


@kernel
def _add(
    guess: Guess,
    gram: Floats,
    sensors: Floats,
    count: int,
    first: Floats,
    second: Floats,
    sums: NormalEquations,
    block: int,
) -> None:
    """Add `count` windows that share these maps, given their sums of g and of g g'."""
    out_of_line()
    length, n_z, n_w, pairs = guess.length, sensors.shape[1], guess.Q.shape[0], guess.pairs
    drawn = (length - 1) * n_w
    slopes = np.zeros((len(gram), n_w))
    for i in range(len(gram)):
        for c in range(drawn):
            slopes[i, c % n_w] += gram[i, c]
    for c in range(drawn):
        sums.mean_normal[block, c % n_w, 0] += first[c]
        for b in range(n_w):
            sums.mean_normal[block, c % n_w, 1 + b] += count * slopes[c, b]
    for p in range(len(pairs)):
        for j in range(length):
            a, b = _source(guess, n_z, j, pairs[p, 0]), _source(guess, n_z, j, pairs[p, 1])
            if a < 0:
                continue
            squares = sums.squares[block, p]
            squares[0, 0] += second[a, b]
            for c in range(n_w):
                squares[0, 1 + c] += first[a] * slopes[b, c]
                squares[1 + c, 0] += slopes[a, c] * first[b]
                for e in range(n_w):
                    squares[1 + c, 1 + e] += count * slopes[a, c] * slopes[b, e]
            for step in range(length):
                at = drawn + step * n_z
                for s in range(n_z if guess.known else 0):
                    for t in range(n_z):
                        squares[0, 0] -= count * gram[a, at + s] * sensors[step, s, t] * gram[b, at + t]
                for q in range(len(pairs)):
                    c, e = _source(guess, n_z, step, pairs[q, 0]), _source(guess, n_z, step, pairs[q, 1])
                    if c >= 0:
                        sums.normal[block, p, q] += count * (
                            gram[a, c] * gram[b, e] + (c != e) * gram[a, e] * gram[b, c]
                        )


@inner
def _size(g: Floats, guess: Guess, sensors: Floats) -> float:
    """Return the root of Z'P Z, as g' cov(s) g: unlike Z, g holds no large state to cancel."""
    n_w, n_z, total = guess.Q.shape[0], sensors.shape[1], 0.0
    drawn = (guess.length - 1) * n_w
    for j in range(guess.length):
        for a in range(n_w if j + 1 < guess.length else 0):
            for b in range(n_w):
                total += g[j * n_w + a] * guess.Q[a, b] * g[j * n_w + b]
        for a in range(n_z):
            for b in range(n_z):
                total += g[drawn + j * n_z + a] * sensors[j, a, b] * g[drawn + j * n_z + b]
    return np.sqrt(abs(total))


@kernel
def window_sums(
    worker: int, workers: int, rows: Rows, guess: Guess, edges: Ints, sums: NormalEquations, sizes: Floats
) -> int:
    """Fill this worker's blocks. Block i holds the windows that start at rows `edges[i]` to `edges[i + 1]`.

    `sizes` gets the root of Z'P Z for each window that is used: its size, in units of its own guessed noise.
    """
    if worker < 0:
        return own_address()
    varying = max(rows.F.shape[0], rows.H.shape[0], rows.gain.shape[0], rows.covs.shape[0]) > 1
    n = guess.length * rows.z.shape[1]
    size = n + (guess.length - 1) * guess.Q.shape[0]
    y, x, g = np.empty(n), np.empty((2, rows.F.shape[1])), np.empty(size)
    first, second = np.zeros(size), np.zeros((size, size))
    project: Floats = np.empty((size, n))
    gram: Floats = np.empty((size, size))
    sensors: Floats = np.empty((1, 1, 1))
    for block in range(worker, edges.size - 1, workers):
        count = 0
        for start in range(edges[block], edges[block + 1]):
            status = _read(rows, guess, start, y, x)
            if status == USED:
                if count == 0:
                    project, gram, sensors, rank = _maps(rows, guess, start)
                    sums.ranks[block] = max(sums.ranks[block], rank)
                    first[:], second[:] = 0.0, 0.0
                for i in range(size):
                    total = 0.0
                    for j in range(n):
                        total += project[i, j] * y[j]
                    g[i] = total
                    first[i] += total
                    status = status if abs(total) < np.inf else FAULT
                for i in range(size):
                    for j in range(size):
                        second[i, j] += g[i] * g[j]
                sizes[start] = _size(g, guess, sensors)
                count += 1
            if status == FAULT:
                sums.statuses[block, FAULT] = start + 1
                return 0
            sums.statuses[block, status] += 1
            if count and (varying or start + 1 == edges[block + 1]):
                _add(guess, gram, sensors, count, first, second, sums, block)
                count = 0
    return 0


@parallel_kernel
def window_sums_parallel(
    address: int, workers: int, rows: Rows, guess: Guess, edges: Ints, sums: NormalEquations, sizes: Floats
) -> int:
    failed = 0
    for worker in prange(workers):
        failed += call_at(address, (np.int64(worker), workers, rows, guess, edges, sums, sizes))
    return failed
