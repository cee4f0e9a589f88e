"""A tile's sensor covariances, and the taps that turn its measurements into residues."""

from .._types import Floats
from .buffers import Inversion, Products, Readings
from .intrinsics import out_of_line, view
from .jit import inlined, inner
from .rows import Recipe, Rows
from .tiles import ADD, NEXT, NOW, SET, TRANSPOSED, fill, left_inverse, load, multiply


@inner
def _mask(row: Floats, seen: Floats, m: int) -> None:
    out_of_line()
    for t in range(m):
        row[t] = row[t] if seen[t] else 0.0


@inner
def sensor_covariance(
    read: Readings, covs: Floats, weights: Floats, spread: Floats, start: int, m: int, gaps: bool
) -> None:
    out_of_line()
    load(read.R_terms, covs, start, m)
    n_z = read.R.shape[0]
    for i in range(n_z):
        for j in range(n_z):
            total = read.R[i, j]
            fill(total, spread[i, j], m)
            for c in range(weights.size):
                term, weight = read.R_terms[c * n_z + i, j], weights[c]
                for t in range(m):
                    total[t] += weight * term[t]
            if gaps:
                _mask(total, read.present[i, 0], m)
                _mask(total, read.present[j, 0], m)


@inner
def _set_metric(metric: Floats, cov: Floats, use_cov: bool, ridge: Floats, m: int) -> None:
    out_of_line()
    for i in range(metric.shape[0]):
        for j in range(i + 1):
            out, source, extra = metric[i, j], cov[i, j], ridge[i] if i == j else 0.0
            for t in range(m):
                out[t] = source[t] + extra if use_cov else extra


@inlined
def derive_taps(
    rows: Rows,
    recipe: Recipe,
    taps: Floats,
    read: Readings,
    of_H: Inversion,
    of_gain: Inversion,
    products: Products,
    start: int,
    n: int,
    fresh: bool,
    gaps: bool,
) -> bool:
    """Bring the taps up to date; return whether they were computed again."""
    n_z, n_x = of_H.matrix.shape[:2]
    noise_varies = recipe.weighted and rows.covs.shape[0] > 1
    weigh_sensors, weigh_states = (recipe.weighted and n_z > n_x, recipe.weighted and 0 < rows.gain.shape[2] < n_x)
    new_inverse = fresh or rows.H.shape[0] > 1 or (weigh_sensors and noise_varies)
    if new_inverse:
        load(of_H.matrix, rows.H, start, n + 1)
        if gaps:
            for s in range(n_z):
                for j in range(n_x):
                    _mask(of_H.matrix[s, j], read.present[s, 0], n + 1)
        _set_metric(of_H.metric, read.R, weigh_sensors, recipe.metric, n + 1)
        left_inverse(of_H.inverse, of_H.full[0, 0], of_H.matrix, of_H.metric, products.spare, n + 1)
    new_carried = new_inverse or rows.F.shape[0] > 1
    if new_carried:
        load(products.F, rows.F, start, n)
        multiply(products.carried, products.F, NOW, of_H.inverse, NOW, n, 1.0, SET)
    new_drive = fresh or rows.gain.shape[0] > 1 or (weigh_states and (new_carried or noise_varies))
    if fresh:
        for i in range(products.output.shape[0]):
            for j in range(products.output.shape[1]):
                out = products.output[i, j] if rows.gain.shape[2] else products.drives[0, i, j]
                fill(out, recipe.output[i, j], n)
        fill(of_gain.full[0, 0], 1.0, n)
    if new_drive and rows.gain.shape[2]:
        if weigh_states:  # the covariance of the sensor noise in x_{k+1} - F x_k
            multiply(products.states_by_R, of_H.inverse, NEXT, read.R, NEXT, n, 1.0, SET)
            multiply(of_gain.metric, products.states_by_R, NOW, of_H.inverse, NEXT, n, 1.0, TRANSPOSED)
            multiply(products.states_by_R, products.carried, NOW, read.R, NOW, n, 1.0, SET)
            multiply(of_gain.metric, products.states_by_R, NOW, products.carried, NOW, n, 1.0, ADD | TRANSPOSED)
        _set_metric(of_gain.metric, of_gain.metric, weigh_states, view(recipe.metric, n_z, (n_x,)), n)
        load(of_gain.matrix, rows.gain, start, n)
        left_inverse(of_gain.inverse, of_gain.full[0, 0], of_gain.matrix, of_gain.metric, products.spare, n)
        multiply(products.drives[0], products.output, NOW, of_gain.inverse, NOW, n, 1.0, SET)
    if new_drive or new_inverse:
        multiply(taps[1], products.drives[0], NOW, of_H.inverse, NEXT, n, 1.0, SET)
    if new_drive or new_carried:
        multiply(taps[0], products.drives[0], NOW, products.carried, NOW, n, -1.0, SET)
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
