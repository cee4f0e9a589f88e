"""What a message advises can be done, and then does what it says."""

import numpy as np
import pytest
from cases import WALK, error, failed, walk
from scipy import signal, stats

import kdd_fast as kdd
from kdd_fast._messages import Call, Option

T, NORMAL, NOISE = 20_000, stats.norm(), kdd.Gaussian(0.1)
TWO_STATES = kdd.LinearModel([[1, 1], [0, 1]], [[1, 0]])


def identify(model, z, noise, **options):
    return kdd.identify(model, z, noise, **{"method": "kdd"} | options)


def advice(result, name):
    check = result.diagnostics[name]
    assert not check.passed
    return check.message


def refusal(function, *arguments, **options):
    with pytest.raises(ValueError, match=r"\w") as caught:
        function(*arguments, **options)
    return caught.value.message


def observed(w, rng, sigma=0.1**0.5):
    return np.cumsum(w, axis=0) + rng.normal(0, sigma, np.shape(w))


@pytest.mark.parametrize(("stated", "name"), [(0.02, "sensor"), (2.0, "visible")])
def test_estimating_the_noise_cures_a_wrong_r(stated, name):
    _, z, _ = walk(T, NORMAL, variance=0.3)
    message = advice(identify(WALK, z, kdd.Gaussian(stated)), name)
    assert Call("kdd.estimate_noise") in message.remedy
    assert "longer log" not in message
    assert not identify(WALK, z, kdd.estimate_noise(WALK, z)).warnings


def test_a_longer_step_shows_a_faint_process():
    _, z, noise = walk(10**6, stats.norm(0, 0.03))
    message = advice(identify(WALK, z, noise), "visible")
    assert "longer step" in message
    assert "longer log" not in message
    assert not identify(WALK, z[::400], noise).warnings


def test_a_longer_log_shows_a_weak_process():
    _, z, noise = walk(T, stats.norm(0, 0.2))
    assert "longer log" in advice(identify(WALK, z[:150], noise), "visible")
    assert "visible" not in failed(identify(WALK, z, noise))


def test_a_variance_far_below_zero_is_no_matter_of_length(rng):
    coloured = observed(signal.lfilter([1], [1, -0.6], rng.normal(size=T)), rng, 0.01)
    (message,) = kdd.estimate_moments(WALK, coloured).warnings
    assert "more data will not help" in message
    assert Call("kdd.learn") in message.remedy
    _, z, _ = walk(T, NORMAL)
    assert Call("kdd.estimate_noise") in kdd.estimate_moments(WALK, z, kdd.Gaussian(2.0)).warnings[0].remedy
    assert not kdd.estimate_moments(WALK, z, kdd.estimate_noise(WALK, z)).warnings


def test_a_wrong_f_and_coloured_sensors_are_named_as_causes(rng):
    true, noise = kdd.LinearModel(0.882, 1), kdd.Gaussian(0.3)
    z = kdd.simulate(true, NORMAL, noise, 10**6, rng=0).z
    message = advice(identify(kdd.LinearModel(0.9, 1), z, noise), "sensor")
    assert "A wrong F" in message
    assert "suggest 1.0" in message
    assert not identify(true, z, noise).warnings
    z = np.cumsum(rng.normal(size=T)) + signal.lfilter([0.6], [1, -0.8], rng.normal(size=T))
    assert all("sensor noise" in warning for warning in identify(WALK, z, kdd.Gaussian(1.0)).warnings[:2])


def test_a_state_for_the_slow_part_or_a_longer_step_cures_colour(rng):
    z = observed(signal.lfilter([1], [1, -0.5], rng.normal(size=10**5)), rng)
    assert "add a state for the slow part, or use a longer step" in advice(identify(WALK, z, NOISE), "white")
    assert "white" not in failed(identify(WALK, z[::20], NOISE))
    slow = kdd.LinearModel([[1, 1], [0, 0.5]], [[1, 0]], noise_gain=[[0], [1]])
    assert not identify(slow, z, NOISE, method="mixture").warnings


@pytest.mark.parametrize("axes", [1, 2])
def test_an_overstated_sigma_is_not_called_colour(axes):
    model = kdd.constant_velocity(axes)
    z = kdd.simulate(model, NORMAL, kdd.Gaussian(0.3**2 * np.eye(axes)), 5000, rng=0).z
    result = identify(model, z, kdd.Gaussian(0.6**2 * np.eye(axes)), method="mixture")
    assert failed(result) - {"shape"} == {"sensor"}
    assert result.diagnostics["sensor"].value == pytest.approx(0.25, abs=0.15)


def test_a_gain_or_a_split_cures_drift(rng):
    scale = np.repeat([1.0, 2.0], T // 2)
    z = observed(scale * rng.normal(size=T), rng)
    assert Option("noise_gain") in advice(identify(WALK, z, NOISE), "steady").remedy
    assert not identify(kdd.LinearModel(1, 1, noise_gain=scale[1:]), z, NOISE).warnings
    assert not identify(WALK, z[: T // 2], NOISE).warnings


def test_a_drift_is_given_as_a_share_of_something_that_can_be_seen(rng):
    z = np.repeat([0.2, 0.5], T // 2) * rng.normal(size=T)
    check = identify(WALK, z, kdd.Gaussian(0.5)).diagnostics["steady"]
    assert "the residues' variance is off" in check.message
    assert 0.5 < abs(check.value) < 1


def test_a_gain_or_fewer_components_cure_a_singular_noise(rng):
    model, noise = kdd.random_walk(2), kdd.Gaussian(1e-4 * np.eye(2))
    z = observed(np.outer(rng.normal(size=T), [1, 2]), rng, 0.01)
    assert {Option("noise_gain"), Option("components")} < set(advice(identify(model, z, noise), "full_rank").remedy)
    assert not identify(kdd.LinearModel(np.eye(2), np.eye(2), noise_gain=[[1], [2]]), z, noise).warnings
    assert not identify(model, z, noise, components=0).warnings


def test_stating_a_mixture_cures_spikes():
    spiky = kdd.GaussianMixture([0.95, 0.05], [0, 0], [0.25, 9])
    z = kdd.simulate(WALK, NORMAL, spiky, T, rng=0).z
    assert "state its noise as a mixture" in advice(identify(WALK, z, kdd.Gaussian(0.6875)), "sensor_shape")
    cured = identify(WALK, z, spiky, method="auto")
    assert not cured.warnings
    assert error(cured.density, NORMAL) < 0.05


def test_marking_readings_as_missing_cures_outliers_and_stale_rows(rng):
    _, z, noise = walk(T, NORMAL)
    z[[40, 900]] = -9999
    z[list(advice(identify(WALK, z, noise), "outliers").place.steps)] = np.nan
    assert not identify(WALK, z, noise).warnings
    stale = 2 * rng.choice(np.arange(1, T // 2), 1500, replace=False)
    z[stale] = z[stale - 1]
    assert "Mark stale readings as missing" in advice(identify(WALK, z, noise), "grain")
    z[stale] = np.nan
    assert not identify(WALK, z, noise).warnings


def test_grids_can_be_widened_and_refined():
    _, z, noise = walk(T, NORMAL)
    assert "Widen the grid" in advice(identify(WALK, z, noise, grid=kdd.Grid(-2, 2, 64)), "on_grid")
    assert Option("grid") in advice(identify(WALK, z, noise, grid=kdd.Grid(-8, 8, 8)), "cells").remedy
    assert not identify(WALK, z, noise, grid=kdd.Grid(-8, 8, 256)).warnings
    assert Option("max_memory") in refusal(identify, WALK, z, noise, max_memory=10**5).remedy
    assert not identify(WALK, z, noise, max_memory=10**5, grid=128).warnings


def test_an_offset_cures_rounding():
    _, z, noise = walk(T, NORMAL)
    assert "subtract an offset" in advice(identify(WALK, (z + 1e7).astype("f4"), noise), "precision")
    assert not identify(WALK, z.astype("f4"), noise).warnings


def test_only_options_that_make_the_covariances_identifiable_are_named():
    z = kdd.simulate(TWO_STATES, kdd.Gaussian(np.diag([1, 0.2])), NOISE, T, rng=0).z
    message = refusal(kdd.estimate_moments, TWO_STATES, z)
    assert Option("diagonal", True) in message.remedy
    assert "give the sensor noise" not in message
    np.testing.assert_allclose(kdd.estimate_moments(TWO_STATES, z, diagonal=True).cov.diagonal(), [1, 0.2], rtol=0.3)
    message = refusal(kdd.estimate_moments, kdd.LinearModel(0, 1), z)
    assert "give the sensor noise" in message
    assert Option("diagonal", True) not in message.remedy


def test_steps_that_differ_by_rounding_are_constant_and_others_are_named(rng):
    model = kdd.constant_velocity(dt=0.1)
    z = kdd.simulate(model, stats.norm(0, 100), NOISE, 3000, rng=0).z
    jitter = rng.normal(size=2999)
    found = identify(kdd.constant_velocity(dt=0.1 + 1e-9 * jitter), z, NOISE, method="mixture")
    np.testing.assert_allclose(found.cov, identify(model, z, NOISE, method="mixture").cov, rtol=1e-6)
    uneven = kdd.constant_velocity(dt=0.1 + 1e-4 * jitter)
    message = refusal(identify, uneven, z, NOISE, method="mixture")
    assert "F varies from step to step, by up to 0.00" in message
    assert "state one constant step" in message
    assert Call("kdd.estimate_moments") in message.remedy
    np.testing.assert_allclose(kdd.estimate_moments(uneven, z, NOISE).cov, found.cov, rtol=0.1)
