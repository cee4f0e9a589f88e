"""Rough sizes from a log, which start the search and make it independent of units."""

from dataclasses import dataclass

import numpy as np

from .._messages import InputError
from .._types import Floats
from .log import FilterLog

_NORMAL_90 = 1.645  # the 90th percentile of a standard normal's size
_LEAST_OF_RMS = 1e-2  # a usual size is no smaller, however long a log stands still
_REPEATS = 0.01  # with this share of readings equal to the one before, they are taken as rounded
_STEADY_STEPS, _RESPONSE_STEPS = 30, 24
_SHOWN = 0.85  # of all that the readings will ever say of one w


def typical_matrix(matrix: Floats) -> Floats:
    """Return the step whose size is the median, of a few from all over the log."""
    some = matrix[:: len(matrix) // 63 + 1]
    return some[np.argsort(np.abs(some).sum(axis=(1, 2)))[len(some) // 2]]


def stated_deviations(log: FilterLog) -> Floats:
    """Return the size of each reading's noise for a unit v, `(steps, n_z)`."""
    return np.broadcast_to(np.linalg.norm(log.scale, axis=2), log.z.shape)


def difference_order(log: FilterLog) -> int:
    """Return the order of the differences that remove the state."""
    return -(-log.n_x // log.n_z)


def differences(log: FilterLog, sensor: int, order: int | None = None) -> Floats:
    """Return differences of a sensor's readings within each run: by default, of the order that removes the state."""
    rows = np.flatnonzero(~np.isnan(log.z[:, sensor]))
    order, run = order or difference_order(log), np.searchsorted(log.edges, rows, "right")
    return np.diff(log.z[rows, sensor], order)[run[order:] == run[: max(len(run) - order, 0)]]


def usual_variance(misses: Floats) -> float:
    """Return the variance of a normal law with the same bulk."""
    sizes = np.abs(misses[np.isfinite(misses)])
    if not sizes.size:
        return 0.0
    bulk = np.quantile(sizes, 0.9) / _NORMAL_90
    tamed = np.minimum(sizes, np.quantile(sizes[sizes > 0], 0.9)) if sizes.any() else sizes
    return float(max(bulk**2, _LEAST_OF_RMS**2 * np.mean(tamed**2)))


def first_misses(log: FilterLog) -> Floats:
    """Return for each sensor a variance of the order of its predictions' misses, before anything is fitted."""
    found = np.array(
        [usual_variance(differences(log, i)) or usual_variance(differences(log, i, 1)) for i in range(log.n_z)]
    )
    for sensor in np.flatnonzero(found == 0)[:1]:
        which = f"Sensor {sensor} has" if log.n_z > 1 else "The data have"
        raise InputError(
            f"{which} no readings, or none that differ within a run, so there is no noise to measure.",
            remedy="Leave a constant or empty measurement out of the model.",
        )
    return found


def rounding(log: FilterLog) -> Floats:
    """Return the variance of each sensor's rounding where readings repeat, and else zero."""
    variances = np.zeros(log.n_z)
    for sensor in range(log.n_z):
        steps = np.abs(differences(log, sensor, 1))
        if steps.any() and np.mean(steps == 0) > _REPEATS:
            variances[sensor] = np.quantile(steps[steps > 0], 0.01) ** 2 / 12
    return variances


@dataclass(frozen=True, eq=False)
class Sizes:
    """For each axis of a noise, the variance at which it alone would explain the usual miss of a prediction."""

    w: Floats
    v: Floats
    guide: Floats  # each sensor's usual variance for a unit v

    @classmethod
    def of(cls, log: FilterLog, misses: Floats) -> "Sizes":
        F, H, reach = map(typical_matrix, (log.F, log.H, log.gain))
        effect = np.zeros(log.n_w)
        for _ in range(log.n_x):
            effect, reach = effect + ((H @ reach) ** 2 / misses[:, None]).sum(axis=0), F @ reach
        deviations, seen = stated_deviations(log), ~np.isnan(log.z)
        guide = np.array([np.median(deviations[seen[:, i], i][:: log.steps // 999 + 1]) for i in range(log.n_z)]) ** 2
        guide = np.where(guide > 0, guide, 1.0)
        return cls(1 / np.where(effect > 0, effect, 1.0), misses / guide, guide)


def response(log: FilterLog, Q: Floats, R: Floats) -> Floats:
    """Return what a Kalman filter's innovations say of one w at each later step: `(steps, n_w)`, as precisions."""
    F, H, gain, scale = map(typical_matrix, (log.F, log.H, log.gain, log.scale))
    added, R = gain @ Q @ gain.T, scale @ R @ scale.T
    P, error, found = added, gain, []
    for step in range(_STEADY_STEPS + _RESPONSE_STEPS):
        if step <= _STEADY_STEPS:
            S = H @ P @ H.T + R
            precision = np.linalg.inv(S + np.diag(1e-12 * S.diagonal() + 1e-300))
            kept = F - F @ P @ H.T @ precision @ H
            P = kept @ P @ F.T + added
        if step >= _STEADY_STEPS:
            miss = H @ error
            found.append((miss * (precision @ miss)).sum(axis=0))
            error = kept @ error
    return np.nan_to_num(np.array(found))


def lags_of(precisions: Floats) -> Floats:
    """Return the steps that each component of w takes to show, given its `response`."""
    return 1 + (precisions.cumsum(axis=0) < _SHOWN * precisions.sum(axis=0)).sum(axis=0)


def autocorrelations(values: Floats, lags: int) -> tuple[Floats, Floats]:
    """Return those of each column at lags 1 to `lags`, and their numbers of pairs. NaN is passed over."""
    present = np.ascontiguousarray(~np.isnan(values.T), float)
    centred = np.nan_to_num(np.ascontiguousarray(values.T))
    counts = np.maximum(present.sum(axis=1, keepdims=True), 1)
    centred -= present * centred.sum(axis=1, keepdims=True) / counts
    sums, pairs = (
        np.array([np.einsum("ik,ik->i", a[:, lag:], a[:, : max(a.shape[1] - lag, 0)]) for lag in range(lags + 1)])
        for a in (centred, present)
    )
    means = sums / np.maximum(pairs, 1)
    return means[1:] / np.maximum(means[0], 1e-300), pairs[1:]
