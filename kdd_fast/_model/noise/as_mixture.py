"""Any noise as a Gaussian mixture, for the filter: exactly where it is one, and else to a tolerance."""

from functools import reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._density.mixture import MixtureDensity
from ..._density.product import ProductDensity
from ..._messages import Call, InputError
from ..._types import Floats
from .empirical import JointDensityLaw, JointSampleLaw
from .independent import IndependentLaw
from .law import Law
from .marginals import CdfMarginal, DensityMarginal, Marginal, MixtureMarginal, SampleMarginal
from .mixture import MixtureLaw
from .resolve import Noise, resolve
from .scipy_marginal import ScipyMarginal

TOLERANCE = 0.02  # in the integral of |p - p_hat|, for each axis
MOST_TERMS = 12  # that are fitted to one axis, or to several together
_MOST_PRODUCT_TERMS = 4096  # independent axes get fewer terms each, to keep their product below this
_JUDGED_DRAWS = 8192


class Mixture(NamedTuple):
    """A noise's mean is kept, and its covariance where that is finite.

    `error` is the integral of |p - p_hat|: 0 where the mixture is exact, and above the tolerance where a jump or a
    pole needs more terms than are allowed. For samples it is what their histograms show beyond chance.
    """

    weights: Floats  # (K,)
    means: Floats  # (K, n)
    covs: NDArray[Any]  # (T or 1, K, n, n)
    error: float


def _of_axis(weights: Floats, means: Floats, variances: Floats, error: float) -> Mixture:
    return Mixture(weights, means[:, None], variances[None, :, None, None], error)


def _of_samples(samples: Floats, most_terms: int) -> Mixture:
    from .fit_to_samples import fit_to_samples, histogram_error

    weights, means, covs = parts = fit_to_samples(samples, most_terms)
    return Mixture(weights, means, covs[None], histogram_error(samples, parts))


def _of_density(law: JointDensityLaw) -> Mixture:
    from .fit_to_samples import Parts, fit_to_samples

    draws = law.density.rvs(_JUDGED_DRAWS, rng=1)
    heights = law.density.pdf(draws)

    def error(parts: Parts) -> float:
        return 2 * float(np.maximum(1 - MixtureDensity(*parts).pdf(draws) / heights, 0.0).mean())

    allowed = TOLERANCE * law.mean.size
    parts = fit_to_samples(law.mean + law.centred, MOST_TERMS, lambda parts: error(parts) <= allowed)
    return Mixture(parts[0], parts[1], parts[2][None], error(parts))


def _of_marginal(law: Marginal, most_terms: int) -> Mixture:
    if isinstance(law, MixtureMarginal):
        return _of_axis(law.weights, law.mean + law.offsets, law.variances, 0.0)
    if isinstance(law, SampleMarginal):
        return _of_samples(law.samples[:, None], most_terms)
    if isinstance(law, ScipyMarginal) and law.name == "norm":
        return _of_axis(np.ones(1), np.array([law.mean]), np.array([law.variance]), 0.0)
    from .fit_to_cdf import fit_to_cdf

    assert isinstance(law, CdfMarginal)
    return _of_axis(*fit_to_cdf(law, TOLERANCE, most_terms))


def _with_fewer_terms(axis: Mixture, most_terms: int) -> Mixture:
    if len(axis.weights) <= most_terms or not axis.covs.all():
        return axis
    return _of_marginal(DensityMarginal(MixtureDensity(axis.weights, axis.means, axis.covs[0])), most_terms)


def _of_marginals(marginals: list[Marginal], most_terms: int) -> list[Mixture]:
    fitted = {law: _of_marginal(law, most_terms) for law in dict.fromkeys(marginals)}  # one law may serve every axis
    return [fitted[law] for law in marginals]


def product(axes: list[Mixture], name: str = "noise") -> Mixture:
    """Return the joint mixture of independent axes. Its error is at most the sum of theirs, which is given."""
    counts = [len(axis.weights) for axis in axes]
    if prod(counts) > _MOST_PRODUCT_TERMS:
        raise InputError(
            f"The {len(axes)} independent axes of {name} make a mixture of {prod(counts):,} terms, and at most "
            f"{_MOST_PRODUCT_TERMS:,} are taken.",
            remedy=["State it as one ", Call("kdd.GaussianMixture"), " of all axes, with fewer terms."],
        )
    picks = np.indices(counts).reshape(len(axes), -1)
    weights = reduce(np.multiply.outer, [axis.weights for axis in axes]).ravel()
    means = np.column_stack([axis.means[pick, 0] for axis, pick in zip(axes, picks, strict=True)])
    variances = np.column_stack([axis.covs[0, pick, 0, 0] for axis, pick in zip(axes, picks, strict=True)])
    return Mixture(weights, means, (variances[..., None] * np.eye(len(axes)))[None], sum(axis.error for axis in axes))


def _of_sources(density: ProductDensity, name: str) -> Mixture:
    weights, means, covs, error = as_mixture(list(density.sources), density.ndim, name)
    return Mixture(weights, means @ density.matrix.T, density.matrix @ covs @ density.matrix.T, error)


def mixtures_of_law(law: Law, covs: NDArray[Any], name: str = "noise") -> list[Mixture]:
    """Return a 1-D mixture for each axis if the law has independent axes, else its one joint mixture."""
    if isinstance(law, IndependentLaw):
        return _of_marginals(law.marginals, MOST_TERMS)
    if isinstance(law, MixtureLaw):
        return [Mixture(law.weights, law.means, covs, 0.0)]
    if isinstance(law, JointDensityLaw):
        return [_of_sources(law.density, name) if isinstance(law.density, ProductDensity) else _of_density(law)]
    assert isinstance(law, JointSampleLaw)
    return [_of_samples(law.mean + law.centred, MOST_TERMS)]


def as_mixture(noise: Noise, size: int, name: str = "noise") -> Mixture:
    """Return a noise of `size` components as one mixture, of as few terms as meet the tolerance."""
    law, covs = resolve(noise, size, name)
    if not isinstance(law, IndependentLaw):
        return mixtures_of_law(law, covs, name)[0]
    most_terms = max(count for count in range(1, MOST_TERMS + 1) if count**size <= _MOST_PRODUCT_TERMS)
    axes = _of_marginals(law.marginals, most_terms)
    if prod(len(axis.weights) for axis in axes) > _MOST_PRODUCT_TERMS:
        axes = [_with_fewer_terms(axis, most_terms) for axis in axes]
    return product(axes, name)
