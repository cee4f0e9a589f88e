"""A pykalman Kalman filter."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import finite
from .._base.optional import needing
from .._model.arrays import arrays_of, inputs_of, model_arrays
from .._model.linear import LinearModel
from .._model.noise.resolve import Noise
from .._result.result import Result
from .._types import Floats
from .moments import KalmanTerms

with needing("pykalman", "to_pykalman"):
    from pykalman import KalmanFilter


def _plain(array: Floats) -> Floats:
    """pykalman tells a constant from a per-step array by its number of axes."""
    return np.array(array[0] if len(array) == 1 else array)


def to_pykalman(
    estimate: Result, model: LinearModel, noise: Noise, u: ArrayLike | None, x0: ArrayLike, P0: ArrayLike
) -> Any:
    terms, inputs = KalmanTerms.of(estimate, model, noise, x0, P0), inputs_of(model, u)
    steps = max(len(array) for array in (inputs, model.F, model.G, model.H, terms.Q, terms.R) if array is not None)
    G = arrays_of(np.empty((steps, 0)), inputs, model_arrays(model), terms.R).G
    moves = min((len(array) for array in (G, inputs, terms.offset) if len(array) > 1), default=1)  # T or T - 1
    pushes = np.einsum("kab,kb->ka", finite("G", G[:moves]), finite("u", inputs[:moves, :, 0]))
    return KalmanFilter(
        transition_matrices=_plain(finite("F", model.F)),
        transition_offsets=_plain(terms.offset[:moves] + pushes),
        transition_covariance=_plain(terms.Q),
        observation_matrices=_plain(finite("H", model.H)),
        observation_offsets=terms.bias,
        observation_covariance=_plain(terms.R),
        initial_state_mean=terms.x0,
        initial_state_covariance=terms.P0,
    )
