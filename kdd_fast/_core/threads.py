"""When a parallel kernel may be launched, and on how many threads."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any

import numba

_limit: ContextVar[int | None] = ContextVar("kdd_fast_threads", default=None)
_launching = threading.Lock()


def _layer() -> str | None:
    try:
        return str(numba.threading_layer())
    except ValueError:  # no parallel kernel has run yet
        return None


def _pool_owner() -> int | None:
    """Return this process's id, unless it may have inherited a running thread pool through a fork."""
    processes = sys.modules.get("multiprocessing")
    is_child = processes is not None and processes.parent_process() is not None
    return None if is_child and _layer() is not None else os.getpid()


_owner = _pool_owner()


@contextmanager
def limit(threads: int | None) -> Iterator[None]:
    """Cap the threads of the calls made inside, for this Python thread only. None keeps the cap."""
    if threads is not None and (isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1):
        raise ValueError(f"threads must be a whole number of at least 1, not {threads!r}.")
    token = _limit.set(_limit.get() if threads is None else int(threads))
    try:
        yield
    finally:
        _limit.reset(token)


def available() -> int:
    """Return the number of threads that a call may use now."""
    if os.getpid() != _owner:  # GNU OpenMP kills a forked child at its first parallel kernel
        return 1
    most = int(numba.config.NUMBA_NUM_THREADS if _layer() is None else numba.get_num_threads())
    return min(_limit.get() or most, most)


def launch(serial: Callable[..., Any], parallel: Callable[..., Any], workers: int, *args: Any) -> None:
    """Run `serial(worker, workers, *args)` for each worker: at once through `parallel` where that is safe.

    Workers write to separate places, so the result is the same either way.
    """
    if workers > 1 and _launching.acquire(blocking=False):
        try:
            before = numba.get_num_threads()
            # The workqueue layer aborts if any other Python thread is in a parallel kernel, ours or not.
            if _layer() != "workqueue" or threading.active_count() == 1:
                numba.set_num_threads(min(workers, before))
                try:
                    parallel(workers, *args)
                finally:
                    numba.set_num_threads(before)
                return
        finally:
            _launching.release()
    for worker in range(workers):
        serial(worker, workers, *args)
