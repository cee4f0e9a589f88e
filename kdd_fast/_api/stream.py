"""Feeding a summary with chunks of rows."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from .._core.rows import MISSING
from .._core.tally import WHITE_LAGS
from .._estimators.methods import check_method
from .._messages import InputError
from .._model.arrays import Arrays
from .._model.noise.law import Law
from .._residues.faults import TooLittleDataError
from .._residues.loadings import OneValue
from .._residues.log import Log
from .._residues.window import MAX_WINDOW
from .._summary.merge import copied, merged
from .._summary.scan import scan
from .._summary.summary import Summary
from .pipeline import Plan

PILOT_ROWS = 2**16  # held back until the grid is chosen
_BATCH_ROWS = 2**13
_MOST_PIECES = 64
_MOST_HELD = 2**22


def joined(pieces: list[Arrays]) -> Arrays:
    """Return a copy of these stretches, one after the other. A matrix that they share stays constant."""
    out = [np.concatenate([piece.z for piece in pieces])]
    for i, first in enumerate(pieces[0][1:], 1):
        if all(len(piece[i]) == 1 and np.array_equal(piece[i], first) for piece in pieces):
            out.append(np.array(first))
        else:
            out.append(np.concatenate([np.broadcast_to(piece[i], (piece.steps, *first.shape[1:])) for piece in pieces]))
    return Arrays(*out)


@dataclass(frozen=True)
class Settings:
    law: Law
    sizes: tuple[int, ...]  # n_x, n_z, n_u, n_w
    components: tuple[int, ...]
    plan: Plan
    longest: int  # window that the plan may come to

    @classmethod
    def of(cls, empty: Arrays, law: Law, components: ArrayLike | None, plan: Plan) -> "Settings":
        log = Log(empty, law, components, plan.weighted)
        check_method(plan.method, plan.options, log.ndim, log.form)
        longest = log.window if isinstance(log.form.loadings, OneValue) else MAX_WINDOW
        longest = longest if plan.window is None else log.with_window(plan.window).window
        return cls(law, (empty.F.shape[1], log.n_z, empty.u.shape[1], log.n_w), log.components, plan, longest)

    def log(self, arrays: Arrays, first_step: int, window: int | None = None) -> Log:
        log = Log(arrays, self.law, self.components, self.plan.weighted)
        log.first_step = first_step
        return log if window is None else log.with_window(window)

    @property
    def context(self) -> int:
        """The rows before a residue's last that it and its lagged products may need."""
        return 2 * (self.longest - 1) + WHITE_LAGS


@dataclass(frozen=True)
class Stream:
    """Rows `start` to `end` of a log. Each operation returns a new stream, so an error loses nothing.

    Separate runs are parted by a row of NaN, which counts as a row.
    """

    settings: Settings
    start: int
    end: int
    summary: Summary | None = None
    held: list[Arrays] = field(default_factory=list)  # the last rows: context, and those not yet counted
    held_rows: int = 0
    counted: int = 0  # of the held rows
    wanted: int = PILOT_ROWS  # rows to hold before choosing the grid
    head: Arrays | None = None  # the first rows, which the residues that end a stream before this one need
    partings: tuple[int, ...] = ()  # their row numbers
    open_ended: bool = False  # nothing says what leads on from the last row

    @property
    def step(self) -> int:
        """The next row's step within its run."""
        return self.end - (self.partings[-1] + 1 if self.partings else 0)

    @property
    def _worth_counting(self) -> int:
        """The rows that are gathered before they are counted, which costs a copy of the grid."""
        return self.wanted if self.summary is None else max(_BATCH_ROWS, self.summary.frame.grid.size)

    def extended(self, chunk: Arrays) -> "Stream":
        size, stream = chunk.steps, self
        if size == 0:
            return self
        if self.open_ended:
            raise InputError(
                "The chunk before left out the last row of u, F, G or noise_gain, which leads into this one. Give them "
                "a row for each row of z, or call end_run() between separate runs."
            )
        if self.end - self.start < (longest := self.settings.longest):
            head = joined([*([self.head] if self.head else []), chunk.sliced(0, longest)])
            stream = replace(self, head=head.sliced(0, longest))
        if size >= self._worth_counting:
            stream = stream._started(chunk, self.end)
            if stream.summary is not None:  # count the chunk in place, once its first rows have joined it on
                context = self.settings.context
                return stream._holding(chunk.sliced(0, context))._flushed()._count(chunk, self.end, context)
        stream = stream._holding(chunk)
        if stream.summary is None and stream.held_rows >= stream.wanted:
            stream = stream._started(joined(stream.held), stream.end - stream.held_rows)
        return (
            stream._flushed() if stream.summary is not None and stream.held_rows >= stream._worth_counting else stream
        )

    def parted(self) -> "Stream":
        """End the run, so that no residue spans it and the next."""
        if self.head is None or self.step == 0:
            return self
        last = self.held[-1].sliced(self.held[-1].steps - 1, None)
        stream = replace(self, open_ended=False).extended(last._replace(z=np.full(last.z.shape, np.nan, np.float32)))
        return replace(stream, partings=(*self.partings, self.end))

    def _holding(self, chunk: Arrays) -> "Stream":
        piece, size = joined([chunk]), chunk.steps
        pieces, wanted = [piece], self.settings.longest
        for old in reversed(self.held):
            if wanted > 0:
                pieces.insert(0, old.sliced(max(old.steps - wanted, 0), None))
                wanted -= old.steps
        fresh = joined(pieces)  # a fault is reported now, by the call that brings it
        self.settings.log(fresh, self.end - len(self.partings) + size - fresh.steps).require_sound()
        held = [*self.held, piece] if len(self.held) < _MOST_PIECES else [joined([*self.held, piece])]
        return replace(self, held=held, held_rows=self.held_rows + size, end=self.end + size)

    def _started(self, rows: Arrays, first: int, final: bool = False) -> "Stream":
        if self.summary is not None:
            return self
        try:
            log = self.settings.log(rows, first - len(self.partings))
            return replace(self, summary=self.settings.plan.start(log, long=not final)[1])
        except TooLittleDataError:
            if final or self.held_rows >= _MOST_HELD:
                raise
            return replace(self, wanted=2 * max(self.held_rows, rows.steps, self.wanted // 2))

    def _flushed(self) -> "Stream":
        """Count the held rows. The grid is chosen from them if it has not been."""
        if self.summary is not None and self.counted == self.held_rows:
            return self
        rows, first = joined(self.held), self.end - self.held_rows
        return self._started(rows, first, final=True)._count(rows, first, self.counted)

    def _count(self, rows: Arrays, first: int, counted: int) -> "Stream":
        assert self.summary is not None
        summary, size = copied(self.summary), rows.steps
        log = self.settings.log(rows, first - len(self.partings), summary.window)
        if not log.form.loadings.matches(summary.form.loadings):
            raise InputError("With fewer sensors than states, every chunk needs the same constant F, H and noise_gain.")
        scan(summary, log, first, max(counted - summary.window + 1, 0))
        kept = min(size, self.settings.context)
        held = [joined([rows.sliced(size - kept, None)])]
        return replace(self, summary=summary, held=held, held_rows=kept, counted=kept, end=first + size)

    def merged(self, other: "Stream") -> "Stream":
        """Add another stream: as the continuation of this one if it starts where this ends, else as a new run."""
        if other.head is None:
            return self
        if self.head is None:
            return replace(other, settings=self.settings)
        stream = self if other.start == self.end and not self.partings else self.parted()
        offset, theirs = stream.end - other.start, other.summary
        partings = (*stream.partings, *(row + offset for row in other.partings))
        if theirs is None:
            return replace(stream.extended(joined(other.held)), partings=partings, open_ended=other.open_ended)
        if stream.summary is None:
            log = self.settings.log(self.head, 0, theirs.window)
            stream = replace(stream, summary=self.settings.plan.empty(log, theirs.frame))
        assert stream.summary is not None
        if stream.summary.window != theirs.window or not stream.summary.form.loadings.matches(theirs.form.loadings):
            raise InputError(
                f"The accumulators cannot be merged: their residues differ, with windows of {stream.summary.window} "
                f"and {theirs.window} rows. Give both the same model and window=."
            )
        stream = stream.extended(other.head.sliced(0, theirs.window - 1))._flushed()
        assert stream.summary is not None
        joint = replace(other, summary=merged(stream.summary, theirs, offset), end=other.end + offset)
        return replace(joint, settings=self.settings, start=self.start, head=stream.head, partings=partings)

    def whole_log(self) -> Arrays | None:
        """Return every row so far, if all are still held."""
        if self.summary is not None or self.head is None:
            return None
        rows = joined(self.held)
        if not self.partings:
            return rows
        parted = np.isin(np.arange(self.start, self.end), self.partings)[:, None, None]
        return rows._replace(run_starts=parted | (rows.run_starts != 0))

    def finished(self) -> Summary:
        """Return the summary of every row so far."""
        if self.head is None:
            raise InputError("Too few steps: the accumulator is empty.")
        summary = self._flushed().summary
        assert summary is not None
        runs = np.diff([self.start - 1, *self.partings, self.end]) - 1
        statuses = summary.statuses.copy()  # the residues that the parting rows spoilt never existed
        statuses[MISSING] -= statuses.sum() - np.maximum(runs - summary.window + 1, 0).sum()
        return replace(summary, statuses=statuses)
