"""Each remedy is worded for the command that runs, can be followed as it is printed, and does what it says."""

import inspect
import re

import numpy as np
import pytest
from command_line import NOISE, TIMED, WALK, error, files, identify, record, run, walk

import kdd_fast as kdd
from kdd_fast._cli import main, wording
from kdd_fast._files import model_file
from kdd_fast._messages import Call, Message, Option

X, T = walk(), np.arange(600)
PLANE = WALK.replace('"x"', '"x", "y"')
CLOCK = '[model]\nF = [[1, 1], [0, 1]]\nH = [[1, 0]]\n[columns]\nz = ["x"]\n'
ESTIMATED = "[noise]\nestimate = true\n"


@pytest.mark.parametrize(
    ("command", "function"), [("identify", kdd.identify), ("batch", kdd.identify), ("moments", kdd.estimate_moments)]
)
def test_every_argument_is_a_flag_or_a_key(command, function):
    flags = {flag for parameter in main.commands[command].params for flag in parameter.opts}
    for name in set(inspect.signature(function).parameters) - {"model", "z", "threads", "progress", "process_noise"}:
        text = wording.Wording(command)._option(Option(name))
        table, key = match.groups() if (match := re.fullmatch(r"\[(\w+)\] ?(\w*)", text)) else (None, None)
        assert text in flags or (table in model_file._KEYS and key in (*(model_file._KEYS[table] or [key]), "")), name


def test_an_internal_error_is_not_blamed_on_the_input(tmp_path, monkeypatch):
    def faulty(*arguments, **options):
        raise ValueError("zip() argument 2 is shorter")

    monkeypatch.setattr(kdd, "identify", faulty)
    arguments = files(tmp_path, WALK + NOISE, x=X)
    assert "a fault of kdd-fast" in run("identify", *arguments, code=5).stderr
    assert "a fault of kdd-fast" in run("batch", *arguments, "--out", tmp_path / "all.csv", code=4).stdout


def test_a_wrong_sigma_leads_to_an_estimated_one_and_no_further(tmp_path):
    x = walk(5000) + np.random.default_rng(1).normal(size=5000)
    assert "estimate = true under [noise]" in identify(tmp_path, WALK + NOISE, x=x)["diagnostics"]["sensor"]["message"]
    assert identify(tmp_path, WALK + ESTIMATED, x=x)["diagnostics"]["sensor"]["passed"]
    told = Message("R is wrong.", remedy=["Estimate it with ", Call("kdd.estimate_noise"), "."])
    assert wording.Wording("identify", noise_estimated=True).of(told) == "R is wrong. Estimate it with kdd-fast learn."


def test_two_sources_behind_one_sensor(tmp_path):
    clock = kdd.LinearModel([[1, 1], [0, 1]], [[1, 0]])
    x = kdd.simulate(clock, kdd.Gaussian(np.diag([1, 0.5])), kdd.Gaussian(0.5), 20_000, rng=0).z[:, 0]
    assert "kdd-fast moments --diagonal" in error(tmp_path, CLOCK + ESTIMATED, x=x)
    arguments = "moments", *files(tmp_path, CLOCK + ESTIMATED, x=x)
    assert "--diagonal" in run(*arguments, code=1).stderr
    np.testing.assert_allclose(np.diag(record(*arguments, "--diagonal")["cov"]), [1, 0.5], rtol=0.2)


@pytest.mark.parametrize(
    ("model", "flags", "remedy", "followed"),
    [
        (WALK + NOISE + "[estimate]\neps = 0.1", ["--method", "auto"], "--method kdd", ["--method", "kdd"]),
        (PLANE + NOISE, ["--families", "norm"], "[estimate] components", ["--set", "estimate.components=x"]),
        (WALK + NOISE, ["--method", "kdd", "--export", "w.json"], "--method mixture", ["--method", "mixture"]),
        (
            WALK + NOISE + "[estimate]\nmax_memory = 100",
            [],
            "[estimate] max_memory",
            ["--set", "estimate.max_memory=1e9"],
        ),
        (TIMED.replace('"t"', '"back"'), [], "sort = true under [time]", ["--set", "time.sort=true"]),
        (TIMED.replace('"t"', '"twice"'), [], "name their id", ["--set", "columns.id=car"]),
        (WALK, [], "estimate = true under [noise]", ["--set", "noise.estimate=true"]),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_an_error_goes_when_its_remedy_is_followed(tmp_path, monkeypatch, model, flags, remedy, followed):
    monkeypatch.chdir(tmp_path)
    columns = {"x": X, "y": walk(seed=1), "back": -T, "twice": T // 2, "car": T % 2}
    arguments = "identify", *files(tmp_path, model, **columns), "--method", "kdd", *flags
    assert remedy in run(*arguments, code=1).stderr
    run(*arguments, *followed)


@pytest.mark.parametrize(
    ("check", "remedy", "setting", "columns"),
    [
        ("full_rank", "[estimate] components", "estimate.components=x", {"x": 9 * X, "y": 9 * X + np.sin(T) / 9}),
        ("cells", "[estimate] grid", "estimate.grid=128", {"x": X, "y": walk(seed=1)}),
    ],
)
def test_a_warning_goes_when_its_remedy_is_followed(tmp_path, check, remedy, setting, columns):
    model = (
        PLANE
        + NOISE
        + "[estimate]\ngrid = {lower = [-40, -40], upper = [40, 40], shape = [32, 32]}" * (check == "cells")
    )
    found = identify(tmp_path, model, **columns)["diagnostics"][check]
    assert (found["passed"], remedy in found["message"]) == (False, True)
    assert identify(tmp_path, model, "--set", setting, **columns)["diagnostics"].get(check, {"passed": True})["passed"]
