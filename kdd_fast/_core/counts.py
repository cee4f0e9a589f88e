"""Sums over the residues' counts and their transforms, for `Binned` and the checks. Cells are in one flat axis."""

from math import exp, pi, sqrt

import numpy as np
from numpy.typing import NDArray

from .._types import Complexes, Floats
from .intrinsics import out_of_line, rarely_run
from .jit import bare_kernel, summing
from .slots import postponed
from .tiles import fill

_SILENT = 0.1  # the noise lets less than this through, of the sampling noise's power
_NEAR = 1e-18  # ... but more than this, in the band just beyond what the data resolve
NEGLIGIBLE = 1.4e-11  # of a transform, as in `noise_sum`


@bare_kernel
def pool(slot: int, counts: NDArray[np.integer], out: Floats, sizes: Floats) -> int:
    """Sum `counts`, `(strata, folds, cells)`, into `out`, `(3 strata + 1, cells)`, and into `sizes`.

    The rows are each stratum's even folds, each one's odd folds, each one's total, and the total of all.
    """
    if postponed(slot):
        return 0
    rarely_run()
    strata, folds, cells = counts.shape
    for row in range(len(out)):
        fill(out[row], 0.0, cells)
    for s in range(strata):
        for fold in range(folds):
            half, own = out[(fold & 1) * strata + s], counts[s, fold]
            for i in range(cells):
                half[i] += own[i]
        size = 0.0
        for i in range(cells):
            both = out[s, i] + out[strata + s, i]
            out[2 * strata + s, i] = both
            out[3 * strata, i] += both
            size += both
        sizes[s] = size
    return 0


@bare_kernel
def pool_transfers(transfer: Complexes, sizes: Floats, pooled: Complexes, seen: Floats) -> None:
    """Set `pooled` and `seen` to the sums over strata of `sizes` times `transfer`, and times its squared size."""
    rarely_run()
    for i in range(pooled.size):
        total, power = 0j, 0.0
        for s in range(sizes.size):
            own = transfer[s, i]
            total += sizes[s] * own
            power += sizes[s] * (own.real * own.real + own.imag * own.imag)
        pooled[i], seen[i] = total, power


@bare_kernel
def grain(counts: Floats, spectrum: Complexes, transfer: Complexes) -> tuple[float, float]:
    """Return the counts' power where the noise leaves none, over the sampling noise's: in all, and nearby.

    `spectrum` is the counts' transform, and `transfer` that of their noise times their number. A figure within chance
    is given as 1.
    """
    rarely_run()
    total, squares = max(spectrum[0].real, 1.0), 0.0
    for i in range(counts.size):
        squares += counts[i] * counts[i]
    alike = squares / (total * total) * counts.size  # neighbouring frequencies that vary together
    overall = nearby = 1.0
    for least in (-1.0, _NEAR):
        size = power = 0.0
        for i in range(spectrum.size):
            passed = (transfer[i].real * transfer[i].real + transfer[i].imag * transfer[i].imag) / total
            if least < passed < _SILENT:
                size += 1.0
                power += (spectrum[i].real * spectrum[i].real + spectrum[i].imag * spectrum[i].imag) / total
        size = max(size, 1.0)
        overall, nearby = nearby, power / size if power / size > 1.5 + 8 * sqrt(min(alike / size, 1.0)) else 1.0
    return overall, nearby


@bare_kernel
def largest_gap(counts: Floats, predicted: Floats) -> float:
    """Return the largest difference between the running sums of both."""
    rarely_run()
    gap = largest = 0.0
    for i in range(counts.size):
        gap += predicted[i] - counts[i]
        largest = largest if abs(gap) <= largest else abs(gap)  # NaN is kept
    return largest


@summing
def _next_frequency(height: Floats, ratio: Floats, decay: Floats) -> float:
    """Return the sum of the Gaussians' heights, and step them on. Two products take the place of an exponential."""
    out_of_line()
    total = 0.0
    for k in range(height.size):
        total += height[k]
        height[k] *= ratio[k]
        ratio[k] *= decay[k]
    return total


@bare_kernel
def gaussian_transfer(
    slot: int, taps: Floats, covs: Floats, variance: float, cells: int, box: Floats, work: Floats, out: Complexes
) -> int:
    """Set the zeros `out` to `box` times the mean transform of a sample of steps' Gaussian noise, in 1-D.

    The sample, as in `Steps`, is stretched to have this mean variance. `work` is `(3, steps)`.
    """
    if postponed(slot):
        return 0
    rarely_run()
    height, ratio, decay, total = work[0], work[1], work[2], 0.0
    for k in range(height.size):
        own, step, row = 0.0, k if taps.shape[0] > 1 else 0, k if covs.shape[0] > 1 else 0
        for j in range(taps.shape[1]):
            cov = covs[row, j if covs.shape[1] > 1 else 0, 0]
            for a in range(taps.shape[3]):
                for b in range(taps.shape[3]):
                    own += taps[step, j, 0, a] * cov[a, b] * taps[step, j, 0, b]
        ratio[k] = max(own, 0.0)
        total += ratio[k]
    first = 2 * pi / cells
    for k in range(height.size):
        own = variance * ratio[k] * height.size / total if total else variance
        height[k], ratio[k] = 1.0 / height.size, exp(-0.5 * own * first * first)
        decay[k] = ratio[k] * ratio[k]
    for i in range(out.size):
        mean = _next_frequency(height, ratio, decay)
        if mean < NEGLIGIBLE:
            break
        out[i] = mean * box[i]
    return 0
