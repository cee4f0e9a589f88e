"""The smoother: a Rauch-Tung-Striebel step back along each branch, after Kim (1994).

It is exact where no branches were merged. The *pair* is (next state, state), of size 2 n.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints, Mask
from ..jit import fused, inner, kernel
from .arguments import PARENT, V_TERM, W_TERM, Constants, Route, Series, Trace
from .step import at
from .unknown import eliminate, set_product

_NEGLIGIBLE = 1e-15  # probability of a branch
_DEPENDENT = 1e-13  # an entry of the next state with this little of its variance left says nothing more


class Smoothed(NamedTuple):
    """Results for each row, beside the trace's `x` and `P`."""

    w_terms: Floats  # (steps, K_w): the probability of each term for the move that led to the row
    v_terms: Floats
    unknown: Mask  # (steps, n): the states that the whole run leaves unknown


class _Pair(NamedTuple):
    move: Floats  # (2 n, n): F over the identity
    mean: Floats
    cov: Floats
    slope: Floats  # (2 n, n): on the next state's miss
    sizes: Floats
    gain: Floats
    first_gains: Floats  # (n, 2 n), for the entries of the next state that reveal something unknown
    reveals: Mask


@fused
def _set_pair(series: Series, constants: Constants, trace: Trace, pair: _Pair, k: int, parent: int, term: int) -> None:
    n, gain, covs = pair.move.shape[1], series.gain[at(series.gain, k)], series.w_covs[at(series.w_covs, k)]
    n_w = gain.shape[1]
    for i in range(2 * n):
        total = series.push[at(series.push, k), i, 0, 0] if i < n else 0.0
        for j in range(n):
            total += pair.move[i, j] * trace.all_x[k, parent, j]
            row = 0.0
            for c in range(n):
                row += pair.move[i, c] * trace.all_P[k, parent, c, j]
            pair.gain[j], pair.slope[i, j] = row, 0.0
        pair.mean[i] = total
        for j in range(2 * n):
            total = 0.0
            for c in range(n):
                total += pair.gain[c] * pair.move[j, c]
            pair.cov[i, j] = total
    for i in range(n):
        for a in range(n_w):
            pair.mean[i] += gain[i, a, 0] * constants.w_means[term, a]
            for b in range(n_w):
                for j in range(n):
                    pair.cov[i, j] += gain[i, a, 0] * covs[term * n_w + a, b, 0] * gain[j, b, 0]
        pair.sizes[i] = pair.cov[i, i]


@fused
def _condition(pair: _Pair) -> None:
    """Leave the state's covariance given the next state, and the slope of its mean on it."""
    n, cov, gain = pair.move.shape[1], pair.cov, pair.gain
    for known in range(n):
        if not pair.reveals[known] and cov[known, known] <= _DEPENDENT * pair.sizes[known]:
            continue
        for i in range(known + 1, 2 * n):
            gain[i] = pair.first_gains[known, i] if pair.reveals[known] else cov[i, known] / cov[known, known]
        for i in range(known + 1, 2 * n):
            for j in range(known + 1):
                pair.slope[i, j] += gain[i] * ((1.0 if j == known else 0.0) - pair.slope[known, j])
            for j in range(known + 1, 2 * n):
                cov[i, j] += gain[i] * (gain[j] * cov[known, known] - cov[known, j]) - gain[j] * cov[i, known]


@inner
def _add(weights: Floats, means: Floats, covs: Floats, into: int, weight: float, mean: Floats, cov: Floats) -> None:
    """Merge one more Gaussian into a running mean and covariance."""
    weights[into] += weight
    share, n = weight / weights[into], len(mean)
    for i in range(n):
        for j in range(n):
            apart = (mean[i] - means[into, i]) * (mean[j] - means[into, j])
            covs[into, i, j] = (1 - share) * (covs[into, i, j] + share * apart) + share * cov[i, j]
    for i in range(n):
        means[into, i] = mean[i] if share == 1 else means[into, i] + share * (mean[i] - means[into, i])


@fused
def _step_back(trace: Trace, pair: _Pair, k: int, child: int, x: Floats, P: Floats) -> None:
    """Set x and P to the state along one branch: `x + J (x_next - predicted)` and `cov + J P_next J'`."""
    n = len(x)
    for i in range(n):
        x[i] = pair.mean[n + i]
        for j in range(n):
            x[i] += pair.slope[n + i, j] * (trace.all_x[k + 1, child, j] - pair.mean[j])
            row = 0.0
            for c in range(n):
                row += pair.slope[n + i, c] * trace.all_P[k + 1, child, c, j]
            pair.gain[j] = row
        for j in range(i + 1):
            total = pair.cov[n + i, n + j]
            for c in range(n):
                total += pair.gain[c] * pair.slope[n + j, c]
            P[i, j] = P[j, i] = max(total, 0.0) if i == j else total


@kernel
def smooth(
    series: Series, constants: Constants, route: Route, trace: Trace, directions: Floats, rows: Ints, out: Smoothed
) -> None:
    """Replace the trace's states by those given the whole run.

    `directions[rows[k]]` are the filter's unknown ones at row k; `rows[k]` is -1 where there are none.
    """
    (hypotheses, count), n = route.branches.shape[:2], trace.x.shape[1]
    square, column = (2 * n, 2 * n), 2 * n
    pair = _Pair(
        np.zeros((2 * n, n)),
        np.empty(column),
        np.empty(square),
        np.empty((2 * n, n)),
        np.empty(column),
        np.empty(column),
        np.empty(square),
        np.zeros(n, np.bool_),
    )
    x, P, joint, total = np.empty(n), np.empty((n, n)), np.empty((2 * n, n)), np.empty(len(trace.x))
    weights, means, covs = np.zeros(hypotheses), np.zeros((hypotheses, n)), np.zeros((hypotheses, n, n))
    for run in range(len(route.runs)):
        start, stop = route.runs[run, 0], route.runs[run, 1]
        for k in range(stop - 2, start - 2, -1):
            inside = k >= start  # one more step gives the terms of the run's first row
            for i in range(n if inside else 0):
                pair.move[n + i, i], pair.reveals[i] = 1.0, False
                for j in range(n):
                    pair.move[i, j] = series.F[at(series.F, k), i, j, 0] * constants.decay[j]
            if inside and rows[k] >= 0:
                set_product(joint, pair.move, directions[rows[k]])
                for i in range(n):
                    pair.reveals[i] = eliminate(joint, i, pair.first_gains[i])
            for child in range(hypotheses):
                for branch in range(count):
                    weight = trace.all_weights[k + 1, child] * trace.shares[k + 1, child, branch]
                    parent, term = route.branches[child, branch, PARENT], route.branches[child, branch, W_TERM]
                    out.w_terms[k + 1, term] += weight
                    out.v_terms[k + 1, route.branches[child, branch, V_TERM]] += weight
                    if inside and weight > _NEGLIGIBLE:
                        _set_pair(series, constants, trace, pair, k, parent, term)
                        _condition(pair)
                        _step_back(trace, pair, k, child, x, P)
                        _add(weights, means, covs, parent, weight, x, P)
            if not inside:
                break
            for i in range(n if rows[k] >= 0 else 0):
                unknown = False
                for j in range(n):
                    unknown |= joint[n + i, j] != 0 or (pair.slope[n + i, j] != 0 and out.unknown[k + 1, j])
                out.unknown[k, i] &= unknown
            total[k] = 0.0
            for p in range(hypotheses):
                trace.all_weights[k, p] = weights[p]
                if weights[p] > 0:
                    _add(total, trace.x, trace.P, k, weights[p], means[p], covs[p])
                    for i in range(n):
                        trace.all_x[k, p, i] = means[p, i]
                        for j in range(n):
                            trace.all_P[k, p, i, j] = covs[p, i, j]
                weights[p] = 0.0
