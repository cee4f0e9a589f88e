"""A FilterPy Kalman filter that knows the process noise's mean."""

from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.optional import needing
from .._messages import Call, InputError
from .._model.linear import LinearModel
from .._model.noise.resolve import Noise
from .._result.result import Result
from .._types import Floats
from .moments import KalmanTerms, require_constant

with needing("filterpy", "to_filterpy"):
    from filterpy.kalman import KalmanFilter


class OffsetKalmanFilter(KalmanFilter):
    """A `KalmanFilter` whose prediction is `F x + B u + offset`. FilterPy's own takes the noise's mean as zero."""

    offset: Floats

    def _push(self, u: Any, B: Any) -> dict[str, Any]:
        """Return arguments for FilterPy whose product `B u` is the whole push, shaped like x so as not to broadcast."""
        B, push = self.B if B is None else B, self.offset
        if u is not None and np.any(u):
            if B is None or np.size(u) != np.shape(B)[1]:
                raise InputError(
                    f"u has {np.size(u)} value(s), but the model has {0 if B is None else np.shape(B)[1]}."
                )
            push = push + B @ np.ravel(u)
        return {"u": 1.0, "B": push.reshape(np.shape(self.x))}

    def predict(self, u: Any = None, B: Any = None, F: Any = None, Q: Any = None) -> None:
        super().predict(F=F, Q=Q, **self._push(u, B))

    def predict_steadystate(self, u: Any = 0, B: Any = None) -> None:
        super().predict_steadystate(**self._push(u, B))

    def get_prediction(self, u: Any = None, B: Any = None, F: Any = None, Q: Any = None) -> Any:
        ahead = copy(self)  # FilterPy's own method has other arguments in each release
        ahead.predict(u, B, F, Q)
        return ahead.x, ahead.P

    def rts_smoother(self, Xs: Any, Ps: Any, Fs: Any = None, Qs: Any = None, inv: Any = np.linalg.inv) -> Any:
        if self.B is not None:
            raise InputError(
                "FilterPy's smoother leaves out the inputs u.",
                remedy=["Smooth with ", Call("to_pykalman"), ", which takes them."],
            )
        x, P, K, Pp = super().rts_smoother(Xs, Ps, Fs, Qs, inv)
        # x[k] = Xs[k] + K[k] (x[k+1] - F Xs[k] - offset) is linear, so the offset's share can be added afterwards.
        share = np.zeros(self.dim_x)
        for k in range(len(x) - 2, -1, -1):
            share = K[k] @ (share - self.offset)
            x[k] += share.reshape(x[k].shape)
        return x, P, K, Pp


def to_filterpy(estimate: Result, model: LinearModel, noise: Noise, x0: ArrayLike, P0: ArrayLike) -> Any:
    terms = KalmanTerms.of(estimate, model, noise, x0, P0)
    require_constant("FilterPy", F=model.F, H=model.H, G=model.G, noise_gain=model.noise_gain, R=terms.R)
    if (np.abs(terms.bias) > 1e-9 * np.sqrt(np.diag(terms.R[0]))).any():
        raise InputError(
            f"The sensor noise has mean {terms.bias.tolist()}, and FilterPy takes it as zero.",
            remedy=[
                f"Subtract it from the measurements and give kdd.Gaussian({terms.R[0].tolist()}) as the noise, or use ",
                Call("to_pykalman"),
                ".",
            ],
        )
    kf = OffsetKalmanFilter(dim_x=model.n_x, dim_z=model.n_z, dim_u=model.n_u)
    kf.F, kf.H, kf.B = (None if matrix is None else matrix[0].copy() for matrix in (model.F, model.H, model.G))
    kf.offset, kf.Q, kf.R, kf.x, kf.P = terms.offset[0], terms.Q[0], terms.R[0], terms.x0, terms.P0
    return kf
