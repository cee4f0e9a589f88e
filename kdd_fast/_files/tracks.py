"""From the rows as they were logged to tracks: in order, one row an instant, in metres and without wraps."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._messages import InputError
from .columns import Columns
from .geodesy import FARTHEST, HEMISPHERES, NO_LATITUDE, NO_LONGITUDE, LocalMaps, from_minutes
from .model_file import ModelFile
from .names import suggestion
from .table import Block, Flags, Floats, Ints, Table

TURN = -1  # the key in `Block.values` of the angle between true north and the map's
_MANY_CLASHES = 0.05  # of the rows
_PARKED = 0.02, 0.1  # of the extent of a track that goes far, and of its extent for each step


@dataclass(frozen=True)
class Tracks:
    block: Block  # the rows of each track are consecutive
    track: Ints  # of each row
    names: list[str]  # of the tracks
    maps: LocalMaps | None = None

    @property
    def first(self) -> Flags:
        """Whether each row is the first of its track."""
        return np.diff(self.track, prepend=-1) != 0

    def __getitem__(self, rows: slice | Flags | Ints) -> "Tracks":
        return replace(self, block=self.block[rows], track=self.track[rows])

    def apart(self) -> list["Tracks"]:
        edges = [*np.flatnonzero(self.first), len(self.track)]
        return [self[start:stop] for start, stop in pairwise(edges)]

    def parked(self, columns: list[int]) -> Flags:
        """Return whether each row's track stays in one place, beside the tracks that go far."""
        starts, own = np.flatnonzero(self.first), np.cumsum(self.first) - 1
        points = np.column_stack([self.block.values[column] for column in columns])
        extent = np.nan_to_num(np.fmax.reduceat(points, starts) - np.fmin.reduceat(points, starts)).max(axis=1)
        sizes = np.column_stack([extent, extent / np.maximum(np.bincount(own) - 1, 1)])[own]  # short is not parked
        return (sizes < _PARKED * np.quantile(sizes, 0.9, axis=0)).all(axis=1)


def _first_values(values: Floats, starts: Ints) -> Floats:
    """Return the first value that is not missing in each group of rows."""
    places = np.where(np.isnan(values), len(values), np.arange(len(values)))
    return np.append(values, np.nan)[np.minimum.reduceat(places, starts)]


class Arranger:
    """Does to a whole log what its model file asks for, and counts the rows that this costs.

    Attributes:
        left_out: The number of rows that were left out or blanked, by cause.
    """

    def __init__(self, spec: ModelFile, table: Table, columns: Columns, has_inputs: bool) -> None:
        self._spec, self._table, self._columns, self._has_inputs = spec, table, columns, has_inputs
        self._sorts = bool(columns.time) and (bool(columns.id) if spec.time.sort is None else spec.time.sort)
        self._skips = spec.time.skip_empty
        if self._skips is None:  # an input acts on every row, read or not
            self._skips = bool(columns.held) and not has_inputs
        self.needed = any((columns.id, columns.geodetic, columns.held, columns.periods, self._sorts, self._skips))
        self.left_out: dict[str, int] = {}
        self.warnings: list[str] = []

    def arranged(self, block: Block) -> Tracks:
        tracks = self._grouped(block)
        if self._skips:
            tracks = self._without(tracks, self._empty(tracks), "no_reading")
        if self._columns.geodetic:
            self._to_degrees(tracks.block)
            void = self._blank_void_fixes(tracks.block)
            if self._columns.time and len(self._columns.z) <= 3 and not self._has_inputs:  # their times are void too
                tracks = self._without(tracks, void, None)
        if self._sorts:
            tracks = self._without(tracks, np.isnan(tracks.block.time[0]), "no_time")
            coarse, *fine = tracks.block.time
            since = coarse - coarse[0] + sum(fine)
            tracks = self._merged(tracks[np.lexsort((since, tracks.track))])
        self._blank_stale(tracks)
        if self._skips:  # those that were blanked, and counted then
            tracks = self._without(tracks, self._empty(tracks), None)
        for column, period in self._columns.periods.items():
            values = tracks.block.values[column] = tracks.block.values[column].copy()
            for part in np.split(values, np.flatnonzero(tracks.first)[1:]):
                part[~np.isnan(part)] = np.unwrap(part[~np.isnan(part)], period=abs(period))
        if self._columns.geodetic:
            tracks = self._mapped(tracks)
        if self._spec.columns.flag("moving"):
            tracks = self._without(tracks, tracks.parked(self._columns.z[:2]), "parked")
        return tracks

    def _empty(self, tracks: Tracks) -> Flags:
        return np.all([np.isnan(tracks.block.values[column]) for column in self._columns.z], axis=0)

    def _count(self, cause: str, rows: Flags) -> None:
        if rows.any():
            self.left_out[cause] = self.left_out.get(cause, 0) + int(rows.sum())

    def _without(self, tracks: Tracks, rows: Flags, cause: str | None) -> Tracks:
        if rows.all():
            what = {"no_time": "a time", "no_id": "an ID"}.get(cause or "", "a measurement")
            raise InputError(f"No row of {self._table.path} has {what}.")
        if cause:
            self._count(cause, rows)
        return tracks[~rows] if rows.any() else tracks

    def _grouped(self, block: Block) -> Tracks:
        """Return the rows track by track, in the order in which the tracks first appear."""
        ids, whole = self._columns.id, Tracks(block, np.zeros(len(block), np.int64), [""])
        if not ids:
            return whole
        block = self._without(whole, np.any([np.isnan(block.values[i]) for i in ids], axis=0), "no_id").block
        track = np.zeros(len(block), np.int64)
        for column in ids:
            combined = track * len(self._table.labels[column]) + block.values[column].astype(np.int64)
            _, firsts, track = np.unique(combined, return_index=True, return_inverse=True)
        texts = {column: list(self._table.labels[column]) for column in ids}
        names = ["/".join(texts[column][int(block.values[column][row])] for column in ids) for row in firsts]
        tracks = Tracks(block, track, names)[np.argsort(track, kind="stable")]
        if wanted := self._spec.tracks:
            chosen = np.isin(tracks.track, [self._track_named(name, names) for name in wanted])
            return self._without(tracks, ~chosen, "other_track")
        return tracks

    def _track_named(self, wanted: str, names: list[str]) -> int:
        for index, name in enumerate(names):
            if wanted in (name, name.rstrip("0").removesuffix(".") if "." in name else name):  # 101 is 101.000
                return index
        raise InputError(f"{self._table.path} has no track {wanted!r}. {suggestion(wanted, names, 'tracks')}")

    def _to_degrees(self, block: Block) -> None:
        place, values = self._columns.z[:2], block.values
        for column in place if self._columns.in_minutes else ():
            values[column] = from_minutes(values[column])
            self._refuse(block, np.isinf(values[column]), column, "this has over 60 minutes. Check angles")
        for column, letters, signs in zip(place, self._columns.hemispheres, HEMISPHERES, strict=False):
            known = [signs.get(text.upper(), np.nan) for text in self._table.labels[letters]]
            sign = np.append(known, np.nan)[np.nan_to_num(values[letters], nan=-1).astype(np.int64)]
            unsigned = np.isnan(sign) & (np.abs(values[column]) > 0)
            self._refuse(block, unsigned, letters, f"this is not {' or '.join(signs)}. Check hemispheres")
            values[column] = np.abs(values[column]) * np.nan_to_num(sign)

    def _refuse(self, block: Block, rows: Flags, column: int, problem: str) -> None:
        if rows.any():
            raise InputError(f"{self._table.place(block.lines[rows.argmax()], column)}: {problem} under [columns].")

    def _blank_void_fixes(self, block: Block) -> Flags:
        """Blank what receivers write when they have no fix: 0 and 0, or in AIS 91 and 181."""
        longitude, latitude = (block.values[column] for column in self._columns.z[:2])
        zeros = (latitude == 0) & (longitude == 0)
        near_zero = np.hypot(latitude, longitude) < 0.01
        marked = longitude == NO_LONGITUDE
        passes_there = (np.abs(longitude - NO_LONGITUDE) < 0.1)[~marked].any()  # with longitudes from 0 to 360
        ais_void = (np.abs(latitude) == NO_LATITUDE) | (marked & ~passes_there)
        void = ais_void | (zeros & (2 * (near_zero & ~zeros).sum() <= (~zeros).sum()))
        beyond = ~void & ((np.abs(latitude) > 90) | (np.abs(longitude) > 360))
        if beyond.any():
            row = int(beyond.argmax())
            raise InputError(
                f"{self._table.place(block.lines[row])}: {latitude[row]:g} and {longitude[row]:g} are no latitude "
                "and longitude in degrees.",
                remedy="Check that the two are not swapped. Give a factor to degrees under [scale], set "
                'angles = "ddmm" under [columns], or list a placeholder in missing = [...] under [file].',
            )
        self._count("no_fix", void)
        for axis, column in zip(("east", "north", "up"), self._columns.z, strict=False):
            if axis in self._columns.sensors:
                unpaired = np.isnan(latitude + longitude) & (axis != "up")
                block.values[column] = np.where(void | unpaired, np.nan, block.values[column])
        return void

    def _merged(self, tracks: Tracks) -> Tracks:
        """Make one row of those with the same time. Each column takes its first value among them."""
        block = tracks.block
        repeats = np.append(False, block.steps() == 0) & ~tracks.first
        if not repeats.any():
            return tracks
        starts, group = np.flatnonzero(~repeats), np.cumsum(~repeats) - 1
        values = {column: _first_values(array, starts) for column, array in block.values.items()}
        clashes = np.any([np.abs(block.values[c] - values[c][group]) > 0 for c in self._columns.z], axis=0)
        self._count("same_time", repeats)
        if clashes.mean() > _MANY_CLASHES:
            self.warnings.append(
                f"{clashes.sum():,} row(s) have the time of an earlier row and another reading, first at "
                f"{self._table.place(block.lines[clashes].min())}. Only the earlier was used. If they are of several "
                "tracks, name the id under [columns]."
            )
        return replace(tracks[starts], block=replace(block[starts], values=values))

    def _blank_stale(self, tracks: Tracks) -> None:
        values, any_stale = tracks.block.values, np.zeros(len(tracks.block), bool)
        for group in self._columns.held:
            readings = np.column_stack([values[column] for column in group])
            rows = np.flatnonzero(~np.isnan(readings).all(axis=1))
            changed = (np.abs(np.diff(readings[rows], axis=0)) > 0).any(axis=1) | (np.diff(tracks.track[rows]) != 0)
            stale = np.zeros(len(readings), bool)
            stale[rows[1:]] = ~changed
            values |= {column: np.where(stale, np.nan, values[column]) for column in group}
            any_stale |= stale
        self._count("held", any_stale)

    def _mapped(self, tracks: Tracks) -> Tracks:
        values, (lon, lat) = tracks.block.values, self._columns.z[:2]
        maps = LocalMaps.around(tracks.track, values[lon], values[lat])
        values[lon], values[lat], values[TURN] = maps.to_metres(tracks.track, values[lon], values[lat])
        if (far := np.hypot(values[lon], values[lat]) > FARTHEST).mean() > 0.01:
            self.warnings.append(
                f"{far.sum():,} fix(es) lie over {FARTHEST / 1e3:,.0f} km from the middle of their track, first at "
                f"{self._table.place(tracks.block.lines[far].min())}. Lengths there are stretched by 2.6 % or more. "
                "Split the track, or name the id under [columns] if there are several."
            )
        return replace(tracks, maps=maps)
