"""Working on logs in worker processes. A worker that dies costs only its own log."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from .._files.model_file import ModelFile
from .errors import explained

Record = dict[str, Any]
Item = TypeVar("Item")


@dataclass(frozen=True)
class Task:
    """What a batch does with each log."""

    spec: ModelFile | None  # None for a guess, which `settings` then steer
    learns: bool = False
    settings: tuple[str, ...] = ()


def _quietly(task: str, share: float | None) -> None:
    """Show no progress."""


def record_of(log: Path, task: Task, threads: int) -> Record:
    """Return a log's result, or its error."""
    from .jobs import identified
    from .learning import learned, model_for
    from .outcome import opened
    from .records import estimate_record

    try:
        spec, guessed = (task.spec, None) if task.spec else model_for(log, None, task.settings, threads, _quietly)
        with opened(log, spec, "batch", threads, _quietly) as work:
            if task.learns:
                return estimate_record(learned(work)) | {"guessed": guessed}
            return estimate_record(identified(work))
    except Exception as error:  # whatever it is, the other logs go on
        return {"error": explained(error, "batch")}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _end_with_parent(stop: Any) -> None:
    def watch() -> None:
        with suppress(OSError, EOFError):  # Windows raises where others return
            stop.poll(None)  # the parent's end closes when it leaves or is killed
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker that starts inside inherits the hold, so Ctrl-C cannot hit it before it ignores that."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def in_workers(
    job: Callable[[Item], Record], items: Sequence[Item], jobs: int, threads: int
) -> Iterator[tuple[Item, Record]]:
    """Yield each item with its record, as each is finished. Each of the `jobs` workers may use so many `threads`."""
    context, waiting = multiprocessing.get_context("spawn"), deque(items)
    stop, alive = context.Pipe(duplex=False)

    def worker() -> ProcessPoolExecutor:  # a pool to each, since one death breaks a whole pool
        return ProcessPoolExecutor(1, context, _end_with_parent, (stop,))

    idle = [worker() for _ in range(jobs)]
    running: dict[Future[Record], tuple[Item, ProcessPoolExecutor]] = {}
    unset = [name for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS") if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, str(threads)))  # a worker reads them as it starts
    try:
        while waiting or running:
            while waiting and idle:
                pool = idle.pop()
                try:
                    with _interrupts_held():
                        running[pool.submit(job, waiting[0])] = waiting[0], pool
                    waiting.popleft()
                except BrokenProcessPool:
                    idle.append(worker())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                item, pool = running.pop(future)
                idle.append(pool)
                try:
                    record = future.result()
                except BrokenProcessPool:
                    record = {"error": "The worker process died, perhaps for lack of memory."}
                yield item, record
        for pool in idle:
            pool.shutdown()
    finally:
        alive.close()
        for name in unset:
            del os.environ[name]
