"""Measure accuracy, false alarms and the coverage of intervals, and print Markdown tables.

    python scripts/benchmark_accuracy.py [SECTION ...] [--quick] [--data FOLDER]

An error is the integral of |p - p_hat|. Nothing is tuned by hand.
"""

import argparse
import sys
from argparse import Namespace
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

sys.path.append(str(Path(__file__).resolve().parents[1]))

from measuring import candidates, trust
from measuring.table import Row, Rows, count, report

import kdd_fast as kdd
from asv_benchmarks import cases
from asv_benchmarks.cases import FIRST_SEED, identify
from asv_benchmarks.measures import against_paper, error
from asv_benchmarks.shapes import KINDS, SHAPES
from kdd_fast._model.examples import Example, planar, scalar

STEPS = 10**6
FLIGHT = "V102_groundtruth.csv"
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
SENSORS = [
    kdd.Gaussian(0.3, mean=1.0),
    kdd.GaussianMixture([0.8, 0.2], [-0.1, 0.4], [0.1, 0.6]),
    stats.laplace(0, 0.35),
]


def seeds(options: Namespace, full: int = 11, quick: int = 3) -> range:
    return range(FIRST_SEED, FIRST_SEED + (options.seeds or (quick if options.quick else full)))


def median(name: str, values: Sequence[float], most: float | None = None, note: str = "") -> Row:
    return Row(name, np.median(values), f"{min(values):.3g} to {max(values):.3g} over {len(values)} seeds{note}", most)


def alarms(result: kdd.Estimate) -> list[str]:
    """Return the names of the checks that failed, and "other" if there is a warning besides theirs."""
    failed = [name for name, check in result.diagnostics.items() if not check.passed]
    return failed + ["other"] * (len(result.warnings) > len(failed))


def tally(names: Iterable[str]) -> str:
    return ", ".join(f"{name} in {times}" for name, times in Counter(names).most_common()) or "none"


def examples(options: Namespace) -> Rows:
    """The median error on the paper's examples at 1e6 steps."""
    for name, make, targets in (
        ("scalar", scalar, {"paper": 0.075, "kdd": 0.057, "auto": 0.05, "auto, w >= 0": 0.03, "Rayleigh fit": 0.005}),
        ("2-D, script's R", planar, {"paper": 0.26, "kdd": 0.17, "auto": 0.02}),
        ("2-D, text's R", partial(planar, text=True), {"kdd": 0.33, "auto": 0.03}),
    ):
        errors = defaultdict(list)
        for seed in seeds(options):
            log = make(STEPS, seed)
            results = {method: identify(log, method) for method in ("paper", "kdd", "smooth", "mixture", "auto")}
            densities = {method: result.density for method, result in results.items()}
            if make is scalar:
                densities |= {f"{m}, w >= 0": identify(log, m, support=(0, None)).density for m in ("kdd", "auto")}
                densities["Rayleigh fit"] = results["auto"].fit_family("rayleigh").distribution
            for method, density in densities.items():
                errors[method].append(log.error(density))
        for method, values in errors.items():
            yield median(f"{name}: {method}", values, targets.get(method))


def shapes(options: Namespace) -> Rows:
    """The median error of `auto` over that of `paper` at its best, in the scalar LTV model.

    The true error chooses the paper's eps and bandwidth.
    """
    ratios: dict[int, dict[str, float]] = defaultdict(dict)
    for steps in (10**4, STEPS):
        for kind, members in KINDS.items():
            for name, shape in members.items():
                ours, theirs = against_paper(shape, steps, seeds(options, quick=1))
                label = f"{name} ({kind}), {steps:,} steps"
                ratios[steps][label] = ours / theirs
                yield Row(label, ours / theirs, f"{ours:.4f} / {theirs:.4f}", 1.15)
    for steps, found in ratios.items():
        yield Row(f"geometric mean at {steps:,} steps", stats.gmean(list(found.values())))
    every = ratios[10**4] | ratios[STEPS]
    yield Row("geometric mean", stats.gmean(list(every.values())), f"{len(seeds(options, quick=1))} seed(s)", 0.45)
    yield Row("worst case", max(every.values()), max(every, key=every.get), 1.15)


def tails(options: Namespace) -> Rows:
    """Student t with 2.5 degrees of freedom, by `auto` in the scalar LTV model at 1e6 steps."""
    clean, spoilt, named = [], [], []
    for seed in seeds(options):
        log, step = scalar(STEPS, seed, stats.t(2.5)), int(np.random.default_rng(seed).integers(1, STEPS - 1))
        result = identify(replace(log, z=np.where(np.arange(STEPS) == step, -999999.0, log.z)), "auto")
        clean.append(error(log, "auto"))
        spoilt.append(log.error(result.density))
        named.append(any(f"{step:,}" in message or str(step) in message for message in result.warnings))
    yield median("error", clean, 0.04)
    yield median("error with one reading of -999999", spoilt)
    yield median("the second over the first", np.divide(spoilt, clean), 1.15)
    yield Row("share of logs whose warning names that step", np.mean(named), least=1)


def correct_log(steps: int, run: int) -> tuple[str, Example]:
    """Return a log that meets every assumption. Runs go through the models, sensor noises and shapes in turn."""
    seed, (name, shape) = FIRST_SEED + run, list(SHAPES.items())[run % len(SHAPES)]
    two_sensors = kdd.LinearModel(F=0.8, H=[[1.0], [0.5]]), kdd.Gaussian([[0.4, 0.1], [0.1, 0.3]])
    changing = kdd.Gaussian(0.3 + 0.25 * np.sin(np.arange(steps) / 40))
    makers = {
        "random walk": lambda: cases.line(cases.WALK, shape, SENSORS[run % 3], steps, seed),
        "scalar LTV": lambda: cases.line(cases.scalar_model(steps), shape, SENSORS[run % 3], steps, seed),
        "changing R": lambda: cases.line(cases.WALK, shape, changing, steps, seed),
        "two sensors": lambda: cases.line(two_sensors[0], shape, two_sensors[1], steps, seed),
        "constant velocity": lambda: cases.velocity(steps, seed, process=shape),
        "2-D LTI": lambda: planar(steps, seed),
        "2-D LTV": lambda: cases.hard(steps, seed),
    }
    model = list(makers)[run % len(makers)]
    return model if model.startswith("2-D") else f"{model} with {name}", makers[model]()


def warnings(options: Namespace) -> Rows:
    """The share of correct models on which `auto` warns, over seven models, their sensor noises and the shape suite."""
    for steps, runs in ((10**3, seeds(options, 840, 70)), (STEPS, seeds(options, 140, 14))):
        warned, by_check = 0, defaultdict(list)
        for run in range(len(runs)):
            name, log = correct_log(steps, run)
            checks = [name for name in alarms(identify(log, "auto")) if name != "shape"]  # it is no false alarm
            warned += bool(checks)
            for check in checks:
                by_check[check].append(name)
        yield Row(f"{steps:,} steps: any warning", warned / len(runs), f"{warned} of {len(runs)} logs", 0.05)
        for check, names in sorted(by_check.items()):
            commonest = "; ".join(f"{name} ({times})" for name, times in Counter(names).most_common(4))
            yield Row(f"{steps:,} steps: {check}", len(names) / len(runs), f"most often {commonest}")


def coverage(options: Namespace) -> Rows:
    """The share of 95 % intervals that hold the estimator's own mean over all logs, and that hold the truth.

    The logs are 20,000 steps of the scalar LTV model with skewed noise. The points are its 5, 25, 50, 75 and 95 %
    quantiles, and the moments are the first four about zero.
    """
    truth, runs, orders = SHAPES["gamma(3)"], seeds(options, 200, 20), (1, 2, 3, 4)
    points = truth.ppf(LEVELS)
    quantities = {  # a SciPy distribution, a density and its intervals all answer these calls
        "pdf": lambda source: [source.pdf(x) for x in points],
        "cdf": lambda source: [source.cdf(x) for x in points],
        "quantiles": lambda source: [source.ppf(q) for q in LEVELS],
        "moments": lambda source: [source.moment(order) for order in orders],
    }
    for method in ("kdd", "auto") if options.quick else ("paper", "kdd", "smooth", "mixture", "auto"):
        found, limits = defaultdict(list), defaultdict(list)
        for seed in runs:
            result = identify(scalar(20_000, seed, truth), method)
            intervals = result.intervals(0.95, replicates=30 if options.quick else 100, rng=seed)
            for name, quantity in quantities.items():
                found[name].append(quantity(result.density))
                limits[name].append([(band.lower, band.upper) for band in quantity(intervals)])
        for name, quantity in quantities.items():
            lower, upper = np.moveaxis(limits[name], -1, 0)
            for what, value in (("own mean", np.mean(found[name], axis=0)), ("truth", quantity(truth))):
                shares = ((lower <= value) & (value <= upper)).mean(axis=0)
                note = f"{', '.join(f'{share:.2f}' for share in shares)} over {len(runs)} logs"
                yield Row(f"`{method}`, {name}: {what}", shares.mean(), note)


def velocity(options: Namespace) -> Rows:
    """The median error from positions alone at 1e6 steps. The sensor's deviation is 0.2, and w is skewed."""
    laplace = partial(stats.laplace, 0)
    for name, make, most in (
        *(
            (f"constant velocity, step {dt:g}", partial(cases.velocity, dt=dt), 0.05)
            for dt in (0.1, 0.25, 0.5, 1, 2, 5)
        ),
        ("constant velocity, Laplace w", partial(cases.velocity, process=laplace(0.6)), None),
        ("constant velocity, Laplace sensor noise", partial(cases.velocity, noise=laplace(0.2 / 2**0.5)), None),
        ("constant acceleration", cases.acceleration, None),
    ):
        errors, fired = [], []
        for seed in seeds(options):
            result = identify(log := make(STEPS, seed), "auto")
            errors.append(log.error(result.density))
            fired += alarms(result)
        yield median(name, errors, most, f"; window {result.parameters['window']}; warnings: {tally(fired)}")


def noisy_copies(options: Namespace, clean: np.ndarray, sigma: float) -> list[np.ndarray]:
    return [clean + np.random.default_rng(seed).normal(0, sigma, len(clean)) for seed in seeds(options)]


def not_white(name: str, results: list[kdd.Estimate]) -> Row:
    fired = [check for result in results for check in alarms(result)]
    return Row(
        f"{name}: share that warns of coloured noise", fired.count("white") / len(results), tally(fired), least=1
    )


def flight(options: Namespace) -> Rows:
    """The EuRoC flight V1_02 with added noise: the Kolmogorov distance to the clean increments of its velocity.

    Velocities are a random walk, with noise of half the increments' deviation. Positions, at every 20th row with
    noise of 2 mm, follow constant velocity, and their increments are taken per second.
    """
    if options.data is None:
        yield Row(FLIGHT, None, "give --data FOLDER")
        return
    table = np.loadtxt(options.data / FLIGHT, delimiter=",")
    for axis, column in zip("xyz", table[:, 8:11].T, strict=True):
        steps = np.diff(column)
        logs, noise = noisy_copies(options, column, steps.std() / 2), kdd.Gaussian(steps.var() / 4)
        yield median(f"velocity {axis}: raw residues", [stats.ks_2samp(steps, np.diff(z)).statistic for z in logs])
        for method in ("kdd", "auto"):
            results = [kdd.identify(cases.WALK, z, noise, method=method) for z in logs]
            distances = [stats.kstest(steps, result.density.cdf).statistic for result in results]
            yield median(f"velocity {axis}: {method}", distances, 0.03)
        yield not_white(f"velocity {axis}", results)
    table, sigma = table[::20], 0.002
    dt = float(np.median(np.diff(table[:, 0]))) * 1e-9
    for axis, column, speeds in zip("xyz", table[:, 1:4].T, table[:, 8:11].T, strict=True):
        model, noise, true = kdd.constant_velocity(dt=dt), kdd.Gaussian(sigma**2), np.diff(speeds) / dt
        results = [kdd.identify(model, z, noise) for z in noisy_copies(options, column, sigma)]
        yield median(f"position {axis}: auto", [stats.kstest(true, r.density.cdf).statistic for r in results])
        deviations = [result.density.cov().item() ** 0.5 for result in results]
        yield median(f"position {axis}: deviation of w, m/s²", deviations, note=f"; clean {true.std():.3g}")
        yield not_white(f"position {axis}", results)


def data_folder(text: str) -> Path:
    if not Path(text, FLIGHT).is_file():
        raise argparse.ArgumentTypeError(f"there is no {FLIGHT} in {text}")
    return Path(text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=count, help="logs behind each figure (default: set by each section)")
    parser.add_argument("--data", type=data_folder, metavar="FOLDER", help=f"the folder that holds {FLIGHT}")
    of_trust = [warnings, coverage, trust.bounds, trust.tightness, trust.tail_intervals, trust.shape]
    of_auto = [shapes, candidates.unseen, candidates.candidates, candidates.tuning, tails]
    report(parser, [examples, *of_auto, *of_trust, velocity, flight])


if __name__ == "__main__":
    main()
