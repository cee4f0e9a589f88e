"""The public face of the general MDM."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import whole_number
from .._base.linalg import symmetric_power
from .._core import threads as thread_pool
from .._core.jit import frozen
from .._core.rows import MISSING, NO_INPUT, USED
from .._core.window_sums import Guess
from .._messages import InputError, announce
from .._model.arrays import arrays_of, inputs_of, measurements_of, model_arrays
from .._model.linear import LinearModel, require_recoverable
from .._model.noise.mixture import Gaussian
from .._model.noise.resolve import Noise, resolve
from .._summary.general.equations import (
    CANCELLED,
    first_guess,
    inverse,
    matrices,
    positive,
    scales,
    shortest,
    solve,
    unknowns,
)
from .._summary.general.sums import BLOCKS, FEWEST, PILOT, sums_over
from .._types import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Moments:
    """Means and covariances by the measurement difference method (MDM), from `estimate_moments`.

    They are unbiased, so a covariance need not be positive definite.

    Attributes
    ----------
    mean : ndarray, shape (n_w,)
        The mean of w. An entry that cannot be known is NaN.
    cov : ndarray, shape (n_w, n_w)
        Q, the covariance of w.
    noise_cov : ndarray, shape (n_z, n_z), or None
        R, unless the sensor noise was given.
    mean_error, cov_error, noise_cov_error : ndarray or None
        Their standard errors, by a block jackknife.
    window : int
        The number of rows that are combined to cancel the state.
    n_windows : int
        The number of windows that were used.
    dropped : dict of str to int
        The number of the others, by cause.
    warnings : list of str
        Reasons for doubt.
    """

    mean: Floats
    cov: Floats
    noise_cov: Floats | None
    mean_error: Floats
    cov_error: Floats
    noise_cov_error: Floats | None
    window: int
    n_windows: int
    dropped: dict[str, int]
    warnings: list[str]


def _doubts(name: str, values: Floats, errors: Floats) -> list[str]:
    hidden = np.flatnonzero(values.diagonal() < 2 * errors.diagonal()).tolist()
    if hidden:
        return [
            f"{name} is not identifiable from this much data: its variance of component(s) {hidden} is within two "
            "standard errors of zero, or below. Use a longer log, and check the model."
        ]
    scale = np.sqrt(values.diagonal())
    if np.linalg.eigvalsh(values / scale / scale[:, None])[0] < 0:
        return [
            f"The estimate of {name} is not positive semidefinite: it is singular or nearly so, or the model is wrong."
        ]
    return []


def _estimate(
    model: LinearModel, z: ArrayLike, noise: Noise | None, u: ArrayLike | None, diagonal: bool, window: int | None
) -> Moments:
    measurements, known = measurements_of(model, z), noise is not None
    require_recoverable(model.n_w, model.n_x)
    law, covs = resolve(noise if known else Gaussian(np.zeros((model.n_z,) * 2)), model.n_z)
    if not law.has_variance:
        raise InputError("The sensor noise has no finite variance, so the moments of w cannot be estimated.")
    arrays = arrays_of(measurements, inputs_of(model, u), model_arrays(model), covs)
    if len(measurements) < FEWEST:
        raise InputError(f"Too few steps: the log has {len(measurements)} rows, and more than {FEWEST} are needed.")
    Q, R = first_guess(arrays, model.n_w)
    pairs = unknowns(model.n_w, model.n_z, known, diagonal)
    guess = Guess(
        2,
        Q,
        np.array(law.spread) if known else R,
        frozen(law.weights),
        np.zeros(model.n_w),
        frozen(law.mean),
        known,
        pairs,
    )
    guess = shortest(arrays, guess, None if window is None else whole_number("window", window, 2))
    every = np.ones(BLOCKS)
    for _ in range(2):  # better weights, from a part of the log
        shift, values = solve(sums_over(arrays, guess, PILOT), guess, every)
        Q, R = matrices(guess, values)
        guess = guess._replace(
            Q=positive(Q, guess.Q), R=guess.R if known else positive(R, guess.R), w_mean=guess.w_mean + shift
        )
    sums = sums_over(arrays, guess)
    used = np.flatnonzero(sums.statuses[:, USED])
    if len(used) < 4:
        raise InputError("The whole windows lie in too small a part of the log. Cut away its missing rows.")
    shifts, values = (
        np.array(field) for field in zip(*(solve(sums, guess, every - np.eye(BLOCKS)[b]) for b in used), strict=True)
    )
    mean_cov = np.atleast_2d(np.cov(shifts.T, bias=True)) * (len(used) - 1)
    Q_error, R_error = matrices(guess, values.std(axis=0) * (len(used) - 1) ** 0.5)
    shift, values = solve(sums, guess, every, mean_cov)
    (Q, R), counts = matrices(guess, values), sums.statuses.sum(axis=0).tolist()
    unknown = inverse(sums.mean_normal.sum(axis=0)[:, 1:], scales(guess)[0], counts[USED], CANCELLED)[1] > 1e-6
    doubts = _doubts("Q", Q, Q_error) + ([] if known else _doubts("R", R, R_error))
    if unknown.any():
        doubts.append(
            f"The mean of component(s) {np.flatnonzero(unknown).tolist()} of w cannot be known, and is NaN: it cancels "
            "in every state-free combination of the measurements. Measure a state that w drives directly."
        )
    return Moments(
        mean=np.where(unknown, np.nan, guess.w_mean + shift),
        cov=Q,
        noise_cov=None if known else R,
        mean_error=np.where(unknown, np.nan, np.sqrt(mean_cov.diagonal())),
        cov_error=Q_error,
        noise_cov_error=None if known else R_error,
        window=guess.length,
        n_windows=counts[USED],
        dropped={"missing_measurement": counts[MISSING], "missing_input": counts[NO_INPUT]},
        warnings=doubts,
    )


def estimate_moments(
    model: LinearModel,
    z: ArrayLike,
    noise: Noise | None = None,
    u: ArrayLike | None = None,
    *,
    diagonal: bool = False,
    window: int | None = None,
    threads: int | None = None,
) -> Moments:
    """Estimate the mean and covariance of w for any observable model, time-varying or not.

    Parameters
    ----------
    model : LinearModel
        The known matrices.
    z : array_like, shape (T, n_z) or (T,)
        The measurements. NaN marks a missing value.
    noise : optional
        The sensor noise, as for `identify`. Without it, a constant R is estimated too, with a mean of zero.
    u : array_like, shape (T, n_u) or (T,), optional
        The inputs, with or without the last row; or one constant row.
    diagonal : bool, default False
        Take Q and R as diagonal, which leaves fewer unknowns.
    window : int, optional
        The rows in a window; by default the fewest that determine the unknowns. More can be more accurate where the
        sensor noise is large.
    threads : int, optional
        The most threads to use. The result does not depend on it.

    Returns
    -------
    Moments
        The estimates, with their standard errors.

    Raises
    ------
    ValueError
        The input is wrong, or the model cannot determine the covariances.

    Examples
    --------
    >>> import kdd_fast as kdd
    >>> model = kdd.random_walk()
    >>> z = kdd.simulate(model, kdd.Gaussian(2.0), kdd.Gaussian(0.5), 100_000, rng=0).z
    >>> moments = kdd.estimate_moments(model, z)
    >>> print(f"Q = {moments.cov[0, 0]:.1f}, R = {moments.noise_cov[0, 0]:.1f}")
    Q = 2.0, R = 0.5
    """
    with thread_pool.limit(threads):
        result = _estimate(model, z, noise, u, diagonal, window)
    announce(result.warnings)
    return result


def estimate_noise(model: LinearModel, z: ArrayLike, u: ArrayLike | None = None, *, diagonal: bool = False) -> Gaussian:
    """Estimate zero-mean Gaussian sensor noise from the log itself, for when there is no data sheet.

    It warns where the log is too short to tell R from Q. `learn` finds the sensor noise's shape as well.

    Parameters
    ----------
    model : LinearModel
        The known matrices.
    z : array_like, shape (T, n_z) or (T,)
        The measurements. NaN marks a missing value.
    u : array_like, shape (T, n_u) or (T,), optional
        The inputs, with or without the last row; or one constant row.
    diagonal : bool, default False
        Take Q and R as diagonal, which leaves fewer unknowns.

    Returns
    -------
    Gaussian
        The noise, to give to `identify`.

    Raises
    ------
    ValueError
        The input is wrong, or the model cannot tell R from Q.

    Examples
    --------
    >>> import kdd_fast as kdd
    >>> model = kdd.random_walk()
    >>> z = kdd.simulate(model, kdd.Gaussian(2.0), kdd.Gaussian(0.5), 100_000, rng=0).z
    >>> kdd.estimate_noise(model, z).cov.round(1)
    array([[0.5]])
    """
    result = _estimate(model, z, None, u, diagonal, None)
    assert result.noise_cov is not None
    assert result.noise_cov_error is not None
    scale = np.sqrt(np.maximum(np.abs(result.noise_cov.diagonal()), 1e-300))
    announce(
        [
            f"{doubt} Any negative part is set to zero."
            for doubt in _doubts("R", result.noise_cov, result.noise_cov_error)
        ]
    )
    nearest = symmetric_power(result.noise_cov / scale / scale[:, None], 1.0) * scale * scale[:, None]
    return Gaussian((nearest + nearest.T) / 2)
