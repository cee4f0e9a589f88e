"""The library inside other people's threaded and forking programs, each case in a process of its own."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import kdd_fast as kdd

HOST = Path(__file__).with_name("embedding_host.py")
LAYERS = ["workqueue", "omp", "tbb"]


def python(*arguments, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, cwd=cwd, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def reference():
    return python(HOST, "alone", NUMBA_NUM_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1").stdout.strip()


@pytest.mark.parametrize("layer", LAYERS)
def test_threads_and_children_give_the_same_bits(layer, reference):
    if subprocess.run(
        [sys.executable, "-c", f"import numba.np.ufunc.{'workqueue' if layer == 'workqueue' else layer + 'pool'}"],
        capture_output=True,
    ).returncode:
        pytest.skip(f"Numba's {layer} layer is not installed")
    used, *digests = python(HOST, "everywhere", NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2").stdout.split()
    assert used == layer
    assert len(digests) == 7
    assert set(digests) == {reference}


def test_import_is_silent_and_changes_no_global_state():
    code = """
import os, signal, sys, threading, warnings, logging
import numba, numpy as np, scipy.special, scipy.fft
def state():
    seed = np.random.get_state()[1].tobytes()
    of_numpy = np.geterr(), np.get_printoptions(), seed, numba.config.NUMBA_NUM_THREADS, numba.config.THREADING_LAYER
    of_python = warnings.filters[:], threading.active_count(), signal.getsignal(signal.SIGINT), logging.root.handlers[:]
    return dict(os.environ), of_numpy, of_python
before = state()
from kdd_fast import *
assert state() == before
assert not {"pyfftw", "scipy.stats", "matplotlib", "dask", "pyarrow"} & set(sys.modules)
"""
    done = python("-c", code)
    assert done.stdout == done.stderr == ""


def test_threads_setting_leaves_numbas_own_alone():
    import numba
    from cases import walk

    before = numba.get_num_threads()
    kdd.identify(*walk(300_000), method="kdd", threads=1)
    kdd.identify(*walk(300_000), method="kdd", threads=2)
    assert numba.get_num_threads() == before


@pytest.mark.skipif(find_spec("pyfftw") is None, reason="needs pyFFTW to leave alone")
def test_the_scipy_back_end_never_imports_pyfftw():
    code = """
import sys, numpy as np, kdd_fast as kdd
result = kdd.identify(kdd.random_walk(), np.random.default_rng(0).normal(size=2000).cumsum(), kdd.Gaussian(0.0))
result.intervals(replicates=10)
print("pyfftw" in sys.modules, round(float(result.density.cov()[0, 0]), 6))
"""
    with_scipy, with_fftw = (python("-c", code, KDD_FAST_FFT=name).stdout.split() for name in ("scipy", "pyfftw"))
    assert (with_scipy[0], with_fftw[0]) == ("False", "True")
    assert with_scipy[1] == with_fftw[1]


def test_an_install_with_nowhere_to_write_works(tmp_path):
    copy = shutil.copytree(
        Path(kdd.__file__).parent, tmp_path / "kdd_fast", ignore=shutil.ignore_patterns("__pycache__")
    )
    for blocked in (copy / "_core" / "__pycache__", tmp_path / "home"):
        blocked.write_text("a file where a folder is needed, which stops even root")
    code = """
import kdd_fast as kdd
z = kdd.simulate(kdd.random_walk(), kdd.Gaussian(1.0), kdd.Gaussian(0.1), 50).z
from kdd_fast._core.propagate import propagate
print(kdd.__file__, propagate.stats.cache_path, len(z), kdd.identify.__name__)
"""
    home = str(tmp_path / "home")
    printed = python("-c", code, cwd=tmp_path, HOME=home, XDG_CACHE_HOME=home, NUMBA_CACHE_DIR="").stdout.split()
    assert printed == [str(copy / "__init__.py"), "None", "50", "identify"]
