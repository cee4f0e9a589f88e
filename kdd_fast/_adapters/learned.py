"""A learned result in the terms of the other adapters."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._filter.guide import Guide
from .._filter.unknowns import ModelOrFunction
from .._model.linear import LinearModel
from .._model.noise.mixture import Gaussian
from .._model.noise.resolve import Noise
from .._result.complete import CompleteModel, complete_model, guide_for, model_for
from .._result.learned import Learned
from .._result.result import Result
from .._types import Floats
from .moments import first_state


def _driven(estimate: Result, complete: CompleteModel) -> Result:
    """Return the result with the noise that drives the complete model."""
    density = complete.process_noise
    return replace(
        estimate, density=density, mean=density.mean(), cov=complete.Q, components=tuple(range(density.ndim))
    )


def extended_start(complete: CompleteModel, x0: ArrayLike, P0: ArrayLike) -> tuple[Floats, Floats]:
    """Return the first state with the added ones, given that of the user's own."""
    from scipy.linalg import block_diag

    start, spread = first_state(x0, P0, complete.model.n_x - len(complete.added_mean))
    return np.append(start, complete.added_mean), block_diag(spread, complete.added_cov)


def for_kalman(
    estimate: Result, learned: Learned, model: ModelOrFunction, noise: Noise | None, x0: ArrayLike, P0: ArrayLike
) -> tuple[Result, LinearModel, Noise, Floats, Floats]:
    """Return the arguments of a Kalman filter's adapter. Without added states, its Q and R are `learned`'s."""
    noises = learned._noises if any(learned._noises.coloured) else learned._gaussian
    complete = complete_model(model_for(learned, model), guide_for(learned, noise), noises)
    sensors = Gaussian(complete.R, complete.noise_weights @ complete.noise_means[0])
    return _driven(estimate, complete), complete.model, sensors, *extended_start(complete, x0, P0)


def for_transition(estimate: Result, learned: Learned, model: ModelOrFunction) -> tuple[Result, LinearModel]:
    """Return the arguments of an adapter that needs nothing of the sensors."""
    plain = model_for(learned, model)
    if not any(learned._noises.coloured):
        return estimate, plain
    complete = complete_model(plain, Guide.of(None, plain.n_z, False), learned._noises)
    return _driven(estimate, complete), complete.model
