"""The commands as people and programs meet them."""

import os
import subprocess
import sys
from pathlib import Path

import click
import numba
import numpy as np
import pytest
from command_line import NOISE, TIMED, WALK, error, files, identify, record, run, walk, write_log

import kdd_fast as kdd
from kdd_fast._cli import main, progress, warmup
from kdd_fast._estimators.methods import METHODS
from kdd_fast._files import model_file

X, T = walk(), np.arange(600)
DATA = Path(__file__).parents[2] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real logs are not here")


def test_help_imports_nothing_heavy():
    for command in ([], ["identify"]):
        arguments = [sys.executable, "-X", "importtime", "-m", "kdd_fast", *command, "--help"]
        done = subprocess.run(arguments, capture_output=True, text=True, check=True)
        assert "Usage: kdd-fast" in done.stdout
        assert not [name for name in ("numba", "numpy", "pyarrow") if name in done.stderr]


def test_the_flags_offer_what_the_library_has():
    def choices(command, name):
        return next(p.type.choices for p in main.commands[command].params if p.name == name)

    assert set(choices("identify", "method")) == set(model_file.METHODS) == set(METHODS)
    assert choices("init", "kind") == model_file.KINDS


def test_the_summary_and_the_exit_codes(tmp_path):
    arguments = "identify", *files(tmp_path, TIMED, t=T, x=X)
    clean = run(*arguments, "--strict")
    assert "600 rows (lines 2 to 601), time step 1\n599 residues, method auto" in clean.stdout
    assert clean.stderr == ""
    assert "Warning: The process noise is too small to see" in run(*arguments, "--set", "noise.cov=9").stdout
    run(*arguments, "--set", "noise.cov=9", "--strict", code=3)
    run(*arguments, "--method", "best", code=2)
    assert "absent.csv: No such file" in run("identify", tmp_path / "absent.csv", *arguments[2:], code=1).stderr


def test_the_summary_and_the_json_give_the_bounds_or_say_why_not(tmp_path):
    arguments = "identify", *files(tmp_path, TIMED, t=T, x=X)
    found, bounds = record(*arguments, "--out", tmp_path / "saved")["bounds"], kdd.load(tmp_path / "saved").bounds()
    assert found["quantiles"]["0.5"] == [[bounds.ppf(0.5).lower, bounds.ppf(0.5).upper]]
    assert found["quantiles"]["0.999"][0][1] is None
    assert found["overbound"][0]["right_sigma"] == bounds.overbound().right_sigma
    assert f"{bounds.overbound().left_mean:.4g}" in run(*arguments).stdout.partition("Paired overbound")[2]
    assert "'sensor'" in record(*arguments, "--set", "noise.cov=9")["bounds"]["refused"]
    assert "There are no bounds" in run(*arguments, "--set", "noise.cov=9").stdout


def test_json_has_null_for_what_is_not_finite(tmp_path):
    found = identify(tmp_path, WALK + '[noise]\ndistribution = "cauchy"\nscale = 0.02', x=X)
    assert (found["mean"], found["cov"]) == ([None], [[None]])
    assert "unknown" in run("identify", tmp_path / "log.csv", "--model", tmp_path / "model.toml").stdout


def test_saving_exporting_and_reporting(tmp_path):
    out, grid, mixture, page = (tmp_path / name for name in ("w.kdd", "w.csv", "w.json", "w.html"))
    flags = "--method", "mixture", "--out", out, "--export", grid, "--export", mixture, "--report", page
    found = identify(tmp_path, TIMED.replace('"x"', '"=<b>"'), *flags, **{"t": T + (T > 9), "=<b>": X})
    saved = kdd.load(out)
    assert (saved.cov.tolist(), saved.dropped) == (found["cov"], found["dropped"])
    assert grid.read_text().startswith('"\'=<b>"')
    assert "weights" in mixture.read_text()
    assert "=&lt;b&gt;" in page.read_text()


def test_outputs_are_checked_first_and_never_replace_an_input(tmp_path):
    for flags, message in (
        (("--export", tmp_path / "log.csv"), "also an input"),
        (("--out", tmp_path / "a.csv", "--export", tmp_path / "a.csv"), "another output"),
        (("--export", tmp_path / "a.xlsx"), "must end in"),
        (("--out", tmp_path / "absent" / "a"), "does not exist"),
    ):
        assert message in error(tmp_path, WALK + NOISE, *flags, x=X)


def test_families(tmp_path):
    found = identify(tmp_path, WALK + NOISE, "--families", "expon,norm", x=X)
    assert [(fit["name"], fit["fits"]) for fit in found["families"]] == [("norm", True), ("expon", False)]


def test_moments(tmp_path):
    arguments = "moments", *files(tmp_path, WALK, x=X)
    found, wanted = record(*arguments), kdd.estimate_moments(kdd.random_walk(), X)
    assert (found["cov"], found["noise_cov"]) == (wanted.cov.tolist(), wanted.noise_cov.tolist())
    assert f"{wanted.cov[0, 0]:.4g} +- " in run(*arguments).stdout


def test_init_writes_a_model_that_runs(tmp_path):
    name = "höhe 'a' \\ [m]"
    log = write_log(
        tmp_path / "log.csv", **{"id": T % 7, "stamp": 17 * 10**17 + T * 10**7, name: X, "höhe 'a' sd": 0 * X + 0.2}
    )
    run("init", log, "--out", tmp_path / "m.toml")
    found = record("identify", log, "--model", tmp_path / "m.toml")
    assert (found["names"], found["file"]["step"], found["noise_cov"]) == ([name], 0.01, None)
    assert "exists already" in run("init", log, "--out", tmp_path / "m.toml", code=1).stderr
    assert 'z = ["id"]' in run("init", log, "--z", "ID", "--kind", "constant_velocity").stdout


def test_init_passes_over_counters_and_bad_cells(tmp_path):
    log = write_log(tmp_path / "log.csv", t=T / 4, packet=T, x=X, other=np.where(T == 9, "***", X.astype(str)))
    assert 'z = ["x"]' in run("init", log).stdout


def test_demo():
    output = run("demo", "--steps", 20_000, "--method", "kdd").stdout
    assert "first run" in output
    assert float(output.partition("Error")[2].split()[0]) < 0.2


def test_warmup_runs_its_jobs(monkeypatch):
    jobs = warmup._jobs()
    monkeypatch.setattr(warmup, "_jobs", lambda: jobs[:4])  # all of them would compile every kernel
    assert "4 small jobs" in run("warmup").stdout


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_is_drawn_on_a_terminal(monkeypatch):
    screen, device = os.openpty()
    with open(device, "w") as terminal, open(screen, "rb", buffering=0) as shown:
        monkeypatch.setattr(sys, "stderr", terminal)
        monkeypatch.setattr(progress, "_DELAY", 0.01)
        monkeypatch.setenv("TERM", "xterm")
        with progress.Progress() as line:
            line.show("Reading", 0.5)
            while b"Reading [##########----------]  50%" not in (drawn := shown.read(200)):
                pass
    assert drawn.startswith(b"\r")


def test_progress_tells_compiling_from_other_slow_work():
    line = progress.Progress()
    with line:
        assert "compiling" not in line._line()
        numba.njit(lambda: 1)()
        assert "compiling" in line._line()


def test_every_flag_and_key_is_in_the_manual():
    docs = Path(__file__).parents[1] / "docs"
    flags = {p.opts[0] for command in main.commands.values() for p in command.params if isinstance(p, click.Option)}
    assert not [flag for flag in flags if f"`{flag}" not in (docs / "command-line.md").read_text("utf-8")]
    keys = {key for table in model_file._KEYS.values() for key in table}
    assert not [key for key in keys if f"`{key}`" not in (docs / "model-file.md").read_text("utf-8")]


@needs_data
@pytest.mark.parametrize(
    ("name", "residues"),
    [("LHAS.tenv3", 3436), ("V102_groundtruth.csv", 16701), ("tclab_sine_test_5min_period.csv", 900), ("nile.csv", 99)],
)
def test_real_logs_run_unedited(tmp_path, name, residues):
    run("init", DATA / name, "--kind", "random_walk", "--out", tmp_path / "m.toml")
    assert record("identify", DATA / name, "--model", tmp_path / "m.toml", "--method", "kdd")["n_residues"] == residues


@needs_data
def test_a_real_station_axis_by_axis(tmp_path):
    for z, sigma in (("__east(m)", "sig_e(m)"), ("_north(m)", "sig_n(m)"), ("____up(m)", "sig_u(m)")):
        model = f'[model]\nF = [[1.0]]\nH = [[1.0]]\n[columns]\nz = ["{z}"]\ntime = "__MJD"\nsigma = ["{sigma}"]'
        (tmp_path / "m.toml").write_text(model)
        found = record("identify", DATA / "LHAS.tenv3", "--model", tmp_path / "m.toml")
        assert (found["n_residues"], found["dropped"]["time_gap"]) == (3436, 194)
        if z == "__east(m)":
            assert "sigmas look too small" in " ".join(found["warnings"])
