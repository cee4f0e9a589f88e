"""When a parallel kernel may be launched, and on how many threads."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from numbers import Integral
from typing import Any

import numba

from .._messages import InputError
from .forks import may_be_forked

_limit: ContextVar[int | None] = ContextVar("kdd_fast_threads", default=None)
_launching = threading.Lock()


def _layer() -> str | None:
    try:
        return str(numba.threading_layer())
    except ValueError:  # no parallel kernel has run yet
        return None


def _pool_owner() -> int | None:
    """Return this process's id, unless it may have inherited a running thread pool through a fork."""
    return None if _layer() is not None and may_be_forked() else os.getpid()


_owner = _pool_owner()


def _require_compiler() -> None:
    if numba.config.DISABLE_JIT:
        raise InputError("The kernels cannot run as plain Python, and NUMBA_DISABLE_JIT is set.", remedy="Unset it.")


class limit:
    """Cap the threads of the calls made inside, for this Python thread only. None keeps the cap."""

    def __init__(self, threads: int | None) -> None:
        if threads is not None and (isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1):
            raise InputError(f"threads must be a whole number of at least 1, not {threads!r}.")
        _require_compiler()
        self._threads = _limit.get() if threads is None else int(threads)

    def __enter__(self) -> None:
        self._token = _limit.set(self._threads)

    def __exit__(self, *_: object) -> None:
        _limit.reset(self._token)


def _in_dask_task() -> bool:
    try:
        return sys.modules["distributed"].get_worker() is not None
    except (KeyError, AttributeError, ValueError):
        return False


def available() -> int:
    """Return the number of threads that a call may use now."""
    if os.getpid() != _owner:  # GNU OpenMP kills a forked child at its first parallel kernel
        return 1
    most = int(numba.config.NUMBA_NUM_THREADS if _layer() is None else numba.get_num_threads())
    if asked := _limit.get():
        return min(asked, most)
    return 1 if _in_dask_task() else most  # Dask fills the cores itself


def launch(serial: Callable[..., Any], parallel: Callable[..., Any], workers: int, *args: Any) -> None:
    """Run `serial(worker, workers, *args)` for each worker: at once through `parallel` where that is safe.

    Worker -1 only returns the kernel's address, which `parallel` calls. So the same machine code runs
    either way, and as workers write to separate places, the result is the same.
    """
    _require_compiler()
    if workers > 1 and _launching.acquire(blocking=False):
        try:
            before = numba.get_num_threads()
            # The workqueue layer aborts if any other Python thread is in a parallel kernel, ours or not.
            if _layer() != "workqueue" or threading.active_count() == 1:
                if workers < before:
                    numba.set_num_threads(workers)
                try:
                    if parallel(serial(-1, workers, *args), workers, *args):
                        raise RuntimeError(
                            "A parallel kernel raised an exception, and Numba cannot pass on which. Memory may have "
                            "run out. Run again on one thread to see it."
                        )
                finally:
                    if workers < before:
                        numba.set_num_threads(before)
                return
        finally:
            _launching.release()
    for worker in range(workers):
        serial(worker, workers, *args)


def run_each(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Return `function(*args)` for each call, shared among Python threads that each count as one.

    That pays where the function spends its time in kernels, which release the GIL.
    """
    workers = min(available(), len(calls))
    if workers <= 1:
        return [function(*args) for args in calls]
    results: list[Any] = [None] * len(calls)
    waiting = iter(list(enumerate(calls)))  # a list's iterator hands each item to one thread only

    def work() -> None:
        try:
            with limit(1):
                for index, args in waiting:
                    results[index] = function(*args)
        finally:
            deque(waiting, maxlen=0)  # after an error or an interrupt, the others stop too

    with ThreadPoolExecutor(workers - 1) as pool:
        helpers = [pool.submit(work) for _ in range(workers - 1)]
        work()
        for helper in helpers:
            helper.result()
    return results
