"""Sums over steps of the transformed noise's Fourier transform, on a grid of frequencies.

Frequencies are `rows[r]` on the leading axes and `j * step`, j = 0, 1, ..., on the last.
"""

import numpy as np
from numba import prange

from .._types import Complexes, Floats
from .intrinsics import call_at, own_address
from .jit import kernel, parallel_kernel

NEGLIGIBLE = 25.0  # a Gaussian term is cut where it falls below exp(-25) = 1.4e-11


@kernel
def gaussian_sum(
    worker: int, workers: int, weights: Floats, means: Floats, covs: Floats, rows: Floats, step: float, out: Complexes
) -> int:
    """Add `sum_k weights[k] exp(-i t'means[k] - t'covs[k] t / 2)` to this worker's rows of `out`."""
    if worker < 0:
        return own_address()
    last, size = rows.shape[1], out.shape[1]
    for k in range(weights.size):
        # Along the last axis the exponent is -(a + b j + c j^2) - i (phase + turn j).
        c, turn = 0.5 * max(covs[k, last, last], 0.0) * step * step, means[k, last] * step
        decay = np.exp(-2.0 * c)
        rotation = complex(np.cos(turn), -np.sin(turn)) if turn else 1.0 + 0.0j
        for r in range(worker, rows.shape[0], workers):
            a, b, phase = 0.0, 0.0, 0.0
            for p in range(last):
                phase += rows[r, p] * means[k, p]
                b += rows[r, p] * covs[k, p, last] * step
                for q in range(last):
                    a += 0.5 * rows[r, p] * covs[k, p, q] * rows[r, q]
            room = b * b + 4.0 * (c + 1e-100) * (NEGLIGIBLE - a)
            if room <= 0.0:
                continue
            low = int(min(max(np.ceil((-b - np.sqrt(room)) / (2.0 * c + 2e-100)), 0.0), size))
            high = int(min(max(np.floor((-b + np.sqrt(room)) / (2.0 * c + 2e-100)) + 1.0, 0.0), size))
            if low >= high:
                continue
            # Two multiplications a term take the place of an exponential and a sincos.
            height = weights[k] * np.exp(-(a + low * (b + c * low)))
            ratio = np.exp(-(b + c * (2 * low + 1)))
            target = out[r, low:high]
            if phase == 0.0 and turn == 0.0:
                for j in range(high - low):
                    target[j] += height
                    height *= ratio
                    ratio *= decay
            else:
                wave = complex(np.cos(phase + turn * low), -np.sin(phase + turn * low))
                for j in range(high - low):
                    target[j] += complex(height * wave.real, height * wave.imag)
                    height *= ratio
                    ratio *= decay
                    wave *= rotation
    return 0


@parallel_kernel
def gaussian_sum_parallel(
    address: int, workers: int, weights: Floats, means: Floats, covs: Floats, rows: Floats, step: float, out: Complexes
) -> int:
    failed = 0
    for worker in prange(workers):
        failed += call_at(address, (np.int64(worker), workers, weights, means, covs, rows, step, out))
    return failed


@kernel
def table_sum(
    worker: int,
    workers: int,
    weights: Floats,
    taps: Floats,
    tables: Complexes,
    rows: Floats,
    step: float,
    out: Complexes,
) -> int:
    """Add `sum_k weights[k] prod_{j, s} cf_s(-t'taps[k, j, :, s])` to this worker's rows of `out`.

    `tables[s, i]` is `cf_s(i)`. It is interpolated linearly, and taken as zero beyond its end.
    """
    if worker < 0:
        return own_address()
    last, size, end = rows.shape[1], out.shape[1], tables.shape[1] - 1
    for r in range(worker, rows.shape[0], workers):
        term = np.empty(size, np.complex128)
        for k in range(weights.size):
            term[:] = weights[k]
            for j in range(taps.shape[1]):
                for s in range(taps.shape[3]):
                    start, slope, table = 0.0, taps[k, j, last, s] * step, tables[s]
                    for p in range(last):
                        start += rows[r, p] * taps[k, j, p, s]
                    for i in range(size):
                        at = start + slope * i
                        if abs(at) >= end:
                            term[i] = 0.0
                            continue
                        below = int(abs(at))
                        value = table[below] + (abs(at) - below) * (table[below + 1] - table[below])
                        term[i] *= value.conjugate() if at > 0.0 else value
            for i in range(size):
                out[r, i] += term[i]
    return 0


@parallel_kernel
def table_sum_parallel(
    address: int,
    workers: int,
    weights: Floats,
    taps: Floats,
    tables: Complexes,
    rows: Floats,
    step: float,
    out: Complexes,
) -> int:
    failed = 0
    for worker in prange(workers):
        failed += call_at(address, (np.int64(worker), workers, weights, taps, tables, rows, step, out))
    return failed
