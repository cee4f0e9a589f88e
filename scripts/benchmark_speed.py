"""Measure speed and memory, each against its peer in the same run, and print Markdown tables.

    python scripts/benchmark_speed.py [SECTION ...] [--quick] [--only TEXT] [--against COMMIT] [--data FOLDER]

The two sides of a ratio take turns, and a time is the median of its turns. Unix only.
"""

import argparse
import sys
from argparse import Namespace
from collections import defaultdict
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numba
import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1]))

from measuring import machine, numpy_paper, peers, processes
from measuring.asv_cli import ROOT
from measuring.commits import RELEASE
from measuring.table import Row, Rows, count, report, wanted
from measuring.timing import duration, python, race, ratio, repeats, resident_peak, timed

import kdd_fast as kdd
from asv_benchmarks import cases
from asv_benchmarks.cases import CASES, FIRST_SEED, identify
from asv_benchmarks.common import example
from asv_benchmarks.measures import peak_bytes

EXAMPLES = ("1-D LTV", "2-D LTI")


def missing(package: str) -> list[Row]:
    return [] if find_spec(package) else [Row(f"against {package}", None, f"{package} is not installed")]


def kdepy(options: Namespace) -> Rows:
    """The whole job on the paper's examples, against KDEpy's `FFTKDE` on finished residues."""
    if skipped := missing("KDEpy"):
        yield from skipped
        return
    for case, steps, method, most in (
        ("1-D LTV", 10**6, "kdd", 0.7),
        ("1-D LTV", 5000, "kdd", 1.2),
        ("1-D LTV", 10**6, "auto", 4),
        ("1-D LTV", 5000, "auto", 15),
        ("2-D LTI", 10**6, "kdd", 0.15),
        ("2-D LTI", 10**6, "auto", 8),
    ):
        if wanted(options, name := f"{case}, {steps:,} steps: `{method}` / FFTKDE"):
            log = example(case, steps)
            jobs = partial(identify, log, method), partial(peers.fftkde, peers.residues(log)[0])
            yield ratio(name, *race(repeats(options, 21 if steps > 5000 else 61), *jobs), most=most)


def batch_threads(options: Namespace) -> Rows:
    """`identify_many` on series of 5,000 steps of the scalar example, on one thread over two."""
    if numba.config.NUMBA_NUM_THREADS < 2:
        yield Row("one thread / two", None, "there is only one thread")
        return
    for method, series in ("kdd", 400), ("auto", 40):
        if wanted(options, name := f"{series} series by `{method}`"):
            job = partial(cases.identify_many, cases.batch("1-D LTV", series, 5000), method=method)
            yield ratio(name, *race(repeats(options, 5), partial(job, 1), partial(job, 2)), least=1.6)


def numpy(options: Namespace) -> Rows:
    """The paper's steps in plain NumPy, against this library, at 1e6 steps. Both tune eps."""
    for case in EXAMPLES:
        log = CASES[case](10**6, FIRST_SEED)
        jobs = {method: partial(identify, log, method) for method in ("paper", "kdd")}
        plain, *times = race(repeats(options, 5), partial(numpy_paper.identify, log), *jobs.values())
        plain_error = log.error(numpy_paper.identify(log))
        for (method, job), ours in zip(jobs.items(), times, strict=True):
            errors = f"; errors {plain_error:.3f} and {log.error(job().density):.3f}"
            yield ratio(f"{case}: NumPy / `{method}`", plain, ours, errors)


def threads(options: Namespace) -> Rows:
    """The scalar LTV job by `kdd` at 1e7 steps, against NumPy's sum of its four inputs and on two threads.

    The last two rows are the machine's own limits, on a kernel that reads no memory and on one that only reads.
    """
    log, turns = CASES["1-D LTV"](10**7, FIRST_SEED), repeats(options, 21)
    inputs, job = (log.z, log.u, log.model.F, log.model.G), partial(identify, log, "kdd")
    whole, alone, sums = race(turns, job, partial(job, threads=1), lambda: [array.sum() for array in inputs])
    yield ratio("job / sum of the inputs", whole, sums, most=2.5)
    yield ratio("job on one thread / sum of the inputs", alone, sums)
    if numba.config.NUMBA_NUM_THREADS < 2:
        yield Row("one thread / two", None, "there is only one thread")
        return
    jobs = job, machine.compute_bound, partial(machine.memory_bound, np.concatenate([a.ravel() for a in inputs]))
    times = race(turns, *(partial(each, threads=n) for each in jobs for n in (1, 2)))
    yield ratio("job: one thread / two", *times[:2], least=1.6)
    yield ratio("compute-bound kernel: one thread / two", *times[2:4])
    yield ratio("memory-bound kernel: one thread / two", *times[4:])


def hard(options: Namespace) -> Rows:
    """2-D with F, H and R different at every step and two-component sensor noise, by `kdd` at 1e6 steps."""
    logs = [CASES[case](10**6, FIRST_SEED) for case in ("2-D LTV, mixture noise", "2-D LTI")]
    times = race(repeats(options, 13), *(partial(identify, log, "kdd") for log in logs))
    error = logs[0].error(identify(logs[0], "kdd").density)
    yield ratio("hard LTV job / 2-D LTI job", *times, f"; error {error:.3f}", most=10)


def batch(options: Namespace) -> Rows:
    """1,000 series of 5,000 steps by `kdd`, each tuned on its own, against a loop of `FFTKDE` on their residues."""
    if skipped := missing("KDEpy"):
        yield from skipped
        return
    for name, case in (("random walk", "1-D LTI"), ("the scalar example's model", "1-D LTV")):
        logs = cases.batch(case, 1000, 5000)
        finished = [peers.residues(log)[0] for log in logs]
        times = race(
            repeats(options, 9), partial(cases.identify_many, logs), lambda r=finished: list(map(peers.fftkde, r))
        )
        yield ratio(f"{name}: `identify_many` / loop", *times, most=1)


def memory(options: Namespace) -> Rows:
    """Peak memory beyond the inputs, as traced through Python, NumPy and Numba. It may not grow with the steps."""
    for case in (*EXAMPLES, *([] if options.quick else ["2-D LTV, mixture noise"])):
        peaks: dict[str, list[float]] = {"kdd": [], "auto": []}
        for steps in (10**6, 10**7):
            log = CASES[case](steps, FIRST_SEED)
            for method, found in peaks.items():
                identify(log, method)
                found.append(peak_bytes(partial(identify, log, method)) / 1e6)
        for method, (short, long) in peaks.items():
            yield Row(f"{case}, `{method}`: 1e7 steps / 1e6", long / short, f"{long:.1f} MB / {short:.1f} MB", most=1.1)


def stream(options: Namespace) -> Rows:
    """The peak resident memory of a new process that streams a random walk in chunks of 1e5 steps."""
    program = f"import sys; sys.path.append({str(ROOT)!r}); from asv_benchmarks.cases import stream; stream(10**%d)"
    power = 8 if options.quick else 9
    python(program % 7)  # compiling would set the peak
    short, (seconds, long) = resident_peak(program % 7), timed(partial(resident_peak, program % power))
    note = f"{long / 1e6:.0f} MB / {short / 1e6:.0f} MB; {duration(seconds)} with the simulation"
    yield Row(f"1e{power} steps / 1e7", long / short, note, most=1.1)


def velocity(options: Namespace) -> Rows:
    """Constant velocity from positions alone, against the scalar example, both by `mixture` at 1e6 steps."""
    logs = [CASES[case](10**6, FIRST_SEED) for case in ("constant velocity", "1-D LTV")]
    times = race(repeats(options, 13), *(partial(identify, log, "mixture") for log in logs))
    yield ratio("constant velocity / scalar", *times, most=3)


def pygmmis(options: Namespace) -> Rows:
    """`auto` from the log, beside pyGMMis on the finished residues with its number of components given.

    Neither of pyGMMis's settings is the better one on both examples.
    """
    if skipped := missing("pygmmis"):
        yield from skipped
        return
    steps = 10**5 if options.quick else 10**6
    choices = {"its defaults": {}, "k-means start, tolerance 1e-5": {"init_method": "kmeans", "tol": 1e-5}}
    for case, components in zip(EXAMPLES, (4, 2), strict=True):
        runs = defaultdict(list)
        identify(CASES[case](steps, FIRST_SEED), "auto")
        for seed in range(repeats(options, 3)):
            log = CASES[case](steps, FIRST_SEED + seed)
            seconds, result = timed(partial(identify, log, "auto"))
            runs["`auto`"].append((seconds, log.error(result.density)))
            for name, settings in choices.items():
                seconds, density = timed(partial(peers.pygmmis_fit, *peers.residues(log), components, **settings))
                runs[f"pyGMMis, {components} components, {name}"].append((seconds, log.error(density)))
        for name, found in runs.items():
            seconds, error = np.median(found, axis=0)
            yield Row(f"{case}, {steps:,} steps: error of {name}", error, duration(seconds))


def statsmodels(options: Namespace) -> Rows:
    """The relative error of Q under constant velocity at 1e5 steps, with R known: the median over logs."""
    fits = {
        "`estimate_moments`": lambda log: kdd.estimate_moments(log.model, log.z, log.noise).cov.item(),
        "`identify`, its MDM": lambda log: identify(log, "auto").cov.item(),
        "`identify`, its density": lambda log: identify(log, "auto").density.cov().item(),
    }
    if not (skipped := missing("statsmodels")):
        fits["statsmodels, maximum likelihood"] = peers.statsmodels_variance
    logs = [cases.velocity(10**5, FIRST_SEED + seed) for seed in range(repeats(options, 13))]
    runs = np.array([[timed(partial(fit, log)) for fit in fits.values()] for log in [logs[0], *logs]])[1:]
    for name, (seconds, variances) in zip(fits, runs.transpose(1, 2, 0), strict=True):
        yield Row(name, np.median(np.abs(variances / cases.MANOEUVRES.var() - 1)), duration(np.median(seconds)))
    yield from skipped


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=count, help="turns behind each median (default: set by each section)")
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="where a section allows, only rows whose names hold it"
    )
    parser.add_argument(
        "--against", default=RELEASE, metavar="COMMIT", help="the earlier commit (default: release 0.1.0)"
    )
    parser.add_argument("--data", type=Path, metavar="FOLDER", help=f"the folder that holds {processes.STATION}")
    headline = [kdepy, batch_threads, processes.joint, processes.report, processes.bounds, processes.cold]
    others = [numpy, threads, hard, batch, memory, stream, processes.start, processes.compiling, velocity]
    report(parser, [*headline, *others, pygmmis, statsmodels], headline=headline)


if __name__ == "__main__":
    main()
