"""The sections of the speed script that time new processes, most of them against an earlier commit."""

import json
import subprocess
import sys
import tempfile
from argparse import Namespace
from functools import partial
from pathlib import Path

from asv_benchmarks import cases
from asv_benchmarks.joint_shapes import JOINT_SHAPES

from .asv_cli import ROOT
from .commits import source_of
from .table import Row, Rows, wanted
from .timing import python, race, ratio, repeats, timed

STATION = "LHAS.tenv3"
ONE_KERNEL = "import numba\n\n\n@numba.njit(cache=True)\ndef twice(x):\n    return 2 * x\n"
BASELINE = "import numba, pyfftw, scipy.linalg, one_kernel; one_kernel.twice(1.0)"
PREAMBLE = f"""
import json, sys, time
sys.path.insert(1, {str(ROOT)!r})  # for the benchmarks; the library comes from the working folder
import numpy as np, kdd_fast as kdd

def timed(job):
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result
"""
JOINT = """
from asv_benchmarks.joint_shapes import JOINT_SHAPES, SENSOR_VARIANCE
warm = set()
for name in sys.argv[1:]:
    shape = JOINT_SHAPES[name]
    noise, samples = kdd.Gaussian(SENSOR_VARIANCE * np.eye(shape.ndim)), shape.samples(10**5, 1000)
    if shape.ndim not in warm:  # the estimators' kernels, and those of a long log
        kdd.deconvolve(samples[:500], noise, grid=16), kdd.deconvolve(samples, noise, method="kdd")
        warm.add(shape.ndim)
    seconds, result = timed(lambda: kdd.deconvolve(samples, noise))
    print(json.dumps([seconds, shape.error(result.density)]))
"""
BOUNDS = """
from scipy import stats
from asv_benchmarks.cases import identify, scalar
for steps in map(int, sys.argv[2:]):
    log = scalar(steps, 1000, stats.t(4))
    def seconds():
        taken, result = timed(lambda: identify(log, "auto"))
        if sys.argv[1] == "auto":
            return taken
        return timed(lambda: result.bounds(despite=result.diagnostics).overbound())[0]
    print(np.median([seconds() for _ in range(6)][1:]))
"""


def _run(source: Path, program: str, *arguments: str, **environment: str) -> list:
    """Run a program on the library in `source`, and return the JSON of each line that it prints."""
    output = python(program, *arguments, folder=source, PYTHONPATH=str(source), PYTHONWARNINGS="ignore", **environment)
    return [json.loads(line) for line in output.splitlines()]


def joint(options: Namespace) -> Rows:
    """`auto` on 1e5 samples of shapes that are no mixture, over the same at the earlier commit. One run each."""
    names = [name for name in JOINT_SHAPES if wanted(options, name) and not (options.quick and "3-D" in name)]
    ours, theirs = (_run(source, PREAMBLE + JOINT, *names) for source in (ROOT, source_of(options.against)))
    for name, (seconds, error), (before, their_error) in zip(names, ours, theirs, strict=True):
        yield ratio(name, seconds, before, f"; errors {error:.3f} and {their_error:.3f}", most=0.25)


def bounds(options: Namespace) -> Rows:
    """`bounds` and its overbound, over `auto` at the earlier commit, on a scalar log with Student t(4) noise."""
    sizes = ["1000", "1000000"]
    ours = _run(ROOT, PREAMBLE + BOUNDS, "bounds", *sizes)
    theirs = _run(source_of(options.against), PREAMBLE + BOUNDS, "auto", *sizes)
    for steps, seconds, before in zip(sizes, ours, theirs, strict=True):
        yield ratio(f"{int(steps):,} steps", seconds, before, most=20)


def report(options: Namespace) -> Rows:
    """The command on the three axes of the GNSS station LHAS, with `--report` over without."""
    if options.data is None:
        yield Row(STATION, None, "give --data FOLDER")
        return

    def command(*arguments: str | Path) -> bytes:
        return subprocess.check_output([sys.executable, "-m", "kdd_fast", *arguments], cwd=ROOT)

    with tempfile.TemporaryDirectory() as folder:
        log, model = (options.data / STATION).resolve(), Path(folder, "model.toml")
        model.write_bytes(command("init", log))
        plain = partial(command, "identify", log, "--model", model)
        times = race(options.repeats or 1, partial(plain, "--report", Path(folder, "report.html")), plain)
    yield ratio("with / without", *times, most=3)


def start(options: Namespace) -> Rows:
    """A new process's first result on 2,000 steps, with a warm cache.

    The baseline is a new process that imports Numba, pyFFTW and SciPy's linalg, and calls one cached kernel.
    """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "one_kernel.py").write_text(ONE_KERNEL)
        programs = BASELINE, cases.first_call("kdd"), cases.first_call("auto")
        jobs = (partial(python, program, folder=folder, PYTHONWARNINGS="ignore") for program in programs)
        baseline, *times = race(repeats(options, 13), *jobs)
    for method, ours in zip(("kdd", "auto"), times, strict=True):
        yield ratio(f"first `{method}` result / baseline", ours, baseline, most=1.5)


def _cold_start(source: Path, method: str, ndim: int) -> tuple[float, int]:
    """Return the seconds to the first result, and the number of kernels that were compiled."""
    with tempfile.TemporaryDirectory() as cache:
        seconds, _ = timed(partial(_run, source, cases.first_call(method, ndim), NUMBA_CACHE_DIR=cache))
        return seconds, len(list(Path(cache).rglob("*.nbc")))


def cold(options: Namespace) -> Rows:
    """A new process's first 1-D `auto` result with an empty compile cache, over the same at the earlier commit."""
    (seconds, kernels), (before, theirs) = (_cold_start(s, "auto", 1) for s in (ROOT, source_of(options.against)))
    yield ratio("1-D `auto`", seconds, before, f"; {kernels} and {theirs} kernels compiled", most=0.7)


def compiling(options: Namespace) -> Rows:
    """Seconds to a new process's first result with an empty compile cache, for other calls."""
    for method, ndim in ("kdd", 1), ("kdd", 2), ("auto", 2):
        if wanted(options, name := f"{ndim}-D `{method}`"):
            seconds, kernels = _cold_start(ROOT, method, ndim)
            yield Row(name, seconds, f"{kernels} kernels compiled")
