"""Sensor spikes are not blamed on the process in silence."""

import numpy as np
import pytest
from cases import SKEWED, WALK, failed
from scipy import stats

import kdd_fast as kdd

PROCESS = stats.norm(0, 0.7)
SPIKY = kdd.GaussianMixture([0.95, 0.05], [0, 0], [0.5**2, 3**2])
SAME_VARIANCE = kdd.Gaussian(0.6875)
HEAVIER = "The sensor's tails are heavier than stated"


def logs(noise, steps, count, model=WALK, process=PROCESS):
    return [kdd.simulate(model, process, noise, steps, rng=seed).z for seed in range(count)]


def share_warned(results, words=HEAVIER):
    return np.mean([any(words in warning for warning in result.warnings) for result in results])


def test_spikes_in_5000_steps():
    series = logs(SPIKY, 5000, 50)
    assert share_warned(kdd.identify_many(WALK, series, SAME_VARIANCE)) >= 0.96
    assert share_warned(kdd.identify_many(WALK, series, kdd.Gaussian(0.5**2))) >= 0.96
    assert share_warned([kdd.identify(WALK, z, kdd.estimate_noise(WALK, z), method="kdd") for z in series[:10]]) == 1
    assert share_warned(kdd.identify_many(WALK, series, SPIKY), "sensor's tails") <= 0.04


@pytest.mark.parametrize("noise", [stats.laplace(0, 0.35), stats.t(5, 0, 0.4), stats.t(3, 0, 0.3)])
def test_heavy_tails_in_1e5_steps(noise):
    series = logs(noise, 10**5, 5, process=SKEWED)
    assert share_warned(kdd.identify_many(WALK, series, kdd.Gaussian(noise.var()))) == 1
    assert share_warned(kdd.identify_many(WALK, series, noise), "sensor's tails") == 0


def test_light_tails():
    noise = stats.uniform(-1, 2)
    assert share_warned(kdd.identify_many(WALK, logs(noise, 10**5, 2), kdd.Gaussian(1 / 3)), "lighter") == 1


@pytest.mark.parametrize(
    "model", [kdd.LinearModel(-0.9, 1), kdd.LinearModel(np.cos(0.01 * np.arange(30_000)), 1), kdd.constant_velocity()]
)
def test_other_models(model):
    assert share_warned(kdd.identify_many(model, logs(SPIKY, 30_000, 2, model), SAME_VARIANCE)) == 1


def test_the_axis_is_named():
    model, noise = kdd.random_walk(2), [stats.norm(0, 0.5), SPIKY]
    result = kdd.identify(model, logs(noise, 10_000, 1, model)[0], kdd.Gaussian(np.diag([0.25, 0.6875])), method="kdd")
    assert f"{HEAVIER} along axis 1" in result.diagnostics["sensor_shape"].message


@pytest.mark.parametrize("factor", [0.5, 4])
@pytest.mark.parametrize("unevenness", [0, 1])
def test_a_wrong_size_is_no_wrong_shape(factor, unevenness, rng):
    variances = 0.3 * np.exp(unevenness * rng.normal(size=50_000))
    for result in kdd.identify_many(WALK, logs(kdd.Gaussian(factor * variances), 50_000, 3), kdd.Gaussian(variances)):
        assert failed(result) & {"sensor", "sensor_shape"} == {"sensor"}


def test_lively_spells_of_the_process_are_no_spikes(rng):
    scales = np.repeat(rng.choice([0.3, 3.0], 5000, p=[0.9, 0.1]), 20)
    z = np.cumsum(scales * rng.normal(size=len(scales))) + rng.normal(0, 0.5, len(scales))
    assert "sensor_shape" not in failed(kdd.identify(WALK, z, kdd.Gaussian(0.25), method="kdd"))


def test_streams_and_merged_runs_see_it_too():
    first, second = logs(stats.laplace(0, 0.35), 70_000, 2)
    accumulators = [kdd.Accumulator(WALK, kdd.Gaussian(0.245), method="kdd") for _ in range(2)]
    for accumulator, z in zip(accumulators, (first, second), strict=True):
        for start in range(0, len(z), 10_000):
            accumulator.update(z[start : start + 10_000])
    values = [accumulator.estimate().diagnostics["sensor_shape"].value for accumulator in accumulators]
    merged = accumulators[0].merge(accumulators[1]).estimate().diagnostics["sensor_shape"]
    assert not merged.passed
    assert merged.value == pytest.approx(np.mean(values), abs=0.003)


@pytest.mark.parametrize("process", [stats.t(3), stats.lognorm(1), kdd.GaussianMixture([0.95, 0.05], [0, 0], [1, 50])])
def test_heavy_tails_of_the_process_are_seldom_warned_about(process):
    noise = kdd.Gaussian(0.25)
    results = kdd.identify_many(WALK, logs(noise, 3000, 200, process=process), noise)
    assert np.mean([bool(result.warnings) for result in results]) <= 0.05
