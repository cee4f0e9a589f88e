"""Tables of typed columns, as Arrow holds them."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..._messages import InputError
from ..table import Block, FileOptions, Floats, Ints, Table, whole_times
from .cells import (
    MISSING,
    BadCell,
    as_numpy,
    distinct,
    exact_numbers,
    floats_of,
    is_number,
    numbers,
    only_numbers,
    trimmed,
    with_nan,
)
from .dates import Dates, is_date, seconds_of

ROWS = 2**17
_SAMPLE = 60


def _holds_numbers(kind: Any) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean, pa.types.is_null
    return any(test(kind) for test in tests)


def _holds_text(kind: Any) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return any(test(kind) for test in (pa.types.is_string, pa.types.is_large_string, pa.types.is_string_view))


class ArrowTable(Table):
    def __init__(self, path: Path, schema: Any, rows: int, options: FileOptions) -> None:
        super().__init__(path, schema.names)
        self._schema, self._rows, self._options = schema, rows, options
        self._missing = [*MISSING, *(word.strip().lower() for word in options.missing if isinstance(word, str))]
        self.numeric = [i for i, kind in enumerate(schema.types) if _holds_numbers(kind)]
        self.dated = [i for i, kind in enumerate(schema.types) if pa.types.is_temporal(kind)]
        if options.lenient:  # only a guess needs to know what the text holds
            self._sort_text([i for i, kind in enumerate(schema.types) if _holds_text(kind)])

    def _sort_text(self, columns: list[int]) -> None:
        for column, cells in next(self._batches(columns, 1), {}).items() if columns else ():
            sample = self._text(cells).drop_null()[:_SAMPLE].to_pylist()
            for kind, test in ((self.numeric, is_number), (self.dated, is_date), (self.textual, bool)):
                if 2 * sum(map(test, sample)) > len(sample):
                    kind[:] = sorted([*kind, column])
                    break

    @abstractmethod
    def _batches(self, columns: Sequence[int], threads: int | None) -> Iterator[dict[int, Any]]:
        """Yield these columns, some rows at a time."""

    def _lines(self, start: int, stop: int) -> Ints:
        return np.arange(start, stop) + 1

    def read(
        self, columns: Sequence[int], time: Sequence[int] = (), threads: int | None = None, labels: Sequence[int] = ()
    ) -> Iterator[Block]:
        if len(time) > 1:
            raise InputError(f"{self.path}: in a file of this format, the time must be one column.")
        dates, done = Dates(self._options.day_first), 0
        for batch in self._batches([*columns, *time, *labels], threads):
            lines = self._lines(done, done + len(next(iter(batch.values()))))
            values, times = {}, ()
            try:
                for column in columns:
                    values[column] = self._numbers(batch[column])
                for column in time:
                    times = self._times(column, batch[column], dates)
                for column in labels:
                    values[column] = self.numbered(column, *distinct(self._text(batch[column])))
            except BadCell as bad:
                raise InputError(f"{self.place(int(lines[bad.row]), column)}: {bad.problem}") from None
            yield Block(lines, values, times)
            done += len(lines)
            self.progress = done / self._rows

    def _text(self, cells: Any) -> Any:
        if pa.types.is_nested(cells.type) or pa.types.is_fixed_size_binary(cells.type):
            raise BadCell(0, f"it holds values of type {cells.type}. Save it as one float a row.")
        return trimmed(cells, self._missing)

    def _numbers(self, cells: Any) -> Floats:
        if _holds_numbers(cells.type):
            return floats_of(cells.cast(pa.float64(), safe=False))
        text, mark = self._text(cells), self._options.decimal or "."
        return numbers(only_numbers(text, mark) if self._options.lenient else text, mark, bool(self._options.decimal))

    def _times(self, column: int, cells: Any, dates: Dates) -> Any:
        if pa.types.is_date(cells.type):
            cells = cells.cast(pa.timestamp("ms"))
        if pa.types.is_timestamp(cells.type) or pa.types.is_duration(cells.type):
            return seconds_of(cells)
        if pa.types.is_integer(cells.type):
            wide = cells if cells.type == pa.uint64() else cells.cast(pa.int64())
            stamps, null = as_numpy(wide, np.uint64 if cells.type == pa.uint64() else np.int64)
            high, low = whole_times(stamps)
            return with_nan(high, null), low
        if pa.types.is_floating(cells.type):
            return (self._numbers(cells),)
        text = self._text(cells)
        if any(map(is_number, text.drop_null()[:1].to_pylist())):
            return exact_numbers(text, self._options.decimal or ".")
        self.dated = sorted({*self.dated, column})
        return dates.seconds(text)


class ParsedTable(ArrowTable):
    """Columns that a parser has made, with the place in the file of each row."""

    def __init__(
        self, path: Path, columns: Mapping[str, Any], lines: Sequence[int], row_word: str, options: FileOptions
    ) -> None:
        self._table, self._places, self.row_word = pa.table(dict(columns)), np.array(lines, np.int64), row_word
        super().__init__(path, self._table.schema, len(lines), options)

    def _batches(self, columns: Sequence[int], threads: int | None) -> Iterator[dict[int, Any]]:
        for batch in self._table.to_batches(ROWS):
            yield {column: batch[column] for column in columns}

    def _lines(self, start: int, stop: int) -> Ints:
        return self._places[start:stop]
