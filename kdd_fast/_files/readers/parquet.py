"""Parquet files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from ..._messages import InputError
from ..table import Block, FileOptions, Floats, Table, whole_times
from .cells import MISSING, BadCell, as_numpy, exact_numbers, floats_of, is_number, numbers, trimmed, with_nan
from .dates import Dates, seconds_of

_ROWS = 2**17


def _holds_numbers(kind: Any) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean, pa.types.is_null
    return any(test(kind) for test in tests)


class ParquetTable(Table):
    def __init__(self, path: Path, stream: BinaryIO, options: FileOptions) -> None:
        self.path, self._options = path, options
        with self._explained():
            self._file = pyarrow.parquet.ParquetFile(stream, pre_buffer=False, buffer_size=2**20)
        self._schema = self._file.schema_arrow
        super().__init__(path, self._schema.names)
        self.numeric = [i for i, kind in enumerate(self._schema.types) if _holds_numbers(kind)]
        self.dated = [i for i, kind in enumerate(self._schema.types) if pa.types.is_temporal(kind)]
        self._missing = [*MISSING, *(word.strip().lower() for word in options.missing if isinstance(word, str))]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.path} cannot be read as Parquet; it may be cut short. {error}") from None

    def read(self, columns: Sequence[int], time: Sequence[int] = (), threads: int | None = None) -> Iterator[Block]:
        if len(time) > 1:
            raise InputError(f"{self.path}: in a Parquet file, the time must be one column.")
        names = {column: self._schema.names[column] for column in (*columns, *time)}
        dates, done = Dates(self._options.day_first), 0
        with self._explained():
            for batch in self._file.iter_batches(_ROWS, columns=list(names.values()), use_threads=threads != 1):
                values, times = {}, ()
                try:
                    for column in columns:
                        values[column] = self._numbers(batch[names[column]])
                    for column in time:
                        times = self._times(batch[names[column]], dates)
                except BadCell as bad:
                    raise InputError(f"{self.place(done + bad.row + 1, column)}: {bad.problem}") from None
                yield Block(np.arange(done, done + len(batch)) + 1, values, times)
                done += len(batch)
                self.progress = done / self._file.metadata.num_rows

    def _text(self, cells: Any) -> Any:
        if pa.types.is_nested(cells.type):
            raise BadCell(0, f"it holds values of type {cells.type}, not one number a row.")
        return trimmed(cells, self._missing)

    def _numbers(self, cells: Any) -> Floats:
        if _holds_numbers(cells.type):
            return floats_of(cells.cast(pa.float64(), safe=False))
        return numbers(self._text(cells), self._options.decimal or ".", self._options.decimal is not None)

    def _times(self, cells: Any, dates: Dates) -> Any:
        if pa.types.is_date(cells.type):
            cells = cells.cast(pa.timestamp("ms"))
        if pa.types.is_timestamp(cells.type) or pa.types.is_duration(cells.type):
            return seconds_of(cells)
        if pa.types.is_integer(cells.type):
            stamps, null = as_numpy(cells.cast(pa.int64()), np.int64)
            high, low = whole_times(stamps)
            return with_nan(high, null), low
        if pa.types.is_floating(cells.type):
            return (self._numbers(cells),)
        text = self._text(cells)
        numeric = any(map(is_number, text.drop_null()[:1].to_pylist()))
        return exact_numbers(text, self._options.decimal or ".") if numeric else dates.seconds(text)
