"""Real Fourier transforms over the trailing axes of an array. The only owner of FFT plans."""

import os
import threading
from collections import OrderedDict
from functools import cache, lru_cache
from importlib.util import find_spec
from math import prod
from typing import Any

import numpy as np

from .._messages import InputError
from .._types import Complexes, Floats
from . import threads

MAX_PLANS = 48
MAX_PLAN_BYTES = 64 * 2**20
_BATCH_POINTS = 2**15  # a stack of transforms goes through one plan, this much at a time
_THREADED_POINTS = 2**17  # for a smaller transform, a thread costs more than it saves

_local = threading.local()  # a plan owns its buffers, so each thread has its own plans


@cache
def _has_pyfftw() -> bool:
    return find_spec("pyfftw") is not None


def backend() -> str:
    """Return "pyfftw" or "scipy": the environment's KDD_FAST_FFT, else pyFFTW if it is installed."""
    name = os.environ.get("KDD_FAST_FFT") or ("pyfftw" if _has_pyfftw() else "scipy")
    if name not in ("pyfftw", "scipy"):
        raise InputError(f"KDD_FAST_FFT is {name!r}.", remedy="Set it to 'pyfftw' or 'scipy'.")
    return name


def plans() -> OrderedDict[tuple[Any, ...], Any]:
    """Return this thread's plans, least recently used first."""
    if not hasattr(_local, "plans"):
        _local.plans = OrderedDict()
    return _local.plans


def _half(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (*shape[:-1], shape[-1] // 2 + 1)


def _plan(shape: tuple[int, ...], ndim: int, forward: bool) -> Any:
    cached, key = plans(), (shape, ndim, forward)
    if key in cached:
        cached.move_to_end(key)
        return cached[key]
    import pyfftw

    real, spectrum = pyfftw.empty_aligned(shape, "float64"), pyfftw.empty_aligned(_half(shape), "complex128")
    # FFTW_MEASURE would plan for up to a second, and make the last bits depend on timings.
    # FFTW still follows any wisdom that the host program has gathered for this size.
    plan = cached[key] = pyfftw.FFTW(
        *((real, spectrum) if forward else (spectrum, real)),
        axes=tuple(range(-ndim, 0)),
        direction="FFTW_FORWARD" if forward else "FFTW_BACKWARD",
        flags=("FFTW_ESTIMATE",),
        threads=1,
    )
    while len(cached) > MAX_PLANS or 16 * sum(prod(key[0]) for key in cached) > MAX_PLAN_BYTES:
        cached.popitem(last=False)
    return plan


def _execute(source: Any, target: Any, shape: tuple[int, ...], ndim: int, forward: bool) -> None:
    plan = _plan(shape, ndim, forward)
    plan.input_array[...] = source
    plan.execute()
    if forward:
        target[...] = plan.output_array
    else:
        np.multiply(plan.output_array, 1.0 / prod(shape[-ndim:]), out=target)


def _transform(source: Any, shape: tuple[int, ...], forward: bool) -> Any:
    ndim = len(shape)
    if backend() == "scipy":
        import scipy.fft

        return (scipy.fft.rfftn if forward else scipy.fft.irfftn)(source, shape, tuple(range(-ndim, 0)))
    stack = source.shape[:-ndim]
    target = np.empty(stack + _half(shape), complex) if forward else np.empty(stack + shape)
    points, count = prod(shape), prod(stack)
    if count * points <= _BATCH_POINTS:
        _execute(source, target, stack + shape, ndim, forward)
        return target
    sources, targets = (source.reshape(count, *source.shape[-ndim:]), target.reshape(count, *target.shape[-ndim:]))
    batch = max(_BATCH_POINTS // points, 1)

    def run(start: int) -> None:
        part = slice(start, start + batch)
        _execute(sources[part], targets[part], (len(sources[part]), *shape), ndim, forward)

    # Whole transforms are shared out: FFTW's own threads change the last bits and hang after a fork.
    with threads.limit(None if points >= _THREADED_POINTS and count >= 8 else 1):
        threads.run_each(run, [(start,) for start in range(0, count, batch)])
    return target


def forward(values: Any, ndim: int) -> Complexes:
    """Return `numpy.fft.rfftn` over the last `ndim` axes."""
    return _transform(values, values.shape[-ndim:], True)


def inverse(spectrum: Any, shape: tuple[int, ...]) -> Floats:
    """Return `numpy.fft.irfftn` over the last axes, whose real lengths are `shape`."""
    return _transform(spectrum, shape, False)


@lru_cache(maxsize=16)
def frequencies(shape: tuple[int, ...]) -> list[Floats]:
    """Return each axis's angular frequencies, in radians per cell, in the order of `forward`."""
    axes = [np.fft.fftfreq(n) for n in shape[:-1]] + [np.fft.rfftfreq(shape[-1])]
    return [2 * np.pi * axis for axis in axes]
