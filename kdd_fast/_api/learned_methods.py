"""The methods of `Estimate` that apply a result of `learn`."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core import threads as thread_pool
from .._filter.glitches import find_absurd
from .._filter.states import States, states_of
from .._filter.unknowns import ModelOrFunction
from .._messages import At, Call, InputError, Message, Option, announce
from .._model.linear import LinearModel
from .._model.noise.resolve import Noise
from .._result.complete import CompleteModel, complete_model, guide_for, model_for, with_stated
from .._result.learned import Learned
from .._result.result import Result
from .states import checked_bound, filter_states


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LearnedMethods(Result):
    def _learned(self, purpose: str) -> Learned:
        if self.learned is None:
            raise InputError(Call(purpose), " needs a result of ", Call("kdd.learn"), ".")
        return self.learned

    def _for_kalman(self, model: Any, noise: Noise | None, x0: ArrayLike, P0: ArrayLike) -> tuple[Any, ...]:
        from .._adapters.learned import for_kalman

        if self.learned is None:
            return self, model, noise, x0, P0
        return for_kalman(self, self.learned, model, noise, x0, P0)

    def _for_transition(self, model: Any) -> tuple[Result, LinearModel]:
        from .._adapters.learned import for_transition

        return (self, model) if self.learned is None else for_transition(self, self.learned, model)

    def filter_states(
        self,
        model: ModelOrFunction,
        z: ArrayLike,
        noise: Noise | None = None,
        u: ArrayLike | None = None,
        *,
        runs: ArrayLike | None = None,
        smooth: bool = False,
        hypotheses: int | None = None,
        threads: int | None = None,
    ) -> States:
        """Filter a log with all that was learned. The log is stated as the first was.

        Parameters
        ----------
        model : LinearModel or function
            This log's model, without added states. A function is given the learned parameters.
        z, u, runs, smooth, hypotheses, threads : optional but for z
            As for `kdd.filter_states`.
        noise : noise, optional
            This log's stated sensor noise, if the first had one. A result of `identify` needs it.

        Returns
        -------
        States
            With `x`, `(T, n_x)`, `P`, `(T, n_x, n_x)`, and `loglik`, `(T,)`, for the model's own states.
        """
        if self.learned is None:
            if noise is None or callable(model):
                raise InputError(
                    "A result of identify needs a LinearModel, and the sensor noise as ", Option("noise"), "."
                )
            return filter_states(
                model, z, self.density, noise, u, runs=runs, smooth=smooth, hypotheses=hypotheses, threads=threads
            )
        guide = guide_for(self.learned, noise)
        log = guide.log(model_for(self.learned, model), z, u, runs)
        noises, absurd = with_stated(self.learned._guarded, guide), find_absurd(log)
        with thread_pool.limit(threads):
            states = states_of(absurd.removed_from(log), noises, checked_bound(hypotheses), bool(smooth))
        doubts = list(guide.fixed.doubts) if guide.fixed else []
        if rows := np.unique(absurd.rows).tolist():
            cause = f"{len(rows):,} reading(s) are absurdly far out, and were taken as missing; the first is "
            doubts.append(Message(cause, At((rows[0],)), "."))
        announce(doubts)
        return states

    def complete_model(self, model: ModelOrFunction, noise: Noise | None = None) -> CompleteModel:
        """Return the learned model with its added states, as plain matrices and mixtures.

        Parameters
        ----------
        model, noise : LinearModel or function, and noise
            As for `filter_states`.

        Returns
        -------
        CompleteModel
        """
        learned = self._learned("complete_model")
        return complete_model(model_for(learned, model), guide_for(learned, noise), learned._noises)

    def to_filterpy_imm(
        self, model: ModelOrFunction, noise: Noise | None = None, *, x0: ArrayLike, P0: ArrayLike
    ) -> Any:
        """Return an interacting multiple-model (IMM) filter, with a mode for each pair of a term of w and one of v.

        Parameters
        ----------
        model, noise : LinearModel or function, and noise
            As for `filter_states`, but the same at every step.
        x0, P0 : array_like, shapes (n_x,) and (n_x, n_x), or numbers
            The mean and covariance of the model's own first state. Any added states follow it in the filter's.

        Returns
        -------
        filterpy.kalman.IMMEstimator
        """
        from .._adapters.filterpy_imm import to_filterpy_imm

        self._learned("to_filterpy_imm")
        return to_filterpy_imm(self.complete_model(model, noise), x0, P0)

    def to_stonesoup_modes(
        self,
        model: ModelOrFunction,
        dt: float | timedelta,
        noise: Noise | None = None,
        *,
        rng: np.random.Generator | int | None = None,
    ) -> tuple[Any, Any]:
        """Return the complete model for Stone Soup's multi-model particle filter, with a mode for each term of w.

        Parameters
        ----------
        model, noise : LinearModel or function, and noise
            As for `filter_states`, but the same at every step.
        dt : float or timedelta
            The log's step, in seconds.
        rng : numpy.random.Generator or int, optional
            A generator or a seed for the process noise.

        Returns
        -------
        predictor : stonesoup.predictor.particle.MultiModelPredictor
        measurement_model : stonesoup.models.measurement.MeasurementModel
            It scores a reading by the sensor noise's whole density, whose terms do not last here.
        """
        from .._adapters.stonesoup_modes import to_stonesoup_modes

        self._learned("to_stonesoup_modes")
        return to_stonesoup_modes(self.complete_model(model, noise), dt, rng)
