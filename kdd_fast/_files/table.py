"""What every reader gives: named columns, a block of rows at a time."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .._messages import InputError
from .names import readings, shown, suggestion

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]


@dataclass(frozen=True)
class FileOptions:
    """The model file's [file] table. None leaves the choice to the reader."""

    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None  # its line, or 0 if there is none
    day_first: bool | None = None
    missing: tuple[str | float, ...] = ()
    every: int = 1
    sheet: str | None = None
    lenient: bool = False  # read a bad cell as missing; for guessing at columns, never for a result


@dataclass(frozen=True)
class Block:
    """Consecutive rows. NaN is a missing value."""

    lines: Ints  # where each row is in the file, from 1
    values: dict[int, Floats]  # by column
    time: tuple[Floats, ...] = ()  # one part, or two whose sum has more digits than a float holds

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | Flags | Ints) -> "Block":
        values = {column: array[rows] for column, array in self.values.items()}
        return Block(self.lines[rows], values, tuple(part[rows] for part in self.time))

    def steps(self) -> Floats:
        """Return the time from each row to the next, in the stamps' units."""
        steps = np.diff(self.time[0])
        for part in self.time[1:]:
            steps += np.diff(part)
        return steps

    @staticmethod
    def joined(blocks: Sequence["Block"]) -> "Block":
        if len(blocks) == 1:
            return blocks[0]
        time = tuple(
            np.concatenate([block.time[i] if i < len(block.time) else np.zeros(len(block)) for block in blocks])
            for i in range(max(len(block.time) for block in blocks))
        )
        values = {column: np.concatenate([block.values[column] for block in blocks]) for column in blocks[0].values}
        return Block(np.concatenate([block.lines for block in blocks]), values, time)


def whole_times(stamps: NDArray[np.integer]) -> tuple[Floats, ...]:
    """Return whole numbers as the parts of `Block.time`, with no digit lost."""
    low = stamps % 2048
    return (stamps - low).astype(float), low.astype(float)


class Table(ABC):
    """A file's columns. It is read once.

    Attributes:
        names: One for each column; "column 3" where the file gives none.
        aliases: For each column, the other names that it answers to.
        units: For each column, the unit that the file states apart from its name, or "".
        groups: The columns behind each array of a file that holds arrays, in the array's shape.
        numeric, dated, textual: The columns that hold numbers, dates or times of day, and other text.
        labels: For each column that was read as labels, the number that stands for each text.
        warnings: What was left out of the file, once it has been read.
        progress: The share of the file that has been read.
    """

    row_word = "row"
    header_hint = ""
    joins_times = False  # whether the time may be a date in one column and a time of day in another

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        self.path = path
        self.names = [name or f"column {i + 1}" for i, name in enumerate(names)]
        self.aliases: list[list[str]] = [[] for _ in names]
        self.units = [""] * len(names)
        self.groups: dict[str, Ints] = {}
        self.numeric: list[int] = []
        self.dated: list[int] = []
        self.textual: list[int] = []
        self.labels: dict[int, dict[str, int]] = {}
        self.warnings: list[str] = []
        self.progress = 0.0

    @abstractmethod
    def read(
        self, columns: Sequence[int], time: Sequence[int] = (), threads: int | None = None, labels: Sequence[int] = ()
    ) -> Iterator[Block]:
        """Yield the rows of these columns.

        `time` is one column, or a date's and a time of day's. The columns in `labels` may hold any text, and come as
        numbers that count their distinct texts.
        """

    def focus(self, columns: Sequence[int]) -> None:  # noqa: B027
        """If the file holds series of several lengths, list those that go with the first of these that is one."""

    def numbered(self, column: int, texts: Sequence[str], places: Floats) -> Floats:
        """Return the number of each row's label, given its place among `texts`, or NaN."""
        known = self.labels.setdefault(column, {})
        numbers = np.array([*(known.setdefault(text, len(known)) for text in texts), np.nan])
        return numbers[np.nan_to_num(places, nan=-1).astype(np.int64)]

    def name(self, column: int) -> str:
        return shown(self.names[column])

    def place(self, line: int, column: int | None = None) -> str:
        return f"{self.path}, {self.row_word} {line:,}" + ("" if column is None else f", column {self.name(column)!r}")

    def lookup(self, name: str) -> Ints | None:
        """Return the column with this name as a 0-d array, or an array's columns, or None."""
        if name in self.groups:
            return self.groups[name]
        wanted = readings(name)
        for matches in (
            lambda i: self.names[i] == name,
            lambda i: wanted & readings(self.names[i]),
            lambda i: any(wanted & readings(alias) for alias in self.aliases[i]),
        ):
            found = [i for i in range(len(self.names)) if matches(i)]
            if len(found) > 1:
                choices = " or ".join(f'"column {i + 1}"' for i in found)
                raise InputError(f"{self.path} has {len(found)} columns named {shown(name)!r}. Choose {choices}.")
            if found:
                return np.array(found[0])
        if (position := re.fullmatch(r"column ?(\d+)", name.strip().lower())) and 0 < int(position[1]) <= len(
            self.names
        ):
            return np.array(int(position[1]) - 1)
        alike = [columns for group, columns in self.groups.items() if wanted & readings(group)]
        return alike[0] if len(alike) == 1 else None

    def find(self, name: str, key: str) -> Ints:
        """Like `lookup`, but raise an error that names the model file's `key`."""
        found = self.lookup(name)
        if found is None and name.isdecimal():
            found = self.lookup(f"column {name}")
        if found is None:
            hint = suggestion(name, [*self.groups, *self.names], "columns")
            raise InputError(f"{self.path} has no column {shown(name)!r}, which {key} names. {self.header_hint}{hint}")
        return found
