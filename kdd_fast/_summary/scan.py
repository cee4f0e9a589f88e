"""The pass over a log that fills a summary."""

import numpy as np

from .._core import labels as labelling
from .._core import relay, tally, threads
from .._core.memory import label_buffer
from .._core.rows import FAULT
from .._model.arrays import chunk_for
from .._residues.log import Log
from .._types import Floats, Ints
from .frame import NO_GRID
from .moments import MomentSums, span_for
from .off_grid import GATHER, add_flagged
from .strata import StepSample, Stratum, depth_for
from .summary import Summary

_TASK = 15  # log2 of the most residues in one task
_PARALLEL_FROM = 2**17  # residues; a launch on busy cores can cost more than a smaller pass
_WORKER_BYTES = 2**28  # for all the workers' copies of the counts
_MOST_COUNTED = 2**30  # in 32 bits
_READ_AGAIN = labelling.OFF_GRID | labelling.STRAY


def scan(summary: Summary, log: Log, first: int = 0, skip: int = 0) -> None:
    """Add the log's residues, numbered from `first`. The leading `skip` are context, already counted."""
    summary.end = max(summary.end, first + log.n_residues)
    for start in range(skip, log.n_residues, _MOST_COUNTED):
        _Pass(summary, log, first).run(start, min(start + _MOST_COUNTED, log.n_residues))


def _task_edges(first: int, start: int, stop: int, end: int) -> Ints:
    """Return the bounds of the tasks for these residues. Each lies within one segment of a log up to `end`."""
    task = 1 << min(span_for(end), _TASK)
    edges = np.arange(start - (first + start) % task, stop + task, task)
    edges[0], edges[-1] = start, stop
    return edges


class _Pass:
    """Runs the kernel chunk by chunk. The few steps that must be read again are only noted until the end."""

    def __init__(self, summary: Summary, log: Log, first: int) -> None:
        self.summary, self.log, self.first = summary, log, first
        grid = summary.frame.grid
        self.recipe = log.recipe(grid.inverse, grid.lower / grid.step)
        self.levels: list[int] = []  # of the rows of `counts`
        self.by_level: Floats  # see `tally.Totals.levels`
        self.sampled: dict[int, Ints] = {}  # indices and ranks
        self.flagged: list[tuple[Ints, labelling.Labels]] = []

    def run(self, start: int, stop: int) -> None:
        summary, log, frame = self.summary, self.log, self.summary.frame
        low, high = [tally.level_of(trace, summary.level_shift) for trace in frame.noise_traces]
        self.levels = sorted({*range(low, high + 1), *summary.strata})
        workers = 1
        if (stop - start) * log.ndim >= _PARALLEL_FROM:
            each = 4 * len(self.levels) * frame.sizing.folds * frame.grid.size
            workers = max(min(threads.available(), _WORKER_BYTES // each), 1)
        self.counts = self._new_counts(workers, len(self.levels), len(self.levels))
        self.by_level = np.zeros((tally.LEVELS, 1 + log.ndim**2))
        chunk = chunk_for(log.arrays)
        labels = label_buffer(min(chunk, stop - start))
        while start < stop:
            end = min(stop, start + chunk - (self.first + start) % chunk)
            self._chunk(start, end, labels[: end - start])
            start = end
        self._finish()

    def _new_counts(self, workers: int, rows: int, strata: int) -> tally.Cells:
        frame = self.summary.frame
        self.summary.require_memory(frame.grid.size, strata)
        return np.zeros((workers, rows, frame.sizing.folds, frame.grid.size), np.int32)

    def _tally(self, edges: Ints, levels: list[int], counts: tally.Cells, labels: labelling.Labels) -> tally.Totals:
        summary, log, tasks, d = self.summary, self.log, len(edges) - 1, self.log.ndim
        base, slots = max(int(edges[0]) - summary.lags, 0), [-1] * (labelling.LEVEL_BITS + 1)
        for slot, level in enumerate(levels):
            slots[level] = slot
        binning = tally.Binning(
            shape=np.array(summary.frame.grid.shape),
            marks=summary.frame.marks,
            slots=np.array(slots),
            level_shift=summary.level_shift,
            first=self.first + base,
            window=summary.window,
            thin=summary.thin,
        )
        sums = MomentSums.zeros(tasks, d, summary.lags)
        statuses, by_level = np.zeros((tasks, tally.FLAGS + 1), np.int64), np.zeros((tasks, *self.by_level.shape))
        totals = tally.Totals(counts, labels, statuses, *sums.arrays, by_level, np.zeros(1, np.int64))
        rows = log.rows(base, int(edges[-1]))
        scratches = log.scratches(len(counts), *tally.scratch_shape(d, summary.lags, log.window))
        arguments = log.kernel_address(), rows, self.recipe, binning, edges - base, scratches, totals
        if len(counts) > 1:
            threads.launch(tally.tally, tally.tally_parallel, len(counts), *arguments)
        else:
            relay.call(tally.tally, 1, *arguments)
        return totals

    def _chunk(self, start: int, stop: int, labels: labelling.Labels) -> None:
        summary, first = self.summary, self.first
        edges = _task_edges(first, start, stop, summary.end)
        totals = self._tally(edges, self.levels, self.counts, labels)
        statuses, by_level = np.add.reduce(totals.statuses), np.add.reduce(totals.levels)
        if statuses[FAULT]:
            faults = totals.statuses[:, FAULT]
            self.log.explain_fault(max(start - summary.lags, 0) + int(faults[faults > 0][0]) - 1)
        present = by_level[:, 0].nonzero()[0].tolist()
        if missed := [level for level in present if level not in self.levels]:  # by the pilot
            more = self._new_counts(len(self.counts), len(missed), len(self.levels) + len(missed))
            self._tally(edges, missed, more, labels)
            self.levels, self.counts = self.levels + missed, np.concatenate([self.counts, more], axis=1)
        summary.statuses += statuses[:FAULT]
        sums = MomentSums(0, totals.products, totals.noise, totals.axes, totals.waves)
        summary.moments.add(sums, first + edges[:-1], summary.end)
        self.by_level += by_level
        for level in present:
            self._note_sample(level, start, labels)
        for task in (totals.statuses[:, tally.FLAGS] & _READ_AGAIN).nonzero()[0].tolist():
            own = labels[edges[task] - start : edges[task + 1] - start]
            found = (own & _READ_AGAIN != 0).nonzero()[0]
            self.flagged.append((edges[task] + found, own[found]))
        if sum([len(indices) for indices, _ in self.flagged]) > GATHER:
            self._add_flagged()

    def _note_sample(self, level: int, start: int, labels: labelling.Labels) -> None:
        old, capacity = self.summary.strata.get(level), self.summary.capacity
        depth = depth_for(int(self.by_level[level, 0]) + (old.steps if old else 0), capacity)
        found = labelling.sample_of(labels, self.first + start, level, depth, min(capacity, len(labels)))
        found[0] += start
        if (earlier := self.sampled.get(level)) is not None:
            found = np.concatenate([earlier[:, earlier[1] >= depth], found], axis=1)
        self.sampled[level] = found

    def _finish(self) -> None:
        summary, d, counts = self.summary, self.log.ndim, self.counts[0]
        for worker in range(1, len(self.counts)):
            counts += self.counts[worker]
        for level, found in self.sampled.items():
            steps, cov_sum = int(self.by_level[level, 0]), self.by_level[level, 1:].reshape(d, d)
            new = Stratum(counts[self.levels.index(level)], steps, cov_sum, self._sample(found[0].copy(), found[1]))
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
