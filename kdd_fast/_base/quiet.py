"""Calls to SciPy whose results are checked in place of its warnings."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def quietly() -> Iterator[None]:
    """Let SciPy be tried at parameters that it rejects, and in tails that hold no mass, where it overflows."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
