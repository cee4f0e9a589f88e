"""The mean that the residues show, and how an estimate is held to it."""

from functools import lru_cache

import numpy as np

from .._base.grid import summed_to
from .._summary.binned import Binned
from .._types import Floats

_SWEEPS = 3  # over the axes, where they are several: a tilt along one moves the mean of any that correlates with it


@lru_cache(maxsize=16)
def _centres(size: int) -> Floats:
    return np.arange(size) + 0.5


def mean_of_residues(data: Binned) -> Floats | None:
    """Return the mean, in cells, of the residues on the grid; or None if the sensors' tails make it useless."""
    if not data.law.has_variance:
        return None
    counts, d = data.pooled[0], data.grid.ndim
    if len(data.sizes) > 1:
        # A stratum whose noise is as wide as the grid is cut by it. Its weight is next to nothing.
        slowest = data.transfer.T[(1,) * d]
        counts = np.einsum("s,s...->...", np.abs(slowest) ** 2 + 1e-300, data.pooled)
    return np.array([summed_to(counts, axis) @ _centres(size) for axis, size in enumerate(counts.shape)]) / counts.sum()


def tilted(masses: Floats, mean: Floats) -> Floats:
    """Return the cells' probabilities, tilted to have this mean in cells. Empty cells stay empty.

    The factor is linear within a standard deviation and level beyond, so that it does not swell a far tail.
    """
    d = masses.ndim
    for axis in [0] if d == 1 else [*range(d)] * _SWEEPS:
        shares, centres = summed_to(masses, axis), _centres(masses.shape[axis])
        own = shares @ centres
        offsets = centres - own
        levers = shares * offsets
        deviation = (levers @ offsets) ** 0.5
        ramp = np.minimum(np.maximum(offsets, -deviation), deviation)
        ramp -= shares @ ramp
        factors = np.maximum(1 + (mean[axis] - own) / max(levers @ ramp, 1 / 12) * ramp, 0.0)
        masses = masses * (factors / (shares @ factors)).reshape(-1, *[1] * (d - 1 - axis))
    return masses
