"""Telling a file's format from its first bytes."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..._messages import InputError
from ..table import FileOptions, Table
from .arrays import matlab_table, numpy_table
from .source import unpacked, unpacking

_SPREADSHEET = "is a spreadsheet. Save the sheet as CSV."
_REFUSED = {
    b"\xd0\xcf\x11\xe0": _SPREADSHEET,
    b"\x89HDF": "is an HDF5 file. Save the log as Parquet, .npz, CSV, or a MATLAB file with save(name, '-v7').",
    b"\x28\xb5\x2f\xfd": "is compressed with Zstandard. Unpack it, or compress it with gzip.",
    b"ARROW1": "is a Feather file. Save the log as Parquet.",
}


def _table(path: Path, file: Any, stream: Any, options: FileOptions) -> Table:
    with unpacking(path):
        start = stream.peek(16)
        binary = start.startswith((b"PAR1\x15", b"\x93NUMPY", b"PK\x03\x04", b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"))
        if binary and (stream is not file or not file.seekable()):
            stream = io.BytesIO(stream.read())
    for magic, problem in _REFUSED.items():
        if start.startswith(magic):
            raise InputError(f"{path} {problem}")
    if not binary:
        if path.suffix.lower() == ".mat" and b"\0" in start:  # version 4 has no mark of its own
            return matlab_table(path, stream)
        from .text import TextTable

        return TextTable(path, stream, file, options)
    if start.startswith(b"PAR1"):
        from .parquet import ParquetTable

        return ParquetTable(path, stream, options)
    if start.startswith(b"MATLAB"):
        return matlab_table(path, stream)
    if start.startswith(b"PK") and zipfile.is_zipfile(stream):
        members = zipfile.ZipFile(stream).namelist()
        if not any(member.endswith(".npy") for member in members):
            sheet = {"xl/workbook.xml", "content.xml"} & set(members)
            raise InputError(f"{path} {_SPREADSHEET if sheet else 'is a zip archive. Unpack it first.'}")
    stream.seek(0)
    return numpy_table(path, path if stream is file and start.startswith(b"\x93") else stream)


@contextmanager
def open_table(path: Path, options: FileOptions) -> Iterator[Table]:
    """Open a log of any supported format, whatever its extension."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        yield _table(path, file, stack.enter_context(unpacked(file)), options)
