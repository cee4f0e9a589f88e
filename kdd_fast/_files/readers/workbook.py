"""Excel and OpenDocument workbooks. A sheet is read as the text that it would be saved as."""

import csv
import io
import re
import zipfile
import zlib
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any, BinaryIO

from ..._base.optional import needing
from ..._messages import InputError
from ..names import readings, suggestion
from ..table import FileOptions
from .cells import is_number
from .source import EXTRA
from .text import TextTable

_MOST_BYTES = 2**29  # unpacked
_MOST_CELLS = 5 * 10**7  # the parser holds the whole rectangle around a sheet's cells
_COLUMN = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)')
_ROW = re.compile(rb'<(?:\w+:)?(?:c|row) r="[A-Z]*([0-9]+)')


def _check_size(path: Path, stream: BinaryIO) -> None:
    remedy = "Save the sheet as CSV."
    with zipfile.ZipFile(stream) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > _MOST_BYTES:
            raise InputError(f"{path} unpacks to {size / 2**20:,.0f} MiB, which is too large to read.", remedy=remedy)
        for name in (name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)):
            sheet = archive.read(name)
            letters = max(set(_COLUMN.findall(sheet)), key=lambda word: (len(word), word), default=b"")
            width = sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters)))
            if width * (height := max(map(int, set(_ROW.findall(sheet))), default=0)) > _MOST_CELLS:
                raise InputError(
                    f"{path} has a sheet that reaches to cell {letters.decode()}{height}, which is too large to read.",
                    remedy="Delete any stray cells out there, or save the sheet as CSV.",
                )


def _text(cell: Any) -> str:
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="milliseconds")
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**63:
        return str(int(cell))
    return " ".join(str(cell).splitlines())


def _numbers_in(rows: list[list[Any]]) -> int:
    return sum(
        isinstance(cell, int | float) or (isinstance(cell, str) and is_number(cell)) for row in rows for cell in row
    )


def workbook_table(path: Path, stream: BinaryIO, options: FileOptions) -> TextTable:
    with needing("python_calamine", f"Reading {path}", EXTRA):
        from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(stream):
            _check_size(path, stream)
        stream.seek(0)
        book = CalamineWorkbook.from_filelike(stream)
        wanted = [name for name in book.sheet_names if not options.sheet or readings(name) & readings(options.sheet)]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in wanted}
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read as a workbook; it may be damaged or encrypted. {error}") from None
    if not sheets:
        hint = suggestion(options.sheet or "", book.sheet_names, "sheets")
        raise InputError(f"{path} has no sheet {options.sheet!r}. {hint}")
    sizes = {name: _numbers_in(rows) for name, rows in sheets.items()}
    chosen = max(sizes, key=sizes.__getitem__)
    if not sizes[chosen]:
        raise InputError(f"{path} has no numbers in {', '.join(map(repr, sheets))}.")
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_text, row) for row in sheets[chosen])
    content = io.BytesIO(text.getvalue().encode())
    table = TextTable(path, content, content, replace(options, delimiter="\t"))
    table.row_word = "row"
    if rivals := [name for name, size in sizes.items() if name != chosen and 10 * size > sizes[chosen]]:
        table.warnings.append(
            f"Only the sheet {chosen!r} was read, not {', '.join(map(repr, rivals))}. Choose with sheet under [file]."
        )
    return table
