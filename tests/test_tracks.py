"""Many tracks in one table, positions in degrees, held readings and angles that wrap."""

import numpy as np
import pytest
from command_line import NOISE, TIMED, WALK, error, files, identify, run, walk
from pyproj import Geod

import kdd_fast as kdd
from kdd_fast._files import modelled_log
from kdd_fast._files.geodesy import LocalMaps, on_the_map

X, T = walk(), np.arange(600)
WGS84 = Geod(ellps="WGS84")
BY_ID = WALK + 'time = "t"\nid = "boat"\n' + NOISE
PLACE = '[model]\nkind = "random_walk"\n[columns]\nlatitude = "lat"\nlongitude = "lon"\ntime = "t"\nsigma = 0.2\n'


def cov_of(z):
    return kdd.identify(kdd.random_walk(), z, kdd.Gaussian(0.04), method="kdd").cov


def boats(order=T):
    return {
        "t": (T % 200)[order],
        "boat": np.array(["a", "b", "4e12"])[T // 200][order],
        "x": (X + 1e3 * (T // 200))[order],
    }


def test_tracks_are_pooled_in_any_order(tmp_path):
    for order in (T, np.argsort(T % 200, kind="stable"), np.random.default_rng(0).permutation(600)):
        found = identify(tmp_path, BY_ID, **boats(order))
        assert (found["n_residues"], found["file"]["tracks"], sum(found["dropped"].values())) == (597, 3, 0)
        np.testing.assert_allclose(found["cov"], cov_of(np.insert(X, [200, 400], np.nan)), rtol=0.01)


@pytest.mark.parametrize("uneven", [False, True])
def test_no_state_is_carried_from_one_track_into_the_next(tmp_path, monkeypatch, uneven):
    monkeypatch.setattr(modelled_log, "CHUNK_ROWS", 128)
    t = np.cumsum(np.random.default_rng(0).uniform(1 - 0.4 * uneven, 1 + 0.4 * uneven, 600))
    z = kdd.simulate(kdd.constant_velocity(dt=np.diff(t)), kdd.Gaussian(1.0), kdd.Gaussian(0.04), 600, rng=0).z[:, 0]
    model = BY_ID.replace("random_walk", "constant_velocity") + "[time]\nuneven = true" * uneven
    found = identify(tmp_path, model, "--method", "auto", t=t, boat=T // 20, x=z + 15 * (T // 20 % 2))
    assert (found["n_residues"], found["density"]["cov"][0][0]) == (540, pytest.approx(1, rel=0.2))
    assert identify(tmp_path, model.replace('id = "boat"', ""), "--method", "auto", t=t, x=z)["n_residues"] == 598


def test_tracks_one_by_one(tmp_path):
    columns = boats() | {"boat": np.where(T == 599, "lone", boats()["boat"])}
    found = identify(tmp_path, BY_ID, "--each", **columns)
    assert [track["track"] for track in found["tracks"]] == ["a", "b", "4e12", "lone"]
    np.testing.assert_allclose(found["tracks"][1]["cov"], cov_of(X[200:400]), rtol=1e-6)
    assert found["warnings"][0].startswith("Track lone has no result.")
    assert identify(tmp_path, BY_ID, "--set", "columns.tracks=b", **columns)["cov"] == found["tracks"][1]["cov"]
    assert "\n4e12 " in run("identify", *files(tmp_path, BY_ID, **columns), "--each", "--method", "kdd").stdout
    assert "needs a column" in error(tmp_path, TIMED, "--each", **columns)
    assert "has no track 'c'" in error(tmp_path, BY_ID, "--set", "columns.tracks=c", **columns)


def test_a_glitch_is_named_by_its_line_after_sorting(tmp_path):
    columns = boats(np.argsort(T % 200, kind="stable"))
    columns["x"][301] += 1e4
    assert "303" in identify(tmp_path, BY_ID, **columns)["diagnostics"]["outliers"]["message"]


def test_rows_of_one_instant_are_merged_and_clashes_are_named(tmp_path):
    model, twice = TIMED + "[time]\nsort = true", np.repeat(T, 2)
    found = identify(tmp_path, model, t=twice, x=np.column_stack([np.where(T % 2, np.nan, X), X]).ravel())
    assert (found["file"]["left_out"], found["cov"]) == ({"same_time": 600}, cov_of(X).tolist())
    assert not [warning for warning in found["warnings"] if "another reading" in warning]
    assert "name the id" in identify(tmp_path, model, t=twice, x=np.column_stack([X, -X]).ravel())["warnings"][0]


def test_held_readings_and_rows_of_other_sensors(tmp_path):
    t = np.arange(3000) / 5
    held = identify(tmp_path, WALK + 'time = "t"\nheld = true\n' + NOISE, t=t, x=np.repeat(X, 5))
    blank = identify(tmp_path, TIMED + "[time]\nskip_empty = true", t=t, x=np.where(t % 1, np.nan, np.repeat(X, 5)))
    for found, cause in ((held, "held"), (blank, "no_reading")):
        assert (found["cov"], found["file"]["step"], found["file"]["left_out"]) == (
            cov_of(X).tolist(),
            1,
            {cause: 2400},
        )


def test_factors_wraps_and_units_of_time(tmp_path):
    model = TIMED + '[scale]\nx = 0.01\n[wrap]\nx = 20\n[time]\nunit = "ms"'
    found = identify(tmp_path, model, t=250 * T, x=100 * (X % 20))
    np.testing.assert_allclose(found["cov"], cov_of(X), rtol=1e-9)
    assert (found["file"]["step"], found["file"]["time_unit"]) == (0.25, "s")
    digits = 10000 * 7 + 100 * (T // 60) + T % 60
    assert identify(tmp_path, TIMED + '[time]\nunit = "hhmmss"', t=digits, x=X)["n_residues"] == 599


def test_steps_that_differ_by_rounding_leave_the_model_constant(tmp_path):
    model = '[model]\nF = [[1, "dt"], [0, 1]]\nH = [[1, 0]]\nnoise_gain = ["dt^2/2", "dt"]\n'
    model += '[columns]\nz = "x"\ntime = "t"\n'
    z = kdd.simulate(kdd.constant_velocity(), kdd.Gaussian(1.0), kdd.Gaussian(0.04), 600, rng=0).z[:, 0]
    exact, rounded = (
        identify(tmp_path, model + NOISE, "--method", "mixture", t=t, x=z) for t in (T, T + 1e-9 * (T % 2))
    )
    np.testing.assert_allclose(rounded["cov"], exact["cov"], rtol=1e-6)


@pytest.mark.parametrize(("lon", "lat"), [(179.9999, -55), (20, 89.9999), (359.9999, 0.5), (-70, 78)])
def test_degrees_become_metres_anywhere(tmp_path, lon, lat):
    east, north = X, walk(seed=1)
    lons, lats, _ = WGS84.fwd(lon + 0 * T, lat + 0 * T, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
    lons[100], lats[100], lons[200], lats[200] = 0, 0, 181, 91
    found = identify(tmp_path, PLACE, t=T, lat=lats, lon=lons % 360 if lon > 180 else lons)
    assert (found["names"], found["file"]["left_out"]) == (["east", "north"], {"no_fix": 2})
    assert np.trace(found["cov"]) == pytest.approx(cov_of(east)[0, 0] + cov_of(north)[0, 0], rel=0.02)


def test_a_long_track_keeps_its_lengths_and_its_sigmas_their_directions():
    along, track = np.linspace(-4e5, 4e5, 9), np.zeros(9, int)
    lon, lat, _ = WGS84.fwd(178 + 0 * along, 78 + 0 * along, 80 + 0 * along, along)
    maps = LocalMaps.around(track, lon, lat)
    *here, turn = maps.to_metres(track, lon, lat)
    np.testing.assert_allclose(maps.to_degrees(track, *here), [lon, lat], atol=1e-9)
    northward = np.subtract(maps.to_metres(track, *WGS84.fwd(lon, lat, 0 * lon, 1 + 0 * lon)[:2])[:2], here).T
    np.testing.assert_allclose(np.hypot(*northward.T), 1, rtol=1e-3)
    assert np.degrees(np.abs(turn)).max() > 15
    np.testing.assert_allclose(
        on_the_map(np.diag([0.0, 1.0]), turn), northward[:, :, None] * northward[:, None], atol=2e-3
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (PLACE, "line 2: 100 and 10 are no latitude and longitude"),
        (PLACE.replace('longitude = "lon"', ""), "go together"),
        (TIMED + "[scale]\nt = 2", "scale under [time]"),
        (TIMED + "[scale]\nx = 0", "other than 0"),
        (TIMED + "[wrap]\nlat = 360", "not in z"),
        (WALK + 'held = ["t"]\n' + NOISE, "measured columns"),
        (WALK + 'id = "x"\n' + NOISE, "is a measurement"),
        (WALK + 'time = "t"\nid = "n"\n' + NOISE, "no track has a second row"),
        (TIMED + "[unknowns]\na = 1", "is in no formula"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_mistakes_are_named(tmp_path, model, message):
    assert message in error(tmp_path, model, t=T, n=T, x=X, lat=100 + 0 * T, lon=10 + 0 * T)
