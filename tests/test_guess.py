"""What `init` makes of logs as people have them."""

import tomllib
from contextlib import suppress
from pathlib import Path

import field_logs
import h5py
import numpy as np
import pandas as pd
import pytest
from command_line import run, walk, write_log

from kdd_fast._files.guess.model import guess_model
from kdd_fast._files.model_file import checked
from kdd_fast._files.modelled_log import ModelledLog
from kdd_fast._files.readers.formats import open_table
from kdd_fast._messages import InputError

LOGS = Path(__file__).with_name("fixtures") / "logs"
DATA = Path(__file__).parents[2] / "shared" / "data"
X, T = walk(), np.arange(600)


def guess(log, *flags):
    """Return the keys of the guess, apart from the kind of model."""
    document = tomllib.loads(run("init", log, "--kind", "random_walk", *flags).stdout)
    keys = {f"{table}.{key}": value for table, values in document.items() for key, value in values.items()}
    return {
        key.removeprefix("columns."): value
        for key, value in keys.items()
        if key not in ("model.kind", "noise.estimate")
    }


def place(*names, **more):
    return dict(zip(("longitude", "latitude", "height"), names, strict=False)) | more


def unit(name):
    return {"time.unit": name}


UNEVEN, SORTED = {"time.uneven": True}, {"time.sort": True}
RTKLIB = place("longitude(deg)", "latitude(deg)", "height(m)", time="GPST", sigma=["sde(m)", "sdn(m)", "sdu(m)"])
PHONE = place("locationLongitude(WGS84)", "locationLatitude(WGS84)", "locationAltitude(m)")
EXPECTED = {
    "autopilot.csv": {"z": ["x", "y"], "time": "timestamp"} | unit("us"),
    "boats.csv": {"z": ["x"], "time": "time", "id": "boat_id"} | UNEVEN,
    "light.tsv": {"z": ["mag_A"], "sigma": ["magerr_A"], "time": "mhjd"} | unit("d") | UNEVEN,
    "remark.txt": {"z": ["column 1"]},
    "drift.pos": RTKLIB,
    "drift.nmea": place("longitude", "latitude", "altitude [m]", time="time"),
    "drift.gpx": place("lon", "lat", "ele", time="time"),
    "held.csv": place("longitude", "latitude", time="millis", held=True) | unit("ms"),
    "marine_cadastre": place("LON", "LAT", id="MMSI", time="BaseDateTime") | UNEVEN,
    "danish_ais": place("Longitude", "Latitude", id="MMSI", time="Timestamp") | UNEVEN,
    "rtklib_weeks": RTKLIB | unit("s"),
    "px4_gps": place("lon", "lat", "alt", time="time_utc_usec", sigma=["eph", "eph", "epv"])
    | {"scale.lon": 1e-7, "scale.lat": 1e-7, "scale.alt": 1e-3, "time.unit": "us"},
    "geolife": place("longitude", "latitude", "altitude [ft]", time=["date", "time"])
    | {"scale.altitude [ft]": 0.3048, "file.missing": [-777]},
    "px4_local": {"z": ["x", "y", "z"], "time": "timestamp"} | unit("us"),
    "ardupilot": place("Lng", "Lat", "Alt", time="GMS") | unit("ms"),
    "phone": PHONE
    | {"sigma": [*["locationHorizontalAccuracy(m)"] * 2, "locationVerticalAccuracy(m)"], "file.missing": [-1]}
    | {"time": "locationTimestamp_since1970(s)", "time.unit": "s", "time.sort": True},
    "two_rates": place("gps_lon", "gps_lat", time="Time (ms)") | {"time.unit": "ms", "time.skip_empty": True},
    "clock_digits": place("Long", "Lat", "Altitude [ft]", time="UTC")
    | unit("hhmmss")
    | {"scale.Altitude [ft]": 0.3048},
    "date_and_time": {"z": ["Easting", "Northing", "Elevation"], "time": ["Date", "Time"]} | SORTED,
    "light_curve": {"z": ["mag"], "sigma": ["magerr"], "time": "hjd"} | unit("d") | UNEVEN,
    "compass": {"z": ["heading_deg"], "unit": "deg", "time": "time_s", "wrap.heading_deg": 360}
    | {"file.missing": [-999], "time.unit": "s"},
    "coarse_clock": {"z": ["level"], "time.step": 0.1, "time.unit": "s"},
    "walkers": {"z": ["posX", "posY"], "id": "who", "time": "t", "noise.cov": [["var_x", 0], [0, "var_y"]]},
    "LHAS.tenv3": {"z": ["__east(m)", "_north(m)", "____up(m)"], "unit": "m", "time": "__MJD", "time.unit": "d"}
    | {"sigma": ["sig_e(m)", "sig_n(m)", "sig_u(m)"], "corr": ["__corr_en", "__corr_eu", "__corr_nu"]},
    "OpenSky_Plane_States.csv": place("lon", "lat", "baroaltitude", id="icao24", time="lastposupdate")
    | unit("s")
    | UNEVEN,
    "V102_groundtruth.csv": {"z": [f"p_RS_R_{axis} [m]" for axis in "xyz"], "unit": "m", "time": "timestamp"}
    | unit("ns"),
    "tclab_sine_test_5min_period.csv": {"z": ["T1"], "time": "Time"},
    "nile.csv": {"z": ["volume"], "time": "year"} | unit("yr"),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_layouts(name, tmp_path):
    log = LOGS / name if (LOGS / name).exists() else DATA / name
    if hasattr(field_logs, name):
        log = field_logs.written(name, tmp_path)
    elif not log.exists():
        pytest.skip("the real logs are not here")
    found = guess(log)
    found.pop("time.max_step", None)
    assert found == EXPECTED[name]


@pytest.mark.parametrize(
    "other",
    [
        {"packet": T},
        {"n": T % 256},
        {"odd": 7 + 3 * T},
        {"sensor_id": T // 1000 + T % 5},
        {"status": T // 50 % 4},
        {"u": np.sin(T / 9)},
        {"received": 1.7e9 + T + np.sin(T) / 9},
        {"month": T // 30 % 12 + 1},
    ],
    ids=lambda other: next(iter(other)),
)
def test_what_is_never_a_measurement(tmp_path, other):
    found = guess(write_log(tmp_path / "log.csv", **other, t=T, volts=X))
    assert (found["z"], "id" in found) == (["volts"], False)


@pytest.mark.parametrize(
    "names",
    ["x_sigma y_sigma", "sdx sdy", "stdX stdY", "err_x err_y", "xerr yerr", "e_x e_y", "sigma sigma", "eph eph"],
)
def test_sigmas_are_paired(tmp_path, names):
    sigmas = dict.fromkeys(names.split()[::-1], 0.2 + T % 2 / 9)
    assert guess(write_log(tmp_path / "log.csv", t=T, **sigmas, x=X, y=walk(seed=1)))["sigma"] == names.split()


@pytest.mark.parametrize(("name", "per_second"), [("s", 1), ("ms", 10**3), ("us", 10**6), ("ns", 10**9)])
def test_unix_times(tmp_path, name, per_second):
    assert guess(write_log(tmp_path / "log.csv", t=(1_700_000_000 + T) * per_second, x=X))["time.unit"] == name


def test_dates_as_numbers_and_elements_of_a_vector(tmp_path):
    columns = {"date": field_logs.stamps(86400 * T, "%Y%m%d"), "q[0]": X, "position[0]": X, "position[1]": -X}
    found = guess(write_log(tmp_path / "log.csv", **columns))
    assert found == {"z": ["position[0]", "position[1]"], "time": "date"} | unit("yyyymmdd")


def test_two_receivers_on_one_vehicle(tmp_path):
    x = field_logs.track(T / 2, np.random.default_rng(0), speed=30)[0]
    assert guess(write_log(tmp_path / "log.csv", t=T / 2, instance=T % 2, x=x + 3 * (T % 2)))["id"] == "instance"


def test_a_clock_that_starts_again_is_not_sorted(tmp_path):
    assert guess(write_log(tmp_path / "log.csv", t=T % 200, x=X)) == {"z": ["x"], "time": "t"}
    assert guess(write_log(tmp_path / "log.csv", t=T % 200, x=X, car_id=T // 400))["time.sort"] is False


@pytest.mark.parametrize("digit", [0.05, 1, 5])
def test_a_coarse_sensor_is_not_taken_as_held(tmp_path, digit):
    assert "held" not in guess(write_log(tmp_path / "log.csv", t=T, x=np.round(X / digit) * digit))


@pytest.mark.parametrize("rows_a_fix", [1.25, 2, 4.7])
def test_held_readings_at_any_rate(tmp_path, rows_a_fix):
    assert guess(write_log(tmp_path / "log.csv", t=T, x=X[(T / rows_a_fix).astype(int)].round(4)))["held"]


def test_columns_without_names_are_asked_for(tmp_path):
    table = pd.DataFrame({"frame": T // 3, "walker": T % 3, "x": X + 100 * (T % 3), "y": walk(seed=1)})
    table.to_csv(log := tmp_path / "log.txt", sep=" ", header=False, index=False)
    assert "any of 'column 3', 'column 4' could be a measurement. Name each with --z" in run("init", log, code=1).stderr
    assert guess(log, "--z", 3, "--z", 4) == {"z": ["column 3", "column 4"], "id": "column 2", "time": "column 1"}


def test_flags_replace_parts_of_the_guess():
    log = LOGS / "drift.pos"
    assert guess(log, "--z", "latitude(deg)", "--z", "longitude(deg)", "--sigma", "0.5", "--time", "none") == place(
        "longitude(deg)", "latitude(deg)", sigma=[0.5], time=False
    )
    assert guess(log, "--height", "none")["sigma"] == ["sde(m)", "sdn(m)"]
    assert guess(LOGS / "autopilot.csv", "--time-unit", "ns")["time.unit"] == "ns"
    assert "Did you mean 'GPST'" in run("init", log, "--time", "GPS", code=1).stderr


def odd_column(rng, rows):
    k = np.arange(rows)
    values = [
        k,
        -k,
        0 * k,
        k % 3,
        k // 7,
        1.7e9 + k / 2,
        rng.normal(size=rows).cumsum(),
        50 + rng.normal(0, 1e-5, rows).cumsum(),
        rng.uniform(0.1, 0.2, rows),
        rng.choice([0, 91, -999, np.inf, 1e300], rows),
        rng.choice(["a", "b", "1", "12:00"], rows),
        np.asarray(field_logs.stamps(k // 2)),
        np.asarray(field_logs.stamps(k, "%H:%M:%S")),
    ]
    return np.where(
        rng.random(rows) < rng.choice([0, 0, 0, 0.1, 0.6, 1]), "", values[rng.integers(len(values))].astype(str)
    )


@pytest.mark.parametrize("seed", range(3))
def test_any_table_gives_runs_or_an_error_of_ours(tmp_path, seed):
    rng, read = np.random.default_rng(seed), 0
    names = [
        "t",
        "time",
        "date",
        "x",
        "y",
        "lat",
        "lon",
        "alt",
        "id",
        "mmsi",
        "sigma",
        "x_err",
        "a",
        "b",
        "heading",
        "",
    ]
    for _ in range(60):
        rows = rng.choice([1, 2, 3, 6, 40, 90])
        columns = {name: odd_column(rng, rows) for name in rng.choice(names, rng.integers(1, 9))}
        with suppress(InputError):
            draft = guess_model(
                write_log(tmp_path / "log.csv", **columns), ["model.kind=constant_velocity"], lambda *_: None
            )
            spec = checked(draft.path, tomllib.loads(draft.text()))
            with open_table(tmp_path / "log.csv", spec.file) as table:
                log = ModelledLog(spec, table)
                read += log.model(log.in_runs(log.tracks(1, lambda share: None))).n_z > 0
    assert read > 10


def _minutes(angle):
    return 100 * (angle // 1) + 60 * (angle % 1)


def _seconds(angle, letter):
    return f"{angle // 1:.0f}\u00b0{angle * 60 % 60 // 1:.0f}'{angle * 3600 % 60:.4f}''{letter}"


POSITIONS = {  # from the degrees west and south
    "ddmm": lambda w, s: {"lat": -_minutes(s), "lon": -_minutes(w)},
    "ddmm and letters": lambda w, s: {"lat": _minutes(s), "NS": ["S"] * 99, "lon": _minutes(w), "EW": ["W"] * 99},
    "ddmmS": lambda w, s: {"lat": [f"{v}S" for v in _minutes(s)], "lon": [f"{v}W" for v in _minutes(w)]},
    "letters": lambda w, s: {"LATITUDE N/S": [f"{v}S" for v in s], "LONGITUDE E/W": [f"W {v}" for v in w]},
    "seconds": lambda w, s: {"lat": [_seconds(v, "S") for v in s], "lon": [_seconds(v, "W") for v in w]},
    "1e-6": lambda w, s: {"lat": np.rint(-1e6 * s), "lon": np.rint(-1e6 * w)},
    "1e-7": lambda w, s: {"lat": np.rint(-1e7 * s), "lon": np.rint(-1e7 * w)},
    "E7": lambda w, s: {"latitudeE7": np.rint(-1e7 * s), "longitudeE7": np.rint(-1e7 * w)},
    "AIS": lambda w, s: {"mmsi": [219000001] * 99, "lat": np.rint(-6e5 * s), "lon": np.rint(-6e5 * w)},
}


def read_as_guessed(log):
    draft = guess_model(log, ["model.kind=random_walk"], lambda *_: None)
    spec = checked(draft.path, tomllib.loads(draft.text()))
    with open_table(log, spec.file) as table:
        modelled = ModelledLog(spec, table)
        tracks = modelled.tracks(1, lambda share: None)
    return tracks, [tracks.block.values[column] for column in modelled.columns.z]


@pytest.mark.parametrize("form", POSITIONS)
def test_positions_in_any_form(tmp_path, form):
    west, south, _ = field_logs.fixes(np.arange(99.0), np.random.default_rng(0), 70.998, 33.999)
    tracks, z = read_as_guessed(write_log(tmp_path / "log.csv", t=T[:99], **POSITIONS[form](west, south)))
    np.testing.assert_allclose(tracks.maps.to_degrees(tracks.track, *z), [-west, -south], atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("form", "column", "cell", "message"),
    [
        ("ddmm and letters", "NS", "X", "line 52, column 'NS': this is not N or S"),
        ("seconds", "lat", "33 61 0 S", "line 52, column 'lat': '33 61 0 S' is not an angle"),
    ],
)
def test_a_bad_angle_is_named(tmp_path, form, column, cell, message):
    columns = POSITIONS[form](*field_logs.fixes(np.arange(99.0), np.random.default_rng(0))[:2])
    columns[column][50] = cell
    with pytest.raises(InputError, match=message):
        read_as_guessed(write_log(tmp_path / "log.csv", t=T[:99], **columns))


LON, LAT, UP = field_logs.fixes(T / 1.0, np.random.default_rng(0))
Y, SPREAD = walk(seed=1), 0.2 + T % 2 / 9
TICKS = {"lon": np.rint(1e7 * LON), "lat": np.rint(1e7 * LAT), "alt": np.rint(1e3 * UP)}
NAMINGS = {  # the columns beside the time, and some keys of the guess
    "satellites": (
        {
            "SvPositionXEcefMeters": Y,
            "SvPositionYEcefMeters": X,
            "WlsPositionXEcefMeters": X,
            "WlsPositionYEcefMeters": Y,
        },
        {"z": ["WlsPositionXEcefMeters", "WlsPositionYEcefMeters"]},
    ),
    "offsets": (
        {"X": X, "Y": Y, "dN": X, "dE": Y, "Sn": SPREAD, "Se": SPREAD, "Rne": SPREAD},
        {"z": ["dE", "dN"], "sigma": ["Se", "Sn"], "corr": ["Rne"]},
    ),
    "vertical": (
        {"North": X, "East": Y, "Vertical": -X}
        | {f"{a} Std. Deviation": SPREAD for a in ("North", "East", "Vertical")},
        {"sigma": ["East Std. Deviation", "North Std. Deviation", "Vertical Std. Deviation"]},
    ),
    "movebank": (
        {"location-long": LON, "location-lat": LAT, "utm-easting": X, "utm-northing": Y}
        | {"eobs:horizontal-accuracy-estimate": SPREAD},
        {"latitude": "location-lat", "sigma": ["eobs:horizontal-accuracy-estimate"] * 2},
    ),
    "mavlink": (
        TICKS | {"eph": 70 + T % 9, "h_acc": 100 + T % 7, "v_acc": 100 + T % 7},
        {"sigma": ["h_acc", "h_acc", "v_acc"], "scale.h_acc": 1e-3},
    ),
    "ships on a map": (
        {"MMSI": 219000001 + 0 * T, "X": LON, "Y": LAT, "accuracy": 1 + 0 * T},
        {"longitude": "X", "latitude": "Y", "sigma": None},
    ),
    "german": ({"Breitengrad": LAT, "Längengrad": LON, "Höhe": UP}, place("Längengrad", "Breitengrad", "Höhe")),
    "bench": ({"Ambient": Y, "BattV": -Y, "Temperature": X}, {"z": ["Temperature"]}),
    "providers": (
        {"provider": np.where(T % 3, "GPS", "NLP"), "lon": LON + 1e-3 * (T % 3 == 0), "lat": LAT},
        {"id": "provider", "tracks": ["GPS"]},
    ),
}


@pytest.mark.parametrize("name", NAMINGS)
def test_namings(tmp_path, name):
    columns, expected = NAMINGS[name]
    found = guess(write_log(tmp_path / "log.csv", t=T, **columns))
    assert {key: found.get(key) for key in expected} == expected


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ({"heater": T // 50 % 2, "temperature": X}, "If 'heater' drives it"),
        ({"gyro_x": X, "gyro_y": Y, "acc_x": Y, "acc_y": X}, "other vectors like it, starting at 'acc_x'"),
        ({"t": T, "latitude": LAT}, "'latitude' stays in its own unit"),
        ({"time": [f"day 1 at {k}" for k in T], "x": X}, "'time' was not used"),
    ],
)
def test_what_was_passed_over_is_named(tmp_path, columns, doubt):
    assert doubt in run("init", write_log(tmp_path / "log.csv", **columns), "--kind", "random_walk").stdout


@pytest.mark.parametrize("form", ["POINT ({} {})", '"{},{}"'])
def test_a_speed_does_not_stand_in_for_positions_that_cannot_be_read(tmp_path, form):
    log = write_log(tmp_path / "log.csv", t=T, sog=X, where=list(map(form.format, LON, LAT)))
    assert "a whole position in each cell" in run("init", log, code=1).stderr
    assert guess(log, "--z", "sog")["z"] == ["sog"]


def test_a_row_of_units(tmp_path):
    log = write_log(tmp_path / "log.csv", time=1000 * T, lon=LON, lat=LAT, alt=UP)
    log.write_text(log.read_text().replace("\n", "\nms,deg,deg,ft\n", 1))
    assert guess(log) == place("lon", "lat", "alt", time="time") | unit("ms") | {"scale.alt": 0.3048}


@pytest.mark.parametrize("first_day", [47483.9, 741443.9])
def test_serial_dates(tmp_path, first_day):
    assert guess(write_log(tmp_path / "log.csv", time=first_day + T / 86400, x=X))["time.scale"] == 86400


@pytest.mark.parametrize("form", ["%H:%M:%S.000 %m/%d/%Y", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ", "%Y%m%d_%H%M%S"])
def test_other_stamps_across_a_new_year(tmp_path, form):
    utc = field_logs.stamps(T, form)
    tracks, _ = read_as_guessed(write_log(tmp_path / "log.csv", Index=2 * T, UTC=utc, x=X))
    assert (tracks.block.steps() == 1).all()


def test_segments_without_a_time_are_tracks(tmp_path):
    assert guess(write_log(tmp_path / "log.csv", segment=T // 300, x=X))["id"] == "segment"
    assert "id" not in guess(write_log(tmp_path / "log.csv", t=T, segment=T // 300, x=X))


def test_hdf5_groups_of_several_rates_with_units(tmp_path):
    with h5py.File(log := tmp_path / "log.h5", "w") as file:
        file.update({"gps/t": 1000 * T, "gps/lon": LON, "gps/lat": LAT, "imu/t": np.arange(5000), "imu/x": walk(5000)})
        file["gps/t"].attrs["units"] = "milliseconds since 2030-01-01"
    assert guess(log) == place("gps/lon", "gps/lat", time="gps/t") | unit("ms")
    assert guess(log, "--z", "imu/x") == {"z": ["imu/x"], "time": "imu/t"}
