"""Made-up logs in the layouts that real receivers, autopilots and archives write.

Each track has white acceleration of `ACCELERATION` east and north, and is read to `SIGMA`.
"""

import numpy as np
import pandas as pd
from pyproj import Geod

ACCELERATION, SIGMA = 0.3, 0.1
EPOCH = 1_893_455_800  # 200 s before a midnight


def track(times, rng, acceleration=ACCELERATION, sigma=SIGMA, speed=5.0):
    """Return the metres east, north and up that are read at these times."""
    dt = np.diff(times)[:, None]
    w = rng.normal(0, acceleration, (len(dt), 3)) * [1, 1, 0.2]
    velocity = np.array([speed, speed / 2, 0]) + np.cumsum(w * dt, axis=0) - w * dt
    position = np.vstack([np.zeros(3), np.cumsum(velocity * dt + w * dt**2 / 2, axis=0)])
    return (position + rng.normal(0, sigma, position.shape)).T


def fixes(times, rng, lon=10.5, lat=56.2, **options):
    """Return the longitudes, latitudes and heights."""
    east, north, up = track(times, rng, **options)
    start = np.full((2, len(east)), [[lon], [lat]])
    lon, lat, _ = Geod(ellps="WGS84").fwd(*start, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    return lon, lat, 300 + up


def stamps(seconds, form="%Y-%m-%dT%H:%M:%S"):
    return pd.to_datetime(EPOCH + np.asarray(seconds), unit="s").strftime(form)


def _fleet(rng, steps):
    ships = []
    for i in range(12):
        t = np.cumsum(rng.choice(steps, 80))
        lon, lat, _ = fixes(t, rng, 10 + i / 9, 56 - i / 7, acceleration=0.004 * (i > 1), sigma=3, speed=5 * (i > 1))
        ship = {"t": t, "mmsi": 219000000 + 1013 * i, "lat": lat.round(5), "lon": lon.round(5), "name": f"SHIP {i % 9}"}
        ships.append(pd.DataFrame(ship | {"sog": rng.uniform(0, 12, 80).round(1), "length": 20 + 7 * i}))
    return pd.concat(ships, ignore_index=True)


def marine_cadastre(rng):
    d = _fleet(rng, [61, 69, 70, 71, 180, 181, 360]).sample(frac=1, random_state=0)
    columns = {"MMSI": d.mmsi, "BaseDateTime": stamps(d.t), "LAT": d.lat, "LON": d.lon, "SOG": d.sog, "Heading": 511.0}
    return pd.DataFrame(columns | {"VesselName": d.name, "IMO": "", "Status": 0, "Length": d.length}).to_csv(
        index=False
    )


def danish_ais(rng):
    d = _fleet(rng, [0.0, 2, 9, 10, 10, 11, 20, 30]).sort_values("t", kind="stable")
    d[["lat", "lon"]] = d.groupby(["mmsi", "t"])[["lat", "lon"]].transform("first")  # heard by several stations
    d.iloc[::97, d.columns.get_indexer(["lat", "lon"])] = 91.0, 0.0
    columns = {"# Timestamp": stamps(d.t + 4000, "%d/%m/%Y %H:%M:%S"), "Type of mobile": "Class A", "MMSI": d.mmsi}
    columns |= {"Latitude": d.lat, "Longitude": d.lon, "Navigational status": "Under way using engine", "ROT": ""}
    eta = np.where(d.length > 50, "03/02/2030 06:00:00", "04/02/2030 07:00:00")
    return pd.DataFrame(columns | {"SOG": d.sog, "Name": d.name, "ETA": eta, "A": d.length}).to_csv(index=False)


def harbour(rng):
    """Ships under way that report every few seconds, and moored ones that report every three minutes."""
    ships = []
    for i in range(10):
        moving = i % 2
        t = np.cumsum(rng.choice([9.0, 10, 11, 20] if moving else [179.0, 180, 181], 100))
        lon, lat, _ = fixes(t, rng, 10 + i / 9, acceleration=0.01 * moving, sigma=3, speed=5 * moving)
        ships.append(pd.DataFrame({"mmsi": 257000000 + i, "date_time_utc": stamps(t), "lon": lon, "lat": lat}))
    d = pd.concat(ships, ignore_index=True)
    d.loc[150::200, "lon"] = 181.0
    return d.to_csv(index=False, sep=";")


def rtklib_weeks(rng):
    t = np.arange(500.0)
    lines = ["% program   : RTKPOST ver.2.4.3", "% obs start : 2030/01/01 00:00:00.0 GPST (week2608 172800.0s)", "%"]
    lines += ["% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float,3:sbas,4:dgps,5:single,6:ppp,ns=# of satellites)"]
    lines += ["%  GPST  latitude(deg) longitude(deg)  height(m)  Q  ns  sdn(m)  sde(m)  sdu(m)  sdne(m) age(s)  ratio"]
    for k, lon, lat, up in zip(t, *fixes(t, rng), strict=True):
        quality = f"{1 + int(k) // 100 % 2} {7 + int(k) // 40 % 4}"
        lines.append(f"2608 {172800 + k:.3f} {lat:14.9f} {lon:14.9f} {up:10.4f} {quality} 0.1 0.1 0.1 -0.01 0.00 3.1")
    return "\n".join(lines) + "\n"


def geolife(rng):
    t = np.arange(400.0)
    lon, lat, up = fixes(t, rng)
    up[7] = -777 * 0.3048
    columns = [
        lat,
        lon,
        0 * up,
        (up / 0.3048).round(1),
        25569 + (EPOCH + t) / 86400,
        stamps(t, "%Y-%m-%d"),
        stamps(t, "%X"),
    ]
    settings = "A track\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track,0,0,2,8421376\n0\n"
    return settings + pd.DataFrame(dict(enumerate(columns))).to_csv(index=False, header=False)


def px4_gps(rng):
    t = np.arange(600) / 5
    lon, lat, up = fixes(t, rng)
    columns = {"timestamp": 9e8 + 1e6 * t + rng.integers(0, 900, 600), "time_utc_usec": 1e6 * (EPOCH + t)}
    d = pd.DataFrame(columns | {"lat": 1e7 * lat, "lon": 1e7 * lon, "alt": 1e3 * up}).round().astype(int)
    d.loc[:9, ["time_utc_usec", "lat", "lon", "alt"]] = 0
    more = {"s_variance_m_s": 0.3, "eph": rng.uniform(0.09, 0.11, 600), "epv": 0.1, "vel_n_m_s": rng.normal(size=600)}
    return d.assign(**more, vel_e_m_s=rng.normal(size=600), fix_type=3, satellites_used=12).to_csv(index=False)


def px4_local(rng):
    t = np.arange(600) / 10
    columns = {"timestamp": (12e8 + 1e6 * t).astype(int), "ref_lat": 47.39, "ref_lon": 8.54}
    columns |= dict(zip(["vx", "vy", "vz", "delta_xy[0]", "delta_xy[1]"], rng.normal(size=(5, 600)), strict=True))
    return pd.DataFrame(columns | dict(zip("xyz", track(t, rng), strict=True))).to_csv(index=False)


def ardupilot(rng):
    t = np.arange(600) / 5
    lon, lat, up = fixes(t, rng, speed=15)
    late = t + rng.uniform(0, 0.06, 600)
    columns = {"timestamp": EPOCH + late, "TimeUS": (5e7 + 1e6 * late).astype(int), "I": 0, "Status": 3}
    columns |= {"GMS": np.rint(2e8 + 1e3 * t).astype(int), "GWk": 2608, "NSats": rng.integers(9, 14, 600), "HDop": 0.8}
    columns |= {"Lat": lat.round(7), "Lng": lon.round(7), "Alt": up.round(2), "Spd": rng.uniform(size=600), "U": 1}
    return pd.DataFrame(columns).to_csv(index=False)


def phone(rng):
    """Rows at the accelerometer's rate, each with the latest fix and its own time."""
    rows = np.cumsum(rng.uniform(0.1, 0.3, 2000))
    fix = rows.astype(int)
    lon, lat, up = (values[fix] for values in fixes(np.arange(fix[-1] + 1.0), rng))
    columns = {"loggingTime(txt)": stamps(rows, "%Y-%m-%d %H:%M:%S.%f +0000"), "loggingSample(N)": np.arange(2000)}
    columns |= {"locationTimestamp_since1970(s)": EPOCH + fix, "locationLatitude(WGS84)": lat}
    columns |= {"locationLongitude(WGS84)": lon, "locationAltitude(m)": up, "locationSpeedAccuracy(m/s)": 0.4}
    columns |= {"locationVerticalAccuracy(m)": np.where(fix == 7, -1, 0.1), "locationHorizontalAccuracy(m)": 0.1}
    columns |= {f"accelerometerAcceleration{axis}(G)": rng.normal(size=2000) for axis in "XYZ"}
    return pd.DataFrame(columns).to_csv(index=False)


def two_rates(rng):
    """A fix on every tenth row of a barometer's log."""
    lon, lat, _ = fixes(np.arange(400.0), rng)
    d = pd.DataFrame({"Time (ms)": 100 * np.arange(4000), "baro_alt": rng.normal(size=4000).cumsum()})
    d.loc[::10, "gps_lat"], d.loc[::10, "gps_lon"] = lat, lon
    return d.to_csv(index=False)


def clock_digits(rng):
    t = np.arange(400.0)
    lon, lat, up = fixes(t, rng)
    columns = {"UTC": stamps(t + 40000, "%H%M%S.00"), "Lat": lat, "Long": lon, "Altitude [ft]": up / 0.3048}
    return pd.DataFrame(columns).to_csv(index=False)


def date_and_time(rng):
    t = np.arange(400.0)
    east, north, up = track(t, rng)
    columns = {"No": np.arange(400), "Date": stamps(t, "%d.%m.%Y"), "Time": stamps(t, "%H:%M:%S")}
    columns |= {"Northing": 6e6 + north, "Easting": 5e5 + east, "Elevation": up}
    return pd.DataFrame(columns)[::-1].to_csv(index=False, sep=";", decimal=",")


def light_curve(rng):
    t = np.cumsum(np.where(rng.random(300) < 0.5, rng.uniform(0.02, 0.04, 300), rng.uniform(1, 6, 300)))
    error = rng.uniform(0.01, 0.03, 300)
    mag = 17 + np.cumsum(rng.normal(size=300) * 0.03 * np.diff(t, prepend=0) ** 0.5) + rng.normal(0, error)
    columns = {"oid": 686103400067717, "expid": np.rint(4e7 + 1e5 * t).astype(int), "hjd": 2458200.5 + t}
    columns |= {"mjd": 58200 + t, "mag": mag, "magerr": error, "catflags": rng.choice([0, 0, 0, 4, 32768], 300)}
    more = {"filtercode": "zg", "ra": rng.normal(298, 1e-5, 300), "dec": rng.normal(29, 1e-5, 300)}
    return pd.DataFrame(columns | more).to_csv(index=False)


def compass(rng):
    heading = (np.cumsum(rng.normal(0, 3, 900)) + rng.normal(0, 1, 900)) % 360
    heading[50] = -999
    return pd.DataFrame({"seq": np.arange(900) % 256, "time_s": np.arange(900) / 10, "heading_deg": heading}).to_csv(
        index=False
    )


def coarse_clock(rng):
    t = np.arange(800) / 10
    columns = {"time": stamps(t), "u": np.sign(np.sin(t)) * (1 + t // 20), "level": rng.normal(size=800).cumsum()}
    return pd.DataFrame(columns).to_csv(index=False)


def walkers(rng):
    """Tracks one after another, under a label whose name says nothing."""
    t = np.arange(30) * 0.4
    parts = [np.column_stack([np.full(30, 7 * i), t, track(t, rng).T[:, :2] + rng.normal(0, 9, 2)]) for i in range(20)]
    d = pd.DataFrame(np.vstack(parts), columns=["who", "t", "posX", "posY"])
    return d.assign(var_x=0.01, var_y=0.01).to_csv(index=False)


def written(name, folder, seed=0):
    (folder / f"{name}.csv").write_text(globals()[name](np.random.default_rng(seed)))
    return folder / f"{name}.csv"
