"""The residues of one tile of a log, and the covariance of the sensor noise in them.

Residue i is a window of L rows: y_i = sum_j D_ij (z_{i+j} - mean) - sum_j E_ij G_{i+j} u_{i+j} - offset.
The D are its *taps*. With A a left inverse of H and P one of the noise gain, L = 2 and

    E_0 = output P,    D_1 = E_0 A_{i+1},    D_0 = -E_0 F_i A_i.

Constant taps of any length can be given instead.
"""

from typing import Any

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from .._types import Floats
from .intrinsics import flat, out_of_line
from .jit import INNER, Flag, inner, kernel
from .rows import FAULT, MISSING, NO_INPUT, UNDETERMINED, USED, Recipe, Rows, ScalarRows, Tile, new_tile
from .taps import derive_taps, sensor_covariance, spread_taps
from .tiles import ADD, CONSTANT, NOW, SET, TRANSPOSED, dot, fill, load, multiply


@inner
def _clear(tile: Floats, t: int) -> None:
    out_of_line()
    for i in range(tile.shape[0]):
        for j in range(tile.shape[1]):
            tile[i, j, t] = 0.0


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
def _classify(tile: Tile, derived: Flag, n: int, gaps: bool) -> None:
    """Give each residue its status, and clear those that are not used."""
    out_of_line()
    window, d, n_z = tile.taps.shape[:3]
    for t in range(n):
        status, fault = USED, False
        for j in range(window):
            seen = n_z
            if gaps:
                for s in range(n_z):
                    seen -= tile.present[s, 0, t + j] == 0.0
                    fault |= abs(tile.z[s, 0, t + j]) == np.inf
            if not (tile.full[0, 0, t + j] if derived else seen == n_z):
                fault |= seen == n_z
                status = MISSING if seen == 0 or status == MISSING else UNDETERMINED
        for j in range(window - 1):
            for s in range(tile.u.shape[0]):
                fault |= abs(tile.u[s, 0, t + j]) == np.inf
                if status == USED and np.isnan(tile.u[s, 0, t + j]):
                    status = NO_INPUT
        if status == USED:
            fault |= bool(derived) and tile.full[1, 0, t] == 0.0
            for i in range(d):
                fault |= not abs(tile.y[i, 0, t] + tile.cov[i, i, t]) < np.inf
        else:
            _clear(tile.y, t)
            _clear(tile.cov, t)
            _clear(tile.lagged, t)
            if t >= window - 1:
                _clear(tile.lagged, t - window + 1)
        tile.status[t] = FAULT if fault else status


@inner
def _compute_general(rows: Rows, recipe: Recipe, tile: Tile, start: int, n: int, keep_taps: Flag) -> bool:
    out_of_line()
    window, d = tile.taps.shape[:2]
    derived = recipe.taps.shape[0] == 0
    gaps = _read_measurements(tile.z, tile.present, rows.z, recipe.mean, start, n + window - 1)
    fresh = gaps or n > tile.ready[0]
    if fresh:
        tile.ready[0] = n
    new_noise = fresh or rows.covs.shape[0] > 1
    if new_noise:
        sensor_covariance(rows, recipe, tile, start, n + window - 1, gaps)
    if derived:
        new_noise |= derive_taps(rows, recipe, tile, start, n, fresh, gaps)
    elif fresh:
        spread_taps(tile.taps, recipe.output, recipe.taps, n)
        spread_taps(tile.drives, recipe.output, recipe.drives, n)

    varying = gaps or max(rows.F.shape[0], rows.H.shape[0], rows.gain.shape[0], rows.covs.shape[0]) > 1
    steady = SET if derived and varying else CONSTANT
    for j in range(window):
        multiply(tile.y, tile.taps[j], NOW, tile.z, j, n, 1.0, steady | (ADD if j else SET))
    if tile.u.shape[0]:
        load(tile.u, rows.u, start, n + window - 2)
        if fresh or rows.G.shape[0] > 1:
            load(tile.G, rows.G, start, n + window - 2)
        multiply(tile.push, tile.G, NOW, tile.u, NOW, n + window - 2, 1.0, SET if rows.G.shape[0] > 1 else CONSTANT)
        for j in range(window - 1):
            multiply(tile.y, tile.drives[j], NOW, tile.push, j, n, -1.0, steady | ADD)
    if new_noise:
        for j in range(window):
            mode = (ADD if j else SET) | TRANSPOSED
            multiply(tile.weighted_taps, tile.taps[j], NOW, tile.R, j, n, 1.0, SET)
            multiply(tile.cov, tile.weighted_taps, NOW, tile.taps[j], NOW, n, 1.0, mode)
            if j == 0 and 0 < window - 1 < n:
                back = window - 1
                multiply(tile.lagged, tile.weighted_taps, back, tile.taps[back], NOW, n - back, 1.0, TRANSPOSED)

    check = 0.0
    for i in range(d):
        y, offset = tile.y[i, 0], recipe.offset[i]
        for t in range(n):
            y[t] -= offset
        check += 0.0 * dot(y, tile.cov[i, i], n)  # NaN unless both are finite
    if derived and (fresh or rows.H.shape[0] > 1 or rows.gain.shape[0] > 1):
        check += n + 1 - dot(tile.full[0, 0], tile.full[1, 0], n) - tile.full[0, 0, n]
    if check == 0.0 and not gaps:
        return True
    _classify(tile, derived, n, gaps)
    tile.ready[0] = 0
    return False


@inner
def _compute_scalar(rows: Rows, recipe: Recipe, tile: Tile, start: int, n: int, keep_taps: Flag) -> bool:
    """Do the same for `ScalarRows` in fused loops, at a third of the cost."""
    out_of_line()
    fresh, pair = n > tile.ready[0], recipe.taps.shape[0] == 0
    if fresh:
        tile.ready[0] = n
    drive = recipe.output[0, 0] / (rows.gain[0, 0, 0] if rows.gain.size else 1.0)
    tap, mean, offset = drive / rows.H[0, 0, 0], recipe.mean[0], recipe.offset[0]
    z, y, sound = flat(rows.z)[start:], tile.y[0, 0], True
    if fresh:  # a constant is read from its buffer, a per-step array in place
        load(tile.F, rows.F, start, n)
        load(tile.G, rows.G, start, n)
        load(tile.u, rows.u, start, n)
        fill(tile.push[0, 0], 0.0, n)
    F = flat(rows.F)[start:] if rows.F.size > 1 else flat(tile.F)
    G = flat(rows.G)[start:] if rows.G.size > 1 else flat(tile.G if rows.G.size else tile.push)
    u = flat(rows.u)[start:] if rows.u.size > 1 else flat(tile.u if rows.u.size else tile.push)
    now = z[1:] if pair else z  # plain samples come with F = 0
    for t in range(n):
        y[t] = tap * ((now[t] - mean) - F[t] * (z[t] - mean)) - drive * G[t] * u[t] - offset
        sound &= abs(y[t]) < np.inf
    if fresh or rows.F.shape[0] > 1 or rows.covs.shape[0] > 1:
        in_place = rows.covs.shape[0] > 1 and rows.covs.shape[1] == 1  # one component has no spread
        if not in_place and (fresh or rows.covs.shape[0] > 1):
            sensor_covariance(rows, recipe, tile, start, n + pair, np.bool_(False))
        R = flat(rows.covs)[start:] if in_place else flat(tile.R)
        cov, lagged, R_now, F_next = tile.cov[0, 0], tile.lagged[0, 0], R[1:] if pair else R, F[1:]
        for t in range(np.uint64(n)):  # a signed index is gathered here, at five times the cost
            cov[t] = tap * tap * (R_now[t] + F[t] * F[t] * R[t])
            sound &= cov[t] < np.inf
        for t in range(n - 1):
            lagged[t] = -tap * tap * F_next[t] * R_now[t]
    if keep_taps:
        for t in range(n):
            tile.taps[0, 0, 0, t] = -tap * F[t]
            tile.taps[int(pair), 0, 0, t] = tap
    if sound:
        return True
    gaps = _read_measurements(tile.z, tile.present, rows.z, recipe.mean, start, n + pair)
    load(tile.u, rows.u, start, n)
    _classify(tile, np.bool_(False), n, gaps)
    tile.ready[0] = 0
    return False


def compute(rows: Rows, recipe: Recipe, tile: Tile, start: int, n: int, keep_taps: Flag) -> bool:
    """Fill the tile with residues `start` to `start + n`. Return True if all are used.

    Only otherwise is `tile.status` set. The taps are sure to be set only with `keep_taps`.
    """
    return (_compute_scalar if isinstance(rows, ScalarRows) else _compute_general)(
        rows, recipe, tile, start, n, keep_taps
    )


@overload(compute, strict=False, jit_options=INNER)
def _compile_one_branch(rows: Any, recipe: Any, tile: Any, start: Any, n: Any, keep_taps: Any) -> Any:
    chosen: Any = _compute_scalar if rows.instance_class is ScalarRows else _compute_general
    return chosen.py_func


@kernel
def emit(
    rows: Rows, recipe: Recipe, stride: int, y: Floats, cov: Floats, taps: Floats, status: NDArray[np.uint8]
) -> None:
    """Write out every `stride`-th residue, with its noise covariance, its taps and its status.

    `cov` and `taps` may be empty.
    """
    count, d = y.shape
    batch = max(1024 // stride, 1)
    tile = new_tile(rows, recipe, min(batch, count) * stride)
    for first in range(0, count, batch):
        m = min(batch, count - first)
        clean = compute(rows, recipe, tile, first * stride, (m - 1) * stride + 1, taps.size > 0)
        statuses, values = status[first:], y[first:]
        for t in range(m):
            statuses[t] = USED if clean else tile.status[np.uint64(t * stride)]
        for i in range(d):
            row = tile.y[i, 0]
            for t in range(m):
                values[t, i] = row[np.uint64(t * stride)]
            for k in range(d if cov.size else 0):
                for t in range(m):
                    cov[first + t, i, k] = tile.cov[i, k, t * stride]
            for j in range(taps.shape[1]):
                for s in range(taps.shape[3]):
                    for t in range(m):
                        taps[first + t, j, i, s] = tile.taps[j, i, s, t * stride]
