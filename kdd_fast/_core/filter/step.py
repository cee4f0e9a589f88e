"""One step of the Gaussian-sum filter, for plain floats and for lanes."""

from math import isnan, pi
from math import log as plain_log
from typing import Any

import numpy as np

from ..intrinsics import maximum, sqrt
from ..jit import fused
from ..lanes import entry, exp, log
from .arguments import LAST_V_TERM, LAST_W_TERM, PARENT, V_TERM, W_TERM, Constants, Route, Series, Work

_LOG_ROOT_TWO_PI = 0.5 * plain_log(2 * pi)
_LEAST_VARIANCE = 1e-200  # of a reading that the model takes as exact
_LEAST_EXPONENT = -1e300


@fused
def at(array: Any, step: int) -> int:
    return step if array.shape[0] > 1 else 0


@fused
def _move(series: Series, constants: Constants, work: Work, k: int, first: bool, n: int, m: int) -> None:
    """Set the joint vector's dependence on the last state and on w. A run's first row has no move before it."""
    A, B, last = work.from_state, work.from_noise, max(k - 1, 0)
    n_w = B.shape[1]
    for i in range(n):
        for j in range(n):
            if first:
                A[m + i, j] = 1.0 if i == j else 0.0
            else:
                A[m + i, j] = entry(A, series.F, at(series.F, last), i, j) * constants.decay[j]
        for j in range(n_w):
            B[m + i, j] = 0.0 if first else entry(A, series.gain, at(series.gain, last), i, j)
    for i in range(m):
        for j in range(n):
            total = 0.0
            for c in range(n):
                total += entry(A, series.H, at(series.H, k), i, c) * A[m + c, j]
            A[i, j] = total
        for j in range(n_w):
            total = 0.0
            for c in range(n):
                total += entry(A, series.H, at(series.H, k), i, c) * B[m + c, j]
            B[i, j] = total
    for a in range(work.w_mean.shape[0]):  # B mean_a and B Q_a B'
        for i in range(m + n):
            total = 0.0
            for j in range(n_w):
                total += B[i, j] * constants.w_means[a, j]
                row = 0.0
                for c in range(n_w):
                    row += B[i, c] * entry(A, series.w_covs, at(series.w_covs, last), a * n_w + c, j)
                work.product[i, j] = row
            work.w_mean[a, i] = total
            for j in range(i + 1):
                total = 0.0
                for c in range(n_w):
                    total += work.product[i, c] * B[j, c]
                work.w_cov[a, i, j] = total


@fused
def _sensors(series: Series, constants: Constants, work: Work, k: int, m: int) -> None:
    """Set each term of the sensor noise: `scale mean_b` and `scale R_b scale'`."""
    like, now = work.product, at(series.scale, k)
    for b in range(work.v_mean.shape[0]):
        for i in range(m):
            total = 0.0
            for j in range(m):
                total += entry(like, series.scale, now, i, j) * constants.v_means[b, j]
                row = 0.0
                for c in range(m):
                    cov = entry(like, series.v_covs, at(series.v_covs, k), b * m + c, j)
                    row += entry(like, series.scale, now, i, c) * cov
                work.product[i, j] = row
            work.v_mean[b, i] = total
            for j in range(i + 1):
                total = 0.0
                for c in range(m):
                    total += work.product[i, c] * entry(like, series.scale, now, j, c)
                work.v_cov[b, i, j] = total


@fused
def predict(series: Series, constants: Constants, work: Work, k: int, start: int, n: int, m: int) -> None:
    """Set each hypothesis's joint vector for row k of the run from `start`, before any noise is added."""
    A, first = work.from_state, k == start
    if first:
        for p in range(work.x.shape[0]):
            work.log_weights[p] = -plain_log(work.x.shape[0])
            for i in range(n):
                work.x[p, i] = constants.x0[i]
                for j in range(n):
                    work.P[p, i, j] = constants.P0[i, j]
    if k <= start + 1 or max(len(series.F), len(series.H), len(series.gain), len(series.w_covs)) > 1:
        _move(series, constants, work, k, first, n, m)
    if first or max(len(series.scale), len(series.v_covs)) > 1:
        _sensors(series, constants, work, k, m)
    for i in range(n):
        work.offset[m + i] = 0.0 if first else entry(A, series.push, at(series.push, k - 1), i, 0)
    for i in range(m):
        total = 0.0 - entry(A, series.z, k, i, 0)
        for c in range(n):
            total += entry(A, series.H, at(series.H, k), i, c) * work.offset[m + c]
        work.offset[i] = total
    for p in range(work.x.shape[0]):  # A x + offset and A P A'
        work.parent_log_weights[p] = work.log_weights[p]
        for i in range(m + n):
            total = work.offset[i]
            for j in range(n):
                total += A[i, j] * work.x[p, j]
                row = 0.0
                for c in range(n):
                    row += A[i, c] * work.P[p, c, j]
                work.product[i, j] = row
            work.parent_mean[p, i] = total
            for j in range(i + 1):
                total = 0.0
                for c in range(n):
                    total += work.product[i, c] * A[j, c]
                work.parent_cov[p, i, j] = total


@fused
def log_prior(constants: Constants, route: Route, work: Work, child: int, branch: int, first: bool) -> Any:
    """Return the log of a branch's probability before its reading is seen."""
    table, w_moves, v_moves = route.branches, constants.log_w_moves, constants.log_v_moves
    last_w = np.uint32(w_moves.shape[1]) if first else table[child, branch, LAST_W_TERM]
    last_v = np.uint32(v_moves.shape[1]) if first else table[child, branch, LAST_V_TERM]
    moves = w_moves[last_w, table[child, branch, W_TERM]] + v_moves[last_v, table[child, branch, V_TERM]]
    return work.parent_log_weights[table[child, branch, PARENT]] + moves


@fused
def _reveal(series: Series, work: Work, branch: Any, sensor: int, reading: int, size: int) -> None:
    """Take a reading of something unknown, which fixes the gain g: the joint vector becomes y - g y[sensor]."""
    mean, cov = work.mean, work.cov
    for i in range(sensor + 1, size):
        g = entry(mean, series.first_gains, reading, i, 0)
        mean[branch, i] -= g * mean[branch, sensor]
        for j in range(sensor + 1, i + 1):
            h = entry(mean, series.first_gains, reading, j, 0)
            spread = g * (h * cov[branch, sensor, sensor] - cov[branch, j, sensor]) - h * cov[branch, i, sensor]
            cov[branch, i, j] += spread


@fused
def _weigh(work: Work, hypotheses: int, count: int) -> None:
    """Turn the branches' exponents and heights into their hypotheses' weights, and their shares of those.

    Each loop runs over all hypotheses, so that the processor can overlap their long chains of operations.
    """
    exponents, shares, totals = work.exponents, work.shares, work.parent_log_weights  # which are no longer needed
    for child in range(hypotheses):
        top = exponents[child * count]
        for b in range(1, count):
            top = maximum(top, exponents[child * count + b])
        work.log_weights[child] = top
    for child in range(hypotheses):
        total = 0.0
        for b in range(count):
            if count > 1:
                shares[child, b] *= exp(exponents[child * count + b] - work.log_weights[child])
            total += shares[child, b]
        totals[child] = total
    for child in range(hypotheses):
        work.log_weights[child] += log(totals[child])
        totals[child] = 1.0 / totals[child]
    for child in range(hypotheses):
        for b in range(count):
            shares[child, b] *= totals[child]


@fused
def _merge(work: Work, child: int, count: int, n: int, m: int) -> None:
    """Make a hypothesis's branches one Gaussian, with their mean and covariance."""
    mean, cov, shares = work.mean[child * count :], work.cov[child * count :], work.shares[child]
    for i in range(n):
        shift = 0.0  # from the first branch, so that a large offset costs no digits
        for b in range(1, count):
            shift += shares[b] * (mean[b, m + i] - mean[0, m + i])
        centre = work.x[child, i] = mean[0, m + i] + shift
        for j in range(i + 1):
            spread, other = 0.0, work.x[child, j]
            for b in range(count):
                spread += shares[b] * (cov[b, m + i, m + j] + (mean[b, m + i] - centre) * (mean[b, m + j] - other))
            work.P[child, i, j] = work.P[child, j, i] = maximum(spread, 0.0) if i == j else spread


@fused
def _normalise(work: Work, hypotheses: int) -> Any:
    """Scale the hypotheses' weights to a sum of 1, and return the log of their sum before."""
    top = work.log_weights[0]
    if hypotheses > 1:
        total = 0.0
        for p in range(1, hypotheses):
            top = maximum(top, work.log_weights[p])
        for p in range(hypotheses):
            total += exp(work.log_weights[p] - top)
        top += log(total)
    for p in range(hypotheses):
        work.log_weights[p] -= top
    return top


@fused
def update(
    series: Series, constants: Constants, route: Route, work: Work, k: int, first: bool, waiting: int, n: int, m: int
) -> tuple[Any, int]:
    """Take row k into every branch, one sensor after the other, and merge them.

    `waiting` is the next entry of `route.first_readings`. Return the row's log-likelihood, and the entry after.
    """
    mean, cov, size, reading, seen = work.mean, work.cov, m + n, waiting, 0
    hypotheses, count = route.branches.shape[:2]
    ordinary = not k * m <= route.first_readings[waiting] < (k + 1) * m
    for sensor in range(m):
        ordinary &= not isnan(series.z[k, sensor, 0, 0])
    for child in range(hypotheses):
        for place in range(count):
            branch = np.uint64(child * count + place)
            p, a = route.branches[child, place, PARENT], route.branches[child, place, W_TERM]
            b = route.branches[child, place, V_TERM]
            for i in range(size):
                mean[branch, i] = work.parent_mean[p, i] + work.w_mean[a, i]
                for j in range(i + 1):
                    cov[branch, i, j] = work.parent_cov[p, i, j] + work.w_cov[a, i, j]
            for i in range(m):
                mean[branch, i] += work.v_mean[b, i]
                for j in range(i + 1):
                    cov[branch, i, j] += work.v_cov[b, i, j]
            exponent, height, reading, seen = log_prior(constants, route, work, child, place, first), 1.0, waiting, 0
            for sensor in range(m):
                if not ordinary and isnan(series.z[k, sensor, 0, 0]):
                    continue
                if not ordinary and route.first_readings[reading] == k * m + sensor:
                    _reveal(series, work, branch, sensor, reading, size)
                    reading += 1
                    continue
                # With S the variance of the miss e, and C its covariance with the rest: y -= C e / S, Y -= C C' / S.
                miss, precision = mean[branch, sensor], 1.0 / maximum(cov[branch, sensor, sensor], _LEAST_VARIANCE)
                exponent -= 0.5 * miss * miss * precision
                height *= sqrt(precision)
                seen += 1
                for i in range(sensor + 1, size):
                    g = cov[branch, i, sensor] * precision
                    mean[branch, i] -= g * miss
                    for j in range(sensor + 1, i + 1):
                        cov[branch, i, j] -= g * cov[branch, j, sensor]
            work.exponents[branch], work.shares[child, place] = maximum(exponent, _LEAST_EXPONENT), height
    _weigh(work, hypotheses, count)
    for child in range(hypotheses):
        _merge(work, child, count, n, m)
    return _normalise(work, hypotheses) - seen * _LOG_ROOT_TWO_PI, reading
