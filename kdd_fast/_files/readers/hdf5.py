"""HDF5 files, and with them MATLAB's version 7.3."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ..._base.optional import needing
from ..._messages import InputError
from ..names import decode, shown
from .arrays import WIDEST, ArrayTable, fields_of
from .cells import MISSING, BadCell, trimmed
from .dates import Dates, is_date
from .matlab import table_of_variables
from .source import EXTRA, MOST_BYTES

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset")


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


def _dates_or_text(text: NDArray[Any]) -> NDArray[Any]:
    if text.ndim == 1 and is_date(text[0]):
        with suppress(BadCell):
            whole, *fraction = Dates(None).seconds(trimmed(pa.array(text), MISSING))
            return whole.astype("datetime64[s]") + np.rint(1e9 * np.sum(fraction, axis=0)).astype("timedelta64[ns]")
    return text


def _unpacked(array: NDArray[Any], attributes: Any) -> NDArray[Any]:
    """Apply the marks for a missing value, the factor and the offset that netCDF's conventions state."""
    stated = {key: np.ravel(attributes[key]) for key in _PACKING if key in attributes}
    stated = {key: values for key, values in stated.items() if values.size and values.dtype.kind in "fiu"}
    missing = np.isin(array, [mark for key in _PACKING[:2] for mark in stated.get(key, ())])
    if "scale_factor" in stated or "add_offset" in stated:
        array = array.astype(float) * stated.get("scale_factor", [1.0])[0] + stated.get("add_offset", [0.0])[0]
    return np.where(missing, np.nan, array) if missing.any() else array


def _values(item: Any) -> NDArray[Any]:
    import h5py

    if h5py.check_string_dtype(item.dtype):
        return _dates_or_text(np.asarray(item.asstr(errors="replace")[()], str))
    return _unpacked(item[()], item.attrs) if item.dtype.kind in "fiu" else item[()]


def _unit(item: Any) -> str:
    """Return the unit that an attribute states. Of "seconds since 1970", the start does not matter."""
    stated = item.attrs.get("units", item.attrs.get("unit"))
    text = shown(decode(stated)) if isinstance(stated, bytes) else stated
    return text.partition(" since ")[0].strip() if isinstance(text, str) else ""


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
            units = {name: _unit(item) for name, item in series.items()}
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
    table = ArrayTable(path, columns)
    table.units = [units.get(re.sub(r"\[[\d,]+\]$", "", name), "") for name in table.names]
    return table
