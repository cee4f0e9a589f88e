"""Latitudes and longitudes that are written as text: 56.2N, W 10 30.5, or with degrees, minutes and seconds."""

import re
from typing import Any

import numpy as np

from ..names import shown
from ..table import Floats
from .cells import BadCell, is_number

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_MARK = r"[ :'\"\u00b0\u00ba\u2019\u201d\u2032\u2033]"
_ANGLE = re.compile(rf"([-+NSEW])? ?{_NUMBER}(?:{_MARK}+{_NUMBER})?(?:{_MARK}+{_NUMBER})?{_MARK}*([NSEW])?").fullmatch
_PLACE = re.compile(r"(?:\b|_)(?:gps)?(?:lat|latitude|lon|long|lng|longitude)(?:\b|_)", re.IGNORECASE).search


def holds_angles(name: str, cells: list[str]) -> bool:
    """Say whether a column is named as a latitude or a longitude, and most of its cells are angles but no numbers."""
    angles = sum(bool(_ANGLE(shown(cell))) and not is_number(cell) for cell in cells) if _PLACE(name) else 0
    return 2 * angles > len(cells)


def _degrees(cell: str) -> float | None:
    if not (match := _ANGLE(cell)) or (match[1] and match[5]):
        return None
    parts = [float(part.replace(",", ".")) for part in match.groups()[1:4] if part]
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        return None
    return (-1.0 if (match[1] or match[5]) in ("-", "S", "W") else 1.0) * sum(p / 60.0**i for i, p in enumerate(parts))


def degrees(text: Any, lenient: bool) -> Floats:
    """Read trimmed cells. With `lenient`, a bad one is missing."""
    cells = text.to_pylist()
    found = [np.nan if cell is None else _degrees(cell) for cell in cells]
    if None in found and not lenient:
        row = found.index(None)
        raise BadCell(row, f"{cells[row][:60]!r} is not an angle like 56.2N or 56 12 03.5 N.")
    return np.array(found, float)
