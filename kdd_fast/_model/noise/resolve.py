"""From any way of stating noise to a law and its covariances."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._density.base import Density, density_behind
from ..._density.mixture import MixtureDensity
from ..._density.product import ProductDensity
from ..._messages import InputError
from .empirical import Empirical, JointDensityLaw, JointSampleLaw
from .independent import IndependentLaw
from .law import Law
from .marginals import DensityMarginal, Marginal, MixtureMarginal, SampleMarginal
from .mixture import Gaussian, GaussianMixture, MixtureLaw
from .scipy_marginal import ScipyMarginal, is_continuous

Noise = Any  # Gaussian, GaussianMixture, Empirical, a Density, a SciPy distribution, or a list with one per sensor


def _as_axes(noise: Noise) -> Noise:
    """Return a density whose axes are independent as the list of them, which is exact. Leave any other noise."""
    density = density_behind(noise) or noise
    if isinstance(density, ProductDensity) and np.count_nonzero(density.matrix) == density.ndim:
        return [density.marginal(axis) for axis in range(density.ndim)]
    return noise


def _joint(noise: Noise, size: int) -> tuple[Law, NDArray[Any]] | None:
    """Resolve the kinds of noise that state their own number of sensors."""
    if isinstance(noise, Gaussian):
        return noise._law, noise.cov[:, None] if noise.cov.ndim == 3 else noise.cov[None, None]
    if type(noise).__name__ == "multivariate_normal_frozen":
        return _joint(Gaussian(noise.cov, noise.mean), size)
    if (density := density_behind(noise)) and density.ndim > 1:
        noise = density
    if isinstance(noise, GaussianMixture):
        return MixtureLaw(noise.weights, noise.means), noise.covs if noise.covs.ndim == 4 else noise.covs[None]
    if isinstance(noise, Empirical):
        samples = noise.samples
        law = IndependentLaw([SampleMarginal(samples[:, 0])]) if samples.shape[1] == 1 else JointSampleLaw(samples)
        return law, np.atleast_2d(np.cov(samples.T, bias=True))[None, None]
    if isinstance(noise, MixtureDensity) and (noise.ndim > 1 or size == 1):
        return MixtureLaw(noise.weights / noise.weights.sum(), noise.means), noise.covs[None]
    if isinstance(noise, Density) and noise.ndim > 1:
        return JointDensityLaw(noise), noise.cov()[None, None]
    return None


def _marginal(noise: Noise, name: str) -> Marginal:
    noise = density_behind(noise) or noise
    if joint := _joint(noise, 1):
        law, covs = joint
        if law.mean.size > 1 or len(covs) > 1:
            raise InputError(f"{name} must be for one sensor and the same at every step.")
        if isinstance(law, MixtureLaw):
            return MixtureMarginal(law.weights, law.means[:, 0], covs.ravel().astype(float))
        return SampleMarginal(noise.samples[:, 0])
    if isinstance(noise, Density):
        return DensityMarginal(noise)
    stats = sys.modules.get("scipy.stats")
    if stats and isinstance(noise, stats.rv_continuous) and not isinstance(noise, stats.rv_histogram):
        raise InputError(f"{name} is a family; give it its parameters, as in scipy.stats.{noise.name}(scale=0.1).")
    if not is_continuous(noise):
        raise InputError(
            f"{name} must be kdd.Gaussian(cov), kdd.GaussianMixture, kdd.Empirical, a kdd.Density, a continuous "
            f"univariate SciPy distribution, or a list with one of these per sensor, not {type(noise).__name__}.",
            remedy="Give the result's .density or .noise_density." if hasattr(noise, "density") else (),
        )
    return ScipyMarginal(noise)


def _marginals(noise: Noise, size: int, name: str) -> list[Marginal]:
    if isinstance(noise, list | tuple) and noise:
        return [_marginal(item, f"{name}[{i}]") for i, item in enumerate(noise)]
    return [_marginal(noise, name)] * size


def _require_size(noise: Noise, found: int, size: int, name: str) -> None:
    if found != size:
        diagonal = f"For independent ones, give cov=np.diag(variances), ({size}, {size})."
        raise InputError(
            f"{name} has {found} component(s), but the model needs {size}.",
            remedy=diagonal if isinstance(noise, Gaussian) and size > 1 else (),
        )


def resolve(noise: Noise, size: int, name: str = "noise") -> tuple[Law, NDArray[Any]]:
    """Return the law of a noise with `size` components, and its covariances `(T or 1, K, size, size)`."""
    noise = noise if isinstance(noise, Gaussian) else _as_axes(noise)
    resolved = _joint(noise, size)
    if resolved is None:
        marginals = _marginals(noise, size, name)
        law: Law = IndependentLaw(marginals)
        if all(isinstance(m, ScipyMarginal) and m.name == "norm" for m in marginals):
            law = MixtureLaw(law.weights, law.mean[None])
        resolved = law, np.diag([marginal.variance for marginal in marginals])[None, None]
    _require_size(noise, resolved[0].mean.size, size, name)
    return resolved
