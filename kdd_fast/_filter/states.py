"""The states of a whole model, filtered block by block."""

from dataclasses import dataclass

import numpy as np

from .._messages import At, InputError
from .._types import Floats
from .blocks import blocks_of
from .hypotheses import Memory, memory_for, usual_bound
from .log import FilterLog
from .noises import Noises, joined
from .passes import Filtered, Prepared, filtered


@dataclass(frozen=True, eq=False)
class States:
    """What `filter_states` returns.

    Attributes
    ----------
    x : ndarray, (T, n_x)
        The state's mean, given its run's rows up to that one; with `smooth`, given the whole run.
    P : ndarray, (T, n_x, n_x)
        Its covariance. A state that the readings have not yet revealed has an infinite variance, and its `x` means
        nothing.
    loglik : ndarray, (T,)
        The log of each reading's density, given the earlier rows of its run. It is NaN where the whole row is
        missing, and where it depends on a state that was still unknown.
    """

    x: Floats
    P: Floats
    loglik: Floats


def filter_block(
    log: FilterLog, noises: Noises, hypotheses: int | None = None, *, smooth: bool = False, predictions: bool = False
) -> tuple[Prepared, Filtered]:
    prepared, w, v = Prepared.of(log, noises.coloured), joined(noises.process), joined(noises.sensor)
    states, longest = prepared.series.F.shape[1], int(np.diff(log.edges).max())
    lag = 2 * -(-states // log.n_z) - 1  # w reaches the sensors through a chain of this many states, less one
    memory = memory_for(w, v, hypotheses or usual_bound(w, v, states), lag, Memory(longest, longest))
    return prepared, filtered(prepared, noises, memory, smooth=smooth, predictions=predictions)


def states_of(log: FilterLog, noises: Noises, hypotheses: int | None, smooth: bool) -> States:
    x, P, loglik = np.empty((log.steps, log.n_x)), np.zeros((log.steps, log.n_x, log.n_x)), np.zeros(log.steps)
    if not log.steps:
        return States(x, P, loglik)
    unscored = ~log.read
    for block in blocks_of(log, noises.process, noises.sensor):
        prepared, found = filter_block(block.of_log(log), block.of_noises(noises), hypotheses, smooth=smooth)
        _require_finite(found)
        states = np.array(block.states)
        x[:, states], P[:, states[:, None], states] = found.x, found.P
        rows, unknown = found.unknown.nonzero()
        P[rows, states[unknown], :] = P[rows, :, states[unknown]] = 0.0
        P[rows, states[unknown], states[unknown]] = np.inf
        loglik += found.loglik
        unscored[prepared.first_readings[:-1] // len(block.sensors)] = True
    loglik[unscored] = np.nan
    return States(x, P, loglik)


def _require_finite(found: Filtered) -> None:
    if np.isfinite(found.P).all() and np.isfinite(found.x).all():
        return
    finite = np.isfinite(found.P).all(axis=(1, 2)) & np.isfinite(found.x).all(axis=1)
    first = finite if np.isfinite(found.loglik).all() else np.isfinite(found.loglik)
    raise InputError(
        "The filter's numbers overflow ",
        At((int(first.argmin()),)),
        ": a reading is impossibly far out, or F is unstable in a state that no sensor sees.",
        remedy="Mark a placeholder value as missing (NaN), and check F.",
    )
