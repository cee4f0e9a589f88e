"""Shapes that `auto` has a candidate for: independent sources, edges from positions alone, and plain modes."""

import json
import pickle

import numpy as np
import pytest
from cases import error
from scipy import io, stats

import kdd_fast as kdd
from kdd_fast._estimators.likelihood.unmixing import unmixing

GAMMA = stats.gamma(2)


def mixed(laws, matrix, count, noise, seed=0):
    """Return the result for noisy draws of `matrix @ s`, and its error."""
    rng = np.random.default_rng(seed)
    sources = np.column_stack([law.rvs(count, rng) for law in laws])
    w, covs = sources @ matrix.T, np.broadcast_to(noise, (count, len(laws), len(laws)))
    result = kdd.deconvolve(
        w + np.einsum("kab,kb->ka", np.linalg.cholesky(covs), rng.normal(size=w.shape)), kdd.Gaussian(noise)
    )
    true = np.prod([law.pdf(row) for law, row in zip(laws, sources.T, strict=True)], axis=0) / abs(
        np.linalg.det(matrix)
    )
    return result, 2 * np.maximum(1 - result.density.pdf(w) / true, 0).mean()


def rotation(d):
    return stats.special_ortho_group.rvs(d, random_state=1)


@pytest.mark.parametrize("noise", ["plain", "correlated", "varying"])
def test_six_independent_axes(noise):
    cov = {
        "plain": 0.1 * np.eye(6),
        "correlated": 0.05 * np.eye(6) + 0.05,
        "varying": np.geomspace(0.02, 0.3, 20_000)[:, None, None] * np.eye(6),
    }[noise]
    result, found = mixed([GAMMA] * 6, np.eye(6), 20_000, cov)
    assert found < 0.06
    assert result.parameters["weights"] == {"independent axes": 1.0}
    assert result.warnings == []


@pytest.mark.parametrize(
    ("laws", "matrix", "most"),
    [
        ([GAMMA] * 2, np.array([[1, -1], [1, 1]]) / 2**0.5, 0.03),
        ([GAMMA] * 3, rotation(3), 0.05),
        ([stats.laplace(), stats.uniform(-2, 4)], np.array([[1, 0.3], [1.5, 1.2]]), 0.06),
        ([GAMMA, stats.t(4), stats.uniform(0, 4), stats.norm()], rotation(4), 0.08),
    ],
)
def test_independent_sources_behind_a_linear_map(laws, matrix, most):
    result, found = mixed(laws, matrix, 10**5, 0.1 * np.eye(len(laws)))
    assert found < most
    assert next(iter(result.parameters["scores"])) == "independent sources"
    assert result.warnings == []


@pytest.mark.parametrize("d", [2, 5])
def test_dependent_axes_are_not_taken_as_independent(d):
    samples = stats.multivariate_t(np.zeros(d), df=5).rvs(10_000, random_state=0)
    result = kdd.deconvolve(samples + stats.norm(0, 0.3).rvs(samples.shape, 1), kdd.Gaussian(0.09 * np.eye(d)))
    assert not any(label.startswith("independent") for label in result.parameters["weights"])


def test_a_mixture_that_runs_out_of_terms_says_so(rng):
    samples = 3 * rng.integers(4, size=(20_000, 2)) + rng.normal(0, 0.4, (20_000, 2))
    (warning,) = [
        w for w in kdd.deconvolve(samples, kdd.Gaussian(0.1 * np.eye(2)), method="mixture").warnings if "limit" in w
    ]
    assert "limit of 10 terms" in warning


@pytest.mark.parametrize(("truth", "most"), [(stats.gamma(2, scale=0.5**0.5), 0.08), (stats.uniform(0, 12**0.5), 0.2)])
def test_edges_and_skew_from_positions_alone(truth, most):
    model, noise = kdd.constant_velocity(), kdd.Gaussian(0.04)
    results = [kdd.identify(model, kdd.simulate(model, truth, noise, 20_000, rng=seed).z, noise) for seed in range(7)]
    assert np.median([error(result.density, truth) for result in results]) < most
    assert all(result.parameters["components"] == len(result.density.weights) for result in results)


def test_two_plain_modes_in_much_noise():
    truth = kdd.MixtureDensity([0.5, 0.5], [-1.5, 1.5], [0.25, 0.25])
    logs = [truth.rvs(1000, seed) + stats.norm(0, 1.25**0.5).rvs(1000, seed) for seed in range(21)]
    assert np.median([error(kdd.deconvolve(log, kdd.Gaussian(1.25)).density, truth) for log in logs]) < 0.25


@pytest.mark.parametrize("case", ["scalar", "planar", "positions", "two positions", "wide"])
def test_every_result_of_auto_has_scores(case, rng):
    model = {"positions": kdd.constant_velocity(), "two positions": kdd.constant_velocity(2)}.get(case)
    model = model or kdd.random_walk({"scalar": 1, "planar": 2, "wide": 4}[case])
    noise = stats.norm(0, 0.1)
    parameters = kdd.identify(model, kdd.simulate(model, stats.norm(), noise, 2000, rng=rng).z, noise).parameters
    assert max(parameters["scores"].values()) == 0
    assert set(parameters["weights"]) <= set(parameters["scores"])
    assert next(iter(parameters["scores"])) in parameters["reason"]


@pytest.fixture(scope="module")
def product():
    grid = kdd.Grid(0, 14, 2000)
    sources = [kdd.GridDensity(grid, GAMMA.pdf(grid.points())), kdd.MixtureDensity([0.7, 0.3], [0, 3], [1, 0.5])]
    return kdd.ProductDensity(sources * 2, rotation(4) * [1, 2, 0.5, 1])


def test_a_product_serves_a_program_that_expects_a_mixture(product):
    mixture = kdd.MixtureDensity(product.weights, product.means, product.covs)
    np.testing.assert_allclose(mixture.mean(), product.mean(), atol=0.01)
    np.testing.assert_allclose(mixture.cov(), product.cov(), atol=0.02)
    assert mixture.marginal(2).cdf(product.marginal(2).ppf([0.1, 0.9])) == pytest.approx([0.1, 0.9], abs=0.01)


def test_a_product_agrees_with_its_draws(product):
    draws, t = product.rvs(100_000, rng=0), np.array([[0.3, -0.2, 0.1, 0.4]])
    np.testing.assert_allclose(product.mean(), draws.mean(axis=0), atol=0.04)
    np.testing.assert_allclose(product.cov(), np.cov(draws.T), atol=0.15)
    np.testing.assert_allclose(product.cf(t), np.exp(1j * draws @ t[0]).mean(), atol=0.01)
    assert stats.kstest(draws[:, 2], product.marginal(2).cdf).statistic < 0.006
    inside = stats.multivariate_normal(product.mean(), 0.2 * product.cov())  # its mean over p / p is 1
    assert np.mean(inside.pdf(draws) / product.pdf(draws)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("axes", [[1], [3, 0], [0, 1, 2], [3, 2, 1, 0]])
def test_a_products_marginals_keep_its_moments(product, axes):
    marginal = product.marginal(axes)
    np.testing.assert_allclose(marginal.mean(), product.mean()[axes], atol=0.01)
    np.testing.assert_allclose(marginal.cov(), product.cov()[np.ix_(axes, axes)], atol=0.1)


def test_a_product_refuses_what_it_cannot_do(product):
    wide = kdd.ProductDensity([*product.sources, product.sources[0]], rotation(5))
    for message, call in {
        "up to 3 axes": lambda: wide.marginal([0, 1, 2, 3]),
        "two or more": lambda: kdd.ProductDensity(product.sources[:1]),
        "invertible": lambda: kdd.ProductDensity(product.sources, np.ones((4, 4))),
        "needs a 1-D": lambda: product.cdf(0.0),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("d", [2, 4])
def test_a_product_saves_exports_and_resamples(d, tmp_path):
    result = pickle.loads(pickle.dumps(mixed([GAMMA] * d, rotation(d), 10_000, 0.1 * np.eye(d))[0]))
    points = result.density.rvs(50, rng=0)
    result.save(tmp_path / "saved")
    np.testing.assert_array_equal(kdd.load(tmp_path / "saved").density.pdf(points), result.density.pdf(points))
    for suffix in ("json", "mat"):
        result.export(tmp_path / f"w.{suffix}")
    assert len(json.loads((tmp_path / "w.json").read_text())["sources"]) == d
    stored = io.loadmat(tmp_path / "w.mat")
    np.testing.assert_array_equal(stored["matrix"], result.density.matrix)
    assert d > 3 or stored["density"].sum() * stored["cell_volume"].item() == pytest.approx(1)
    band, mean = result.intervals(0.9999, replicates=10).mean(), rotation(d) @ np.full(d, 2.0)
    assert ((band.lower < mean) & (mean < band.upper) & (band.upper - band.lower < 0.4)).all()


def test_directions_that_collapse_give_no_sources(rng):
    points = np.outer([1.0, 0.8, -0.6], stats.t(1.5).rvs(3000, rng)) + rng.normal(size=(3, 3000))
    for noise in (0.1, 1.0, 4.0):
        rows = unmixing(points, np.ones(3000), np.eye(3), noise * np.eye(3))
        assert rows is None or np.linalg.cond(rows) < 20
