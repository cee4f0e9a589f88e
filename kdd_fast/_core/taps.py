"""A tile's sensor covariances, and the taps that turn its measurements into residues."""

from .._types import Floats
from .intrinsics import out_of_line
from .jit import Flag, inner
from .rows import Recipe, Rows, Tile
from .tiles import ADD, NEXT, NOW, SET, TRANSPOSED, fill, left_inverse, load, multiply


@inner
def _mask(row: Floats, seen: Floats, m: int) -> None:
    out_of_line()
    for t in range(m):
        row[t] = row[t] if seen[t] else 0.0


@inner
def sensor_covariance(rows: Rows, recipe: Recipe, tile: Tile, start: int, m: int, gaps: Flag) -> None:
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
def derive_taps(rows: Rows, recipe: Recipe, tile: Tile, start: int, n: int, fresh: bool, gaps: bool) -> bool:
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
def spread_taps(tile: Floats, output: Floats, given: Floats, n: int) -> None:
    out_of_line()
    for j in range(given.shape[0]):
        for i in range(output.shape[0]):
            for s in range(given.shape[2]):
                value = 0.0
                for k in range(output.shape[1]):
                    value += output[i, k] * given[j, k, s]
                fill(tile[j, i, s], value, n)
