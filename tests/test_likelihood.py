"""The estimators that maximise a likelihood."""

import pickle

import numpy as np
import pytest
from cases import SKEWED, WALK, distance, error, random_covs, walk
from scipy import stats

import kdd_fast as kdd
from kdd_fast._core.jit import frozen
from kdd_fast._core.mixture_sums import Terms
from kdd_fast._estimators.likelihood.mixture_residues import Sample
from kdd_fast._estimators.likelihood.mixture_search import Parts
from kdd_fast._model import examples as _examples


@pytest.mark.parametrize("rows", [1, 100])
def test_mixture_sums_over_residues(rows, rng):
    values = rng.normal(size=(100, 4))
    noise = Terms(np.log([0.6, 0.4]), frozen(rng.normal(size=(rows, 2, 4))), frozen(random_covs(rng, rows, 2, 4)))
    parts, wanted = Parts(np.array([0.3, 0.7]), rng.normal(size=(2, 4)), random_covs(rng, 2, 4)), [0.0] * 5
    for r, value in enumerate(values):
        covs, offsets = parts.covs[:, None] + noise.covs[r % rows], value - parts.means[:, None] - noise.means[r % rows]
        precisions = np.linalg.inv(covs)
        pulls = np.einsum("kcab,kcb->kca", precisions, offsets)
        terms = (
            np.outer(parts.weights, [0.6, 0.4])
            * np.exp(-0.5 * (pulls * offsets).sum(axis=2))
            / np.sqrt(np.linalg.det(covs))
        )
        each = np.ones((2, 2)), pulls, np.tril(pulls[..., None] * pulls[:, :, None]), precisions
        found = [np.log(terms.sum()), *(np.einsum("kc,kc...->k...", terms / terms.sum(), x) for x in each)]
        wanted = [a + b for a, b in zip(wanted, found, strict=True)]
    for ours, theirs in zip(Sample(values, noise, np.eye(4), np.zeros(4)).sums(parts), wanted, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-8)


def test_the_scalar_example():
    runs = [_examples.scalar(seed=seed) for seed in range(100, 107)]
    results = [kdd.identify(e.model, e.z, e.noise, e.u) for e in runs]
    bounded = [kdd.identify(e.model, e.z, e.noise, e.u, support=(0, None)).density for e in runs]
    # Within half as much again as the figures of docs/accuracy.md.
    assert np.median([runs[0].error(result.density) for result in results]) <= 0.0065
    assert np.median([runs[0].error(density) for density in bounded]) <= 0.0055
    assert np.median([runs[0].error(result.fit_family("rayleigh").distribution) for result in results]) <= 0.0035
    result = results[0]
    assert (result.method, result.warnings) == ("auto", [])
    assert sum(result.parameters["weights"].values()) == pytest.approx(1)
    assert next(iter(result.parameters["weights"])) in result.parameters["reason"]
    assert {"kdd", "smooth", "mixture of 1"} <= set(result.parameters["scores"])
    assert str(result.rank_families()).startswith("Best: rayleigh")
    np.testing.assert_allclose(
        result.mdm_moments(6)[:, 0], [stats.rayleigh.moment(p, scale=2) for p in range(7)], rtol=0.02
    )
    assert runs[0].error(result.method_of_moments(stats.rayleigh, loc=0)) < 0.005
    errors = [runs[0].error(result.method_of_moments(terms)) for terms in (1, 2, 5)]
    assert errors[:2] == pytest.approx([0.195, 0.119], abs=0.01)  # as published
    assert errors[2] < 0.2


@pytest.mark.parametrize(("text", "target"), [(False, 0.0125), (True, 0.028)])
def test_the_planar_example(text, target):
    runs = [_examples.planar(seed=seed, text=text) for seed in range(100, 105)]
    densities = [kdd.identify(e.model, e.z, e.noise, e.u).density for e in runs]
    assert np.median([runs[0].error(density) for density in densities]) <= target
    np.testing.assert_allclose(densities[0].weights, 0.5, atol=0.01)


@pytest.mark.parametrize(
    "truth",
    [stats.uniform(-1, 4), stats.expon(), stats.t(2.5), stats.laplace(), stats.beta(2, 1, scale=5)],
    ids=lambda t: t.dist.name,
)
def test_smooth_copes_with_edges_and_tails(truth):
    assert error(kdd.identify(*walk(200_000, truth, 0.2), method="smooth").density, truth) < 0.04


def test_smooth_in_two_dimensions_keeps_an_edge_and_a_heavy_tail():
    truths, model, noise = [stats.expon(), stats.t(3)], kdd.random_walk(2), stats.laplace(scale=0.2)
    density = kdd.identify(model, kdd.simulate(model, truths, noise, 100_000, rng=0).z, noise, method="smooth").density
    assert max(error(density.marginal(axis), truth) for axis, truth in enumerate(truths)) < 0.08


@pytest.mark.parametrize("method", ["auto", "smooth", "kdd", "paper"])
def test_no_mass_lies_outside_the_support(method):
    line = kdd.identify(*walk(process=stats.expon()), method=method, support=(0, 9)).density
    assert line.cdf([0, 9]) == pytest.approx([0, 1], abs=1e-9)
    assert error(line, stats.expon()) < (0.03 if method in ("auto", "smooth") else 0.1 if method == "kdd" else 0.25)
    model, noise = kdd.random_walk(2), stats.norm(0, 0.3)
    z = kdd.simulate(model, [stats.norm(), stats.expon()], noise, 5000, rng=0).z
    plane = kdd.identify(model, z, noise, method=method, support=[(None, None), (0, np.inf)]).density
    assert plane.marginal(1).cdf(0) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("size", [1, 2, 4])
def test_mixture_finds_its_size(size):
    parts = np.arange(1, size + 1) / sum(range(size + 1)), 4.0 * np.arange(size), np.linspace(0.3, 1, size)
    result = kdd.identify(*walk(50_000, kdd.GaussianMixture(*parts)), method="mixture")
    assert result.parameters["components"] == result.tuning.chosen == size
    np.testing.assert_allclose(result.density.means[::-1, 0], parts[1], atol=0.06)


def test_no_component_collapses_onto_a_few_residues():
    for seed in range(20):
        density = kdd.identify(*walk(60, stats.laplace(), 0.0, seed), method="mixture").density
        assert density.covs.min() > 1e-3


@pytest.mark.parametrize(
    ("d", "noise", "varying"),
    [
        (3, "gaussian", False),
        (4, "mixture", True),
        (4, "laplace", False),
        (6, "gaussian", True),
        (12, "gaussian", False),
    ],
)
def test_joint_mixture_of_a_whole_state(d, noise, varying, rng):
    steps, parts = 20_000, ([0.7, 0.3], [np.zeros(d), np.full(d, 2.0)], [np.eye(d), 0.3 * np.eye(d) + 0.4])
    model = kdd.LinearModel(rng.uniform(0.2, 1, (steps if varying else 1, 1, 1)) * np.eye(d), np.eye(d))
    noise = {
        "gaussian": kdd.Gaussian(0.1 * np.eye(d)),
        "mixture": kdd.GaussianMixture([0.9, 0.1], [np.zeros(d), np.ones(d)], [0.05 * np.eye(d), 0.3 * np.eye(d)]),
        "laplace": stats.laplace(scale=0.2),
    }[noise]
    result = kdd.identify(
        model, kdd.simulate(model, kdd.GaussianMixture(*parts), noise, steps, rng=0).z, noise, method="mixture"
    )
    truth = kdd.MixtureDensity(*parts)
    assert result.parameters["components"] == 2
    assert distance(result.density, truth) < 0.04 + 0.008 * d
    assert len(result.warnings) == hasattr(noise, "dist")
    band = result.intervals(0.9999, replicates=10).mean()
    assert ((band.lower < truth.mean()) & (truth.mean() < band.upper)).all()
    np.testing.assert_allclose(result.mdm_moments(2, central=True)[2], truth.cov().diagonal(), rtol=0.06)


@pytest.mark.parametrize("method", ["auto", "smooth", "mixture"])
@pytest.mark.parametrize("units", [1e-9, 1e9])
def test_units_do_not_matter(method, units):
    model, z, noise = walk()
    plain = kdd.identify(model, z, noise, method=method)
    scaled = kdd.identify(model, z * units, kdd.Gaussian(0.1 * units**2), method=method)
    x = np.linspace(0.3, 6, 50)
    np.testing.assert_allclose(scaled.density.pdf(x * units) * units, plain.density.pdf(x), atol=1e-6)
    assert scaled.fit_family("gamma").parameters["scale"] / units == pytest.approx(
        plain.fit_family("gamma").parameters["scale"], rel=1e-3
    )


def test_a_glitch_costs_little():
    e = _examples.scalar(process=stats.t(2.5))
    clean = e.error(kdd.identify(e.model, e.z, e.noise, e.u).density)
    e.z[500_000] = -999_999
    spoilt = kdd.identify(e.model, e.z, e.noise, e.u)
    assert e.error(spoilt.density) <= 1.15 * clean <= 0.04
    assert "500,000" in " ".join(spoilt.warnings)


def test_an_unseen_process_noise_is_never_drawn_as_a_spike(rng):
    z = rng.normal(size=10_000)
    for method in ("auto", "mixture", "smooth"):
        result = kdd.identify(WALK, z, kdd.Gaussian(1.5), method=method)
        assert result.density.cov()[0, 0] > np.sqrt(2 / 10_000) * np.diff(z).var() * 0.9


@pytest.mark.parametrize(
    "truth",
    [stats.t(4, 1, 2), stats.beta(2, 4, -1, 8), stats.genextreme(-0.2), stats.johnsonsu(1, 2)],
    ids=lambda t: t.dist.name,
)
def test_any_scipy_family_can_be_fitted(truth):
    noise = stats.uniform(0, 1)
    fit = kdd.identify(WALK, kdd.simulate(WALK, truth, noise, 100_000, rng=0).z, noise, method="kdd").fit_family(
        truth.dist
    )
    assert fit.fits
    assert error(fit.distribution, truth) < 0.015


def test_families_that_do_not_fit_say_so():
    result = kdd.identify(*walk(process=kdd.GaussianMixture([0.5, 0.5], [-2, 2], [0.5, 0.5])))
    ranking = result.rank_families()
    assert ranking.best is None
    assert str(ranking).startswith("None of these fits")
    assert result.fit_family("norm", loc=0.5).parameters["loc"] == 0.5
    for message, call in {
        "continuous SciPy family": lambda: result.fit_family("poisson"),
        "has no parameter 'mu'": lambda: result.fit_family("norm", mu=0),
        "no mass where": lambda: result.fit_family("uniform", loc=100, scale=1),
        "1 to 5 terms": lambda: result.method_of_moments(6),
        "level must": lambda: result.intervals(95),
        "support needs low < high": lambda: kdd.identify(*walk(), support=(1, 0)),
        "less than two cells": lambda: kdd.identify(*walk(), support=(100, None)),
        "support= does not apply": lambda: kdd.identify(*walk(), method="mixture", support=(0, None)),
        "eps= does not apply": lambda: kdd.identify(*walk(), eps=0.1),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_a_pickled_result_still_gives_intervals():
    result = kdd.identify(*walk(process=SKEWED))
    bands = [r.intervals(replicates=10).pdf([1.0, 2.0]) for r in (result, pickle.loads(pickle.dumps(result)))]
    np.testing.assert_array_equal(bands[0].lower, bands[1].lower)
