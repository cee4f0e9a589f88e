"""The means and covariances that a Kalman filter needs."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import finite, require_covariances
from .._messages import Call, InputError, KddWarning, Option
from .._model.linear import LinearModel
from .._model.noise.law import congruent
from .._model.noise.resolve import Noise, resolve
from .._result.result import Result
from .._types import Floats


def gain_of(estimate: Result, model: LinearModel) -> Floats:
    """Return the noise gain, `(T or 1, n_x, n_w)`, of a model that this estimate suits."""
    if not isinstance(model, LinearModel):
        raise InputError(f"model must be the LinearModel that was identified, not {type(model).__name__}.")
    if estimate.components != tuple(range(model.n_w)):
        raise InputError(
            f"The model's process noise has {model.n_w} component(s), but the estimate is of "
            f"{list(estimate.components)}.",
            remedy=["Give the model that was identified, and identify without ", Option("components"), "."],
        )
    return np.eye(model.n_x)[None] if model.noise_gain is None else finite("noise_gain", model.noise_gain)


def require_constant(library: str, **matrices: Floats | None) -> None:
    if varying := [name for name, value in matrices.items() if value is not None and len(value) > 1]:
        raise InputError(
            f"The {library} adapter takes constant matrices, and these are per step: {', '.join(varying)}.",
            remedy=["Give one step's, or use ", Call("to_pykalman"), ", which takes them all."],
        )


def _is_definite(cov: Floats) -> bool:
    if not (np.isfinite(cov).all() and (np.diag(cov) > 0).all()):
        return False
    scale = np.sqrt(np.diag(cov))
    return bool(np.linalg.eigvalsh(cov / scale / scale[:, None])[0] > 0)


def _moments_of_w(estimate: Result) -> tuple[Floats, Floats]:
    """Return the MDM mean and covariance, which no smoothing has widened; failing those, the density's."""
    mean, cov, faults = estimate.mean, estimate.cov, []
    if not np.isfinite(mean).all():
        faults.append(f"mean {mean.tolist()} is unknown")
        mean = estimate.density.mean()
    if not _is_definite(cov):
        faults.append(
            f"covariance {cov.tolist()} is {'not positive definite' if np.isfinite(cov).all() else 'unknown'}"
        )
        cov = estimate.density.cov()
    if faults:
        warnings.warn(
            f"The MDM {' and its '.join(faults)}, so the filter is given the density's instead: mean {mean.tolist()}, "
            f"covariance {cov.tolist()}. The log may not support these figures: read the result's warnings.",
            KddWarning,
            stacklevel=5,
        )
    return mean, cov


def first_state(x0: ArrayLike, P0: ArrayLike, n: int) -> tuple[Floats, Floats]:
    start, spread = finite("x0", x0), finite("P0", P0)
    if start.shape not in ((), (n,), (n, 1)):
        raise InputError(f"x0 must be a number or have shape ({n},), not {start.shape}.")
    if spread.shape not in ((), (n, n)):
        raise InputError(f"P0 must be a variance or have shape ({n}, {n}), not {spread.shape}.")
    spread = spread * np.eye(n) if spread.ndim == 0 else spread.copy()
    require_covariances("P0", spread[None, None])
    return start.ravel() * np.ones(n), spread


@dataclass(frozen=True)
class KalmanTerms:
    """`x' = F x + G u + offset + N(0, Q)`, `z = H x + bias + N(0, R)`, and the first state's `N(x0, P0)`.

    `offset`, `Q` and `R` have a first axis of T or 1 steps.
    """

    offset: Floats
    Q: Floats
    bias: Floats
    R: Floats
    x0: Floats
    P0: Floats

    @classmethod
    def of(cls, estimate: Result, model: LinearModel, noise: Noise, x0: ArrayLike, P0: ArrayLike) -> "KalmanTerms":
        gain, n = gain_of(estimate, model), model.n_x
        law, covs = resolve(noise, model.n_z)
        if not law.has_variance:
            raise InputError("A Kalman filter needs an R, and this sensor noise has no finite variance.")
        start, spread = first_state(x0, P0, n)
        mean, cov = _moments_of_w(estimate)
        R = np.einsum("c,kcab->kab", law.weights, covs) + law.spread
        return cls(gain @ mean, congruent(gain, cov), law.mean.copy(), R, start, spread)
