"""Detail in the residues that the stated sensor noise cannot leave, as quantised or repeated readings do.

Deconvolution would take it for a w made of spikes.
"""

from dataclasses import replace

import numpy as np

from .._core import fft
from .._core.counts import grain
from .binned import Binned, quadratic_form


def without_grain(data: Binned) -> Binned:
    """Return the data; if grainy, blurred along with their noise, and counted as fewer for what is left."""
    counts = data.all_counts
    overall, near = grain(counts.ravel(), fft.forward(counts, counts.ndim).ravel(), data.pooled_transfer.ravel())
    if max(overall, near) == 1:
        return data
    least = min((data.law.covariances(steps).mean(axis=0) for steps in data.noise), key=np.trace)
    blur = np.exp(-0.5 * quadratic_form(least / 3, data.grid.shape))
    blurred = replace(data, transfer=data.transfer * blur, blur=blur, grain=max(overall, near))
    return replace(blurred, dependence=float(np.minimum(near, data.total / 200).clip(1.0)))
