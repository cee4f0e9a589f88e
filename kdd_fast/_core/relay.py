"""Many short jobs on several cores: one thread runs all their Python, and the others their kernels.

Python threads cannot share such jobs, as passing the GIL takes as long as one of their kernels. Here each job is a
greenlet. At a long kernel it posts the call in its slot and gives way to the next job, so the helper threads never
need the GIL. Jobs in step also run the same code one after another, while it is in the processor's caches.
"""

import ctypes
import gc
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from .._types import Ints
from . import memory, threads
from .slots import DONE, RAISED, RESULT, STATE, TAKEN, WORDS, serve

_JOBS = 16  # that are under way at a time
_MOST_THREADS = 4  # the Python of one cannot keep more busy
_ROUNDS_UNCOLLECTED = 64


class _Seat(NamedTuple):
    slot: Ints
    address: int
    give_way: Callable[[], object]


_seat: ContextVar[_Seat | None] = ContextVar("kdd_fast_seat", default=None)


def call(kernel: Callable[..., int], *args: Any) -> int:
    """Return `kernel(0, *args)`, for a kernel that may be postponed. In `run_each`, other jobs go on meanwhile."""
    if (seat := _seat.get()) is None:
        return kernel(0, *args)
    slot, address, give_way = seat
    kernel(address, *args)
    give_way()
    if slot.item(RAISED):
        raise RuntimeError(f"The kernel {kernel.__name__} raised an exception on another thread.")
    return slot.item(RESULT)


@cache
def is_available() -> bool:
    return find_spec("greenlet") is not None


@cache
def _lock() -> int:
    """Return the address of a lock for `serve` to sleep on. The first to try takes it for good."""
    return int(ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_allocate_lock", ctypes.pythonapi))())


@contextmanager
def _helped(slots: Ints, helpers: int) -> Iterator[None]:
    """Have threads serve the slots. They wait for the last one, which no job has."""
    last = len(slots) - 1
    with ThreadPoolExecutor(max(helpers, 1)) as pool:
        try:
            slots[last, STATE] = TAKEN
            for _ in range(helpers):
                pool.submit(serve, slots, last, _lock())
            yield
        finally:
            slots[last, STATE] = DONE


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Waiting jobs keep their objects alive, and Python would search them all for cycles again and again."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def _take_turns(jobs: list[Any], slots: Ints) -> None:
    """Resume each job that has not ended once its call is made, for some rounds. Make any that no helper has taken."""
    lock = _lock()
    for _ in range(_ROUNDS_UNCOLLECTED):
        for place, job in enumerate(jobs):
            if not job.dead:
                serve(slots, place, lock)
                job.switch()
        if not any(jobs):
            return


def run_each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Return `function(item)` for each item."""
    from greenlet import getcurrent, greenlet

    results: list[Any] = [None] * len(items)
    waiting, count = enumerate(items), min(_JOBS, len(items))
    slots, scheduler = np.zeros((count + 1, WORDS), np.int64), getcurrent()

    def work(slot: Ints) -> None:
        _seat.set(_Seat(slot, slot.ctypes.data, scheduler.switch))
        memory.keep_apart()
        with threads.limit(1):
            for index, item in waiting:
                results[index] = function(item)

    jobs = [greenlet(partial(work, slot)) for slot in slots[:count]]
    for job in jobs:
        job.gr_context = copy_context()
    try:
        with _helped(slots, min(threads.available(), _MOST_THREADS, count) - 1):
            while not all([job.dead for job in jobs]):
                with _collector_paused():
                    _take_turns(jobs, slots)
    finally:
        for job in filter(None, jobs):  # after an error; their arrays had to outlive the helpers
            job.throw()
    return results
