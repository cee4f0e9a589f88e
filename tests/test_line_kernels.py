"""The kernels that take the fixed cost out of a 1-D result, against NumPy."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from cases import SKEWED, WALK, summary_of
from scipy import stats

import kdd_fast as kdd
from kdd_fast._core import line_fft
from kdd_fast._core.counts import grain, largest_gap
from kdd_fast._core.line_fft import forward, inverse
from kdd_fast._core.sort import merge_sort
from kdd_fast._core.spread import spreads_of
from kdd_fast._summary.binned import Binned
from kdd_fast._summary.transfer import cell_box

UNEVEN = kdd.Gaussian(np.exp(np.random.default_rng(0).normal(-2, 1.5, 6000)))
LOGS = {
    "plain": (WALK, SKEWED, kdd.Gaussian(0.3)),
    "no noise": (WALK, stats.uniform(), kdd.Gaussian(0.0)),
    "strata": (kdd.LinearModel(np.cos(0.01 * np.arange(6000)), 1), stats.t(6), UNEVEN),
    "two sensors": (kdd.LinearModel(0.5, [[1], [2]]), SKEWED, kdd.Gaussian([[0.3, 0.1], [0.1, 0.5]])),
    "drowned": (WALK, stats.norm(0, 0.01), kdd.Gaussian(1.0)),
    "no variance": (WALK, SKEWED, stats.t(2, 0, 0.1)),
}


def log_of(name):
    model, process, noise = LOGS[name]
    return model, kdd.simulate(model, process, noise, 6000, rng=0).z, noise


@numba.njit
def there_and_back(values, spectrum, again, work):
    forward(values, spectrum, work)
    inverse(spectrum, again, work)


@pytest.mark.parametrize("size", [6, 8, 10, 12, 512, 768, 2048])
def test_transforms(size, rng):
    values, spectrum, again = rng.normal(size=size), np.empty(size // 2 + 1, complex), np.empty(size)
    assert line_fft.suits((size,))
    there_and_back(values, spectrum, again, line_fft.workspace(size))
    np.testing.assert_allclose(spectrum, np.fft.rfft(values), atol=1e-11)
    np.testing.assert_allclose(again, values, atol=1e-13)


@pytest.mark.parametrize("stale", [False, True])
@pytest.mark.parametrize("name", LOGS)
def test_kdd_and_its_misfit_are_those_of_the_numpy_code(name, stale, monkeypatch):
    model, z, noise = log_of(name)
    if stale:
        z[5::5] = z[4:-1:5]
    found = kdd.identify(model, z, noise, method="kdd", grid=768)
    monkeypatch.setattr(line_fft, "suits", lambda shape: False)
    expected = kdd.identify(model, z, noise, method="kdd", grid=768)
    values = expected.density.values
    np.testing.assert_allclose(found.density.values, values, atol=1e-6 * values.max())
    np.testing.assert_allclose(found.tuning.scores, expected.tuning.scores, atol=1e-6, rtol=1e-6)
    np.testing.assert_allclose(found.tuning.values, expected.tuning.values)
    np.testing.assert_allclose(found.parameters["bandwidth"], expected.parameters["bandwidth"])
    assert found.diagnostics["fit"].value == pytest.approx(expected.diagnostics["fit"].value, abs=1e-7)


@pytest.mark.parametrize("name", list(LOGS)[:4])
def test_sums_and_transfers(name):
    data = Binned.of(summary_of(*log_of(name)))
    shape = data.grid.shape
    expected = [data.law.transfer(steps, shape) * cell_box(shape) for steps in data.noise]
    np.testing.assert_allclose(data.transfer, expected, atol=1e-9)
    np.testing.assert_array_equal(data.halves, [data.counts[:, half::2].sum(axis=1) for half in (0, 1)])
    np.testing.assert_array_equal(data.pooled, data.counts.sum(axis=1))
    np.testing.assert_array_equal(data.sizes, data.counts.sum(axis=(1, 2)))
    np.testing.assert_allclose(data.pooled_transfer, data.sizes @ data.transfer)
    blurred = replace(data, blur=np.exp(-(np.fft.rfftfreq(shape[0]) ** 2) * 200))
    np.testing.assert_allclose(blurred.all_counts, blurred.halves.sum(axis=(0, 1)))


@pytest.mark.parametrize("spike", [0, 300])
def test_grain(spike, rng):
    counts = np.histogram(rng.normal(size=5000), 256, (-6, 6))[0].astype(float)
    counts[100] += spike
    spectrum, transfer = np.fft.rfft(counts), counts.sum() * np.exp(-0.01 * np.arange(129) ** 2) + 0j
    power, passed = np.abs([spectrum, transfer]) ** 2 / counts.sum()
    means = power[passed < 0.1].mean(), power[(passed < 0.1) & (passed > 1e-18)].mean()
    assert grain(counts, spectrum, transfer) == pytest.approx(means if spike else (1, 1))


def test_largest_gap(rng):
    counts, predicted = rng.poisson(5, (2, 300)).astype(float)
    assert largest_gap(counts, predicted) == np.abs((predicted - counts).cumsum()).max()
    predicted[100] = np.nan
    assert np.isnan(largest_gap(counts, predicted))


@pytest.mark.parametrize("count", [20, 64, 255, 257, 2048, 3001])
def test_the_survey_finds_the_order_statistics_of_each_axis(count, rng):
    values = np.column_stack([rng.standard_cauchy(count), rng.integers(0, 9, count), 1e9 - np.arange(count)])
    covs = rng.random((count, 3, 3))
    for axis, spread in enumerate(spreads_of(values, covs, 200.0, 2)):
        ordered, noise = np.sort(values[:, axis]), covs[:, axis, axis]
        assert (spread.least, spread.median, spread.greatest) == tuple(ordered[[0, count // 2, -1]])
        assert (spread.least_noise, spread.greatest_noise) == (noise.min(), noise.max())
        assert (noise < spread.typical_noise).mean() == pytest.approx(0.5, abs=0.1)
        clipped = ordered.clip(spread.low, spread.high)
        assert (spread.mean, spread.variance) == pytest.approx((clipped.mean(), clipped.var()))
        assert spread == spreads_of(np.ascontiguousarray(values[::-1]), covs, 200.0, 2)[axis]


@pytest.mark.parametrize("count", [1, 2, 3, 31, 32, 33, 1000])
def test_the_merge_sort_is_numpys(count, rng):
    work = np.full((2, 1024), np.nan)
    work[0, :count] = values = rng.normal(size=count).round(2)
    np.testing.assert_array_equal(work[sort_row(work, count), :count], np.sort(values))


@numba.njit
def sort_row(work, count):
    return merge_sort(work, count)
