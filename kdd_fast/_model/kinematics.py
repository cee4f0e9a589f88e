"""Ready-made models of motion, measured by position alone."""

from math import factorial

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import finite, whole_number
from .._messages import InputError
from .linear import LinearModel


def _integrator(states: int, gain_power: int, axes: int, dt: ArrayLike) -> LinearModel:
    """Return a chain of integrators per axis, where w adds `dt^p / p!` to position, p = `gain_power`."""
    steps, each = finite("dt", dt), np.eye(whole_number("axes", axes))
    if steps.ndim > 1 or steps.size == 0 or (steps <= 0).any():
        raise InputError("dt must be a positive number, or one for each step.")

    if (steps == steps.flat[0]).all():
        steps = np.asarray(steps.flat[0])

    def taylor(powers: np.ndarray) -> np.ndarray:
        weights = np.array([1 / factorial(p) if p >= 0 else 0.0 for p in powers.ravel()]).reshape(powers.shape)
        return np.kron(each, weights * steps[..., None, None] ** np.maximum(powers, 0))

    order = np.arange(states)
    return LinearModel(
        taylor(order - order[:, None]), np.kron(each, np.eye(1, states)), None, taylor(gain_power - order[:, None])
    )


def random_walk(axes: int = 1, dt: ArrayLike = 1.0) -> LinearModel:
    """Return the model `x[k+1] = x[k] + sqrt(dt) w[k]` on each axis, with x measured.

    Parameters
    ----------
    axes : int, default 1
        The number of axes.
    dt : float or array_like, shape (T,) or (T - 1,), default 1.0
        The time from each step to the next. So w is the change over one unit of time.

    Returns
    -------
    LinearModel

    Examples
    --------
    >>> import kdd_fast as kdd
    >>> kdd.random_walk(axes=3)
    <LinearModel n_x=3, n_z=3, n_u=0, n_w=3, time-invariant>
    """
    walk = _integrator(1, 1, axes, dt)
    assert walk.noise_gain is not None
    unit_steps = np.all(np.equal(dt, 1))
    return LinearModel(walk.F[0], walk.H, noise_gain=None if unit_steps else np.sqrt(walk.noise_gain))


def constant_velocity(axes: int = 1, dt: ArrayLike = 1.0) -> LinearModel:
    """Return the model with states (x, vx, y, vy, ...), where w is the acceleration during a step.

    Only positions are measured. The noise gain is `[dt^2 / 2, dt]` on each axis.

    Parameters
    ----------
    axes : int, default 1
        The number of axes.
    dt : float or array_like, shape (T,) or (T - 1,), default 1.0
        The time from each step to the next.

    Returns
    -------
    LinearModel

    Examples
    --------
    >>> import kdd_fast as kdd
    >>> kdd.constant_velocity(dt=0.5).F[0]
    array([[1. , 0.5],
           [0. , 1. ]])
    """
    return _integrator(2, 2, axes, dt)


def constant_acceleration(axes: int = 1, dt: ArrayLike = 1.0) -> LinearModel:
    """Return the model with states (x, vx, ax, y, ...), where w is the change of acceleration in a step.

    Only positions are measured. The noise gain is `[dt^2 / 2, dt, 1]` on each axis.

    Parameters
    ----------
    axes : int, default 1
        The number of axes.
    dt : float or array_like, shape (T,) or (T - 1,), default 1.0
        The time from each step to the next.

    Returns
    -------
    LinearModel

    Examples
    --------
    >>> import kdd_fast as kdd
    >>> kdd.constant_acceleration(axes=2)
    <LinearModel n_x=6, n_z=2, n_u=0, n_w=2, time-invariant>
    """
    return _integrator(3, 2, axes, dt)
