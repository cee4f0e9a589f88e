"""What is measured on a job besides its time."""

import gc
import tracemalloc
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .cases import identify
from .internals import Example, scalar


def peak_bytes(job: Callable[[], object]) -> int:
    """Return the most memory that a call holds at once through Python, NumPy and Numba, beyond what exists.

    A process's resident peak cannot show this: it is set by the simulation of the inputs.
    """
    gc.collect()
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def error(example: Example, method: str, **options: object) -> float:
    """Return the integral of |p - p_hat|."""
    return example.error(identify(example, method, **options).density)


def error_by_cdf(shape: Any) -> Callable[[Any], float]:
    """Return a function that gives a 1-D density's error, even where the truth has infinite peaks or no mean."""
    quantiles = shape.ppf(np.linspace(0, 1, 4001)[1:-1])
    low, high = quantiles[[40, -41]]
    edges = np.union1d(quantiles, np.linspace(2 * low - high, 2 * high - low, 6000))
    true = shape.cdf(edges)
    return lambda density: float(np.abs(np.diff(density.cdf(edges) - true, prepend=0, append=0)).sum())


def against_paper(shape: Any, steps: int, seeds: Iterable[int]) -> tuple[float, float]:
    """Return the median errors of `auto`, and of `paper` with the eps and bandwidth that the truth itself picks."""
    logs, measure = (scalar(steps, seed, shape) for seed in seeds), error_by_cdf(shape)
    results = [(identify(log, "auto"), identify(log, "paper", criterion=measure)) for log in logs]
    ours, theirs = np.median([[measure(result.density) for result in pair] for pair in results], axis=0)
    return float(ours), float(theirs)
