"""NMEA 0183. The sentences of one instant make one row."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from ..._base.optional import needing
from ..._messages import InputError
from ..table import FileOptions
from .arrow import ParsedTable
from .dates import DAY
from .source import EXTRA, whole_text

_SENTENCE = re.compile(rb"\$([A-Z]{2})([A-Z]{3}),[^$*\r\n]*(\*[0-9A-Fa-f]{2})?")
_KNOT = 1852 / 3600
_FIELDS = {  # by sentence, the column for each of the parser's fields
    "GGA": {"altitude": "altitude [m]", "gps_qual": "quality", "num_sats": "satellites", "horizontal_dil": "hdop"},
    "GNS": {"altitude": "altitude [m]", "num_sats": "satellites", "hdop": "hdop"},
    "RMC": {"spd_over_grnd": "speed [m/s]", "true_course": "course [deg]"},
    "GLL": {},
    "ZDA": {},
    "VTG": {"spd_over_grnd_kts": "speed [m/s]", "true_track": "course [deg]"},
    "HDT": {"heading": "heading [deg]"},
    "GST": {
        "std_dev_longitude": "sigma_east [m]",
        "std_dev_latitude": "sigma_north [m]",
        "std_dev_altitude": "sigma_up [m]",
    },
}
_PLACE = ("latitude", "longitude")
_FIXES = ("GGA", "GNS", "RMC", "GLL")


def is_nmea(start: bytes) -> bool:
    """Say whether the file starts with sentences, be it behind a logger's stamps or between binary messages."""
    found = [match for match in _SENTENCE.finditer(start) if match[3] or match[2].decode() in _FIXES]
    return len(found) > 1 and 4 * len(found) > start.count(b"\n") - start.count(b"\n!AI")


@dataclass
class _Epoch:
    line: int
    seconds: float  # since midnight
    day: date | None = None
    void: bool = False
    kinds: frozenset[str] = frozenset()  # the talkers and sentences that gave its fix
    values: dict[str, float] = field(default_factory=dict)


def _sentences(text: bytes, faulty: list[int]) -> Iterator[tuple[int, Any]]:
    """Yield each sentence of use with its line, and note the lines of those that are damaged."""
    import pynmea2

    with_checksums = 2 * text.count(b"*") > text.count(b"$")  # then one without was cut short
    for line, content in enumerate(text.replace(b"\r\r\n", b"\n").splitlines(), 1):
        for match in _SENTENCE.finditer(content):
            try:
                sentence = pynmea2.parse(match[0].decode("latin-1"), check=with_checksums)
            except pynmea2.SentenceTypeError:
                continue
            except (ValueError, IndexError):
                faulty += [] if match[1].startswith(b"P") else [line]  # a maker's own sentences have their own rules
                continue
            if getattr(sentence, "sentence_type", None) in _FIELDS:
                yield line, sentence


def _has_fix(sentence: Any) -> bool:
    if sentence.sentence_type == "GGA":
        valid = sentence.gps_qual != 0
    elif sentence.sentence_type == "GNS":
        valid = bool(sentence.mode_indicator.strip("N"))
    else:
        valid = sentence.status != "V"
    return bool(valid and sentence.lat and sentence.lon and sentence.lat_dir and sentence.lon_dir)


def _add(epochs: list[_Epoch], line: int, sentence: Any, late: list[int]) -> None:
    """Add a sentence to its instant, and note its line in `late` if that has another fix already."""
    kind, values = sentence.sentence_type, dict[str, float]()
    if kind in _FIXES and _has_fix(sentence):
        values |= {"latitude": sentence.latitude, "longitude": sentence.longitude}
    for name, column in _FIELDS[kind].items():
        if (value := getattr(sentence, name)) not in (None, ""):
            values[column] = float(value) * (_KNOT if column.startswith("speed") else 1.0)
    if kind not in ("VTG", "HDT"):  # these have no time, and belong to the instant before them
        if (clock := sentence.timestamp) is None:
            return
        seconds = 3600 * clock.hour + 60 * clock.minute + clock.second + round(clock.microsecond / 1e6, 4)
        if not epochs or epochs[-1].seconds != seconds:
            epochs.append(_Epoch(line, seconds))
    if epochs:
        epoch = epochs[-1]
        epoch.values = values | epoch.values
        if "latitude" in values:
            if sentence.talker + kind in epoch.kinds and any(values[key] != epoch.values[key] for key in _PLACE):
                late.append(line)
            epoch.kinds |= {sentence.talker + kind}
        epoch.void |= kind in _FIXES and "latitude" not in values
        if (kind == "RMC" and "latitude" in values and isinstance(sentence.datestamp, date)) or (
            kind == "ZDA" and sentence.year
        ):
            epoch.day = sentence.datestamp


def _microseconds(epochs: list[_Epoch]) -> Any:
    """Return the times since 1970. Between dates, a clock that falls by half a day has passed midnight."""
    seconds = np.array([epoch.seconds for epoch in epochs])
    days = (np.diff(seconds, prepend=seconds[0]) < -DAY / 2).astype(np.int64).cumsum()
    stated = np.array([(epoch.day - date(1970, 1, 1)).days if epoch.day else np.nan for epoch in epochs])
    if (dated := np.flatnonzero(~np.isnan(stated))).size:
        latest = dated[np.maximum(dated.searchsorted(np.arange(len(days)), "right") - 1, 0)]
        days += stated[latest].astype(np.int64) - days[latest]
    return np.rint(1e6 * seconds).astype(np.int64) + 10**6 * DAY * days


def nmea_table(path: Path, stream: BinaryIO, options: FileOptions) -> ParsedTable:
    with needing("pynmea2", f"Reading {path}", EXTRA):
        import pynmea2  # noqa: F401

    epochs: list[_Epoch] = []
    faulty: list[int] = []
    late: list[int] = []
    for line, sentence in _sentences(whole_text(stream, path), faulty):
        try:
            _add(epochs, line, sentence, late)
        except (ValueError, AttributeError, TypeError):  # the parser hands on the text of a field that it cannot read
            faulty.append(line)
    fixes = [epoch for epoch in epochs if "latitude" in epoch.values]
    if not fixes:
        raise InputError(
            f"{path} has no NMEA sentence with a fix ({', '.join(_FIXES)}); {len(faulty):,} sentence(s) are damaged."
        )
    names = dict.fromkeys(["latitude", "longitude", *(name for epoch in fixes for name in epoch.values)])
    columns = {name: pa.array([epoch.values.get(name) for epoch in fixes], pa.float64()) for name in names}
    time = pa.array(_microseconds(fixes), pa.timestamp("us"))
    table = ParsedTable(path, {"time": time, **columns}, [epoch.line for epoch in fixes], "line", options)
    void = [epoch.line for epoch in epochs if epoch.void and "latitude" not in epoch.values]
    for lines, what in (
        (faulty, "sentence(s) have a bad checksum or field"),
        (void, "instant(s) have no fix"),
        (late, "fix(es) have the time of the one before"),
    ):
        if lines:
            table.warnings.append(f"{len(lines):,} {what}, first at line {lines[0]:,}. They were left out.")
    return table
