"""Logs as real sensors give them: quantised, stale, redundant, or now and then very poor."""

import numpy as np
import pytest
from cases import SKEWED, WALK, error, failed, walk
from scipy import stats

import kdd_fast as kdd
from kdd_fast._core.spread import spreads_of


def lattice_step(ordered):
    return spreads_of(ordered[:, None], np.zeros((1, 1, 1)), 200.0, 2)[0].quantum


def test_lattice_step(rng):
    x = np.sort(rng.normal(size=2000))
    assert lattice_step(np.round(x / 0.037) * 0.037 + 1e3) == pytest.approx(0.037)
    assert lattice_step(x) == lattice_step(np.sort(np.where(x > 1, 0, x))) == lattice_step(np.zeros(50)) == 0


@pytest.mark.parametrize("method", ["auto", "kdd"])
@pytest.mark.parametrize(("F", "step"), [(1.0, 0.01), (1.0, 0.1), (1.0, 0.25), (0.9, 0.25), (0.998, 0.25)])
def test_quantised_readings_give_no_spikes(F, step, method):
    model = kdd.LinearModel(F, 1)
    z = np.round(kdd.simulate(model, SKEWED, kdd.Gaussian(0.1), 200_000, rng=0).z / step) * step
    result = kdd.identify(model, z, kdd.Gaussian(0.1 + step**2 / 12), method=method)
    assert error(result.density, SKEWED) < 0.08
    assert failed(result) <= (set() if F == 1 else {"grain"})


@pytest.mark.parametrize("method", ["auto", "kdd", "mixture"])
def test_stale_readings_are_reported_and_give_no_spike(method, rng):
    truth = stats.gamma(2, -2)
    model, z, noise = walk(200_000, truth, 0.25)
    stale = np.flatnonzero(rng.random(z.size - 1) < 0.007) + 1
    z[stale] = z[stale - 1]
    result = kdd.identify(model, z, noise, method=method)
    assert "grain" in failed(result)
    assert error(result.density, truth) < 0.25


@pytest.mark.parametrize(("scale", "offset", "agree"), [(1, 0, True), (1, 1, False), (1.3, 0, False)])
def test_redundant_sensors_are_compared(scale, offset, agree):
    model, noise = kdd.LinearModel(0.9, [[1], [1]]), kdd.Gaussian(0.09 * np.eye(2))
    z = kdd.simulate(model, SKEWED, noise, 5000, rng=0).z * [1, scale] + [0, offset]
    check = kdd.identify(model, z, noise, method="kdd").diagnostics["parity"]
    assert check.passed == agree
    assert (check.value == pytest.approx(1, abs=0.2)) == agree


def test_a_noise_source_that_the_gain_lacks_is_noticed(rng):
    noise, u = kdd.Gaussian(0.09 * np.eye(2)), rng.normal(size=5000)
    model = kdd.LinearModel(np.eye(2), np.eye(2), [[1], [-3]], [[1], [1]])
    for source, passed in ((model, True), (kdd.LinearModel(model.F, model.H, model.G), False)):
        z = kdd.simulate(source, SKEWED, noise, 5000, u=u, rng=0).z
        assert kdd.identify(model, z, noise, u, method="kdd").diagnostics["parity"].passed == passed


@pytest.mark.parametrize(
    "noise",
    [
        kdd.Gaussian(np.where(np.random.default_rng(0).random(50_000) < 0.02, 50.0, 0.3) ** 2),
        kdd.GaussianMixture([0.95, 0.05], [0, 0], [0.09, 400]),
        stats.t(2.05, scale=0.3),
    ],
    ids=["stated", "mixture", "t"],
)
def test_rare_poor_readings_do_not_hide_the_process_noise(noise):
    result = kdd.identify(WALK, kdd.simulate(WALK, SKEWED, noise, 50_000, rng=0).z, noise)
    assert not failed(result) & {"visible", "sensor"}
    assert error(result.density, SKEWED) < 0.07


def test_a_huge_stated_sigma_does_not_size_the_grid(rng):
    noise = kdd.Gaussian(np.where(rng.random(50_000) < 0.01, 1e6, 0.3) ** 2)
    assert error(kdd.identify(WALK, kdd.simulate(WALK, SKEWED, noise, 50_000, rng=0).z, noise).density, SKEWED) < 0.07


def test_rounding_late_in_a_growing_log_is_reported():
    model = kdd.LinearModel(1.001, 1)
    z = kdd.simulate(model, SKEWED, kdd.Gaussian(0.25), 30_000, rng=0).z
    assert "precision" in failed(kdd.identify(model, z, kdd.Gaussian(0.25), method="kdd"))


@pytest.mark.parametrize("method", ["smooth", "auto"])
def test_a_grid_that_clips_the_residues_does_not_bias_the_fit(method):
    result = kdd.identify(*walk(200_000, stats.gamma(2), 0.25), method=method, grid=kdd.Grid(-1, 12, 256))
    assert error(result.density, stats.gamma(2)) < 0.04
    assert "on_grid" in failed(result)


def test_a_mixture_keeps_its_mass_where_the_residues_are():
    truth = stats.lognorm(3)
    density = kdd.identify(*walk(50_000, truth, 0.0025), method="mixture").density
    np.testing.assert_allclose(density.cdf(truth.ppf([0.3, 0.5, 0.8])), [0.3, 0.5, 0.8], atol=0.1)


@pytest.mark.parametrize("dt", [0.05, 0.1])
def test_a_step_too_short_for_the_sensors_is_reported_and_gives_no_spikes(dt):
    parts = [0.8, 0.2], [-0.3, 1.2], [0.16, 1.0]
    model, noise = kdd.constant_velocity(dt=np.full(60_000, dt)), kdd.Gaussian(0.04)
    result = kdd.identify(model, kdd.simulate(model, kdd.GaussianMixture(*parts), noise, 60_000, rng=0).z, noise)
    assert "hard to see" in " ".join(result.warnings)
    assert result.cov[0, 0] == pytest.approx(0.688, rel=0.15)
    assert error(result.density, kdd.MixtureDensity(*parts)) < 0.6


def test_gaps_do_not_make_a_long_window_look_coloured(rng):
    model, noise = kdd.constant_velocity(dt=0.3), kdd.Gaussian(0.04)
    series = [kdd.simulate(model, stats.laplace(), noise, 20_000, rng=seed).z for seed in range(10)]
    for z in series:
        z[rng.random(len(z)) < 0.2] = np.nan
    assert sum("white" in failed(result) for result in kdd.identify_many(model, series, noise)) <= 1


def test_one_row_of_input_for_two_rows_is_not_taken_as_constant():
    accumulator = kdd.Accumulator(kdd.LinearModel(1, 1, 1), kdd.Gaussian(0.1))
    accumulator.update([0.0, 1.0], [0.5])
    with pytest.raises(ValueError, match="left out the last row"):
        accumulator.update([2.0, 3.0], [0.5])
