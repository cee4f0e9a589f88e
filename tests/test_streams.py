"""The accumulator gives what one call on the whole log gives."""

import pickle
import tracemalloc
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from cases import SKEWED, WALK, distance, error, failed, walk
from scipy import stats

import kdd_fast as kdd
from kdd_fast._model import examples as _examples

NOISE = kdd.Gaussian(0.1)
FIXTURE = Path(__file__).parent / "fixtures" / "accumulator-v1.kdd"


def gappy(steps):
    rng = np.random.default_rng(0)
    model = kdd.LinearModel(
        0.5 * np.eye(2), np.array([[1, 0], [0, 1], [1, 1]]) + 0.1 * rng.normal(size=(steps, 3, 2)), np.ones((2, 1))
    )
    noise, u = kdd.Gaussian(rng.uniform(0.1, 0.3, (steps, 1, 1)) * np.eye(3)), rng.normal(size=steps)
    z = kdd.simulate(model, [SKEWED, stats.logistic()], noise, steps, u=u, rng=0).z
    z[rng.random(z.shape) < 0.05] = np.nan
    return model, z, noise, u


def tracking(steps):
    model = kdd.constant_velocity(dt=0.5)
    return model, kdd.simulate(model, SKEWED, NOISE, steps, rng=0).z, NOISE, None


def scalar(steps):
    e = _examples.scalar(steps)
    return e.model, e.z, e.noise, e.u


def chosen_for(model, z, noise, u, method):
    found = kdd.identify(model, z, noise, u, method=method)
    return {"method": method, "grid": found.grid, "window": found.parameters.get("window")}


def feed(accumulator, z, u, cuts):
    for a, b in pairwise(cuts):
        accumulator.update(z[a:b], None if u is None else u[a:b])
    return accumulator


def assert_same(a, b, tolerance=1e-8):
    points = a.density.rvs(300, rng=0)
    np.testing.assert_allclose(b.density.pdf(points), a.density.pdf(points), atol=tolerance)
    np.testing.assert_allclose(b.mean, a.mean, rtol=1e-9)
    np.testing.assert_allclose(b.cov, a.cov, atol=1e-8 * np.abs(a.cov).max())
    assert (b.n_residues, b.dropped, failed(b)) == (a.n_residues, a.dropped, failed(a))


@pytest.mark.parametrize(("log", "method"), [(scalar, "kdd"), (scalar, "paper"), (gappy, "kdd"), (tracking, "mixture")])
def test_any_chunking_equals_one_shot_on_the_same_grid(log, method):
    model, z, noise, u = log(150_000)
    options = chosen_for(model, z, noise, u, method)
    whole = kdd.identify(model, z, noise, u, **options)
    for cuts in (
        [0, 150_000],
        [0, 1, 2, 2, 5, 700, 70_001, 70_002, 70_010, 99_999, 149_999, 150_000],
        range(0, 150_001, 1500),
    ):
        assert_same(whole, feed(kdd.Accumulator(model, noise, **options), z, u, list(cuts)).estimate(), 1e-6)


@pytest.mark.parametrize(("log", "method"), [(scalar, "kdd"), (scalar, "paper"), (gappy, "kdd"), (tracking, "mixture")])
@pytest.mark.parametrize("cuts", [[0, 70_001, 150_000], [0, 500, 80_000, 80_001, 149_000, 150_000]])
def test_parts_of_one_log_merge_into_the_whole(log, method, cuts):
    model, z, noise, u = log(150_000)
    options = chosen_for(model, z, noise, u, method)
    parts = [feed(kdd.Accumulator(model, noise, start=a, **options), z, u, [a, b]) for a, b in pairwise(cuts)]
    for part in parts[2:]:
        parts[1].merge(pickle.loads(pickle.dumps(part)))
    assert parts[0].merge(parts[1]).n_rows == 150_000
    assert_same(kdd.identify(model, z, noise, u, **options), parts[0].estimate(), 1e-6)


def test_a_short_stream_is_the_one_shot_result_and_can_be_asked_at_any_time():
    model, z, noise = walk(3000)
    accumulator = kdd.Accumulator(model, noise)
    for stop in (1000, 2000, 3000):
        accumulator.update(z[stop - 1000 : stop])
        assert_same(kdd.identify(model, z[:stop], noise), accumulator.estimate())


def test_each_chunk_may_bring_its_own_matrices():
    model, z, noise, u = gappy(30_000)
    accumulator = kdd.Accumulator(kdd.LinearModel(model.F, model.H[0], model.G), kdd.Gaussian(np.eye(3)), method="kdd")
    for a in range(0, 30_000, 10_000):
        part = slice(a, a + 10_000)
        own = kdd.LinearModel(model.F, model.H[part], model.G)
        accumulator.update(z[part], u[:-1][part], model=own, noise=kdd.Gaussian(noise.cov[part]))
    assert_same(kdd.identify(model, z, noise, u, method="kdd"), accumulator.estimate())
    with pytest.raises(ValueError, match="left out the last row"):
        accumulator.update(z[:10], u[:10])


@pytest.mark.parametrize("length", [300, 80_000])
def test_separate_runs_are_pooled_with_no_residue_between_them(length):
    runs = [walk(length, seed=seed)[1] + 1e4 * seed for seed in range(3)]
    pooled, merged = (kdd.Accumulator(WALK, NOISE, method="kdd") for _ in range(2))
    for run in runs:
        pooled.update(run)
        pooled.end_run()
        merged.merge(feed(kdd.Accumulator(WALK, NOISE, method="kdd"), run, None, [0, length]))
    for result in (pooled.estimate(), merged.estimate()):
        assert (result.n_residues, sum(result.dropped.values()), result.warnings) == (3 * length - 3, 0, [])
        assert result.mean[0] == pytest.approx(np.diff(runs).mean())
    assert distance(pooled.estimate().density, merged.estimate().density) < 0.02


def test_runs_on_different_grids_merge_without_bias():
    model, noise = kdd.LinearModel(np.eye(2), np.eye(2)), kdd.Gaussian(0.1 * np.eye(2))
    truth = kdd.Gaussian([[1, 0.9], [0.9, 1]])
    runs = [kdd.simulate(model, truth, noise, 200_000, rng=seed).z for seed in range(2)]
    first, second = (
        feed(kdd.Accumulator(model, noise, method="mixture", grid=n), z, None, [0, 200_000])
        for z, n in zip(runs, (None, 24), strict=True)
    )
    result = first.merge(second).estimate()
    np.testing.assert_allclose(result.density.cov(), result.cov, atol=2e-3)
    np.testing.assert_allclose(result.cov, truth.cov, atol=0.01)


@pytest.mark.parametrize("later", [stats.norm(60, 1), stats.norm(0, 300)], ids=["shifted", "wider"])
def test_later_data_beyond_the_first_chunks_range_is_not_lost(later):
    first, second = walk(100_000, stats.norm())[1], walk(100_000, later)[1]
    accumulator = feed(
        kdd.Accumulator(WALK, NOISE, method="kdd"),
        np.concatenate([first, second + first[-1]]),
        None,
        [0, 100_000, 200_000],
    )
    result, x = accumulator.estimate(), np.linspace(-1000, 1000, 4001)
    np.testing.assert_allclose(result.density.cdf(x), (stats.norm.cdf(x) + later.cdf(x)) / 2, atol=0.015)
    assert result.cov[0, 0] == pytest.approx((1 + later.var()) / 2 + later.mean() ** 2 / 4, rel=0.02)
    assert "on_grid" not in failed(result)


def test_an_idle_start_does_not_stop_the_stream():
    z = np.concatenate([np.full(100_000, np.nan), walk(50_000)[1]])
    accumulator = feed(kdd.Accumulator(WALK, NOISE, method="kdd"), z, None, range(0, 150_001, 10_000))
    assert error(accumulator.estimate().density, SKEWED) < 0.05


@pytest.mark.parametrize("size", [50, 70_000])
def test_a_bad_chunk_is_refused_and_nothing_is_lost(size):
    z = walk(3 * size)[1]
    accumulator, bad = feed(kdd.Accumulator(WALK, NOISE, method="kdd"), z, None, [0, size]), z[size : 2 * size].copy()
    bad[7] = np.inf
    with pytest.raises(ValueError, match=f"z is infinite at step {size + 7:,}"):
        accumulator.update(bad)
    clean = feed(kdd.Accumulator(WALK, NOISE, method="kdd"), z, None, [0, size, 3 * size])
    assert_same(clean.estimate(), feed(accumulator, z, None, [size, 3 * size]).estimate())


@pytest.mark.parametrize(("log", "method"), [(scalar, "paper"), (gappy, "kdd"), (tracking, "auto")])
@pytest.mark.parametrize("stop", [0, 1000, 90_000])
def test_saved_and_resumed(log, method, stop, tmp_path):
    model, z, noise, u = log(100_000)
    original = feed(kdd.Accumulator(model, noise, method=method), z, u, [0, stop])
    original.save(tmp_path / "state")
    resumed = kdd.Accumulator.load(tmp_path / "state", model, noise)
    assert resumed.n_rows == stop
    assert_same(*(feed(a, z, u, [stop, 100_000]).estimate() for a in (original, resumed)), tolerance=0)


def test_version_1_resumes():
    accumulator = kdd.Accumulator.load(FIXTURE, WALK, NOISE)
    accumulator.end_run()
    accumulator.update(walk(1001)[1])
    result = accumulator.estimate()
    assert (result.method, result.n_residues) == ("kdd", 71_099)
    assert error(result.density, SKEWED) < 0.04


def test_mismatches_are_named():
    accumulator = kdd.Accumulator(WALK, NOISE)
    with pytest.raises(ValueError, match="empty"):
        accumulator.estimate()
    with pytest.raises(ValueError, match="differ in their noise and method"):
        accumulator.merge(kdd.Accumulator(WALK, stats.laplace(), method="paper"))
    with pytest.raises(ValueError, match="other measurement noise"):
        kdd.Accumulator.load(FIXTURE, WALK, stats.laplace())
    with pytest.raises(ValueError, match="runs to step 19"):
        kdd.Accumulator(kdd.LinearModel(np.ones(10), 1), NOISE).update(np.arange(20))


def test_a_memory_map_is_not_copied(tmp_path):
    np.save(tmp_path / "z.npy", walk(3 * 10**6, stats.norm())[1])
    z = np.load(tmp_path / "z.npy", mmap_mode="r")
    kdd.Accumulator(WALK, NOISE).update(z)
    tracemalloc.start()
    kdd.Accumulator(WALK, NOISE).update(z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < z.nbytes / 8


def spoilt_log():
    """The log of the fixtures below: two sensors of uneven quality with three bad readings, two of them saved."""
    variances = np.random.default_rng(0).uniform(0.05, 0.15, (90_000, 1, 1)) * np.eye(2)
    model, noise = kdd.random_walk(2), kdd.Gaussian(variances)
    z = kdd.simulate(model, SKEWED, noise, 90_000, rng=0).z
    z[[100, 50_000, 80_000], 0] += 1e5
    return model, z, noise


@pytest.mark.parametrize(
    ("version", "named"), [(1, "100; 101; 50,000; 50,001; 80,000; 80,001"), (2, "100; 50,000; 80,000")]
)
def test_saved_accumulators_with_glitches_resume(version, named, tmp_path):
    model, z, noise = spoilt_log()
    accumulator = kdd.Accumulator.load(FIXTURE.with_name(f"accumulator-v{version}-glitches.kdd"), model, noise)
    accumulator.update(z[accumulator.n_rows :])
    accumulator.save(tmp_path / "again")
    found = kdd.Accumulator.load(tmp_path / "again", model, noise).estimate()
    expected = kdd.identify(model, z, noise, method="kdd", grid=found.grid)
    assert (found.n_residues, failed(found)) == (89_999, failed(expected))
    assert f"at step {named}." in found.warnings[0]
    np.testing.assert_allclose(found.cov, expected.cov, atol=1e-6)
    assert distance(found.density, expected.density) < 0.01
