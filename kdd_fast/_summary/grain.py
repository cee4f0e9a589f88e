"""Detail in the residues that the stated sensor noise cannot leave, as quantised or repeated readings do.

Deconvolution would take it for a w made of spikes.
"""

from dataclasses import replace

import numpy as np

from .._core import fft
from .._types import Complexes, Floats
from .binned import Binned, quadratic_form

_SILENT = 0.1  # the noise lets less than this through, of the sampling noise's power
_NEAR = 1e-18  # ... but more than this, in the band just beyond what the data resolve


def grain(counts: Floats, transfer: Complexes, d: int) -> tuple[Floats, Floats]:
    """Return the counts' power where the noise leaves none, over the sampling noise's: in all, and nearby.

    `counts` and the `transfer` of all of them may have a leading axis. A figure within chance is given as 1.
    """
    axes = tuple(range(-d, 0))
    total = np.maximum(counts.sum(axis=axes, keepdims=True), 1.0)
    spectrum, passed = fft.forward(counts, d), (transfer.real**2 + transfer.imag**2) / total
    power, silent = (spectrum.real**2 + spectrum.imag**2) / total, passed < _SILENT
    alike = (counts**2).sum(axis=axes) / total.reshape(counts.shape[:-d]) ** 2 * np.prod(counts.shape[-d:])
    figures = []
    for band in silent, silent & (passed > _NEAR):
        size = np.maximum(band.sum(axis=axes), 1)
        mean = (power * band).sum(axis=axes) / size
        # Neighbouring frequencies vary together where the counts fill little of the grid.
        figures.append(np.where(mean > 1.5 + 8 * np.sqrt(np.minimum(alike / size, 1.0)), mean, 1.0))
    return figures[0], figures[1]


def without_grain(data: Binned) -> Binned:
    """Return the data; if grainy, blurred along with their noise, and counted as fewer for what is left."""
    overall, near = map(float, grain(data.pooled.sum(axis=0), data.pooled_transfer, data.grid.ndim))
    if max(overall, near) == 1:
        return data
    least = min((data.law.covariances(steps).mean(axis=0) for steps in data.noise), key=np.trace)
    blur = np.exp(-0.5 * quadratic_form(least / 3, data.grid.shape))
    blurred = replace(data, transfer=data.transfer * blur, blur=blur, grain=max(overall, near))
    return replace(blurred, dependence=float(np.minimum(near, data.total / 200).clip(1.0)))
