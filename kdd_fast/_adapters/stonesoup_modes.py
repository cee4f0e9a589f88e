"""A complete model for Stone Soup's multi-model particle filter: terms that last, and the sensor noise's shape."""

from datetime import timedelta
from typing import Any

import numpy as np

from .._base.optional import needing
from .._density.mixture import MixtureDensity
from .._density.scipy import generator_of
from .._result.complete import CompleteModel
from .._types import Floats
from .moments import require_constant
from .stonesoup import IdentifiedTransitionModel, step_seconds, vectors

with needing("stonesoup", "to_stonesoup_modes"):
    from stonesoup.base import Property
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.predictor.particle import MultiModelPredictor
    from stonesoup.types.numeric import Probability


class LearnedMeasurementModel(LinearGaussian):
    """`z = H x + v`. Particle filters see the whole density of v, and Kalman filters its covariance."""

    sensors: np.ndarray = Property(doc="H")
    density: MixtureDensity = Property(doc="The density of v")

    def matrix(self, **kwargs: Any) -> Floats:
        return self.sensors

    def rvs(self, num_samples: int = 1, random_state: Any = None, **kwargs: Any) -> Any:
        return vectors(self.density.rvs(num_samples, generator_of(random_state)).reshape(num_samples, -1).T)

    def logpdf(self, state1: Any, state2: Any, **kwargs: Any) -> Any:
        misses = np.asarray(state1.state_vector, float) - self.sensors @ np.asarray(state2.state_vector, float)
        values = self.density.logpdf(misses.T)
        return values[0] if len(values) == 1 else values

    def pdf(self, state1: Any, state2: Any, **kwargs: Any) -> Any:
        return Probability.from_log_ufunc(self.logpdf(state1, state2, **kwargs))


def to_stonesoup_modes(
    complete: CompleteModel, dt: float | timedelta, rng: np.random.Generator | int | None
) -> tuple[Any, Any]:
    model, w, generator = complete.model, complete.process_noise, np.random.default_rng(rng)
    require_constant("Stone Soup", F=model.F, H=model.H, noise_gain=model.noise_gain, R=complete.R)
    assert model.noise_gain is not None
    modes = [
        IdentifiedTransitionModel(
            model.F[0], model.noise_gain[0], MixtureDensity([1.0], [mean], [cov]), step_seconds(dt), generator
        )
        for mean, cov in zip(w.means, w.covs, strict=True)
    ]
    predictor = MultiModelPredictor(
        transition_models=modes,
        transition_matrix=complete.transition,
        model_mappings=[list(range(model.n_x))] * len(modes),
    )
    sensor = LearnedMeasurementModel(
        ndim_state=model.n_x,
        mapping=np.abs(model.H[0]).argmax(axis=1).tolist(),
        noise_covar=complete.R[0],
        sensors=model.H[0],
        density=MixtureDensity(complete.noise_weights, complete.noise_means[0], complete.noise_covs[0]),
    )
    return predictor, sensor
