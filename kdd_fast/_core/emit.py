"""Chosen residues in full."""

import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Ints
from .intrinsics import call_at, rarely_run
from .jit import bare_kernel
from .rows import ALL_USED, USED, Recipe, Rows, tile_in


@bare_kernel
def emit(
    source: int,
    rows: Rows,
    recipe: Recipe,
    chosen: Ints,
    scratch: Floats,
    y: Floats,
    cov: Floats,
    taps: Floats,
    status: NDArray[np.uint8],
) -> None:
    """Write out the residues that start at these rows, with their noise covariance, taps and status.

    `source` is the address of a residue kernel. `taps` may have no rows.
    """
    rarely_run()
    window, d, n_z = taps.shape[1:]
    tile, room = tile_in(scratch, d, window, n_z), scratch.shape[1] - window
    first = 0
    while first < chosen.size:
        start, stop = chosen[first], first + 1
        while stop < chosen.size and chosen[stop - 1] < chosen[stop] < start + room:
            stop += 1
        outcome = call_at(source, (rows, recipe, start, chosen[stop - 1] - start + 1, taps.shape[0] > 0, scratch))
        for k in range(np.uint64(first), np.uint64(stop)):
            t = np.uint64(chosen[k] - start)
            status[k] = USED if outcome == ALL_USED else tile.status[t]
            for i in range(d):
                y[k, i] = tile.y[i, 0, t]
                for other in range(d):
                    cov[k, i, other] = tile.cov[i, other, t]
                for j in range(window if taps.shape[0] else 0):
                    for s in range(n_z):
                        taps[k, j, i, s] = tile.taps[j, i, s, t]
        first = stop
