"""Files of arrays: NumPy's .npy and .npz, and MATLAB's .mat. Each element of a step is a column."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..._messages import InputError
from ..table import Block, Floats, Table, whole_times

_ROWS = 2**17
_WIDEST = 4096  # elements in one step of an array


class ArrayTable(Table):
    """Arrays with time as their first axis. Elements are named as in MATLAB, `z(1)`, or as in NumPy, `z[0]`."""

    def __init__(self, path: Path, arrays: Mapping[str, NDArray[Any]], matlab: bool = False) -> None:
        self._columns: list[NDArray[Any]] = []
        names: list[str] = []
        groups, skipped = {}, []
        for name, array in arrays.items():
            if array.dtype.kind not in "fiubMm" or not array.ndim or not array.size:
                skipped.append(f"{name!r} does not hold a series of real numbers.")
            elif array[0].size > _WIDEST or max(array.shape) > max(len(array), 20):
                skipped.append(f"{name or 'The array'} has shape {array.shape}; time must be its first axis.")
            else:
                groups[name] = len(names) + np.arange(array[0].size).reshape(array.shape[1:])
                for index in np.ndindex(array.shape[1:]):
                    label = ",".join(str(i + matlab) for i in index)
                    names.append(name and name + ("" if not index else f"({label})" if matlab else f"[{label}]"))
                    self._columns.append(array[(slice(None), *index)])
        if not names:
            raise InputError(" ".join([f"{path} holds no series of numbers.", *skipped]))
        super().__init__(path, names)
        self.groups = {name: columns for name, columns in groups.items() if name and columns.ndim}
        self.header_hint = "".join(f"{reason} " for reason in skipped[:5])
        longest = max(map(len, self._columns))
        for i, column in enumerate(self._columns):
            if len(column) >= longest - 1:
                (self.dated if column.dtype.kind in "Mm" else self.numeric).append(i)

    def read(self, columns: Sequence[int], time: Sequence[int] = (), threads: int | None = None) -> Iterator[Block]:
        if len(time) > 1:
            raise InputError(f"{self.path}: in a file of arrays, the time must be one column.")
        longest = max((*columns, *time), key=lambda column: len(self._columns[column]))
        rows = len(self._columns[longest])
        for column in (*columns, *time):
            if len(self._columns[column]) < rows - (column not in time):  # what leads to the next step may be one short
                raise InputError(
                    f"{self.path}: {self.name(column)!r} has {len(self._columns[column]):,} steps, but "
                    f"{self.name(longest)!r} has {rows:,}."
                )
            if column in columns and self._columns[column].dtype.kind in "Mm":
                raise InputError(f"{self.path}: {self.name(column)!r} holds dates, not numbers.")
        for start in range(0, rows, _ROWS):
            stop = min(start + _ROWS, rows)
            values = {column: np.full(stop - start, np.nan) for column in columns}
            for column, array in values.items():
                part = self._columns[column][start:stop]
                array[: len(part)] = part
            self.progress = stop / rows
            yield Block(np.arange(start, stop) + 1, values, _times(self._columns[time[0]][start:stop]) if time else ())


def _times(stamps: NDArray[Any]) -> tuple[Floats, ...]:
    if stamps.dtype.kind in "Mm":
        whole = stamps.astype(f"{stamps.dtype.kind}8[s]")
        return np.where(np.isnat(whole), np.nan, whole.astype(np.int64)), (stamps - whole) / np.timedelta64(1, "s")
    return whole_times(stamps.astype(np.int64)) if stamps.dtype.kind in "iu" else (stamps.astype(float),)


def _fields(name: str, array: NDArray[Any]) -> dict[str, NDArray[Any]]:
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
        return ArrayTable(path, _fields("", loaded))
    arrays: dict[str, NDArray[Any]] = {}
    with loaded:
        for name in loaded.files:
            try:
                arrays |= _fields(name, np.asarray(loaded[name]))
            except Exception as error:
                if "allow_pickle" not in str(error):
                    raise InputError(f"{path} is damaged at {name!r}: {error}") from None
                arrays[name] = np.empty(0, object)
    return ArrayTable(path, arrays)


def _variables(struct: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _variables(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            time_last = value.ndim > 1 and value.shape[-1] >= value.shape[0]
            yield prefix + name, np.moveaxis(value, -1, 0) if time_last else value


def matlab_table(path: Path, stream: BinaryIO) -> ArrayTable:
    from scipy.io import loadmat

    try:
        contents = loadmat(stream, simplify_cells=True)
    except NotImplementedError:
        raise InputError(f"{path} is a MATLAB 7.3 file. Save it again with save(name, '-v7').") from None
    except Exception as error:  # SciPy raises many kinds
        raise InputError(f"{path} cannot be read as a MATLAB file; it may be cut short. {error}") from None
    return ArrayTable(path, dict(_variables(contents)), matlab=True)
