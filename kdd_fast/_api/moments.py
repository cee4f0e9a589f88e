"""The public face of the general MDM."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import whole_number
from .._base.linalg import symmetric_power
from .._core import threads as thread_pool
from .._core.rows import MISSING, NO_INPUT, USED
from .._messages import Call, InputError, Message, announce
from .._model.arrays import arrays_of, inputs_of, measurements_of, model_arrays
from .._model.linear import LinearModel, require_recoverable
from .._model.noise.mixture import Gaussian
from .._model.noise.resolve import Noise, resolve
from .._residues.glitches import places
from .._residues.runs import run_starts
from .._summary.general.estimate import Solution, general_mdm
from .._summary.general.sums import FEWEST
from .._types import Floats

_BELOW_CHANCE = -3.0  # standard errors of a variance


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


def _doubts(name: str, values: Floats, errors: Floats, noise_given: bool, note: str = "") -> list[str]:
    """Return the warning, if any, for an estimate of Q or R. `note` is added to its cause."""
    variances, errors = values.diagonal(), errors.diagonal()
    if negative := np.flatnonzero(variances < _BELOW_CHANCE * errors).tolist():
        depth = float((variances[negative] / np.maximum(errors[negative], 1e-300)).min())
        cause = (
            f"The estimate of {name} is negative for component(s) {negative}, by up to {-depth:.3g} standard errors, "
            f"so the model does not fit this log, and more data will not help.{note}"
        )
        if noise_given:
            remedy = "R is probably overstated. Correct it, or estimate it with ", Call("kdd.estimate_noise"), "."
        else:
            remedy = "Check F and the inputs. If the noise is coloured, ", Call("kdd.learn"), " fits that too."
        return [Message(cause, remedy=remedy)]
    if hidden := np.flatnonzero(variances < 2 * errors).tolist():
        cause = (
            f"{name} is not identifiable from this much data: its variance of component(s) {hidden} is too small to "
            f"see, within two standard errors of zero or below.{note}"
        )
        return [Message(cause, remedy="Use a longer log, and check the model.")]
    scale = np.sqrt(variances)
    if scale.all() and np.linalg.eigvalsh(values / scale / scale[:, None])[0] < 0:
        cause = (
            f"The estimate of {name} is not positive semidefinite: it is singular or nearly so, or the model is wrong."
        )
        return [Message(cause + note)]
    return []


def _glitch_warnings(found: Solution) -> list[str]:
    if not found.glitch_steps:
        return []
    count = len(found.glitch_steps)
    message = Message(
        f"{count:,} reading(s) or jump(s) lie far outside the range of the others, ",
        places(found.glitch_steps, count),
        ". They are left out of the estimated covariances.",
        remedy="If the readings are bad, mark them as missing (NaN).",
    )
    return [message]


def _solve(
    model: LinearModel,
    z: ArrayLike,
    noise: Noise | None,
    u: ArrayLike | None,
    runs: ArrayLike | None,
    diagonal: bool,
    window: int | None,
) -> Solution:
    measurements, known = measurements_of(model, z), noise is not None
    require_recoverable(model.n_w, model.n_x)
    law, covs = resolve(noise if known else Gaussian(np.zeros((model.n_z,) * 2)), model.n_z)
    if not law.has_variance:
        raise InputError("The sensor noise has no finite variance, so the moments of w cannot be estimated.")
    arrays = arrays_of(measurements, inputs_of(model, u), model_arrays(model), covs)
    arrays = arrays._replace(run_starts=run_starts(runs, arrays.steps))
    if arrays.steps < FEWEST:
        raise InputError(f"Too few steps: the log has {arrays.steps} rows, and more than {FEWEST} are needed.")
    length = None if window is None else whole_number("window", window, 2)
    return general_mdm(arrays, law, model.n_w, known, diagonal, length)


def _moments(found: Solution, noise_given: bool) -> Moments:
    doubts = _glitch_warnings(found) + _doubts("Q", found.Q, found.Q_error, noise_given)
    if not noise_given:
        doubts += _doubts("R", found.R, found.R_error, noise_given)
    if unknown := np.flatnonzero(np.isnan(found.mean)).tolist():
        cause = (
            f"The mean of component(s) {unknown} of w cannot be known, and is NaN: it cancels in every state-free "
            "combination of the measurements."
        )
        doubts.append(Message(cause, remedy="Measure a state that w drives directly."))
    dropped = {"missing_measurement": found.statuses[MISSING], "missing_input": found.statuses[NO_INPUT]}
    if found.glitch_windows:
        dropped["glitch"] = found.glitch_windows
    return Moments(
        mean=found.mean,
        cov=found.Q,
        noise_cov=None if noise_given else found.R,
        mean_error=found.mean_error,
        cov_error=found.Q_error,
        noise_cov_error=None if noise_given else found.R_error,
        window=found.window,
        n_windows=found.statuses[USED],
        dropped=dropped,
        warnings=doubts,
    )


def estimate_moments(
    model: LinearModel,
    z: ArrayLike,
    noise: Noise | None = None,
    u: ArrayLike | None = None,
    *,
    runs: ArrayLike | None = None,
    diagonal: bool = False,
    window: int | None = None,
    threads: int | None = None,
) -> Moments:
    """Estimate the mean and covariance of w for any observable model, time-varying or not.

    Glitches are left out, and a warning names their steps.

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
    runs : array_like, shape (T,), optional
        A label for each row, if the log holds separate runs, as for `identify`.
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
        result = _moments(_solve(model, z, noise, u, runs, diagonal, window), noise is not None)
    announce(result.warnings)
    return result


def estimate_noise(
    model: LinearModel,
    z: ArrayLike,
    u: ArrayLike | None = None,
    *,
    runs: ArrayLike | None = None,
    diagonal: bool = False,
) -> Gaussian:
    """Estimate zero-mean Gaussian sensor noise from the log itself, for when there is no data sheet.

    Glitches are left out, and a warning names their steps. It also warns where the log is too short to tell R from Q.
    `learn` finds the sensor noise's shape as well.

    Parameters
    ----------
    model : LinearModel
        The known matrices.
    z : array_like, shape (T, n_z) or (T,)
        The measurements. NaN marks a missing value.
    u : array_like, shape (T, n_u) or (T,), optional
        The inputs, with or without the last row; or one constant row.
    runs : array_like, shape (T,), optional
        A label for each row, if the log holds separate runs, as for `identify`.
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
    found = _solve(model, z, None, u, runs, diagonal, None)
    announce(
        _glitch_warnings(found) + _doubts("R", found.R, found.R_error, False, " Any negative part is set to zero.")
    )
    scale = np.sqrt(np.maximum(np.abs(found.R.diagonal()), 1e-300))
    nearest = symmetric_power(found.R / scale / scale[:, None], 1.0) * scale * scale[:, None]
    return Gaussian((nearest + nearest.T) / 2)
