"""Short jobs whose kernels run on other threads."""

import gc
import threading

import numpy as np
import pytest
from scipy import stats

import kdd_fast as kdd
from kdd_fast._core import relay, threads
from kdd_fast._core.interval_models import NORMALS, Shape, fill_masses

EDGES = np.linspace(-8, 8, 2001)


def masses(mean):
    rows = np.zeros((1, EDGES.size - 1))
    relay.call(fill_masses, Shape(NORMALS, np.zeros(1)), np.array([0.0, mean, 0.0]), EDGES, rows)
    return rows[0]


@pytest.mark.parametrize("count", [1, 2])
def test_every_call_is_made_with_its_own_arguments_before_its_job_goes_on(count, rng):
    means = [rng.normal(size=calls) for calls in rng.integers(0, 9, 300)]
    with threads.limit(count):
        found = relay.run_each(lambda own: [masses(mean).copy() for mean in own], means)
    for own, rows in zip(means, found, strict=True):
        expected = np.diff(stats.norm.cdf(EDGES - own[:, None]))
        np.testing.assert_allclose(np.reshape(rows, expected.shape), expected, atol=1e-7)


def test_jobs_give_way_at_each_call_and_wait_for_their_team(monkeypatch):
    monkeypatch.setattr(relay, "_TEAMS", 1)
    order = []

    def job(item):
        name, calls = item
        for _ in range(calls):
            order.append(name)
            masses(0.0)
        relay.fall_in()
        order.append(name.upper())
        return name

    assert relay.run_each(job, [("a", 3), ("b", 1), ("c", 2)]) == ["a", "b", "c"]
    assert "".join(order) == "abcacaABC"


@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
@pytest.mark.parametrize("collecting", [True, False])
def test_an_error_ends_all_jobs_and_leaves_the_process_as_it_was(error, collecting):
    begun, ended, before = [], [], threading.active_count()

    def job(item):
        begun.append(item)
        try:
            masses(0.0)
            if item == 40:
                raise error
        finally:
            ended.append(item)

    try:
        if not collecting:
            gc.disable()
        with pytest.raises(error):
            relay.run_each(job, range(1000))
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
    assert sorted(ended) == begun
    assert len(begun) < 200
    assert threading.active_count() == before
    assert masses(0.0).sum() == pytest.approx(1)


def test_jobs_see_the_callers_error_state_and_keep_their_own():
    def job(state):
        inherited = np.geterr()["under"]
        with np.errstate(over=state):
            masses(0.0)
            return inherited, np.geterr()["over"]

    with np.errstate(under="print"):
        assert relay.run_each(job, ["raise", "ignore"]) == [("print", "raise"), ("print", "ignore")]


@pytest.fixture
def untidy_series(rng):
    series = [rng.laplace(size=n).cumsum() + rng.normal(0, 0.1**0.5, n) for n in (900, 5, 5000, 700, 3000, 3000, 400)]
    series[2][100] = 1e6
    series[3][::7] = np.nan
    series[4][1500] = np.inf
    series[5] = series[5].astype(np.float32)
    return series


@pytest.mark.parametrize("method", ["kdd", "auto", "paper"])
@pytest.mark.parametrize(("count", "available"), [(1, True), (2, True), (2, False)])
def test_series_that_go_together_leave_each_other_alone(monkeypatch, untidy_series, method, count, available):
    monkeypatch.setattr(relay, "_TEAM_SIZE", 2)
    monkeypatch.setattr(relay, "is_available", lambda: available)
    model, noise = kdd.random_walk(), kdd.Gaussian(0.1)
    results = kdd.identify_many(model, untidy_series, noise, method=method, threads=count)
    assert [place for place, found in enumerate(results) if isinstance(found, ValueError)] == [1, 4]
    points = np.linspace(-9, 9, 99)
    for place in (0, 2, 3, 5, 6):
        alone = kdd.identify(model, untidy_series[place], noise, method=method)
        np.testing.assert_array_equal(results[place].density.pdf(points), alone.density.pdf(points))
        assert results[place].diagnostics == alone.diagnostics


def test_batches_on_several_threads_at_once(untidy_series):
    def variances():
        results = kdd.identify_many(kdd.random_walk(), untidy_series * 10, kdd.Gaussian(0.1), threads=2)
        return [found.density.cov().item() for found in results if isinstance(found, kdd.Estimate)]

    expected, found = variances(), []
    callers = [threading.Thread(target=lambda: found.append(variances())) for _ in range(3)]
    for caller in callers:
        caller.start()
    for caller in callers:
        caller.join()
    assert found == [expected] * 3


def test_series_of_one_length_share_their_set_up_and_nothing_else(rng):
    steps = 600
    F, R, u = rng.uniform(0.2, 0.9, (steps, 1, 1)), rng.uniform(0.05, 0.2, (steps, 1, 1)), rng.normal(size=steps)
    model, noise = kdd.LinearModel(F, 2.0, G=0.5), kdd.Gaussian(R)
    series = [kdd.simulate(model, stats.gamma(2), noise, steps, u=u, rng=seed).z[:, 0] for seed in range(6)]
    series[1] = series[1].astype(np.float32)
    series[2] = np.repeat(series[2], 2)[::2]
    series[3] = series[3].tolist()
    series[4][-1] = np.inf
    results = kdd.identify_many(model, series, noise, u)
    assert f"z is infinite at step {steps - 1}" in str(results[4])
    for place in (0, 1, 2, 3, 5):
        alone = kdd.identify(model, series[place], noise, u, method="kdd")
        np.testing.assert_array_equal(results[place].density.values, alone.density.values)
        assert results[place].diagnostics == alone.diagnostics
