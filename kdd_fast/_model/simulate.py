"""Simulated logs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import finite, whole_number
from .._core.jit import frozen
from .._core.propagate import propagate
from .._messages import At, InputError
from .._types import Floats
from .arrays import arrays_of, inputs_of, model_arrays
from .linear import LinearModel
from .noise.resolve import Noise, resolve


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated log with its truth, from `simulate`.

    Attributes
    ----------
    z : ndarray, shape (T, n_z)
        The measurements.
    x : ndarray, shape (T, n_x)
        The states.
    w : ndarray, shape (T - 1, n_w)
        The process noise. Row k leads from step k to k + 1.
    v : ndarray, shape (T, n_z)
        The sensor noise.
    """

    z: Floats
    x: Floats
    w: Floats
    v: Floats


def simulate(
    model: LinearModel,
    process_noise: Noise,
    noise: Noise,
    steps: int,
    *,
    u: ArrayLike | None = None,
    x0: ArrayLike = 0.0,
    rng: np.random.Generator | int | None = None,
) -> Simulation:
    """Run a model, with random noises.

    Parameters
    ----------
    model : LinearModel
        The matrices.
    process_noise, noise : Gaussian, GaussianMixture, Empirical, Density, SciPy distribution or list
        The laws of w and of v, each stated like the `noise` of `identify`.
    steps : int
        T, the number of rows.
    u : array_like, shape (T, n_u) or (T,), optional
        The inputs, with or without the last row; or one constant row.
    x0 : float or array_like, shape (n_x,), default 0.0
        The first state.
    rng : numpy.random.Generator or int, optional
        A generator or a seed.

    Returns
    -------
    Simulation
        The measurements `z`, with the states and noises behind them.

    Examples
    --------
    >>> import kdd_fast as kdd
    >>> from scipy import stats
    >>> log = kdd.simulate(kdd.constant_velocity(), stats.laplace(), kdd.Gaussian(0.1), 100, rng=0)
    >>> log.z.shape, log.x.shape, log.w.shape
    ((100, 1), (100, 2), (99, 1))
    """
    steps, generator = whole_number("steps", steps, 2), np.random.default_rng(rng)
    start = finite("x0", x0)
    if start.ndim > 1 or start.size not in (1, model.n_x):
        raise InputError(f"x0 has shape {start.shape}, but the state has {model.n_x} component(s).")
    w_law, w_covs = resolve(process_noise, model.n_w, "process_noise")
    v_law, v_covs = resolve(noise, model.n_z)
    x = np.zeros((steps, model.n_x))
    F, G, H, gain = matrices = model_arrays(model)
    inputs = arrays_of(x, inputs_of(model, u), matrices, v_covs).u
    if len(w_covs) not in (1, steps - 1, steps):
        raise InputError(f"process_noise is given for {len(w_covs):,} steps, but steps is {steps:,}.")
    w = w_law.draw(frozen(w_covs[: steps - 1]), steps - 1, generator)
    v = v_law.draw(frozen(v_covs), steps, generator)

    def apply(matrix: Floats, vectors: Floats) -> Floats:
        return np.einsum("kab,kb->ka", matrix[: steps - 1], vectors[: steps - 1])

    x[0], x[1:] = start, apply(gain, w) if gain.size else w
    x[1:] += apply(G, inputs[:, :, 0])
    propagate(frozen(F), x)
    if not np.isfinite(x[-1]).all():
        step = int(np.isfinite(x).all(axis=1).argmin())
        raise InputError(
            "The state ceases to be finite ", At((step,)), ": F is unstable, or the model or u is not finite."
        )
    return Simulation(np.einsum("kab,kb->ka", H, x) + v, x, w, v)
