"""The residue kernel for any model. See `rows`."""

import numpy as np

from .._types import Floats
from .buffers import Readings, inversion_in, products_in, readings_in
from .intrinsics import out_of_line, own_address
from .jit import bare_kernel, inner
from .rows import (
    ACROSS_RUNS,
    ALL_USED,
    FAULT,
    MISSING,
    NO_INPUT,
    SEE_STATUS,
    UNDETERMINED,
    USED,
    Recipe,
    Rows,
    Tile,
    tile_in,
)
from .taps import derive_taps, sensor_covariance, spread_taps
from .tiles import ADD, CONSTANT, NOW, SET, TRANSPOSED, dot, load, multiply


@inner
def _read_measurements(z: Floats, present: Floats, source: Floats, mean: Floats, start: int, m: int) -> bool:
    """Load z less the noise's mean, with zero where it is missing; return whether anything is."""
    out_of_line()
    gaps = not load(z, source, start, m)
    for s in range(z.shape[0]):
        row, seen, centre = z[s, 0], present[s, 0], mean[s]
        if gaps:
            for t in range(m):
                seen[t] = 1.0 if row[t] == row[t] else 0.0
                row[t] = row[t] - centre if row[t] == row[t] else 0.0
        elif centre != 0.0:
            for t in range(m):
                row[t] -= centre
    return gaps


@inner
def _classify(tile: Tile, read: Readings, H_full: Floats, gain_full: Floats, derived: bool, n: int, gaps: bool) -> None:
    """Give each residue its status. The ranks count only where the taps are `derived`."""
    out_of_line()
    window, d, n_z = tile.taps.shape[:3]
    for t in range(n):
        status, fault, parted = USED, False, False
        for j in range(window):
            seen = n_z
            if gaps:
                for s in range(n_z):
                    seen -= read.present[s, 0, t + j] == 0.0
                    fault |= abs(read.z[s, 0, t + j]) == np.inf
            if not (H_full[t + j] if derived else seen == n_z):
                fault |= seen == n_z
                status = MISSING if seen == 0 or status == MISSING else UNDETERMINED
        for j in range(window - 1):
            if read.run_starts[0, 0, t + j + 1]:  # the input of a run's last row leads nowhere
                parted = True
                continue
            for s in range(read.u.shape[0]):
                fault |= abs(read.u[s, 0, t + j]) == np.inf
                if status == USED and np.isnan(read.u[s, 0, t + j]):
                    status = NO_INPUT
        if parted:
            status = ACROSS_RUNS
        elif status == USED:
            fault |= derived and gain_full[t] == 0.0
            for i in range(d):
                fault |= not abs(tile.y[i, 0, t] + tile.cov[i, i, t]) < np.inf
        tile.status[t] = FAULT if fault else status


@bare_kernel
def matrix_residues(rows: Rows, recipe: Recipe, start: int, n: int, keep_taps: bool, scratch: Floats) -> int:
    if start < 0:
        return own_address()
    n_z, n_x = rows.H.shape[1:]
    d, n_w = recipe.output.shape
    derived = recipe.taps.shape[0] == 0
    window = 2 if derived else recipe.taps.shape[0]
    m = n + window - 1  # rows
    tile = tile_in(scratch, d, window, n_z)
    read, row = readings_in(scratch, tile.end, n_x, n_z, rows.u.shape[1], recipe.weights.size)
    of_H, row = inversion_in(scratch, row, n_z, n_x)
    of_gain, row = inversion_in(scratch, row, n_x, n_w)
    products, row = products_in(scratch, row, n_x, n_z, n_w, d, window)
    if row > len(scratch) or m > scratch.shape[1]:
        raise IndexError("The scratch array is too small.")

    gaps = _read_measurements(read.z, read.present, rows.z, recipe.mean, start, m)
    fresh = gaps or n > tile.ready[0]
    if fresh:
        tile.ready[0] = 0 if gaps else n
    new_noise = fresh or rows.covs.shape[0] > 1
    if new_noise:
        sensor_covariance(read, rows.covs, recipe.weights, recipe.spread, start, m, gaps)
    if derived:
        new_noise |= derive_taps(rows, recipe, tile.taps, read, of_H, of_gain, products, start, n, fresh, gaps)
    elif fresh:
        spread_taps(tile.taps, recipe.output, recipe.taps, n)
        spread_taps(products.drives, recipe.output, recipe.drives, n)

    varying = gaps or max(rows.F.shape[0], rows.H.shape[0], rows.gain.shape[0], rows.covs.shape[0]) > 1
    steady = SET if derived and varying else CONSTANT
    for j in range(window):
        multiply(tile.y, tile.taps[j], NOW, read.z, j, n, 1.0, steady | (ADD if j else SET))
    if read.u.shape[0]:
        load(read.u, rows.u, start, m - 1)
        if fresh or rows.G.shape[0] > 1:
            load(read.G, rows.G, start, m - 1)
        multiply(read.push, read.G, NOW, read.u, NOW, m - 1, 1.0, SET if rows.G.shape[0] > 1 else CONSTANT)
        for j in range(window - 1):
            multiply(tile.y, products.drives[j], NOW, read.push, j, n, -1.0, steady | ADD)
    if new_noise:
        back = window - 1
        for j in range(window):
            multiply(products.taps_by_R, tile.taps[j], NOW, read.R, j, n, 1.0, SET)
            multiply(tile.cov, products.taps_by_R, NOW, tile.taps[j], NOW, n, 1.0, (ADD if j else SET) | TRANSPOSED)
            if j == 0 and 0 < back < n:
                multiply(tile.lagged, products.taps_by_R, back, tile.taps[back], NOW, n - back, 1.0, TRANSPOSED)

    sound = not gaps
    for i in range(d):
        y, offset = tile.y[i, 0], recipe.offset[i]
        for t in range(n):
            y[t] -= offset
        sound &= abs(dot(y, tile.cov[i, i], n)) < np.inf
    H_full, gain_full, run_starts = of_H.full[0, 0], of_gain.full[0, 0], read.run_starts[0, 0]
    if derived:
        sound &= dot(H_full, gain_full, n) + H_full[n] == n + 1
    if fresh or rows.run_starts.size > 1:
        load(read.run_starts, rows.run_starts, start, m)
    if sound and dot(run_starts, run_starts, m) == 0.0:
        return ALL_USED
    _classify(tile, read, H_full, gain_full, derived, n, gaps)
    return SEE_STATUS
