"""From any way of stating noise to a law and its covariances."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._messages import InputError
from .empirical import Empirical, JointSampleLaw
from .independent import IndependentLaw
from .law import Law
from .marginals import Marginal, MixtureMarginal, SampleMarginal, ScipyMarginal
from .mixture import Gaussian, GaussianMixture, MixtureLaw

Noise = Any  # Gaussian, GaussianMixture, Empirical, a SciPy distribution, or a list with one per sensor


def _joint(noise: Noise) -> tuple[Law, NDArray[Any]] | None:
    """Resolve the kinds of noise that state their own number of sensors."""
    if type(noise).__name__ == "multivariate_normal_frozen":
        noise = Gaussian(noise.cov, noise.mean)
    if isinstance(noise, Gaussian):
        covs = noise.cov if noise.cov.ndim == 3 else noise.cov[None]
        return MixtureLaw(np.ones(1), noise.mean[None]), covs[:, None]
    if isinstance(noise, GaussianMixture):
        return MixtureLaw(noise.weights, noise.means), noise.covs if noise.covs.ndim == 4 else noise.covs[None]
    if isinstance(noise, Empirical):
        samples = noise.samples
        law = IndependentLaw([SampleMarginal(samples[:, 0])]) if samples.shape[1] == 1 else JointSampleLaw(samples)
        return law, np.atleast_2d(np.cov(samples.T, bias=True))[None, None]
    return None


def _marginal(noise: Noise, name: str) -> Marginal:
    if joint := _joint(noise):
        law, covs = joint
        if law.mean.size > 1 or len(covs) > 1:
            raise InputError(f"{name} must be for one sensor and the same at every step.")
        if isinstance(law, MixtureLaw):
            return MixtureMarginal(law.weights, law.offsets[:, 0] + law.mean, covs.ravel().astype(float))
        return SampleMarginal(noise.samples[:, 0])
    stats = sys.modules.get("scipy.stats")
    if stats and isinstance(noise, stats.rv_continuous) and not isinstance(noise, stats.rv_histogram):
        raise InputError(f"{name} is a family; give it its parameters, as in scipy.stats.{noise.name}(scale=0.1).")
    discrete = hasattr(noise, "pmf") and hasattr(noise, "ppf")
    if discrete or not (hasattr(noise, "cdf") and (hasattr(noise, "ppf") or hasattr(noise, "icdf"))):
        raise InputError(
            f"{name} must be kdd.Gaussian(cov), kdd.GaussianMixture, kdd.Empirical, a continuous univariate "
            f"SciPy distribution, or a list with one of these per sensor, not {type(noise).__name__}."
        )
    return ScipyMarginal(noise)


def resolve(noise: Noise, size: int, name: str = "noise") -> tuple[Law, NDArray[Any]]:
    """Return the law of a noise with `size` components, and its covariances `(T or 1, K, size, size)`."""
    resolved = _joint(noise)
    if resolved is None:
        if isinstance(noise, list | tuple) and noise:
            marginals = [_marginal(item, f"{name}[{i}]") for i, item in enumerate(noise)]
        else:
            marginals = [_marginal(noise, name)] * size
        law: Law = IndependentLaw(marginals)
        if all(isinstance(m, ScipyMarginal) and m.name == "norm" for m in marginals):
            law = MixtureLaw(law.weights, law.mean[None])
        resolved = law, np.diag([marginal.variance for marginal in marginals])[None, None]
    if resolved[0].mean.size != size:
        hint = f" For independent ones, give cov=np.diag(variances), ({size}, {size})." if size > 1 else ""
        raise InputError(
            f"{name} has {resolved[0].mean.size} component(s), but the model needs {size}."
            + (hint if isinstance(noise, Gaussian) else "")
        )
    return resolved
