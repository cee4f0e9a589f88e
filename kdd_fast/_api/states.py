"""Filtering a log with known noises."""

from numpy.typing import ArrayLike

from .._base.checks import whole_number
from .._core import threads as thread_pool
from .._filter.log import FilterLog
from .._filter.noises import Noises
from .._filter.stated import Stated
from .._filter.states import States, states_of
from .._messages import announce
from .._model.arrays import require_model
from .._model.linear import LinearModel
from .._model.noise.resolve import Noise


def checked_bound(hypotheses: int | None) -> int | None:
    return None if hypotheses is None else whole_number("hypotheses", hypotheses)


def filter_states(
    model: LinearModel,
    z: ArrayLike,
    process_noise: Noise,
    noise: Noise,
    u: ArrayLike | None = None,
    *,
    runs: ArrayLike | None = None,
    smooth: bool = False,
    hypotheses: int | None = None,
    threads: int | None = None,
) -> States:
    """Estimate the states with a Gaussian-sum filter. Nothing is assumed of each run's first state.

    With Gaussian noises it is the Kalman filter. A noise that is no Gaussian mixture is approximated by one, to 0.02
    in the integral of the absolute difference; a warning says so if that is not reached.

    Parameters
    ----------
    model : LinearModel
        The known matrices.
    z : array_like, (T, n_z) or (T,)
        The measurements. NaN marks a missing value; the rest of its row is used.
    process_noise, noise : noise or Density
        The laws of w and of v, in any form that `identify` takes for its noise.
    u : array_like, (T, n_u) or (T,), optional
        The inputs. After a missing one, the state is unknown again.
    runs : array_like, (T,), optional
        A label for each row. The rows of a run are consecutive, and runs are independent.
    smooth : bool
        Give each state from its whole run, not only from the rows up to it.
    hypotheses : int, optional
        The most Gaussians that are kept for the state of each independent part of the model. By default it is 8 for
        one state and 32 for more, and fewer for noises of many terms. Time grows in proportion.
    threads : int, optional
        The most threads to use. The result does not depend on it.

    Returns
    -------
    States
        With `x`, `(T, n_x)`, `P`, `(T, n_x, n_x)`, and `loglik`, `(T,)`.

    Examples
    --------
    >>> import kdd_fast as kdd
    >>> spiky = kdd.GaussianMixture([0.99, 0.01], [0, 0], [0.01, 100])
    >>> states = kdd.filter_states(kdd.random_walk(), [1.0, 1.0, 9.0, 1.0], kdd.Gaussian(0.01), spiky, smooth=True)
    >>> states.x[:, 0].round(1).tolist()
    [1.0, 1.0, 1.0, 1.0]
    """
    sensor = Stated.of(noise, require_model(model).n_z, "noise")
    process, log = Stated.of(process_noise, model.n_w, "process_noise"), FilterLog.of(model, z, u, runs, sensor.covs)
    noises = Noises.white(process.between_steps(log.steps, "process_noise"), sensor.sources)
    with thread_pool.limit(threads):
        states = states_of(log, noises, checked_bound(hypotheses), bool(smooth))
    announce(process.doubts + sensor.doubts)
    return states
