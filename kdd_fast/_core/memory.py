"""Buffers that each thread keeps for the pass. Fresh memory would cost a tenth of it."""

import threading
from contextvars import ContextVar

import numpy as np
from numpy.typing import NDArray

from .._types import Floats

_MOST_KEPT = 2**16  # floats


class _Buffers(threading.local):
    floats: Floats = np.empty(0)
    labels = np.empty(0, np.uint8)


_SHARED = _Buffers()
_buffers = ContextVar("kdd_fast_buffers", default=_SHARED)


def keep_apart() -> None:
    """Give this context buffers of its own, as other work will run on its thread while they are in use."""
    _buffers.set(_Buffers())


def _new_aligned(size: int) -> Floats:
    memory = np.empty(size + 8)
    return memory[-memory.ctypes.data // 8 % 8 :][:size]


def aligned(size: int) -> Floats:
    """Return so many floats that start on a cache line. The thread's next call may return the same ones."""
    if size > _MOST_KEPT:
        return _new_aligned(size)
    own = _buffers.get()
    if len(own.floats) < size:
        own.floats = _new_aligned(size)
    return own.floats[:size]


def label_buffer(size: int) -> NDArray[np.uint8]:
    """Return at least so many bytes. The thread's next call may return the same ones."""
    own = _buffers.get()
    if len(own.labels) < size:
        own.labels = np.empty(size, np.uint8)
    return own.labels
