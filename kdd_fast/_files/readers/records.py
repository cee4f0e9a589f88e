"""Text logs whose lines are records of several kinds, each named by its first cell.

ArduPilot's .log declares them in FMT lines, and Android's GnssLogger in comments. One kind is read, like a sheet.
"""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from ..._messages import InputError
from ..names import decode, suggestion
from ..table import FileOptions
from .source import whole_text
from .text import TextTable

_ARDUPILOT = re.compile(rb"^FMT, *\d+, *\d+, *(\w+), *\w+, *([^\r\n]+)", re.MULTILINE)
_ANDROID = re.compile(rb"^# ?(\w+),((?:\w+,){3}[^\r\n]+)", re.MULTILINE)
_POSITIONS = ("GPS", "Fix")


def is_records(start: bytes) -> bool:
    return bool(_ARDUPILOT.match(start)) or {b"Raw", b"Fix"} <= {kind for kind, _ in _ANDROID.findall(start)}


def records_table(path: Path, stream: BinaryIO, options: FileOptions) -> TextTable:
    text = whole_text(stream, path)
    headers = {decode(kind): names for kind, names in _ARDUPILOT.findall(text) or _ANDROID.findall(text)}
    kind = options.sheet or next((kind for kind in _POSITIONS if kind in headers), _POSITIONS[0])
    if kind not in headers:
        hint = suggestion(kind, headers, "kinds")
        raise InputError(f"{path} has no records of kind {kind!r}. {hint}", remedy="Choose with sheet under [file].")
    start = kind.encode() + b","
    # The other lines become comments, so that each row keeps its line. The first is never a record.
    lines = [line[len(start) :] if line.startswith(start) else b"#" for line in text.splitlines()[1:]]
    if set(lines) <= {b"#"}:
        raise InputError(f"{path} declares records of kind {kind!r}, but holds none.")
    content = io.BytesIO(b"\n".join([headers[kind], *lines, b""]))
    return TextTable(path, content, content, replace(options, delimiter=","))
