"""What a second thread can gain on this machine, at best."""

import numba
import numpy as np


@numba.njit(parallel=True)
def _iterate(starts: np.ndarray, steps: int) -> float:
    total = 0.0
    for i in numba.prange(len(starts)):
        x = starts[i]
        for _ in range(steps):
            x = 3.9 * x * (1 - x)
        total += x
    return total


@numba.njit(parallel=True, fastmath=True)
def _add(values: np.ndarray) -> float:
    total = 0.0
    for i in numba.prange(len(values)):
        total += values[i]
    return total


def _on(threads: int, kernel: numba.core.dispatcher.Dispatcher, *arguments: object) -> None:
    before = numba.get_num_threads()
    numba.set_num_threads(threads)
    try:
        kernel(*arguments)
    finally:
        numba.set_num_threads(before)


def compute_bound(threads: int) -> None:
    """Iterate a map in registers."""
    _on(threads, _iterate, np.linspace(0.1, 0.9, 64), 250_000)


def memory_bound(values: np.ndarray, threads: int) -> None:
    """Read an array once."""
    _on(threads, _add, values)
