"""Feeding a summary with chunks of rows."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ._arrays import Arrays, sliced
from ._core.residues import MISSING
from ._core.tally import WHITE_LAGS
from ._estimators.fit import Options
from ._faults import TooLittleDataError
from ._log import Log
from ._noise.law import Law
from ._pipeline import GridChoice, start_summary
from ._summary.merge import copied, merged
from ._summary.summary import Summary

PILOT_ROWS = 2**16  # held back until the grid is chosen
_BATCH_ROWS = 2**13  # smaller chunks are gathered before they are counted
_MOST_HELD = 2**22


def joined(pieces: list[Arrays]) -> Arrays:
    """Return a copy of these stretches, one after the other. A matrix that they share stays constant."""
    out = [np.concatenate([piece[0] for piece in pieces])]
    for i, first in enumerate(pieces[0][1:], 1):
        if all(len(piece[i]) == 1 and np.array_equal(piece[i], first) for piece in pieces):
            out.append(np.array(first))
        else:
            out.append(
                np.concatenate([np.broadcast_to(piece[i], (len(piece[0]), *first.shape[1:])) for piece in pieces])
            )
    return out


@dataclass(frozen=True)
class Settings:
    law: Law
    sizes: tuple[int, ...]  # n_x, n_z, n_u, n_w
    components: tuple[int, ...]
    window: int
    method: str
    options: Options
    grid: GridChoice
    max_memory: int

    def log(self, arrays: Arrays, first_step: int) -> Log:
        log = Log(arrays, self.law, self.components, self.method != "paper")
        log.first_step = first_step
        return log

    @property
    def context(self) -> int:
        """The rows before a residue's last that it and its lagged products need."""
        return 2 * (self.window - 1) + WHITE_LAGS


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
    run_rows: int = 0  # since the last parting row
    partings: int = 0
    open_ended: bool = False  # nothing says what leads on from the last row
    residues: int = 0  # that the runs have, usable or not

    def extended(self, chunk: Arrays, parting: bool = False) -> "Stream":
        size, back = len(chunk[0]), self.settings.window - 1
        if size == 0:
            return self
        if self.open_ended and not parting:
            raise ValueError(
                "The chunk before left out the last row of u, F, G or noise_gain, which leads into this one. Give them "
                "a row for each row of z, or call end_run() between separate runs."
            )
        head = self.head
        if self.end - self.start < back:
            head = sliced(joined([*([head] if head else []), sliced(chunk, 0, back)]), 0, back)
        run_rows = 0 if parting else self.run_rows + size
        added = max(run_rows - back, 0) - (0 if parting else max(self.run_rows - back, 0))
        stream = replace(self, head=head, run_rows=run_rows, residues=self.residues + added)
        if size >= (self.wanted if self.summary is None else _BATCH_ROWS):
            stream = stream._started(chunk, self.end)
            if stream.summary is not None:
                return stream._holding(sliced(chunk, 0, self.settings.context)).flushed()._scanned(chunk)
        stream = stream._holding(chunk)
        if stream.summary is None and stream.held_rows >= stream.wanted:
            stream = stream._started(joined(stream.held), stream.end - stream.held_rows)
        return stream.flushed() if stream.summary is not None and stream.held_rows >= _BATCH_ROWS else stream

    def parted(self) -> "Stream":
        """End the run, so that no residue spans it and the next."""
        if self.run_rows == 0:
            return self
        last = sliced(self.held[-1], len(self.held[-1][0]) - 1, None)
        stream = self.extended([np.full(last[0].shape, np.nan, np.float32), *last[1:]], parting=True)
        return replace(stream, partings=self.partings + 1, open_ended=False)

    def _holding(self, chunk: Arrays) -> "Stream":
        piece, size = joined([chunk]), len(chunk[0])
        before: list[Arrays] = []
        rows = 0
        for old in reversed(self.held):
            if rows < self.settings.window:
                before.insert(0, sliced(old, max(len(old[0]) - self.settings.window + rows, 0), None))
                rows += len(before[0][0])
        fresh = joined([*before, piece])  # a fault is reported now, by the call that brings it
        self.settings.log(fresh, self.end - self.partings + size - len(fresh[0])).require_sound()
        held = [*self.held, piece]
        return replace(
            self, held=[joined(held)] if len(held) > 64 else held, held_rows=self.held_rows + size, end=self.end + size
        )

    def _started(self, pilot: Arrays, first_step: int, final: bool = False) -> "Stream":
        if self.summary is not None:
            return self
        settings = self.settings
        try:
            log = settings.log(pilot, first_step)
            return replace(
                self,
                summary=start_summary(
                    log, settings.method, settings.options, settings.grid, settings.max_memory, not final
                ),
            )
        except TooLittleDataError:
            if final or self.held_rows >= _MOST_HELD:
                raise
            return replace(self, wanted=2 * max(self.held_rows, len(pilot[0]), self.wanted // 2))

    def flushed(self) -> "Stream":
        """Count the held rows. The grid is chosen from them if it has not been."""
        if self.summary is not None and self.counted == self.held_rows:
            return self
        rows, first = joined(self.held), self.end - self.held_rows
        return self._started(rows, first, final=True)._count(rows, first, self.counted)

    def _scanned(self, chunk: Arrays) -> "Stream":
        """Count a chunk in place, whose first rows are counted already."""
        return self._count(chunk, self.end - self.settings.context, self.settings.context)

    def _count(self, rows: Arrays, first: int, counted: int) -> "Stream":
        assert self.summary is not None
        summary, size = copied(self.summary), len(rows[0])
        log = self.settings.log(rows, first - self.partings)
        if log.window != summary.window or not log.form.matches(summary.form):
            raise ValueError("With fewer sensors than states, every chunk needs the same constant F, H and noise_gain.")
        summary.scan(log, first, max(counted - self.settings.window + 1, 0))
        kept = min(size, self.settings.context)
        held = [joined([sliced(rows, size - kept, None)])]
        return replace(self, summary=summary, held=held, held_rows=kept, counted=kept, end=first + size)

    def merged(self, other: "Stream") -> "Stream":
        """Add another stream: as the continuation of this one if it starts where this ends, else as a new run."""
        if other.head is None:
            return self
        if self.head is None:
            return other
        stream = self if other.start == self.end and not self.partings else self.parted()
        offset, back = stream.end - other.start, self.settings.window - 1
        spanning = max(stream.run_rows + len(other.head[0]) - back, 0) - max(stream.run_rows - back, 0)
        totals: dict[str, Any] = {
            "residues": stream.residues + other.residues + spanning,
            "run_rows": other.run_rows + (0 if other.partings else stream.run_rows),
            "partings": stream.partings + other.partings,
            "open_ended": other.open_ended,
        }
        if other.summary is None:
            return replace(stream.extended(joined(other.held)), **totals)
        if stream.summary is None:
            stream = replace(
                stream,
                summary=Summary.empty(
                    self.settings.log(other.head, 0), other.summary.frame, other.summary.thin, self.settings.max_memory
                ),
            )
        stream = stream.extended(other.head).flushed()
        assert stream.summary is not None
        summary = merged(stream.summary, other.summary, offset)
        return replace(
            other,
            settings=self.settings,
            start=self.start,
            end=other.end + offset,
            summary=summary,
            head=stream.head,
            **totals,
        )

    def finished(self) -> Summary:
        """Return the summary of every row so far."""
        if self.head is None:
            raise ValueError("Too few steps: the accumulator is empty.")
        summary = self.flushed().summary
        assert summary is not None
        statuses = summary.statuses.copy()
        statuses[MISSING] -= statuses.sum() - self.residues  # those that the parting rows spoilt never existed
        return replace(summary, statuses=statuses)
