"""The residues of one tile of a log, and the covariance of the sensor noise in them.

Residue i is a window of L rows: y_i = sum_j D_ij (z_{i+j} - mean) - sum_j E_ij G_{i+j} u_{i+j} - offset.
The D are its *taps*. With A a left inverse of H and P one of the noise gain, L = 2 and

    E_0 = output P,    D_1 = E_0 A_{i+1},    D_0 = -E_0 F_i A_i.

Constant taps of any length can be given instead.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from .jit import INNER, Flag, Floats, Int, Ints, flat, inner, kernel, out_of_line
from .tiles import ADD, CONSTANT, NEXT, NOW, SET, TRANSPOSED, fill, left_inverse, load, multiply

USED, MISSING, UNDETERMINED, NO_INPUT, FAULT = range(5)


class Rows(NamedTuple):
    """A stretch of a log. A per-step array has a first axis of length 1 where it is constant."""

    z: Floats  # (T, n_z, 1)
    u: Floats  # (T, n_u, 1)
    F: Floats
    G: Floats
    H: Floats
    gain: Floats  # (T, n_x, n_w); n_w = 0 stands for the identity
    covs: Floats  # (T, components * n_z, n_z)


class ScalarRows(Rows):
    """Rows with one state and sensor, one input or none, and a constant H and gain."""


class Recipe(NamedTuple):
    """What turns rows into residues."""

    weights: Floats  # the noise's covariance is sum_c weights[c] covs[c] + spread
    spread: Floats
    mean: Floats
    metric: Floats  # (n_z + n_x,) variances, added to those that weight the two left inverses
    weighted: bool  # False: `metric` alone weights them
    output: Floats  # (d, n_w)
    offset: Floats
    taps: Floats  # (L, n_w, n_z), or L = 0 to derive them from the model
    drives: Floats  # (L - 1, n_w, n_x)


class Tile(NamedTuple):
    """One worker's buffers. The last axis is the step."""

    y: Floats  # (d, 1) residues, zero where not used
    cov: Floats  # (d, d) covariance of their sensor noise
    lagged: Floats  # (d, d) at t: its covariance between residues t + L - 1 and t, which share no w
    taps: Floats  # (L, d, n_z)
    status: Ints
    z: Floats
    present: Floats
    u: Floats
    push: Floats
    F: Floats
    G: Floats
    R: Floats
    part: Floats
    drives: Floats
    weighted_taps: Floats
    H: Floats
    H_inverse: Floats
    H_metric: Floats
    carried: Floats
    gain: Floats
    gain_inverse: Floats
    gain_metric: Floats
    product: Floats
    output: Floats
    full: Floats  # (2,) whether H and the gain have full rank
    spare: Floats
    ready: Ints  # how many steps of the constant buffers still hold


@kernel
def _aligned(rows: Int, columns: Int, width: int) -> Floats:
    """Allocate a tile whose rows start on cache lines."""
    out_of_line()
    flat = np.empty(rows * columns * width + 8)
    skip = (-np.int64(flat.ctypes.data) // 8) % 8
    return flat[skip : skip + rows * columns * width].reshape(rows, columns, width)


@kernel
def new_tile(rows: Rows, recipe: Recipe, width: int) -> Tile:
    out_of_line()
    one, two = np.int64(1), np.int64(2)
    n_z, n_u, n_x = rows.z.shape[1], rows.u.shape[1], rows.F.shape[1]
    d, n_w = recipe.output.shape
    window = recipe.taps.shape[0] if recipe.taps.shape[0] else 2
    width = (width + window + 7) // 8 * 8
    return Tile(
        _aligned(d, one, width),
        _aligned(d, d, width),
        _aligned(d, d, width),
        _aligned(window * d, n_z, width).reshape(window, d, n_z, width),
        np.empty(width, np.int64),
        _aligned(n_z, one, width),
        _aligned(n_z, one, width),
        _aligned(n_u, one, width),
        _aligned(n_x, one, width),
        _aligned(n_x, n_x, width),
        _aligned(n_x, n_u, width),
        _aligned(n_z, n_z, width),
        _aligned(rows.covs.shape[1], n_z, width),
        _aligned(window * d, n_x, width).reshape(window, d, n_x, width),
        _aligned(d, n_z, width),
        _aligned(n_z, n_x, width),
        _aligned(n_x, n_z, width),
        _aligned(n_z, n_z, width),
        _aligned(n_x, n_z, width),
        _aligned(n_x, n_w, width),
        _aligned(n_w, n_x, width),
        _aligned(n_x, n_x, width),
        _aligned(n_x, n_z, width),
        _aligned(d, n_w, width),
        _aligned(two, one, width),
        _aligned(n_x + 1, n_x + 1, width),
        np.zeros(1, np.int64),
    )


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
def _mask(row: Floats, seen: Floats, m: int) -> None:
    out_of_line()
    for t in range(m):
        row[t] = row[t] if seen[t] else 0.0


@inner
def _sensor_covariance(rows: Rows, recipe: Recipe, tile: Tile, start: int, m: int, gaps: Flag) -> None:
    out_of_line()
    load(tile.part, rows.covs, start, m)
    n_z = tile.R.shape[0]
    for i in range(n_z):
        for j in range(n_z):
            total = tile.R[i, j]
            fill(total, recipe.spread[i, j], m)
            for c in range(recipe.weights.size):
                part, weight = tile.part[c * n_z + i, j], recipe.weights[c]
                for t in range(m):
                    total[t] += weight * part[t]
            if gaps:
                _mask(total, tile.present[i, 0], m)
                _mask(total, tile.present[j, 0], m)


@inner
def _set_metric(metric: Floats, cov: Floats, use_cov: bool, ridge: Floats, m: int) -> None:
    out_of_line()
    for i in range(metric.shape[0]):
        for j in range(i + 1):
            out, source, extra = metric[i, j], cov[i, j], ridge[i] if i == j else 0.0
            for t in range(m):
                out[t] = source[t] + extra if use_cov else extra


@inner
def _derive_taps(rows: Rows, recipe: Recipe, tile: Tile, start: int, n: int, fresh: bool, gaps: bool) -> bool:
    """Bring the taps up to date; return whether they were computed again."""
    out_of_line()
    n_z, n_x = tile.H.shape[:2]
    noise_varies = recipe.weighted and rows.covs.shape[0] > 1
    weigh_sensors, weigh_states = (recipe.weighted and n_z > n_x, recipe.weighted and 0 < rows.gain.shape[2] < n_x)
    new_inverse = fresh or rows.H.shape[0] > 1 or (weigh_sensors and noise_varies)
    if new_inverse:
        load(tile.H, rows.H, start, n + 1)
        if gaps:
            for s in range(n_z):
                for j in range(n_x):
                    _mask(tile.H[s, j], tile.present[s, 0], n + 1)
        _set_metric(tile.H_metric, tile.R, weigh_sensors, recipe.metric, n + 1)
        left_inverse(tile.H_inverse, tile.full[0, 0], tile.H, tile.H_metric, tile.spare, n + 1)
    new_carried = new_inverse or rows.F.shape[0] > 1
    if new_carried:
        load(tile.F, rows.F, start, n)
        multiply(tile.carried, tile.F, NOW, tile.H_inverse, NOW, n, 1.0, SET)
    new_drive = fresh or rows.gain.shape[0] > 1 or (weigh_states and (new_carried or noise_varies))
    if fresh:
        for i in range(tile.output.shape[0]):
            for j in range(tile.output.shape[1]):
                out = tile.output[i, j] if rows.gain.shape[2] else tile.drives[0, i, j]
                fill(out, recipe.output[i, j], n)
        fill(tile.full[1, 0], 1.0, n)
    if new_drive and rows.gain.shape[2]:
        if weigh_states:  # the covariance of the sensor noise in x_{k+1} - F x_k
            multiply(tile.product, tile.H_inverse, NEXT, tile.R, NEXT, n, 1.0, SET)
            multiply(tile.gain_metric, tile.product, NOW, tile.H_inverse, NEXT, n, 1.0, TRANSPOSED)
            multiply(tile.product, tile.carried, NOW, tile.R, NOW, n, 1.0, SET)
            multiply(tile.gain_metric, tile.product, NOW, tile.carried, NOW, n, 1.0, ADD | TRANSPOSED)
        _set_metric(tile.gain_metric, tile.gain_metric, weigh_states, recipe.metric[n_z:], n)
        load(tile.gain, rows.gain, start, n)
        left_inverse(tile.gain_inverse, tile.full[1, 0], tile.gain, tile.gain_metric, tile.spare, n)
        multiply(tile.drives[0], tile.output, NOW, tile.gain_inverse, NOW, n, 1.0, SET)
    if new_drive or new_inverse:
        multiply(tile.taps[1], tile.drives[0], NOW, tile.H_inverse, NEXT, n, 1.0, SET)
    if new_drive or new_carried:
        multiply(tile.taps[0], tile.drives[0], NOW, tile.carried, NOW, n, -1.0, SET)
    return new_drive or new_carried


@inner
def _spread_taps(tile: Floats, output: Floats, given: Floats, n: int) -> None:
    out_of_line()
    for j in range(given.shape[0]):
        for i in range(output.shape[0]):
            for s in range(given.shape[2]):
                value = 0.0
                for k in range(output.shape[1]):
                    value += output[i, k] * given[j, k, s]
                fill(tile[j, i, s], value, n)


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
                fault |= not abs(tile.y[i, 0, t] + tile.cov[i, i, t]) < np.inf  # isfinite is optimised away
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
        _sensor_covariance(rows, recipe, tile, start, n + window - 1, gaps)
    if derived:
        new_noise |= _derive_taps(rows, recipe, tile, start, n, fresh, gaps)
    elif fresh:
        _spread_taps(tile.taps, recipe.output, recipe.taps, n)
        _spread_taps(tile.drives, recipe.output, recipe.drives, n)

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
        y, variance, offset = tile.y[i, 0], tile.cov[i, i], recipe.offset[i]
        for t in range(n):
            y[t] -= offset
            check += (y[t] + variance[t]) * 0.0
    if derived and (fresh or rows.H.shape[0] > 1 or rows.gain.shape[0] > 1):
        sensors, gain = tile.full[0, 0], tile.full[1, 0]
        for t in range(n):
            check += 1.0 - sensors[t] * gain[t]
        check += 1.0 - sensors[n]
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
    z, y, check = flat(rows.z)[start:], tile.y[0, 0], 0.0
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
        check += y[t] * 0.0
    if fresh or rows.F.shape[0] > 1 or rows.covs.shape[0] > 1:
        in_place = rows.covs.shape[0] > 1 and rows.covs.shape[1] == 1  # one component has no spread
        if not in_place and (fresh or rows.covs.shape[0] > 1):
            _sensor_covariance(rows, recipe, tile, start, n + pair, np.bool_(False))
        R = flat(rows.covs)[start:] if in_place else flat(tile.R)
        cov, lagged, R_now, F_next = tile.cov[0, 0], tile.lagged[0, 0], R[1:] if pair else R, F[1:]
        for t in range(np.uint64(n)):  # a signed index is gathered here, at five times the cost
            cov[t] = tap * tap * (R_now[t] + F[t] * F[t] * R[t])
            check += cov[t] * 0.0
        for t in range(n - 1):
            lagged[t] = -tap * tap * F_next[t] * R_now[t]
    if keep_taps:
        for t in range(n):
            tile.taps[0, 0, 0, t] = -tap * F[t]
            tile.taps[int(pair), 0, 0, t] = tap
    if check == 0.0:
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
