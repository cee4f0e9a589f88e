"""Chosen residues in full."""

import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Ints
from .intrinsics import call_at, rarely_run, view
from .jit import bare_kernel, inlined
from .rows import ALL_USED, USED, Recipe, Rows, tile_in


@inlined
def _gather(out: Floats, first: int, tile: Floats, picked: Ints) -> None:
    """Copy the picked steps of a tile that starts at the first of them to the rows of `out` from `first`."""
    entries, width = np.uint64(out.size // out.shape[0]), tile.shape[-1]
    for entry in range(out.size // out.shape[0]):
        source = view(tile, entry * width - picked[0], (width,))
        target = view(out, first * (out.size // out.shape[0]) + entry, (out.size,))
        for k in range(np.uint64(picked.size)):
            target[k * entries] = source[np.uint64(picked[k])]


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
        picked = view(chosen, first, (stop - first,))
        for k in range(picked.size):
            status[first + k] = USED if outcome == ALL_USED else tile.status[picked[k] - start]
        _gather(y, first, tile.y, picked)
        _gather(cov, first, tile.cov, picked)
        if taps.shape[0]:
            _gather(taps, first, tile.taps, picked)
        first = stop
