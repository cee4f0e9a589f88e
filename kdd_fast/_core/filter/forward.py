"""The filter's two passes over a log: for its states, and for the likelihood of several models at once.

`states` and `sensors` are tuples of those lengths, or else the sizes themselves. Numba knows a tuple's length as it
compiles, and unrolls the loops.
"""

from math import erfc, sqrt
from typing import Any

from numba import types
from numba.extending import overload

from ..._types import Floats
from ..intrinsics import as_lanes
from ..jit import INNER, bare_kernel, fused
from ..lanes import exp
from .arguments import PARENT, V_TERM, W_TERM, Constants, Route, Series, Trace, Work, work_in
from .step import log_prior, predict, update

Size = int | tuple[int, ...]


def _size(size: Size) -> int:
    return size if isinstance(size, int) else len(size)


@overload(_size, jit_options=INNER, strict=False)
def _compiled_size(size: Any) -> Any:
    return (lambda size: size) if isinstance(size, types.Integer) else (lambda size: len(size))


@bare_kernel
def likelihoods(
    series: Series, constants: Constants, route: Route, room: Floats, out: Floats, states: Size, sensors: Size
) -> None:
    """Set `out`, `(steps, LANES)`, to the log-likelihood of each row of these runs."""
    n, m = _size(states), _size(sensors)
    lane_constants, loglik = as_lanes(constants), as_lanes(out)
    work = work_in(as_lanes(room), lane_constants, route, n, m)
    for run in range(len(route.runs)):
        start, waiting = route.runs[run, 0], route.runs[run, 2]
        for k in range(start, route.runs[run, 1]):
            predict(series, lane_constants, work, k, start, n, m)
            loglik[k], waiting = update(series, lane_constants, route, work, k, k == start, waiting, n, m)


@fused
def _record_prediction(constants: Constants, route: Route, work: Work, trace: Trace, k: int, first: bool) -> None:
    for i in range(trace.levels.shape[1]):
        level, innovation = 0.0, 0.0
        for child in range(route.branches.shape[0]):
            for branch in range(route.branches.shape[1]):
                p, a = route.branches[child, branch, PARENT], route.branches[child, branch, W_TERM]
                b = route.branches[child, branch, V_TERM]
                miss = work.parent_mean[p, i] + work.w_mean[a, i] + work.v_mean[b, i]
                variance = work.parent_cov[p, i, i] + work.w_cov[a, i, i] + work.v_cov[b, i, i]
                weight = exp(log_prior(constants, route, work, child, branch, first))
                level += weight * 0.5 * erfc(miss / sqrt(2 * variance))
                innovation -= weight * miss
        trace.levels[k, i], trace.innovations[k, i] = level, innovation


@fused
def _record_state(work: Work, trace: Trace, k: int, n: int) -> None:
    hypotheses, weights = work.x.shape[0], work.parent_log_weights  # which this row no longer needs
    for p in range(hypotheses):
        weights[p] = exp(work.log_weights[p]) if hypotheses > 1 else 1.0
    for i in range(n):
        shift = 0.0
        for p in range(1, hypotheses):
            shift += weights[p] * (work.x[p, i] - work.x[0, i])
        centre = trace.x[k, i] = work.x[0, i] + shift
        for j in range(i + 1):
            spread = 0.0
            for p in range(hypotheses):
                spread += weights[p] * (work.P[p, i, j] + (work.x[p, i] - centre) * (work.x[p, j] - trace.x[k, j]))
            trace.P[k, i, j] = trace.P[k, j, i] = spread
    for p in range(hypotheses if len(trace.shares) else 0):
        trace.all_weights[k, p] = weights[p]
        for branch in range(work.shares.shape[1]):
            trace.shares[k, p, branch] = work.shares[p, branch]
        for i in range(n):
            trace.all_x[k, p, i] = work.x[p, i]
            for j in range(n):
                trace.all_P[k, p, i, j] = work.P[p, i, j]


@bare_kernel
def filtered(
    series: Series, constants: Constants, route: Route, room: Floats, trace: Trace, states: Size, sensors: Size
) -> None:
    """Fill the trace for the rows of these runs."""
    n, m = _size(states), _size(sensors)
    work = work_in(room, constants, route, n, m)
    for run in range(len(route.runs)):
        start, waiting = route.runs[run, 0], route.runs[run, 2]
        for k in range(start, route.runs[run, 1]):
            predict(series, constants, work, k, start, n, m)
            if len(trace.levels):
                _record_prediction(constants, route, work, trace, k, k == start)
            trace.loglik[k], waiting = update(series, constants, route, work, k, k == start, waiting, n, m)
            _record_state(work, trace, k, n)
