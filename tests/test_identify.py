"""Models, noises and grids, end to end, and the properties that every result must have."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import SKEWED, WALK, distance, error, failed, walk
from scipy import stats

import kdd_fast as kdd
from kdd_fast._model import arrays as _arrays
from kdd_fast._model import examples as _examples

METHODS = ["kdd", "paper"]
V102 = Path(__file__).parents[2] / "shared/data/V102_groundtruth.csv"
LOPSIDED = kdd.GaussianMixture([0.8, 0.2], [0.5, 1.5], [0.02, 0.1])


@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(
    "noise",
    [
        kdd.Gaussian(0.2, mean=3.0),
        kdd.Gaussian(0.0),
        LOPSIDED,
        kdd.Empirical(np.random.default_rng(0).gamma(2, 0.3, 20_000)),
        stats.laplace(1, 0.3),
        stats.uniform(0, 1.5),
        stats.t(3, scale=0.3),
        stats.expon(scale=0.4),
        stats.lognorm(0.4),
        stats.Normal(mu=1, sigma=0.4),
    ],
    ids=["gaussian", "none", "mixture", "samples", "laplace", "uniform", "t", "expon", "lognorm", "Normal"],
)
def test_every_kind_of_sensor_noise(noise, varying):
    model = kdd.LinearModel(0.8 * np.cos(0.01 * np.arange(100_000)) if varying else 0.6, 1.0)
    result = kdd.identify(model, kdd.simulate(model, SKEWED, noise, 100_000, rng=2).z, noise, method="kdd")
    assert error(result.density, SKEWED) < 0.06
    np.testing.assert_allclose([result.mean[0], result.cov[0, 0]], [2, 1], atol=0.05)
    assert not failed(result) - {"outliers"}


def test_sensor_noise_without_a_variance():
    noise = stats.cauchy(scale=0.1)
    result = kdd.identify(WALK, kdd.simulate(WALK, SKEWED, noise, 100_000, rng=0).z, noise, method="kdd")
    assert error(result.density, SKEWED) < 0.06
    assert np.isnan(result.cov).all()
    assert "no finite variance" in result.warnings[-1]


@pytest.mark.parametrize("method", METHODS)
def test_more_sensors_than_states_with_gaps(method):
    model = kdd.LinearModel(0.9, [[1.0], [2.0], [0.0]])
    noise = [stats.laplace(scale=0.3), LOPSIDED, kdd.Gaussian(1.0)]
    z = kdd.simulate(model, SKEWED, noise, 60_000, rng=0).z
    z[::7, 0] = z[1000:9000, 1] = z[30_000] = np.nan
    result = kdd.identify(model, z, noise, method=method)
    blind = np.isnan(z[:, :2]).all(axis=1)
    assert result.n_residues == (~blind[1:] & ~blind[:-1]).sum()
    assert result.dropped == {
        "missing_measurement": 2,
        "too_few_sensors": 59_997 - result.n_residues,
        "missing_input": 0,
    }
    assert error(result.density, SKEWED) < 0.08


def test_per_step_noise_gain_and_input():
    dt = np.random.default_rng(0).uniform(0.5, 2, 49_999)
    F = np.eye(2) + dt[:, None, None] * [[0, 1], [0, 0]]
    gain = np.column_stack([dt**2 / 2, dt])[:, :, None]
    model = kdd.LinearModel(F, np.eye(2), gain, gain)
    noise = kdd.Gaussian(np.diag([1.0, 0.05]))
    u = np.full(50_000, -2.0)
    result = kdd.identify(model, kdd.simulate(model, SKEWED, noise, 50_000, u=u, rng=0).z, noise, u, method="kdd")
    assert error(result.density, SKEWED) < 0.05


def test_three_dimensions_and_marginals_of_a_larger_state():
    truths = [stats.norm(), SKEWED, stats.laplace(), stats.logistic(3, 0.5), stats.norm(5, 2)]
    model, noise = kdd.LinearModel(0.5 * np.eye(5, k=1), np.eye(5)), kdd.Gaussian(0.1 * np.eye(5))
    z = kdd.simulate(model, truths, noise, 100_000, rng=0).z
    assert error(kdd.identify(model, z, noise, method="kdd", components=1).density, SKEWED) < 0.04
    joint = kdd.identify(model, z, noise, method="kdd", components=[4, 1, 3]).density
    for axis, component in enumerate([4, 1, 3]):
        assert error(joint.marginal(axis), truths[component]) < 0.13


def test_strongly_correlated_noise_gets_a_sheared_grid():
    truth, noise = (stats.multivariate_normal([1, 2], [[1, 99.7], [99.7, 1e4]]), kdd.Gaussian(np.diag([1e-4, 1.0])))
    model = kdd.LinearModel(np.eye(2), np.eye(2))
    result = kdd.identify(model, kdd.simulate(model, truth, noise, 100_000, rng=0).z, noise, method="kdd")
    points = truth.rvs(5000, random_state=0)
    assert 2 * np.maximum(1 - result.density.pdf(points) / truth.pdf(points), 0).mean() < 0.08
    assert error(result.density.marginal(1), stats.norm(2, 100), -900, 900) < 0.04


def test_deconvolve_takes_samples_in_any_order():
    rng = np.random.default_rng(0)
    variances = rng.uniform(0.02, 0.3, 50_000)
    samples = SKEWED.rvs(50_000, random_state=rng) + rng.normal(0, np.sqrt(variances))
    order = np.argsort(samples)
    for index in (slice(None), order):
        result = kdd.deconvolve(samples[index], kdd.Gaussian(variances[index]), method="kdd")
        assert error(result.density, SKEWED) < 0.05
        assert result.cov[0, 0] == pytest.approx(samples.var(ddof=1) - variances.mean())
        assert not result.warnings


def test_mdm_covariance_is_unbiased_in_short_logs():
    rng = np.random.default_rng(0)
    logs = rng.normal(3, 1, (4000, 25)).cumsum(axis=1) + rng.normal(0, 2**0.5, (4000, 25))
    runs = [result.cov[0, 0] for result in kdd.identify_many(WALK, logs, kdd.Gaussian(2.0))]
    assert np.mean(runs) == pytest.approx(1, abs=3 * stats.sem(runs))


def test_heavy_tails_and_a_glitch_do_not_stretch_the_grid():
    model, z, noise = walk(300_000, stats.t(2.5))
    clean = kdd.identify(model, z, noise, method="kdd")
    z[1234] = -999_999
    spoilt = kdd.identify(model, z, noise, method="kdd")
    assert error(spoilt.density, stats.t(2.5)) < 1.1 * error(clean.density, stats.t(2.5)) < 0.04
    assert spoilt.cov == pytest.approx(clean.cov, rel=1e-3)
    assert "at step 1,234." in spoilt.diagnostics["outliers"].message


def test_placeholder_values_are_left_off_the_grid_and_reported():
    model, z, noise = walk()
    z[::100] = -999_999
    result = kdd.identify(model, z, noise, method="kdd")
    assert error(result.density, SKEWED) < 0.06
    assert {"on_grid", "outliers"} <= failed(result)


def test_the_grid_grows_to_take_in_a_rare_far_mode():
    rare = kdd.GaussianMixture([0.9997, 0.0003], [0, 40], [1, 1])
    density = kdd.identify(*walk(300_000, rare), method="kdd").density
    assert density.cdf(45) - density.cdf(35) == pytest.approx(3e-4, rel=0.4)


def test_a_grid_of_the_users_is_used_as_given():
    grid = kdd.Grid(-3, 12, 301)
    result = kdd.identify(*walk(), method="kdd", grid=grid)
    assert result.density.grid == result.grid == grid
    assert error(result.density, SKEWED) < 0.06
    assert kdd.identify(*walk(), method="kdd", grid=200).grid.shape == (200,)
    assert "on_grid" in failed(kdd.identify(*walk(), method="kdd", grid=kdd.Grid(0, 3, 100)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("units", [[1e-9], [1e9], [1e-9, 1e9]])
def test_units_do_not_matter(units, method):
    e = (_examples.scalar if len(units) == 1 else _examples.planar)(20_000)
    plain = kdd.identify(e.model, e.z, e.noise, e.u, method=method)
    noise = kdd.Gaussian(e.noise.cov * np.outer(units, units), e.noise.mean * units)
    scaled = kdd.identify(e.model, e.z * units, noise, e.u * units, method=method)
    points = plain.density.rvs(500, rng=0)
    np.testing.assert_allclose(
        scaled.density.pdf(points * units) * np.prod(units), plain.density.pdf(points), rtol=1e-5
    )
    np.testing.assert_allclose(scaled.cov / np.outer(units, units), plain.cov, rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_large_offset_does_not_matter(method):
    model, z, noise = walk()
    plain, shifted = (kdd.identify(model, z + offset, noise, method=method) for offset in (0, 1e9))
    assert distance(plain.density, shifted.density) < 1e-3
    assert shifted.cov == pytest.approx(plain.cov, rel=1e-6)


def test_every_kind_of_array_gives_the_same_result_and_is_left_alone():
    model, z, noise = walk(5000, stats.norm(0, 300), 1e4)
    z = np.round(z)
    expected = kdd.identify(model, z, noise, method="kdd").density.values
    locked = z.copy()
    locked.flags.writeable = False
    kinds = [z.tolist(), z.astype(int), z.astype("f4"), z.astype(">f8"), np.repeat(z, 2)[::2], locked, z[:, None]]
    for given in [*kinds, pd.Series(z), pd.DataFrame({"z": z}).astype("Int64"), np.ma.array(z)]:
        np.testing.assert_array_equal(kdd.identify(model, given, noise, method="kdd").density.values, expected)
        np.testing.assert_array_equal(np.ravel(given), locked)
    assert z.flags.writeable
    assert kdd.identify(model, np.ma.array(z, mask=np.arange(5000) == 9), noise, method="kdd").n_residues == 4997


@pytest.mark.parametrize("example", [_examples.scalar, _examples.planar])
def test_threads_change_no_bit_and_chunks_only_the_last(example, monkeypatch):
    e = example(300_000)
    one, two = (kdd.identify(e.model, e.z, e.noise, e.u, method="kdd", threads=n) for n in (1, 2))
    np.testing.assert_array_equal(one.density.values, two.density.values)
    np.testing.assert_array_equal(one.cov, two.cov)
    assert one.diagnostics == two.diagnostics
    monkeypatch.setattr(_arrays, "_CHUNK", 2**13)
    chunked = kdd.identify(e.model, e.z, e.noise, e.u, method="kdd")
    np.testing.assert_allclose(chunked.density.values, one.density.values, atol=1e-9)
    np.testing.assert_allclose(
        [c.value for c in chunked.diagnostics.values()], [c.value for c in one.diagnostics.values()], atol=1e-9
    )


def test_no_array_of_the_logs_length_is_made(monkeypatch):
    monkeypatch.setattr(_arrays, "_CHUNK", 2**14)
    model, z, noise = walk(2 * 10**6, stats.norm())
    z = z.astype("f4")
    kdd.identify(model, z, noise, method="kdd")
    tracemalloc.start()
    kdd.identify(model, z, noise, method="kdd")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(z)


@pytest.mark.parametrize("method", METHODS)
def test_a_result_pickles(method):
    result = kdd.identify(*walk()[:2], stats.logistic(scale=0.17), method=method)
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_array_equal(copy.density.rvs(9, rng=0), result.density.rvs(9, rng=0))
    assert copy.diagnostics == result.diagnostics


@pytest.mark.skipif(not V102.exists(), reason="needs the shared logs")
def test_velocity_increments_of_a_real_flight():
    for velocity in np.loadtxt(V102, delimiter=",", usecols=(8, 9, 10)).T:
        increments = np.diff(velocity)
        sigma = increments.std() / 2
        logs = [velocity + np.random.default_rng(seed).normal(0, sigma, velocity.size) for seed in range(7)]
        densities = [kdd.identify(WALK, z, kdd.Gaussian(sigma**2), method="kdd").density for z in logs]
        assert np.median([stats.kstest(increments, density.cdf).statistic for density in densities]) < 0.03
