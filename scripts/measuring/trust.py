"""The sections of the accuracy script that measure bounds, tail intervals and the `shape` check."""

from argparse import Namespace
from collections import Counter
from typing import Any

import numpy as np
from scipy import stats

import kdd_fast as kdd
from asv_benchmarks import cases
from asv_benchmarks.cases import FIRST_SEED, identify
from asv_benchmarks.published_shapes import PUBLISHED
from asv_benchmarks.shapes import SHAPES, blend
from kdd_fast._model.examples import planar, scalar

from .table import Row, Rows

LEVELS = stats.norm.cdf(np.linspace(-5, 5, 401))
STUDENT = stats.t(4)
EIGHTH = kdd.Gaussian(STUDENT.var() / 8)


def _logs(options: Namespace, full: int, quick: int) -> int:
    return options.seeds or (quick if options.quick else full)


def _holds(limits: kdd.Bounds, truth: Any) -> tuple[bool, bool]:
    """Say whether the limits on the CDF hold at every point, and whether the overbound does."""
    x = truth.ppf(LEVELS)
    band, true, over = limits.cdf(x), truth.cdf(x), limits.overbound()
    claimed = (true >= over.probability) & (true <= 1 - over.probability)
    left, right = stats.norm(over.left_mean, over.left_sigma), stats.norm(over.right_mean, over.right_sigma)
    enclosed = (right.cdf(x) <= true) & (true <= left.cdf(x))
    return bool(((band.lower <= true) & (true <= band.upper)).all()), bool(enclosed[claimed].all())


def bounds(options: Namespace) -> Rows:
    """The share of logs whose 95 % bounds hold the true CDF at all of 401 quantiles, out to 3e-7 in each tail.

    The shapes are the published ones and the shape suite. Seeds take the scalar LTV model and a random walk in turn.
    A log on which the bounds are refused counts as one on which they do not hold.
    """
    shapes = PUBLISHED | SHAPES
    for steps in (10**3, 10**4, 10**5, 10**6):
        held, refused, runs = np.zeros(2), Counter[str](), _logs(options, 4, 1) * len(shapes)
        for run in range(runs):
            (name, truth), seed = list(shapes.items())[run % len(shapes)], FIRST_SEED + run
            model = cases.WALK if (run + steps.bit_length()) % 2 else cases.scalar_model(steps)
            result = identify(cases.line(model, truth, cases.UNIT_NOISE, steps, seed), "kdd")
            try:
                held += _holds(result.bounds(), truth)
            except ValueError:
                failed = [check for check, found in result.diagnostics.items() if not found.passed]
                refused[f"{name} ({', '.join(failed)})"] += 1
        note = f"{runs} logs; refused on {refused.total()}: {'; '.join(refused) or 'none'}"
        yield Row(f"{steps:,} steps: CDF", held[0] / runs, note, least=0.95)
        yield Row(f"{steps:,} steps: overbound", held[1] / runs, least=0.95)


def tightness(options: Namespace) -> Rows:
    """The upper 95 % bound on a tail probability over the truth, at 1e6 steps: the median over logs and both tails."""
    tails, gaussian = np.array([1e-2, 1e-3, 1e-4, 1e-5]), stats.norm(0, STUDENT.std())
    for name, truth, model, noise, most in (
        ("t(4), random walk, R = Q / 8", STUDENT, cases.WALK, EIGHTH, 3),
        ("t(4), scalar LTV model, R = Q / 2", STUDENT, cases.scalar_model(10**6), cases.UNIT_NOISE, 3),
        ("Gaussian, random walk, R = Q / 8", gaussian, cases.WALK, EIGHTH, None),
    ):
        ratios = []
        for seed in range(FIRST_SEED, FIRST_SEED + _logs(options, 11, 3)):
            limits = identify(cases.line(model, truth, noise, 10**6, seed), "kdd").bounds()
            ratios += [limits.sf(truth.isf(tails)).upper / tails, limits.cdf(truth.ppf(tails)).upper / tails]
        for tail, found in zip(tails, np.transpose(ratios), strict=True):
            note = f"{found.min():.2f} to {found.max():.2f}"
            yield Row(f"{name}: at {tail:g}", np.median(found), note, most if tail == 1e-4 else None)


def tail_intervals(options: Namespace) -> Rows:
    """The share of logs in which the 95 % limits of `auto` hold the 1e-3 tail of t(4): scalar model, 1e4 steps."""
    x, held = STUDENT.isf(1e-3), []
    for seed in range(FIRST_SEED, FIRST_SEED + _logs(options, 60, 10)):
        result = identify(scalar(10**4, seed, STUDENT), "auto")
        bands = result.intervals(replicates=30).cdf(x), result.bounds(despite=result.diagnostics).cdf(x)
        held.append([band.lower <= 1 - 1e-3 <= band.upper for band in bands])
    yield Row("`intervals`", np.mean(held, axis=0)[0], f"{len(held)} logs")
    yield Row("`bounds`", np.mean(held, axis=0)[1], least=0.95)


def shape(options: Namespace) -> Rows:
    """The share of logs on which the `shape` check fails, or `visible` in its place, by `auto`."""
    two_modes, laplace = blend((0.5, stats.norm(-0.95, 0.31)), (0.5, stats.norm(0.95, 0.31))), stats.laplace(0, 0.707)

    def track(process: Any) -> Any:
        return lambda seed: cases.velocity(2000, seed, process=process, noise=cases.UNIT_NOISE)

    for name, make, target in (
        ("constant velocity, sigma 1, 2,000 rows: Laplace", track(laplace), {"least": 1}),
        ("the same: two modes", track(two_modes), {"least": 1}),
        ("scalar example, 5,000 steps", lambda seed: scalar(5000, seed), {"most": 0}),
        ("2-D example with the text's R, 10,000 steps", lambda seed: planar(10**4, seed, text=True), {"most": 0}),
    ):
        seeds = range(FIRST_SEED, FIRST_SEED + _logs(options, 20, 4))
        checks = [identify(make(seed), "auto").diagnostics for seed in seeds]
        failures = [not found.get("shape", found["visible"]).passed for found in checks]
        yield Row(name, np.mean(failures), f"{len(seeds)} logs", **target)
