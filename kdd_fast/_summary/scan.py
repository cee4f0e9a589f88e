"""The pass over a log that fills a summary."""

import threading
from math import prod

import numpy as np

from .._core import labels as labelling
from .._core import tally, threads
from .._core.rows import FAULT
from .._model.arrays import chunk_for
from .._residues.log import Log
from .._types import Floats, Ints
from .frame import NO_GRID
from .moments import MomentSums, span_for
from .overflow import Outliers, Overflow
from .strata import StepSample, Stratum, depth_for
from .summary import Summary

_TASK = 15  # log2 of the most residues in one task
_PARALLEL_FROM = 2**17  # residues; a launch on busy cores can cost more than a smaller pass
_WORKER_BYTES = 2**28  # for all the workers' copies of the counts
_GATHER = 2**14  # residues that are computed in full at a time
_MOST_COUNTED = 2**30  # in 32 bits

_local = threading.local()


def scan(summary: Summary, log: Log, first: int = 0, skip: int = 0) -> None:
    """Add the log's residues, numbered from `first`. The leading `skip` are context, already counted."""
    summary.end = max(summary.end, first + log.n_residues)
    for start in range(skip, log.n_residues, _MOST_COUNTED):
        _Pass(summary, log, first).run(start, min(start + _MOST_COUNTED, log.n_residues))


def task_edges(first: int, start: int, stop: int, end: int) -> Ints:
    """Return the bounds of the tasks for these residues. Each lies within one segment of a log up to `end`."""
    task = 1 << min(span_for(end), _TASK)
    edges = np.arange(start - (first + start) % task, stop + task, task)
    edges[0], edges[-1] = start, stop
    return edges


def layout_for(summary: Summary, levels: list[int], first: int) -> tally.Binning:
    frame, slots = summary.frame, np.full(labelling.LEVEL_BITS + 1, -1)
    slots[levels] = range(len(levels))
    shape, shuffle = np.array(frame.grid.shape), summary.window == 1
    return tally.Binning(shape, frame.centre, frame.reach, slots, summary.level_shift, first, summary.thin, shuffle)


def new_totals(counts: tally.Cells, labels: labelling.Labels, tasks: int, d: int, lags: int) -> tally.Totals:
    sums, statuses = MomentSums.zeros(tasks, d, lags), np.zeros((tasks, FAULT + 1), np.int64)
    levels = np.zeros((tasks, tally.LEVELS, 1 + d * d))
    return tally.Totals(counts, labels, statuses, sums.products, sums.noise, sums.axes, levels, np.zeros(1, np.int64))


def _label_buffer(size: int) -> labelling.Labels:
    """Return this thread's buffer for one chunk's labels. Fresh memory would cost a tenth of the pass."""
    if len(getattr(_local, "labels", ())) < size:
        _local.labels = np.empty(size, np.uint8)
    return _local.labels


class _Pass:
    """Runs the kernel chunk by chunk. The few steps that must be read again are only noted until the end."""

    def __init__(self, summary: Summary, log: Log, first: int) -> None:
        self.summary, self.log, self.first = summary, log, first
        grid = summary.frame.grid
        self.recipe = log.recipe(grid.inverse, grid.lower / grid.step)
        self.levels: list[int] = []  # of the rows of `counts`
        self.counts = np.zeros((1, 0, summary.frame.sizing.folds, grid.size), np.int32)
        self.by_level = np.zeros((tally.LEVELS, 1 + log.ndim**2))
        self.sampled: dict[int, tuple[Ints, Ints]] = {}  # indices and ranks
        self.off_grid: list[tuple[Ints, labelling.Labels]] = []

    def run(self, start: int, stop: int) -> None:
        summary, chunk = self.summary, chunk_for(self.log.arrays)
        low, high = (tally.level_of(trace, summary.level_shift) for trace in summary.frame.noise_traces.tolist())
        self.levels = sorted({*range(low, high + 1), *summary.strata})
        workers = threads.available() if (stop - start) * self.log.ndim >= _PARALLEL_FROM else 1
        workers = max(min(workers, _WORKER_BYTES // (4 * len(self.levels) * prod(self.counts.shape[2:]))), 1)
        self.counts = self._new_counts(workers, len(self.levels), len(self.levels))
        labels = _label_buffer(min(chunk, stop - start))
        while start < stop:
            end = min(stop, start + chunk - (self.first + start) % chunk)
            self._chunk(start, end, labels[: end - start])
            start = end
        self._finish()

    def _new_counts(self, workers: int, rows: int, strata: int) -> tally.Cells:
        self.summary.require_memory(self.counts.shape[3], strata)
        return np.zeros((workers, rows, *self.counts.shape[2:]), np.int32)

    def _tally(self, edges: Ints, levels: list[int], counts: tally.Cells, labels: labelling.Labels) -> tally.Totals:
        base = max(int(edges[0]) - self.summary.lags, 0)
        totals = new_totals(counts, labels, len(edges) - 1, self.log.ndim, self.summary.lags)
        rows, layout = self.log.rows(base, int(edges[-1])), layout_for(self.summary, levels, self.first + base)
        threads.launch(tally.tally, tally.tally_parallel, len(counts), rows, self.recipe, layout, edges - base, totals)
        return totals

    def _chunk(self, start: int, stop: int, labels: labelling.Labels) -> None:
        summary, first = self.summary, self.first
        edges = task_edges(first, start, stop, summary.end)
        totals = self._tally(edges, self.levels, self.counts, labels)
        statuses, by_level = totals.statuses.sum(axis=0), totals.levels.sum(axis=0)
        if statuses[FAULT]:
            faults = totals.statuses[:, FAULT]
            self.log.explain_fault(max(start - summary.lags, 0) + int(faults[faults > 0][0]) - 1)
        present = by_level[:, 0].nonzero()[0].tolist()
        if missed := [level for level in present if level not in self.levels]:  # by the pilot
            more = self._new_counts(len(self.counts), len(missed), len(self.levels) + len(missed))
            self._tally(edges, missed, more, labels)
            self.levels, self.counts = self.levels + missed, np.concatenate([self.counts, more], axis=1)
        summary.statuses += statuses[:FAULT]
        summary.moments.add(MomentSums(0, totals.products, totals.noise, totals.axes), first + edges[:-1], summary.end)
        self.by_level += by_level
        for level in present:
            self._note_sample(level, start, labels)
        if (off := labelling.flagged(labels, labelling.OFF_GRID)).size:
            self.off_grid.append((start + off, labels[off]))
            if sum(len(indices) for indices, _ in self.off_grid) > _GATHER:
                self._add_overflow()

    def _note_sample(self, level: int, start: int, labels: labelling.Labels) -> None:
        old = self.summary.strata.get(level)
        depth = depth_for(int(self.by_level[level, 0]) + (old.steps if old else 0), self.summary.capacity)
        indices, ranks = labelling.sample_steps(labels, self.first + start, level, depth)
        indices += start
        if level in self.sampled:
            earlier, their_ranks = self.sampled[level]
            keep = their_ranks >= depth
            indices, ranks = np.concatenate([earlier[keep], indices]), np.concatenate([their_ranks[keep], ranks])
        self.sampled[level] = indices, ranks

    def _finish(self) -> None:
        summary, d, counts = self.summary, self.log.ndim, self.counts[0]
        for more in self.counts[1:]:
            counts += more
        for level, (indices, ranks) in self.sampled.items():
            steps, cov_sum = int(self.by_level[level, 0]), self.by_level[level, 1:].reshape(d, d)
            new = Stratum(counts[self.levels.index(level)], steps, cov_sum, self._sample(indices, ranks))
            old = summary.strata.get(level)
            summary.strata[level] = old.joined(new, summary.capacity) if old else new
        self._add_overflow()

    def _sample(self, indices: Ints, ranks: Ints) -> StepSample:
        log, whole = self.log, self.summary.frame.sizing is NO_GRID
        if not whole:
            found = log.residues(self.recipe, indices[:1] if log.constant_noise else indices)
            return StepSample(ranks, np.empty((len(ranks), 0)), found.taps, log.sensor_covs(indices))
        values: list[Floats] = []
        taps: list[Floats] = []
        for at in range(0, max(len(indices), 1), _GATHER):
            found = log.residues(self.recipe, indices[at : at + _GATHER])
            values.append(found.values)
            taps.append(found.taps[: at == 0].copy() if log.constant_noise else found.taps)
        return StepSample(ranks, np.concatenate(values), np.concatenate(taps), log.sensor_covs(indices))

    def _add_overflow(self) -> None:
        if not self.off_grid:
            return
        summary, sizing, parts = self.summary, self.summary.frame.sizing, []
        every, their_labels = map(np.concatenate, zip(*self.off_grid, strict=True))
        for at in range(0, len(every), _GATHER):
            indices, labels = every[at : at + _GATHER], their_labels[at : at + _GATHER]
            found = self.log.residues(self.recipe, indices)
            binned, far = labels & labelling.NOT_BINNED == 0, labels & labelling.FAR != 0
            folds = labelling.folds_of(self.first + indices[binned], summary.window == 1, sizing.folds)
            parts.append(Overflow.of(labels[binned] & labelling.LEVEL_BITS, folds, found.values[binned], sizing.most))
            if far.any():
                steps = self.log.first_step + indices[far] + summary.window - 1
                centred = found.values[far] - summary.frame.centre
                summary.outliers = summary.outliers.joined(Outliers.of(centred, found.covs[far], steps))
        summary.overflow, self.off_grid = summary.overflow.joined(*parts), []
