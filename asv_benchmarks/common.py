"""What the benchmark classes have in common."""

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import pyfftw  # noqa: F401  Imported once, before asv forks, and not by each benchmark's first call.

import kdd_fast as kdd

from .cases import CASES, FIRST_SEED
from .internals import Example, allow_threads
from .measures import peak_bytes

SMALL = bool(os.environ.get("KDD_BENCH_SMALL"))


def sizes(*full: int, small: int = 3000) -> list[int]:
    """Return a parameter's values, or one small value if the suite is only being checked."""
    return [small] if SMALL else list(full)


@lru_cache(maxsize=1)
def example(case: str, steps: int) -> Example:
    return CASES[case](steps, FIRST_SEED)


def require(owner: object, name: str) -> Any:
    """Return an attribute, or skip the benchmark on a commit that lacks it."""
    if not hasattr(owner, name):
        raise NotImplementedError(f"there is no {name}")  # asv's way to skip
    return getattr(owner, name)


def unit(name: str) -> Callable[[Any], Any]:
    """Name a tracked value's unit. Lower must be better, as asv takes a rise for a regression."""

    def mark(function: Any) -> Any:
        function.unit = name
        return function

    return mark


class Quiet:
    def setup(self, *_: Any) -> None:
        warnings.simplefilter("ignore", kdd.KddWarning)
        allow_threads()


class Job(Quiet, ABC):
    """The time and the peak memory of one call, with warm kernels."""

    rounds, repeat, warmup_time = 1, (3, 15, 0.5), 0
    _prepared = None

    @abstractmethod
    def prepare(self, *params: Any) -> Callable[[], Any]:
        """Make the inputs, and return the call."""

    def setup(self, *params: Any) -> None:
        super().setup()
        if self._prepared != params:  # asv sets up again before each sample
            self.job = self.prepare(*params)
            self.result, self._prepared = self.job(), params

    def time_call(self, *_: Any) -> None:
        self.job()

    @unit("bytes")
    def track_memory(self, *_: Any) -> int:
        return peak_bytes(self.job)


class DensityJob(Job):
    """The same and the error, for a call that returns an estimate from the log `self.example`."""

    example: Example

    @unit("error")
    def track_error(self, *_: Any) -> float:
        return self.example.error(self.result.density)
