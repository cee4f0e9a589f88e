"""HDF5 files, and with them MATLAB's version 7.3."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..._base.optional import needing
from ..._messages import InputError
from .arrays import WIDEST, ArrayTable, fields_of
from .matlab import table_of_variables
from .source import EXTRA, MOST_BYTES


def _series(file: Any) -> dict[str, Any]:
    """Return the data sets that may be series. Links are not followed, and nothing is read from another file."""
    found = {}

    def visit(name: str, item: Any) -> None:
        if not getattr(item, "shape", None) or name.startswith("#") or item.external or item.is_virtual:
            return
        if 0 < item.size <= WIDEST * max(item.shape) and item.attrs.get("MATLAB_class") not in (b"char", b"cell"):
            found[name] = item

    file.visititems(visit)
    return found


def _values(item: Any) -> NDArray[Any]:
    import h5py

    return np.asarray(item.asstr(errors="replace")[()], str) if h5py.check_string_dtype(item.dtype) else item[()]


def _frames(arrays: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Name the columns of the tables that pandas wrote, which it keeps in blocks of one type."""
    for name in [name for name in arrays if name.endswith("_values") and name[:-6] + "items" in arrays]:
        block, columns = arrays.pop(name), arrays.pop(name[:-6] + "items")
        if block.shape[1:] == columns.shape:
            arrays |= {f"{name.rpartition('/')[0]}/{column}": block[:, i] for i, column in enumerate(columns)}
    return arrays


def hdf5_table(path: Path, stream: BinaryIO, matlab: bool) -> ArrayTable:
    with needing("h5py", f"Reading {path}", EXTRA):
        import h5py

    try:
        with h5py.File(stream, "r") as file:
            series = _series(file)
            size = sum(item.nbytes for item in series.values())
            arrays = {name: _values(item) for name, item in series.items()} if size <= MOST_BYTES else {}
    except (OSError, RuntimeError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path} cannot be read as HDF5; it may be cut short. {error}") from None
    if size > MOST_BYTES:
        raise InputError(
            f"{path} holds {size / 2**30:,.1f} GiB of arrays, and at most {MOST_BYTES >> 30} are read.",
            remedy="Save the columns that you need as Parquet, which is read a part at a time.",
        )
    if matlab:  # its arrays are stored column by column
        return table_of_variables(path, {name.replace("/", "."): array.T for name, array in arrays.items()})
    columns: dict[str, NDArray[Any]] = {}
    for name, array in _frames(arrays).items():
        time_last = array.ndim > 1 and array.shape[-1] > array.shape[0]
        columns |= fields_of(name, np.moveaxis(array, -1, 0) if time_last else array)
    return ArrayTable(path, columns)
