"""Short 1-D Fourier transforms inside kernels.

FFTW is several times faster, but a call of it from Python costs more than one of these, and holds the GIL.
"""

from functools import lru_cache

import numpy as np

from .._types import Complexes, Floats
from .intrinsics import out_of_line, rarely_run
from .jit import inner

_LONGEST = 2048
_LARGEST_ODD_FACTOR = 5


def suits(shape: tuple[int, ...]) -> bool:
    """Say whether a grid's transforms are better done here."""
    size = shape[0]
    return len(shape) == 1 and size <= _LONGEST and size // (size & -size) <= _LARGEST_ODD_FACTOR


@lru_cache(maxsize=16)
def _roots(size: int) -> Complexes:
    return np.exp(-2j * np.pi / size * np.arange(size))


def workspace(size: int) -> Complexes:
    """Return the `work` array for transforms of this size: two rows of values, and the roots of unity."""
    work = np.empty((3, size), complex)
    work[2] = _roots(size)
    return work


@inner
def _transform(work: Complexes, row: int) -> int:
    """Transform one of the first two rows by Stockham's algorithm, and return which of them then holds the result."""
    out_of_line()
    rarely_run()
    size, one = np.uint64(work.shape[1]), np.uint64(1)
    roots, half, stride = work[2], size >> one, one
    while not size & stride:
        source, target = work[row], work[1 - row]
        for t in range(half):
            turn = t & ~(stride - one)
            a, b = source[t], source[t + half]
            target[t + turn], target[t + turn + stride] = a + b, (a - b) * roots[turn]
        row, stride = 1 - row, stride + stride
    if stride == size:
        return row
    source, target, odd = work[row], work[1 - row], size // stride
    for k in range(odd):
        for q in range(stride):
            target[q + stride * k] = source[q]
        for j in range(one, odd):
            root = roots[j * k % odd * stride]
            for q in range(stride):
                target[q + stride * k] += source[q + stride * j] * root
    return 1 - row


@inner
def forward(values: Floats, spectrum: Complexes, work: Complexes) -> None:
    """Set `spectrum` to `numpy.fft.rfft(values)`."""
    out_of_line()
    rarely_run()
    for i in range(values.size):
        work[0, i] = values[i]
    result = work[_transform(work, np.int64(0))]  # type: ignore[arg-type]
    for i in range(spectrum.size):
        spectrum[i] = result[i]


@inner
def inverse(spectrum: Complexes, values: Floats, work: Complexes) -> None:
    """Set `values` to `numpy.fft.irfft(spectrum, values.size)`."""
    out_of_line()
    rarely_run()
    for i in range(spectrum.size):
        work[0, -i] = spectrum[i]
        work[0, i] = spectrum[i].conjugate()
    result = work[_transform(work, np.int64(0))]  # type: ignore[arg-type]
    for i in range(values.size):
        values[i] = result[i].real / values.size
