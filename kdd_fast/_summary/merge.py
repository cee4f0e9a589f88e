"""Joining summaries."""

from dataclasses import replace

import numpy as np

from .._core import tally, task_sums, waves
from .._types import Floats
from .frame import NO_GRID, Frame
from .moments import SEGMENTS, MomentSums
from .overflow import Overflow
from .strata import Stratum
from .summary import Summary

_ALIKE = 0.2  # relative difference of two frequencies whose sums may be pooled
_MOVED = 2**22  # residues that are moved one by one; larger counts move in as many equal parts


def copied(summary: Summary) -> Summary:
    """Return a summary that can be added to without changing this one."""
    return replace(
        summary, moments=summary.moments.copy(), strata=dict(summary.strata), statuses=summary.statuses.copy()
    )


def merged(own: Summary, other: Summary, offset: int) -> Summary:
    """Return the summary of both, on the first one's grid. `offset` is added to the other's residue numbers."""
    total, other = copied(own), _in_frame(other, own.frame)
    starts = np.minimum(offset + (np.arange(SEGMENTS) << other.moments.span), offset + max(other.end - 1, 0))
    total.end = max(own.end, offset + other.end)
    total.moments.cover(total.end)
    total.moments.add(other.moments.rows, starts.tolist())
    for level, stratum in other.strata.items():
        total.strata[level] = own.strata[level].joined(stratum, own.capacity) if level in own.strata else stratum
    total.statuses += other.statuses
    total.overflow, total.far = own.overflow.joined(other.overflow), own.far.joined(other.far)
    total.strays = own.strays.joined(other.strays._replace(numbers=other.strays.numbers + offset), own.frame.usual)
    return total


def _in_frame(summary: Summary, frame: Frame) -> Summary:
    """Return the summary in another frame. Its moments move exactly; its counts to within a cell."""
    old, d, same = summary.frame, frame.grid.ndim, summary.frame.grid == frame.grid
    if same and np.array_equal(old.marks, frame.marks):
        return summary
    matrix = np.eye(d) if same else frame.grid.inverse @ old.grid.matrix
    origin = np.zeros(d) if same else frame.grid.to_cells(old.grid.origin)
    affine = np.eye(d + 1)
    affine[:d] = np.column_stack([matrix, matrix @ old.centre + origin - frame.centre])
    sums, strays = summary.moments, summary.strays
    products = affine @ sums.products @ affine.T
    # The sums per axis serve the diagnostics only, and are moved as if the axes did not mix.
    axes = sums.axes * (matrix.diagonal() ** np.array([[4], [2], [4], [4]]))
    count = max(products[:, 0, d, d].sum(), 1.0)
    before, after = matrix @ sums.products[:, 0, :d, d].sum(axis=0) / count, products[:, 0, :d, d].sum(axis=0) / count
    axes[:, task_sums.C_P] += (after**2 - before**2) * axes[:, task_sums.C]
    moved = replace(
        summary,
        frame=frame,
        moments=MomentSums.of(
            sums.span, products, matrix @ sums.noise @ matrix.T, axes, _moved_waves(sums.waves, old, frame, affine)
        ),
        far=summary.far.moved(affine),
        strays=strays._replace(values=strays.values @ affine.T, noise=matrix @ strays.noise @ matrix.T),
    )
    if not same:
        moved.strata, moved.overflow = {}, Overflow.empty(d)
        for level, stratum in summary.strata.items():
            _move_stratum(summary, level, stratum, moved, matrix, origin)
    return moved


def _moved_waves(sums: Floats, old: Frame, frame: Frame, affine: Floats) -> Floats:
    """Return the sums of `waves` about another frame's centre. Those of too different a frequency are dropped."""
    frequency = old.marks[tally.FREQUENCY] / np.abs(affine.diagonal()[:-1])
    angles = 2 * np.outer(frequency * affine[:-1, -1], [1, waves.HIGH_OVER_LOW])[:, None]
    turned = (sums[..., waves.SUM_REAL] + 1j * sums[..., waves.SUM_IMAG]) * np.exp(1j * angles)
    moved = sums.copy()
    moved[..., waves.SUM_REAL], moved[..., waves.SUM_IMAG] = turned.real, turned.imag
    moved[:, np.abs(frequency / frame.marks[tally.FREQUENCY] - 1) > _ALIKE] = 0.0
    return moved


def _move_stratum(
    summary: Summary, level: int, stratum: Stratum, moved: Summary, matrix: Floats, origin: Floats
) -> None:
    """Count a stratum again on another grid, with each residue at a random place within its old cell."""
    grid, sizing, rng = moved.frame.grid, moved.frame.sizing, np.random.default_rng(level)
    folds, cells = stratum.counts.nonzero()
    off = summary.overflow.keys[:, 0] == level
    corners = np.vstack(
        [np.column_stack(np.unravel_index(cells, summary.frame.grid.shape)), summary.overflow.keys[off, 2:]]
    )
    counts = np.concatenate([stratum.counts[folds, cells], summary.overflow.counts[off]])
    folds = np.concatenate([folds, summary.overflow.keys[off, 1].astype(int)])
    parts = np.minimum(counts, max(_MOVED // len(counts), 1))
    index = np.repeat(np.arange(len(counts)), parts)
    weights = counts[index] // parts[index] + (
        np.arange(len(index)) - (np.cumsum(parts) - parts)[index] < counts[index] % parts[index]
    )
    points = np.einsum("ab,mb->ma", matrix, corners[index] + rng.random((len(index), grid.ndim))) + origin
    inside = ((points >= 0) & (points < grid.shape)).all(axis=1)
    flat = np.ravel_multi_index((folds[index][inside], *points[inside].astype(int).T), (sizing.folds, *grid.shape))
    table = np.bincount(flat, weights[inside], sizing.folds * grid.size).astype(np.int64).reshape(sizing.folds, -1)
    sample, cov_sum = stratum.sample, matrix @ stratum.cov_sum @ matrix.T
    values = sample.values @ matrix.T + origin if sizing is NO_GRID else sample.values
    sample = replace(sample, values=values, taps=np.einsum("ab,kjbs->kjas", matrix, sample.taps))
    # Both the old cell and the random place within it blur the counts, as a little more sensor noise would.
    blur = matrix @ (stratum.blur_sum + stratum.steps * np.eye(grid.ndim) / 6) @ matrix.T
    new = Stratum(table, stratum.steps, cov_sum, sample, blur)
    level = tally.level_of(np.trace(cov_sum) / stratum.steps, moved.level_shift)
    moved.strata[level] = moved.strata[level].joined(new, moved.capacity) if level in moved.strata else new
    outside = Overflow.of(np.full((~inside).sum(), level), folds[index][~inside], points[~inside], sizing.most)
    moved.overflow = moved.overflow.joined(replace(outside, counts=weights[~inside].astype(np.int64)))
