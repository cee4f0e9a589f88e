"""Diagnostics fire when they should and only then, and intervals cover."""

from pathlib import Path

import numpy as np
import pytest
from cases import SKEWED, WALK, failed, summary_of, walk
from scipy import signal, stats

import kdd_fast as kdd
from kdd_fast._core import moment_tests as stat
from kdd_fast._summary.glitches import find_glitches
from kdd_fast._summary.mdm import Mdm

DATA = Path(__file__).parents[2] / "shared" / "data"
NOISE, T = kdd.Gaussian(0.1), 20_000


def observed(w, sigma=0.1**0.5):
    return np.cumsum(w, axis=0) + np.random.default_rng(1).normal(0, sigma, np.shape(w))


W = np.random.default_rng(0).normal(size=T)
FAULTS = {
    "sensor": ("too small", lambda: (WALK, observed(W, 0.6), NOISE)),
    "white": ("not white", lambda: (WALK, observed(signal.lfilter([1], [1, -0.3], W)), NOISE)),
    "steady": ("its variance is off", lambda: (WALK, observed(W * np.linspace(0.8, 1.2, T)), NOISE)),
    "visible": ("too small to see", lambda: (WALK, observed(0.02 * W), NOISE)),
    "full_rank": (
        "nearly singular",
        lambda: (kdd.random_walk(2), observed(np.outer(W, [1, 2]), 0.01), stats.norm(0, 0.01)),
    ),
    "fit": ("does not fit", lambda: (WALK, observed(W > 0, 0.05), stats.uniform(-0.5, 1))),
    "cells": ("too coarse", lambda: (WALK, np.cumsum(np.round(W / 3)), kdd.Gaussian(1e-9))),
    "precision": ("rounding", lambda: (WALK, (observed(W) + 1e7).astype("f4"), NOISE)),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_broken_assumption_is_named(name):
    words, log = FAULTS[name]
    result = kdd.identify(*log(), method="kdd")
    assert name in failed(result)
    assert words in result.diagnostics[name].message
    assert result.diagnostics[name].message in result.warnings


def test_a_drifting_mean_is_named():
    result = kdd.identify(WALK, observed(W + np.linspace(0, 0.5, T)), NOISE, method="kdd")
    assert "its mean is off" in result.diagnostics["steady"].message


@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_a_wrong_r_is_seen_even_where_the_lag_one_covariance_averages_to_zero(factor):
    model = kdd.LinearModel(0.9 * np.sin(0.01 * np.arange(100_000)), 1)
    z = kdd.simulate(model, SKEWED, kdd.Gaussian(factor), 100_000, rng=0).z
    check = kdd.identify(model, z, kdd.Gaussian(1.0), method="kdd").diagnostics["sensor"]
    assert not check.passed
    assert check.value == pytest.approx(factor, rel=0.06)


def test_wild_readings_contradict_gaussian_sensors_but_not_heavy_tailed_ones():
    noise = stats.t(2.2, scale=0.2)
    z = kdd.simulate(WALK, stats.norm(), kdd.Gaussian(0.04), 3000, rng=0).z
    z[250::500] += 25
    assert "outliers" in failed(kdd.identify(WALK, z, kdd.Gaussian(0.04), method="kdd"))
    assert not {"sensor", "outliers"} & failed(kdd.identify(WALK, z, noise, method="kdd"))
    z[250::500] -= 25
    z[50::100] += 7  # too near the rest to be told apart
    assert "sensor" in failed(kdd.identify(WALK, z, kdd.Gaussian(0.04), method="kdd"))


def test_statistics_match_numpy():
    z = observed(signal.lfilter([1], [1, -0.3], W))
    summary = summary_of(WALK, z, NOISE)
    table, r = Mdm.of(summary, None, find_glitches(summary)).table[:, 0], np.diff(z) - np.diff(z).mean()
    rho = [np.mean(r[lag:] * r[:-lag]) / r.var() for lag in (1, 2)]
    np.testing.assert_allclose(table[[stat.MEMORY, stat.ECHO, stat.ECHO_LAG]], [*rho, 2], rtol=1e-6)
    assert table[stat.SENSOR_RATIO] == pytest.approx(rho[0] * r.var() / -0.1, rel=1e-3)
    assert table[stat.KURTOSIS] == pytest.approx(stats.kurtosis(r, fisher=False), rel=1e-2)


@pytest.mark.parametrize(
    ("F", "process", "noise"),
    [
        (1.0, stats.rayleigh(scale=2), kdd.Gaussian(1.0)),
        (-0.8, stats.t(3), stats.laplace(scale=0.3)),
        (1.0, stats.expon(), kdd.Gaussian(np.where(np.arange(1000) % 10, 0.02, 2.0))),
        (0.9 * np.sin(0.02 * np.arange(1000)), stats.uniform(0, 4), stats.t(5, scale=0.3)),
    ],
)
def test_correct_models_are_seldom_warned_about(F, process, noise):
    model = kdd.LinearModel(F, 1)
    series = [kdd.simulate(model, process, noise, 1000, rng=seed).z for seed in range(300)]
    results = kdd.identify_many(model, series, noise)
    # `shape` speaks of the log's length, and not of the model.
    assert np.mean([len(result.warnings) > ("shape" in failed(result)) for result in results]) <= 0.05


@pytest.mark.parametrize("method", ["kdd", "paper", "mixture"])
def test_intervals_cover_the_estimators_own_mean(method):
    fixed = {} if method == "mixture" else {"bandwidth": 0.05, "eps": 1e-3}
    quantities = [("pdf", [-1.0, 0.2]), ("cdf", [0.5]), ("ppf", [0.9]), ("mean",), ("cov",), ("moment", 2)]
    values, lower, upper = [], [], []
    for seed in range(40):
        result = kdd.identify(*walk(3000, stats.norm(), seed=seed), method=method, **fixed)
        bands = [
            getattr(intervals, name)(*rest)
            for intervals in [result.intervals(0.9, replicates=20)]
            for name, *rest in quantities
        ]
        values.append(np.concatenate([np.ravel(getattr(result.density, name)(*rest)) for name, *rest in quantities]))
        lower.append(np.concatenate([np.ravel(band.lower) for band in bands]))
        upper.append(np.concatenate([np.ravel(band.upper) for band in bands]))
    centre = np.mean(values, axis=0)
    assert 0.8 <= np.mean((lower < centre) & (centre < upper)) <= 0.97


def test_resolution_is_the_finest_visible_ripple_in_the_users_units():
    result = kdd.identify(*walk(100_000, variance=0.5), method="kdd")
    assert result.resolution == pytest.approx(np.pi / np.sqrt(np.log(100_000 / 4)), rel=0.1)
    assert kdd.identify(*walk(1000, variance=0.5), method="kdd").resolution > result.resolution


@pytest.mark.skipif(not DATA.exists(), reason="needs the shared logs")
def test_real_logs():
    day, east, sigma = np.loadtxt(DATA / "LHAS.tenv3", skiprows=1, usecols=(3, 8, 14)).T
    z, variances = np.full((2, int(np.ptp(day)) + 1), np.nan)
    z[(day - day[0]).astype(int)], variances[(day - day[0]).astype(int)] = east, sigma**2
    assert "sigmas look too small" in " ".join(kdd.identify(WALK, z, kdd.Gaussian(variances)).warnings)

    velocity = np.loadtxt(DATA / "V102_groundtruth.csv", delimiter=",", usecols=8)
    assert "white" in failed(kdd.identify(WALK, velocity, kdd.Gaussian(0.0)))
    positions = np.loadtxt(DATA / "V102_groundtruth.csv", delimiter=",", usecols=(1, 2, 3))[::20]
    noisy = positions + np.random.default_rng(0).normal(0, 1e-3, positions.shape)
    for track in noisy.T:
        assert "white" in failed(kdd.identify(kdd.constant_velocity(dt=0.1), track, kdd.Gaussian(1e-6)))

    nile = np.loadtxt(DATA / "nile.csv", delimiter=",", skiprows=1, usecols=1)
    assert "visible" in failed(kdd.identify(WALK, nile, kdd.Gaussian(15099.0)))
    heat, power = np.loadtxt(DATA / "tclab_sine_test_5min_period.csv", delimiter=",", skiprows=1, usecols=(1, 3)).T
    assert "visible" in failed(kdd.identify(kdd.LinearModel(0.99802, 1, 0.004726), heat, kdd.Gaussian(0.25**2), power))
