"""Tables of arrays, and NumPy's .npy and .npz. Each element of a step is a column."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..._messages import InputError
from ..names import decode, shown
from ..table import Block, Floats, Table, whole_times

_ROWS = 2**17
_FEW_STEPS = 20  # an array this short may be a setting
WIDEST = 4096  # elements in one step of an array


class ArrayTable(Table):
    """Arrays with time as their first axis. Elements are named as in MATLAB, `z(1)`, or as in NumPy, `z[0]`."""

    def __init__(self, path: Path, arrays: Mapping[str, NDArray[Any]], matlab: bool = False) -> None:
        self._columns: list[NDArray[Any]] = []
        names: list[str] = []
        groups, skipped = {}, []
        for name, array in arrays.items():
            if array.dtype.kind not in "fiubMmSU" or not array.ndim or not array.size:
                skipped.append(f"{name!r} does not hold a series of real numbers.")
            elif array[0].size > WIDEST or max(array.shape) > max(len(array), _FEW_STEPS):
                skipped.append(f"{name or 'The array'} has shape {array.shape}; time must be its first axis.")
            else:
                groups[name] = len(names) + np.arange(array[0].size).reshape(array.shape[1:])
                for index in np.ndindex(array.shape[1:]):
                    label = ",".join(str(i + matlab) for i in index)
                    names.append(name and name + ("" if not index else f"({label})" if matlab else f"[{label}]"))
                    self._columns.append(array[(slice(None), *index)])
        if all(column.dtype.kind in "SU" for column in self._columns):
            raise InputError(" ".join([f"{path} holds no series of numbers.", *skipped]))
        super().__init__(path, names)
        self.groups = {name: columns for name, columns in groups.items() if name and columns.ndim}
        self.header_hint = "".join(f"{reason} " for reason in skipped[:5])
        self._list(max(len(column) for column in self._columns if column.dtype.kind not in "SU"))

    def focus(self, columns: Sequence[int]) -> None:
        if series := [column for column in columns if len(self._columns[column]) > _FEW_STEPS]:
            lengths, own = set(map(len, self._columns)), len(self._columns[series[0]])
            self._list(own + (own + 1 in lengths))

    def _list(self, steps: int) -> None:
        self.numeric, self.dated, self.textual = [], [], []
        for i, column in enumerate(self._columns):
            if steps - 1 <= len(column) <= steps:
                kinds = {"M": self.dated, "m": self.dated, "S": self.textual, "U": self.textual}
                kinds.get(column.dtype.kind, self.numeric).append(i)

    def read(
        self, columns: Sequence[int], time: Sequence[int] = (), threads: int | None = None, labels: Sequence[int] = ()
    ) -> Iterator[Block]:
        if len(time) > 1:
            raise InputError(f"{self.path}: in a file of arrays, the time must be one column.")
        longest = max((*columns, *time, *labels), key=lambda column: len(self._columns[column]))
        rows = len(self._columns[longest])
        for column in (*columns, *time, *labels):
            if len(self._columns[column]) < rows - (column not in time):  # what leads to the next step may be one short
                raise InputError(
                    f"{self.path}: {self.name(column)!r} has {len(self._columns[column]):,} steps, but "
                    f"{self.name(longest)!r} has {rows:,}."
                )
            if column in columns and self._columns[column].dtype.kind in "Mm":
                raise InputError(f"{self.path}: {self.name(column)!r} holds dates, not numbers.")
            if column not in labels and self._columns[column].dtype.kind in "SU":
                raise InputError(f"{self.path}: {self.name(column)!r} holds text, not numbers.")
        for start in range(0, rows, _ROWS):
            stop = min(start + _ROWS, rows)
            values = {column: np.full(stop - start, np.nan) for column in (*columns, *labels)}
            for column, array in values.items():
                part = self._columns[column][start:stop]
                array[: len(part)] = self._labelled(column, part) if column in labels else part
            self.progress = stop / rows
            yield Block(np.arange(start, stop) + 1, values, _times(self._columns[time[0]][start:stop]) if time else ())

    def _labelled(self, column: int, part: NDArray[Any]) -> Floats:
        values, places = np.unique(part, return_inverse=True)
        if part.dtype.kind == "m":  # as a time of day, which reads as a date does
            values = np.datetime64(0, "s") + values
        texts = [shown(decode(value)) if part.dtype.kind == "S" else str(value).removesuffix(".0") for value in values]
        missing = np.isin(texts, ["", "nan", "NaT"])
        return self.numbered(column, texts, np.where(missing[places], np.nan, places))


def _times(stamps: NDArray[Any]) -> tuple[Floats, ...]:
    if stamps.dtype.kind in "Mm":
        whole = stamps.astype(f"{stamps.dtype.kind}8[s]")
        return np.where(np.isnat(whole), np.nan, whole.astype(np.int64)), (stamps - whole) / np.timedelta64(1, "s")
    return (
        whole_times(stamps if stamps.itemsize == 8 else stamps.astype(np.int64))
        if stamps.dtype.kind in "iu"
        else (stamps.astype(float),)
    )


def fields_of(name: str, array: NDArray[Any]) -> dict[str, NDArray[Any]]:
    if array.dtype.names is None:
        return {name: array}
    return {f"{name}.{field}" if name else field: array[field] for field in array.dtype.names}


def numpy_table(path: Path, source: Path | BinaryIO) -> ArrayTable:
    try:
        loaded = np.load(source, mmap_mode="r" if isinstance(source, Path) else None, allow_pickle=False)
    except Exception as error:  # NumPy and zipfile raise many kinds
        raise InputError(
            f"{path} cannot be read as NumPy arrays; it may be cut short or hold objects. {error}"
        ) from None
    if isinstance(loaded, np.ndarray):
        return ArrayTable(path, fields_of("", loaded))
    arrays: dict[str, NDArray[Any]] = {}
    with loaded:
        for name in loaded.files:
            try:
                arrays |= fields_of(name, np.asarray(loaded[name]))
            except Exception as error:
                if "allow_pickle" not in str(error):
                    raise InputError(f"{path} is damaged at {name!r}: {error}") from None
                arrays[name] = np.empty(0, object)
    return ArrayTable(path, arrays)
