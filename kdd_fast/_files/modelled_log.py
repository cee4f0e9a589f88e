"""A log and its model file, as the library's arguments."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._messages import InputError
from .._model.linear import LinearModel
from .._model.noise.mixture import Gaussian
from .._model.noise.resolve import Noise
from .clock import LONG_IF_SCALED, Clock, from_digits
from .columns import Columns
from .dynamics import Dynamics
from .entries import Matrix, stacked
from .geodesy import on_the_map
from .line_map import LineMap, Split
from .model_file import ModelFile
from .section import is_real
from .sensor import Sensor
from .table import Block, Flags, Floats, Ints, Table
from .tracks import TURN, Arranger, Tracks

CHUNK_ROWS = 2**17  # the same for every format, so that the result is too
_NONE = np.empty(0, np.int64)


@dataclass(frozen=True)
class Chunk:
    model: LinearModel
    z: Floats
    noise: Noise
    u: Floats | None
    last: bool
    runs: Ints | None = None  # of each row, if this is the whole log and has breaks


@dataclass(frozen=True)
class Runs:
    """A whole log for a filter, which needs no row at a break, and can coast through a short gap."""

    tracks: Tracks
    dt: Floats | float
    z: Floats
    noise: Noise
    u: Floats | None
    labels: Ints  # the run of each row
    logged: Flags  # false for the rows that fill a gap


class ModelledLog:
    def __init__(self, spec: ModelFile, table: Table) -> None:
        self.spec, self.table, self.columns = spec, table, Columns(spec, table)
        self._z, self._time, self.sensors = self.columns.z, self.columns.time, self.columns.sensors
        self._u = Matrix.vector(spec.columns, "u", table)
        self.dynamics = Dynamics(spec, table, len(self._z), len(self._u))
        self.sensor = Sensor(spec, table, len(self._z))
        self.clock = Clock(spec.time, self.dynamics.follows_steps, lambda line: table.place(line, self._time[0]))
        self.line_map = LineMap(table.row_word, spec.file.every)
        self._needs = self.sensor.needs + self.dynamics.needs
        self._between = [*self._u.columns, *(need.column for need in self._needs if need.between)]
        self.arranger = Arranger(spec, table, self.columns, has_inputs=bool(self._between))
        self._columns = list(dict.fromkeys([*self._z, *self._u.columns, *(need.column for need in self._needs)]))
        self._incomplete: dict[int, tuple[int, int]] = {}  # by column: a count, and the first line
        self._seen = np.zeros(len(self._z), bool)
        self.rows, self.lines = 0, (0, 0)  # as read from the file
        self.track_count = 1
        self._part: Tracks | None = None

    def of_part(self, part: Tracks) -> "ModelledLog":
        """Return a log of only these rows of this one."""
        log = ModelledLog(self.spec, self.table)
        log._part, log.rows = part, len(part.block)
        log.lines = int(part.block.lines.min()), int(part.block.lines.max())
        return log

    @property
    def timed(self) -> bool:
        return bool(self._time)

    @property
    def time_unit(self) -> str:
        """The unit of the steps' lengths, or "" if it is not known."""
        dated = self.timed and self._time[0] in self.table.dated and self.spec.time.scale == 1
        return self.spec.time.unit or ("s" if dated else "")

    @property
    def warnings(self) -> list[str]:
        """What is doubtful about the file, once it has been read."""
        incomplete = [
            f"{count:,} measured row(s) lack a value that the model needs, first at {self.table.place(line, column)}. "
            "Their measurements were taken as missing."
            for column, (count, line) in self._incomplete.items()
        ]
        of_the_file = self.table.warnings + self.sensor.warnings + self.arranger.warnings
        return (of_the_file if self._part is None else []) + self.clock.warnings + incomplete

    @contextmanager
    def located(self, first_step: int = 0) -> Iterator[None]:
        """Name lines of the file in the library's errors."""
        try:
            yield
        except InputError as error:
            raise InputError(self.line_map.located(error.message, first_step)) from None

    def chunks(
        self, threads: int | None, progress: Callable[[float], None], whole: bool = False
    ) -> Generator[Chunk, None, None]:
        """Yield the log in order. It comes in one piece with `whole`, or if it cannot be streamed."""
        if whole or self.arranger.needed or self.dynamics.has_no_residues:
            tracks = self.tracks(threads, progress)
            yield self._chunk(tracks.block, np.flatnonzero(tracks.first[1:]), last=True)
            return
        held: list[Block] = []
        count = 0
        for block in self._blocks(threads, progress):
            held.append(block)
            count += len(block)
            while count > CHUNK_ROWS:  # one more row is needed to judge the chunk's last step
                needed = len(held[-1]) - (count - CHUNK_ROWS)
                rows = Block.joined([*held[:-1], held[-1][: needed + 1]])
                held, count = [held[-1][needed:]], count - CHUNK_ROWS
                yield self._chunk(rows, _NONE, last=False)
        yield self._chunk(Block.joined(held), _NONE, last=True)

    def tracks(self, threads: int | None, progress: Callable[[float], None]) -> Tracks:
        """Read the whole log."""
        tracks = self._part or self.arranger.arranged(Block.joined(list(self._blocks(threads, progress))))
        self.track_count = int(tracks.first.sum())
        return tracks

    def in_runs(self, tracks: Tracks) -> Runs:
        tracks = tracks[:]  # whose columns may be replaced
        block = tracks.block
        dt, breaks, splits = self._judged(block, np.flatnonzero(tracks.first[1:]), last=True)
        z = self._measurements(block, last=True)
        copies, ends = np.ones(len(block), np.int64), np.zeros(len(block), bool)
        ends[breaks] = True
        if self.timed and not (self._between or self.dynamics.follows_steps or self.spec.time.max_step):
            gaps = breaks[splits == Split.GAP]
            lengths = self.clock.steps(block)[gaps] / (self.clock.step or 1.0)
            whole = (lengths < LONG_IF_SCALED + 0.5) & (np.abs(lengths - np.rint(lengths)) < 0.25)
            copies[gaps[whole]], ends[gaps[whole]] = np.rint(lengths[whole]), False
        for column in self._between:  # without it, the next state cannot be predicted
            lacking = np.isnan(block.values[column])
            ends |= lacking
            block.values[column] = np.where(lacking, np.nanmedian(block.values[column]), block.values[column])
        source = np.repeat(np.arange(len(block)), copies)
        logged = np.diff(source, prepend=-1) > 0
        tracks, dt = tracks[source], dt[source] if np.ndim(dt) else dt
        self.line_map.extend(tracks.block.lines, _NONE, _NONE, filled=False)
        with self.located():
            noise, u = self._noise(tracks.block), self._inputs(tracks.block, dt)
        labels = (np.cumsum(ends) - ends)[source]
        return Runs(tracks, dt, np.where(logged[:, None], z[source], np.nan), noise, u, labels, logged)

    def model(self, runs: Runs, **unknowns: float) -> LinearModel:
        return self.dynamics.at(runs.tracks.block, runs.dt, self.clock.step or 1.0, unknowns)

    def _blocks(self, threads: int | None, progress: Callable[[float], None]) -> Iterator[Block]:
        options, seen = self.spec.file, 0
        marks = [float(item) for item in options.missing if is_real(item)]
        with np.errstate(over="ignore"):
            marks += np.array(marks, np.float32).tolist()
        for block in self.table.read(self._columns, self._time, threads, self.columns.id + self.columns.hemispheres):
            progress(self.table.progress)
            if options.every > 1:
                block, seen = block[-seen % options.every :: options.every], seen + len(block)
            if marks:
                for column in self._columns:
                    block.values[column] = np.where(np.isin(block.values[column], marks), np.nan, block.values[column])
            for column, values in (*block.values.items(), *zip(self._time[:1], block.time, strict=False)):
                if (infinite := np.isinf(values)).any():
                    raise InputError(
                        f"{self.table.place(block.lines[infinite.argmax()], column)}: the value is infinite. If it "
                        "stands for a missing value, set missing = [inf, -inf] under [file] in the model file."
                    )
            if block.time and (untimed := np.isnan(block.time[0])).any():  # the times around an empty row say it all
                block = block[~(untimed & np.all([np.isnan(values) for values in block.values.values()], axis=0))]
            for column in self.columns.scales.keys() & self._columns:
                block.values[column] = block.values[column] * self.columns.scales[column]
            if block.time and self.spec.time.digits:
                block = replace(block, time=(from_digits(np.sum(block.time, axis=0), self.spec.time.digits),))
            if len(block):
                self.rows += len(block)
                self.lines = self.lines[0] or int(block.lines[0]), int(block.lines[-1])
                yield block
        if not self.rows:
            raise InputError(f"{self.table.path} has no rows with values in the columns that the model file names.")

    def _judged(self, block: Block, joins: Ints, last: bool) -> tuple[Any, Ints, Ints]:
        """Return the time from each row to the next, the rows after which the log is split, and why."""
        if not block.time or len(block) < 2:
            return self.clock.step or 1.0, joins, np.full(len(joins), Split.TRACK)
        steps, breaks, splits = self.clock.judge(block, joins)
        return np.append(steps, [self.clock.step] * last), breaks, splits

    def _noise(self, block: Block) -> Noise:
        noise = self.sensor.at(block)
        if self.columns.geodetic and isinstance(noise, Gaussian) and noise.cov.shape[-1] > 1:
            return Gaussian(on_the_map(noise.cov, block.values[TURN]), noise.mean)
        return noise

    def _inputs(self, block: Block, dt: Floats | float) -> Floats | None:
        return self._u.at(block, dt)[..., 0] if len(self._u) else None

    def _chunk(self, block: Block, joins: Ints, last: bool) -> Chunk:
        """Return a chunk of the rows. Unless it is the `last`, the final row is left over.

        A whole log is parted into runs. A stream takes no runs, and gets a row of NaN at each break instead.
        """
        dt, breaks, splits = self._judged(block, joins, last)
        block = Block(block.lines, block.values)[: len(block) - (not last)]
        z = self._measurements(block, last)
        runs = None
        if len(breaks) and last and not self.line_map.length:
            breaks = breaks + 1
            runs = breaks.searchsorted(np.arange(len(block)), "right")
        elif len(breaks):
            source = np.insert(np.arange(len(block)), breaks + 1, breaks)
            breaks = breaks + 1 + np.arange(len(breaks))
            block, z, dt = block[source], z[source], dt[source] if np.ndim(dt) else dt
            z[breaks] = np.nan
        first_step = self.line_map.length
        self.line_map.extend(block.lines, breaks, splits, filled=runs is None)
        with self.located(first_step):
            model = self.dynamics.at(block, dt, self.clock.step or 1.0)
            return Chunk(model, z, self._noise(block), self._inputs(block, dt), last, runs)

    def _measurements(self, block: Block, last: bool) -> Floats:
        """Return z, with NaN also where the model or the noise lacks a value."""
        z = stacked([block.values[column] for column in self._z])
        if not self._seen.all():
            self._seen |= ~np.isnan(z).all(axis=0)
            if last and not self._seen.all():
                raise InputError(f"Column {self.sensors[self._seen.argmin()]!r} of {self.table.path} has no values.")
        for column, sensors, between in self._needs:
            if (lacking := np.isnan(block.values[column])).any():
                lacking[-1] &= not (last and between)  # it leads to no next row
                absent = np.isnan(z[:, sensors])
                lacking &= ~(absent.all(axis=1) if between else absent.any(axis=1))
                if lacking.any():
                    count, line = self._incomplete.get(column, (0, int(block.lines[lacking.argmax()])))
                    self._incomplete[column] = count + int(lacking.sum()), line
                    z = np.where(lacking[:, None] & np.isin(np.arange(z.shape[1]), sensors), np.nan, z)
        return z
