"""Smoothing keeps the tails that the data show, and does not move the mean."""

import numpy as np
import pytest
from cases import WALK
from scipy import stats

import kdd_fast as kdd


@pytest.mark.parametrize("method", ["kdd", "auto"])
def test_a_lognormal_tail_is_kept(method):
    truth, noise = stats.lognorm(1), kdd.Gaussian(0.76**2)
    log = kdd.simulate(WALK, truth, noise, 10**6, rng=0)
    density = kdd.identify(WALK, log.z, noise, method=method).density
    assert 1 - density.cdf(22) == pytest.approx(np.mean(log.w > 22), rel=0.1)
    assert density.mean()[0] == pytest.approx(log.w.mean(), abs=0.01)
    assert density.cov()[0, 0] == pytest.approx(log.w.var(), rel=0.12)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("count", [2000, 50_000])
def test_kdd_keeps_rare_far_values_on_every_axis(count, d):
    rng = np.random.default_rng(count)
    w = stats.pareto(3.5).rvs((count, d), rng) * [3, -3][:d]
    density = kdd.deconvolve(w + rng.normal(0, 0.4, w.shape), kdd.Gaussian(0.16 * np.eye(d)), method="kdd").density
    far = np.quantile(w[:, 0], 0.99)
    assert 1 - density.marginal(0).cdf(far) == pytest.approx(0.01, rel=0.35)
    np.testing.assert_allclose(density.mean(), w.mean(axis=0), atol=0.04)


@pytest.mark.parametrize("method", ["kdd", "auto", "smooth"])
@pytest.mark.parametrize("count", [2000, 100_000])
@pytest.mark.parametrize("jitter", [0, 0.01])
def test_whole_numbers_keep_their_moments(jitter, count, method, rng):
    samples = rng.poisson(2, count) + rng.normal(0, jitter, count)
    density = kdd.deconvolve(samples, kdd.Gaussian(1e-4), method=method).density
    assert density.mean()[0] == pytest.approx(samples.mean(), abs=0.01 if method == "kdd" else 6 / count**0.5)
    assert density.cov()[0, 0] ** 0.5 == pytest.approx(samples.std(), rel=0.04)
