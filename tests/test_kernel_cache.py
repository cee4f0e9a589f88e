"""The kernels' disk cache, and the little LLVM that they are built with."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from kdd_fast._core import cache, intrinsics
from kdd_fast._core.definite import first_indefinite
from kdd_fast._core.intrinsics import view

PACKAGE = Path(cache.__file__).parents[1]
NEW_NUMBA = f"Numba {numba.__version__} has changed what kdd_fast/_core/{{}}.py relies on."


@pytest.mark.parametrize(
    ("kernel", "source"),
    [("matrix_residues", "taps"), ("matrix_residues", "unrelated"), ("tally", "rows"), ("moment_tests", "rows")],
)
def test_an_edit_to_anything_that_a_kernel_compiles_from_renews_it(kernel, source, tmp_path):
    sums = []
    for name, addition in (("before", ""), ("after", "# edited\n")):
        core = shutil.copytree(PACKAGE / "_core", tmp_path / name / "_core", ignore=shutil.ignore_patterns("__py*"))
        with open(core / f"{source}.py", "a") as file:
            file.write(addition)
        sums.append(cache.checksum(str(core / f"{kernel}.py")))
    assert (sums[0] != sums[1]) == (source != "unrelated")


def test_every_kernel_module_is_covered_whole():
    for path in (PACKAGE / "_core").glob("*.py"):
        assert "from kdd_fast" not in path.read_text(), "The checksum follows relative imports only."


def test_processes_that_fill_one_empty_cache_with_different_signatures(tmp_path):
    assert isinstance(first_indefinite._cache._cache_file, cache._FilePerSignature), NEW_NUMBA.format("cache")
    code = """
import sys, numpy as np
from kdd_fast._core.propagate import propagate
for kind in sys.argv[1:]:
    x = np.ones((3, 1), kind)
    propagate(np.full((1, 1, 1), 2, kind), x)
    assert x.ravel().tolist() == [1, 3, 7]
print(len(propagate.stats.cache_hits))
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for process in [subprocess.Popen([sys.executable, "-c", code, kind], env=environment) for kind in ("f4", "f8")]:
        assert process.wait() == 0
    assert subprocess.check_output([sys.executable, "-c", code, "f4", "f8"], env=environment).strip() == b"2"
    assert len(list(tmp_path.rglob("*.nbi"))) == 2  # they share no file


@pytest.mark.parametrize("terminal", [False, True])
def test_only_a_terminal_is_told_of_compiling_and_only_once(terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    listener, event = (
        cache._Compiling(),
        numba.core.event.Event("numba:compile", None, {"dispatcher": first_indefinite}),
    )
    for _ in range(2):
        listener.on_start(event)
        listener.on_end(event)
    assert capsys.readouterr().err.count("is compiling") == terminal
    assert gc.isenabled()


def test_the_intrinsics():
    @numba.njit
    def callee(start, values):
        if start < 0:
            return intrinsics.own_address()
        if start > 99:
            raise IndexError
        return int(view(values, start, (2, 3))[1, 2])

    @numba.njit
    def caller(address, values, counter):
        intrinsics.out_of_line()
        intrinsics.rarely_run()
        start = intrinsics.take_number(counter)
        return intrinsics.call_at(address, (start, values)), intrinsics.call_at(address, (start + 100, values))

    values, counter = np.arange(24.0).reshape(4, 6), np.array([7])
    try:
        found = caller(callee(-1, values), values, counter)
    except Exception as error:
        raise AssertionError(NEW_NUMBA.format("intrinsics")) from error
    assert (found, counter[0]) == ((12, 1), 8), NEW_NUMBA.format("intrinsics")
