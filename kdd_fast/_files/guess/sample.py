"""The first rows of a log, with every column as numbers."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ..._messages import InputError
from ..names import shown
from ..readers.cells import BadCell, is_number
from ..readers.dates import Dates
from ..table import Block, FileOptions, Floats, Table
from .vocabulary import Name, parsed, unit_of

_MOST_ROWS = 300_000
_MOST_CELLS = 6_000_000
_LISTED = 6
_HUGE = 1e30
_FEW_LABELS = 0.2  # of the rows


def present(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _fills(values: Floats) -> list[float]:
    """Return the infinities among the values, and the one or two huge numbers that a writer may fill gaps with."""
    huge = np.unique(values[np.abs(values) > _HUGE])
    return (huge if len(present(huge)) <= 2 else huge[np.isinf(huge)]).tolist()


def _seconds(texts: list[str], day_first: bool | None) -> Floats | None:
    if all(map(is_number, texts)):  # Parquet's durations
        return np.array(texts, float)
    for order in (day_first, True):  # if the order is open, reading the log will say so
        with suppress(BadCell):
            return np.sum(Dates(order).seconds(pa.array(texts, pa.string())), axis=0)
    return None


class Sample(Table):
    """It stands in for the log, and can be read again and again.

    Attributes:
        values: By column: its numbers, the seconds of its dates, or a number for each of its texts.
        fills: For each column of numbers, its infinite and huge values, which are NaN here.
        texts: The distinct texts of each column that is not of numbers, or is named as an ID.
    """

    def __init__(self, table: Table, options: FileOptions, ids: Sequence[int]) -> None:
        super().__init__(table.path, table.names)
        self.aliases, self.groups, self.row_word = table.aliases, table.groups, table.row_word
        self.units = table.units
        self.header_hint, self.joins_times = table.header_hint, table.joins_times
        as_text = {*table.dated, *table.textual, *ids, *(i for i in table.numeric if self.words(i).is_sure_id)}
        self.numeric = [column for column in table.numeric if column not in as_text]
        if not self.numeric:
            raise InputError(f"{table.path} has no column of numbers.")
        blocks, most = list[Block](), min(_MOST_ROWS, _MOST_CELLS // (len(self.numeric) + len(as_text)))
        for block in table.read(self.numeric, labels=sorted(as_text)):
            blocks.append(block)
            if sum(map(len, blocks)) >= most:
                break
        if not blocks:
            raise InputError(f"{table.path} has no rows of numbers.")
        block = Block.joined(blocks)[:most]
        self.lines, self.values = block.lines, dict(sorted(block.values.items()))
        marks = [mark for mark in options.missing if not isinstance(mark, str)]
        self.fills = {column: _fills(self.values[column]) for column in self.numeric}
        for column, fills in self.fills.items():
            self.blank(column, marks + fills)
        self.texts = {column: list(texts) for column, texts in table.labels.items()}
        for column in set(table.dated) - set(ids):
            if self.texts[column] and (seconds := _seconds(self.texts[column], options.day_first)) is not None:
                self.values[column] = np.append(seconds, np.nan)[np.nan_to_num(self.values[column], nan=-1).astype(int)]
                self.dated = sorted([*self.dated, column])
        self.textual = sorted(as_text - set(table.dated) | set(ids))
        self.distinct = {column: len(np.unique(present(values))) for column, values in self.values.items()}

    def __len__(self) -> int:
        return len(self.lines)

    def blank(self, column: int, marks: Sequence[float]) -> None:
        self.values[column] = np.where(np.isin(self.values[column], marks), np.nan, self.values[column])

    def words(self, column: int) -> Name:
        name = parsed(self.name(column) if self.is_named(column) else "")
        return replace(name, unit=unit_of(self.units[column])) if self.units[column] and not name.unit else name

    @property
    def is_traffic(self) -> bool:
        """Whether it is a log of ships or aircraft, as AIS and ADS-B give."""
        return any(self.words(column).is_sure_id for column in self.textual)

    def is_named(self, column: int) -> bool:
        return self.names[column] != f"column {column + 1}"

    def is_whole(self, column: int) -> bool:
        return not (present(self.values[column]) % 1).any()

    def is_label(self, column: int) -> bool:
        """Say whether the column holds text, or a few whole numbers."""
        few = self.distinct[column] <= _FEW_LABELS * len(self)
        return column in self.textual or (column in self.numeric and few and self.is_whole(column))

    def counts(self, column: int) -> bool:
        """Say whether the column goes up by one fixed amount or not at all, but for a few gaps or new starts."""
        steps = np.diff(present(self.values[column]))
        moves = steps[steps != 0]
        if len(moves) < 2 or (usual := np.median(moves)) <= 0:
            return False
        return bool(np.mean(np.abs(moves / usual - 1) < 1e-6) > 0.9 or self._counts_with_gaps(moves / usual))

    @staticmethod
    def _counts_with_gaps(moves: Floats) -> bool:
        return bool((moves > 0).all() and np.mean(moves == 1) > 0.7 and not (moves % 1).any())

    def listed(self, columns: Sequence[int]) -> str:
        return ", ".join(repr(self.name(column)) for column in columns[:_LISTED]) + ", ..." * (len(columns) > _LISTED)

    def reference(self, column: int) -> str:
        """Return the column's name for a model file, or its position where the name would not do."""
        name = self.name(column)
        sound = sum(shown(other) == name for other in self.names) == 1 and "\ufffd" not in name
        return name if sound else f"column {column + 1}"

    def read(
        self, columns: Sequence[int], time: Sequence[int] = (), threads: int | None = None, labels: Sequence[int] = ()
    ) -> Iterator[Block]:
        if unread := [column for column in (*columns, *time) if column not in self.numeric + self.dated]:
            raise InputError(f"Column {self.name(unread[0])!r} of {self.path} holds no numbers or dates.")
        values = {column: self.values[column] for column in columns}
        for column in labels:
            codes, places = np.unique(self.values[column], return_inverse=True)
            known = self.texts.get(column)
            texts = [known[int(code)] if known else repr(code).removesuffix(".0") for code in present(codes).tolist()]
            values[column] = self.numbered(column, texts, np.where(np.isfinite(self.values[column]), places, np.nan))
        yield Block(self.lines, values, (np.sum([self.values[column] for column in time], axis=0),) if time else ())
