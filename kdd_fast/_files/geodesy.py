"""Latitude and longitude as metres east and north.

Each track is laid on its own azimuthal equidistant map of the WGS 84 ellipsoid, centred on the track. That has no seam
at the date line or a pole. Distances from the centre are exact; lengths across them stretch by 0.1 % at 500 km.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .table import Floats, Ints

FARTHEST = 2.5e6  # metres from the centre, where lengths stretch by 2.6 %
NO_LONGITUDE, NO_LATITUDE = 181.0, 91.0  # what AIS writes without a fix
MINUTES = "ddmm"  # the form of angles like 5612.345
HEMISPHERES = {"E": 1.0, "W": -1.0}, {"N": 1.0, "S": -1.0}  # the signs of a longitude and a latitude
_SLIGHT_TURN = np.radians(2.0)


def _ellipsoid() -> Any:
    from pyproj import Geod

    return Geod(ellps="WGS84")


def from_minutes(digits: Floats) -> Floats:
    """Return the degrees of numbers like 5612.345, and infinity for those with over 60 minutes."""
    degrees, minutes = np.divmod(np.abs(digits), 100)
    return np.sign(digits) * np.where(minutes > 60, np.inf, degrees + minutes / 60)


def _centre(longitude: Floats, latitude: Floats) -> tuple[float, float]:
    """Return the median of the fixes as directions in space, which neither a wild fix nor the date line moves."""
    lon, lat = np.radians([longitude, latitude])[:, ~np.isnan(latitude)]
    if not lat.size:
        return 0.0, 0.0
    x, y, z = np.median([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))


@dataclass(frozen=True)
class LocalMaps:
    centres: Floats  # (tracks, 2): longitude and latitude

    @classmethod
    def around(cls, track: Ints, longitude: Floats, latitude: Floats) -> "LocalMaps":
        """Return the maps of tracks whose rows are consecutive."""
        centres = np.zeros((track.max() + 1, 2))
        for rows in np.split(np.arange(len(track)), np.flatnonzero(np.diff(track)) + 1):
            centres[track[rows[0]]] = _centre(longitude[rows], latitude[rows])
        return cls(centres)

    def to_metres(self, track: Ints, longitude: Floats, latitude: Floats) -> tuple[Floats, Floats, Floats]:
        """Return east, north, and the angle by which true north is turned anticlockwise from the map's."""
        outward, back, distance = _ellipsoid().inv(*self.centres[track].T, longitude, latitude)
        turn = np.where(distance > 0, (back - outward) % 360 - 180, 0.0)
        return distance * np.sin(np.radians(outward)), distance * np.cos(np.radians(outward)), np.radians(turn)

    def to_degrees(self, track: Ints, east: Floats, north: Floats) -> tuple[Floats, Floats]:
        outward = np.degrees(np.arctan2(east, north))
        longitude, latitude, _ = _ellipsoid().fwd(*self.centres[track].T, outward, np.hypot(east, north))
        return longitude, latitude


def on_the_map(cov: Floats, turn: Floats) -> Floats:
    """Return a covariance whose first axes are true east and north, in the map's axes."""
    round_already = np.array_equal(cov[..., 0, 0], cov[..., 1, 1], equal_nan=True)
    round_already &= not np.nan_to_num(np.triu(cov, 1)[..., :2, :]).any()
    if round_already or np.mean(np.abs(turn) > _SLIGHT_TURN) < 0.01:
        return cov
    turned = np.array(np.broadcast_to(cov, (len(turn), *cov.shape[-2:])))
    cos, sin = np.cos(turn), np.sin(turn)
    rotation = np.moveaxis(np.array([[cos, -sin], [sin, cos]]), -1, 0)
    turned[:, :2] = rotation @ turned[:, :2]
    turned[:, :, :2] = turned[:, :, :2] @ rotation.mT
    return (turned + turned.mT) / 2
