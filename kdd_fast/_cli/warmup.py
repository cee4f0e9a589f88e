"""Compiling the kernels ahead, by small jobs that take every path through them."""

import io
import time
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

import kdd_fast as kdd

from .._files.model_file import METHODS
from .outcome import Show, collected_warnings
from .workers import Record, cores, in_workers

Job = Callable[[], None]
_SERIAL, _PARALLEL = 3000, 2**18  # steps
_LEARNED = 600  # steps
_MOST_WORKERS = 8  # more would compile the same kernels side by side


def _models(steps: int) -> Iterator[tuple[kdd.LinearModel, Any]]:
    """Yield a model for each path through the kernels, with its Gaussian sensor noise."""
    wave = 1 + 0.5 * np.sin(np.arange(steps) / 7)[:, None, None]
    for n in (1, 2, 3, 4):
        yield kdd.LinearModel(0.5 * np.eye(n), np.eye(n)), kdd.Gaussian(0.1 * np.eye(n))
    for n in (1, 2):
        yield kdd.LinearModel(0.5 * wave * np.eye(n), wave * np.eye(n)), kdd.Gaussian(0.1 * wave * np.eye(n))
    yield kdd.LinearModel(0.5, np.ones((2, 1))), kdd.Gaussian(0.1 * np.eye(2))
    yield kdd.constant_velocity(), kdd.Gaussian(0.01)


def _log(model: kdd.LinearModel, noise: Any, steps: int) -> Any:
    z = kdd.simulate(model, kdd.Gaussian(np.eye(model.n_w)), noise, steps, rng=0).z
    z[steps // 2] = np.nan
    return z


def _identify(model: kdd.LinearModel, noise: Any, steps: int, methods: tuple[str, ...]) -> None:
    z = _log(model, noise, steps)
    for method in methods:
        estimate = kdd.identify(model, z, noise, method=method)
        estimate.density.pdf(estimate.density.rvs(8, rng=0))


def _batch() -> None:
    model, noise = next(_models(_SERIAL))
    kdd.identify_many(model, [_log(model, noise, _SERIAL)] * 2, noise)


def _moments(model: kdd.LinearModel, noise: Any, steps: int) -> None:
    kdd.estimate_moments(model, _log(model, noise, steps), noise)


def _learn(model: kdd.LinearModel) -> None:
    sensors = np.eye(model.n_z)
    spiky = kdd.GaussianMixture([0.9, 0.1], np.zeros((2, model.n_z)), [0.1 * sensors, 9 * sensors])
    z, runs = _log(model, spiky, _LEARNED), np.arange(_LEARNED) // 200
    estimate = kdd.learn(model, z, runs=runs)
    for smooth in (False, True):
        estimate.filter_states(model, z, runs=runs, smooth=smooth)


def _identify_jobs() -> Iterator[Job]:
    from scipy import stats

    for steps in (_SERIAL, _PARALLEL):
        for model, noise in _models(steps):
            every_method = model.n_w < 3 and model.n_z == model.n_x
            yield partial(_identify, model, noise, steps, METHODS if every_method else ("auto",))
            if every_method:
                n = model.n_z
                mixture = kdd.GaussianMixture([0.8, 0.2], np.zeros((2, n)), [0.05 * np.eye(n), 0.3 * np.eye(n)])
                samples = kdd.Empirical(np.random.default_rng(0).uniform(-0.5, 0.5, (500, n)))
                for other in (mixture, samples, stats.laplace(scale=0.2)):
                    yield partial(_identify, model, other, steps, ("kdd",))


def _jobs() -> list[Job]:
    """Return the jobs with those of different kernels side by side, so that two workers seldom compile the same."""
    coupled = kdd.LinearModel([[0.5, 0.2], [0.1, 0.5]], np.eye(2))
    learning = [
        partial(_learn, model)
        for model in (kdd.random_walk(), kdd.constant_velocity(), kdd.constant_acceleration(), coupled)
    ]
    moments = [partial(_moments, *case, steps) for steps in (_SERIAL, _PARALLEL) for case in _models(steps)]
    return [*(job for jobs in zip_longest(_identify_jobs(), learning, moments) for job in jobs if job), _batch]


def _done(job: Job) -> Record:
    with collected_warnings(), redirect_stderr(io.StringIO()):  # one line of progress says that it compiles
        job()
    return {}


def run_warmup(show: Show) -> str:
    start, jobs, workers = time.perf_counter(), _jobs(), min(cores(), _MOST_WORKERS)
    records = (record for _, record in in_workers(_done, jobs, workers, 1)) if workers > 1 else map(_done, jobs)
    show("Compiling", 0.0)
    for done, record in enumerate(records, 1):
        if "error" in record:
            raise OSError(record["error"])
        show("Compiling", done / len(jobs))
    return f"The kernels are compiled: {len(jobs)} small jobs took {time.perf_counter() - start:.0f} s."
