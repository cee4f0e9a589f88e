"""The façade: one call from a log to an estimate."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import is_dask_array
from .._core import threads as thread_pool
from .._estimators.fit import Criterion, Options, Support
from .._messages import announce
from .._model.arrays import require_model
from .._model.linear import LinearModel
from .._model.noise.resolve import Noise
from .._residues.log import Log, bound_arrays
from .._summary.summary import MAX_MEMORY
from .estimate import Estimate
from .pipeline import GridChoice, Plan


def _run(job: Callable[[], Estimate], threads: int | None) -> Estimate:
    with thread_pool.limit(threads):
        result = job()
    announce(result.warnings, depth=2)
    return result


def identify(
    model: LinearModel,
    z: ArrayLike,
    noise: Noise,
    u: ArrayLike | None = None,
    *,
    runs: ArrayLike | None = None,
    method: str = "auto",
    components: ArrayLike | None = None,
    support: Support = None,
    grid: GridChoice = None,
    window: int | None = None,
    bandwidth: ArrayLike | None = None,
    eps: float | None = None,
    kernel: str | None = None,
    criterion: Criterion | None = None,
    threads: int | None = None,
    max_memory: int = MAX_MEMORY,
) -> Estimate:
    """Estimate the density of the process noise w from a log, given the model and the sensor noise.

    It makes one pass over the log. Neighbouring measurements are combined into residues, in which the state cancels
    and w and the sensor noise remain. The sensor noise is then removed from their density.

    Parameters
    ----------
    model : LinearModel
        The known matrices.
    z : array_like, shape (T, n_z) or (T,)
        The measurements. NaN marks a missing value. A Dask array is summarised chunk by chunk where it lies.
    noise : Gaussian, GaussianMixture, Empirical, Density, SciPy distribution or list
        The sensor noise. A 1-D density or distribution serves every sensor, and a list has one for each.
    u : array_like, shape (T, n_u) or (T,), optional
        The inputs, with or without the last row; or one constant row.
    runs : array_like, shape (T,), optional
        A label for each row, if the log holds separate runs of one system. A run's rows are consecutive, and no
        residue spans two. The F, G, u and noise gain of a run's last row are not used.
    method : {"auto", "kdd", "paper", "smooth", "mixture"}, default "auto"
        The estimator. "auto" is the most accurate, and "kdd" the quickest.
    components : int or sequence of int, optional
        The entries of w to estimate the marginal of; by default all.
    support : (low, high), or one such pair for each axis, optional
        Known bounds of w, with None for an open end.
    grid : Grid, int or sequence of int, optional
        A grid that covers the residues, or only its number of cells along each axis.
    window : int, optional
        With fewer sensors than states, the rows that a residue spans. By default it is the fewest in which the process
        noise is not drowned by the sensors'.
    bandwidth : float or array_like, shape (n, n), optional
        The kernel's matrix B, in units of variance; by default it is tuned. This and the next three are for the methods
        "kdd" and "paper".
    eps : float, optional
        What is added to the squared noise transform, which is 1 at zero, before dividing by it; by default it is tuned.
    kernel : {"gaussian", "epanechnikov"}, optional
        The kernel of the method "paper".
    criterion : {"heldout", "covariance", "moments", "smoothness", "mise"} or callable, optional
        What tunes B and eps. A function is given each candidate density, and its lowest value wins.
    threads : int, optional
        The most threads to use. The result does not depend on it.
    max_memory : int, default 2 GiB
        The most bytes that the grid may need.

    Returns
    -------
    Estimate
        The density, with its moments and checks. Read its `warnings` first.

    Raises
    ------
    ValueError
        The input is wrong; the message says how and where.

    See Also
    --------
    learn : For a log whose sensor noise or model is known only roughly.

    Examples
    --------
    >>> import kdd_fast as kdd
    >>> from scipy import stats
    >>> model, noise = kdd.LinearModel(F=0.9, H=1.0), kdd.Gaussian(0.25)
    >>> z = kdd.simulate(model, stats.rayleigh(scale=2), noise, 100_000, rng=0).z
    >>> est = kdd.identify(model, z, noise)
    >>> est.warnings
    []
    >>> est.density.ppf([0.25, 0.99]).round(1)  # the truth is 1.52 and 6.07
    array([1.5, 6.1])
    """
    d = require_model(model).n_w if components is None else np.size(components)
    plan = Plan(method, Options.checked(d, bandwidth, eps, kernel, criterion, support), grid, window, max_memory)
    if is_dask_array(z):
        from .cluster import identify_array

        return _run(partial(identify_array, model, z, noise, u, components, plan, runs), threads)
    return _run(partial(plan.identify, *bound_arrays(model, z, noise, u, runs), components), threads)


def deconvolve(
    samples: ArrayLike,
    noise: Noise,
    *,
    method: str = "auto",
    components: ArrayLike | None = None,
    support: Support = None,
    grid: GridChoice = None,
    bandwidth: ArrayLike | None = None,
    eps: float | None = None,
    kernel: str | None = None,
    criterion: Criterion | None = None,
    threads: int | None = None,
    max_memory: int = MAX_MEMORY,
) -> Estimate:
    """Estimate the density of w from independent `samples = w + noise`, in any order.

    Parameters
    ----------
    samples : array_like, shape (m,) or (m, n)
        The noisy values. NaN marks a missing one.
    noise : Gaussian, GaussianMixture, Empirical, Density, SciPy distribution or list
        The noise in them. A Gaussian or a mixture may have a covariance for each sample.
    method, components, support, grid, bandwidth, eps, kernel, criterion, threads, max_memory : optional
        As for `identify`.

    Returns
    -------
    Estimate
        The density, with its moments and checks.

    Examples
    --------
    >>> import numpy as np
    >>> import kdd_fast as kdd
    >>> rng = np.random.default_rng(0)
    >>> samples = rng.exponential(size=50_000) + rng.normal(0, 0.5, 50_000)
    >>> est = kdd.deconvolve(samples, kdd.Gaussian(0.5**2))
    >>> print(f"{est.density.ppf(0.9):.1f}")  # the truth is 2.30
    2.3
    """
    log = Log.of_samples(samples, noise, components)
    options = Options.checked(log.ndim, bandwidth, eps, kernel, criterion, support)
    return _run(partial(Plan(method, options, grid, None, max_memory).run, log), threads)
