"""How a log writes its latitude, longitude and height."""

from collections.abc import Container

import numpy as np

from ..geodesy import HEMISPHERES, MINUTES, NO_LATITUDE, NO_LONGITUDE
from .draft import Draft
from .sample import Sample, present
from .vocabulary import METRES

_TO_DEGREES = {
    "rad": 180 / np.pi,
    "semicircles": 180 / 2**31,
    "1e-7 degrees": 1e-7,
    "1e-6 degrees": 1e-6,
    "1e-5 degrees": 1e-5,
    "1e-4 minutes": 1 / 600_000,
}
_USUAL_TICK = "1e-7 degrees"
_AUTOPILOT = {"fix", "eph", "hacc"}  # words of the messages that have that tick wherever they are
_LARGEST = NO_LONGITUDE, NO_LATITUDE


def _stated_tick(sample: Sample, latitude: int) -> str | None:
    """Return the unit that a name such as latitudeE7 states."""
    words = sample.words(latitude).words
    return unit if words[-2:-1] == ("e",) and (unit := f"1e-{words[-1]} degrees") in _TO_DEGREES else None


def _tick(draft: Draft, columns: list[int]) -> str:
    """Return the unit of whole numbers. Few logs are from the Gulf of Guinea, where too fine a unit puts them."""
    sample = draft.sample
    names = list(map(sample.words, range(len(sample.names))))
    if stated := _stated_tick(sample, columns[1]):
        return stated
    if names[columns[1]].stem == ("position",):  # as Garmin's FIT names them
        return "semicircles"
    if any(_AUTOPILOT & {*name.words, "".join(name.words)} for name in names):
        return _USUAL_TICK
    sizes = np.array([np.abs(present(sample.values[column])).max(initial=0) for column in columns[:2]])
    of_ships = ["1e-4 minutes"] if sample.is_traffic else []
    for unit in (*of_ships, "1e-5 degrees", "1e-6 degrees"):
        if (np.round(sizes * _TO_DEGREES[unit], 6) <= _LARGEST).all():
            if draft.factor("scale", columns[1]) is None:
                draft.doubts.append(f"The position was taken to be in {unit}; [scale] corrects that.")
            return unit
    return _USUAL_TICK


def _has_minutes(sample: Sample, columns: list[int]) -> bool:
    """Say whether the numbers are like 5612.345, for 56 degrees and 12.345 minutes."""
    sizes = np.abs(np.column_stack([sample.values[column] for column in columns[:2]]))
    sizes = sizes[(sizes > 0).all(axis=1)]
    beyond_degrees = (sizes > (360, _LARGEST[1])).any(axis=1)
    fitting = ((sizes <= (18000, 9000)) & (sizes % 100 <= 60)).all(axis=1)
    return bool(len(sizes) and beyond_degrees.mean() > 0.5 and fitting.mean() > 0.99)


def _holds_mostly(sample: Sample, column: int, letters: Container[str]) -> bool:
    codes = [code for code, text in enumerate(sample.texts[column]) if text in letters]
    return bool(codes and np.isin(present(sample.values[column]), codes).mean() > 0.9)


def _hemispheres(draft: Draft, columns: list[int]) -> None:
    sample = draft.sample
    found = [[c for c in sample.textual if _holds_mostly(sample, c, signs)] for signs in HEMISPHERES]
    both = [letters[0] for letters in found if letters]
    if len(both) == 2 and not any((sample.values[column] < 0).any() for column in columns[:2]):
        draft.put_columns("hemispheres", both, "W and S are negative")


def _metres(draft: Draft, height: int, in_ticks: bool) -> None:
    sample = draft.sample
    unit = sample.words(height).unit
    if unit not in METRES and in_ticks and sample.is_whole(height):
        unit = "mm"
        if draft.factor("scale", height) is None:
            draft.doubts.append(f"{sample.name(height)!r} was taken to be in mm, as in PX4 and MAVLink.")
    if METRES.get(unit, 1.0) != 1:
        draft.put_factor("scale", height, METRES[unit], f"from {unit} to metres")


def guess_degrees(draft: Draft, columns: list[int]) -> None:
    """Find what makes degrees of the longitude and latitude, and metres of the height."""
    sample = draft.sample
    sizes = np.abs(present(np.concatenate([sample.values[column] for column in columns[:2]])))
    unit = sample.words(columns[1]).unit
    if unit not in _TO_DEGREES and np.sum(sizes > 1e5) > 0.5 * np.sum(sizes > 0) and sample.is_whole(columns[1]):
        unit = _tick(draft, columns)
    if unit in _TO_DEGREES:
        for column in columns[:2]:
            draft.put_factor("scale", column, _TO_DEGREES[unit], f"from {unit} to degrees")
    elif draft.factor("scale", columns[1]) is None and _has_minutes(sample, columns):
        draft.put("columns", "angles", MINUTES, "degrees and minutes, as in NMEA")
    _hemispheres(draft, columns)
    if draft.get("columns", "height"):
        _metres(draft, columns[2], unit == _USUAL_TICK and not _stated_tick(sample, columns[1]))
