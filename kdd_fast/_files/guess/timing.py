"""How the readings lie in time: its unit, held and absent readings, uneven steps, and angles that wrap."""

import numpy as np

from ..clock import LONG, LONG_IF_SCALED, MANY_GAPS, SHORT, UNEVEN, from_digits, usual_step
from ..model_file import CLOCK_DIGITS, DATE_DIGITS, DIGITS, SECONDS, STAMP_DIGITS
from ..readers.dates import DAY
from ..table import Flags, Floats
from .draft import Draft
from .measurements import Measured
from .order import Order, Path, Readings, off_the_line
from .sample import present

_IN_SECONDS = {"s": 1.0, **SECONDS}
_NAMED_UNITS = {
    **dict.fromkeys(("sec", "secs", "second", "seconds", "s", "tow", "sow", "gpst"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "gms", "itow"), "ms"),
    **dict.fromkeys(("us", "usec", "micros"), "us"),
    **dict.fromkeys(("ns", "nanos"), "ns"),
    **dict.fromkeys(("jd", "mjd", "hjd", "bjd", "mhjd", "day", "days"), "d"),
    **dict.fromkeys(("year", "years", "yyyy", "decyear"), "yr"),
}
_UNIX = 6e8, 4.2e9  # seconds: 1989 to 2103
_SERIAL_DATES = (29e3, 73e3), (723e3, 767e3)  # days, 1980 to 2100: in Excel, and in MATLAB
_MINUTE = 60
_PERIODS = (360.0, 2 * np.pi)
_GAP = 5.0  # times a long step
_STAMPS_MATTER = 0.95  # they cut the error of interpolation to this


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _forward_steps(times: Floats, path: Path) -> Floats:
    steps = np.diff(times[path.rows])[path.within]
    return steps[steps > 0]


def _is_clock_digits(times: Floats, steps: Floats) -> bool:
    """Say whether the stamps are like 235959.5: they leap by 40 at every new minute."""
    if not (0 <= times.min() <= times.max() < 240000) or (times % 100 >= 60).any() or (times % 10000 >= 6000).any():
        return False
    return bool(np.median(steps) < 20 and (steps > 40).any() and np.ptp(times // 100) > 1)


def _is_serial_date(times: Floats, steps: Floats) -> bool:
    """Say whether the stamps are a spreadsheet's or MATLAB's days, with steps of a few whole seconds."""
    seconds = np.median(steps) * DAY
    whole = 0.5 < seconds < _MINUTE + 0.5 and abs(seconds - np.rint(seconds)) < 0.01
    return bool(whole and any(first < np.median(times) < last for first, last in _SERIAL_DATES))


def _evident_unit(readings: Readings, clock: list[int], path: Path) -> str | None:
    """Return the unit that the column's name or size shows."""
    sample, times = readings.sample, readings.times(clock)
    name, steps = sample.words(clock[0]), _forward_steps(times, path)
    if clock[0] in sample.dated:
        return "s"
    if not steps.size:
        return None
    if name.is_time and (name.unit == CLOCK_DIGITS or _is_clock_digits(present(times), steps)):
        return CLOCK_DIGITS
    for form in (DATE_DIGITS, STAMP_DIGITS) if name.is_time else ():
        year = np.nanmin(times) / 10 ** (len(form) - len("yyyy"))
        if 1800 < year < 2200 and not np.isnan(from_digits(present(times), form)).any():
            return form
    if name.unit in (*_IN_SECONDS, "min", "h", "d"):
        return name.unit
    for unit, seconds in _IN_SECONDS.items():  # a count from the boot can be as large, but then its steps are too
        step = np.median(steps) * seconds
        if _UNIX[0] < np.median(present(times)) * seconds < _UNIX[1] and (step < 900 or step % 900 == 0):
            return unit
    return next((_NAMED_UNITS[word] for word in name.words if word in _NAMED_UNITS), None)


def _unit(draft: Draft, readings: Readings, order: Order) -> None:
    sample, (column, *_), times = draft.sample, order.time, readings.times(order.time)
    steps = _forward_steps(times, order.path)
    if column in sample.dated or draft.get("time", "scale") or draft.get("time", "unit") or not steps.size:
        return
    if sample.words(column).unit in ("", "d") and _is_serial_date(present(times), steps):
        draft.put("time", "scale", DAY, "from days to seconds")
        draft.put("time", "unit", "s", "after that scale")
        return
    if unit := _evident_unit(readings, order.time, order.path):
        draft.put("time", "unit", unit, "of the time column")
        return
    for clock in order.other_clocks:  # one whose unit is known can time this one
        if (known := _evident_unit(readings, clock, order.path)) in _IN_SECONDS:
            tick = np.ptp(present(readings.times(clock))) * _IN_SECONDS[known] / np.ptp(present(times))
            for unit, seconds in _IN_SECONDS.items():
                if 0.5 < tick / seconds < 2:
                    draft.put("time", "unit", unit, f"so it keeps pace with {sample.name(clock[0])}")
                    return
    step, is_stamp = float(np.median(steps)), "stamp" in "".join(sample.words(column).words)
    if sample.is_whole(column) and sample.words(column).is_time and step >= (2000 if is_stamp else 1e5):
        unit = "ns" if step >= 2.5e6 else "us"
        draft.put("time", "unit", unit, "a guess from the length of the steps")
        draft.doubts.append(
            f"{sample.name(column)!r} has steps of {step:,.0f}, taken as {unit}; --time-unit corrects that."
        )


def _is_held(path: Path) -> bool:
    """Say whether readings that repeat are stale, rather than those of a slow or coarse sensor."""
    moves = np.flatnonzero((path.lengths > 0) & path.within)
    same_track = np.diff(path.track[moves]) == 0
    repeats, lengths = np.diff(moves)[same_track], path.lengths[moves[1:]][same_track]  # rows of a value, and its end
    if len(repeats) < 5 or np.mean(repeats > 1) < 0.02:
        return False
    commonest = np.unique(np.round(np.log(lengths), 4), return_counts=True)[1].max()  # of the sizes of a move
    usual = np.median(repeats)
    if usual > 1 and np.mean(np.abs(repeats - usual) <= usual // 4 + (usual > 2)) > 0.7:
        return bool(commonest < 0.6 * len(lengths))  # a slow ramp also repeats regularly, and moves by one digit
    beyond_chance = commonest < 0.2 * min(len(lengths), (repeats > 1).sum())
    return bool(beyond_chance and np.median(lengths[repeats > 1]) > 0.5 * np.median(lengths))  # not just parked


def _only(path: Path, kept: Flags) -> Path:
    """Return the path with the rows that the `kept` steps lead to, and the first of each track."""
    rows = np.append(True, kept | ~path.within)
    return Path(path.rows[rows], path.points[rows], path.track[rows])


def _evenness(draft: Draft, times: Floats, path: Path, held: bool) -> None:
    steps = np.diff(times[path.rows])
    forward = steps[path.within & (steps > 0)]
    if len(forward) < 3:
        return
    usual = usual_step(forward)
    ratios = forward / usual
    ordinary = (ratios > SHORT) & (ratios <= LONG)
    whole_gaps = (ratios > LONG) & (np.abs(ratios - np.rint(ratios)) < 0.25) | (ratios > LONG_IF_SCALED)
    scattered = np.mean(~ordinary & ~whole_gaps) > 0.01 or np.mean(~ordinary) > MANY_GAPS
    plain = path.within & (steps > SHORT * usual) & (steps <= LONG * usual)
    by_stamp, by_row = (
        off_the_line(path.points, each, plain[1:] & plain[:-1])
        for each in (times[path.rows], np.arange(len(steps) + 1.0))
    )
    jitters = np.sqrt(np.mean((ratios[ordinary] - 1) ** 2)) > UNEVEN and not held  # held rows are stamped late
    if scattered or jitters or by_stamp < _STAMPS_MATTER * by_row:
        draft.put("time", "uneven", True, "each step has its own length")
    if draft.get("time", "uneven") and (long := _GAP * np.quantile(ratios, 0.9)) > LONG_IF_SCALED:
        scale = (draft.get("time", "scale") or 1.0) * SECONDS.get(draft.get("time", "unit"), 1.0)
        draft.put("time", "max_step", _rounded(long * usual * scale, 2), "a longer step is a gap")


def _rate(draft: Draft, readings: Readings, order: Order, path: Path) -> None:
    """Take the step from a clock that is too coarse to time each row."""
    for clock in order.other_clocks:
        unit, steps = _evident_unit(readings, clock, path), np.diff(readings.times(clock)[path.rows])[path.within]
        ticks = steps[steps > 0]
        if len(ticks) > 2 and np.mean(steps >= 0) > 0.99 and unit not in DIGITS:
            steps = steps[np.argmax(steps > 0) + 1 : len(steps) - np.argmax(steps[::-1] > 0)]  # whole ticks only
            step = np.mean(steps[(steps >= 0) & (steps <= LONG * np.median(ticks))]) * SECONDS.get(unit or "", 1.0)
            name = draft.sample.name(clock[0])
            draft.put("time", "step", _rounded(step, 3), f"the mean step of {name}")
            if unit:
                draft.put("time", "unit", "s" if unit in SECONDS else unit, "of that step")
            draft.doubts.append(f"{name!r} repeats from row to row, so the rows were taken as evenly spaced.")
            return


def _doubt_unused_time(draft: Draft, order: Order) -> None:
    """Say so if the log names a time, and yet nothing, or a mere counter, gives the steps."""
    sample = draft.sample
    timed = any(name.is_time or not name.is_counter for name in map(sample.words, order.time))
    unused = [c for c in sample.values if sample.words(c).is_time and sample.distinct[c] > 2 and c not in order.time]
    if unused and not timed and draft.given("time") is None and not draft.get("time", "step"):
        draft.doubts.append(
            f"{sample.name(unused[0])!r} was not used: it cannot be read as a time, or does not order the rows."
        )


def _wraps(draft: Draft, column: int, path: Path) -> None:
    values = draft.sample.values[column][path.rows]
    moves = present(np.abs(np.diff(values))[path.within])
    for period in _PERIODS if moves.size else ():
        around, across = (moves > 0.75 * period).sum(), (np.abs(moves / period - 0.5) < 0.25).sum()
        if 0.9 * period < np.ptp(present(values)) <= 1.001 * period and around > 2 * across:
            draft.put_factor("wrap", column, period * abs(draft.factor("scale", column) or 1.0), "an angle's full turn")


def guess_timing(draft: Draft, readings: Readings, measured: Measured, order: Order) -> None:
    path, times = order.path, readings.times(order.time)
    if len(path.rows) < 3:
        return
    if order.time:
        _unit(draft, readings, order)
        times = from_digits(times, draft.get("time", "unit"))
        path = _only(path, np.diff(times[path.rows]) != 0)
    if _is_held(path):
        draft.put("columns", "held", True, "a row that repeats the one before is no new reading")
    if held := bool(draft.get("columns", "held")):
        path = _only(path, path.lengths > 0)
    elif len(order.path.rows) < 0.7 * len(draft.sample) and order.time:
        draft.put("time", "skip_empty", True, "the rows without a reading belong to other sensors")
    if order.time:
        _evenness(draft, times, path, held)
    else:
        _rate(draft, readings, order, path)
    _doubt_unused_time(draft, order)
    for column in () if measured.geodetic else measured.columns:
        _wraps(draft, column, path)
