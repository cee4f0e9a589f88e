"""A file's bytes: unpacked, in an encoding that extends ASCII, and cut at line ends."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ..._messages import InputError

BLOCK_BYTES = 2**21
HEAD_BYTES = 2**14  # that a format is told from
MOST_BYTES = 2**31  # of a file of arrays, which is read whole
EXTRA = '"kdd-fast[formats]"'
_MOST_TEXT = 2**28  # of text that is parsed whole, and in Python
_LONGEST_LINE = 2**26
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def unpacked(file: Any) -> BinaryIO:
    """Return a stream of the buffered file's contents, which may be compressed."""
    start = file.peek(8)
    start = b"BZh9" + start[4:] if start.startswith(b"BZh") else start  # the fourth byte is the level
    return next((unpack(file) for magic, unpack in _PACKERS.items() if start.startswith(magic)), file)


@contextmanager
def unpacking(path: Path) -> Iterator[None]:
    """Explain the errors of a broken archive."""
    try:
        yield
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        raise InputError(f"{path} is damaged or cut short: {error}.") from None


class Rewound:
    """A stream that cannot seek, with its start put back."""

    def __init__(self, start: bytes, rest: BinaryIO) -> None:
        self._start, self._rest = start, rest

    def read(self, size: int) -> bytes:
        taken, self._start = self._start[:size], self._start[size:]
        return taken + self._rest.read(size - len(taken))


def _joined(parts: Iterator[bytes], most: int, path: Path) -> bytes:
    found, size = [], 0
    for part in parts:
        found.append(part)
        if (size := size + len(part)) > most:
            raise InputError(
                f"{path} holds over {most >> 20:,} MiB, which is too much for a format that is read whole.",
                remedy="Split it, or convert it to CSV or Parquet.",
            )
    return b"".join(found)


def whole(stream: BinaryIO, path: Path) -> bytes:
    with unpacking(path):
        return _joined(iter(lambda: stream.read(BLOCK_BYTES), b""), MOST_BYTES, path)


def whole_text(stream: BinaryIO, path: Path) -> bytes:
    return _joined(pieces(stream, path), _MOST_TEXT, path)


def as_text(start: bytes) -> bytes:
    """Return a file's start as `pieces` would."""
    encoding = _wide_encoding(start)
    return start.decode(encoding, "replace").encode() if encoding else start.removeprefix(codecs.BOM_UTF8)


def _wide_encoding(start: bytes) -> str | None:
    """Return the encoding of UTF-16 or UTF-32 text. Without a byte-order mark, its zero bytes show it."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = (start[first:2048:2].count(0) / max(len(start[first:2048:2]), 1) for first in (0, 1))
    return "utf-16-le" if odd > 0.6 and even < 0.05 else "utf-16-be" if even > 0.6 and odd < 0.05 else None


def pieces(stream: BinaryIO, path: Path) -> Iterator[bytes]:
    """Yield the stream's text without a byte-order mark. Wide encodings become UTF-8; others are left alone."""
    with unpacking(path):
        data = stream.read(BLOCK_BYTES)
        encoding = _wide_encoding(data)
        decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        data = data.removeprefix(codecs.BOM_UTF8)
        while data:
            yield decoder.decode(data).encode() if decoder else data
            data = stream.read(BLOCK_BYTES)


def _last_line_end(data: bytes, stop: int) -> int:
    """Return the index after the last line end before `stop`, or 0."""
    if (cut := data.rfind(b"\n", 0, stop) + 1) > 0:
        return cut
    return data.rfind(b"\r", 0, max(stop - 2, 0)) + 1  # the very last may be half of a Windows line end


def _cut(data: bytes) -> int:
    """Return where to end a block: after a line, and if possible not inside a quoted cell."""
    cut = _last_line_end(data, len(data))
    if b'"' in data and data.count(b'"', 0, cut) % 2:
        start = _last_line_end(data, max(data.rfind(b'"', 0, cut), 0))
        if cut - start < 2**14 and data.count(b'"', start, cut) % 2:
            return start
    return cut


def line_blocks(stream: BinaryIO, path: Path) -> Iterator[tuple[bytes, bool]]:
    """Yield blocks of whole lines, each with whether it is the last. The last holds the file's last lines."""
    held = b""
    for piece in pieces(stream, path):
        if len(piece) < BLOCK_BYTES // 8 or not (cut := _cut(held)):
            held += piece
            if len(held) > _LONGEST_LINE:
                raise InputError(f"{path} has a line of over {_LONGEST_LINE:,} bytes. A log needs one line a step.")
        else:
            yield held[:cut], False
            held = held[cut:] + piece
    yield held, True
