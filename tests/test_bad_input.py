"""Bad input gets an error that names the cause and the place."""

import numpy as np
import pytest
from cases import WALK, walk
from scipy import stats

import kdd_fast as kdd

T = 6000
Z, Z2 = walk(T)[1], np.random.default_rng(0).normal(size=(T, 2))
NOISE, NOISE2, EYE = kdd.Gaussian(0.1), kdd.Gaussian(0.1 * np.eye(2)), np.eye(2)
PLANE = kdd.LinearModel(EYE, EYE)


def spoil(array, value, step=4812):
    array = np.array(array, float)
    array[step] = value
    return array


def per_step(matrix):
    return np.tile(matrix, (T, 1, 1))


CASES = {
    "F must be square": lambda: kdd.LinearModel(np.ones((2, 2, T)), EYE),
    r"H has shape \(2, 3\)": lambda: kdd.LinearModel(EYE, np.ones((2, 3))),
    r"G has shape \(2,\)": lambda: kdd.LinearModel(EYE, EYE, G=[1, 2]),
    r"F\[0, 1\] is inf": lambda: kdd.LinearModel([[1, np.inf], [0, 1]], EYE),
    "transpose it": lambda: kdd.identify(PLANE, Z2.T, NOISE2),
    r"z has shape \(6000,\)": lambda: kdd.identify(PLANE, Z, NOISE2),
    "z must hold real numbers": lambda: kdd.identify(WALK, Z + 0j, NOISE),
    "z must be a rectangular": lambda: kdd.identify(PLANE, [[1, 2], [3]], NOISE2),
    "model must be": lambda: kdd.identify(Z, WALK, NOISE),
    "F is given for 10 steps": lambda: kdd.identify(kdd.LinearModel(np.ones(10), 1), Z, NOISE),
    "H is given for 5,999 steps": lambda: kdd.identify(kdd.LinearModel(1, np.ones(T - 1)), Z, NOISE),
    "the model has no G": lambda: kdd.identify(WALK, Z, NOISE, u=Z),
    "u is needed": lambda: kdd.identify(kdd.LinearModel(1, 1, 1), Z, NOISE),
    "z is infinite at step 4,812": lambda: kdd.identify(WALK, spoil(Z, np.inf), NOISE),
    "z is infinite at step 0": lambda: kdd.identify(PLANE, spoil(Z2, [np.nan, -np.inf], 0), NOISE2),
    "u is infinite at step 4,812": lambda: kdd.identify(kdd.LinearModel(1, 1, 1), Z, NOISE, spoil(Z, np.inf)),
    "F is infinite at step 5,999": lambda: kdd.identify(kdd.LinearModel(spoil(np.ones(T), np.inf, -1), 1), Z, NOISE),
    "F is NaN at step 4,812": lambda: kdd.identify(kdd.LinearModel(spoil(np.ones(T), np.nan), 1), Z, NOISE),
    "cov is NaN at step 4,812": lambda: kdd.identify(WALK, Z, kdd.Gaussian(spoil(np.ones(T), np.nan))),
    "samples is infinite at step 4,812": lambda: kdd.deconvolve(spoil(Z, np.inf), NOISE),
    "H has rank 1 at step 4,812": lambda: kdd.identify(kdd.LinearModel(EYE, spoil(per_step(EYE), 1)), Z2, NOISE2),
    "H has rank 0 at step 4,812": lambda: kdd.identify(kdd.LinearModel(1, spoil(np.ones(T), 0)), Z, NOISE),
    "H has rank 0": lambda: kdd.identify(kdd.LinearModel(1, 0), Z, NOISE),
    "H has rank 1": lambda: kdd.identify(kdd.LinearModel(EYE, np.ones((2, 2))), Z2, NOISE2),
    "noise_gain has rank 0 at step 4,812": lambda: kdd.identify(
        kdd.LinearModel(1, 1, None, spoil(np.ones(T), 0)), Z, NOISE
    ),
    "positive semidefinite": lambda: kdd.Gaussian([[1, 2], [2, 1]]),
    "symmetric": lambda: kdd.Gaussian([[1, 0.5], [0, 1]]),
    "at step 4,812 is not": lambda: kdd.Gaussian(spoil(np.ones(T), -1)),
    "of component 1": lambda: kdd.GaussianMixture([0.5, 0.5], [0, 0], [1, -1]),
    "sum to 1": lambda: kdd.GaussianMixture([0.5, 0.6], [0, 0], [1, 1]),
    "np.diag": lambda: kdd.identify(PLANE, Z2, kdd.Gaussian([1.0, 2.0])),
    "noise must be kdd.Gaussian": lambda: kdd.identify(WALK, Z, 0.1),
    "continuous": lambda: kdd.identify(WALK, Z, stats.poisson(3)),
    "give it its parameters": lambda: kdd.identify(WALK, Z, stats.laplace),
    "positive scale": lambda: kdd.identify(WALK, Z, stats.norm(scale=-1)),
    "Calibration samples": lambda: kdd.Empirical([1.0, 2.0]),
    "Too few steps: 5 rows": lambda: kdd.identify(WALK, Z[:5], NOISE),
    "Too few steps: 0 rows": lambda: kdd.identify(WALK, [], NOISE),
    "give 0 usable residues": lambda: kdd.identify(WALK, spoil(Z, np.nan, slice(0, None, 2)), NOISE),
    "data are constant": lambda: kdd.identify(kdd.LinearModel(np.cos(Z), 1), np.full(T, 3.0), NOISE),
    "component 1 are constant": lambda: kdd.identify(PLANE, Z2 * [1, 0], NOISE2),
    "component 0 are constant": lambda: kdd.identify(WALK, 0.1 * np.arange(T), NOISE),
    "exact multiples": lambda: kdd.identify(PLANE, np.column_stack([Z, 3 * Z]), NOISE2),
    "memory limit of 2,048 MiB": lambda: kdd.identify(PLANE, Z2, NOISE2, grid=100_000),
    "memory limit of 1 MiB": lambda: kdd.identify(PLANE, Z2, NOISE2, grid=256, max_memory=2**20),
    "at least 8 cells": lambda: kdd.identify(WALK, Z, NOISE, grid=2),
    "grid has 1 axes": lambda: kdd.identify(PLANE, Z2, NOISE2, grid=kdd.Grid(0, 1, 64)),
    "lie on the grid": lambda: kdd.identify(WALK, Z, NOISE, grid=kdd.Grid(100, 101, 64)),
    "lower < upper": lambda: kdd.Grid(1, 0, 64),
    "method must be one of": lambda: kdd.identify(WALK, Z, NOISE, method="fft"),
    "components must be distinct": lambda: kdd.identify(PLANE, Z2, NOISE2, components=[0, 2]),
    "Pick a marginal": lambda: kdd.deconvolve(np.tile(Z2, 2), stats.norm(), method="kdd"),
    "eps must be": lambda: kdd.identify(WALK, Z, NOISE, method="kdd", eps=-1),
    "bandwidth is not": lambda: kdd.identify(WALK, Z, NOISE, method="kdd", bandwidth=-1),
    "no finite score": lambda: kdd.identify(WALK, Z, NOISE, method="kdd", criterion=lambda density: np.nan),
    "threads must be": lambda: kdd.identify(WALK, Z, NOISE, threads=0),
}


@pytest.mark.parametrize("message", CASES)
def test_error_names_the_cause(message):
    with pytest.raises(ValueError, match=message):
        CASES[message]()


@pytest.mark.parametrize("method", ["kdd", "paper"])
@pytest.mark.parametrize("stated", [1.0, 3.0, 1e6])
def test_sensor_noise_that_explains_everything_is_reported(stated, method):
    z = np.random.default_rng(0).normal(size=T)
    with pytest.warns(kdd.KddWarning) as caught:
        result = kdd.identify(WALK, z, kdd.Gaussian(stated), method=method)
    assert "explains all of the residues' variance" in str(caught[0].message) == result.warnings[0]


def test_nan_in_the_model_is_harmless_where_z_is_missing():
    model, noise = kdd.LinearModel(spoil(np.ones(T), np.nan), 1), kdd.Gaussian(spoil(np.full(T, 0.1), np.nan))
    result = kdd.identify(model, spoil(Z, np.nan), noise, method="kdd")
    assert result.cov == pytest.approx(kdd.identify(WALK, spoil(Z, np.nan), NOISE, method="kdd").cov)


def test_a_log_that_is_mostly_missing_is_still_read():
    model, z, noise = walk(200_000)
    z[300:] = np.nan
    assert kdd.identify(model, z, noise, method="kdd").n_residues == 299
