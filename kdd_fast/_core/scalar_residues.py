"""The residue kernel for one state and sensor, one input or none, and a constant H and gain. See `rows`.

Its fused loops read the log in place, at a third of the cost of `matrix_residues`.
"""

import numpy as np

from .._types import Floats
from .intrinsics import out_of_line, own_address, view
from .jit import Flag, bare_kernel, inner
from .rows import ACROSS_RUNS, ALL_USED, FAULT, MISSING, NO_INPUT, SEE_STATUS, USED, Recipe, Rows, tile_in

WORK_ROWS = 5  # of the scratch array, after the tile


@inner
def _steps(source: Floats, start: int, n: int, scratch: Floats, row: int, fresh: Flag) -> tuple[Floats]:
    """Return `n` steps of an array: in place, or if it is constant or absent from a row of the scratch array."""
    out_of_line()
    if source.size > 1:
        return (view(source, start, (n,)),)
    spare = view(scratch, row * scratch.shape[1], (n,))
    if fresh:
        value = source[0, 0, 0] if source.size else 0.0
        for t in range(n):
            spare[t] = value
    return (view(scratch, row * scratch.shape[1], (n,)),)


@bare_kernel
def scalar_residues(rows: Rows, recipe: Recipe, start: int, n: int, keep_taps: bool, scratch: Floats) -> int:
    if start < 0:
        return own_address()
    ahead = 0 if recipe.taps.shape[0] else 1  # plain samples come with taps, and F = 0
    tile = tile_in(scratch, 1, 1 + ahead, 1)
    fresh = n > tile.ready[0]
    if fresh:
        tile.ready[0] = n
    drive = recipe.output[0, 0] / (rows.gain[0, 0, 0] if rows.gain.size else 1.0)
    tap, mean, offset = drive / rows.H[0, 0, 0], recipe.mean[0], recipe.offset[0]
    z, z_next = view(rows.z, start, (n,)), view(rows.z, start + ahead, (n,))
    (F,) = _steps(rows.F, start, n, scratch, tile.end, fresh)
    (G,) = _steps(rows.G, start, n, scratch, tile.end + 1, fresh)
    (u,) = _steps(rows.u, start, n, scratch, tile.end + 2, fresh)
    y, cov, lagged = view(tile.y, 0, (n,)), view(tile.cov, 0, (n,)), view(tile.lagged, 0, (n,))
    sound = True
    for t in range(n):
        y[t] = tap * ((z_next[t] - mean) - F[t] * (z[t] - mean)) - drive * G[t] * u[t] - offset
        sound &= abs(y[t]) < np.inf

    if fresh or rows.F.shape[0] > 1 or rows.covs.shape[0] > 1:
        if rows.covs.shape[1] == 1:  # one term has no spread
            (R,) = _steps(rows.covs, start, n + ahead, scratch, tile.end + 3, fresh)
        else:
            mixed = view(scratch, (tile.end + 3) * scratch.shape[1], (n + ahead,))
            for t in range(n + ahead if fresh or rows.covs.shape[0] > 1 else 0):
                mixed[t], step = recipe.spread[0, 0], start + t if rows.covs.shape[0] > 1 else 0
                for term in range(recipe.weights.size):
                    mixed[t] += recipe.weights[term] * rows.covs[step, term, 0]
            R = mixed
        R_next, F_next = view(R, ahead, (n,)), view(F, 1, (n - 1,))
        for t in range(n):
            cov[t] = tap * tap * (R_next[t] + F[t] * F[t] * R[t])
            sound &= cov[t] < np.inf
        for t in range(n - 1):
            lagged[t] = -tap * tap * F_next[t] * R_next[t]
    if keep_taps:
        for t in range(n):
            tile.taps[0, 0, 0, t] = -tap * F[t]
            tile.taps[ahead, 0, 0, t] = tap
    if sound and rows.run_starts.size == 1 and not rows.run_starts[0, 0, 0]:
        return ALL_USED

    (parted,) = _steps(rows.run_starts, start + ahead, n, scratch, tile.end + 4, np.bool_(True))
    all_used = True
    for t in range(n):  # each line overrules those before it
        status = USED if abs(y[t]) + cov[t] < np.inf else FAULT
        status = NO_INPUT if np.isnan(u[t]) else status
        status = MISSING if np.isnan(z[t]) | np.isnan(z_next[t]) else status
        status = FAULT if abs(u[t]) == np.inf else status
        status = ACROSS_RUNS if parted[t] else status
        status = FAULT if (abs(z[t]) == np.inf) | (abs(z_next[t]) == np.inf) else status
        tile.status[t] = status
        all_used &= status == USED
    return ALL_USED if all_used else SEE_STATUS
