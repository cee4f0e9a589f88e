"""Which columns are measured, and in what units."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._messages import InputError
from ..table import Floats
from .degrees import guess_degrees
from .draft import Draft
from .sample import Sample, present
from .sigmas import sigma_of

_VECTORS = (("east", "north", "up"), ("x", "y", "z"))
_PLACEHOLDERS = [
    sign * nines
    for nines in (99.0, 99.9, 99.99, 99.999, 999.0, 999.9, 9999.0, 9999.9, 99999.0, 999999.0)
    for sign in (-1, 1)
] + [-777.0, -32767.0, -32768.0]
_LISTED = 6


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


def _vectors(sample: Sample, candidates: list[int]) -> list[list[int]]:
    """Return the sets of columns that are the axes of one vector, positions first."""
    axes: dict[tuple[Any, ...], dict[str, int]] = defaultdict(dict)
    for column in candidates:
        name = sample.words(column)
        for vector in _VECTORS:
            if name.axis in vector:
                axes[name.stem, name.is_terse, vector].setdefault(name.axis, column)
    found = [[each[axis] for axis in vector if axis in each] for (*_, vector), each in axes.items() if len(each) > 1]
    elements: dict[str, list[int]] = defaultdict(list)
    for column in sample.numeric:
        if element := re.fullmatch(r"(.+)[\[(]\d+[\])]", sample.name(column)):
            elements[element[1]].append(column)
    for array in elements.values():
        varying = [column for column in array if column in candidates]
        found += [varying] if len(varying) > 1 and len(array) <= 3 else []

    def rank(columns: list[int]) -> tuple[bool, bool, bool, int]:
        name = sample.words(columns[0])
        return not name.is_position, name.is_second_hand, name.axis not in _VECTORS[0], min(columns)

    return sorted(found, key=rank)


def _single(draft: Draft, candidates: list[int]) -> int:
    sample = draft.sample

    def rank(column: int) -> tuple[bool, ...]:
        name = sample.words(column)
        own_sigma = sigma_of(sample, column, shared=False) is not None
        return name.is_input, sample.is_label(column), name.is_second_hand, not own_sigma, not name.is_reading

    best = [column for column in candidates if rank(column) == min(map(rank, candidates))]
    listed = ", ".join(repr(sample.name(column)) for column in best[:_LISTED]) + ", ..." * (len(best) > _LISTED)
    if len(best) > 1 and not sample.is_named(best[0]):
        raise InputError(
            f"{sample.path} has no header, and any of {listed} could be a measurement.",
            remedy=f"Name each with --z, as in --z {best[0] + 1}; or give --latitude and --longitude.",
        )
    if len(best) > 1:
        draft.doubts.append(f"Of {listed}, the first was taken as the measurement; --z chooses.")
    return best[0]


def _doubt_degrees(draft: Draft, vector: list[int]) -> None:
    """Say so if an x and a y could be degrees, as maps export them: within range, and moving by very little."""
    x, y = (present(draft.sample.values[column]) for column in vector[:2])
    in_range = 5 < np.abs(y).min() <= np.abs(y).max() <= 90 and np.abs(x).max() <= 180
    if in_range and not draft.sample.words(vector[0]).unit and np.median(np.abs(np.diff(y))) < 1e-3:
        draft.doubts.append("If the positions are in degrees, name them with --longitude and --latitude.")


def _guessed(draft: Draft, taken: list[int]) -> Measured:
    sample = draft.sample
    candidates = _candidates(sample, taken)
    if not candidates:
        raise InputError(
            f"{sample.path} has no column of changing numbers, apart from times, counters, IDs and flags.",
            remedy="Name the measurements with --z.",
        )
    vector, pair = next(iter(_vectors(sample, candidates)), []), _geodetic(sample, candidates)
    name = sample.words(vector[0]) if vector else None
    local = name is not None and name.is_position and name.axis in _VECTORS[0]
    if pair and not local:
        return Measured(_with_height(sample, pair, candidates, ("height",)), geodetic=True)
    if local and len(vector) == 2:
        return Measured(_with_height(sample, vector, [c for c in candidates if c not in vector], ("height",)))
    single_first = any(sample.words(c).is_position and sample.words(c).is_reading for c in candidates)
    if name and (name.is_position or not single_first):
        _doubt_degrees(draft, vector)
        return Measured(vector)
    return Measured([_single(draft, candidates)])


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
