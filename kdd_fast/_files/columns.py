"""The columns that a model file names, found in a log."""

from .._messages import InputError
from .geodesy import MINUTES
from .model_file import ModelFile
from .section import Section, is_real
from .table import Table

_LOCAL_AXES = {"longitude": "east", "latitude": "north", "height": "up"}


def _found(section: Section, key: str, table: Table) -> list[int]:
    return [int(i) for name in section.names(key) for i in table.find(name, section.key(key)).flat]


def _by_column(section: Section, table: Table) -> dict[int, float]:
    for name, value in section.values.items():
        if not is_real(value) or not 0 < abs(value) < float("inf"):
            raise section.wrong(name, "a number other than 0")
    return {int(i): value for name, value in section.values.items() for i in table.find(name, section.title).flat}


class Columns:
    """Indices into the table.

    Attributes:
        z: The measurements: longitude, latitude and height if the file names them, and then those of its key z.
        sensors, units: A name for each of those, and its unit or "".
        held: Groups of measurements, each of which is stale where all of it repeats the row before.
        hemispheres: The columns of E or W and of N or S, if there are any.
        scales, periods: By column, its unit factor, and the length after which it wraps.
    """

    def __init__(self, spec: ModelFile, table: Table) -> None:
        section = spec.columns
        place = {axis: _found(section, key, table) for key, axis in _LOCAL_AXES.items() if key in section}
        if any(len(columns) > 1 for columns in place.values()):
            raise InputError("[columns] latitude, longitude and height must each name one column.")
        others = _found(section, "z", table)
        self.geodetic = bool(place)
        self.z = [column for (column,) in place.values()] + others
        self.sensors = [*place, *map(table.name, others)]
        self.units = ["m"] * len(place) + self._units(section, len(others))
        self.time, self.id = _found(section, "time", table), _found(section, "id", table)
        self.scales, self.periods = _by_column(spec.scale, table), _by_column(spec.wrap, table)
        self.held = self._held(section, table)
        self.in_minutes = section.choice("angles", ("degrees", MINUTES)) == MINUTES
        self.hemispheres = _found(section, "hemispheres", table)
        if (self.in_minutes or self.hemispheres) and not self.geodetic:
            raise InputError("[columns] angles and hemispheres need a latitude and a longitude.")
        if len(set(self.hemispheres) - {*self.z, *self.time}) != 2 * ("hemispheres" in section):
            raise section.wrong("hemispheres", "two columns of letters: that of E or W, and that of N or S")
        if len(set(self.z)) < len(self.z):
            raise InputError("[columns] z names a column twice.")
        if both := set(self.id) & {*self.z, *self.time}:
            raise InputError(f"[columns] id names {table.name(both.pop())!r}, which is a measurement or the time.")
        if len(self.time) > 1 and not (len(self.time) == 2 and set(self.time) <= set(table.dated)):
            raise section.wrong("time", "one column, or a date's and a time of day's")
        if set(self.time) & set(self.scales):
            raise InputError("[scale] names the time column.", remedy="Give its factor as scale under [time].")
        if strays := set(self.periods) - set(others):
            raise InputError(f"[wrap] names {table.name(strays.pop())!r}, which is not in z under [columns].")

    @staticmethod
    def _units(section: Section, count: int) -> list[str]:
        given = section.values.get("unit", "")
        units = [given] * count if isinstance(given, str) else given
        if not isinstance(units, list) or len(units) != count or not all(isinstance(unit, str) for unit in units):
            raise section.wrong("unit", f'a name such as "m", or one for each of the {count} column(s) of z')
        return units

    def _held(self, section: Section, table: Table) -> list[list[int]]:
        given = section.values.get("held", False)
        if isinstance(given, bool):
            return [self.z] if given else []
        items = given if isinstance(given, list) else [given]
        groups = [_found(Section(section.title, {"held": item}), "held", table) for item in items]
        if any(set(group) - set(self.z) for group in groups):
            raise section.wrong("held", "true, or a list of measured columns or of lists of them")
        return groups
