"""Saved results and exports."""

import csv
import dataclasses
import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from results import HOSTILE, KINDS, result
from scipy import stats
from scipy.io import loadmat

import kdd_fast as kdd
from kdd_fast._output.archive import read_archive, write_archive
from kdd_fast._output.saved import VERSION

FIXTURES = Path(__file__).parent / "fixtures"


def public(value):
    """Return everything that a user can read from a value, as plain containers."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
    elif isinstance(value, kdd.Density):
        names = ["grid", "values"] if isinstance(value, kdd.GridDensity) else ["weights", "means", "covs"]
    elif isinstance(value, dict):
        return [(key, public(item)) for key, item in value.items()]
    else:
        return value
    return type(value).__name__, {name: public(getattr(value, name)) for name in names}


def with_density(density):
    return dataclasses.replace(result("planar"), density=density)


@pytest.mark.parametrize("kind", KINDS)
def test_every_field_survives(kind, tmp_path):
    result(kind).save(tmp_path / "first")
    loaded = kdd.load(tmp_path / "first")
    assert_equal(public(loaded), public(result(kind)))
    loaded.save(str(tmp_path / "second"))
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


def test_odd_values_survive_in_strict_json(tmp_path):
    odd = {"a": np.nan, "b": [np.inf, -np.inf], "c": (1, None), "d": {"e": np.array([[np.nan, -0.0]])}, "f": 2**60}
    dataclasses.replace(result("auto"), parameters=odd).save(tmp_path / "odd")
    assert repr(kdd.load(tmp_path / "odd").parameters) == repr(odd)
    with zipfile.ZipFile(tmp_path / "odd") as archive:
        json.loads(archive.read("header.json"), parse_constant=pytest.fail)
    with pytest.raises(ValueError, match="parameters/g cannot be saved"):
        dataclasses.replace(result("auto"), parameters={"g": print}).save(tmp_path / "odd")


def test_loading_warns_again_and_says_what_is_absent(tmp_path):
    result("warned").save(tmp_path / "saved")
    with pytest.warns(kdd.KddWarning) as caught:
        loaded = kdd.load(tmp_path / "saved")
    assert [str(warning.message) for warning in caught] == result("warned").warnings
    with pytest.raises(ValueError, match="loaded result"):
        loaded.intervals()


@pytest.mark.parametrize("name", ["grid", "mixture"])
def test_version_1_still_loads(name, tmp_path):
    loaded = kdd.load(FIXTURES / f"result_v1_{name}.kdd")
    expected = json.loads((FIXTURES / "result_v1.json").read_text())[name]
    assert [loaded.method, loaded.n_residues, loaded.tuning.parameter] == expected["labels"]
    assert_allclose(loaded.density.pdf(expected["points"]), expected["pdf"])
    assert_array_equal(loaded.cov, expected["cov"])
    loaded.report(tmp_path / "page.html")
    assert "Observed and predicted residues" in (tmp_path / "page.html").read_text(encoding="utf-8")
    with pytest.raises(ValueError, match="format version 1"):
        loaded.bounds()


def test_version_2_still_loads():
    loaded, truth = kdd.load(FIXTURES / "result_v2.kdd"), stats.laplace()
    assert [loaded.method, loaded.n_residues] == ["mixture", 998]
    assert loaded.warnings[0].place.steps == (500, 501)
    band = loaded.bounds().cdf([-3.0, 0.0, 2.0])
    assert (band.lower < truth.cdf([-3.0, 0.0, 2.0])).all()
    assert_allclose(band.upper, [0.076, 0.769, 0.988], rtol=0.05)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda header, arrays: header.pop("cov"),
        lambda header, arrays: header["density"].update({"$": "os.system"}),
        lambda header, arrays: arrays.update({"density/masses": -arrays["density/masses"]}),
        lambda header, arrays: arrays.update({"density/masses": 2 * arrays["density/masses"]}),
        lambda header, arrays: arrays.update(cov=np.eye(2)),
    ],
)
def test_inconsistent_contents_are_refused(spoil, tmp_path):
    result("paper").save(path := tmp_path / "saved")
    version, header, arrays = read_archive(path, "result", VERSION)
    spoil(header, arrays)
    write_archive(path, "result", version, header, arrays)
    with pytest.raises(ValueError, match="damaged"):
        kdd.load(path)


@pytest.mark.parametrize("kind", ["paper", "mixture", "planar", "sheared", "solid"])
def test_grids_hold_the_density(kind, tmp_path):
    est = result(kind)
    est.export(tmp_path / "grid.csv")
    est.export(tmp_path / "grid.MAT")
    table, mat = np.loadtxt(tmp_path / "grid.csv", delimiter=",", skiprows=1), loadmat(tmp_path / "grid.MAT")
    assert_allclose(table[:, -1], est.density.pdf(table[:, :-1]), rtol=1e-12)
    assert_array_equal(np.column_stack([mat["points"].reshape(len(table), -1), mat["density"].ravel()]), table)
    assert table[:, -1].sum() * mat["cell_volume"].item() == pytest.approx(1, abs=1e-5)
    assert_array_equal(mat["w_cov"], est.density.cov())
    assert [cell.item() for cell in mat["warnings"].ravel()] == est.warnings
    assert kind != "sheared" or est.density.grid.basis[1, 0] != 0


@pytest.mark.parametrize("kind", ["mixture", "planar", "six by mixture"])
def test_mixtures_are_exact(kind, tmp_path):
    est = result(kind)
    est.export(tmp_path / "mixture.json")
    est.export(tmp_path / "mixture.mat")
    found, mat = json.loads((tmp_path / "mixture.json").read_text()), loadmat(tmp_path / "mixture.mat")
    assert_equal(public(kdd.MixtureDensity(found["weights"], found["means"], found["covs"])), public(est.density))
    assert_array_equal(mat["covs"][:, :, -1], est.density.covs[-1])
    assert found["warnings"] == est.warnings


def test_thin_mixtures_are_resolved_or_reported(tmp_path):
    with warnings.catch_warnings(action="error", category=kdd.KddWarning):
        with_density(kdd.MixtureDensity([1], [[0, 0]], [[[1, 1 - 1e-8], [1 - 1e-8, 1]]])).export(tmp_path / "a.mat")
    mat = loadmat(tmp_path / "a.mat")
    assert mat["density"].sum() * mat["cell_volume"].item() == pytest.approx(1, abs=1e-5)
    spike = kdd.MixtureDensity([0.5, 0.5], [[0, 0], [1, 1]], [np.eye(2), 1e-10 * np.eye(2)])
    with pytest.warns(kdd.KddWarning, match=r"too narrow.*0\.5000") as caught:
        with_density(spike).export(tmp_path / "b.mat")
    assert caught[0].filename == __file__


def test_names_stay_text(tmp_path):
    for suffix in ("csv", "json", "mat"):
        result("planar").export(tmp_path / f"a.{suffix}", names=HOSTILE)
    with open(tmp_path / "a.csv", encoding="utf-8", newline="") as file:
        first, second, last = next(csv.reader(file))
    assert (first, last) == (HOSTILE[0], "density")
    assert second.startswith('\'=1+1;"東",\\n')
    assert json.loads((tmp_path / "a.json").read_text())["names"] == HOSTILE
    assert loadmat(tmp_path / "a.mat")["names"][1, 0].item() == second[1:]


@pytest.mark.parametrize(
    ("kind", "name", "names", "message"),
    [
        ("paper", "a.xlsx", None, "must end in .csv"),
        ("paper", "a.json", None, "this density is a grid"),
        ("six", "a.csv", None, "up to 3 dimensions"),
        ("planar", "a.csv", "ab", "names must hold 2 string"),
        ("planar", "a.csv", [1, 2], "names must hold 2 string"),
    ],
)
def test_impossible_exports_write_nothing(kind, name, names, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        result(kind).export(tmp_path / name, names=names)
    assert not list(tmp_path.iterdir())
