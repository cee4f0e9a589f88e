"""Measure the accuracy and the speed of `learn` and `filter_states`, and print Markdown tables.

python scripts/benchmark_learning.py [SECTION ...] [--seeds N] [--only TEXT] [--data FOLDER]
"""

import argparse
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1]))

from measuring import real_logs
from measuring.table import Row, Rows, count, report, wanted
from measuring.timing import race, ratio, timed

import kdd_fast as kdd
from asv_benchmarks.cases import FIRST_SEED
from asv_benchmarks.learning import LOGS, TWO_SENSOR_TERMS, WALK, error, filter_jobs, learn_jobs
from asv_benchmarks.measures import peak_bytes

PLAIN = {"terms": 1, "noise_terms": 1, "persistence": False, "colour": False}
NO_DATA = Row("real logs", None, "--data was not given")


def seeds(options: Namespace, full: int) -> range:
    return range(FIRST_SEED, FIRST_SEED + (options.seeds or (3 if options.quick else full)))


def errors(options: Namespace) -> Rows:
    """The median error of w, with nothing set by hand."""
    limits = {name: (0.1, 0.05) for name in ("spiky sensor", "colour", "unknown F", "uneven track")}
    limits |= {"t(3) sensor": (None, 0.06), "gamma w, spiky sensor": (None, None), "even track": (0.08, None)}
    for case, most in limits.items():
        for steps, limit in zip((5000, 50_000), most, strict=True):
            if not wanted(options, name := f"{case}, {steps:,} steps"):
                continue
            logs = [LOGS[case](steps, seed) for seed in seeds(options, 11)]
            found = [(log, log.learn()) for log in logs]
            note = f"v {np.median([error(est.noise_density, log.v) for log, est in found]):.3f}"
            if case.startswith("gamma") or case.endswith("track"):
                noise = logs[0].told.get("noise", TWO_SENSOR_TERMS)
                given = [error(kdd.identify(log.model, log.z, noise).density, log.w) for log in logs]
                note += f"; `identify` with the true v {np.median(given):.3f}"
            note += f"; {sum(bool(est.warnings) for _, est in found)} warned"
            yield Row(name, float(np.median([error(est.density, log.w) for log, est in found])), note, limit)


def restraint(options: Namespace) -> Rows:
    """The share of white Gaussian logs to which anything is added."""
    for steps in (200, 5000):
        found = [LOGS["Gaussian"](steps, seed).learn() for seed in seeds(options, 100)]
        terms = [len(est.density.weights) * len(est.noise_density.weights) for est in found]
        colours = [est.learned.process_rho.any() or est.learned.noise_rho.any() for est in found]
        added = np.mean((np.array(terms) > 1) | colours)
        yield Row(f"{steps:,} steps", float(added), f"{sum(bool(est.warnings) for est in found)} warned", 0.1)


def gains(options: Namespace) -> Rows:
    """Nats a reading over the Gaussian fit, with both fitted to the first half and scored on the second."""
    if options.data is None:
        yield NO_DATA
        return
    for name, read, least in (
        ("LHAS east", partial(real_logs.station, axis="e"), 0.25),
        ("LHAS north", partial(real_logs.station, axis="n"), 0.25),
        ("LHAS up", partial(real_logs.station, axis="u"), -0.05),
        ("OpenSky northing", real_logs.aircraft, 2.3),
        ("ETH x", real_logs.walkers, 0.2),
        ("V102 x", real_logs.drone, -0.05),
        ("TCLab", real_logs.heater, -0.05),
        ("Nile", real_logs.nile, -0.05),
        ("5071A", real_logs.clock, -0.05),
    ):
        if wanted(options, name):
            log = read(options.data)
            first, second = (log.arguments(rows) for rows in (slice(len(log.z) // 2), slice(len(log.z) // 2, None)))
            learned, plain = kdd.learn(**first), kdd.learn(**first, **PLAIN)
            gain = np.nanmean(learned.filter_states(**second).loglik - plain.filter_states(**second).loglik)
            yield Row(name, float(gain), " ".join(learned.learned.description), least=least)


def known_answers(options: Namespace) -> Rows:
    """The Nile against the textbook's Q and R, and the clock's model against its own Allan deviation."""
    if options.data is None:
        yield NO_DATA
        return
    learned = kdd.learn(**real_logs.nile(options.data).arguments()).learned
    yield Row("Nile: Q over 1469.1", learned.Q.item() / 1469.1)
    yield Row("Nile: R over 15099", learned.R.item() / 15099)
    log = real_logs.clock(options.data)
    est, phase, taus = kdd.learn(**log.arguments()), log.z[1:], np.outer(10 ** np.arange(5), [1, 3]).ravel()[:-1]
    seen = [np.mean((phase[2 * t :] - 2 * phase[t:-t] + phase[: -2 * t]) ** 2) / (2 * t**2) for t in taus]
    (walk, drift), white = est.cov.diagonal(), est.noise_density.cov().item()
    ratios = np.sqrt((3 * white / taus**2 + walk / taus + drift * taus / 3) / seen)
    note = ", ".join(f"{ratio:.2f} at {tau:,} s" for tau, ratio in zip(taus, ratios, strict=True))
    yield Row("5071A: largest error of the Allan deviation", float(np.abs(ratios - 1).max()), note, 0.15)


def speed(options: Namespace) -> Rows:
    """Our time over that of statsmodels' Gaussian local-level model, and growth from 1e5 to 1e6 steps."""
    for terms, most in ((1, 0.1), (2, 1.0)):
        if wanted(options, name := f"filter, {terms} term(s) in each noise"):
            yield ratio(name, *race(5, *filter_jobs(10**5, FIRST_SEED, terms)), most=most)
    for steps, most, repeats in ((5000, 5.0, 3), (10**5, 2.0, 1)):
        if wanted(options, name := f"learn, {steps:,} steps"):
            yield ratio(name, *race(repeats, *learn_jobs(steps, FIRST_SEED)), most=most)
    if wanted(options, "growth"):
        jobs = [partial(kdd.learn, WALK, LOGS["spiky sensor"](steps, FIRST_SEED).z) for steps in (10**6, 10**5)]
        yield ratio("growth of learn's time", *(timed(job)[0] for job in jobs), most=10)
        long, short = map(peak_bytes, jobs)
        yield Row("growth of learn's memory", long / short, f"{long / 2**20:.0f} / {short / 2**20:.0f} MiB", 10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=count, help="logs behind each figure (default: set by each section)")
    parser.add_argument("--only", default="", metavar="TEXT", help="only the rows whose name holds this")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the folder that holds the real logs")
    report(parser, [errors, restraint, gains, known_answers, speed])


if __name__ == "__main__":
    main()
