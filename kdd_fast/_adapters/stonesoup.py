"""A Stone Soup transition model that samples and scores an identified density."""

from datetime import timedelta
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from .._base.optional import needing
from .._density.base import Density
from .._density.scipy import generator_of
from .._messages import InputError
from .._model.linear import LinearModel
from .._result.result import Result
from .._types import Floats
from .moments import gain_of, require_constant

with needing("stonesoup", "to_stonesoup"):
    from stonesoup.base import Property
    from stonesoup.models.transition import TransitionModel
    from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors
    from stonesoup.types.numeric import Probability

_JITTER = 0.02  # of a step
_TAIL = 1e-4  # see `Density.logpdf`
_ROUNDING = 1e-12  # of a state's size
_SLACK = 1e-6  # of the noise's: draws from a singular Gaussian stray from its subspace


def _seconds(interval: Any) -> Any:
    """Return a `timedelta` of Python, pandas or NumPy in seconds, and anything else as it is."""
    if isinstance(interval, np.timedelta64):
        if np.datetime_data(interval.dtype)[0] in ("generic", "Y", "M"):
            raise InputError(f"{interval!r} has no length in seconds.", remedy="Give it a unit of weeks or less.")
        return float(interval / np.timedelta64(1, "s"))
    return interval.total_seconds() if isinstance(interval, timedelta) else interval


def vectors(columns: Floats) -> Any:
    return columns.view(StateVector if columns.shape[1] == 1 else StateVectors)


class IdentifiedTransitionModel(TransitionModel):
    """`x' = F x + gain w`, once for each step in the time interval.

    As elsewhere in Stone Soup, `function` without noise is the expected state and `rvs` has zero mean: the
    mean of w is part of `function`. States are columns.
    """

    transition_matrix: np.ndarray = Property(doc="F, for one step")
    gain: np.ndarray = Property(doc="The noise gain, `(n_x, n_w)`")
    density: Density = Property(doc="The density of w")
    step: float = Property(doc="The log's step, in seconds")
    rng: np.random.Generator = Property(doc="The source of the noise")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._mean, self._cov = self.density.mean(), self.density.cov()

    @property
    def ndim_state(self) -> int:
        return len(self.transition_matrix)

    def _steps(self, time_interval: timedelta | None) -> int:
        steps = 1.0 if time_interval is None else _seconds(time_interval) / self.step
        if not np.isfinite(steps) or round(steps) < 0 or abs(steps - round(steps)) > _JITTER:
            raise InputError(
                f"The density is that of a step of {self.step:g} s, and cannot predict over {steps * self.step:g} s.",
                remedy="Predict forwards by whole steps, or identify from a log with this step.",
            )
        return round(steps)

    def _gains(self, time_interval: timedelta | None) -> list[Floats]:
        """Return the effect of each step's w on the last state."""
        return [
            np.linalg.matrix_power(self.transition_matrix, k) @ self.gain for k in range(self._steps(time_interval))
        ]

    def matrix(self, **kwargs: Any) -> NoReturn:
        raise InputError(
            "A matrix alone would drop the mean of the process noise.",
            remedy="In place of KalmanPredictor use ExtendedKalmanPredictor, which is exact for this model.",
        )

    def jacobian(self, state: Any, time_interval: timedelta | None = None, **kwargs: Any) -> Floats:
        return np.linalg.matrix_power(self.transition_matrix, self._steps(time_interval))

    def covar(self, time_interval: timedelta | None = None, **kwargs: Any) -> Any:
        none = np.zeros((self.ndim_state, self.ndim_state))
        return CovarianceMatrix(sum((gain @ self._cov @ gain.T for gain in self._gains(time_interval)), none))

    def function(self, state: Any, noise: Any = False, time_interval: timedelta | None = None, **kwargs: Any) -> Any:
        x = self.jacobian(state, time_interval) @ np.asarray(state.state_vector, float)
        for gain in self._gains(time_interval):
            x += (gain @ self._mean)[:, None]
        if noise is None or isinstance(noise, bool):
            noise = self.rvs(x.shape[1], time_interval=time_interval, **kwargs) if noise else 0.0
        elif np.shape(noise) not in ((), x.shape, (len(x), 1)):
            raise InputError(f"noise must have the states' shape {x.shape}, not {np.shape(noise)}.")
        return vectors(x + np.asarray(noise, float))

    def rvs(
        self, num_samples: int = 1, time_interval: timedelta | None = None, random_state: Any = None, **kwargs: Any
    ) -> Any:
        rng = self.rng if random_state is None else generator_of(random_state)
        total = np.zeros((self.ndim_state, num_samples))
        for gain in self._gains(time_interval):
            total += gain @ (self.density.rvs(num_samples, rng).reshape(num_samples, self.density.ndim) - self._mean).T
        return vectors(total)

    def logpdf(self, state1: Any, state2: Any, time_interval: timedelta | None = None, **kwargs: Any) -> Any:
        """Return log p(state1 | state2). With fewer noises than states, it is -inf for moves that no w can make."""
        if (steps := self._steps(time_interval)) != 1:
            raise InputError(f"The density scores one step of {self.step:g} s, and this interval has {steps}.")
        after, before = (np.asarray(state.state_vector, float) for state in (state1, state2))
        move, inverse = after - self.transition_matrix @ before, np.linalg.pinv(self.gain)
        w = inverse @ move
        values = self.density.logpdf(w.T, tail=_TAIL) - np.log(np.linalg.svd(self.gain, compute_uv=False)).sum()
        if len(w) < len(move):
            sizes = (np.abs(after) + np.abs(self.transition_matrix) @ np.abs(before)).max(axis=0)
            spread = np.trace(self.gain @ self._cov @ self.gain.T) ** 0.5
            values[np.abs(move - self.gain @ w).max(axis=0) > _ROUNDING * sizes + _SLACK * spread] = -np.inf
        return values[0] if len(values) == 1 else values

    def pdf(self, state1: Any, state2: Any, **kwargs: Any) -> Any:
        return Probability.from_log_ufunc(self.logpdf(state1, state2, **kwargs))


def step_seconds(dt: float | timedelta) -> float:
    step = _seconds(dt)
    if not (isinstance(step, Real) and 0 < float(step) < np.inf):
        raise InputError(f"dt must be the log's step, as a positive number of seconds or a timedelta, not {dt!r}.")
    return float(step)


def to_stonesoup(
    estimate: Result, model: LinearModel, dt: float | timedelta, rng: np.random.Generator | int | None
) -> Any:
    gain = gain_of(estimate, model)
    require_constant("Stone Soup", F=model.F, noise_gain=gain)
    return IdentifiedTransitionModel(
        model.F[0], gain[0], estimate.density, step_seconds(dt), np.random.default_rng(rng)
    )
