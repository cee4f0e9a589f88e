"""The examples in scripts/, at a small size."""

import re
import runpy
import sys
from pathlib import Path

import pytest


@pytest.fixture
def table_of(monkeypatch, capsys):
    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        runpy.run_path(str(Path(__file__).parents[1] / "scripts" / script), run_name="__main__")
        rows = (re.split(r"\s{2,}", line) for line in capsys.readouterr().out.splitlines())
        return {name: [float(cell) for cell in cells if re.fullmatch(r"-?\d+\.\d+", cell)] for name, *cells in rows}

    return run


def test_the_identified_density_beats_the_kalman_filter(table_of):
    table = table_of("particle_filter.py", "--runs=5", "--steps=400", "--particles=500")
    rmse, score = table["particle, identified density"]
    assert rmse < 0.95 * table["Kalman, true mean and covariance"][0]
    assert score > table["Kalman, true mean and covariance"][1] + 0.05
    assert [rmse, score] == pytest.approx(table["particle, true density"], abs=0.02)


def test_the_paper_is_reproduced(table_of, tmp_path):
    table = table_of("reproduce_paper.py", str(tmp_path / "figures"), "--steps=50000", "--seeds=1")
    published, ours, *_ = table["MoM, GS(1)"]
    assert ours == pytest.approx(published, abs=0.015)
    assert table["MoM, Rayleigh"][1] < table["KDD"][1] < published
    assert len(list((tmp_path / "figures").glob("*.png"))) == 4
