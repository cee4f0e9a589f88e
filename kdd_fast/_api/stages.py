"""Work that pauses between its stages, so that many pieces of it can go through each stage together.

All the code that one short series needs does not fit in the processor's caches, but that of one stage does.
"""

import gc
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

Value = TypeVar("Value")

# Other work runs on the same thread at each `yield`, so none may fall inside a `with` block or the use of a buffer
# of `_core.memory`.
Staged = Generator[None, None, Value]


def completed(work: Staged[Value]) -> Value:
    """Run all the stages, and return the result."""
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Paused work keeps its objects alive, and Python would search them all for cycles again and again."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def completed_together(works: Sequence[Staged[Value]]) -> list[Value]:
    """Run the first stage of each, then the second of each, and so on. Return the results in order."""
    results: dict[int, Value] = {}
    with _collector_paused():
        while len(results) < len(works):
            for place, work in enumerate(works):
                if place not in results:
                    try:
                        next(work)
                    except StopIteration as end:
                        results[place] = end.value
    return [results[place] for place in range(len(works))]
