"""Telling a file's format from its first bytes."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..._messages import InputError
from ..table import FileOptions, Table
from .arrays import numpy_table
from .matlab import matlab_table
from .source import HEAD_BYTES, Rewound, as_text, unpacked, unpacking, whole

_BINARY = (
    b"PAR1\x15",
    b"\x93NUMPY",
    b"PK\x03\x04",
    b"MATLAB 5.0 MAT",
    b"MATLAB 7.3 MAT",
    b"\x89HDF",
    b"\xd0\xcf\x11\xe0",
)
_AS_CSV = "Export the log as CSV."
_NOT_READ = {  # by how the file starts: what it is, and what to do
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", "Unpack it, or compress it with gzip."),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": ("an archive", "Unpack it first."),
    rb"ARROW1": ("a Feather file", "Save the log as Parquet."),
    rb"ULog\x01\x12\x35": ("a PX4 ULog", "Make CSV files of it with ulog2csv, from pyulog."),
    rb"\xa3\x95\x80": ("a binary ArduPilot log", "Convert it to .log in Mission Planner, or to CSV with mavlogdump."),
    rb"#ROSBAG|\x89MCAP": ("a ROS bag", "Export the topic as CSV."),
    rb"SQLite format 3": ("an SQLite database", _AS_CSV),
    rb"[\x0c\x0e].{7}\.FIT": ("a Garmin FIT file", "Export the track as GPX."),
    rb"CDF[\x01\x02\x05]": ("a classic netCDF file", "Convert it to netCDF-4, which is HDF5."),
    rb"TDSm": ("a TDMS file", _AS_CSV),
    rb"MDF {5}": ("an ASAM MDF file", _AS_CSV),
    rb"SIMPLE  = ": ("a FITS file", _AS_CSV),
    rb"%PDF-": ("a PDF document", _AS_CSV),
    rb"\x80[\x02-\x05]": ("a Python pickle", "Save the log as Parquet or .npz."),
    rb"[^\n]{60}RINEX VERSION": ("RINEX, which holds ranges and no positions", "Solve it first, as with RTKLIB."),
}
_NOT_READ_WITHOUT_NMEA = {
    rb"\xb5\x62[\x01-\x28]": ("a u-blox UBX log", "Export it as NMEA or CSV."),
    rb"(?:[^\n]*\n){0,5}[^\n]{0,80}![A-Z]{2}VD[MO],\d,": (
        "AIS that is not decoded",
        "Decode it to CSV, as with pyais.",
    ),
}
_XML = re.compile(rb"\s*(?:<[?!][^>]*>\s*)*<(?:\w+:)?(\w+)[^>]*>")
_XML_KINDS = {b"kml": "KML", b"TrainingCenterDatabase": "TCX", b"html": "a web page"}


def _refuse(path: Path, start: bytes, kinds: dict[bytes, tuple[str, str]]) -> None:
    for pattern, (kind, remedy) in kinds.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{path} is {kind}: that format is not read.", remedy=remedy)


def _binary_table(path: Path, start: bytes, stream: Any, on_disk: bool, options: FileOptions) -> Table:
    from .hdf5 import hdf5_table

    if start.startswith(b"PAR1"):
        from .parquet import ParquetTable

        return ParquetTable(path, stream, options)
    if start.startswith((b"\x89HDF", b"MATLAB 7.3")):
        return hdf5_table(path, stream, matlab=start.startswith(b"MATLAB"))
    if start.startswith(b"MATLAB"):
        return matlab_table(path, stream)
    workbook = start.startswith(b"\xd0") or (start.startswith(b"PK") and path.suffix.lower() in (".xlsx", ".ods"))
    if start.startswith(b"PK") and zipfile.is_zipfile(stream):
        try:
            members = zipfile.ZipFile(stream).namelist()
        except zipfile.BadZipFile as error:
            raise InputError(f"{path} is damaged: {error}.") from None
        workbook = bool({"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(members))
        if not workbook and not any(member.endswith(".npy") for member in members):
            raise InputError(f"{path} is a zip archive. Unpack it first.")
    stream.seek(0)
    if workbook:
        from .workbook import workbook_table

        return workbook_table(path, stream, options)
    return numpy_table(path, path if on_disk and start.startswith(b"\x93") else stream)


def _text_table(path: Path, start: bytes, stream: Any, file: Any, options: FileOptions) -> Table:
    from .gpx import gpx_table
    from .nmea import is_nmea, nmea_table
    from .plt import is_plt, plt_table
    from .records import is_records, records_table
    from .text import TextTable

    root = _XML.match(start)
    if start.lstrip().startswith(b"<") and re.search(rb"<(?:\w+:)?gpx[\s>]", start):
        return gpx_table(path, stream, options)
    if root and (b"</" in start or start.lstrip().startswith(b"<?xml")):
        kind = _XML_KINDS.get(root[1], "XML, but not GPX")
        raise InputError(f"{path} is {kind}: that format is not read.", remedy="Export the track as GPX or CSV.")
    if is_nmea(start):
        return nmea_table(path, stream, options)
    _refuse(path, start, _NOT_READ_WITHOUT_NMEA)
    if is_plt(start):
        return plt_table(path, stream, options)
    if is_records(start):
        return records_table(path, stream, options)
    return TextTable(path, stream, file, options)


def _table(path: Path, file: Any, stream: Any, options: FileOptions) -> Table:
    on_disk = stream is file and file.seekable()
    with unpacking(path):
        start = stream.read(HEAD_BYTES)
    _refuse(path, start, _NOT_READ)
    if on_disk:
        file.seek(0)
    else:
        stream = Rewound(start, stream)
    if start.startswith(_BINARY):
        return _binary_table(path, start, stream if on_disk else io.BytesIO(whole(stream, path)), on_disk, options)
    if path.suffix.lower() == ".mat" and b"\0" in start[:16]:  # version 4 has no mark of its own
        return matlab_table(path, io.BytesIO(whole(stream, path)))
    return _text_table(path, as_text(start), stream, file, options)


@contextmanager
def open_table(path: Path, options: FileOptions) -> Iterator[Table]:
    """Open a log of any supported format, whatever its extension."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        yield _table(path, file, stack.enter_context(unpacked(file)), options)
