"""From an unedited log to both noises, and on to the states of another."""

import csv
import io
import re
import tomllib
from pathlib import Path

import field_logs
import numpy as np
import pyarrow.parquet
import pytest
from command_line import TIMED, WALK, files, record, run, walk, write_log

import kdd_fast as kdd
from kdd_fast._cli.learned_summary import learned_summary

LOGS = Path(__file__).with_name("fixtures") / "logs"
X, T = walk(), np.arange(600)
GAUSSIAN = [word for key in ("terms=1", "noise_terms=1", "colour=false") for word in ("--set", f"learn.{key}")]


def stds(cov):
    return np.sqrt(np.diag(cov))


@pytest.mark.parametrize("name", ["drift.pos", "drift.nmea", "drift.gpx", "held.csv", "px4_gps", "phone"])
def test_a_track_in_any_form_gives_its_noises(name, tmp_path):
    found = record("learn", LOGS / name if "." in name else field_logs.written(name, tmp_path))
    assert (found["model"]["model"]["kind"], found["names"][:2]) == ("constant_velocity", ["east", "north"])
    assert (found["units"]["w"][0], found["units"]["v"][0]) == ("m/s^2", "m")
    np.testing.assert_allclose(stds(found["cov"])[:2], field_logs.ACCELERATION, rtol=0.25)
    np.testing.assert_allclose(stds(found["noise_cov"])[:2], field_logs.SIGMA, rtol=0.25)


@pytest.mark.parametrize("kind", ["random_walk", "constant_velocity", "constant_acceleration"])
def test_the_kind_is_chosen_by_the_data(kind, tmp_path):
    z = kdd.simulate(getattr(kdd, kind)(), kdd.Gaussian(1.0), kdd.Gaussian(1.0), 5000, rng=0).z[:, 0]
    z[700] += 1e4
    assert tomllib.loads(run("init", write_log(tmp_path / "log.csv", x=z)).stdout)["model"] == {"kind": kind}


def test_interleaved_tracks_pooled_and_one_by_one():
    pooled, each = record("learn", LOGS / "boats.csv"), record("learn", LOGS / "boats.csv", "--each")
    assert (pooled["file"]["tracks"], pooled["n_residues"]) == (3, 897)
    assert stds(pooled["cov"]) == pytest.approx(0.9, rel=0.2)
    assert sum(track["n_residues"] for track in each["tracks"]) == 897
    assert record("learn", LOGS / "boats.csv", "--track", 101)["n_residues"] == each["tracks"][1]["n_residues"]


def test_the_summary_fits_a_screen_and_init_writes_the_same_guess(tmp_path):
    text = run("learn", LOGS / "drift.pos").stdout
    assert len(text.splitlines()) <= 36
    for words in ("Columns, guessed: longitude = longitude(deg)", "To change the guess", "m/s^2", "Q = [", "Kalman"):
        assert words in text
    run("init", LOGS / "drift.pos", "--out", tmp_path / "m.toml")
    stated = run("learn", LOGS / "drift.pos", "--model", tmp_path / "m.toml").stdout
    assert stated.partition("\nNoise")[2] == text.partition("\nNoise")[2]


def test_it_gives_what_the_library_gives_and_coasts_through_short_gaps(tmp_path):
    kept = np.delete(T, [50, 51, *range(300, 330)])
    found = record("learn", *files(tmp_path, WALK + 'time = "t"', t=kept, x=X[kept]), *GAUSSIAN)
    rows = np.delete(T, range(300, 330))
    z = np.where(np.isin(T, kept), X, np.nan)[rows]
    wanted = kdd.learn(kdd.random_walk(), z, runs=rows > 310, terms=1, noise_terms=1, colour=False)
    np.testing.assert_allclose(found["learned"]["Q"], wanted.learned.Q, rtol=1e-9)
    assert (found["n_residues"], found["dropped"]["missing_measurement"], found["guessed"]) == (566, 0, None)
    assert set(found) >= set(record("identify", *files(tmp_path, TIMED, t=T, x=X), "--method", "kdd"))


def test_unknowns_inputs_and_outliers(tmp_path):
    u = np.sign(np.sin(np.arange(1500) / 20))
    x = kdd.simulate(kdd.LinearModel(0.8, 1.0, 0.5), kdd.Gaussian(0.09), kdd.Gaussian(0.01), 1500, u=u, rng=0).z[:, 0]
    x[400], u[900] = 1e5, np.nan
    model = '[model]\nF = "exp(-dt / tau)"\nH = 1\nG = "b"\n[unknowns]\ntau = 1\nb = 1\n'
    model += '[columns]\nz = "x"\nu = "u"\ntime = "t"'
    arguments = files(tmp_path, model, t=np.arange(1500) / 2, x=x, u=u)
    found = record("learn", *arguments, *GAUSSIAN, "--out", tmp_path / "a.kdd")
    assert found["learned"]["unknowns"] == pytest.approx({"tau": -0.5 / np.log(0.8), "b": 0.5}, rel=0.15)
    assert found["outlier_lines"] == [402]
    assert "at line 402" in " ".join(found["warnings"])
    assert len(run("filter", arguments[0], "--result", tmp_path / "a.kdd").stdout.splitlines()) == 1501
    assert "kdd-fast learn" in run("identify", *arguments, code=1).stderr


def test_filter_writes_what_the_library_gives(tmp_path):
    saved, new = tmp_path / "a.kdd", walk(seed=3)
    run(
        "learn",
        write_log(tmp_path / "a.csv", t=T, boat_id=T // 300, x=X),
        "--out",
        saved,
        "--export",
        tmp_path / "a.json",
    )
    log = write_log(tmp_path / "b.csv", t=T // 2, ship=np.where(T % 2, "=b", "a"), x=new)
    for flags in ([], ["--smooth"]):
        printed = run("filter", log, "--result", saved, "--id", "ship", *flags)
        rows = list(csv.DictReader(io.StringIO(printed.stdout)))
        wanted = kdd.load(saved).filter_states(kdd.random_walk(), new[1::2], smooth=bool(flags))
        assert [rows[300][key] for key in ("line", "track", "time")] == ["3", "'=b", "0"]
        np.testing.assert_allclose([float(row["x"]) for row in rows[300:]], wanted.x[:, 0])
        np.testing.assert_allclose([float(row["x sigma"]) ** 2 for row in rows[300:]], wanted.P[:, 0, 0])
    assert "no column 'boat_id'" in run("filter", log, "--result", saved, code=1).stderr
    assert "also an input" in run("filter", log, "--result", saved, "--out", saved, code=1).stderr
    slower = write_log(tmp_path / "c.csv", t=3 * T, boat_id=0 * T, x=new)
    assert "uneven = true" in run("filter", slower, "--result", saved, code=1).stderr
    run("filter", slower, "--result", saved, "--set", "time.uneven=true")


def test_filter_gives_degrees_back(tmp_path):
    saved, out = tmp_path / "a.kdd", tmp_path / "states.parquet"
    run("learn", LOGS / "held.csv", "--kind", "constant_velocity", "--out", saved)
    found = record("filter", LOGS / "held.csv", "--result", saved, "--out", out)
    states, fixes = pyarrow.parquet.read_table(out), np.loadtxt(LOGS / "held.csv", delimiter=",", skiprows=1)[::5]
    assert found["states"] == ["east", "east velocity", "north", "north velocity"]
    assert states["east velocity"][0].as_py() is None
    np.testing.assert_allclose([states["latitude"], states["longitude"]], fixes[:, 2:].T, rtol=0, atol=1e-5)


def test_filter_needs_a_model_for_other_results(tmp_path):
    log, _, model = files(tmp_path, TIMED, t=T, x=X)
    run("identify", log, "--model", model, "--method", "mixture", "--out", tmp_path / "a.kdd")
    kdd.learn(kdd.random_walk(), X, kdd.Gaussian(0.04)).save(tmp_path / "b.kdd")
    for saved in (tmp_path / "a.kdd", tmp_path / "b.kdd"):
        assert "Give --model" in run("filter", log, "--result", saved, code=1).stderr
        assert len(run("filter", log, "--result", saved, "--model", model).stdout.splitlines()) == 601
    assert (
        "2 component(s)"
        in run("filter", log, "--result", saved, "--model", model, "--z", "x", "--z", "t", code=1).stderr
    )


def test_a_batch_guesses_for_each_log_and_resumes(tmp_path):
    logs = write_log(tmp_path / "a.csv", t=T, x=X), LOGS / "held.csv", write_log(tmp_path / "c.csv", t=T)
    arguments = "batch", *logs, "--out", tmp_path / "all.csv", "--jobs", 1
    run(*arguments, code=2)
    run(*arguments, "--learn", code=4)
    first, second, third = csv.DictReader(io.StringIO((tmp_path / "all.csv").read_text()))
    assert (first["kind"], second["kind"], second["names"]) == ("random_walk", "constant_velocity", "east, north")
    assert float(first["noise_cov_0_0"]) == record("learn", logs[0])["noise_cov"][0][0]
    assert "no column of changing numbers" in third["error"]
    assert "2 kept" in run(*arguments, "--learn", code=4).stdout
    assert "0 kept" in run(*arguments, "--learn", "--kind", "random_walk", code=4).stdout


@pytest.mark.parametrize("rows", [1, 2, 3, 5, 12])
def test_a_very_short_log_is_no_internal_error(tmp_path, rows):
    log = write_log(
        tmp_path / "log.csv", time=T[:rows], id=T[:rows] % 2, lat=50 + X[:rows] / 1e5, lon=8 + T[:rows] / 1e5
    )
    assert re.search("Too few steps|no column of changing numbers", run("learn", log, code=1).stderr)


def test_moored_ships_do_not_choose_the_model(tmp_path):
    log = field_logs.written("harbour", tmp_path)
    found = record("learn", log, *GAUSSIAN)
    assert found["model"]["model"]["kind"] == "constant_velocity"
    assert found["guessed"]["doubts"][0].startswith("5 of 10 tracks hardly move")
    assert found["file"]["left_out"] == {"no_fix": 5}
    found = record("learn", log, *GAUSSIAN, "--set", "columns.moving=true")
    assert found["file"]["left_out"] == {"no_fix": 5, "parked": 500}
    np.testing.assert_allclose(stds(found["learned"]["Q"]), 0.01, rtol=0.15)
    np.testing.assert_allclose(stds(found["learned"]["R"]), 3, rtol=0.15)


def test_the_summary_prints_rounding_as_zero_and_a_unit_once(tmp_path):
    found = record("learn", write_log(tmp_path / "log.csv", **{"t": np.arange(600), "level [mm]": walk()}))
    found["noise_density"]["mean"] = [4.6e-23]
    assert re.search(r"^v level +mm +0 ", learned_summary(found), re.MULTILINE)
