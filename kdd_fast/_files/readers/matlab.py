"""MATLAB's .mat files, up to version 7. Those of version 7.3 are HDF5."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..._messages import InputError
from .arrays import ArrayTable

Variables = Iterator[tuple[str, NDArray[Any]]]


def _one_a_step(name: str, steps: list[Any]) -> Variables:
    """Yield the series in the elements of a struct array or a cell array. An empty element is a missing value."""
    filled = [item for item in steps if isinstance(item, np.ndarray) and item.size]
    if not filled or len({(item.shape, item.dtype.names, item.dtype.kind == "U") for item in filled}) > 1:
        yield name, np.empty(0, object)
    elif filled[0].dtype.names and len(filled) == len(steps):
        yield from _variables(name, np.concatenate([item.ravel() for item in filled]))
    elif filled[0].dtype.kind in "fiubU":
        blank = np.full(filled[0].shape, "" if filled[0].dtype.kind == "U" else np.nan)
        yield name, np.stack([item if np.size(item) else blank for item in steps], axis=-1)


def _variables(name: str, value: Any) -> Variables:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _variables(f"{name}.{field}", value[field])
    elif value.dtype != object:
        yield name, value
    elif value.size == 1:
        yield from _variables(name, value.flat[0])
    else:
        yield from _one_a_step(name, list(value.flat))


def table_of_variables(path: Path, variables: Mapping[str, NDArray[Any]]) -> ArrayTable:
    """Return arrays in MATLAB's shapes as a table. Time is the last axis, unless the first is longer."""
    arrays, full_shapes = {}, {}
    for name, value in variables.items():
        squeezed = value.squeeze()
        time_last = squeezed.ndim > 1 and squeezed.shape[-1] >= squeezed.shape[0]
        arrays[name] = np.moveaxis(squeezed, -1, 0) if time_last else squeezed
        if value.ndim > 2 and squeezed.ndim:
            full_shapes[name] = value.shape[:-1] if value.shape[-1] == len(arrays[name]) else value.shape[1:]
    table = ArrayTable(path, arrays, matlab=True)
    for name, shape in full_shapes.items():  # H(1,2) is the H(2) of a 1 x 2 x T array
        columns = table.groups.get(name, [i for i, other in enumerate(table.names) if other == name])
        for column, index in zip(np.ravel(columns), np.ndindex(shape), strict=False):
            table.aliases[column].append(f"{name}({','.join(str(i + 1) for i in index)})")
    return table


def matlab_table(path: Path, stream: BinaryIO) -> ArrayTable:
    from scipy.io import loadmat

    try:
        contents = loadmat(stream)
    except Exception as error:  # SciPy raises many kinds
        raise InputError(f"{path} cannot be read as a MATLAB file; it may be cut short. {error}") from None
    named = {name: value for name, value in contents.items() if not name.startswith("__")}
    return table_of_variables(path, dict(pair for item in named.items() for pair in _variables(*item)))
