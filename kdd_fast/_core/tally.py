"""The one pass over a log: bin the residues by stratum and fold, and sum their moments."""

from math import frexp
from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from .._types import Floats, Ints
from .intrinsics import call_at, out_of_line, own_address, take_number
from .jit import inner, kernel, parallel_kernel
from .labels import FAR, LEVEL_BITS, NOT_BINNED, OFF_GRID, Labels, block_shift, fold_of
from .residues import compute
from .rows import FAULT, USED, Recipe, Rows, new_tile
from .sums import summer, total_of
from .tiles import dot

Cells = NDArray[np.int32]

TILE = 1024
LEVELS = 24
WHITE_LAGS = 3  # lags beyond the residue's window that are kept, to test for whiteness
# The rows of `Totals.axes`, each summed per axis. p is a product at the window's last lag, c its expectation.
FOURTH, C, C_SQUARED, C_P = range(4)

_five_lags = summer((0, 1), (0, 2), (0, 3), (0, 4), (0, 5))
_first_and_fourth = summer((0,), (0, 0, 0, 0))
_echoes = summer((0,), (0, 0), (0, 1, 2))


class Binning(NamedTuple):
    """Where residues go. Lengths are in cells."""

    shape: Ints
    centre: Floats  # moments are taken about this point
    reach: Floats  # residues further than this from the grid's middle stay out of the moments
    slots: Ints  # noise level -> row of the counts, or -1
    level_shift: int  # a level spans a factor of 2 ** (1 + level_shift) in noise variance
    first: int  # the number of the rows' first residue in the whole log
    thin: bool  # bin every second residue only
    shuffle: bool  # folds are random, not blocks of consecutive steps


class Totals(NamedTuple):
    """The pass's results. Floats are kept per task, so that no sum depends on the number of threads."""

    counts: Cells  # (workers, slots, folds, cells)
    labels: Labels  # (residues,)
    statuses: Ints  # (tasks, 5); the last is 1 + the first faulty residue, or 0
    products: Floats  # (tasks, lags + 1, d + 1, d + 1) of (y - centre, 1) with its own past
    noise: Floats  # (tasks, d, d) covariance of the sensor noise, far residues included
    axes: Floats  # (tasks, 4, d)
    levels: Floats  # (tasks, LEVELS, 1 + d * d) binned steps and their noise covariance
    taken: Ints  # (1,) the number of tasks that workers have taken


def level_of(trace: float, shift: int) -> int:
    """Return the level that `_level` gives to a noise variance."""
    return min(max(frexp(max(trace, 1e-9))[1] + 1, 0), LEVELS - 1) >> shift


@inner
def _level(bits: int, shift: int) -> int:
    return min(max((bits >> 52) - 1021, 0), LEVELS - 1) >> shift  # from the float's exponent


@inner
def _locate(y: Floats, layout: Binning, cell: Cells, kept: Floats, n: int) -> bool:
    """Find each residue's cell, and set `kept = y - centre`. Return whether all are on the grid."""
    out_of_line()
    off = np.int32(0)
    for i in range(layout.shape.size):
        row, size, centre, out = y[i, 0], np.int32(layout.shape[i]), layout.centre[i], kept[i]
        top = float(size)
        for t in range(n):
            out[t] = row[t] - centre
            inside = (row[t] >= 0.0) & (row[t] < top)
            cell[t] = (cell[t] * size if i else 0) + np.int32(row[t] if inside else 0.0)
            off = np.int32(off | (not inside))
    return off == 0


@inner
def _flag(y: Floats, status: Ints, layout: Binning, label: Labels, kept: Floats, n: int, clean: bool) -> None:
    """Label what is off the grid or not used, zero what stays out of the moments, and mask it in `kept[d]`."""
    out_of_line()
    d = layout.shape.size
    for t in range(n):
        label[t] = 0 if clean or status[t] == USED else NOT_BINNED
    for i in range(d):
        row, size, reach = y[i, 0], float(layout.shape[i]), layout.reach[i]
        for t in range(n):
            flag = (0 if (row[t] >= 0.0) & (row[t] < size) else OFF_GRID) | (
                FAR if abs(row[t] - size / 2) > reach else 0
            )
            label[t] |= 0 if label[t] & NOT_BINNED else flag
    for i in range(d + 1):
        out = kept[i]
        for t in range(n):
            out[t] = 0.0 if label[t] & (FAR | NOT_BINNED) else out[t] if i < d else 1.0


@inner
def _add_lagged(out: Floats, i: int, j: int, kept: Floats, halo: int, n: int) -> None:
    """Add the products of row i with row j's past to `out[:, i, j]`."""
    out_of_line()
    now, done = kept[i, halo:], 0
    if halo >= 4:
        past = kept[j, halo - 4 :]
        for value in _five_lags((now, past[4:], past[3:], past[2:], past[1:], past), n):
            out[done, i, j] += value
            done += 1
    for lag in range(done, out.shape[0]):
        skip = max(lag - halo, 0)
        out[lag, i, j] += dot(now[skip:], kept[j, halo + skip - lag :], n - skip)


@inner
def _add_moments(products: Floats, axes: Floats, lagged: Floats, kept: Floats, halo: int, n: int, masked: bool) -> None:
    out_of_line()
    d = kept.shape[0] - 1
    for i in range(d + masked):
        for j in range(d + masked):
            _add_lagged(products, i, j, kept, halo, n)
    for i in range(d):
        now = kept[i, halo:]
        plain, fourth = _first_and_fourth((now,), n)
        axes[FOURTH, i] += fourth
        earlier = plain
        for lag in range(0 if masked else products.shape[0]):  # the products with a mask of ones
            if lag:
                earlier += kept[i, halo - lag] - kept[i, halo + n - lag]
            products[lag, i, d] += plain
            products[lag, d, i] += earlier
            products[lag, d, d] += 0 if i else n
        back = products.shape[0] - 1 - WHITE_LAGS
        if back > 0:
            at = max(halo - back, 0)
            past, now, expected = kept[i, at:], kept[i, at + back :], lagged[i, i, at:]
            c, squared, weighted = _echoes((expected, now, past), max(halo + n - back - at, 0))
            axes[C, i] += c
            axes[C_SQUARED, i] += squared
            axes[C_P, i] += weighted


@inner
def _add_noise(
    noise: Floats, now: Floats, cov: Floats, trace: Floats, halo: int, n: int, shift: int
) -> tuple[int, int]:
    """Sum the noise covariances into `now`, add that to `noise`, and return the least and greatest level."""
    out_of_line()
    d = cov.shape[0]
    for i in range(d):
        for j in range(d):
            row = cov[i, j, halo:]
            total = total_of((row,), n)[0]
            for t in range(n if i == j else 0):
                trace[t] = (trace[t] if i else 0.0) + abs(row[t])
            now[1 + i * d + j] = total
            noise[i, j] += total
    now[0] = n
    bits = trace.view(np.int64)  # positive floats sort like their bits
    low = high = bits[0]
    for t in range(n):
        low, high = min(low, bits[t]), max(high, bits[t])
    return _level(low, shift), _level(high, shift)


@inner
def _stratify(sums: Floats, cov: Floats, trace: Floats, label: Labels, halo: int, n: int, shift: int) -> None:
    """Add the noise level to each label, and sum by level."""
    out_of_line()
    d, bits, found = cov.shape[0], trace.view(np.int64), 0
    for t in range(n):
        level = _level(bits[t], shift)
        found |= 0 if label[t] & NOT_BINNED else 1 << level
        label[t] |= level
    for level in range(LEVELS):
        if found >> level & 1:
            for t in range(n):
                trace[t] = 1.0 if label[t] & (LEVEL_BITS | NOT_BINNED) == level else 0.0
            sums[level, 0] += dot(trace, trace, n)
            for i in range(d):
                for j in range(d):
                    sums[level, 1 + i * d + j] += dot(cov[i, j, halo:], trace, n)


@inner
def _bin(counts: Cells, layout: Binning, cell: Cells, label: Labels, number: int, n: int, plain: bool) -> None:
    """Count the residues. `plain` says that all have the first one's label, and it has no flag."""
    out_of_line()
    shift, folds, slot = block_shift(number), counts.shape[1], layout.slots[label[0] & LEVEL_BITS]
    if plain and slot >= 0 and not layout.shuffle:
        t = 0
        while t < n:
            length = min(n - t, (1 << shift) - ((number + t) & ((1 << shift) - 1)))
            row, run = counts[slot, ((number + t) >> shift) & (folds - 1)], cell[t:]
            for k in range(length):
                row[np.uint32(run[k])] += 1
            t += length
        return
    for t in range(n):
        slot = layout.slots[label[t] & LEVEL_BITS]
        if not label[t] & (OFF_GRID | NOT_BINNED) and slot >= 0:
            counts[
                np.uint64(slot), np.uint64(fold_of(number + t, shift, layout.shuffle, folds)), np.uint32(cell[t])
            ] += 1


@kernel
def tally(worker: int, workers: int, rows: Rows, recipe: Recipe, layout: Binning, edges: Ints, totals: Totals) -> int:
    """Do tasks until none is left. Task i covers residues `edges[i]` to `edges[i + 1]`."""
    if worker < 0:
        return own_address()
    d, lags, tasks, shift = (layout.shape.size, totals.products.shape[1] - 1, edges.size - 1, layout.level_shift)
    width = (min(TILE, edges[tasks] - edges[0]) + lags + 7) // 8 * 8
    tile = new_tile(rows, recipe, width)
    cell, trace, label = np.empty(width, np.int32), np.empty(width), np.empty(width, np.uint8)
    kept, now = np.empty((d + 1, width)), np.empty(1 + d * d)
    for _ in range(tasks):
        task = take_number(totals.taken)
        if task >= tasks:
            return 0
        start = edges[task]
        while start < edges[task + 1]:
            number = layout.first + start
            size = TILE if number >= TILE else 512  # a tile lies within one length of fold blocks
            n = min(edges[task + 1] - start, size - number % size)
            halo = min(lags, start)  # earlier residues, computed again for the lagged products
            clean = compute(rows, recipe, tile, start - halo, halo + n, np.bool_(False))
            if clean:
                totals.statuses[task, USED] += n
            else:
                for t in range(n):
                    if tile.status[halo + t] == FAULT:
                        totals.statuses[task, FAULT] = start + t + 1
                        return 0
                    totals.statuses[task, tile.status[halo + t]] += 1
            masked = not (_locate(tile.y, layout, cell, kept, halo + n) and clean and halo == lags)
            if masked:
                _flag(tile.y, tile.status, layout, label, kept, halo + n, clean)
            _add_moments(totals.products[task], totals.axes[task], tile.lagged, kept, halo, n, masked)
            low, high = _add_noise(totals.noise[task], now, tile.cov, trace, halo, n, shift)
            out = totals.labels[start - edges[0] :]
            plain = low == high and not masked and not layout.thin
            if plain:
                for t in range(n):
                    out[t] = low
                for i in range(now.size):
                    totals.levels[task, low, i] += now[i]
            else:
                own = label[halo:]
                for t in range(n):
                    out[t] = (own[t] if masked else 0) | (NOT_BINNED if layout.thin and not (number + t) & 1 else 0)
                _stratify(totals.levels[task], tile.cov, trace, out, halo, n, shift)
            _bin(totals.counts[worker], layout, cell[halo:], out, number, n, plain)
            start += n
    return 0


@parallel_kernel
def tally_parallel(
    address: int, workers: int, rows: Rows, recipe: Recipe, layout: Binning, edges: Ints, totals: Totals
) -> int:
    failed = 0
    for worker in prange(workers):
        failed += call_at(address, (np.int64(worker), workers, rows, recipe, layout, edges, totals))
    return failed
