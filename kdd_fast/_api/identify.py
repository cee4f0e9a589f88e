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
from .._residues.log import Log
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
    """Estimate the density of the process noise w from a log of measurements.

    Args:
        model: The known matrices.
        z: The measurements, `(T, n_z)` or `(T,)`. NaN marks a missing value. A Dask array is
            summarised chunk by chunk where it lies.
        noise: The measurement noise: `Gaussian`, `GaussianMixture`, `Empirical`, a SciPy distribution for
            every sensor, or a list with one of these per sensor.
        u: The inputs, `(T, n_u)` or `(T,)`, with or without the last row; or one constant row.
        method: "auto", "kdd", "paper", "smooth" or "mixture".
        components: The indices of w to estimate the marginal of.
        support: Known bounds of w: `(low, high)` with None for an open end, or one such pair per axis.
        grid: A `Grid` that covers the residues, or only its number of cells per axis.
        window: With fewer sensors than states, the rows that a residue spans. By default it is the fewest in
            which the process noise is not drowned by the sensors'.
        bandwidth: The matrix B, in units of variance. It is tuned if None. This and the next three are
            for methods "kdd" and "paper".
        eps: What is added to the squared noise transform, which is 1 at zero, before dividing by it.
        kernel: "gaussian" or "epanechnikov", for method "paper".
        criterion: What tunes B and eps: "heldout", "covariance", "moments", "smoothness", "mise", or a
            function of a candidate density whose lowest value wins.
        threads: The most threads to use. The result does not depend on it.
        max_memory: The most bytes that the grid may need.

    Raises:
        ValueError: The input is wrong; the message says how and where.
    """
    d = require_model(model).n_w if components is None else np.size(components)
    plan = Plan(method, Options.checked(d, bandwidth, eps, kernel, criterion, support), grid, window, max_memory)
    if is_dask_array(z):
        from .cluster import identify_array

        return _run(partial(identify_array, model, z, noise, u, components, plan), threads)
    return _run(partial(plan.run, Log.of_model(model, z, noise, u, components, plan.weighted)), threads)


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
    """Estimate the density of w from independent `samples = w + noise`, `(m,)` or `(m, n)`, in any order.

    The other arguments are those of `identify`.
    """
    log = Log.of_samples(samples, noise, components)
    options = Options.checked(log.ndim, bandwidth, eps, kernel, criterion, support)
    return _run(partial(Plan(method, options, grid, None, max_memory).run, log), threads)
