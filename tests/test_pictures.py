"""Plots and the report."""

import base64
import html
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from results import HOSTILE, result
from scipy import stats

import kdd_fast as kdd

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def hostile_page(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "page.html"
    with matplotlib.rc_context({"text.usetex": True}):  # a user's style must not reach the page
        result("planar").report(path, names=HOSTILE, title="</title><img src=x>")
    return path


def pictures(page):
    """Return the words in each picture of a page."""
    found = re.findall(r'base64,([^"]+)"', page)
    return ["\n".join(ElementTree.fromstring(base64.b64decode(code)).itertext()) for code in found]


@pytest.mark.parametrize(("kind", "panels"), [("auto", 3), ("sheared", 5), ("solid", 6), ("six", 12)])
def test_plots_show_each_marginal_beside_its_gaussian(kind, panels):
    density, figure = result(kind).density, result(kind).plot()
    assert len(figure.axes) == panels
    for axis, ax in enumerate(figure.axes[: density.ndim]):
        marginal, ((x, found), (_, gaussian)) = density.marginal(axis), (line.get_data() for line in ax.lines)
        assert_allclose(found, marginal.pdf(x))
        assert_allclose(gaussian, stats.norm.pdf(x, marginal.mean()[0], marginal.cov()[0, 0] ** 0.5))
        assert np.diff(marginal.cdf(ax.get_xlim())) > 0.99


def test_a_plot_takes_its_own_intervals_only():
    intervals = result("paper").intervals(0.9, replicates=10)
    assert "90% band" in result("paper").plot(intervals=intervals).axes[0].get_legend_handles_labels()[1]
    with pytest.raises(ValueError, match="this result's intervals"):
        result("auto").plot(intervals=intervals)


def test_a_plot_shows_the_bounds_and_the_overbound_only_as_far_as_it_holds():
    est, bounds = result("auto"), result("auto").bounds(0.9)
    ax, over = est.plot(bounds=bounds).axes[2], bounds.overbound()
    assert ax.get_legend_handles_labels()[1] == ["estimate", "90% bounds", "Gaussian overbound"]
    x, tail = ax.lines[-1].get_data()
    assert_allclose(tail, stats.norm.sf(x, over.right_mean, over.right_sigma))
    assert tail.min() == pytest.approx(over.probability)
    assert len(est.plot(bounds=False).axes) == len(result("warned").plot().axes) == 2
    with pytest.raises(ValueError, match="this result's bounds"):
        result("planar").plot(bounds=bounds)


def test_a_report_gives_the_overbound_or_says_why_not(hostile_page, tmp_path):
    sigma = result("planar").bounds().marginal(1).overbound().left_sigma
    assert f"<td>{sigma:.4g}</td>" in hostile_page.read_text(encoding="utf-8")
    result("warned").report(tmp_path / "page.html")
    assert "they need a model and a sensor noise that are right" in (tmp_path / "page.html").read_text("utf-8")


def test_a_plot_shows_that_there_are_warnings():
    assert "warning" in result("warned").plot().get_suptitle()
    assert not result("auto").plot().get_suptitle()


def test_names_are_not_read_as_mathematics():
    figure = result("auto").plot(names=r"$\nonsense{$")
    figure.canvas.draw()
    assert figure.axes[0].get_xlabel() == r"$\nonsense{$"


@pytest.mark.parametrize(
    ("kind", "count", "words"),
    [
        ("auto", 4, "mixture of 1"),
        ("untuned", 3, "Nothing was tuned"),
        ("no variance", 3, "unknown"),
        ("warned", 3, "FAILED"),
    ],
)
def test_a_report_holds_every_warning_and_check(kind, count, words, tmp_path):
    est = result(kind)
    est.report(tmp_path / "page.html")
    page = html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))
    drawn = pictures(page)
    assert len(drawn) == count
    assert "95% band" in drawn[0]
    assert words in page + drawn[-1]
    assert "Dropped: 2 (missing measurement)" in page
    assert all(page.index(message) < page.index("<img") for message in est.warnings)
    assert all(check.message in page for check in est.diagnostics.values())
    assert ("No warnings" in page) == (not est.warnings)


def test_a_loaded_result_is_drawn_without_a_band(tmp_path):
    result("paper").save(tmp_path / "saved")
    loaded = kdd.load(tmp_path / "saved")
    loaded.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "There is no band" in page
    assert ["band" in words for words in pictures(page)] == [False] * 4
    assert loaded.plot().axes[1].get_yscale() == "log"


def test_the_page_stands_alone_and_names_stay_text(hostile_page):
    page = hostile_page.read_text(encoding="utf-8")
    assert "<script" not in page
    assert html.escape(HOSTILE[0]) in page
    assert set(re.findall(r"<\w[^<>]*(?:src|href)=(.{6})", page)) == {'"data:'}
    assert "<script>" in pictures(page)[0]


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_chromium_shows_the_page(hostile_page, tmp_path):
    options = ["--headless", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    options += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []  # root needs it
    options += [f"--user-data-dir={tmp_path}", f"--screenshot={tmp_path / 'page.png'}", "--window-size=1000,800"]
    run = subprocess.run([CHROMIUM, *options, "--dump-dom", hostile_page.as_uri()], capture_output=True, timeout=120)
    dom = run.stdout.decode()
    assert "<title>&lt;/title&gt;&lt;img src=x&gt;</title>" in dom
    assert dom.count("<img") == 5
    red, _, blue = np.moveaxis(pyplot.imread(tmp_path / "page.png")[:, :, :3], -1, 0)
    assert (blue - red > 0.3).sum() > 1000  # the curves
