"""Buffers that each thread keeps for the pass. Fresh memory would cost a tenth of it."""

import threading

import numpy as np
from numpy.typing import NDArray

from .._types import Floats

_MOST_KEPT = 2**16  # floats

_local = threading.local()


def _new_aligned(size: int) -> Floats:
    memory = np.empty(size + 8)
    return memory[-memory.ctypes.data // 8 % 8 :]


def aligned(size: int) -> Floats:
    """Return so many floats that start on a cache line. The thread's next call may return the same ones."""
    if size > _MOST_KEPT:
        return _new_aligned(size)[:size]
    if not hasattr(_local, "floats"):
        _local.floats = _new_aligned(_MOST_KEPT)
    return _local.floats[:size]


def label_buffer(size: int) -> NDArray[np.uint8]:
    """Return at least so many bytes. The thread's next call may return the same ones."""
    if len(getattr(_local, "labels", ())) < size:
        _local.labels = np.empty(size, np.uint8)
    return _local.labels
