"""The noise transforms against exact sums over every step."""

import naive
import numpy as np
import pytest
from cases import random_covs, summary_of
from scipy import integrate, stats

import kdd_fast as kdd
from kdd_fast._model.noise.law import Steps
from kdd_fast._model.noise.resolve import resolve
from kdd_fast._model.noise.scipy_marginal import ScipyMarginal
from kdd_fast._summary.binned import Binned, cell_box

SHAPES = [(64,), (24, 16), (8, 12, 9)]


def steps_of(taps, covs):
    return Steps(np.full(len(taps), 1 / len(taps)), taps, covs)


@pytest.mark.parametrize("scale", [0.0, 0.3, 30.0])
@pytest.mark.parametrize("shape", SHAPES)
def test_mixture_recurrence_is_within_1e_10(shape, scale):
    rng = np.random.default_rng(0)
    weights, means, covs = [0.7, 0.3], rng.normal(size=(2, 3)), random_covs(rng, 20, 2, 2, 3)
    taps = scale * rng.normal(size=(20, 2, len(shape), 3))
    law, _ = resolve(kdd.GaussianMixture(weights, means, covs[0, 0]), 3)
    exact = naive.noise_transform(lambda k, j, s: naive.mixture_cf(s, weights, means, covs[k, j]), taps, shape)
    np.testing.assert_allclose(law.transfer(steps_of(taps, covs), shape), exact, atol=1e-10)


@pytest.mark.parametrize(("count", "tolerance"), [(1, 1e-12), (30, 1e-5)])
@pytest.mark.parametrize("shape", SHAPES)
def test_independent_sensors(shape, count, tolerance):
    taps = np.random.default_rng(1).normal(size=(count, 2, len(shape), 2))
    law, covs = resolve([stats.laplace(3, 2), stats.expon(scale=0.5)], 2)

    def cf(k, j, s):
        return np.exp(-0.5j * s[..., 1]) / (1 + 4 * s[..., 0] ** 2) / (1 - 0.5j * s[..., 1])

    exact = naive.noise_transform(cf, taps, shape)
    np.testing.assert_allclose(law.transfer(steps_of(taps, covs[None]), shape), exact, atol=tolerance)


@pytest.mark.parametrize(
    "noise",
    [
        stats.t(3, 1, 2),
        stats.t(df=80),
        stats.uniform(1, 2),
        stats.gamma(2.5, scale=0.3),
        stats.triang(0.2),
        stats.lognorm(0.5),
        stats.logistic(loc=-4),
        stats.norm(2, 0.5),
    ],
    ids=lambda noise: noise.dist.name,
)
def test_scipy_characteristic_functions_and_moments(noise):
    marginal, t = ScipyMarginal(noise), np.array([0.0, 0.3, 1.0, 4.0])
    x = np.linspace(*noise.ppf([1e-8, 1 - 1e-8]), 400_001)
    exact = integrate.trapezoid(np.exp(1j * np.outer(t, x - noise.mean())) * noise.pdf(x), x)
    np.testing.assert_allclose(marginal.cf(t), exact, atol=2e-5)
    np.testing.assert_allclose(marginal.moments(2), [1, 0, noise.var()], atol=1e-9)


@pytest.mark.parametrize(("sensors", "count"), [(1, 1), (1, 12), (2, 1), (2, 12)])
def test_calibration_samples(sensors, count):
    rng = np.random.default_rng(2)
    samples = rng.gamma(3, size=(4000, sensors)) @ np.triu(np.ones((sensors, sensors)))
    taps, shape = rng.normal(size=(count, 2, sensors, sensors)), (32,) if sensors == 1 else (12, 12)
    law, covs = resolve(kdd.Empirical(samples), sensors)
    exact = naive.noise_transform(lambda k, j, s: np.exp(1j * s @ (samples - law.mean).T).mean(axis=-1), taps, shape)
    found = law.transfer(steps_of(taps, covs[None]), shape)
    np.testing.assert_allclose(found, exact, atol=3 / np.sqrt(4000))
    np.testing.assert_allclose(found[np.abs(exact) > 0.3], exact[np.abs(exact) > 0.3], atol=5e-3)


@pytest.mark.parametrize("kind", ["smooth", "periodic", "random", "planar"])
@pytest.mark.parametrize("gaussian", [False, True])
def test_sampled_steps_are_within_the_stated_tolerance_of_all_steps(kind, gaussian):
    rng, steps = np.random.default_rng(3), 16_000
    k, n = np.arange(steps), 2 if kind == "planar" else 1
    F = {"smooth": 0.9 * np.sin(1e-3 * k), "periodic": 0.3 * (k % 4)}.get(kind, rng.normal(0, 0.4, (steps, n, n)))
    F, H = F.reshape(steps, n, n), np.eye(n) + 0.1 * rng.normal(size=(steps, n, n)) * (kind == "planar")
    weights, means = np.array([0.8, 0.2]), np.array([[-0.2], [0.8]]) * np.ones(n)
    covs = random_covs(rng, steps, 2, n) if kind in ("random", "planar") else np.full((steps, 2, 1, 1), 0.3)
    if gaussian:
        weights, means, covs = np.ones(1), means[:1], covs[:, :1]
    model, noise = kdd.LinearModel(F, H), kdd.GaussianMixture(weights, means, covs)
    z = kdd.simulate(model, kdd.Gaussian(np.eye(n)), noise, steps, rng=0).z
    grid = kdd.Grid([-12] * n, [12] * n, 64 if n == 1 else 20)
    summary = summary_of(model, z, noise, grid=grid)
    data, sizes = Binned.of(summary), [summary.strata[level].steps for level in sorted(summary.strata)]
    assert max(sizes) > summary.capacity
    inverse = np.linalg.inv(H) / summary.frame.grid.step[0]
    taps = np.stack([-F[:-1] @ inverse[:-1], inverse[1:]], axis=1)
    exact = naive.noise_transform(lambda k, j, s: naive.mixture_cf(s, weights, means, covs[k + j]), taps, grid.shape)
    found = np.average(data.transfer, axis=0, weights=sizes) / cell_box(grid.shape)
    np.testing.assert_allclose(found, exact, atol=3e-3)
