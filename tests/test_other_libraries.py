"""Arrays, distributions, filters and host programs of other libraries, as those really behave."""

import os
import pickle
import subprocess
import sys
from decimal import Decimal
from functools import cache

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pykalman
import pytest
from cases import SKEWED, WALK, error, walk
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import kdd_fast as kdd
from kdd_fast._base.checks import numeric
from kdd_fast._core import threads

DRIVEN, NOISE = kdd.LinearModel(0.9, 1.0, G=1.0), kdd.Gaussian(0.1)


@cache
def estimate():
    return kdd.identify(*walk(2000), method="kdd")


def moments(z, u):
    found = kdd.identify(DRIVEN, z, NOISE, u, method="kdd", grid=kdd.Grid(-10, 15, 256))
    return found.n_residues, found.mean.item(), found.cov.item()


def with_gaps(u):
    """Return a log and its inputs, masked where they hold a placeholder."""
    z, k = kdd.simulate(DRIVEN, SKEWED, NOISE, 3000, u=u, rng=0).z[:, 0], np.arange(3000)
    return np.ma.masked_equal(np.where(k % 50, z, -999), -999), np.ma.masked_equal(np.where(k % 70, u, -999), -999)


@pytest.mark.parametrize("lazy", ["z", "u", "zu"])
def test_masked_dask_arrays(lazy):
    z, u = with_gaps(np.sin(np.arange(3000)))
    given = [da.from_array(a, 1000) if name in lazy else a for name, a in (("z", z), ("u", u))]
    assert_allclose(moments(*given), moments(z.filled(np.nan), u.filled(np.nan)))


def test_masked_dask_chunks_in_an_accumulator():
    z, u = with_gaps(np.sin(np.arange(3000)))
    accumulator = kdd.Accumulator(DRIVEN, NOISE, method="kdd")
    accumulator.update(da.from_array(z, 1000), da.from_array(u, 700))
    assert accumulator.estimate().n_residues == moments(z, u)[0]
    assert accumulator.estimate().cov.item() == pytest.approx(1.0, abs=0.1)


@pytest.mark.filterwarnings("ignore:Dask currently has limited support")
@pytest.mark.parametrize("u", [np.array(2.0), np.array([2.0]), np.array([[2.0]])], ids=np.ndim)
def test_dask_with_nullable_floats_and_a_constant_input(u):
    import dask.dataframe

    z = with_gaps(2.0)[0].filled(np.nan)
    lazy = dask.dataframe.from_pandas(pd.Series(z, dtype="Float64"), npartitions=3).to_dask_array(lengths=True)
    assert_allclose(moments(lazy, da.from_array(u)), moments(z, 2.0))


def test_dask_inputs_of_unknown_length():
    z, u = (da.from_array(a.filled(0.0), 1000) for a in with_gaps(2.0))
    u = u[u > -1]
    with pytest.raises(ValueError, match=r"u\.compute_chunk_sizes\(\)"):
        moments(z, u)
    assert moments(z, u.compute_chunk_sizes())[0] == 2999


@pytest.mark.parametrize(
    "column",
    [
        pl.Series([Decimal("1.5"), None, Decimal("2.25")]),
        pl.DataFrame({"a": [Decimal("1.5"), None, Decimal("2.25")]}),
        pd.DataFrame({"a": pd.array([1.5, None, 2.25], dtype="Float64")}),
        [1.5, pd.NA, Decimal("2.25")],
        [1.5, np.ma.masked, 2.25],
        list(np.ma.masked_equal([[1.5], [-999], [2.25]], -999)),
    ],
    ids=range(6),
)
def test_missing_values_of_every_kind(column):
    assert_array_equal(numeric("z", column).ravel(), [1.5, np.nan, 2.25])


def test_filterpys_own_get_prediction_is_not_needed(monkeypatch):
    monkeypatch.setattr(KalmanFilter, "get_prediction", lambda self, u=0: None)  # its arguments in FilterPy 1.4.5
    kf = estimate().to_filterpy(DRIVEN, NOISE, x0=10.0, P0=1.0)
    x, P = kf.get_prediction(3.0)
    assert_allclose([x.item(), P.item()], [12 + estimate().mean.item(), 0.81 + estimate().cov.item()])
    assert (kf.x.item(), kf.P.item()) == (10.0, 1.0)


def test_pykalman_refuses_what_it_would_get_wrong(monkeypatch):
    varying, z = kdd.Gaussian([1.0, 100.0, 1.0]), np.zeros(3)
    kf = estimate().to_pykalman(WALK, varying, x0=0.0, P0=1.0)
    assert kf.filter(z)[1][1].item() == pytest.approx(1 / (1 / (0.5 + estimate().cov.item()) + 1 / 100))
    with pytest.raises(ValueError, match=r"kdd\.simulate"):
        kf.sample(3)
    with pytest.raises(ValueError, match=r"kdd\.filter_states"):
        kf.loglikelihood(z)
    monkeypatch.setattr(pykalman, "__version__", "0.10.1")
    with pytest.raises(ValueError, match=r"pykalman>=0\.10\.2"):
        estimate().to_pykalman(WALK, varying, x0=0.0, P0=1.0)
    assert np.isfinite(estimate().to_pykalman(WALK, NOISE, x0=0.0, P0=1.0).loglikelihood(z))


def test_stone_soup_takes_numpys_intervals():
    transition = estimate().to_stonesoup(WALK, np.timedelta64(500, "ms"))
    assert transition.step == 0.5
    assert_allclose(transition.covar(time_interval=np.timedelta64(1, "s")), 2 * estimate().density.cov())
    for wrong in (np.timedelta64(1, "M"), np.timedelta64("NaT", "s")):
        with pytest.raises(ValueError, match="seconds"):
            estimate().to_stonesoup(WALK, wrong)


def test_a_result_with_a_noise_class_made_at_run_time_pickles():
    noise = 0.3 * stats.make_distribution(stats.gennorm)(beta=1.5)
    first = kdd.identify(WALK, kdd.simulate(WALK, SKEWED, noise, 5000, rng=0).z, noise, method="kdd")
    again = pickle.loads(pickle.dumps(first))
    assert error(again.density, SKEWED) < 0.15
    assert_allclose(again.mdm_moments(4), first.mdm_moments(4))


def test_an_exception_in_a_parallel_kernel_is_not_called_a_lack_of_memory(monkeypatch):
    monkeypatch.setattr(threads, "_layer", lambda: "omp")
    with pytest.raises(RuntimeError, match="on one thread to see it"):
        threads.launch(lambda worker, workers: 0, lambda address, workers: 1, 2)


def python(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_dask_arrays_with_query_planning():
    code = """
import dask.array as da, numpy as np, kdd_fast as kdd
z = np.random.default_rng(0).normal(size=3000).cumsum()
for log in (z, da.from_array(z, chunks=1000)):
    print(kdd.identify(kdd.random_walk(), log, kdd.Gaussian(0.01), method="kdd").cov.round(6).item())
"""
    plain, lazy = python(code, DASK_ARRAY__QUERY_PLANNING="True")
    assert plain == lazy


@pytest.mark.skipif(sys.platform != "linux", reason="only GNU OpenMP kills a forked child")
@pytest.mark.parametrize("before_the_fork", ["import kdd_fast", ""])
def test_a_forked_child_of_a_parallel_host_runs_serially(before_the_fork):
    code = f"""
import os, numba, numba.np.ufunc.parallel
numba.get_num_threads()  # starts the pool, as the host's own parallel kernel does
{before_the_fork}
if os.fork() == 0:
    from kdd_fast._core import threads
    print(threads.available(), flush=True)
    os._exit(0)
os.wait()
from kdd_fast._core import threads
print(threads.available())
"""
    assert python(code, NUMBA_NUM_THREADS="2") == ["1", "2"]


def test_without_numbas_compiler_the_error_says_so():
    code = """
import numpy as np, kdd_fast as kdd
try:
    kdd.identify(kdd.random_walk(), np.random.default_rng(0).normal(size=300).cumsum(), kdd.Gaussian(0.01))
except ValueError as error:
    print(error)
"""
    assert "NUMBA_DISABLE_JIT" in python(code, NUMBA_DISABLE_JIT="1")
