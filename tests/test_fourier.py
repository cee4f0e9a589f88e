"""The FFT plans, the spectral kernels, and the two Fourier estimators."""

import naive
import numpy as np
import pytest
from cases import SKEWED, WALK, error, walk
from scipy import integrate, stats

import kdd_fast as kdd
from kdd_fast._core import fft, spectral
from kdd_fast._estimators.fourier.spectrum import kernel_transform
from kdd_fast._model import examples as _examples


@pytest.mark.parametrize("backend", ["pyfftw", "scipy"])
@pytest.mark.parametrize(("stack", "shape"), [((), (15,)), ((2, 3), (16, 9)), ((70,), (512,)), ((5,), (64, 64, 64))])
def test_transforms_match_numpy_and_leave_their_input(stack, shape, backend, monkeypatch):
    monkeypatch.setenv("KDD_FAST_FFT", backend)
    values = np.random.default_rng(0).normal(size=stack + shape)
    spectrum = fft.forward(values, len(shape))
    back = fft.inverse(spectrum, shape)
    fft.inverse(fft.forward(2 * values, len(shape)), shape)  # must not overwrite the earlier results
    np.testing.assert_allclose(spectrum, np.fft.rfftn(values, axes=range(-len(shape), 0)), atol=1e-9)
    np.testing.assert_allclose(back, values, atol=1e-12)


def test_plans_are_reused_and_bounded(monkeypatch):
    monkeypatch.setenv("KDD_FAST_FFT", "pyfftw")
    for size in range(4, 4 + 2 * fft.MAX_PLANS):
        fft.forward(np.ones(size), 1)
    before = list(fft.plans().values())
    fft.forward(np.ones(size), 1)
    assert len(before) == fft.MAX_PLANS
    assert list(fft.plans().values()) == before


def test_weighing_the_strata_matches_numpy():
    rng = np.random.default_rng(0)
    counts, transfer = rng.poisson(5, (2, 3, 40)), np.fft.rfft(rng.dirichlet(np.ones(40), 3))
    halves, sizes, n = np.fft.rfft(counts), counts.sum(axis=(0, 2)).astype(float), counts.sum(axis=(1, 2))
    signal, rest = np.empty(21, complex), np.empty((3, 21))
    assert spectral.weigh_strata(halves, transfer, sizes, signal, rest) == n.sum()
    each, seen = (transfer.conj() * halves).sum(axis=1), sizes @ np.abs(transfer) ** 2 / n.sum()
    gap = np.abs(each[0] / n[0] - each[1] / n[1]) ** 2 / (1 / n).sum()
    np.testing.assert_allclose(signal, each.sum(axis=0) / n.sum())
    np.testing.assert_allclose(rest, [seen, n.sum() * np.abs(signal) ** 2 / seen, gap / seen], atol=1e-12)


def test_filter_scores_match_numpy():
    gain, base, penalty, seen, power, noise, copies = arrays = np.random.default_rng(0).random((7, 50))
    strengths = np.array([2.0, 0.1])
    h = gain / (base + strengths[:, None] * penalty)
    g = h * seen
    expected = np.array([((1 - g) ** 2 - 1) * power, g, g * noise, g * h, g * h * power]) @ copies
    found = np.empty((spectral.SCORES, len(strengths)))
    spectral.filter_scores(*arrays, strengths, found)
    np.testing.assert_allclose(found, expected)


def test_epanechnikov_transform_matches_quadrature():
    x, t = np.linspace(-3, 3, 20_001), fft.frequencies((32,))[0]
    exact = integrate.trapezoid(np.cos(np.outer(t, x)) * 0.25 * (1 - x**2 / 9), x)
    np.testing.assert_allclose(kernel_transform("epanechnikov", np.array([[9.0]]), (32,)), exact, atol=1e-7)


def test_paper_method_is_the_published_algorithm():
    k = np.arange(4000)
    F, model = 0.9 * np.sin(3e-3 * k), kdd.LinearModel(0.9 * np.sin(3e-3 * k), 1.0)
    z = kdd.simulate(model, SKEWED, kdd.Gaussian(0.2), 4000, rng=0).z[:, 0]
    grid = kdd.Grid(-8, 14, 4096)
    ours = kdd.identify(model, z, kdd.Gaussian(0.2), method="paper", grid=grid, bandwidth=0.03, eps=0.01)
    values, variances = z[1:] - F[:-1] * z[:-1], 0.2 * (1 + F[:-1] ** 2)
    theirs = naive.paper_density(values[1::2], variances[1::2], grid.points(), 0.03, 0.01)
    np.testing.assert_allclose(ours.density.values, theirs, atol=5e-4)
    assert ours.tuning is None
    assert ours.parameters["residues_used"] == 1999


@pytest.mark.parametrize(
    ("example", "paper", "ours"),
    [
        (_examples.scalar, 0.075, 0.057),
        (_examples.planar, 0.26, 0.17),
        (lambda seed: _examples.planar(seed=seed, text=True), 0.8, 0.33),
    ],
    ids=["scalar", "planar", "planar, text's R"],
)
def test_the_papers_examples(example, paper, ours):
    runs = [example(seed=seed) for seed in (100, 101, 102)]
    for method, target in (("paper", paper), ("kdd", ours)):
        assert (
            np.median([e.error(kdd.identify(e.model, e.z, e.noise, e.u, method=method).density) for e in runs])
            <= target
        )


@pytest.mark.parametrize("criterion", ["heldout", "covariance", "moments", "smoothness", "mise"])
@pytest.mark.parametrize("method", ["kdd", "paper"])
def test_each_criterion_keeps_its_curve_and_gives_a_fair_density(method, criterion):
    result = kdd.identify(*walk(50_000), method=method, criterion=criterion)
    assert error(result.density, SKEWED) < 0.15
    assert result.tuning.criterion == criterion
    assert result.tuning.values.shape == result.tuning.scores.shape
    assert result.tuning.chosen == pytest.approx(np.squeeze(result.parameters[result.tuning.parameter]))


@pytest.mark.parametrize("method", ["kdd", "paper"])
def test_a_criterion_of_the_users_is_minimised(method):
    result = kdd.identify(*walk(), method=method, criterion=lambda density: error(density, SKEWED))
    assert error(result.density, SKEWED) == pytest.approx(result.tuning.scores.min())


@pytest.mark.parametrize("method", ["kdd", "paper"])
def test_chosen_parameters_reproduce_the_density_when_fixed(method):
    tuned = kdd.identify(*walk(), method=method)
    chosen = {name: tuned.parameters[name] for name in ("bandwidth", "eps")}
    fixed = kdd.identify(*walk(), method=method, **chosen)
    np.testing.assert_allclose(fixed.density.values, tuned.density.values, atol=1e-9)
    for name, other in (("eps", "bandwidth"), ("bandwidth", "eps")):
        assert kdd.identify(*walk(), method=method, **{name: chosen[name]}).tuning.parameter == other


def test_epanechnikov_kernel():
    assert error(kdd.identify(*walk(), method="paper", kernel="epanechnikov").density, SKEWED) < 0.1


def test_strata_beat_pooling_when_the_sensor_is_sometimes_good():
    noise, truth = kdd.Gaussian(np.where(np.arange(200_000) // 500 % 5, 4.0, 0.09)), stats.uniform(-2, 4)
    z = kdd.simulate(WALK, truth, noise, 200_000, rng=0).z
    ours, pooled = (
        error(kdd.identify(WALK, z, noise, method=m, criterion="heldout").density, truth) for m in ("kdd", "paper")
    )
    assert ours < 0.7 * pooled
