"""Batches give what single calls give, on threads and on a Dask cluster."""

import os
import signal
import time

import dask.array
import numpy as np
import pytest
from cases import SKEWED, WALK, distance, walk
from distributed import Client, LocalCluster
from scipy import stats

import kdd_fast as kdd
from kdd_fast._core import threads
from kdd_fast._model import examples as _examples
from kdd_fast._model.noise.independent import IndependentLaw

NOISE = kdd.Gaussian(0.1)


def assert_same(found, expected, diagnostics=1e-8):
    points = expected.density.rvs(200, rng=0)
    np.testing.assert_allclose(found.density.pdf(points), expected.density.pdf(points), atol=1e-9)
    for name in ("mean", "cov", "resolution"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-9)
    assert (found.n_residues, found.dropped, found.warnings) == (
        expected.n_residues,
        expected.dropped,
        expected.warnings,
    )
    np.testing.assert_allclose(
        *([check.value for check in e.diagnostics.values()] for e in (found, expected)), atol=diagnostics
    )


@pytest.mark.parametrize(
    "noise", [NOISE, stats.laplace(scale=0.2), kdd.Gaussian(0.0)], ids=["gaussian", "laplace", "none"]
)
@pytest.mark.parametrize("varying", [False, True])
def test_each_series_gets_the_result_of_identify(varying, noise):
    F, u = 1.2 * np.cos(0.01 * np.arange(20_049)) if varying else np.full(1, 0.9), np.sin(np.arange(20_049))
    shapes, series = [SKEWED, stats.t(2), stats.laplace(), stats.norm(0, 30)], []
    for i, n in enumerate([30, 700, 5000, 5000, 5000, 20_049] * 3):
        series.append(kdd.simulate(kdd.LinearModel(F[:n], 1, 1), shapes[i % 4], noise, n, u=u[:n], rng=i).z[:, 0])
    series[2][10], series[3][50], series[4] = np.nan, 1e6, series[4].astype("f4")
    for z, found in zip(series, kdd.identify_many(kdd.LinearModel(F, 1, 1), series, noise, u), strict=True):
        expected = kdd.identify(kdd.LinearModel(F[: len(z)], 1, 1), z, noise, u[: len(z)], method="kdd")
        assert_same(found, expected)
        np.testing.assert_allclose(found.mdm_moments(2), expected.mdm_moments(2), rtol=1e-8)
    np.testing.assert_allclose(
        found.intervals(replicates=10).mean().upper, expected.intervals(replicates=10).mean().upper
    )


def test_noise_sums_are_reused(monkeypatch):
    calls, original = [], IndependentLaw.transfer
    monkeypatch.setattr(IndependentLaw, "transfer", lambda *arguments: calls.append(1) or original(*arguments))
    series = [walk(3000 + seed, stats.norm(0, 1 + seed % 4 / 4), seed=seed)[1] for seed in range(200)]
    kdd.identify_many(WALK, series, stats.laplace(0, 0.22))
    assert 0 < len(calls) <= 50


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_other_methods_and_each_series_own_model_and_input(method):
    examples = [_examples.scalar(n, seed=n) for n in (900, 2000, 400)]
    found = kdd.identify_many(
        [e.model for e in examples], (e.z for e in examples), examples[0].noise, [e.u for e in examples], method=method
    )
    for e, result in zip(examples, found, strict=True):
        assert_same(result, kdd.identify(e.model, e.z, e.noise, e.u, method=method))


def test_a_bad_series_is_reported_in_its_place():
    good = walk(1000)[1]
    series = [
        good,
        np.where(np.arange(1000) == 3, np.inf, good),
        good[:4],
        np.ones(1000),
        np.ones((5, 2)),
        None,
        "z",
        good,
    ]
    with pytest.warns(kdd.KddWarning, match="6 of 8 series failed"):
        found = kdd.identify_many(WALK, series, NOISE)
    for result, words in zip(
        found[1:-1], ["1: z is infinite at step 3", "Too few", "constant", "shape", "None", "real"], strict=True
    ):
        assert isinstance(result, ValueError)
        assert words in str(result)
    assert_same(found[-1], kdd.identify(WALK, good, NOISE, method="kdd"))
    assert "u is given for 1,001" in str(kdd.identify_many(kdd.LinearModel(1, 1, 1), [good], NOISE, [np.ones(1001)])[0])
    assert kdd.identify_many(WALK, [], NOISE) == []
    with pytest.raises(ValueError, match="method must be"):
        kdd.identify_many(WALK, series, NOISE, method="fft")


def test_fewer_sensors_in_a_batch():
    model = kdd.constant_velocity()
    series = [kdd.simulate(model, SKEWED, NOISE, 3000, rng=seed).z for seed in range(2)]
    assert_same(kdd.identify_many(model, series, NOISE)[1], kdd.identify(model, series[1], NOISE, method="mixture"))
    assert_same(kdd.identify_many(model, series, NOISE, method="auto")[1], kdd.identify(model, series[1], NOISE))


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, silence_logs=50) as cluster, Client(cluster) as client:
        yield client


def test_a_batch_on_a_cluster(client):
    series = [walk(2000, seed=seed)[1] for seed in range(20)] + [np.ones(50)]
    *found, bad = kdd.identify_many(WALK, series, NOISE, client=client)
    assert "Series 20" in str(bad)
    for result, expected in zip(found, kdd.identify_many(WALK, series[:-1], NOISE), strict=True):
        assert_same(result, expected)


def test_a_task_on_a_worker_takes_one_thread(client):
    assert client.submit(threads.available).result() == 1


@pytest.mark.parametrize("lazy_input", [False, True])
def test_one_long_log_as_a_dask_array(client, lazy_input):
    e = _examples.scalar(700_000)
    u = dask.array.from_array(e.u[:-1], chunks=90_000) if lazy_input else e.u
    found = kdd.identify(e.model, dask.array.from_array(e.z, chunks=35_000), e.noise, u, method="kdd")
    assert_same(
        found, kdd.identify(e.model, e.z, e.noise, e.u, method="kdd", grid=found.grid), 1e-2
    )  # lags stop at seams


def test_a_fault_in_a_dask_array_names_its_step(client):
    z = walk(200_000)[1]
    z[150_000] = np.inf
    with pytest.raises(ValueError, match="infinite at step 150,000"):
        kdd.identify(WALK, dask.array.from_array(z, chunks=70_000), NOISE)


def test_the_loss_of_a_worker_costs_nothing(client, tmp_path):
    def die_once(marker, value):
        if not os.path.exists(marker):
            open(marker, "w").close()
            time.sleep(0.3)  # so that the worker has finished parts to lose
            os.kill(os.getpid(), signal.SIGKILL)
        return value

    z, marker = walk(600_000)[1], str(tmp_path / "long")
    chunks = dask.array.from_array(z, chunks=75_000)
    fatal = chunks[-75_000:].map_blocks(lambda block: die_once(marker, block), meta=z[:0])
    found = kdd.identify(WALK, dask.array.concatenate([chunks[:-75_000], fatal]), NOISE, method="kdd")
    assert os.path.exists(marker)
    assert found.n_residues == 599_999
    assert distance(found.density, kdd.identify(WALK, z, NOISE, method="kdd", grid=found.grid).density) < 1e-9

    series, marker = [walk(1000, seed=seed)[1] for seed in range(8)], str(tmp_path / "batch")
    found = kdd.identify_many(
        WALK, series, NOISE, criterion=lambda d: die_once(marker, abs(d.cov()[0, 0] - 1)), client=client
    )
    assert os.path.exists(marker)
    assert [result.n_residues for result in found] == [999] * 8
