"""Many short jobs on several cores: one thread runs all their Python, and the others their kernels.

Python threads cannot share such jobs, as passing the GIL takes as long as one of their kernels. Here each job is a
greenlet. At a long kernel it posts the call in its slot and gives way to the next job, so the helper threads never
need the GIL.

Not all the code of a job fits in the processor's caches, so the jobs of a team keep in step and run the same part one
after another. Teams take turns, so that one has Python to run while the calls of another are being made.
"""

import ctypes
import gc
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from importlib.util import find_spec
from itertools import pairwise
from threading import get_native_id
from typing import Any, NamedTuple

import numpy as np

from .._types import Ints
from . import memory, threads
from .slots import DONE, RESULT, STATE, TAKEN, WORDS, serve

_TEAMS, _TEAM_SIZE = 3, 12
_MOST_THREADS = 4  # the Python of one cannot keep more busy
_TURNS_UNCOLLECTED = 256


class _Seat(NamedTuple):
    slot: Ints
    address: int
    give_way: Callable[[bool], object]  # is told whether a call was posted


_seat: ContextVar[_Seat | None] = ContextVar("kdd_fast_seat", default=None)


def call(kernel: Callable[..., int], *args: Any) -> int:
    """Return `kernel(0, *args)`, for a kernel that may be postponed. In `run_each`, other jobs go on meanwhile."""
    if (seat := _seat.get()) is None:
        return kernel(0, *args)
    slot, address, give_way = seat
    kernel(address, *args)
    give_way(True)
    return slot.item(RESULT)


def fall_in() -> None:
    """In `run_each`, wait here for the rest of the team."""
    if (seat := _seat.get()) is not None:
        seat.give_way(False)


@cache
def is_available() -> bool:
    return find_spec("greenlet") is not None


@cache
def _lock() -> int:
    """Return the address of a lock for `serve` to sleep on. The first to try takes it for good."""
    return int(ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_allocate_lock", ctypes.pythonapi))())


def _help(slots: Ints, owner: int) -> None:
    """Serve the slots until the last one, which no job has, is done."""
    if get_native_id() != owner:  # gevent's threads are not real ones, and this would never give way
        serve(slots, len(slots) - 1, len(slots), _lock())


@contextmanager
def _helped(slots: Ints, helpers: int) -> Iterator[None]:
    with ThreadPoolExecutor(max(helpers, 1)) as pool:
        try:
            slots[-1, STATE] = TAKEN
            for _ in range(helpers):
                pool.submit(_help, slots, get_native_id())
            yield
        finally:
            slots[-1, STATE] = DONE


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


class _Team:
    """Jobs, whose slots are those from `first` to `stop`."""

    def __init__(self, jobs: list[Any], slots: Ints, first: int, stop: int) -> None:
        self.slots, self.first, self.stop = slots, first, stop
        self.jobs = jobs[first:stop]
        self.calling: list[Any] = []

    def backlog(self) -> int:
        """Return the number of its calls that are not yet made."""
        return int(np.count_nonzero(self.slots[self.first : self.stop, STATE]))

    def advance(self) -> None:
        """Resume the jobs that posted a call, having made any that no helper took. If none did, resume all."""
        if self.calling and serve(self.slots, self.first, self.stop, _lock()):
            raise RuntimeError("A kernel raised an exception, and Numba cannot pass on which. Run one series alone.")
        self.calling = [job for job in self.calling or self.jobs if job.switch()]
        if not all(self.jobs):  # a greenlet that has ended is false
            self.jobs = list(filter(None, self.jobs))


def _take_turns(teams: list[_Team]) -> None:
    """For some turns, advance the first team that would wait least. Remove those whose jobs have all ended."""
    for _ in range(_TURNS_UNCOLLECTED):
        team = min(teams, key=_Team.backlog)
        team.advance()
        if not team.jobs:
            teams.remove(team)
            if not teams:
                return


def run_each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Return `function(item)` for each item."""
    from greenlet import getcurrent, greenlet

    results: list[Any] = [None] * len(items)
    waiting, count = enumerate(items), min(_TEAMS * _TEAM_SIZE, len(items))
    slots, scheduler = np.zeros((count + 1, WORDS), np.int64), getcurrent()

    def work(slot: Ints) -> None:
        _seat.set(_Seat(slot, slot.ctypes.data, scheduler.switch))
        memory.keep_apart()
        with threads.limit(1):
            for index, item in waiting:
                results[index] = function(item)
                fall_in()

    jobs = [greenlet(partial(work, slot)) for slot in slots[:count]]
    for job in jobs:
        job.gr_context = copy_context()
    teams = [_Team(jobs, slots, *ends) for ends in pairwise(count * i // _TEAMS for i in range(_TEAMS + 1))]
    try:
        with _helped(slots, min(threads.available(), _MOST_THREADS, count) - 1):
            while teams:
                with _collector_paused():
                    _take_turns(teams)
    finally:
        for job in filter(None, jobs):  # after an error; their arrays had to outlive the helpers
            job.throw()
    return results
