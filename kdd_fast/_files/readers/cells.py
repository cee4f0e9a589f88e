"""From cells of text to numbers."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from ..names import decode, shown
from ..table import Floats

MISSING = ("", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "#na", "<na>", "nat", "null", "none", "missing", ".")
_MINUS = "\u2212"
_SPACES = " \u00a0\u202f\u2009"
_GROUPING = {".": f"[,'{_SPACES}]", ",": f"[.'{_SPACES}]"}
_NUMBER = {
    mark: rf"[-+{_MINUS}]?(?:(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)(?:[eEdD][-+{_MINUS}]?[0-9]+)?"
    rf"|[0-9]{{1,3}}(?:{grouping}[0-9]{{3}})+[{mark}][0-9]*|[0-9]{{1,3}}(?:[{_SPACES[1:]}][0-9]{{3}})+|(?i:inf|infinity))"
    for mark, grouping in _GROUPING.items()
}
_IS_NUMBER = {mark: re.compile(pattern).fullmatch for mark, pattern in _NUMBER.items()}
_EITHER = re.compile(rf"[-+{_MINUS}]?[1-9][0-9]{{0,2}}[.,][0-9]{{3}}").fullmatch  # 1.234 and 1,234


class BadCell(Exception):
    """A cell that cannot be read. The reader adds its place."""

    def __init__(self, row: int, problem: str) -> None:
        self.row, self.problem = row, problem


def is_number(cell: str) -> bool:
    return bool(_IS_NUMBER["."](cell) or _IS_NUMBER[","](cell))


def maybe_thousands(cells: list[str]) -> str | None:
    """Return a cell like 1.234 if no other cell of its column rules out that the mark groups thousands."""
    marked = [cell for cell in cells if is_number(cell) and ("." in cell or "," in cell)]
    return marked[0] if marked and all(map(_EITHER, marked)) else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of most of the cells that can be read in only one way, if any."""
    votes = [bool(_IS_NUMBER["."](cell)) - bool(_IS_NUMBER[","](cell)) for cell in cells if not _EITHER(cell)]
    return None if not any(votes) else "." if sum(votes) >= 0 else ","


def as_numpy(column: Any, dtype: type) -> tuple[Any, Any]:
    """Return an Arrow column's values, and which of them are null, or None. Arrow's own way imports pandas."""
    array = (
        column
        if isinstance(column, pa.Array)
        else pa.concat_arrays(column.chunks)
        if column.num_chunks > 1
        else column.chunk(0)
    )
    valid, data = array.buffers()
    rows = slice(array.offset, array.offset + len(array))
    values: Any = np.frombuffer(data, dtype, rows.stop)[rows]
    if not array.null_count:
        return values, None
    return values, np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[rows] == 0


def with_nan(values: Any, null: Any) -> Floats:
    return values if null is None else np.where(null, np.nan, values)


def floats_of(column: Any) -> Floats:
    return with_nan(*as_numpy(column, np.float64))


def trimmed(cells: Any, missing: Iterable[str]) -> Any:
    """Return a column of bytes as text without spaces around it, and null for each missing value."""
    import pyarrow.compute as pc

    try:
        text = cells.cast(pa.string())
    except pa.ArrowInvalid:
        text = pa.array([shown(decode(cell)) for cell in cells.to_pylist()], pa.string())
    text = pc.utf8_trim_whitespace(text)
    return pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(list(missing))), None, text)


def distinct(text: Any) -> tuple[list[str], Floats]:
    """Return the distinct texts among trimmed cells, and each cell's place among them."""
    coded = (text if isinstance(text, pa.Array) else text.combine_chunks()).dictionary_encode()
    return coded.dictionary.to_pylist(), floats_of(coded.indices.cast(pa.float64()))


def first_misfit(text: Any, pattern: str) -> int:
    """Return the first row whose cell does not match the pattern, or -1."""
    import pyarrow.compute as pc

    return int(pc.index(pc.match_substring_regex(text, f"^(?:{pattern})$"), False).as_py())


def only_numbers(text: Any, mark: str) -> Any:
    """Return trimmed cells with null for each that is not a number."""
    import pyarrow.compute as pc

    return pc.if_else(pc.match_substring_regex(text, f"^(?:{_NUMBER[mark]})$"), text, None)


def numbers(text: Any, mark: str, stated: bool = False) -> Floats:
    """Read trimmed cells. Unless the decimal mark was `stated`, only a cell that shows it may group its digits."""
    import pyarrow.compute as pc

    if mark == ".":
        try:
            return floats_of(text.cast(pa.float64()))
        except pa.ArrowInvalid:
            pass
    grouped = rf"|[-+{_MINUS}]?[1-9][0-9]{{0,2}}(?:{_GROUPING[mark]}[0-9]{{3}})+" if stated else ""
    if (row := first_misfit(text, _NUMBER[mark] + grouped)) >= 0:
        cell = text[row].as_py()
        if is_number(cell):
            raise BadCell(
                row,
                f"{cell!r} is not a number with {mark!r} as its decimal mark. Correct it, or state the mark with "
                'decimal = "," or "." under [file] in the model file.',
            )
        raise BadCell(
            row,
            f"{cell[:60]!r} is not a number. Correct it or, if it stands for a missing value, list it in "
            "missing = [...] under [file] in the model file.",
        )
    for old, new in ((_GROUPING[mark], ""), (",", "."), (_MINUS, "-"), ("[dD]", "e")):
        text = pc.replace_substring_regex(text, old, new)
    return floats_of(text.cast(pa.float64()))


def exact_numbers(text: Any, mark: str) -> tuple[Floats, Floats]:
    """Read trimmed cells with more digits than a float holds, as the two parts of `Block.time`."""
    import pyarrow.compute as pc

    parts = pc.extract_regex(text, rf"^(?P<high>[0-9]+)(?P<low>[0-9]{{6}}(?:[{mark}][0-9]*)?)$")
    high, low = (pc.replace_substring(pc.struct_field(parts, name), ",", ".") for name in ("high", "low"))
    coarse, fine = floats_of(high.cast(pa.float64())) * 1e6, floats_of(low.cast(pa.float64()))
    # Above 2^53 the product was rounded: move what that lost to the second part.
    exact = as_numpy(pc.fill_null(high, "0").cast(pa.float64()), np.float64)[0]
    upper = np.floor(exact / 2**20) * 2**20
    fine = fine + ((upper * 1e6 - coarse) + (exact - upper) * 1e6)
    if parts.null_count > text.null_count:
        other = np.isnan(coarse)
        return np.where(other, numbers(text, mark), coarse), np.where(other, 0.0, fine)
    return coarse, fine
