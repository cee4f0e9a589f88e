"""No single residue ruins the moments: each is weighted and judged by its own noise, and glitches are named."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from cases import WALK, error, failed, walk
from scipy import stats

import kdd_fast as kdd
from kdd_fast._core.spread import spreads_of

CASES = Path(__file__).parent / "fixtures" / "cases"
NORMAL = stats.norm()


def columns(name):
    return np.loadtxt(CASES / f"{name}.csv", delimiter=",", skiprows=1).T


def named(message):
    return list(message.place.steps)


def estimated_noise(model, z):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return kdd.estimate_noise(model, z), [item.message.args[0] for item in caught]


def test_a_few_very_short_steps_do_not_dominate_q():
    day, flux = columns("close_pair")
    model, noise = kdd.LinearModel(1, 1, noise_gain=np.sqrt(np.diff(day))), kdd.Gaussian(0.005**2)
    result = kdd.identify(model, flux, noise)
    assert result.cov.item() == pytest.approx(4e-4, rel=0.12)
    assert result.cov.item() == pytest.approx(kdd.estimate_moments(model, flux, noise).cov.item(), rel=0.05)
    assert not result.warnings


@pytest.mark.parametrize(
    ("d", "share", "method"), [(1, 0.05, "auto"), (1, 0.9, "kdd"), (2, 0.05, "kdd"), (4, 0.3, "mixture")]
)
def test_samples_with_huge_stated_noise_have_no_weight_and_are_no_outliers(d, share, method, rng):
    sigmas = np.where(rng.random((8000, 1)) < share, 1e4, 0.3)
    samples = rng.normal(size=(8000, d)) + sigmas * rng.normal(size=(8000, d))
    result = kdd.deconvolve(samples, kdd.Gaussian(sigmas[..., None] ** 2 * np.eye(d)), method=method)
    np.testing.assert_allclose(result.cov, np.eye(d), atol=0.12)
    np.testing.assert_allclose(result.mean, 0, atol=0.08)
    assert not result.warnings
    assert error(result.density.marginal(0), NORMAL) < 0.15


def test_the_weights_are_nearly_the_best(rng):
    variances = np.exp(rng.normal(0, 3, 2000))
    series = [kdd.simulate(WALK, NORMAL, kdd.Gaussian(variances), 2000, rng=seed).z for seed in range(60)]
    found = np.array([result.cov.item() for result in kdd.identify_many(WALK, series, kdd.Gaussian(variances))])
    best = (2 / (1 / (1 + variances[1:] + variances[:-1]) ** 2).sum()) ** 0.5
    assert np.sqrt(np.mean((found - 1) ** 2)) < 1.6 * best


def test_a_wrong_first_reading():
    z = columns("first_glitch")
    noise, (message,) = estimated_noise(WALK, z)
    result = kdd.identify(WALK, z, noise, method="kdd")
    assert result.cov.item() == pytest.approx(1, abs=0.25)
    assert named(message) == named(result.diagnostics["outliers"].message) == [0]


def test_wild_altitudes():
    model, z = kdd.constant_velocity(dt=10), columns("wild_altitude")[1]
    noise, (message,) = estimated_noise(model, z)
    assert noise.cov.item() == pytest.approx(4, rel=0.1)
    result = kdd.identify(model, z, noise, method="mixture")
    assert named(message) == named(result.warnings[0]) == [700, 1500, 2400]
    assert failed(result) == {"outliers"}
    moments = kdd.estimate_moments(model, z)
    assert moments.n_windows + moments.dropped["glitch"] == len(z) - moments.window + 1


@pytest.mark.parametrize("size", [40, 1e4, 1e12])
@pytest.mark.parametrize(
    "model", [WALK, kdd.LinearModel(-0.5, 2), kdd.random_walk(2), kdd.random_walk(4), kdd.constant_velocity()]
)
def test_bad_readings_anywhere_are_named_and_change_nothing(model, size):
    noise, rows = kdd.Gaussian(0.05 * np.eye(model.n_z)), [0, 333, 701, 1499]
    clean = kdd.simulate(model, NORMAL, noise, 1500, rng=0).z
    clean[698:701] = np.nan
    z = clean.copy()
    z[rows, -1] += size * np.abs(model.H).max() * np.array([1, -1, 1.5, 2])
    clean[rows] = np.nan
    found, expected = (kdd.identify(model, log, noise, method="mixture") for log in (z, clean))
    assert failed(found) - {"on_grid"} == failed(expected) | {"outliers"}
    assert named(found.diagnostics["outliers"].message) == rows
    np.testing.assert_allclose(found.cov, expected.cov, atol=1e-3)
    np.testing.assert_allclose(found.density.cov(), expected.density.cov(), atol=0.05)
    found, expected = (kdd.estimate_moments(model, log) for log in (z, clean))
    assert named(found.warnings[0]) == rows
    np.testing.assert_allclose([found.cov, found.noise_cov], [expected.cov, expected.noise_cov], atol=0.03)


def test_glitches_are_found_in_streams_and_merges_and_survive_saving(tmp_path):
    _, z, noise = walk(200_000, NORMAL)
    rows = [5, 70_000, 99_999, 150_000]
    z[rows] += [50, -1e6, 60, 30]
    first, second = (
        kdd.Accumulator(WALK, noise, method="kdd"),
        kdd.Accumulator(WALK, noise, method="kdd", start=100_000),
    )
    for start in range(0, 100_000, 10_000):
        first.update(z[start : start + 10_000])
    second.update(z[100_000:])
    first.merge(second).save(tmp_path / "state")
    result = kdd.Accumulator.load(tmp_path / "state", WALK, noise).estimate()
    assert named(result.warnings[0]) == rows
    np.testing.assert_allclose(result.cov, kdd.identify(WALK, z, noise, method="kdd").cov, rtol=1e-6)
    assert result.cov.item() == pytest.approx(1, abs=0.01)


def test_jumps_of_the_state_stay_in_q_unless_one_would_ruin_it():
    _, z, noise = walk(5000, NORMAL)
    jumps = np.zeros(5000)
    jumps[[1000, 2000, 4000]] = 25, -30, 28
    kept = kdd.identify(WALK, z + jumps.cumsum(), noise, method="kdd")
    assert "outliers" not in failed(kept)
    assert kept.cov.item() == pytest.approx(1 + jumps.var(), rel=0.05)
    jumps[3000] = 5000
    for result in kdd.identify(WALK, z + jumps.cumsum(), noise), kdd.estimate_moments(WALK, z + jumps.cumsum(), noise):
        assert named(result.warnings[0]) == [3000]
        assert result.cov.item() == pytest.approx(kept.cov.item(), rel=0.02)


def test_a_crowd_of_placeholders_is_named(rng):
    samples = rng.normal(size=5000)
    samples[::100] = -9999
    assert kdd.deconvolve(samples, kdd.Gaussian(0.1), method="kdd").diagnostics["outliers"].value == 50


def test_a_tail_without_a_variance_does_not_set_the_scale():
    process = stats.pareto(0.5)
    result, x = kdd.identify(*walk(10_000, process), method="kdd"), process.ppf(np.linspace(0.05, 0.95, 19))
    assert failed(result) & {"outliers", "sensor"} == {"outliers"}
    np.testing.assert_allclose(result.density.cdf(x), process.cdf(x), atol=0.15)


def test_a_covariance_that_disagrees_with_the_density_is_reported():
    model, z, noise = walk(20_000, stats.laplace())
    assert kdd.identify(model, z, noise, method="kdd").diagnostics["covariance"].value == pytest.approx(1, abs=0.1)
    narrow = kdd.identify(model, z, noise, method="kdd", grid=kdd.Grid(-2, 2, 64))
    smoothed = kdd.identify(model, z, noise, method="paper", bandwidth=6.0, eps=1e-3, grid=kdd.Grid(-30, 30, 512))
    for result in narrow, smoothed:
        check = result.diagnostics["covariance"]
        assert check.value == pytest.approx(result.cov.item() / result.density.cov().item())
        assert re.match("The covariance and the density disagree", check.message)


def test_spread_matches_numpy(rng):
    values = np.sort(rng.laplace(size=2000))
    (found,) = spreads_of(values[:, None], np.full((1, 1, 1), 0.01), 200.0, 2)
    sizes = np.sort(np.abs(values - values[1000]))[::-1]
    clipped = values.clip(found.low, found.high)
    assert (found.mean, found.variance) == pytest.approx((clipped.mean(), clipped.var()))
    assert found.usual == pytest.approx(sizes[0] + abs(found.mean - values[1000]))
    assert found.gap == pytest.approx(max(np.exp(7 * np.log(sizes[:20] / sizes[20]).mean()), 3))
    wild = np.append(values, [-90, 80, 100, 110, 120, 130])
    (spoilt,) = spreads_of(wild[:, None], np.full((1, 1, 1), 0.01), 200.0, 2)
    assert spoilt.high == pytest.approx(found.high, rel=0.15)
    assert spoilt.usual <= found.usual + 0.1
