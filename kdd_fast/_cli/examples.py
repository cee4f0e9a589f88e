"""The commands that run on simulated logs."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import kdd_fast as kdd

from .._files.model_file import METHODS
from .._model import examples as _examples
from .outcome import Show, collected_warnings

_SERIAL, _PARALLEL = 3000, 2**18  # steps


def run_demo(steps: int, method: str, show: Show) -> list[str]:
    show("Simulating", None)
    example, seconds = _examples.scalar(steps), []
    show("Identifying", None)
    for _ in range(2):
        start = time.perf_counter()
        with collected_warnings():
            estimate = kdd.identify(example.model, example.z, example.noise, example.u, method=method)
        seconds.append(time.perf_counter() - start)
    return [
        "",
        f"Method  {method}, on {estimate.n_residues:,} residues",
        f"Error   {example.error(estimate.density):.4f} (the integral of |p - p_hat|, from 0 to 2)",
        f"Time    {1000 * seconds[1]:.1f} ms (the first call, which loads or compiles the kernels: {seconds[0]:.1f} s)",
        *(f"Warning: {message}" for message in estimate.warnings),
    ]


def _models(steps: int) -> Iterator[tuple[kdd.LinearModel, Any]]:
    """Yield a model for each path through the kernels, with its Gaussian sensor noise."""
    wave = 1 + 0.5 * np.sin(np.arange(steps) / 7)[:, None, None]
    for n in (1, 2, 3, 4):
        yield kdd.LinearModel(0.5 * np.eye(n), np.eye(n)), kdd.Gaussian(0.1 * np.eye(n))
    for n in (1, 2):
        yield kdd.LinearModel(0.5 * wave * np.eye(n), wave * np.eye(n)), kdd.Gaussian(0.1 * wave * np.eye(n))
    yield kdd.LinearModel(0.5, np.ones((2, 1))), kdd.Gaussian(0.1 * np.eye(2))
    yield kdd.constant_velocity(), kdd.Gaussian(0.01)


def _exercise(model: kdd.LinearModel, noise: Any, steps: int, methods: tuple[str, ...]) -> None:
    z = kdd.simulate(model, kdd.Gaussian(np.eye(model.n_w)), noise, steps, rng=0).z
    z[steps // 2] = np.nan
    for method in methods:
        estimate = kdd.identify(model, z, noise, method=method)
        estimate.density.pdf(estimate.density.rvs(8, rng=0))
    kdd.estimate_moments(model, z, noise)


def _jobs() -> Iterator[Callable[[], None]]:
    from scipy import stats

    for steps in (_SERIAL, _PARALLEL):
        for model, noise in _models(steps):
            every_method = model.n_w < 3 and model.n_z == model.n_x
            yield partial(_exercise, model, noise, steps, METHODS if every_method else ("auto",))
            if every_method:
                n = model.n_z
                mixture = kdd.GaussianMixture([0.8, 0.2], np.zeros((2, n)), [0.05 * np.eye(n), 0.3 * np.eye(n)])
                samples = kdd.Empirical(np.random.default_rng(0).uniform(-0.5, 0.5, (500, n)))
                for other in (mixture, samples, stats.laplace(scale=0.2)):
                    yield partial(_exercise, model, other, steps, ("kdd",))


def run_warmup(show: Show) -> str:
    start, jobs = time.perf_counter(), list(_jobs())
    with collected_warnings():
        for done, job in enumerate(jobs):
            show("Compiling", done / len(jobs))
            job()
    return f"The kernels are compiled: {len(jobs)} small jobs took {time.perf_counter() - start:.0f} s."
