"""The accuracy of `auto` beyond the twenty shapes: where its constants are set, and where they never were."""

from argparse import Namespace

import numpy as np
from scipy import stats

import kdd_fast as kdd
from asv_benchmarks import cases
from asv_benchmarks.cases import FIRST_SEED, identify
from asv_benchmarks.joint_shapes import INDEPENDENT, JOINT_SHAPES, SENSOR_VARIANCE
from asv_benchmarks.measures import against_paper, error_by_cdf
from asv_benchmarks.published_shapes import OTHER_FAMILIES, PUBLISHED, normals
from asv_benchmarks.tuning_shapes import TUNING_DEVIATIONS, TUNING_SHAPES, TUNING_STEPS, tuning_samples

from .table import Row, Rows


def _seeds(options: Namespace, full: int) -> range:
    return range(FIRST_SEED, FIRST_SEED + (options.seeds or (1 if options.quick else full)))


def tuning(options: Namespace) -> Rows:
    """The geometric mean of the error on the shapes that the constants are set on. Compare it across a change."""
    measures = {name: error_by_cdf(shape) for name, shape in TUNING_SHAPES.items()}
    for count in TUNING_STEPS[:1] if options.quick else TUNING_STEPS:
        errors = [
            measure(kdd.deconvolve(tuning_samples(name, count, sigma, seed), kdd.Gaussian(sigma**2)).density)
            for name, measure in measures.items()
            for sigma in TUNING_DEVIATIONS
            for seed in range(options.seeds or 1)
        ]
        yield Row(f"{count:,} samples", stats.gmean(errors), f"mean {np.mean(errors):.4f} over {len(errors)} logs")


def unseen(options: Namespace) -> Rows:
    """The median error of `auto` over that of `paper` at its best, on shapes that no constant was set on."""
    suites = {
        "Other families": OTHER_FAMILIES,
        "Marron-Wand": {name: shape for name, shape in PUBLISHED.items() if name.startswith("MW")},
        "Berlinet-Devroye": {name: shape for name, shape in PUBLISHED.items() if name.startswith("BD")},
    }
    for suite, shapes in suites.items():
        for steps in (10**4,) if options.quick else (10**4, 10**6):
            ours, theirs = np.transpose([against_paper(s, steps, _seeds(options, 3)) for s in shapes.values()])
            ratios = dict(zip(shapes, ours / theirs, strict=True))
            worst = max(ratios, key=ratios.get)
            note = f"median error {np.median(ours):.3f}; worst {ratios[worst]:.2f}, {worst}"
            yield Row(f"{suite}, {steps:,} steps: geometric mean", stats.gmean(ours / theirs), note)


def candidates(options: Namespace) -> Rows:
    """The median error of `auto` on shapes that need more than a small mixture or a plain spline."""
    for name, (shape, count) in (INDEPENDENT | {name: (shape, 10**5) for name, shape in JOINT_SHAPES.items()}).items():
        noise = kdd.Gaussian(SENSOR_VARIANCE * np.eye(shape.ndim))
        errors = [shape.error(kdd.deconvolve(shape.samples(count, s), noise).density) for s in _seeds(options, 3)]
        yield Row(f"{name}, {count:,} samples", np.median(errors))
    for name, shape in ("gamma(2)", stats.gamma(2, scale=0.5**0.5)), ("uniform", stats.uniform(0, 12**0.5)):
        logs = [cases.velocity(20_000, seed, process=shape) for seed in _seeds(options, 21)]
        yield Row(
            f"{name} from 20,000 positions", np.median([log.error(identify(log, "auto").density) for log in logs])
        )
    modes, errors = normals((0.5, -1.5, 0.5), (0.5, 1.5, 0.5)), []
    measure = error_by_cdf(modes)
    for rng in map(np.random.default_rng, _seeds(options, 101)):
        samples = modes.rvs(1000, rng) + rng.normal(0, 1.25**0.5, 1000)
        errors.append(measure(kdd.deconvolve(samples, kdd.Gaussian(1.25)).density))
    yield Row("two modes in much noise, 1,000 samples", np.median(errors))
