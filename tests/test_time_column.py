"""What the time column means: jitter, gaps, disorder and uneven steps."""

import numpy as np
import pytest
from command_line import NOISE, TIMED, WALK, error, identify, walk

import kdd_fast as kdd
from kdd_fast._files import modelled_log

X, T = walk(), np.arange(600)


def about_time(found):
    return [message for message in found["warnings"] if "column 't'" in message or "uneven" in message]


def test_jitter_is_tolerated(tmp_path):
    found = identify(tmp_path, TIMED, t=T + np.random.default_rng(0).uniform(-0.02, 0.02, 600), x=X)
    assert found["n_residues"] == 599
    assert not about_time(found)


def test_no_residue_spans_a_gap(tmp_path):
    kept = np.delete(T, [1, 100, 101, 102, 104, 598])
    x = np.where(kept == 105, np.nan, X[kept] + 1e3 * (kept > 100))
    found = identify(tmp_path, TIMED, t=kept, x=x)
    wanted = np.diff(x)[np.diff(kept) == 1]
    assert found["n_residues"] == np.isfinite(wanted).sum() == 588
    assert found["cov"][0][0] == pytest.approx(np.nanvar(wanted, ddof=1) - 0.08, rel=0.01)
    assert {cause: n for cause, n in found["dropped"].items() if n} == {"time_gap": 4, "missing_measurement": 1}


def test_the_step_is_the_commonest_even_where_most_rows_are_absent(tmp_path):
    kept = T[np.random.default_rng(0).random(600) < 0.4]
    found = identify(tmp_path, TIMED, t=kept, x=X[kept])
    assert (found["file"]["step"], found["n_residues"]) == (1, (np.diff(kept) == 1).sum())


@pytest.mark.parametrize(
    ("times", "words", "count"),
    [
        (T - (T >= 50), "repeat", 1),
        (T - 20 * (T >= 50), "before", 1),
        (T - 0.8 * (T >= 50), "under half", 1),
        (np.where(T == 50, np.nan, T), "lack a time", 2),
    ],
)
def test_irregular_times_are_named_and_break_the_chain(tmp_path, times, words, count):
    found = identify(tmp_path, TIMED, t=times, x=X)
    (message,) = about_time(found)
    assert words in message
    assert "line 52" in message
    assert (found["dropped"]["irregular_time"], found["n_residues"]) == (count, 599 - count)


def test_times_that_cannot_order_the_log(tmp_path):
    assert "run backward" in error(tmp_path, TIMED, t=-T, x=X)
    assert "Most times repeat" in error(tmp_path, TIMED, t=T // 2, x=X)
    assert "its usual step is 1" in error(tmp_path, TIMED + "[time]\nstep = 0.01", t=T, x=X)


def test_uneven_steps_are_named_and_can_be_scaled(tmp_path):
    rng = np.random.default_rng(0)
    dt = rng.uniform(0.5, 3, 4000)
    t, x = dt.cumsum(), (rng.normal(size=4000) * dt**0.5).cumsum() + rng.normal(0, 0.2, 4000)
    assert "uneven = true" in about_time(identify(tmp_path, TIMED, t=t, x=x))[-1]
    wanted = kdd.identify(kdd.random_walk(dt=np.diff(t)), x, kdd.Gaussian(0.04), method="kdd").cov
    for model in (
        TIMED + "[time]\nuneven = true\nstep = 1",
        TIMED.replace("[columns]", 'noise_gain = "dt^0.5"\n[columns]'),
    ):
        found = identify(tmp_path, model, t=t, x=x)
        np.testing.assert_allclose(found["cov"], wanted, rtol=1e-9)
        assert not about_time(found)


def test_dt_may_be_a_column(tmp_path):
    dt, model = 1 + 0.5 * np.sin(T), WALK.replace("[columns]", 'noise_gain = "sqrt(dt)"\n[columns]') + NOISE
    wanted = kdd.identify(kdd.random_walk(dt=dt), X, kdd.Gaussian(0.04), method="kdd").cov
    np.testing.assert_allclose(identify(tmp_path, model, dt=dt, x=X)["cov"], wanted, rtol=1e-9)


def test_every_nth_row(tmp_path):
    found = identify(tmp_path, TIMED + "[file]\nevery = 3", t=T, x=X)
    assert (found["file"]["step"], found["n_residues"]) == (3, 199)


@pytest.mark.parametrize("rows", [128, 149, 597])
def test_chunks_change_no_count_and_no_line(tmp_path, monkeypatch, rows):
    kept = np.delete(T, [128, 257])
    columns = {"t": kept, "x": X[kept] + 1e4 * (kept >= 400), "s": 0.2 + 0.01 * np.sin(kept)}
    model = TIMED.replace("[noise]\ncov = 0.04", 'sigma = "s"')
    whole = identify(tmp_path, model, **columns)
    monkeypatch.setattr(modelled_log, "CHUNK_ROWS", rows)
    chunked = identify(tmp_path, model, **columns)
    for key in ("n_residues", "dropped", "file"):
        assert chunked[key] == whole[key]
    np.testing.assert_allclose(chunked["cov"], whole["cov"], rtol=1e-9)
    assert "at line 400." in chunked["diagnostics"]["outliers"]["message"]
