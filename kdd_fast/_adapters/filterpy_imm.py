"""A FilterPy IMM estimator with a mode for each pair of a term of w and a term of v."""

from copy import deepcopy
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.optional import needing
from .._messages import InputError, Option
from .._result.complete import CompleteModel
from .._types import Floats
from .filterpy import OffsetKalmanFilter
from .learned import extended_start
from .moments import require_constant

with needing("filterpy", "to_filterpy_imm"):
    from filterpy.kalman import IMMEstimator

_MOST_MODES = 256  # FilterPy's time grows with their square


class ModeFilter(OffsetKalmanFilter):
    """A filter for one mode, whose sensor noise has the mean `bias`."""

    bias: Floats

    def update(self, z: Any, R: Any = None, H: Any = None) -> None:
        super().update(None if z is None else np.ravel(z) - self.bias, R, H)


def to_filterpy_imm(complete: CompleteModel, x0: ArrayLike, P0: ArrayLike) -> Any:
    model, w, v_weights = complete.model, complete.process_noise, complete.noise_weights
    require_constant("FilterPy", F=model.F, H=model.H, G=model.G, noise_gain=model.noise_gain, R=complete.R)
    if (modes := len(w.weights) * len(v_weights)) > _MOST_MODES:
        raise InputError(
            f"The IMM would have {modes:,} modes.",
            remedy=("Learn each axis alone, or with fewer ", Option("terms"), " and ", Option("noise_terms"), "."),
        )
    assert model.noise_gain is not None
    gain, (start, spread), filters = model.noise_gain[0], extended_start(complete, x0, P0), []
    for a, b in product(range(len(w.weights)), range(len(v_weights))):
        kf = ModeFilter(dim_x=model.n_x, dim_z=model.n_z, dim_u=model.n_u)
        kf.F, kf.H, kf.B = (None if matrix is None else matrix[0].copy() for matrix in (model.F, model.H, model.G))
        kf.offset, kf.Q, kf.x, kf.P = gain @ w.means[a], gain @ w.covs[a] @ gain.T, start.copy(), spread.copy()
        kf.bias, kf.R = complete.noise_means[0, b], complete.noise_covs[0, b].copy()
        filters.append(kf)
    if modes == 1:  # FilterPy wants two, and two alike are the Kalman filter
        return IMMEstimator([filters[0], deepcopy(filters[0])], np.full(2, 0.5), np.full((2, 2), 0.5))
    moves = np.kron(complete.transition, complete.noise_transition)
    return IMMEstimator(filters, np.kron(w.weights, v_weights), moves)
