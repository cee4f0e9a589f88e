"""The decorators that every kernel is compiled with."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .cache import checksum, make_safe_to_share

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba compiles a helper again for each distinct Python constant that it is given, but not for a NumPy scalar.
Int = int | np.int64
Flag = bool | np.bool_

# `fastmath=True` would also delete the checks for NaN. For "reassoc", see `leaf_kernel`.
_FASTMATH = {"nsz", "arcp", "contract", "afn"}
INNER = {"fastmath": _FASTMATH, "error_model": "numpy", "_nrt": False}


def frozen(array: Any, dtype: Any = np.float64) -> NDArray[Any]:
    """Return a read-only C-ordered view, or copy, so that every input meets one compiled signature."""
    view = np.asarray(array, dtype, order="C")
    flags = view.flags
    if flags.writeable or not flags.aligned:
        view = view.view() if flags.aligned else view.copy()
        view.setflags(write=False)
    return view


def _cached(function: Function, **options: Any) -> Function:
    # Numba watches only the kernel's own file. The checksum in the cache's name covers what that imports.
    function.__qualname__ += f"_{checksum(function.__code__.co_filename):x}"
    settings = {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    try:
        dispatcher = njit(cache=True, **settings)(function)
    except RuntimeError:  # no writable cache folder: compile in each process
        return cast(Function, njit(**settings)(function))
    make_safe_to_share(dispatcher)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a serial entry point, cached on disk, that releases the GIL."""
    return _cached(function)


def bare_kernel(function: Function) -> Function:
    """Compile an entry point that allocates nothing. With no references to count, it is quicker to compile and call."""
    return _cached(function, _nrt=False)


def leaf_kernel(function: Function) -> Function:
    """Compile an entry point whose sums may be reordered, so that they vectorise."""
    return _cached(function, fastmath=_FASTMATH | {"reassoc"})


def parallel_kernel(function: Function) -> Function:
    """Compile an entry point with a `prange` loop. Call it through `threads.launch` only."""
    return _cached(function, parallel=True)


def _helper(function: Function, **options: Any) -> Function:
    return cast(Function, njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **INNER | options)(function))


def inner(function: Function) -> Function:
    """Compile a helper for kernels. It cannot allocate, so its array views cost no reference counts."""
    return _helper(function)


def summing(function: Function) -> Function:
    """Compile a helper whose sums may be reordered, so that they vectorise.

    Each kernel gets its own copy, which may round differently. A parallel twin calls its serial kernel by address,
    so the number of threads changes nothing.
    """
    return _helper(function, fastmath=_FASTMATH | {"reassoc"})


def inlined(function: Function) -> Function:
    """Paste a helper into its caller. This suits one that only calls others, which would be compiled again in it."""
    return _helper(function, inline="always")


def fused(function: Function) -> Function:
    """Have LLVM inline a helper. That pays where it is called at every step with many arrays."""
    return _helper(function, forceinline=True)
