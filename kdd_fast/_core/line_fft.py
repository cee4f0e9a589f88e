"""Short 1-D Fourier transforms inside kernels.

FFTW is several times faster, but a call of it from Python costs more than one of these, and holds the GIL.
Neighbouring real values are paired as complex ones, which halves the length.
"""

from functools import lru_cache

import numpy as np

from .._types import Complexes, Floats
from .intrinsics import out_of_line, rarely_run
from .jit import inner

_LONGEST = 2048
_LARGEST_ODD_FACTOR = 5
_ROOTS, _HALF_ROOTS = 2, 3  # rows of `work`: for its own length, and for twice that


def suits(shape: tuple[int, ...]) -> bool:
    """Say whether a grid's transforms are better done here."""
    size = shape[0]
    return len(shape) == 1 and size <= _LONGEST and size % 2 == 0 and size // (size & -size) <= _LARGEST_ODD_FACTOR


@lru_cache(maxsize=16)
def _blank_workspace(size: int) -> Complexes:
    work, angles = np.zeros((4, size // 2), complex), -2j * np.pi / size * np.arange(size // 2)
    work[_ROOTS], work[_HALF_ROOTS] = np.exp(2 * angles), np.exp(angles)
    return work


def workspace(size: int) -> Complexes:
    """Return the `work` array for transforms of this size: two rows of values, and two of roots of unity."""
    return _blank_workspace(size).copy()


@inner
def _transform(work: Complexes, row: int) -> int:
    """Transform one of the first two rows by Stockham's algorithm, and return which of them then holds the result."""
    out_of_line()
    rarely_run()
    size, one = np.uint64(work.shape[1]), np.uint64(1)
    roots, half, stride = work[_ROOTS], size >> one, one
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
    half = work.shape[1]
    for i in range(half):
        work[0, i] = complex(values[2 * i], values[2 * i + 1])
    result = work[_transform(work, np.int64(0))]  # type: ignore[arg-type]
    spectrum[0], spectrum[half] = result[0].real + result[0].imag, result[0].real - result[0].imag
    for i in range(1, half):
        own, mirrored = result[i], result[half - i].conjugate()
        spectrum[i] = 0.5 * (own + mirrored) - 0.5j * (own - mirrored) * work[_HALF_ROOTS, i]


@inner
def inverse(spectrum: Complexes, values: Floats, work: Complexes) -> None:
    """Set `values` to `numpy.fft.irfft(spectrum, values.size)`."""
    out_of_line()
    rarely_run()
    half, scale = work.shape[1], 1.0 / values.size
    work[0, 0] = complex(spectrum[0].real + spectrum[half].real, spectrum[half].real - spectrum[0].real)
    for i in range(1, half):  # the inverse is the conjugate of the conjugates' transform
        own, mirrored = spectrum[i].conjugate(), spectrum[half - i]
        work[0, i] = own + mirrored - 1j * (own - mirrored) * work[_HALF_ROOTS, i]
    result = work[_transform(work, np.int64(0))]  # type: ignore[arg-type]
    for i in range(half):
        values[2 * i], values[2 * i + 1] = scale * result[i].real, -scale * result[i].imag
