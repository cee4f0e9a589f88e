"""Working out a text file's delimiter, header and decimal marks from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ..._messages import InputError
from ..table import FileOptions
from .cells import MISSING, decimal_mark, is_number, maybe_thousands
from .dates import is_date

DELIMITERS = (";", "\t", "|", ",", " ")  # the earlier wins a tie; a space stands for any run of blanks
COMMENT = r"(?:#(?!N/?A\b|DIV/0|VALUE!|NUM!|REF!|NAME\?|NULL!)|%|//|```)"  # a spreadsheet's errors are cells
_COMMENT = re.compile(rf"\s*{COMMENT}[#%/`]*")
_GARBLED = re.compile(r"[0-9][;\t|,]|[;\t|][-+0-9]|^[-+0-9.,]+ +[-+0-9., ]+$").search
_SPOILT = re.compile(r"#[A-Z/0]+[!?]|\W*\d[\d\W]*|[a-z~<>]* ?-?\d+[.,]\d+\W*").fullmatch  # a bad cell, and no name
is_unit = re.compile(r"[\[(].*[\])]|.*[/°%^].*|-*|[kmuµnc]?(?:s|m|g|V|A|W|N|Pa|Hz)|K|C|sec|deg\w?|rad|units?").fullmatch
_DATE_AND_CLOCK = r"([0-9]+[-/.][0-9]+[-/.][0-9]+) +([0-9]+:[0-9])"
_REMARK = re.compile(r"(?i)(?:comments?|notes?|remarks?)?").fullmatch  # a last column that rows may leave out
_GPS_TIME = re.compile(r"\s*(?:GPST|UTC|JST)\s").match
_LETTER = re.compile(r"[^\W\d]|[\udc80-\udcff]").search
_SAMPLE = 60

Header = tuple[int, list[str]]  # the index of a line, and its cells


def uncommented(line: str) -> str | None:
    """Return what follows the marker of a comment, or None if the line is not one."""
    marker = _COMMENT.match(line)
    return line[marker.end() :] if marker else None


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(re.split(r"[ \t]+", line.strip()))
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def join_dates(text: str) -> str:
    """Make one cell of a date and a time of day in text that is aligned with spaces."""
    return re.sub(_DATE_AND_CLOCK, r"\1T\2", text)


@lru_cache(maxsize=4096)
def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    width: int  # cells in a row
    start: int  # lines above the first row
    headers: list[Header]  # the row of names first; then those of units or groups
    samples: list[list[str]]  # some cells of each column that are not missing
    marks: list[str]  # each column's decimal mark
    unsure: dict[int, str]  # the columns whose mark may group thousands instead, each with a cell
    joins_dates: bool
    warnings: list[str]


def _spread(lines: list[str]) -> list[str]:
    """Return some lines that are likely rows: the last half holds no titles."""
    rows = [line for line in lines if line.strip() and uncommented(line) is None]
    rows = rows[len(rows) // 2 :] if len(rows) > 2 * _SAMPLE else rows
    return rows[:: len(rows) // _SAMPLE + 1]


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that gives the most numbers and dates, and cuts through the fewest."""

    def score(delimiter: str) -> int:
        rows = [split(line, delimiter) for line in lines]
        cells = [cell for row in rows for cell in row if len(row) > 1 or delimiter == DELIMITERS[0]]
        quoted = delimiter != " " and any('"' in line for line in lines)
        return sum(2 if is_value(cell) else -bool(_GARBLED(cell)) * (not quoted) for cell in cells)

    present = [d for d in DELIMITERS if d in (" ", DELIMITERS[0]) or any(d in line for line in lines)]
    best = max(present, key=score)
    if best == " " and all(is_date(line.strip()) or is_date(re.split("[;\t|,]", line)[0]) for line in lines[-3:]):
        best = max(present[:-1], key=score)  # a date with a space in it counted twice
    if best == "\t" and len({len(split(line, "\t")) for line in lines[-20:]}) > 1:
        return " " if len({len(split(line, " ")) for line in lines[-20:]}) == 1 else best  # aligned with runs of tabs
    return best


class _Reading:
    """The first lines, as split by one delimiter."""

    def __init__(self, lines: list[str], delimiter: str, missing: set[str]) -> None:
        self.lines, self.delimiter, self.missing = lines, delimiter, missing
        rows = [split(line, delimiter) for line in _spread(lines)]
        widths: Counter[int] = Counter()
        for row in rows:
            widths[len(row)] += sum(map(is_value, row))
        self.width = max(widths, key=widths.__getitem__, default=1)
        rows = [row for row in rows if len(row) == self.width and any(map(is_value, row))]
        self.samples = [[row[i] for row in rows if row[i].lower() not in missing] for i in range(self.width)]
        self.valued = [i for i, cells in enumerate(self.samples) if 2 * sum(map(is_value, cells)) > len(cells)]
        self.filled = max((i + 1 for i, cells in enumerate(self.samples) if cells), default=0)
        self.row_names = bool(rows) and all(line.startswith('"') for line in _spread(lines)[-3:])

        self.counts_rows = delimiter == " " and all(map(str.isdigit, self.samples[0]))

    def cells(self, index: int) -> list[str]:
        line = self.lines[index]
        return split(line, self.delimiter) if line.strip() and uncommented(line) is None else []

    def has_values(self, index: int) -> bool:
        """Say whether the line is a row, be it a faulty one."""
        cells = self.cells(index)
        if len(cells) != self.width:
            return 2 * sum(map(is_value, cells)) >= max(len(cells), 1) and len(cells) > (self.width > 1)
        shown = [cells[i] for i in self.valued]
        blank = any(shown) and all(cell.lower() in self.missing for cell in shown)
        return blank or any(is_value(cell) or (len(self.valued) < 2 and _SPOILT(cell)) for cell in shown)

    def is_clean(self, index: int) -> bool:
        cells = self.cells(index)
        shown = [cells[i] for i in self.valued if i < len(cells)]
        readable = all(is_value(cell) or cell.lower() in self.missing for cell in shown)
        return len(shown) == len(self.valued) and readable and any(shown)

    def names(self, index: int) -> list[str] | None:
        """Return the line as a name for each column, if it can be one."""
        line = self.lines[index]
        bare = uncommented(line)
        text = line if bare is None else bare
        ways = [split(text, self.delimiter)]
        if self.width == 1:
            ways = [ways[0] if len(ways[0]) == 1 else [text.strip()]]
        elif self.delimiter == " ":
            ways += [re.split(r"\s{2,}|\t", text.strip()), re.findall(r"[^\s\[(]+(?:\s*(?:\[.*?\]|\(.*?\)))?", text)]
            ways += [split(line, " ")]
            if self.width > 2 and _GPS_TIME(text):  # RTKLIB has one name for the week and its seconds
                ways += [["week", *ways[0]]] if all(map(str.isdigit, self.samples[0])) else []
        if bare is not None:
            ways = (
                [split(text, other) for other in ",;" if other in text and self.delimiter == " "]
                + ways
                + [split(text, " ")]
            )
            ways += [split(text.partition(":")[2], self.delimiter)]  # as in "# columns: t x y"
        if self.row_names or (self.counts_rows and line.startswith(" ")):  # as R and pandas print a table
            ways += [["", *ways[0]]]
        for cells in ways:
            if len(cells) >= self.filled and all(map(_REMARK, cells[self.width :])) and any(cells):
                return (cells + [""] * self.width)[: self.width]
        return None

    def headers_above(self, index: int) -> list[Header]:
        """Return the lines of names between the row at `index` and whatever has values above it, nearest first."""
        found = []
        for above in range(index - 1, -1, -1):
            if self.has_values(above):
                break
            names = self.names(above)
            if names and any(map(_LETTER, names)) and not any(is_value(names[i]) for i in self.valued):
                found.append((above, names))
        named = {i for _, names in found for i in self.valued if names[i]}
        return found if 2 * len(named) >= len(self.valued) else []

    def ranked(self, headers: list[Header]) -> list[Header]:
        def rank(header: Header) -> tuple[bool, int, bool, int, int]:
            index, names = header
            units = all(is_unit(names[i]) for i in self.valued[len(self.valued) > 2 :])
            # Names are longer than units. Where a title could split into as many words, the nearest line wins.
            letters = sum(map(str.isalpha, "".join(names))) if self.delimiter != " " and self.width > 2 else 0
            return not units, len(set(names) - {""}), uncommented(self.lines[index]) is None, letters, index

        return sorted(headers[:4], key=rank, reverse=True)

    def find_start(self) -> tuple[int, list[Header], list[str]]:
        """Return the number of lines above the rows, the headers, and warnings."""
        rows = [index for index in range(len(self.lines)) if self.has_values(index)][: 4 * _SAMPLE]
        clean = [index for index in rows if self.is_clean(index)]
        for index in clean[:_SAMPLE] + rows[:_SAMPLE]:
            above = sum(other < index for other in clean)
            if above < 10 and (headers := self.headers_above(index)):
                lost = f"{above} line(s) above the header in line {headers[0][0] + 1} look like rows and were not read."
                start = headers[0][0] + 1
                while start < index and not any(cell.lower() in self.missing for cell in self._single(start)):
                    start += 1
                return start, self.ranked(headers), [lost] if above else []
        first = clean[0] if clean else rows[0]
        cells = self.cells(first)
        counting = [str(i) for i in range(self.width)]  # pandas' names for unnamed columns
        whole = all(cell.isdigit() for i in self.valued for cell in self.samples[i])
        if self.width > 1 and cells in (counting, ["", *counting[:-1]]) and not whole:
            return first + 1, [(first, cells)], []
        before = max((index for index in range(first) if self.cells(index)), default=None)
        if before is None or not self.has_values(before):
            return first, [], []
        if names := self.names(before):  # such as "time,1,2"
            return (
                before + 1,
                [(before, names)],
                [f"Line {before + 1} was read as the header, though it holds numbers."],
            )
        return first, [], [f"Line {before + 1} has numbers but not the rows' {self.width} cells, and was not read."]

    def _single(self, index: int) -> list[str]:
        return self.cells(index)[:1] if self.width == 1 else []


def _are_pairs(reading: _Reading, start: int) -> bool:
    return (
        reading.delimiter == ","
        and reading.filled == 2
        and all(is_number(line.strip()) for line in _spread(reading.lines[start:]))
    )


def _one_column_of_commas(reading: _Reading, start: int, headers: list[Header]) -> bool:
    """Say whether rows like "1,5" are one number each: the line above them has one name and not two."""
    above = [line for line in reading.lines[:start] if line.strip()]
    return (
        _are_pairs(reading, start)
        and bool(above)
        and (not headers or ("," not in above[-1] and uncommented(above[-1]) is None))
    )


def find_layout(lines: list[str], options: FileOptions, path: Path) -> Layout:
    missing = {*MISSING, *(str(word).strip().lower() for word in options.missing)}
    delimiter = options.delimiter
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's note
        delimiter, lines = delimiter or stated[1], ["", *lines[1:]]
    if options.header:
        lines = [""] * (options.header - 1) + lines[options.header - 1 :]
    body = lines[options.header or 0 :]
    reading = _Reading(lines, delimiter or _delimiter(_spread(body)), missing)
    if not reading.valued:
        raise InputError(
            f"{path} has no rows of numbers"
            + (
                f" when split at {delimiter!r}."
                if delimiter
                else ". A log needs one line a step and one column a signal."
            )
        )
    start, headers, warnings = reading.find_start()
    joins = False
    named = headers and uncommented(headers[0][1][0]) is None
    if reading.delimiter == " " and not named and re.search(_DATE_AND_CLOCK, lines[start]):
        joined = _Reading([join_dates(line) for line in lines], " ", missing)
        if (found := joined.find_start())[1]:
            reading, (start, headers, warnings), joins = joined, found, True
    if not delimiter and _one_column_of_commas(reading, start, headers):
        reading = _Reading(lines, ";", missing)
        start, headers, warnings = reading.find_start()
    if options.header == 0:
        start, headers, warnings = 0, [], []
    elif options.header:
        if not (names := reading.names(options.header - 1)):
            raise InputError(f"{path}, line {options.header} is not a header: the rows have {reading.width} cells.")
        header = options.header - 1, names
        start, headers, warnings = start if header in headers else options.header, [header], []
    elif not (headers or delimiter or options.decimal) and _are_pairs(reading, start):
        warnings.append(
            f"Rows like {lines[start].strip()!r} were read as two whole numbers. If each is one number with a "
            'decimal comma, state delimiter = ";" under [file] in the model file.'
        )
    everywhere = decimal_mark(cell for cells in reading.samples for cell in cells)
    unsure = {}
    if everywhere is None and not options.decimal and reading.delimiter != ",":
        unsure = {i: cell for i in reading.valued if (cell := maybe_thousands(reading.samples[i]))}
    if everywhere is None and reading.delimiter == ";":
        everywhere = "," if any("," in cell for i in reading.valued for cell in reading.samples[i]) else "."
    marks = [options.decimal or decimal_mark(cells) or everywhere or "." for cells in reading.samples]
    return Layout(reading.delimiter, reading.width, start, headers, reading.samples, marks, unsure, joins, warnings)
