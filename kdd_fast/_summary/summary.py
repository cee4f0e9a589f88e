"""The summary, and the scan of a log that fills it."""

from dataclasses import dataclass, field

import numpy as np

from .._arrays import chunk_for
from .._core import tally, threads
from .._core.jit import Ints
from .._core.residues import FAULT, Recipe
from .._log import Log
from .._noise.law import Law
from .._window import Window
from .frame import NO_GRID, Frame
from .moments import SEGMENTS, Moments, span_for
from .overflow import Outliers, Overflow
from .strata import SAMPLE, StepSample, Stratum, depth_for

MAX_MEMORY = 2**31  # bytes
_TASK = 15  # log2 of the most residues in one task
_PARALLEL_FROM = 2**17  # residues; a launch on busy cores can cost more than a smaller pass
_WORKER_BYTES = 2**28  # for all the workers' copies of the counts
_GATHER = 2**14
_KEPT_BYTES = 2**27  # of residues kept whole, where there are too many dimensions for a grid


@dataclass
class Summary:
    """All that is kept of a log. Its size does not depend on the log's length."""

    frame: Frame
    law: Law
    window: int
    form: Window
    thin: bool  # only every second residue is binned
    max_memory: int
    capacity: int  # of each stratum's sample of steps
    moments: Moments
    overflow: Overflow
    outliers: Outliers
    strata: dict[int, Stratum] = field(default_factory=dict)
    statuses: Ints = field(default_factory=lambda: np.zeros(FAULT, np.int64))
    end: int = 0  # the number of the next residue

    @classmethod
    def empty(cls, log: Log, frame: Frame, thin: bool, max_memory: int) -> "Summary":
        d, capacity = log.ndim, SAMPLE
        if frame.sizing is NO_GRID:
            varying = 0 if log.constant_noise else log.window * (d * log.n_z + (len(log.covs) > 1) * log.covs[0].size)
            capacity = min(_KEPT_BYTES // (8 * (1 + d + varying)), 2**20)
        moments = Moments.zeros(SEGMENTS, d, log.window - 1 + tally.WHITE_LAGS if log.window > 1 else 0)
        return cls(
            frame,
            log.law,
            log.window,
            log.form,
            thin,
            max_memory,
            capacity,
            moments,
            Overflow.empty(d),
            Outliers.empty(d),
        )

    @property
    def lags(self) -> int:
        return self.moments.products.shape[1] - 1

    def require_memory(self, cells: int, strata: int) -> None:
        needed = cells * (strata * (12 * self.frame.sizing.folds + 32) + 96)
        if needed > self.max_memory:
            raise ValueError(
                f"A grid of {cells:,} cells needs about {needed / 2**20:,.0f} MiB for {strata} noise level(s), beyond "
                f"the memory limit of {self.max_memory / 2**20:,.0f} MiB. Use fewer cells, or raise max_memory."
            )

    def scan(self, log: Log, first: int = 0, skip: int = 0) -> None:
        """Add the log's residues, numbered from `first`. The leading `skip` are context, already counted."""
        grid = self.frame.grid
        recipe = log.recipe(grid._inverse, grid.lower / grid._step)
        start, chunk, end = skip, chunk_for(log.arrays), max(self.end, first + log.n_residues)
        while start < log.n_residues:
            stop = min(log.n_residues, start + chunk - (first + start) % chunk)
            self._scan_chunk(log, recipe, first, start, stop, end)
            start = stop
        self.end = end

    def _tally(self, log: Log, recipe: Recipe, first: int, edges: Ints, levels: list[int]) -> tally.Totals:
        frame, d, tasks = self.frame, log.ndim, len(edges) - 1
        self.require_memory(frame.grid._size, len(levels))
        slots = np.full(tally.LEVEL_BITS + 1, -1)
        slots[levels] = np.arange(len(levels))
        base = max(int(edges[0]) - self.lags, 0)
        shape = (len(levels), frame.sizing.folds, frame.grid._size)
        workers = 1
        if (edges[-1] - edges[0]) * d >= _PARALLEL_FROM:
            workers = max(min(threads.available(), tasks, _WORKER_BYTES // (4 * shape[0] * shape[1] * shape[2])), 1)
        sums = Moments.zeros(tasks, d, self.lags)
        totals = tally.Totals(
            np.zeros((workers, *shape), np.int32),
            np.empty(edges[-1] - edges[0], np.uint8),
            np.zeros((tasks, FAULT + 1), np.int64),
            sums.products,
            sums.noise,
            sums.axes,
            np.zeros((tasks, tally.LEVELS, 1 + d * d)),
        )
        layout = tally.Layout(
            np.array(frame.grid.shape),
            frame.centre,
            frame.reach,
            slots,
            self.level_shift,
            first + base,
            self.thin,
            self.window == 1,
        )
        rows = log.rows(base, int(edges[-1]))
        threads.launch(tally.tally, tally.tally_parallel, workers, rows, recipe, layout, edges - base, totals)
        if (faults := totals.statuses[:, FAULT]).any():
            log.explain_fault(base + int(faults[faults > 0][0]) - 1)
        return totals

    @property
    def level_shift(self) -> int:
        return 5 if self.frame.sizing is NO_GRID else int(self.frame.grid.ndim > 1)

    def _scan_chunk(self, log: Log, recipe: Recipe, first: int, start: int, stop: int, end: int) -> None:
        task = 1 << min(span_for(end), _TASK)
        edges = np.arange(start - (first + start) % task, stop + task, task).clip(start, stop)
        low, high = (tally.level_of(trace, self.level_shift) for trace in self.frame.noise_traces)
        levels = sorted({*range(low, high + 1), *self.strata})
        totals = self._tally(log, recipe, first, edges, levels)
        by_level = totals.levels.sum(axis=0)
        present = np.flatnonzero(by_level[:, 0]).tolist()
        if not set(present) <= set(levels):  # a noise level that the pilot missed
            levels = present
            totals = self._tally(log, recipe, first, edges, levels)
        self.statuses += totals.statuses[:, :FAULT].sum(axis=0)
        self.moments.add(Moments(0, totals.products, totals.noise, totals.axes), first + edges[:-1], end)
        counts = totals.counts[0]
        for more in totals.counts[1:]:
            counts += more
        for level in present:
            steps, old = int(by_level[level, 0]), self.strata.get(level)
            depth = depth_for(steps + (old.steps if old else 0), self.capacity)
            indices, ranks = tally.sample_steps(totals.labels, first + start, level, depth)
            if not len(indices) and old is None:  # a stratum is never left without a step
                indices = np.flatnonzero(totals.labels & (tally.LEVEL_BITS | tally.NOT_BINNED) == level)[:1]
                ranks = np.array([depth])
            sample = self._sample(log, recipe, start + indices, ranks)
            cov_sum = by_level[level, 1:].reshape(log.ndim, log.ndim)
            new = Stratum(counts[levels.index(level)], steps, cov_sum, sample)
            self.strata[level] = old.joined(new, self.capacity) if old else new
        self._add_overflow(log, recipe, first, start, totals)

    def _sample(self, log: Log, recipe: Recipe, indices: Ints, ranks: Ints) -> StepSample:
        whole = self.frame.sizing is NO_GRID
        if log.constant_noise and not whole:
            found = log.residues(recipe, indices[:1])
            return StepSample(ranks, np.empty((len(ranks), 0)), found.taps, log.sensor_covs(indices))
        values, taps = [], []
        for at in range(0, max(len(indices), 1), _GATHER):
            found = log.residues(recipe, indices[at : at + _GATHER])
            values.append(found.values if whole else found.values[:, :0])
            taps.append(found.taps[: at == 0].copy() if log.constant_noise else found.taps)
        return StepSample(ranks, np.concatenate(values), np.concatenate(taps), log.sensor_covs(indices))

    def _add_overflow(self, log: Log, recipe: Recipe, first: int, start: int, totals: tally.Totals) -> None:
        off, sizing = tally.flagged(totals.labels, tally.OFF_GRID), self.frame.sizing
        parts = []
        for at in range(0, len(off), _GATHER):
            labels, indices = totals.labels[off[at : at + _GATHER]], start + off[at : at + _GATHER]
            found = log.residues(recipe, indices)
            binned, far = labels & tally.NOT_BINNED == 0, labels & tally.FAR != 0
            folds = tally.folds_of(first + indices[binned], self.window == 1, sizing.folds)
            parts.append(Overflow.of(labels[binned] & tally.LEVEL_BITS, folds, found.values[binned], sizing.most))
            if far.any():
                steps = log.first_step + indices[far] + self.window - 1
                centred = found.values[far] - self.frame.centre
                self.outliers = self.outliers.joined(Outliers.of(centred, found.covs[far], steps))
        self.overflow = self.overflow.joined(*parts)
