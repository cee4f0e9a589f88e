"""The `shape` check fails where the log cannot tell plain shapes apart, and intervals own up to the same limit."""

import warnings

import numpy as np
import pytest
from cases import WALK, failed, walk
from scipy import stats

import kdd_fast as kdd
from kdd_fast._model.examples import planar, scalar

LAPLACE = stats.laplace(scale=0.5**0.5)
TWO_MODES = kdd.GaussianMixture([0.5, 0.5], [-0.95, 0.95], [0.1, 0.1])


def track(process, sigma, steps, seed=0):
    model, noise = kdd.constant_velocity(), kdd.Gaussian(sigma**2)
    return kdd.identify(model, kdd.simulate(model, process, noise, steps, rng=seed).z, noise)


@pytest.mark.parametrize("process", [LAPLACE, TWO_MODES])
def test_a_short_noisy_track_cannot_show_its_shape_and_a_long_one_can(process):
    for seed in range(4):
        est = track(process, 1.0, 2000, seed)
        assert "shape" in failed(est)
        assert est.diagnostics["shape"].message in est.warnings
    assert not track(process, 1.0, 50_000).warnings


@pytest.mark.parametrize("method", ["auto", "kdd", "paper"])
def test_the_papers_examples_pass(method):
    for log in scalar(5000), planar(10_000), planar(10_000, text=True):
        if method != "auto" or log.z.ndim == 1:
            assert "shape" not in failed(kdd.identify(log.model, log.z, log.noise, log.u, method=method))


def test_the_distance_is_that_of_the_likelihood_ratio():
    est = kdd.identify(*walk(4000, stats.norm(), 1.0), method="mixture")
    mean, sigma, x = est.density.mean()[0], est.density.cov()[0, 0] ** 0.5, np.linspace(-12, 12, 2401)
    gaussian = stats.norm.pdf(x, mean, (sigma**2 + 2) ** 0.5)
    modes = np.mean(
        [stats.norm.pdf(x, mean + side * sigma, (0.0975 * sigma**2 + 2) ** 0.5) for side in (-0.95, 0.95)], 0
    )
    expected = np.sqrt(2 * 3999 * np.trapezoid(gaussian * np.log(gaussian / modes), x))
    assert est.diagnostics["shape"].value == pytest.approx(expected, rel=0.05)
    assert "two modes" in est.diagnostics["shape"].message


def test_the_poorly_measured_axis_is_named():
    model, noise = kdd.random_walk(2), kdd.Gaussian(np.diag([0.01, 1.5]))
    z = kdd.simulate(model, kdd.Gaussian(np.eye(2)), noise, 3000, rng=0).z
    assert "along axis 1" in kdd.identify(model, z, noise, method="kdd").diagnostics["shape"].message


def test_a_share_of_good_readings_is_enough():
    variances = np.where(np.arange(6000) < 2000, 0.01, 4.0)
    assert "shape" not in failed(kdd.identify(*walk(6000, stats.norm(), variances), method="kdd"))
    assert "shape" in failed(kdd.identify(*walk(6000, stats.norm(), variances.mean()), method="kdd"))


@pytest.mark.parametrize("method", ["kdd", "mixture"])
def test_intervals_claim_no_tail_that_the_log_cannot_show(method):
    intervals = kdd.identify(*walk(3001, stats.norm()), method=method).intervals(0.5, replicates=10)
    for ask, argument in (intervals.cdf, 9.0), (intervals.pdf, -9.0), (intervals.ppf, 1e-5):
        with pytest.warns(kdd.KddWarning, match=r"rarer than 0\.001") as caught:
            ask(argument)
        assert caught[0].filename == __file__
    band, quantiles = intervals.cdf([-50.0, 50.0]), intervals.ppf([0, 1e-4, 0.5, 1 - 1e-4, 1])
    assert band.upper[0] >= 1e-3
    assert band.lower[1] <= 1 - 1e-3
    assert np.isinf(quantiles.lower).tolist() == [True, True, False, False, False]
    assert np.isinf(quantiles.upper).tolist() == [False, False, False, True, True]
    with warnings.catch_warnings(action="error"):
        intervals.cdf(2.0), intervals.pdf(2.0), intervals.ppf(0.99)


def test_a_tail_interval_is_no_narrower_than_a_count_of_noiseless_values():
    est = kdd.identify(WALK, *walk(10_001, stats.norm())[1:], method="mixture")
    band, counted = est.intervals(replicates=10).cdf(est.density.ppf(1e-3)), stats.binomtest(10, 10_000).proportion_ci()
    assert (band.lower, band.upper) == pytest.approx(counted, rel=1e-3)
