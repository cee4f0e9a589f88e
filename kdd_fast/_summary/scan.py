"""The pass over a log that fills a summary."""

from functools import lru_cache

import numpy as np

from .._core import labels as labelling
from .._core import relay, tally, threads
from .._core.memory import label_buffer
from .._core.rows import FAULT
from .._core.task_sums import FLAGGED, LEVELS, starts
from .._residues.log import Log
from .._types import Floats, Ints
from .frame import NO_GRID
from .moments import span_for
from .off_grid import GATHER, add_flagged
from .strata import StepSample, Stratum, depth_for
from .summary import Summary

_TASK = 15  # log2 of the most residues in one task
_PARALLEL_FROM = 2**17  # residues; a launch on busy cores can cost more than a smaller pass
_WORKER_BYTES = 2**28  # for all the workers' copies of the counts
_MOST_COUNTED = 2**30  # in 32 bits


def scan(summary: Summary, log: Log, first: int = 0, skip: int = 0) -> None:
    """Add the log's residues, numbered from `first`. The leading `skip` are context, already counted."""
    summary.moments.cover(first + log.n_residues, empty=not summary.end)
    summary.end = max(summary.end, first + log.n_residues)
    for start in range(skip, log.n_residues, _MOST_COUNTED):
        _Pass(summary, log, first).run(start, min(start + _MOST_COUNTED, log.n_residues))


def _task_edges(first: int, start: int, stop: int, end: int) -> Ints:
    """Return the bounds of the tasks for these residues. Each lies within one segment of a log up to `end`."""
    task = 1 << min(span_for(end), _TASK)
    edges = np.arange(start - (first + start) % task, stop + task, task)
    edges[0], edges[-1] = start, stop
    return edges


@lru_cache(maxsize=64)
def _layout(shape: tuple[int, ...], levels: tuple[int, ...]) -> tuple[Ints, Ints]:
    """Return the `shape` and the `slots` of a `tally.Binning`."""
    slots = np.full(labelling.LEVEL_BITS + 1, -1)
    slots[list(levels)] = range(len(levels))
    return np.array(shape), slots


class _Pass:
    """Runs the kernel chunk by chunk. The few steps that must be read again are only noted until the end."""

    def __init__(self, summary: Summary, log: Log, first: int) -> None:
        self.summary, self.log, self.first = summary, log, first
        grid, shift = summary.frame.grid, summary.level_shift
        self.recipe = log.recipe(grid.inverse, grid.lower / grid.step)
        least, most = summary.frame.noise_traces
        foreseen = range(tally.level_of(least, shift), tally.level_of(most, shift) + 1)
        self.levels = sorted({*foreseen, *summary.strata})  # of the rows of `counts`
        self.level_shift, self.at = shift, starts(log.ndim, summary.lags)
        self.by_level = np.zeros((LEVELS, 1 + log.ndim**2))  # see `TaskSums.levels`
        self.sampled: dict[int, Ints] = {}  # indices and ranks
        self.flagged: list[tuple[Ints, labelling.Labels]] = []

    def run(self, start: int, stop: int) -> None:
        log, frame, workers = self.log, self.summary.frame, 1
        if (stop - start) * log.ndim >= _PARALLEL_FROM:
            each = 4 * len(self.levels) * frame.sizing.folds * frame.grid.size
            workers = max(min(threads.available(), _WORKER_BYTES // each), 1)
        self.counts = self._new_counts(workers, len(self.levels), len(self.levels))
        labels = label_buffer(min(log.chunk, stop - start))
        while start < stop:
            end = min(stop, start + log.chunk - (self.first + start) % log.chunk)
            self._chunk(start, end, labels[: end - start])
            start = end
        self._finish()

    def _new_counts(self, workers: int, rows: int, strata: int) -> tally.Cells:
        frame = self.summary.frame
        self.summary.require_memory(cells := frame.grid.size, strata)
        return np.zeros((workers, rows, frame.sizing.folds, cells), np.int32)

    def _tally(self, edges: Ints, levels: list[int], counts: tally.Cells, labels: labelling.Labels) -> Floats:
        """Count the residues of these levels, and return each task's row of sums."""
        summary, log, frame, lags = self.summary, self.log, self.summary.frame, self.summary.lags
        base = max(edges.item(0) - lags, 0)
        shape, slots = _layout(frame.grid.shape, tuple(levels))
        binning = tally.Binning(
            shape, frame.marks, slots, self.level_shift, self.first + base, summary.window, lags, summary.thin
        )
        totals = tally.Totals(counts, labels, np.zeros((len(edges) - 1, self.at.end)), np.zeros(1, np.int64))
        rows = log.rows(base, edges.item(-1))
        scratches = log.scratches(len(counts), *tally.scratch_shape(log.ndim, lags, log.window))
        arguments = log.kernel_address(), rows, self.recipe, binning, edges - base if base else edges, scratches, totals
        if len(counts) > 1:
            threads.launch(tally.tally, tally.tally_parallel, len(counts), *arguments)
        else:
            relay.call(tally.tally, 1, *arguments)
        return totals.sums

    def _chunk(self, start: int, stop: int, labels: labelling.Labels) -> None:
        summary, first, at = self.summary, self.first, self.at
        edges = _task_edges(first, start, stop, summary.end)
        sums = self._tally(edges, self.levels, self.counts, labels)
        total = np.add.reduce(sums)
        if total.item(at.statuses + FAULT):
            faults = sums[:, at.statuses + FAULT]
            self.log.explain_fault(max(start - summary.lags, 0) + int(faults[faults > 0][0]) - 1)
        by_level = total[at.levels :].reshape(LEVELS, -1)
        present = by_level[:, 0].nonzero()[0].tolist()
        if missed := [level for level in present if level not in self.levels]:  # by the pilot
            more = self._new_counts(len(self.counts), len(missed), len(self.levels) + len(missed))
            self._tally(edges, missed, more, labels)
            self.levels, self.counts = self.levels + missed, np.concatenate([self.counts, more], axis=1)
        summary.statuses += total[at.statuses : at.statuses + FAULT].astype(np.int64)
        summary.moments.add(sums[:, : at.statuses], [first + edge for edge in edges.tolist()[:-1]])
        self.by_level += by_level
        for level in present:
            self._note_sample(level, start, labels)
        if total.item(at.statuses + FLAGGED):
            self._note_flagged(edges, sums[:, at.statuses + FLAGGED].nonzero()[0].tolist(), labels)

    def _note_flagged(self, edges: Ints, tasks: list[int], labels: labelling.Labels) -> None:
        for task in tasks:
            own = labels[edges[task] - edges[0] : edges[task + 1] - edges[0]]
            found = (own & labelling.READ_AGAIN != 0).nonzero()[0]
            self.flagged.append((edges[task] + found, own[found]))
        if sum([len(indices) for indices, _ in self.flagged]) > GATHER:
            self._add_flagged()

    def _note_sample(self, level: int, start: int, labels: labelling.Labels) -> None:
        old, capacity = self.summary.strata.get(level), self.summary.capacity
        depth = depth_for(int(self.by_level.item(level, 0)) + (old.steps if old else 0), capacity)
        found = labelling.sample_of(labels, self.first + start, level, depth, min(capacity, len(labels)))
        if start:
            found[0] += start
        if (earlier := self.sampled.get(level)) is not None:
            found = np.concatenate([earlier[:, earlier[1] >= depth], found], axis=1)
        self.sampled[level] = found

    def _finish(self) -> None:
        summary, d, counts = self.summary, self.log.ndim, self.counts[0]
        for worker in range(1, len(self.counts)):
            counts += self.counts[worker]
        for level, found in self.sampled.items():
            steps, cov_sum = int(self.by_level.item(level, 0)), self.by_level[level, 1:].reshape(d, d)
            new = Stratum(counts[self.levels.index(level)], steps, cov_sum, self._sample(found[0], found[1]))
            old = summary.strata.get(level)
            summary.strata[level] = old.joined(new, summary.capacity) if old else new
        self._add_flagged()

    def _sample(self, indices: Ints, ranks: Ints) -> StepSample:
        log, whole = self.log, self.summary.frame.sizing is NO_GRID
        if not whole:
            found = log.residues(self.recipe, indices[:1] if log.constant_noise else indices, checked=False)
            return StepSample(ranks, np.empty((len(ranks), 0)), found.taps, log.sensor_covs(indices))
        values: list[Floats] = []
        taps: list[Floats] = []
        for at in range(0, max(len(indices), 1), GATHER):
            found = log.residues(self.recipe, indices[at : at + GATHER], taps=not log.constant_noise, checked=False)
            values.append(found.values)
            taps.append(found.taps)
        if log.constant_noise:
            taps = [log.residues(self.recipe, indices[:1]).taps]
        return StepSample(ranks, np.concatenate(values), np.concatenate(taps), log.sensor_covs(indices))

    def _add_flagged(self) -> None:
        if self.flagged:
            indices, labels = map(np.concatenate, zip(*self.flagged, strict=True))
            add_flagged(self.summary, self.log, self.recipe, self.first, indices, labels)
            self.flagged = []
