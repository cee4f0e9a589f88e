"""A pykalman Kalman filter."""

import re
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import finite
from .._base.optional import needing
from .._messages import Call, InputError
from .._model.arrays import arrays_of, inputs_of, model_arrays
from .._model.linear import LinearModel
from .._model.noise.resolve import Noise
from .._result.result import Result
from .._types import Floats
from .moments import KalmanTerms

with needing("pykalman", "to_pykalman"):
    import pykalman

_PER_STEP_FROM = (0, 10, 2)  # earlier releases use step 0's covariances throughout


class VaryingKalmanFilter(pykalman.KalmanFilter):
    """A `KalmanFilter` with Q or R per step. It refuses the two methods in which pykalman gets those wrong."""

    def sample(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise InputError(
            "pykalman's sample would use the first step's Q and R throughout.",
            remedy=["Use ", Call("kdd.simulate"), "."],
        )

    def loglikelihood(self, X: Any) -> Any:
        if np.ndim(self.observation_covariance) > 2:
            raise InputError(
                "pykalman's loglikelihood cannot take an R for each step.",
                remedy=["Sum the loglik of ", Call("kdd.filter_states"), "."],
            )
        return super().loglikelihood(X)


def _filter_class(terms: KalmanTerms) -> Any:
    if len(terms.Q) == len(terms.R) == 1:
        return pykalman.KalmanFilter
    if tuple(map(int, re.findall(r"\d+", pykalman.__version__)[:3])) < _PER_STEP_FROM:
        raise InputError(
            f"Q or R is given per step, and pykalman {pykalman.__version__} would use the first step's throughout.",
            remedy=f'Run: pip install "pykalman>={".".join(map(str, _PER_STEP_FROM))}"',
        )
    return VaryingKalmanFilter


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
    return _filter_class(terms)(
        transition_matrices=_plain(finite("F", model.F)),
        transition_offsets=_plain(terms.offset[:moves] + pushes),
        transition_covariance=_plain(terms.Q),
        observation_matrices=_plain(finite("H", model.H)),
        observation_offsets=terms.bias,
        observation_covariance=_plain(terms.R),
        initial_state_mean=terms.x0,
        initial_state_covariance=terms.P0,
    )
