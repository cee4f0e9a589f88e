"""Delimited and space-aligned text.

Arrow parses each block of lines, on threads that run ahead. A block with comments, blank lines or rows of another
width is split by the `csv` module instead, which knows the line of every row.
"""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from ..._messages import InputError
from ..names import decode, readings, shown
from ..table import Block, FileOptions, Ints, Table, whole_times
from .angles import degrees, holds_angles
from .cells import (
    MISSING,
    BadCell,
    as_numpy,
    distinct,
    exact_numbers,
    floats_of,
    is_number,
    numbers,
    only_numbers,
    trimmed,
    with_nan,
)
from .dates import Dates, is_date, seconds_of
from .layout import COMMENT, find_layout, is_unit, is_value, join_dates, split, uncommented
from .source import line_blocks

_HEAD_LINES = 2000
_MOST_THREADS = 4
_COMMENT_LINE = re.compile(rf"\n[ \t]*{COMMENT}".encode())
_BLANK_LINE = re.compile(rb"\n[ \t]*[\r\n]")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_ZEROS = "It holds zero bytes, as a logger leaves them when it loses power. Delete the line, or start it with #."
_ISO = r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]{1,9})?)?)?"
_SUMMARY = re.compile(
    r"(?i)(?:grand )?(?:totals?|sum|summe|mean|average|avg|median|count|min|max|std|stdev):?"
).fullmatch
_LONG_UNIT = re.compile(r"(?i)ft|feet|met(?:er|re)s?|(?:milli|micro|nano)?seconds?|[mun]sec|degrees|radians").fullmatch
_SPELLINGS = sorted({spelling for word in MISSING for spelling in (word, word.upper(), word.title())})


def _lines(data: bytes) -> list[bytes]:
    return data.replace(b"\r\r\n", b"\n").splitlines(keepends=True)


def _is_remark(head: list[str], index: int, start: int) -> bool:
    """Say whether a comment above a lone column is a remark. A name is short, and stands right above the rows."""
    text = uncommented(head[index])
    if text is None:
        return False
    words = re.sub(r"[\[(].*", "", text).split()
    return (
        len(words) > 2
        or bool(re.search("[:=]", text))
        or any(line.strip("#%/ ") == "" for line in head[index + 1 : start] if line)
    )


def _is_stated_unit(cell: str) -> bool:
    return bool(is_unit(cell) or _LONG_UNIT(cell))


def _is_binary(data: bytes) -> bool:
    """Say whether a file's start is not text. Zero bytes alone are no proof: a logger leaves them as it loses power."""
    rest = data[:4096].replace(b"\0", b"")
    return b"\0" in data[:1024] and (b"\n" not in data or len(_CONTROL.findall(rest)) > len(rest) / 100)


def _has_lone_returns(data: bytes) -> bool:
    """Say whether a carriage return is not the start of a Windows line end."""
    if b"\r" not in data:
        return False
    text = np.frombuffer(data, np.uint8)
    return data.endswith(b"\r") or bool(((text[:-1] == 13) & (text[1:] != 10)).any())


def _single_spaces(data: bytes) -> bytes:
    """Return the lines with one space between cells and none around them."""
    text = np.frombuffer(data.replace(b"\t", b" ") + b"\n", np.uint8)
    text = text[np.append((text[:-1] != 32) | (text[1:] > 32), False)]
    return text[(text != 32) | np.append(False, text[:-1] > 32)].tobytes()


class TextTable(Table):
    row_word = "line"
    joins_times = True

    def __init__(self, path: Path, stream: BinaryIO, file: BinaryIO, options: FileOptions) -> None:
        self._file, self._options, self._blocks = file, options, line_blocks(stream, path)
        data, last = next(self._blocks)
        if not data.strip():
            raise InputError(f"{path} is empty.")
        if _is_binary(data):
            raise InputError(f"{path} is not text, nor a Parquet, NumPy, MATLAB, HDF5 or Excel file.")
        if re.match(rb'\s*\[?\s*\{\s*"', data):
            raise InputError(f"{path} is JSON. Save the log as CSV or Parquet.")
        lines = _lines(data)
        count = _HEAD_LINES + next((i for i, line in enumerate(lines) if uncommented(decode(line)) is None), 0)
        head = [decode(line).rstrip("\r\n") for line in lines[: count + (options.header or 0)]]
        layout = self._layout = find_layout(head, options, path)
        self._first = b"".join(lines[layout.start :]), last
        named = layout.headers and not (layout.width == 1 and _is_remark(head, layout.headers[0][0], layout.start))
        super().__init__(path, layout.headers[0][1] if named else [""] * layout.width)
        for i, (aliases, cells) in enumerate(zip(self.aliases, layout.samples, strict=True)):
            stacked = [names[i] for _, names in layout.headers if names[i]]
            aliases += [*stacked, " ".join(stacked[:2]), " ".join(stacked[1::-1]), *("#" + name for name in stacked)]
            aliases += [name.lstrip("#") for name in stacked]
            self.units[i] = next((shown(cell).strip("[]()-") for cell in stacked[1:] if _is_stated_unit(cell)), "")
            for kind, test in ((self.numeric, is_number), (self.dated, is_date)):
                if 2 * sum(map(test, cells)) > len(cells):
                    kind.append(i)
        self._angles = {i for i, cells in enumerate(layout.samples) if holds_angles(self.name(i), cells)}
        self.numeric = sorted({*self.numeric, *self._angles})
        self.dated = [i for i in self.dated if i not in self._angles]
        self.textual = [i for i, cells in enumerate(layout.samples) if cells and i not in self.numeric + self.dated]
        self.warnings += layout.warnings
        if not layout.headers:
            self.header_hint = f"No header with {layout.width} name(s) was found above line {layout.start + 1}. "
        self._missing = [*MISSING, *(word.strip().lower() for word in options.missing if isinstance(word, str))]
        # In a file of one column, a blank line is a missing value, unless every other line is blank.
        rows = [bool(line.strip()) for line in head[layout.start :]]
        self._blank_is_row = layout.width == 1 and any(map(min, rows, rows[1:]))
        self._blanks: list[int] = []

    def find(self, name: str, key: str) -> Ints:
        """Also warn of a line below the name that was taken for its unit, and may be a row with a bad cell."""
        found, headers = super().find(name, key), self._layout.headers
        if len({*self.numeric, *self.dated}) > 1:  # a row would have a value in another column
            return found
        column = found.item()
        named = max((index for index, names in headers if readings(names[column]) & readings(name)), default=None)
        self.warnings += [
            f"{self.place(index + 1)} was read as part of the header: {shown(names[column])!r} is not a number."
            for index, names in headers
            if named is not None and index > named and not is_unit(names[column])
        ]
        return found

    def _check_marks(self, columns: Sequence[int]) -> None:
        for column in sorted(set(columns) & set(self._layout.unsure)):
            doubt = f"The mark in {self._layout.unsure[column]!r} of column {self.name(column)!r} may group thousands"
            remedy = 'State decimal = "," or "." under [file] in the model file.'
            if any(re.fullmatch("-?[1-9][0-9]{2}", cell) for cell in self._layout.samples[column]):
                raise InputError(f"{self.path}: {doubt}, or be the decimal mark. {remedy}")
            if self._layout.delimiter == ";":
                self.warnings.append(f"{doubt}, but was read as the decimal mark. {remedy}")

    def read(
        self, columns: Sequence[int], time: Sequence[int] = (), threads: int | None = None, labels: Sequence[int] = ()
    ) -> Iterator[Block]:
        self._check_marks(() if self._options.lenient else columns)
        marks = [self._layout.marks[column] for column in (*columns, *time)]
        mark = max(marks, key=marks.count, default=".")
        types = {c: pa.float64() if self._layout.marks[c] == mark else pa.binary() for c in columns}
        for column in time:
            types[column] = self._time_type(column, mark) if len(time) == 1 and column not in columns else pa.binary()
        types |= dict.fromkeys([*labels, *self._angles.intersection(columns)], pa.binary())
        dates, line = Dates(self._options.day_first), self._layout.start + 1
        size = self.path.stat().st_size
        for data, footer, parsed in self._parsed(types, mark, threads):
            if parsed is None:
                lines, parsed, count = self._split(data, line, list(types))
            else:
                count = len(next(iter(parsed.values())))
                lines = np.arange(line, line + count)
            line += count
            if footer:
                self.warnings.append(f"The end of the file was not read, from line {line:,}: {footer}")
            self.progress = min(self._file.tell() / size, 1.0) if size else 0.0
            if len(lines):
                block = self._converted(lines, parsed, columns, time, dates)
                for column in labels:
                    block.values[column] = self.numbered(column, *distinct(trimmed(parsed[column], self._missing)))
                yield block
        if self._blanks:
            self.warnings.append(
                f"Blank lines, the first being line {self._blanks[0]:,}, were read as missing values, as the file has "
                "one column. Delete them if no step is missing there."
            )

    def _time_type(self, column: int, mark: str) -> Any:
        cells = self._layout.samples[column]
        if cells and all(re.fullmatch("[0-9]{15,}", cell) for cell in cells):
            return pa.int64()
        for zone, suffix in ((None, ""), ("UTC", "(?:Z|[-+][0-9]{2}:?[0-9]{2})")):
            if cells and all(re.fullmatch(_ISO + suffix, cell) for cell in cells):
                return pa.timestamp("ns", zone)
        plain = column in self.numeric and self._layout.marks[column] == mark and not self._has_long_stamps(column)
        return pa.float64() if plain else pa.binary()

    def _has_long_stamps(self, column: int) -> bool:
        return any(
            len(cell) > 15 and re.fullmatch("[0-9]{7,}[.,]?[0-9]*", cell) for cell in self._layout.samples[column]
        )

    def _parsed(
        self, types: dict[int, Any], mark: str, threads: int | None
    ) -> Iterator[tuple[bytes, str, dict[int, Any] | None]]:
        """Yield each block, the footer that was cut from it, and its columns if Arrow could parse it."""
        workers = min(threads or _MOST_THREADS, pa.cpu_count(), _MOST_THREADS)
        ahead: deque[tuple[bytes, str, Future[dict[int, Any] | None]]] = deque()
        with ThreadPoolExecutor(workers) as pool:
            for data, last in chain([self._first], self._blocks):
                data, footer = self._without_footer(data) if last else (data, "")
                ahead.append((data, footer, pool.submit(self._parse, data, types, mark)))
                while len(ahead) > (0 if last else 2 * workers):
                    data, footer, future = ahead.popleft()
                    yield data, footer, future.result()

    def _tidied(self, data: bytes) -> bytes:
        if self._layout.joins_dates:
            data = join_dates(data.decode("latin-1")).encode("latin-1")
        return _single_spaces(data) if self._layout.delimiter == " " else data

    def _parse(self, data: bytes, types: dict[int, Any], mark: str) -> dict[int, Any] | None:
        """Return the columns, as numbers or else as bytes, if each line of the block is a row."""
        if _has_lone_returns(data):
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if any(marker in data for marker in (b"#", b"%", b"/", b"`")) and _COMMENT_LINE.search(b"\n" + data):
            return None
        data = self._tidied(data)
        if b'"' in data and b' "' in data and re.search(rb'(?:^|[\n,;|\t]) +"', data):  # Arrow would keep these quotes
            return None
        names = [str(i) for i in range(self._layout.width)]
        for attempt in (types, dict.fromkeys(types, pa.binary())):
            with suppress(pa.ArrowInvalid):
                table = pyarrow.csv.read_csv(
                    pa.BufferReader(data),
                    pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                    pyarrow.csv.ParseOptions(delimiter=self._layout.delimiter, ignore_empty_lines=False),
                    pyarrow.csv.ConvertOptions(
                        column_types={str(column): kind for column, kind in attempt.items()},
                        include_columns=[str(column) for column in attempt],
                        null_values=_SPELLINGS + self._missing,
                        decimal_point=mark,
                    ),
                )
                sparse = all(column.null_count or column.type == pa.binary() for column in table.columns)
                if sparse and _BLANK_LINE.search(b"\n" + data):
                    return None
                if b'"' in data and data.count(b"\n") + (not data.endswith(b"\n")) != len(table):
                    return None
                return dict(zip(attempt, table.columns, strict=True))
        return None

    def _without_footer(self, data: bytes) -> tuple[bytes, str]:
        """Cut blank lines, totals, closing remarks and a half-written row from the end, and say which."""
        body = data.rstrip(b"\0\x1a")
        start = max(body.rfind(b"\n", 0, max(len(body) - 2**14, 0)) + 1, 0)
        lines, reason = _lines(body[start:]), ""
        while lines:
            text = decode(self._tidied(lines[-1])).rstrip("\r\n")
            cells = split(text, self._layout.delimiter)
            words = [cell for cell in cells if cell.lower() not in self._missing]
            quoted = f"{shown(text.strip())[:60]!r}"
            if not any(cells) or uncommented(text) is not None:
                pass
            elif text.count('"') % 2:
                break
            elif any(
                _SUMMARY(cell) and seen.count(cell) < 2 for cell, seen in zip(cells, self._layout.samples, strict=False)
            ):
                reason = f"{quoted} is a row of totals."
            elif len(cells) < self._layout.width and words and not any(map(is_value, words)):
                reason = f"{quoted} is not a row."
            elif len(cells) <= max(self.numeric, default=0) and not lines[-1].endswith((b"\n", b"\r")):
                reason = f"{quoted} was cut short."
            else:
                break
            lines.pop()
        return body[:start] + b"".join(lines), reason

    def _split(self, data: bytes, first_line: int, columns: list[int]) -> tuple[Ints, dict[int, Any], int]:
        """Return the rows' lines, their columns as bytes, and the number of lines in the block."""
        delimiter, width = self._layout.delimiter, self._layout.width
        lines = [line.decode("latin-1") for line in _lines(self._tidied(data))]  # keeps each byte as it is
        if b'"' in data and delimiter != " ":
            lines = [re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|$)', '"', line) for line in lines]
        for i, line in enumerate(lines):
            if "\0" in line:
                lines[i] = self._without_zeros(line, first_line + i)
            if (rest := uncommented(line)) is not None:
                # A row that was commented out still took a step.
                lines[i] = delimiter.join(['""'] * width) if self._is_row(rest) else "\0"
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
        places, rows, done = [], [], 0
        try:
            for row in reader:
                line_number, spanned, done = first_line + done, reader.line_num - done, reader.line_num
                if spanned > 1 and any(
                    self._is_row(line.replace('"', "")) for line in lines[done - spanned + 1 : done]
                ):
                    raise InputError(f"{self.place(line_number)}: a quote opens here and takes in the next row.")
                if len(row) < 2 and not lines[done - 1].strip(" \t\r\n\0"):
                    if not self._blank_is_row or row == ["\0"]:
                        continue
                    self._blanks = self._blanks or [line_number]
                    row = [""]
                places.append(line_number)
                rows.append(row if len(row) == width else self._fitted(row, line_number, columns))
        except csv.Error as error:
            raise InputError(f"{self.place(first_line + done)}: the quotes do not pair up ({error}).") from None
        cells_of = {c: pa.array([row[c].encode("latin-1") for row in rows], pa.binary()) for c in columns}
        return np.array(places, np.int64), cells_of, len(lines)

    def _without_zeros(self, line: str, number: int) -> str:
        """Return a line with one zero byte for each run of them, or an empty row if it holds nothing else."""
        if line.strip("\0 \t\r\n"):
            return re.sub("\0+", "\0", line)
        self.warnings.append(f"Line {number:,} holds only zero bytes, and was read as a missing step.")
        return self._layout.delimiter.join(['""'] * self._layout.width)

    def _is_row(self, line: str) -> bool:
        cells = split(line, self._layout.delimiter)
        return len(cells) == self._layout.width and all(
            is_value(cells[c]) or c in self._angles for c in self.numeric or self.dated
        )

    def _fitted(self, row: list[str], line: int, columns: list[int]) -> list[str]:
        """Return a row of another width, if it differs only in remarks after the last value."""
        width, values = self._layout.width, {*self.numeric, *self.dated, *columns}
        needed = max(values) + 1
        remarks = needed < width and not any(is_number(cell.strip()) for cell in row[needed : needed + 1])
        settled = values == set(range(needed)) or (len(row) < width and self._layout.delimiter != " ")
        if not any(cell.strip() for cell in row) or (len(row) > width and not "".join(row[width:]).strip()):
            return row + [""] * width
        commented = len(row) > width and row[width].startswith("#") and uncommented(row[width]) is not None
        if commented or (len(row) >= needed and remarks and settled):
            return row
        if "\0" in "".join(row):
            raise InputError(f"{self.place(line)}: {_ZEROS}")
        cause = (
            "In text aligned with spaces, write a missing value as NaN and put quotes around text with spaces."
            if self._layout.delimiter == " "
            else f"A cell that holds {self._layout.delimiter!r} needs quotes around it."
            if len(row) > width
            else "Complete the row, or start the line with # if it is a remark."
        )
        raise InputError(f"{self.place(line)} has {len(row)} cell(s), where the other rows have {width}. {cause}")

    def _converted(
        self, lines: Ints, parsed: dict[int, Any], columns: Sequence[int], time: Sequence[int], dates: Dates
    ) -> Block:
        values, marks, stated = {}, self._layout.marks, self._options.decimal is not None
        text = {c: trimmed(cells, self._missing) for c, cells in parsed.items() if cells.type == pa.binary()}

        def plain(column: int) -> Any:
            if column in self._angles:
                return degrees(text[column], self._options.lenient)
            if column in text and self._options.lenient:
                return numbers(only_numbers(text[column], marks[column]), marks[column])
            return numbers(text[column], marks[column], stated) if column in text else floats_of(parsed[column])

        try:
            for column in columns:
                values[column] = plain(column)
            if not time:
                return Block(lines, values)
            column = time[0]
            if pa.types.is_timestamp(parsed[column].type):
                return Block(lines, values, seconds_of(parsed[column]))
            if column in self.dated or len(time) > 1:
                return Block(lines, values, dates.seconds(_side_by_side([text[c] for c in time])))
            if parsed[column].type == pa.int64():
                stamps, null = as_numpy(parsed[column], np.int64)
                high, low = whole_times(stamps)
                return Block(lines, values, (with_nan(high, null), low))
            long = self._has_long_stamps(column)
            return Block(lines, values, exact_numbers(text[column], marks[column]) if long else (plain(column),))
        except BadCell as bad:
            cell = text[column][bad.row].as_py()
            again = "The header is repeated. Keep one log in a file, or start the line with #."
            problem = again if cell == self.names[column] else bad.problem
            if "\0" in (cell or ""):
                problem = _ZEROS
            raise InputError(f"{self.place(int(lines[bad.row]), column)}: {problem}") from None


def _side_by_side(texts: list[Any]) -> Any:
    import pyarrow.compute as pc

    return texts[0] if len(texts) == 1 else pc.binary_join_element_wise(*texts, " ")
