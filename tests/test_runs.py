"""Separate runs within one log."""

import numpy as np
import pandas as pd
import pytest
from cases import SKEWED, WALK, failed

import kdd_fast as kdd
from kdd_fast._residues.runs import run_edges

LENGTHS = [700, 1, 2, 1500, 3, 900]
MODELS = {"scalar": WALK, "planar": kdd.random_walk(2), "velocity": kdd.constant_velocity()}


def runs_of(model, lengths=LENGTHS):
    """Return runs that start far apart, their noise, and a label for each row."""
    noise = kdd.Gaussian(0.02 * np.eye(model.n_z))
    runs = [kdd.simulate(model, SKEWED, noise, n + 1, x0=1e3 * i, rng=i).z[:n] for i, n in enumerate(lengths)]
    return runs, noise, np.repeat([f"run {-i}" for i in range(len(lengths))], lengths)


@pytest.mark.parametrize("name", MODELS)
def test_runs_give_what_rows_of_nan_between_them_give(name):
    model, (runs, noise, labels) = MODELS[name], runs_of(MODELS[name])
    parted = np.concatenate([part for run in runs for part in (run, np.full((1, model.n_z), np.nan))])
    found = kdd.identify(model, np.concatenate(runs), noise, runs=labels, method="mixture")
    expected = kdd.identify(model, parted, noise, method="mixture")
    assert (found.n_residues, sum(found.dropped.values()), failed(found)) == (expected.n_residues, 0, set())
    np.testing.assert_allclose([found.mean, *found.cov], [expected.mean, *expected.cov], atol=1e-7)
    moments, parted_moments = (
        kdd.estimate_moments(model, np.concatenate(runs), runs=labels),
        kdd.estimate_moments(model, parted),
    )
    assert moments.n_windows == parted_moments.n_windows
    np.testing.assert_allclose(moments.cov, parted_moments.cov, atol=0.01)
    np.testing.assert_allclose(kdd.estimate_noise(model, np.concatenate(runs), runs=labels).cov, noise.cov, atol=0.06)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("nonsense", [np.nan, np.inf, -7.0, 0.0])
def test_what_leads_on_from_a_runs_last_row_is_not_used(name, nonsense):
    model, (runs, noise, labels) = MODELS[name], runs_of(MODELS[name])
    z, last = np.concatenate(runs), np.cumsum(LENGTHS)[:-1] - 1
    gain = np.eye(model.n_x)[None] if model.noise_gain is None else model.noise_gain
    F, gain, u = np.repeat(model.F, len(z), axis=0), np.repeat(gain, len(z), axis=0), np.zeros(len(z))
    F[last] = gain[last] = u[last] = nonsense
    spoilt = kdd.LinearModel(F, model.H, np.ones((model.n_x, 1)), gain)
    found = kdd.identify(spoilt, z, noise, u, runs=labels, method="mixture")
    expected = kdd.identify(model, z, noise, runs=labels, method="mixture")
    assert (found.n_residues, found.dropped, found.warnings) == (expected.n_residues, expected.dropped, [])
    np.testing.assert_allclose(found.cov, expected.cov, rtol=1e-9)


def test_messages_name_the_users_rows():
    runs, noise, labels = runs_of(WALK)
    z = np.concatenate(runs)
    z[[703, 2500]] += 300  # the first is a run's first row
    assert "at step 703; 2,500." in kdd.identify(WALK, z, noise, runs=labels, method="kdd").warnings[0]
    z[2600] = np.inf
    with pytest.raises(ValueError, match="z is infinite at step 2,600"):
        kdd.identify(WALK, z, noise, runs=labels)


def test_runs_of_a_dask_array():
    array = pytest.importorskip("dask.array")
    runs, noise, labels = runs_of(WALK, [70_000, 5, 40_000, 30_000])
    z = np.concatenate(runs)
    found = kdd.identify(WALK, array.from_array(z, chunks=(70_000, 1)), noise, runs=labels, method="kdd")
    assert (found.n_residues, sum(found.dropped.values()), found.warnings) == (len(z) - 4, 0, [])
    np.testing.assert_allclose(found.cov, kdd.identify(WALK, z, noise, runs=labels, method="kdd").cov, rtol=1e-9)


@pytest.mark.parametrize(
    "labels", [[5, 5, 2, 9, 9], list("bbacc"), pd.Series(list("bbacc"), dtype="category"), np.c_[[0.5, 0.5, 1, 2, 2]]]
)
def test_labels_of_any_kind(labels):
    assert run_edges(labels, 5).tolist() == [0, 2, 3, 5]


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ([0] * 49, r"one label for each of the 50 rows of z, but has shape \(49,\)"),
        ([0, 1] * 25, "Run 0 starts again at step 2"),
        ([0.0] * 7 + [np.nan] * 43, "no label at step 7"),
        (pd.Series(["a"] * 9 + [None] * 41, dtype="string"), "no label at step 9"),
        (np.arange(50), "Each needs 2 rows of one run"),
    ],
)
def test_wrong_labels(labels, words, rng):
    with pytest.raises(ValueError, match=words):
        kdd.identify(WALK, rng.normal(size=50), kdd.Gaussian(0.1), runs=labels)
