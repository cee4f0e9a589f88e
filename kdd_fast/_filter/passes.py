"""Running the filter's kernels over a log."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from .._core import threads
from .._core.filter import backward, forward
from .._core.filter.arguments import Constants, Route, Series, Trace, room_for
from .._core.filter.unknown import reveal_first_states
from .._core.intrinsics import LANES
from .._core.jit import frozen
from .._core.lanes import aligned_empty
from .._types import Floats, Ints, Mask
from .hypotheses import Memory, branch_table
from .log import FilterLog
from .noises import Noises, Source, joined

# The numbers of states and sensors that get kernels of their own, which run twice as fast.
_UNROLLED_FOR_STATES, _UNROLLED_FOR_LEARNING = ((1, 1),), ((1, 1), (2, 1), (3, 1))
_THREADED_FROM = 2**18  # `cost` of a pass, below which starting threads takes longer
_IMPOSSIBLE = 1e-300  # stands for a probability of zero


@dataclass(frozen=True, eq=False)
class Prepared:
    """A log with its added states, and the readings that reveal each run's first state."""

    series: Series  # without the noises' covariances
    runs: Ints
    first_readings: Ints
    known_from: Ints  # each run's first row with a known state, or its end
    log: FilterLog  # without the added states

    @classmethod
    def of(cls, log: FilterLog, coloured: tuple[tuple[int, ...], tuple[int, ...]] = ((), ())) -> "Prepared":
        runs, readings, gains, known_from = _reveal(log, np.empty((0, log.n_x, log.n_x)))
        full = log.with_colour(*coloured)
        first_gains = np.zeros((len(gains), log.n_z + full.n_x, 1))
        first_gains[:, : gains.shape[1], 0] = gains
        unset = np.empty((0, 0, 0))
        arrays = full.z[:, :, None], full.push, full.F, full.H, full.gain, full.scale, unset, unset, first_gains
        return cls(Series(*(frozen(array[..., None]) for array in arrays)), runs, readings, known_from, log)

    @classmethod
    def side_by_side(cls, each: Sequence["Prepared"]) -> "Prepared":
        """Return LANES models of one log as one. They must have the same `first_readings`."""

        def stacked(arrays: tuple[Floats, ...]) -> Floats:
            if all(a is arrays[0] or np.array_equal(a, arrays[0], equal_nan=True) for a in arrays):
                return arrays[0]
            return frozen(np.concatenate(np.broadcast_arrays(*arrays), axis=-1))

        return replace(each[0], series=Series(*map(stacked, zip(*(one.series for one in each), strict=True))))

    @property
    def scored(self) -> Mask:
        """The rows with a reading that could be predicted."""
        scored = self.log.read
        scored[self.first_readings[:-1] // self.log.n_z] = False
        return scored

    def unknown_directions(self) -> tuple[Ints, Floats]:
        """Return the rows whose state is not yet known, and the directions in which it is not."""
        lengths = self.known_from - self.runs[:, 0]
        rows = np.repeat(self.known_from - lengths.cumsum(), lengths) + np.arange(lengths.sum())
        directions = np.empty((len(rows), self.log.n_x, self.log.n_x))
        if len(rows):
            _reveal(self.log, directions)
        return rows, directions


def _reveal(log: FilterLog, directions: Floats) -> tuple[Ints, Ints, Floats, Ints]:
    runs = np.column_stack([log.edges[:-1], log.edges[1:], log.edges[1:]])
    most = len(runs) * log.n_x + 1
    readings, gains = np.full(most, -1), np.zeros((most, log.n_z + log.n_x))
    known_from = np.empty(len(runs), np.int64)
    count = reveal_first_states(
        frozen(log.z), frozen(log.F), frozen(log.H), runs, readings, gains, known_from, directions
    )
    return runs, readings[: count + 1], gains[: count + 1], known_from


def _log_moves(source: Source) -> Floats:
    return np.log(np.maximum(np.concatenate([source.moves, source.weights[..., None, :]], axis=-2), _IMPOSSIBLE))


def _noise_arrays(noises: Noises, n: int, models: int | None) -> tuple[Floats, Floats, list[Floats]]:
    """Return `Series.w_covs`, `Series.v_covs` and the `Constants`, with the `models` on each one's last axis."""
    w, v = noises.driving(), joined(noises.sensor)

    def models_last(array: Floats, ndim: int) -> Floats:
        out = np.empty((*array.shape[array.ndim - ndim :], models or 1))
        out[...] = array.transpose(*range(1, ndim + 1), 0) if array.ndim > ndim else array[..., None]
        return out

    def stacked(covs: Floats, per_step: bool) -> Floats:
        rows = covs.reshape(*covs.shape[:-3], -1, covs.shape[-1])
        return rows[..., None] if per_step else models_last(rows, 2)[None]

    decay, x0, P0 = np.ones((models or 1, n)), np.zeros((models or 1, n)), np.zeros((models or 1, n, n))
    if added := sum(map(len, noises.coloured)):
        decay[:, -added:], x0[:, -added:], P0[:, -added:, -added:] = noises.added_states()
    constants = zip((w.means, v.means, _log_moves(w), _log_moves(v), decay, x0, P0), (2, 2, 2, 2, 1, 1, 2), strict=True)
    return (
        stacked(w.covs, per_step=models is None and w.covs.ndim == 4),
        stacked(v.covs, per_step=v.weights.ndim == 1 and v.covs.ndim == 4),
        [models_last(array, ndim) for array, ndim in constants],
    )


def _room(series: Series, route: Route, constants: Constants, lanes: int) -> Floats:
    m, n = series.H.shape[1:3]
    return aligned_empty(room_for(constants, route, n, m) * lanes)


def cost(n: int, m: int, branches: int) -> int:
    """Return about the time of one step, in which a scalar branch counts 1."""
    return max((branches + 2) * (n + m) ** 2 * (m + 1) // 10, 1)


def _route(prepared: Prepared, constants: Sequence[Floats], memory: Memory) -> Route:
    return Route(prepared.runs, prepared.first_readings, branch_table(len(constants[0]), len(constants[1]), memory))


def _shared_out(series: Series, route: Route, passes: int = 1) -> list[Route]:
    """Return the route in one part for each thread that is worth starting. A part holds whole runs."""
    (m, n), steps = series.H.shape[1:3], len(series.z)
    if passes * steps * cost(n, m, prod(route.branches.shape[:2])) < _THREADED_FROM:
        return [route]
    parts = threads.available()
    cuts = np.searchsorted(route.runs[:, 0], np.arange(1, parts) * steps / parts)
    return [route._replace(runs=runs) for runs in np.split(route.runs, cuts)]


def _run(kernel: Callable[..., None], calls: list[tuple[Any, ...]], threaded: bool) -> None:
    with threads.limit(None if threaded else 1):
        threads.run_each(kernel, [call for call in calls if len(call[2].runs)])


def _sizes(series: Series, unrolled: tuple[tuple[int, int], ...]) -> tuple[forward.Size, forward.Size]:
    m, n = series.H.shape[1:3]
    return ((0,) * n, (0,) * m) if (n, m) in unrolled else (n, m)


def likelihoods(prepared: Sequence[Prepared], noises: Noises, memory: Memory, wanted: Mask) -> Floats:
    """Return the `wanted` rows' log-likelihoods under LANES models for each of `prepared`, as `(rows, models)`."""
    groups, steps = len(prepared), prepared[0].log.steps
    w_covs, v_covs, constants = _noise_arrays(noises, prepared[0].series.F.shape[1], groups * LANES)
    sizes = _sizes(prepared[0].series, _UNROLLED_FOR_LEARNING)
    parts = _shared_out(prepared[0].series, _route(prepared[0], constants, memory), groups)
    out, calls = np.empty((groups, steps, LANES)), []
    for group, own in enumerate(prepared):
        lanes = slice(group * LANES, (group + 1) * LANES)
        w_own, v_own = (frozen(covs if covs.shape[-1] == 1 else covs[..., lanes]) for covs in (w_covs, v_covs))
        series = own.series._replace(w_covs=w_own, v_covs=v_own)
        values = Constants(*(np.ascontiguousarray(array[..., lanes]) for array in constants))
        for route in parts:
            room = _room(series, route, values, LANES).reshape(-1, LANES)
            calls.append((series, values, route, room, out[group], *sizes))
    _run(forward.likelihoods, calls, threaded=len(parts) > 1)
    return out.swapaxes(0, 1).compress(wanted, axis=0).reshape(-1, groups * LANES)


@dataclass(frozen=True, eq=False)
class Filtered:
    """A pass's results, without the added states. See `Trace` and `Smoothed`."""

    loglik: Floats
    x: Floats
    P: Floats
    unknown: Mask
    levels: Floats
    innovations: Floats
    w_terms: Floats
    v_terms: Floats


def filtered(
    prepared: Prepared, noises: Noises, memory: Memory, *, smooth: bool = False, predictions: bool = False
) -> Filtered:
    """Run the filter with one model. `predictions` asks for `levels` and `innovations`."""
    log, n = prepared.log, prepared.series.F.shape[1]
    w_covs, v_covs, arrays = _noise_arrays(noises, n, None)
    series = prepared.series._replace(w_covs=frozen(w_covs), v_covs=frozen(v_covs))
    constants = Constants(*(np.ascontiguousarray(array[..., 0]) for array in arrays))
    route = _route(prepared, constants, memory)
    hypotheses, branches = route.branches.shape[:2]
    steps, predicted, kept = log.steps, log.steps if predictions else 0, log.steps if smooth else 0
    shapes = [(steps,), (steps, n), (steps, n, n), (predicted, log.n_z), (predicted, log.n_z)]
    shapes += [(kept, hypotheses, *rest) for rest in ((n,), (n, n), (), (branches,))]
    trace, parts = Trace(*map(np.empty, shapes)), _shared_out(series, route)
    calls: list[tuple[Any, ...]] = [
        (series, constants, part, _room(series, part, constants, 1), trace, *_sizes(series, _UNROLLED_FOR_STATES))
        for part in parts
    ]
    _run(forward.filtered, calls, threaded=len(parts) > 1)

    rows, directions = prepared.unknown_directions()
    terms = (np.zeros((kept, len(means))) for means in (constants.w_means, constants.v_means))
    out = backward.Smoothed(next(terms), next(terms), np.zeros((steps, n), bool))
    out.unknown[rows, : log.n_x] = directions.any(axis=2)
    if smooth:
        places, padded = np.full(steps, -1), np.zeros((len(rows), n, n))
        places[rows], padded[:, : log.n_x, : log.n_x] = np.arange(len(rows)), directions
        calls = [(series, constants, part, trace, padded, places, out) for part in parts]
        _run(backward.smooth, calls, threaded=len(parts) > 1)
    own = slice(log.n_x)
    return Filtered(
        trace.loglik,
        trace.x[:, own],
        trace.P[:, own, own],
        out.unknown[:, own],
        trace.levels,
        trace.innovations,
        out.w_terms,
        out.v_terms,
    )
