"""The one pass over a log: count the residues by noise level and fold, and sum their moments.

In the moments each residue has a weight a: 1, or less if its sensor noise is far above the quiet residues' variance,
or 0 if it is not used or is far from the rest. The sums are of (a (y - centre), a), so a mean or a covariance
weights it by a^2. That falls as the inverse square of its noise variance, as the best weight for a covariance does.
"""

from math import frexp
from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from .._types import Floats, Ints
from .intrinsics import call_at, out_of_line, own_address, rarely_run, take_number, view
from .jit import Int, bare_kernel, inlined, inner, parallel_kernel, summing
from .labels import LEVEL_BITS, NOT_BINNED, OFF_GRID, READ_AGAIN, STRAY, Labels, block_shift, fold_of
from .rows import ALL_USED, FAULT, USED, Recipe, Rows, tile_in
from .slots import postponed
from .task_sums import C_P, C_SQUARED, FLAGGED, FOURTH, LEVELS, C, sums_in
from .tiles import fill
from .waves import add_waves

Cells = NDArray[np.int32]

TILE = 1024
WHITE_LAGS = 3  # lags beyond the residue's window that are kept, to test for whiteness
DROWNED = 1 / 64  # a residue of less weight says nothing of the density's shape, and is not counted on the grid
ALL_WAVES_UP_TO = 2**17  # residues; later, one tile in `_WAVE_STRIDE` enters the sums of `waves`
_WAVE_STRIDE = 16
_LAG_GROUP = 5  # lags that one loop sums

# The rows of `Binning.marks`.
CENTRE = 0  # moments are taken about this point
QUIET = 1  # the most noise variance that leaves a residue its full weight
STRAY_FROM = 2  # a residue further than this from the centre, times its weight, is labelled STRAY
REACH = 3  # ... and one further than this also stays out of the moments
FREQUENCY = 4  # the low one of `waves`


class Binning(NamedTuple):
    """Where residues go. Lengths are in cells."""

    shape: Ints
    marks: Floats  # a column for each axis
    slots: Ints  # noise level -> row of the counts, or -1
    level_shift: int  # a level spans a factor of 2 ** (1 + level_shift) in noise variance
    first: int  # the number of the rows' first residue in the whole log
    window: int  # with 1, residues have no order, and folds are random
    lags: int
    thin: bool  # bin every second residue only


class Totals(NamedTuple):
    """The pass's results. Floats are kept per task, so that no sum depends on the number of threads."""

    counts: Cells  # (workers, slots, folds, cells)
    labels: Labels  # (residues,)
    sums: Floats  # a row for each task; see `task_sums`
    taken: Ints  # (1,) the number of tasks that workers have taken


def scratch_shape(d: int, lags: int, window: int) -> tuple[int, int]:
    """Return the rows that `tally` needs after those of the residue kernel, and the length of a row."""
    return d + 4, (TILE + lags + _LAG_GROUP + window + 15) // 8 * 8


def level_of(trace: float, shift: int) -> int:
    """Return the level that `_level` gives to a noise variance."""
    return min(max(frexp(max(trace, 1e-9))[1] + 1, 0), LEVELS - 1) >> shift


@inner
def _level(bits: Int, shift: int) -> int:
    level = int(bits >> 52) - 1021  # from the float's exponent
    level = level if level > 0 else 0
    return (level if level < LEVELS else LEVELS - 1) >> shift


@summing
def _weighted_sum(values: Floats, weights: Floats) -> float:
    """Return the dot product over the weights' length. A value of no weight may be NaN."""
    out_of_line()
    total = 0.0
    for t in range(weights.size):
        total += values[t] * weights[t] if weights[t] else 0.0
    return total


@inner
def _locate(
    y: Floats, cov: Floats, marks: Floats, axis: int, size: int, centred: Floats, cell: Floats, trace: Floats
) -> tuple[bool, np.int64, np.int64]:
    """Take one axis into each residue's cell, which is -inf off the grid, and into the trace of its noise.

    Return whether all are ordinary, and the least and greatest trace so far, as bits.
    """
    out_of_line()
    centre, quiet, stray_from, top = marks[CENTRE, axis], marks[QUIET, axis], marks[STRAY_FROM, axis], float(size)
    ordinary, least, greatest = True, np.int64(2**63 - 1), np.int64(0)
    for t in range(centred.size):
        value, variance = y[t], abs(cov[t])
        inside = (value >= 0.0) & (value < top)
        ordinary &= inside & (abs(value - centre) <= stray_from) & (variance <= quiet)
        centred[t] = value - centre
        cell[t] = (cell[t] * top if axis else 0.0) + (np.floor(value) if inside else -np.inf)
        total = variance + trace[t] if axis else variance
        trace[t] = total
        bits = np.float64(total).view(np.int64)  # positive floats sort like their bits
        least, greatest = bits if bits < least else least, bits if bits > greatest else greatest
    return ordinary, least, greatest


@inner
def _weigh(cov: Floats, status: Floats, all_used: bool, marks: Floats, weight: Floats) -> None:
    out_of_line()
    for t in range(weight.size):
        weight[t] = 1.0 if all_used | (status[t] == USED) else 0.0
    for i in range(marks.shape[1]):
        variances, quiet = cov[i, i], marks[QUIET, i]
        for t in range(weight.size):
            weight[t] = quiet / variances[t] if weight[t] * variances[t] > quiet else weight[t]


@inner
def _label(labels: Labels, weight: Floats, cell: Floats, trace: Floats, shift: int, skipped_parity: int) -> int:
    """Give each residue its noise level and say whether it is binned. Return the binned levels, a bit for each."""
    out_of_line()
    levels = 0
    for t in range(labels.size):
        level = _level(np.float64(trace[t]).view(np.int64), shift)
        binned = (weight[t] >= DROWNED) & (t & 1 != skipped_parity)
        levels |= 1 << level if binned else 0
        flag = 0 if cell[t] >= 0.0 else OFF_GRID
        labels[t] = level | (flag if binned else NOT_BINNED)
    return levels


@inner
def _apply_weights(centred: Floats, at: int, m: int, marks: Floats, labels: Labels) -> None:
    """Label the strays among the last of `m` residues from column `at`, drop the far ones, and weight the others."""
    out_of_line()
    d, width = marks.shape[1], centred.shape[1]
    weight, lead = view(centred, d * width + at, (m,)), m - labels.size
    for i in range(d):
        row, own = view(centred, i * width + at + lead, (m,)), view(weight, lead, (m,))
        stray_from = marks[STRAY_FROM, i]
        for t in range(labels.size):
            labels[t] |= STRAY if abs(own[t] * row[t]) > stray_from else 0
    for i in range(d):
        row, reach = view(centred, i * width + at, (m,)), marks[REACH, i]
        for t in range(m):
            weight[t] = 0.0 if abs(weight[t] * row[t]) > reach else weight[t]
    for i in range(d):
        row = view(centred, i * width + at, (m,))
        for t in range(m):
            row[t] = weight[t] * row[t] if weight[t] else 0.0


@summing
def _lagged_sums(now: Floats, past: Floats) -> tuple[float, float, float, float, float]:
    """Return the products of `now` with `past` at lags 0 to 4. `past` starts 4 steps earlier."""
    out_of_line()
    lag_0 = lag_1 = lag_2 = lag_3 = lag_4 = 0.0
    for t in range(now.size):
        lag_0 += now[t] * past[t + 4]
        lag_1 += now[t] * past[t + 3]
        lag_2 += now[t] * past[t + 2]
        lag_3 += now[t] * past[t + 1]
        lag_4 += now[t] * past[t]
    return lag_0, lag_1, lag_2, lag_3, lag_4


@summing
def _powers(values: Floats) -> tuple[float, float]:
    out_of_line()
    first = fourth = 0.0
    for t in range(values.size):
        first += values[t]
        fourth += (values[t] * values[t]) * (values[t] * values[t])
    return first, fourth


@summing
def _echoes(lagged: Floats, centred: Floats, weight: Floats, back: int) -> tuple[float, float, float]:
    """Return the sums C, C_SQUARED and C_P over the pairs of residues t and t + `back`."""
    out_of_line()
    later, weight_later = view(centred, back, (lagged.size,)), view(weight, back, (lagged.size,))
    total = squares = products = 0.0
    for t in range(lagged.size):
        both = weight[t] * weight_later[t]
        expected = both * lagged[t] if both else 0.0
        total += expected
        squares += expected * expected
        products += expected * centred[t] * later[t]
    return total, squares, products


@inner
def _add_ones(counts: Cells, places: Floats) -> None:
    """Add 1 to the count at each place.

    A processor may hold back a read until it knows where earlier writes go. So places are read four at a time.
    """
    out_of_line()
    rarely_run()  # unrolled by hand
    whole = places.size & -4
    for t in range(0, whole, 4):
        own = view(places, t, (4,))
        a, b, c, d = np.int64(own[0]), np.int64(own[1]), np.int64(own[2]), np.int64(own[3])
        counts[np.uint64(a)] += 1
        counts[np.uint64(b)] += 1
        counts[np.uint64(c)] += 1
        counts[np.uint64(d)] += 1
    for t in range(whole, places.size):
        counts[np.uint64(np.int64(places[t]))] += 1


@inner
def _count_plain(counts: Cells, cell: Floats, number: int, labels: Labels, level: int) -> None:
    """Label residues that are all on the grid and of one level, and count them into its `(folds, cells)`."""
    out_of_line()
    rarely_run()  # the long loop is `_add_ones`'s
    for t in range(labels.size):
        labels[t] = level
    shift, (folds, cells), t = block_shift(number), counts.shape, 0
    while t < cell.size:
        length = (1 << shift) - ((number + t) & ((1 << shift) - 1))
        block = view(cell, t, (length if length < cell.size - t else cell.size - t,))
        _add_ones(view(counts, (((number + t) >> shift) & (folds - 1)) * cells, (cells,)), block)
        t += length


@inner
def _count(counts: Cells, slots: Ints, cell: Floats, labels: Labels, number: int, shuffle: bool) -> int:
    """Count the residues by their labels into `(slots, folds, cells)`, and return the union of the labels.

    Destroys `cell`.
    """
    out_of_line()
    rarely_run()  # vectorising it gains little
    shift, (_, folds, cells), union, uncounted = block_shift(number), counts.shape, 0, 0
    for t in range(labels.size):
        slot = slots[np.uint64(labels[t] & LEVEL_BITS)]
        counted = (labels[t] & (OFF_GRID | NOT_BINNED) == 0) & (slot >= 0)
        row = slot * folds + fold_of(number + t, shift, shuffle, folds)
        cell[t] = cell[t] + row * cells if counted else 0.0
        union |= labels[t]
        uncounted += not counted
    flat = view(counts, 0, (counts.size,))
    _add_ones(flat, cell)
    flat[0] -= uncounted
    return union


@inner
def _select(mask: Floats, labels: Labels, level: int) -> None:
    out_of_line()
    for t in range(labels.size):
        mask[t] = 1.0 if labels[t] & (LEVEL_BITS | NOT_BINNED) == level else 0.0


@inner
def _square(out: Floats, values: Floats) -> None:
    out_of_line()
    for t in range(out.size):
        out[t] = values[t] * values[t]


@inlined
def _add_products(products: Floats, axes: Floats, centred: Floats, front: int, n: int, weighted: bool) -> None:
    """Add the lagged products and the fourth powers of the `n` residues from column `front` of `centred`."""
    d, width, lags = centred.shape[0] - 1, centred.shape[1], products.shape[0] - 1
    summed = d + 1 if weighted else d
    for i in range(summed):
        now = view(centred, i * width + front, (n,))
        for j in range(summed):
            for least in range(0, lags + 1, _LAG_GROUP):
                group = _lagged_sums(now, view(centred, j * width + front - least - 4, (n + 4,)))
                for lag in range(least, min(least + _LAG_GROUP, lags + 1)):
                    products[lag, i, j] += group[lag - least]
    for i in range(d):
        total, fourth = _powers(view(centred, i * width + front, (n,)))
        axes[FOURTH, i] += fourth
        earlier = total
        for lag in range(0 if weighted else lags + 1):  # the products with weights of 1
            if lag:
                earlier += centred[i, front - lag] - centred[i, front + n - lag]
            products[lag, i, d] += total
            products[lag, d, i] += earlier
            products[lag, d, d] += 0 if i else n


@inlined
def _add_noise(out: Floats, cov: Floats, at: int, weights: Floats) -> None:
    """Add the weighted covariances of the residues from column `at` to the `d * d` entries of `out`."""
    for entry in range(out.size):
        out[entry] += _weighted_sum(view(cov, entry * cov.shape[2] + at, (weights.size,)), weights)


@bare_kernel
def tally(
    worker: int,
    workers: int,
    source: int,
    rows: Rows,
    recipe: Recipe,
    binning: Binning,
    edges: Ints,
    scratches: Floats,
    totals: Totals,
) -> int:
    """Do tasks until none is left. Task i covers residues `edges[i]` to `edges[i + 1]`.

    `source` is the address of a residue kernel, and `scratches` holds a scratch array for each worker.
    """
    if worker < 0:
        return own_address()
    if postponed(worker):
        return 0
    rarely_run()  # its loops are short; the long ones are in the helpers
    d, lags, marks, shift = binning.shape.size, binning.lags, binning.marks, binning.level_shift
    scratch, counts, width = scratches[worker], totals.counts[worker], scratches.shape[2]
    tile, own = tile_in(scratch, d, binning.window, rows.z.shape[1]), scratch.shape[0] - d - 4
    tile.ready[0] = 0
    centred, cell, trace, spare = view(scratch, own * width, (d + 1, width)), scratch[-3], scratch[-2], scratch[-1]
    front = (lags + _LAG_GROUP + 6) // 8 * 8  # the column of `centred` where a tile's own residues start
    back, weighted = binning.window - 1, True
    for _ in range(edges.size - 1):
        task = take_number(totals.taken)
        if task >= edges.size - 1:
            break
        start, sums = edges[task], sums_in(totals.sums[task], d, lags)
        while start < edges[task + 1]:
            number = binning.first + start
            size = TILE if number >= TILE else TILE // 2  # a tile lies within one length of fold blocks
            n = min(edges[task + 1] - start, size - number % size)
            halo = min((lags + 7) // 8 * 8, start)  # earlier residues, computed again for the lagged products
            m, at = halo + n, front - halo
            all_used = call_at(source, (rows, recipe, start - halo, m, np.bool_(False), scratch)) == ALL_USED
            sums.statuses[USED] += n
            for t in range(0 if all_used else n):
                if tile.status[halo + t] == USED:
                    continue
                if tile.status[halo + t] == FAULT:
                    sums.statuses[FAULT] = start + t + 1
                    return 0
                sums.statuses[USED] -= 1
                sums.statuses[np.int64(tile.status[halo + t])] += 1

            if weighted:  # the last tile was
                fill(centred[d], 1.0, width)
            weighted, least, greatest = not all_used or halo < lags, np.int64(0), np.int64(0)
            for i in range(d):
                row = view(centred, i * width + at, (m,))
                ordinary, least, greatest = _locate(
                    tile.y[i, 0], tile.cov[i, i], marks, i, binning.shape[i], row, cell, trace
                )
                weighted |= not ordinary
            weight, own_cells = view(centred, d * width + at, (m,)), view(cell, halo, (n,))
            own_weight, shares = view(weight, halo, (n,)), view(spare, 0, (n,))
            labels, level = view(totals.labels, start - edges[0], (n,)), _level(least, shift)
            if weighted:
                _weigh(tile.cov, tile.status, all_used, marks, weight)

            levels, noise = sums.levels, sums.noise
            plain = not (weighted or binning.thin) and back > 0 and level == _level(greatest, shift)
            if plain and binning.slots[level] >= 0:
                _count_plain(counts[binning.slots[level]], own_cells, number, labels, level)
                levels[level, 0] += n
                for entry in range(d * d):
                    total = _weighted_sum(view(tile.cov, entry * width + halo, (n,)), own_weight)
                    levels[level, 1 + entry] += total
                    noise[entry] += total
            else:
                skipped_parity = number & 1 if binning.thin else -1
                found = _label(labels, own_weight, own_cells, view(trace, halo, (n,)), shift, skipped_parity)
                if weighted:
                    _apply_weights(centred, at, m, marks, labels)
                if _count(counts, binning.slots, own_cells, labels, number, back == 0) & READ_AGAIN:
                    sums.statuses[FLAGGED] = 1
                for level in range(LEVELS):
                    if found >> level & 1:
                        _select(shares, labels, level)
                        levels[level, 0] += _weighted_sum(shares, shares)
                        _add_noise(view(levels[level], 1, (d * d,)), tile.cov, halo, shares)
                _square(shares, own_weight)
                _add_noise(noise, tile.cov, halo, shares)
            for i in range(d + 1 if weighted else 0):
                fill(centred[i], 0.0, at)
            _add_products(sums.products, sums.axes, centred, front, n, weighted)

            earliest = max(halo - back, 0)  # of the pairs of residues that share one reading
            pairs = m - back - earliest
            for i in range(d if back and pairs > 0 else 0):
                lagged, weights = view(tile.lagged[i, i], earliest, (pairs,)), view(weight, earliest, (pairs + back,))
                total, squares, products = _echoes(lagged, view(centred[i], at + earliest, (pairs,)), weights, back)
                sums.axes[C, i] += total
                sums.axes[C_SQUARED, i] += squares
                sums.axes[C_P, i] += products
                if number < ALL_WAVES_UP_TO or number // TILE % _WAVE_STRIDE == 0:
                    y, cov = view(tile.y[i, 0], earliest, weights.shape), view(tile.cov[i, i], earliest, weights.shape)
                    add_waves(sums.waves[i], y, cov, lagged, weights, back, marks[CENTRE, i], marks[FREQUENCY, i])
            start += n
    return 0


@parallel_kernel
def tally_parallel(
    address: int,
    workers: int,
    source: int,
    rows: Rows,
    recipe: Recipe,
    binning: Binning,
    edges: Ints,
    scratches: Floats,
    totals: Totals,
) -> int:
    failed = 0
    for worker in prange(workers):
        failed += call_at(address, (np.int64(worker), workers, source, rows, recipe, binning, edges, scratches, totals))
    return failed
