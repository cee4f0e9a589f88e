"""From dates and times of day to seconds. No time zone is assumed where the file gives none."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from ..table import Floats
from .cells import BadCell, as_numpy, first_misfit, floats_of, with_nan

DAY = 86400  # seconds
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_SECOND = r"[0-6][0-9](?:[.,][0-9]+)?"
_ZONE = r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone_hour>[0-9]{2}):?(?P<zone_minute>[0-9]{2})?)?"
_CLOCK = rf"(?P<hour>[0-9]{{1,2}}):(?P<minute>[0-5][0-9])(?::(?P<second>{_SECOND}))?{_ZONE}"
_AND_CLOCK = rf"(?:(?:[t_]|,? +){_CLOCK})?"
_YEAR = r"(?P<year>[0-9]{4}|[0-9]{2})"
_FORMS = [
    "(?i)" + form
    for form in (
        rf"(?P<year>[0-9]{{4}})[-/.](?P<month>[0-9]{{1,2}}|{_MONTH})[-/.](?P<day>[0-9]{{1,2}}){_AND_CLOCK}",
        rf"(?P<first>[0-9]{{1,2}})[-/](?P<then>[0-9]{{1,2}})[-/]{_YEAR}{_AND_CLOCK}",
        rf"(?P<day>[0-9]{{1,2}})\. ?(?P<month>[0-9]{{1,2}})\. ?{_YEAR}{_AND_CLOCK}",
        rf"(?P<day>[0-9]{{1,2}})[- /](?P<month>{_MONTH})[- /]{_YEAR}{_AND_CLOCK}",
        rf"(?P<month>{_MONTH})\.? (?P<day>[0-9]{{1,2}}),? {_YEAR}{_AND_CLOCK}",
        r"(?P<year>[0-9]{4})(?P<month>[01][0-9])(?P<day>[0-3][0-9])[t_]"
        rf"(?P<hour>[0-9]{{2}})(?P<minute>[0-5][0-9])(?P<second>{_SECOND}){_ZONE}",
        rf"{_CLOCK} +(?P<first>[0-9]{{1,2}})/(?P<then>[0-9]{{1,2}})/{_YEAR}",
        r"(?P<year>[0-9]{4})-(?P<month>[01][0-9])",
        rf"(?:(?P<elapsed>[0-9]+) days?,? )?{_CLOCK}",
    )
]
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def _form(cell: str) -> str | None:
    return next((form for form in _FORMS if re.fullmatch(form, cell)), None)


def is_date(cell: str) -> bool:
    return len(cell) > 3 and not cell.isalpha() and _form(cell) is not None


def seconds_of(stamps: Any) -> tuple[Floats, Floats]:
    """Return Arrow's time stamps or durations as whole seconds and their fractions."""
    ticks, null = as_numpy(stamps, np.int64)
    whole, rest = np.divmod(ticks, _PER_SECOND[stamps.type.unit])
    return with_nan(whole.astype(float), null), rest / _PER_SECOND[stamps.type.unit]


class Dates:
    """Reads one column, block after block, in the form of its first date."""

    def __init__(self, day_first: bool | None) -> None:
        self._day_first = day_first
        self._form: str | None = None
        self._first_date: Floats | None = None  # year and two numbers, in the file's order
        self._zoned: bool | None = None

    def seconds(self, text: Any) -> tuple[Floats, ...]:
        """Return trimmed cells as the parts of `Block.time`."""
        if text.null_count == len(text):
            return (np.full(len(text), np.nan),)
        if self._form is None:
            self._form = _form(text.drop_null()[0].as_py()) or _FORMS[0]
        if self._form == _FORMS[0]:
            for zoned in (False, True) if self._zoned is None else (self._zoned,):
                with suppress(pa.ArrowInvalid):  # Arrow reads ISO 8601 by itself, and far faster
                    parts = seconds_of(text.cast(pa.timestamp("ns", "UTC" if zoned else None)))
                    self._zoned = zoned
                    return parts
        return self._by_pattern(text, self._form)

    def _by_pattern(self, text: Any, form: str) -> tuple[Floats, Floats]:
        import pyarrow.compute as pc

        if (row := first_misfit(text, form)) >= 0:
            raise BadCell(
                row,
                f"{text[row].as_py()[:60]!r} is not a date or time in the form of the column's first. "
                "Write times as numbers, or like 2024-01-31 12:00:00.",
            )
        found = pc.extract_regex(pc.utf8_lower(text), f"^(?:{form})$")
        present = np.asarray(text.is_valid())

        def words(name: str) -> Any:
            return pc.fill_null(pc.struct_field(found, name), "")

        def field(name: str, default: float = 0.0) -> Floats:
            if f"<{name}>" not in form:
                return np.full(len(text), default)
            cells = pc.replace_substring(words(name), ",", ".")
            if name == "month":
                named = pc.index_in(pc.utf8_slice_codeunits(cells, 0, 3), pa.array(["", *_MONTHS]))
                cells = pc.if_else(pc.equal(cells, ""), cells, pc.coalesce(named.cast(pa.string()), cells))
            return np.nan_to_num(
                floats_of(pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64())), nan=default
            )

        year, month, day, origin = field("year", 1970), field("month", 1), field("day", 1), 0
        year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
        if "<first>" in form:
            written = np.column_stack([year, field("first", 1), field("then", 1)])
            order = self._order(written, present, text)
            year, month, day = written[:, order].T
            assert self._first_date is not None
            origin = days_of(*self._first_date[order, None])[0]  # so that settling the order later moves no time
        days, valid = days_of(year, month, day)
        if not valid.all():
            row = int(valid.argmin())
            raise BadCell(row, f"{text[row].as_py()!r} is not a day of the calendar.")
        hour, minute = field("hour"), field("minute")
        if "<hour>" in form:
            half, sign = (np.asarray(words(name)) for name in ("half", "sign"))
            hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm"))
            minute = minute - np.where(sign == "-", -1, 1) * (60 * field("zone_hour") + field("zone_minute"))
        return with_nan(float(DAY) * (days - origin + field("elapsed")) + 3600 * hour + 60 * minute, ~present), field(
            "second"
        )

    def _order(self, written: Floats, present: Any, text: Any) -> list[int]:
        """Return which of the written numbers are year, month and day."""
        if self._first_date is None:
            self._first_date = written[present][0]
        if self._day_first is None:
            if (telling := np.flatnonzero((written[:, 1:] > 12).any(axis=1))).size:
                self._day_first = bool(written[telling[0], 1] > 12)
            elif (others := np.flatnonzero(present & (written != self._first_date).any(axis=1))).size:
                raise BadCell(
                    int(others[0]),
                    f"{text[int(others[0])].as_py()!r} may have the day or the month first. State day_first = true "
                    "or false under [file] in the model file.",
                )
        return [0, 2, 1] if self._day_first else [0, 1, 2]


def days_of(year: Floats, month: Floats, day: Floats) -> tuple[Any, Any]:
    """Return the days since 1970, and whether each date exists."""
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype(np.int64)
    return dates.astype(np.int64), (dates.astype("datetime64[M]") == months) & (month >= 1) & (month <= 12)
