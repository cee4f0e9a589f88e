"""A log and its model file, as chunks of the library's arguments."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._messages import InputError
from .._model.linear import LinearModel
from .._model.noise.resolve import Noise
from .clock import Clock
from .dynamics import Dynamics
from .entries import Matrix, stacked
from .line_map import LineMap
from .model_file import ModelFile
from .section import is_real
from .sensor import Sensor
from .table import Block, Floats, Table

CHUNK_ROWS = 2**17  # the same for every format, so that the result is too


@dataclass(frozen=True)
class Chunk:
    model: LinearModel
    z: Floats
    noise: Noise
    u: Floats | None
    last: bool


class ModelledLog:
    def __init__(self, spec: ModelFile, table: Table) -> None:
        self.spec, self.table, columns = spec, table, spec.columns
        self._z, self._time = (
            [int(i) for name in columns.names(key) for i in table.find(name, columns.key(key)).flat]
            for key in ("z", "time")
        )
        if len(set(self._z)) < len(self._z):
            raise InputError("[columns] z names a column twice.")
        if len(self._time) > 1 and not (len(self._time) == 2 and set(self._time) <= set(table.dated)):
            raise columns.wrong("time", "one column, or a date's and a time of day's")
        self._u = Matrix.vector(columns, "u", table)
        self.sensors = [table.name(column) for column in self._z]
        self.dynamics = Dynamics(spec, table, len(self._z), len(self._u))
        self.sensor = Sensor(spec, table, len(self._z))
        self.clock = Clock(spec.time, self.dynamics.follows_steps, lambda line: table.place(line, self._time[0]))
        self.line_map = LineMap(table.row_word, spec.file.every)
        self._needs = self.sensor.needs + self.dynamics.needs
        self._columns = list(dict.fromkeys([*self._z, *self._u.columns, *(need.column for need in self._needs)]))
        self._incomplete: dict[int, tuple[int, int]] = {}  # by column: a count, and the first line
        self._seen = np.zeros(len(self._z), bool)
        self.rows, self.lines = 0, (0, 0)

    @property
    def timed(self) -> bool:
        return bool(self._time)

    @property
    def warnings(self) -> list[str]:
        """What is doubtful about the file, once it has been read."""
        incomplete = [
            f"{count:,} measured row(s) lack a value that the model needs, first at {self.table.place(line, column)}. "
            "Their measurements were taken as missing."
            for column, (count, line) in self._incomplete.items()
        ]
        return self.table.warnings + self.sensor.warnings + self.clock.warnings + incomplete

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
        """Yield the log in order, or with `whole` in one piece. A row of NaN parts the two sides of a break."""
        held: list[Block] = []
        count = 0
        for block in self._blocks(threads):
            progress(self.table.progress)
            held.append(block)
            count += len(block)
            while count > CHUNK_ROWS and not whole:  # one more row is needed to judge the chunk's last step
                needed = len(held[-1]) - (count - CHUNK_ROWS)
                rows = Block.joined([*held[:-1], held[-1][: needed + 1]])
                held, count = [held[-1][needed:]], count - CHUNK_ROWS
                yield self._chunk(rows, last=False)
        if not count:
            raise InputError(f"{self.table.path} has no rows with values in the columns that the model file names.")
        yield self._chunk(Block.joined(held), last=True)

    def _blocks(self, threads: int | None) -> Iterator[Block]:
        options, seen = self.spec.file, 0
        marks = [float(item) for item in options.missing if is_real(item)]
        with np.errstate(over="ignore"):
            marks += np.array(marks, np.float32).tolist()
        for block in self.table.read(self._columns, self._time, threads):
            if options.every > 1:
                block, seen = block[-seen % options.every :: options.every], seen + len(block)
            if marks:
                block.values.update({c: np.where(np.isin(v, marks), np.nan, v) for c, v in block.values.items()})
            for column, values in (*block.values.items(), *zip(self._time[:1], block.time, strict=False)):
                if (infinite := np.isinf(values)).any():
                    raise InputError(
                        f"{self.table.place(block.lines[infinite.argmax()], column)}: the value is infinite. If it "
                        "stands for a missing value, set missing = [inf, -inf] under [file] in the model file."
                    )
            if block.time and (untimed := np.isnan(block.time[0])).any():  # the times around an empty row say it all
                block = block[~(untimed & np.all([np.isnan(values) for values in block.values.values()], axis=0))]
            if len(block):
                yield block

    def _chunk(self, block: Block, last: bool) -> Chunk:
        """Make a chunk of the rows. Unless it is the last, the final row belongs to the next."""
        breaks, gaps = np.empty(0, np.int64), np.empty(0, bool)
        dt: Any = self.clock.step or 1.0
        if block.time and len(block) > 1:
            steps, breaks, gaps = self.clock.judge(block)
            dt = np.append(steps, [self.clock.step] * last)
        block = Block(block.lines, block.values)[: len(block) - (not last)]
        self.rows, self.lines = self.rows + len(block), (self.lines[0] or int(block.lines[0]), int(block.lines[-1]))
        z = self._measurements(block, last)
        if len(breaks):
            source = np.insert(np.arange(len(block)), breaks + 1, breaks)
            breaks = breaks + 1 + np.arange(len(breaks))
            block, z, dt = block[source], z[source], dt[source]
            z[breaks] = np.nan
        first_step = self.line_map.length
        self.line_map.extend(block.lines, breaks, gaps)
        with self.located(first_step):
            u = self._u.at(block, dt)[..., 0] if len(self._u) else None
            return Chunk(self.dynamics.at(block, dt, self.clock.step or 1.0), z, self.sensor.at(block), u, last)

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
