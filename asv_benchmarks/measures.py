"""What is measured on a job besides its time."""

import gc
import tracemalloc
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from kdd_fast._model.examples import Example, scalar

from .cases import identify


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


def against_paper(shape: Any, steps: int, seeds: Iterable[int]) -> tuple[float, float]:
    """Return the median errors of `auto`, and of `paper` with the eps and bandwidth that the truth itself picks."""
    logs = (scalar(steps, seed, shape) for seed in seeds)
    ours, theirs = np.median([(error(log, "auto"), error(log, "paper", criterion=log.error)) for log in logs], axis=0)
    return float(ours), float(theirs)
