"""Which columns put the rows in order: the ID of the track, and the time.

Names propose, and the readings decide: in the right order they lie close together.
"""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._messages import InputError
from ..geodesy import NO_LATITUDE, NO_LONGITUDE
from ..readers.dates import DAY
from ..table import Flags, Floats, Ints
from .draft import Draft
from .measurements import Measured, is_clock, is_unix_time
from .sample import Sample

_MUCH_SMOOTHER = 0.5  # an ID without a telling name must cut the roughness to this
_NO_ROUGHER = 1.1
_BETTER_CLOCK = 0.9  # another time must cut the error of interpolation to this
_ENOUGH_FIXES = 0.2  # of the rows
_LEAP = 20.0  # times a large step within a track


def robust_size(lengths: Floats) -> float:
    """Return a mean that counts a few wild lengths for little."""
    return float(np.sqrt(lengths).mean() ** 2) if lengths.size else np.inf


def off_the_line(points: Floats, times: Floats, usable: Flags) -> float:
    """Return how far the points lie from the line between their neighbours, for the `usable` triples."""
    before, after = np.diff(times)[:-1], np.diff(times)[1:]
    share = np.divide(before, before + after, out=np.full(len(before), 0.5), where=np.abs(before + after) > 0)
    errors = points[1:-1] - points[:-2] - share[:, None] * (points[2:] - points[:-2])
    return robust_size(np.linalg.norm(errors, axis=1)[usable & np.isfinite(before + after)])


@dataclass(frozen=True)
class Path:
    """The readings in one order."""

    rows: Ints
    points: Floats
    track: Floats

    @cached_property
    def within(self) -> Flags:
        """Whether each step stays in its track."""
        return np.diff(self.track) == 0

    @cached_property
    def lengths(self) -> Floats:
        return np.linalg.norm(np.diff(self.points, axis=0), axis=1)

    @property
    def roughness(self) -> float:
        return robust_size(self.lengths[self.within])


class Readings:
    """The rows of the sample that have a reading."""

    def __init__(self, sample: Sample, measured: Measured) -> None:
        self.sample = sample
        self._points = np.column_stack([sample.values[column] for column in measured.columns[:2]])
        self._read = np.isfinite(self._points).all(axis=1)
        if measured.geodetic:
            self._read &= self._points.any(axis=1)
            self._read &= (np.abs(self._points[:, -1]) != NO_LATITUDE) & (self._points[:, 0] != NO_LONGITUDE)

    def times(self, columns: list[int]) -> Floats:
        return np.sum([self.sample.values[column] for column in columns], axis=0)

    def path(self, ids: list[int], time: list[int]) -> Path:
        """Return the readings by track and then by time, or else as in the file."""
        keys = [self.times(time)] if time else []
        keys += [self.sample.values[column] for column in ids]
        rows = np.flatnonzero(self._read & np.isfinite(keys).all(axis=0))
        rows = rows[np.lexsort([key[rows] for key in keys])] if keys else rows
        changes = np.any([np.diff(self.sample.values[column][rows], prepend=-np.inf) != 0 for column in ids], axis=0)
        return Path(rows, self._points[rows], np.cumsum(changes) if ids else np.zeros(len(rows)))


def _clocks(sample: Sample, taken: list[int]) -> list[list[int]]:
    """Return the columns, or pairs of a date and a time of day, that may be the time. The likeliest come first."""
    dated = [column for column in sample.dated if column not in taken]
    days = [column for column in dated if not (sample.values[column] % DAY > 0).any()]
    hours = [column for column in dated if re.match(r"\d+:\d", sample.texts[column][0])]
    pairs = [[days[0], column] for column in hours if days and days[0] != column and sample.joins_times]
    numbers = [c for c in sample.numeric if c not in taken and sample.distinct[c] > 2 and is_clock(sample, c)]
    found = pairs + [[column] for column in sorted(dated + numbers)]
    return sorted(found, key=lambda c: (not _is_named_time(sample, c), sample.words(c[0]).is_second_hand))


def _is_named_time(sample: Sample, columns: list[int]) -> bool:
    return columns[0] in sample.dated or sample.words(columns[0]).is_time or is_unix_time(sample, columns[0])


def _separates(readings: Readings, ids: list[int], more: int, time: list[int]) -> float | None:
    """Return the roughness of the tracks if the column `more` parts them further, else None."""
    name, pooled, parted = readings.sample.words(more), readings.path(ids, time), readings.path([*ids, more], time)
    if name.is_sure_id and not ids:
        return 0.0
    if (
        parted.within.sum() < 0.5 * pooled.within.sum()
        or not parted.within.any()
        or parted.track[-1] == pooled.track[-1]
    ):
        return None
    limit = _NO_ROUGHER if name.is_id and not ids else _MUCH_SMOOTHER
    changes = pooled.within & (np.diff(readings.sample.values[more][pooled.rows]) != 0)
    one_by_one = 0 < changes.sum() < parted.track[-1]  # so each label is one stretch of the log
    leaps = (
        one_by_one and np.median(pooled.lengths[changes]) > _LEAP * np.quantile(parted.lengths[parted.within], 0.9) > 0
    )
    if name.is_id and time and not ids:  # two receivers on one vehicle zigzag when pooled
        errors = [
            off_the_line(p.points, readings.times(time)[p.rows], p.within[1:] & p.within[:-1]) for p in (parted, pooled)
        ]
        leaps = leaps or errors[0] < _MUCH_SMOOTHER * errors[1]
    return parted.roughness if leaps or parted.roughness < limit * pooled.roughness else None


def _ids(readings: Readings, taken: list[int], time: list[int]) -> list[int]:
    sample, ids = readings.sample, list[int]()
    candidates = [
        column
        for column in sample.values
        if column not in taken + time and sample.distinct[column] > 1 and not sample.words(column).is_time
        if sample.is_label(column) or (sample.words(column).is_id and sample.is_whole(column))
        if sample.words(column).is_id or not (sample.words(column).is_flag or sample.words(column).axis)
    ]
    for _ in range(2):  # such as a vehicle, and then its trip
        found = {column: _separates(readings, ids, column, time) for column in candidates if column not in ids}
        ranked = [(not sample.words(c).is_id, roughness, c) for c, roughness in found.items() if roughness is not None]
        if not ranked or (ids and min(ranked)[0]):
            break
        ids.append(min(ranked)[-1])
    return ids


def _needs_sorting(readings: Readings, ids: list[int], time: list[int]) -> bool | None:
    """Say whether rows that are out of time belong elsewhere, or the clock was reset. None if all are in order."""
    logged = readings.path(ids, [])
    steps = np.diff(readings.times(time)[logged.rows])[logged.within]
    if not (steps < 0).any():
        return None
    return bool((steps < 0).sum() > 0.1 * (steps > 0).sum() or readings.path(ids, time).roughness <= logged.roughness)


def _orders(readings: Readings, ids: list[int], time: list[int]) -> bool:
    """Say whether a clock tells most new readings apart, and leaves them no more scattered than in the file."""
    logged = readings.path(ids, [])
    path = readings.path(ids, time) if _needs_sorting(readings, ids, time) else logged
    steps = np.diff(readings.times(time)[path.rows])[path.within & (path.lengths > 0)]
    return bool(steps.size and np.mean(steps > 0) > 0.6 and path.roughness <= 1.5 * logged.roughness)


def _best_clock(readings: Readings, ids: list[int], clocks: list[list[int]]) -> list[int]:
    """Return the clock by which the readings are best interpolated: that of the fix, and not that of the logger."""
    path = readings.path(ids, clocks[0] if _needs_sorting(readings, ids, clocks[0]) else [])
    new = np.append(True, (path.lengths > 0) | ~path.within)
    rows, points, track = path.rows[new], path.points[new], path.track[new]
    clocks = [clock for clock in clocks if clock == clocks[0] or np.isfinite(readings.times(clock)[rows]).mean() > 0.95]
    if len(rows) < 3:
        return clocks[0]
    times = [readings.times(clock)[rows] for clock in clocks]
    errors = [off_the_line(points, each, track[2:] == track[:-2]) for each in times]
    if (best := int(np.argmin(errors))) and errors[best] < _BETTER_CLOCK * errors[0]:
        return clocks[best]
    # Else the first that is as even as any: a decimal year is rounded, where the day's number is exact.
    steps = [np.diff(each)[np.diff(track) == 0] for each in times]
    evenness = [np.mean(np.isclose(each[1:], each[:-1], rtol=1e-3, atol=0)) if len(each) > 1 else 0 for each in steps]
    return next(clock for clock, share in zip(clocks, evenness, strict=True) if share >= max(evenness) - 0.1)


def _segments(readings: Readings, ids: list[int]) -> list[int]:
    """Return the IDs with the segment of a GPX track, if that parts them further. Only a time could bridge a pause."""
    sample = readings.sample
    for column in sample.numeric:
        if sample.words(column).words == ("segment",) and sample.is_label(column):
            parted = readings.path([*ids, column], [])
            if (~parted.within).sum() > (~readings.path(ids, []).within).sum():
                return [*ids, column]
    return []


def _choose_receiver(draft: Draft, ids: list[int]) -> None:
    """Of a phone's providers, take the receiver. The others are filtered or coarse copies of the same motion."""
    sample = draft.sample
    if len(ids) == 1 and sample.words(ids[0]).words == ("provider",) and draft.get("columns", "tracks") is None:
        texts = sample.texts.get(ids[0], [])
        for code, text in enumerate(texts):
            if text.lower() == "gps" and np.mean(sample.values[ids[0]] == code) > _ENOUGH_FIXES:
                draft.put("columns", "tracks", [text], "the other providers are not the receiver")
                draft.doubts.append(f"Of the providers {', '.join(texts)}, only {text} was used; --track chooses.")


@dataclass(frozen=True)
class Order:
    time: list[int]
    other_clocks: list[list[int]]
    path: Path


def guess_order(draft: Draft, readings: Readings, taken: list[int]) -> Order:
    sample, time, ids = draft.sample, draft.given("time"), draft.given("id") or []
    clocks = _clocks(sample, taken + ids) if time != [] else []
    if time and any(column not in sample.numeric + sample.dated for column in time):
        raise InputError(f"Column {sample.name(time[0])!r} of {sample.path} holds no times that can be read.")
    if draft.given("id") is None:
        named = [clock for clock in clocks if _is_named_time(sample, clock)] or clocks[:1]
        finest = max(named, key=lambda clock: sum(sample.distinct[column] for column in clock), default=[])
        ids = _ids(readings, taken, finest if time is None else time)
    if time is None:
        usable = [clock for clock in clocks if clock[0] not in ids and _orders(readings, ids, clock)]
        named = [clock for clock in usable if _is_named_time(sample, clock)]
        named = [clock for clock in named if not sample.words(clock[0]).is_second_hand] or named
        coarse = any(_is_named_time(sample, clock) for clock in clocks) and not named  # it still tells the rate
        time = _best_clock(readings, ids, named or usable[:1]) if usable and not coarse else []
    if draft.given("id") is None and not time and (segments := _segments(readings, ids)):
        ids = segments
    if ids:
        draft.put_columns("id", ids, "tells the tracks apart")
    if time:
        draft.put_columns("time", time, "")
    _choose_receiver(draft, ids)
    sort = draft.get("time", "sort")
    if time and sort is None:
        sort = _needs_sorting(readings, ids, time)
        by_time = readings.path(ids, time)
        repeats = (np.diff(readings.times(time)[by_time.rows]) == 0)[by_time.within].any()
        if ids and sort is False:
            draft.put("time", "sort", False, "the clock starts again within a track")
        elif not ids and (sort or (sort is None and repeats)):
            draft.put("time", "sort", True, "puts the rows in order, and merges those of one instant")
    others = [clock for clock in clocks if clock != time and _is_named_time(sample, clock)]
    return Order(time, others, readings.path(ids, time if sort else []))
