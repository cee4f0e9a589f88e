"""Chosen residues in full."""

import numpy as np
from numpy.typing import NDArray

from .._types import Floats, Ints
from .intrinsics import call_at, out_of_line, rarely_run, view
from .jit import bare_kernel, inner
from .rows import ALL_USED, USED, Recipe, Rows, tile_in
from .slots import postponed

_NEAR = 64  # rows; the residues between two that are further apart are not computed


@inner
def _gather(out: Floats, tile: Floats, picked: Ints) -> None:
    """Copy the picked steps of a tile, `(entries, steps)` from the first of them, to the rows of `out`."""
    out_of_line()
    rarely_run()
    for entry in range(tile.shape[0]):
        for k in range(picked.size):
            out[k, entry] = tile[entry, np.uint64(picked[k] - picked[0])]


@bare_kernel
def fetch(rows: Rows, chosen: Ints) -> float:
    """Bring these rows into the processor's caches. Unlike `emit`, so short a loop waits for many at once."""
    rarely_run()
    total = 0.0  # is returned only so that the reads are compiled
    for array in (rows.z, rows.u, rows.F, rows.G, rows.covs):
        for k in range(chosen.size if array.size > 1 else 0):
            total += array[min(chosen[k], len(array) - 1), 0, 0]
    return total


@bare_kernel
def emit(
    slot: int,
    source: int,
    rows: Rows,
    recipe: Recipe,
    chosen: Ints,
    scratch: Floats,
    y: Floats,
    cov: Floats,
    taps: Floats,
    status: NDArray[np.uint8],
) -> int:
    """Write out the residues that start at these rows, with their noise covariance, taps and status.

    `source` is the address of a residue kernel. `taps` may have no rows.
    """
    if postponed(slot):
        return 0
    rarely_run()
    window, d, n_z = taps.shape[1:]
    tile, room = tile_in(scratch, d, window, n_z), scratch.shape[1] - window
    tile.ready[0] = 0
    first, width, each = 0, scratch.shape[1], window * d * n_z if taps.shape[0] else 0
    while first < chosen.size:
        start, stop = chosen[first], first + 1
        while stop < chosen.size and 0 < chosen[stop] - chosen[stop - 1] <= _NEAR and chosen[stop] < start + room:
            stop += 1
        outcome = call_at(source, (rows, recipe, start, chosen[stop - 1] - start + 1, taps.shape[0] > 0, scratch))
        picked = view(chosen, first, (stop - first,))
        for k in range(picked.size):
            status[first + k] = USED if outcome == ALL_USED else tile.status[picked[k] - start]
        m = picked.size
        _gather(view(y, first * d, (m, d)), view(tile.y, 0, (d, width)), picked)
        _gather(view(cov, first * d * d, (m, d * d)), view(tile.cov, 0, (d * d, width)), picked)
        _gather(view(taps, first * each, (m, each)), view(tile.taps, 0, (each, width)), picked)
        first = stop
    return 0
