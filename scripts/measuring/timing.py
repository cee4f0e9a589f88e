"""Clocks for calls and for new processes."""

import os
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .table import Row

# A child's resident peak starts from its parent's, so a small process goes between.
_GO_BETWEEN = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-c", sys.argv[1]], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def race(repeats: int, *jobs: Callable[[], Any]) -> list[float]:
    """Return each job's median seconds. The jobs take turns, after one turn that is not counted."""
    turns = [[timed(job)[0] for job in jobs] for _ in range(repeats + 1)]
    return np.median(turns[1:], axis=0).tolist()


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def repeats(options: Namespace, full: int) -> int:
    return options.repeats or (max(full // 4, 1) if options.quick else full)


def ratio(name: str, first: float, second: float, note: str = "", **target: float | None) -> Row:
    return Row(name, first / second, f"{duration(first)} / {duration(second)}{note}", **target)


def python(code: str, *arguments: str, folder: Path | str | None = None, **environment: str) -> str:
    """Run a program in a new process, and return its output."""
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.check_output(command, cwd=folder, env=os.environ | environment, text=True)


def resident_peak(code: str) -> int:
    """Return the peak resident bytes of a new process that runs this program."""
    return int(python(_GO_BETWEEN, code).split()[-1]) * (1 if sys.platform == "darwin" else 1024)
