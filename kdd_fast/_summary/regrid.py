"""Growing an automatic grid until it holds what fell off it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.grid import summed_to
from .._types import Floats, Ints
from .frame import fast_size
from .summary import Summary

_LEFT_OFF = 2e-5  # the share of residues on each side that is not worth more cells
GLITCHES = 2  # so many on each side never stretch the grid: one bad reading spoils two residues


@dataclass(frozen=True)
class Extent:
    """`shape` cells, each `factor` of the summary's wide, from its cell `start`."""

    start: Floats
    factor: Floats
    shape: tuple[int, ...]
    grown: bool  # if not, this is the summary's own grid


def _axis(cells: Floats, counts: Ints, size: int, most: int) -> tuple[float, float, int]:
    """Return the start, factor and size for one axis, given its sorted marginal counts."""
    below = np.concatenate([[0], np.cumsum(counts)])
    total = below[-1]
    spare = max(GLITCHES, int(_LEFT_OFF * total))
    low, high = cells[np.searchsorted(below, [spare, total - spare - 1], side="right") - 1]
    if low >= 0 and high < size:
        return 0.0, 1.0, size
    margin = 0.05 * (high - low)
    low, high = min(low - margin, 0.0), max(high + margin, size)
    best, factor = (np.inf, 0.0, 1.0, size), 1.0
    while True:  # trade the mass left off against the detail lost to wider cells
        n = min(fast_size((high - low) / factor + 1), most)
        starts = np.floor(np.clip(cells - 0.03 * n * factor, low, max(low, high - n * factor)) / factor) * factor
        held = below[np.searchsorted(cells, starts + n * factor)] - below[np.searchsorted(cells, starts)]
        tied = np.flatnonzero(held == held.max())
        start = starts[tied[len(tied) // 2]]
        inside = (cells >= start) & (cells < start + n * factor)
        shares = np.bincount(((cells[inside] - start) // factor).astype(int), counts[inside]) / total
        best = min(best, (4 * (1 - held.max() / total) + shares @ shares, start, factor, n))
        if n * factor >= high - low or shares @ shares > best[0]:
            return best[1:]
        factor *= 2


@lru_cache(maxsize=32)
def _unchanged(shape: tuple[int, ...]) -> Extent:
    return Extent(np.zeros(len(shape)), np.ones(len(shape)), shape, grown=False)


def choose_extent(summary: Summary) -> Extent:
    shape, overflow = summary.frame.grid.shape, summary.overflow
    if not (summary.frame.automatic and len(overflow.counts)):
        return _unchanged(shape)
    if overflow.counts.sum() <= max(GLITCHES, _LEFT_OFF * sum(stratum.steps for stratum in summary.strata.values())):
        return _unchanged(shape)
    pooled, axes = np.sum([s.counts.sum(axis=0) for s in summary.strata.values()], axis=0).reshape(shape), []
    for i, size in enumerate(shape):
        marginal = summed_to(pooled, i)
        cells = np.concatenate([np.arange(size, dtype=float), overflow.keys[:, 2 + i]])
        order = np.argsort(cells, kind="stable")
        counts = np.concatenate([marginal, overflow.counts])[order]
        axes.append(_axis(cells[order], counts, size, summary.frame.sizing.most))
    start, factor, sizes = zip(*axes, strict=True)
    return Extent(np.array(start), np.array(factor), sizes, grown=axes != [(0.0, 1.0, size) for size in shape])


def cells_beyond(summary: Summary, extent: Extent) -> tuple[Floats, Ints]:
    """Return the centres, in the extent's cells, and the counts of the cells that lie beyond it but are not far."""
    keys, counts = summary.overflow.keys, summary.overflow.counts
    if not len(counts):
        return keys[:, 2:], counts
    cells = keys[:, 2:] + 0.5
    near = (np.abs(cells - summary.frame.centre) <= summary.frame.reach).all(axis=1)
    cells = (cells - extent.start) / extent.factor
    near &= ((cells < 0) | (cells > extent.shape)).any(axis=1)
    return cells[near], counts[near]


def counts_in(summary: Summary, extent: Extent) -> NDArray[np.integer]:
    """Return the counts `(strata, folds, *extent.shape)`. Cells nest, so no residue changes its place."""
    shape, levels = summary.frame.grid.shape, sorted(summary.strata)
    each = [summary.strata[level].counts for level in levels]
    counts = (each[0] if len(each) == 1 else np.concatenate(each)).reshape(len(levels), -1, *shape)
    if not extent.grown:
        return counts
    summary.require_memory(int(np.prod(extent.shape)), len(levels))
    grown: NDArray[Any] = np.zeros((*counts.shape[:2], *extent.shape), counts.dtype)
    target = [slice(None)] * 2
    for i, size in enumerate(extent.shape):
        cells = (np.arange(shape[i]) - extent.start[i]) // extent.factor[i]
        kept = np.flatnonzero((cells >= 0) & (cells < size))
        cells, counts = cells[kept], counts.take(kept, axis=2 + i)
        if extent.factor[i] > 1 and kept.size:
            counts = np.add.reduceat(counts, np.flatnonzero(np.diff(cells, prepend=-1)), axis=2 + i)
        target.append(slice(int(cells[0]), int(cells[-1]) + 1) if kept.size else slice(0))
    grown[tuple(target)] = counts
    keys = summary.overflow.keys
    cells = (keys[:, 2:] - extent.start) // extent.factor
    inside = ((cells >= 0) & (cells < extent.shape)).all(axis=1)
    index = np.column_stack([np.searchsorted(levels, keys[:, 0]), keys[:, 1], cells])[inside].astype(int)
    np.add.at(grown, tuple(index.T), summary.overflow.counts[inside])
    return grown
