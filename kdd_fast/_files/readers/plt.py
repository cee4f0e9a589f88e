"""OziExplorer's track files, which GeoLife is published in. Six lines of settings stand where the names would."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from ..table import FileOptions
from .source import whole_text
from .text import TextTable

_SETTINGS = 6  # lines
_NAMES = b"latitude,longitude,break,altitude [ft],days,date,time"
is_plt = re.compile(rb"[^\r\n]*[\r\n]+WGS ?84 *[\r\n]+Altitude is in Feet").match


def plt_table(path: Path, stream: BinaryIO, options: FileOptions) -> TextTable:
    rows = whole_text(stream, path).splitlines()[_SETTINGS:]
    content = io.BytesIO(b"\n".join([*[b"#"] * (_SETTINGS - 1), _NAMES, *rows, b""]))
    return TextTable(path, content, content, replace(options, delimiter=","))
