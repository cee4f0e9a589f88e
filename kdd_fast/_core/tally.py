"""The one pass over a log: bin the residues by stratum and fold, and sum their moments."""

from math import frexp
from typing import NamedTuple

import numpy as np
from numba import prange
from numpy.typing import NDArray

from .jit import Floats, Int, Ints, inner, kernel, out_of_line, parallel_kernel, take_number
from .residues import FAULT, USED, Recipe, Rows, compute, new_tile
from .tiles import dot

Cells = NDArray[np.int32]
Labels = NDArray[np.uint8]

TILE = 1024
LEVELS = 24
WHITE_LAGS = 3  # lags beyond the residue's window that are kept, to test for whiteness
# A step's label is its noise level plus these flags.
LEVEL_BITS, OFF_GRID, FAR, NOT_BINNED = 31, 32, 64, 128
# The rows of `Totals.axes`, each summed per axis. p is a product at the window's last lag, c its expectation.
FOURTH, C, C_SQUARED, C_P = range(4)


class Layout(NamedTuple):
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


@inner
def scramble(value: int) -> np.uint64:
    """Return 64 well-mixed bits: the output function of the SplitMix64 generator."""
    bits = (np.uint64(value) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inner
def _block_shift(number: int) -> int:
    """Return log2 of a fold's block length. It grows along the log, so short logs fill every fold too."""
    shift = 2 if number < 512 else 3
    while shift < 10 and number >> (shift + 7):
        shift += 1
    return shift


@inner
def _fold(number: int, shift: int, shuffle: bool, folds: int) -> Int:
    return (np.int64(scramble(number) >> np.uint64(40)) if shuffle else number >> shift) & (folds - 1)


@kernel
def folds_of(numbers: Ints, shuffle: bool, folds: int) -> Ints:
    out = np.empty(numbers.size, np.int64)
    for i in range(numbers.size):
        out[i] = _fold(numbers[i], _block_shift(numbers[i]), shuffle, folds)
    return out


def level_of(trace: float, shift: int) -> int:
    """Return the level that `_level` gives to a noise variance."""
    return min(max(frexp(max(trace, 1e-9))[1] + 1, 0), LEVELS - 1) >> shift


@inner
def _level(bits: int, shift: int) -> int:
    return min(max((bits >> 52) - 1021, 0), LEVELS - 1) >> shift  # from the float's exponent


@inner
def _locate(y: Floats, layout: Layout, cell: Cells, kept: Floats, n: int) -> bool:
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
def _flag(y: Floats, status: Ints, layout: Layout, label: Labels, kept: Floats, n: int, clean: bool) -> None:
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
        s0 = s1 = s2 = s3 = s4 = 0.0
        for t in range(n):
            s0 += now[t] * past[t + 4]
            s1 += now[t] * past[t + 3]
            s2 += now[t] * past[t + 2]
            s3 += now[t] * past[t + 1]
            s4 += now[t] * past[t]
        for value in (s0, s1, s2, s3, s4):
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
        plain = fourth = 0.0
        for t in range(n):
            plain += now[t]
            fourth += (now[t] * now[t]) * (now[t] * now[t])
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
            c = squared = weighted = 0.0
            for t in range(halo + n - back - at):
                c += expected[t]
                squared += expected[t] * expected[t]
                weighted += expected[t] * now[t] * past[t]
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
            row, total = cov[i, j, halo:], 0.0
            if i == j:
                for t in range(n):
                    total += row[t]
                    trace[t] = (trace[t] if i else 0.0) + abs(row[t])
            else:
                for t in range(n):
                    total += row[t]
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
def _bin(counts: Cells, layout: Layout, cell: Cells, label: Labels, number: int, n: int, plain: bool) -> None:
    """Count the residues. `plain` says that all have the first one's label, and it has no flag."""
    out_of_line()
    shift, folds, slot = _block_shift(number), counts.shape[1], layout.slots[label[0] & LEVEL_BITS]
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
            counts[np.uint64(slot), np.uint64(_fold(number + t, shift, layout.shuffle, folds)), np.uint32(cell[t])] += 1


@kernel
def tally(worker: Int, workers: int, rows: Rows, recipe: Recipe, layout: Layout, edges: Ints, totals: Totals) -> None:
    """Do tasks until none is left. Task i covers residues `edges[i]` to `edges[i + 1]`."""
    out_of_line()
    d, lags, tasks, shift = (layout.shape.size, totals.products.shape[1] - 1, edges.size - 1, layout.level_shift)
    width = (min(TILE, edges[tasks] - edges[0]) + lags + 7) // 8 * 8
    tile = new_tile(rows, recipe, width)
    cell, trace, label = np.empty(width, np.int32), np.empty(width), np.empty(width, np.uint8)
    kept, now = np.empty((d + 1, width)), np.empty(1 + d * d)
    for _ in range(tasks):
        task = take_number(totals.taken)
        if task >= tasks:
            return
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
                        return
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


@parallel_kernel
def tally_parallel(workers: int, rows: Rows, recipe: Recipe, layout: Layout, edges: Ints, totals: Totals) -> None:
    for worker in prange(workers):
        tally(np.int64(worker), workers, rows, recipe, layout, edges, totals)


@inner
def _upper_half_wins(block: int, depth: int) -> int:
    return int(np.int64(scramble(block * 64 + depth) >> np.uint64(63)))


@kernel
def sample_steps(labels: Labels, first: int, level: int, depth: int) -> tuple[Ints, Ints]:
    """Return the binned steps of one noise level that win their aligned block of `2 ** depth` steps.

    Blocks play a fixed knock-out, so the sample is spread evenly, follows no period of the model, and
    does not depend on chunking. The second array is the depth up to which each step goes on winning.
    """
    low, high = first >> depth, (first + labels.size - 1) >> depth
    steps, ranks = np.empty(256, np.int64), np.empty(256, np.int64)
    found = 0
    for block in range(low, high + 1):
        step = block
        for down in range(depth, 0, -1):
            step = 2 * step + _upper_half_wins(step, down)
        if 0 <= step - first < labels.size and labels[step - first] & (LEVEL_BITS | NOT_BINNED) == level:
            rank = depth
            while rank < 56 and _upper_half_wins(step >> (rank + 1), rank + 1) == (step >> rank) & 1:
                rank += 1
            if found == steps.size:
                steps, ranks = np.concatenate((steps, steps)), np.concatenate((ranks, ranks))
            steps[found], ranks[found] = step - first, rank
            found += 1
    return steps[:found], ranks[:found]


@kernel
def flagged(labels: Labels, flag: int) -> Ints:
    """Return the positions of the labels with this flag, quickly where they are few."""
    bit, total = np.uint8(flag), 0
    counts = np.zeros((labels.size + TILE - 1) // TILE, np.int64)
    for block in range(counts.size):
        run, union = labels[block * TILE : (block + 1) * TILE], np.uint8(0)
        for t in range(run.size):
            union = np.uint8(union | run[t])
        if union & bit:
            for t in range(run.size):
                counts[block] += run[t] & bit != 0
            total += counts[block]
    out, found = np.empty(total, np.int64), 0
    for block in range(counts.size):
        if counts[block]:
            for t in range(block * TILE, min((block + 1) * TILE, labels.size)):
                if labels[t] & bit:
                    out[found] = t
                    found += 1
    return out
