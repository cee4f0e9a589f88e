"""Which columns are measured, and in what units."""

import re
from dataclasses import dataclass

import numpy as np

from ..._messages import InputError
from ..table import Floats
from .degrees import guess_degrees
from .draft import Draft
from .sample import Sample, present
from .sigmas import sigma_of
from .vectors import LOCAL, doubt_rivals, is_position, may_be_degrees, vectors_among

_POINT = re.compile(r"(?i)POINT ?Z? ?\(|[\[(]?-?\d{1,3}\.\d{4,}[,; ]+-?\d{1,3}\.\d{4,}").match
_PLACEHOLDERS = [
    sign * nines
    for nines in (99.0, 99.9, 99.99, 99.999, 999.0, 999.9, 9999.0, 9999.9, 99999.0, 999999.0)
    for sign in (-1, 1)
] + [-777.0, -32767.0, -32768.0]


@dataclass(frozen=True)
class Measured:
    columns: list[int]  # longitude and latitude come first, and then any height
    geodetic: bool = False


def _rises(sample: Sample, column: int) -> bool:
    steps = np.diff(present(sample.values[column]))
    return bool(np.mean(steps >= 0) > 0.95)


def is_unix_time(sample: Sample, column: int) -> bool:
    """Say whether a column is as large as a Unix time, and rises or stays close to one that is named as a time."""
    values = sample.values[column]
    if len(sample.values) == 1 or sample.words(column).axis or not np.mean(values > 1e9) > 0.5:
        return False
    named = (sample.values[other] for other in sample.numeric if sample.words(other).is_time)
    return _rises(sample, column) or any(np.mean(np.isclose(values, times, rtol=1e-5)) > 0.5 for times in named)


def is_clock(sample: Sample, column: int) -> bool:
    """Say whether a column of numbers is a time or a counter, by its name or by how it rises."""
    name = sample.words(column)
    if name.is_time or name.is_counter or sample.counts(column) or is_unix_time(sample, column):
        return True
    if name.is_reading or name.axis or len(sample.numeric) == 1 or not _rises(sample, column):
        return False
    return column == min(sample.values)


def _candidates(sample: Sample, taken: list[int]) -> list[int]:
    """Return the columns that could be readings: they vary, and are no time, counter, ID, flag or sigma."""
    found = []
    for column in sample.numeric:
        name = sample.words(column)
        if sample.distinct[column] < 3 or column in taken or name.is_sigma or name.is_variance:
            continue
        by_number = sample.is_whole(column) and not name.axis
        placed = name.axis and not name.is_time and not (name.is_terse and sample.counts(column))
        if (placed or not is_clock(sample, column)) and not (by_number and (name.is_id or name.is_flag)):
            found.append(column)
    return found


def _readings(sample: Sample, column: int) -> Floats:
    """Return for each row whether it brings a new value."""
    values = sample.values[column]
    return np.isfinite(values) & (np.diff(values, prepend=np.nan) != 0)


def _keeps_pace(sample: Sample, column: int, others: list[int]) -> bool:
    """Say whether a column is read when the others are. A barometer between the fixes is another sensor."""
    theirs = np.any([_readings(sample, other) for other in others], axis=0)
    beside = np.isfinite(sample.values[column][theirs]).mean()
    return bool(beside > 0.5 and _readings(sample, column).sum() < 1.5 * theirs.sum())


def _with_height(sample: Sample, pair: list[int], candidates: list[int], axes: tuple[str, ...]) -> list[int]:
    stem = sample.words(pair[0]).stem
    heights = [
        column
        for column in candidates
        if (name := sample.words(column)).axis in axes
        and not (name.is_motion or name.is_second_hand or {"geoid", "ant", "ground", "terrain"} & set(name.words))
        and (name.stem == stem or not name.is_terse)
        and _keeps_pace(sample, column, pair)
    ]
    return pair + sorted(heights, key=lambda column: sample.words(column).stem != stem)[:1]


def _geodetic(sample: Sample, candidates: list[int]) -> list[int] | None:
    def named(axis: str) -> list[int]:
        return [c for c in sample.numeric if sample.words(c).axis == axis and not sample.words(c).is_sigma]

    pairs = [
        [lon, lat]
        for lat in named("latitude")
        for lon in named("longitude")
        if sample.words(lon).stem == sample.words(lat).stem and not sample.words(lat).is_motion
        if lat in candidates or lon in candidates
    ]
    return min(pairs, key=lambda pair: sample.words(pair[0]).is_second_hand, default=None)


def _single(draft: Draft, candidates: list[int]) -> int:
    sample = draft.sample

    def rank(column: int) -> tuple[bool, ...]:
        name = sample.words(column)
        own_sigma = sigma_of(sample, column, shared=False) is not None
        return name.is_input, sample.is_label(column), name.is_second_hand, not own_sigma, not name.is_reading

    best = [column for column in candidates if rank(column) == min(map(rank, candidates))]
    listed = sample.listed(best)
    if len(best) > 1 and not sample.is_named(best[0]):
        raise InputError(
            f"{sample.path} has no header, and any of {listed} could be a measurement.",
            remedy=f"Name each with --z, as in --z {best[0] + 1}; or give --latitude and --longitude.",
        )
    if len(best) > 1:
        draft.doubts.append(f"Of {listed}, the first was taken as the measurement; --z chooses.")
    return best[0]


def _doubt_inputs(draft: Draft, measured: list[int]) -> None:
    sample = draft.sample
    inputs = [c for c in sample.numeric if sample.words(c).is_command and sample.distinct[c] > 1 and c not in measured]
    if inputs and not draft.get("columns", "u"):
        draft.doubts.append(
            f"If {sample.name(inputs[0])!r} drives it, that counts as process noise: state u and G in a model file."
        )


def _refuse_text_positions(sample: Sample) -> None:
    """Another column is no answer for a log whose positions cannot be read."""
    for column in sample.textual:
        if sample.texts[column] and _POINT(sample.texts[column][0]):
            raise InputError(
                f"Column {sample.name(column)!r} of {sample.path} holds a whole position in each cell.",
                remedy="Export the latitude and longitude as two columns, or name another measurement with --z.",
            )


def _guessed(draft: Draft, taken: list[int]) -> Measured:
    sample = draft.sample
    candidates = _candidates(sample, taken)
    if not candidates:
        raise InputError(
            f"{sample.path} has no column of changing numbers, apart from times, counters, IDs and flags.",
            remedy="Name the measurements with --z.",
        )
    vectors, pair = vectors_among(sample, candidates), _geodetic(sample, candidates)
    vector = next(iter(vectors), [])
    name = sample.words(vector[0]) if vector else None
    local = name is not None and is_position(sample, vector) and name.axis in LOCAL
    projected = name is not None and "utm" in name.words  # it leaps from zone to zone
    if pair and (projected or not local):
        return Measured(_with_height(sample, pair, candidates, ("height",)), geodetic=True)
    if local and len(vector) == 2:
        return Measured(_with_height(sample, vector, [c for c in candidates if c not in vector], ("height",)))
    single_first = any(sample.words(c).is_position and sample.words(c).is_reading for c in candidates)
    if name and (is_position(sample, vector) or not single_first):
        if may_be_degrees(sample, vector):
            if sample.is_traffic:
                return Measured(vector, geodetic=True)
            draft.doubts.append("If the positions are in degrees, name them with --longitude and --latitude.")
        doubt_rivals(draft, vectors)
        return Measured(vector)
    _refuse_text_positions(sample)
    column = _single(draft, candidates)
    _doubt_inputs(draft, [column])
    if sample.words(column).axis in ("latitude", "longitude"):
        draft.doubts.append(f"{sample.name(column)!r} stays in its own unit: metres need --latitude and --longitude.")
    return Measured([column])


def _chosen(draft: Draft, taken: list[int]) -> Measured:
    z, place = draft.given("z"), [draft.given(key) for key in ("longitude", "latitude", "height")]
    if any(place):
        return Measured([column for columns in [*place, z] for column in columns or []], geodetic=True)
    if z:
        found = Measured(z)
        by_axis = {draft.sample.words(column).axis: column for column in z}
        if len(by_axis) == len(z) and {"longitude", "latitude"} <= set(by_axis) <= {"longitude", "latitude", "height"}:
            del draft.document["columns"]["z"]
            found = Measured([by_axis[key] for key in ("longitude", "latitude", "height") if key in by_axis], True)
    else:
        found = _guessed(draft, taken)
    if not found.geodetic:
        draft.put_columns("z", found.columns, "the measurements", listed=True)
        return found
    columns = found.columns[:2] if place[2] == [] else found.columns
    for key, column in zip(("longitude", "latitude", "height"), columns, strict=False):
        draft.put_columns(key, [column], "metres" if key == "height" else "degrees")
    return Measured(columns, geodetic=True)


def _placeholders(values: Floats) -> list[float]:
    """Return the numbers like -999 that lie far outside all others."""
    rest = present(values[~np.isin(values, _PLACEHOLDERS)])
    if not rest.size:
        return []
    low, high = rest.min() - np.ptp(rest), rest.max() + np.ptp(rest)
    return [mark for mark in _PLACEHOLDERS if not low <= mark <= high and (values == mark).any()]


def guess_measurements(draft: Draft) -> Measured:
    sample = draft.sample
    measured = _chosen(draft, [column for key in ("time", "id") for column in draft.given(key) or []])
    for column in measured.columns:
        if column not in sample.numeric:
            raise InputError(f"Column {sample.name(column)!r} of {sample.path} holds no numbers.")
        marks = sample.fills[column] + _placeholders(sample.values[column])
        draft.add_missing(marks)
        sample.blank(column, marks)
    if measured.geodetic and len(measured.columns) > 1:
        guess_degrees(draft, measured.columns)
    elif any(units := [sample.words(column).unit for column in measured.columns]) and not draft.document.get("scale"):
        draft.put("columns", "unit", units if len(set(units)) > 1 else units[0], "for the summary")
    return measured
