"""Any noise as a Gaussian mixture."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import kdd_fast as kdd
from kdd_fast._model.noise.as_mixture import TOLERANCE, as_mixture, mixtures_of_law
from kdd_fast._model.noise.resolve import resolve


def density_of(mixture):
    return kdd.MixtureDensity(mixture.weights, mixture.means, mixture.covs[0])


def distance(density, truth):
    x = truth.ppf((np.arange(40_000) + 0.5) / 40_000)
    return 2 * np.maximum(1 - density.pdf(x) / truth.pdf(x), 0).mean()


def test_mixtures_are_kept_exactly():
    covs = np.outer(np.arange(1.0, 6.0), [1.0, 9.0])
    weights, means, found, error = as_mixture(kdd.GaussianMixture([0.75, 0.25], [1.0, -2.0], covs), 1)
    assert (weights.tolist(), means.tolist(), error) == ([0.75, 0.25], [[1.0], [-2.0]], 0.0)
    assert_array_equal(found, covs[..., None, None])


def test_independent_axes_multiply_out():
    first = kdd.MixtureDensity([0.75, 0.25], [1.0, -2.0], [1.0, 9.0])
    noise, points = [first, stats.norm(5, 2), stats.laplace()], np.random.default_rng(0).normal(size=(9, 3))
    axes, joint = mixtures_of_law(*resolve(noise, 3)), as_mixture(noise, 3)
    assert [axis.error == 0 for axis in axes] == [True, True, False]
    each = [first.pdf(points[:, 0]), noise[1].pdf(points[:, 1]), density_of(axes[2]).pdf(points[:, 2])]
    assert_allclose(density_of(joint).pdf(points), np.prod(each, axis=0))
    assert len(mixtures_of_law(*resolve(kdd.Gaussian(np.eye(2)), 2))) == 1
    with pytest.raises(ValueError, match="w has 3 component"):
        as_mixture(noise, 2, "w")


@pytest.mark.parametrize(
    ("law", "most_terms"),
    [(stats.laplace(6e6, 1e-3), 5), (stats.t(3), 5), (stats.cauchy(), 10), (stats.gamma(4, scale=1e-9), 7)],
    ids=lambda value: getattr(getattr(value, "dist", None), "name", value),
)
def test_body_moments_and_far_tail(law, most_terms):
    mixture = as_mixture(law, 1)
    density = density_of(mixture)
    assert len(mixture.weights) <= most_terms
    assert mixture.error <= TOLERANCE
    assert distance(density, law) == pytest.approx(mixture.error, abs=2e-3)
    levels = np.array([1e-2, 1e-4, 1e-6])
    assert (density.to_scipy().sf(law.isf(levels)) > levels / 3).all()
    if np.isfinite(law.var()):
        assert_allclose([density.mean().item(), density.cov().item()], law.stats(), rtol=1e-6, atol=1e-9 * law.var())


def test_an_error_above_the_tolerance_is_reported():
    mixture = as_mixture(stats.uniform(), 1)
    assert TOLERANCE < mixture.error < 0.08
    assert distance(density_of(mixture), stats.uniform()) == pytest.approx(mixture.error, abs=2e-3)


def test_samples_keep_their_moments_and_shape():
    rng = np.random.default_rng(0)
    samples = rng.gamma(2, size=(5000, 2)) @ [[1.0, 1e5], [0.0, 1e4]]
    density = density_of(as_mixture(kdd.Empirical(samples), 2))
    assert_allclose(density.mean(), samples.mean(axis=0))
    assert_allclose(density.cov(), np.cov(samples.T, bias=True))
    assert distance(density.marginal(0), stats.gamma(2)) < 0.12
    assert len(as_mixture(kdd.Empirical(rng.normal(size=500)), 1).weights) == 1
    assert as_mixture(kdd.Empirical(np.ones(30)), 1).covs.item() == 0


@pytest.mark.parametrize("ndim", [1, 2])
def test_grid_densities(ndim):
    truth = kdd.MixtureDensity([0.7, 0.3], np.outer([-1.0, 2.0], np.ones(ndim)), [np.eye(ndim), 0.5 * np.eye(ndim)])
    grid = kdd.Grid([-6] * ndim, [6] * ndim, 256)
    mixture = as_mixture(kdd.GridDensity(grid, truth.pdf(grid.points())), ndim)
    assert_allclose(mixture.weights, [0.7, 0.3], atol=0.02)
    assert mixture.error < ndim * TOLERANCE


@pytest.mark.parametrize("matrix", [[[0.0, 2.0], [-1.0, 0.0]], [[1.0, 2.0], [-1.0, 3.0]]])
def test_independent_sources_are_kept_exactly(matrix, rng):
    sources = [kdd.MixtureDensity([0.75, 0.25], [1.0, -2.0], [1.0, variance]) for variance in (4.0, 9.0)]
    density, points = kdd.ProductDensity(sources, matrix), rng.normal(size=(9, 2))
    assert_allclose(density_of(as_mixture(density, 2)).pdf(points), density.pdf(points))
    assert len(mixtures_of_law(*resolve(density, 2))) == (1 if np.all(matrix) else 2)


def test_a_product_of_long_mixtures_is_shortened():
    source = kdd.MixtureDensity(np.full(20, 0.05), np.zeros(20), np.linspace(0.5, 2.0, 20))
    mixture = as_mixture([source] * 3, 3)
    assert len(mixture.weights) <= 27
    assert 0 < mixture.error <= 3 * TOLERANCE
