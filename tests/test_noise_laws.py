"""SciPy's distributions and our own densities as noise, and what tells two laws apart."""

import numpy as np
import pytest
from cases import SKEWED, WALK, distance, error
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import kdd_fast as kdd
from kdd_fast._model.noise.resolve import resolve
from kdd_fast._model.noise.scipy_marginal import ScipyMarginal

T = np.array([0.0, 0.01, 0.3, 1.0, 4.0])


@pytest.mark.parametrize(
    "noise",
    [stats.vonmises(4), stats.vonmises(4, loc=3), stats.norminvgauss(1, 0, scale=0.5), stats.skewnorm(3, scale=0.5)],
    ids=lambda noise: noise.dist.name,
)
def test_families_with_an_awkward_cdf(noise):
    z = kdd.simulate(WALK, SKEWED, noise, 20_000, rng=0).z
    assert error(kdd.identify(WALK, z, noise).density, SKEWED) < 0.08


class OnlyPdf(stats.rv_continuous):
    points = 0

    def _pdf(self, x):
        OnlyPdf.points += np.size(x)
        return np.exp(-np.abs(x)) / 2

    def _ppf(self, q):
        return stats.laplace.ppf(q)


class WrongPdf(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * stats.laplace.pdf(x)

    def _cdf(self, x):
        return stats.laplace.cdf(x)


class NoDistribution(WrongPdf):
    def _cdf(self, x):
        return 0.1 + 0.8 * stats.laplace.cdf(x)


SPIKY = stats.Mixture([stats.Normal(sigma=1e-3), stats.Normal(sigma=10.0)], weights=[0.9, 0.1])


@pytest.mark.parametrize(
    ("noise", "cf", "variance"),
    [
        (OnlyPdf(name="norm")(), 1 / (1 + T**2), 2.0),
        (WrongPdf()(), 1 / (1 + T**2), 2.0),
        (stats.arcsine(-1, 2), special.j0(T), 0.5),
        (stats.rv_histogram(([1, 1], [-1, 0, 1])), np.sinc(T / np.pi), 1 / 3),
        (stats.truncate(stats.Uniform(a=-3, b=3), -1, 1), np.sinc(T / np.pi), 1 / 3),
        (SPIKY, 0.9 * np.exp(-0.5e-6 * T**2) + 0.1 * np.exp(-50 * T**2), 10 + 0.9e-6),
        (stats.skewcauchy(0), np.exp(-T), None),
    ],
    ids=["no cdf", "wrong pdf", "poles", "jumps", "transformed", "spiky", "no variance"],
)
def test_tabulated_laws(noise, cf, variance):
    marginal = ScipyMarginal(noise)
    assert_allclose(marginal.cf(T), cf, atol=1e-4)
    assert marginal.has_variance == (variance is not None)
    assert variance is None or marginal.variance == pytest.approx(variance, rel=1e-6)


def test_a_table_needs_few_values_of_the_density():
    OnlyPdf.points = 0
    assert_allclose(ScipyMarginal(OnlyPdf()()).moments(4), [1, 0, 2, 0, 24], atol=1e-7)
    assert OnlyPdf.points < 2000


def test_moments_of_a_power_law_tail():
    moments = ScipyMarginal(stats.lomax(3.5)).moments(4)
    assert moments[3] == pytest.approx(stats.lomax(3.5).stats("s") * moments[2] ** 1.5, rel=1e-3)
    assert not np.isfinite(moments[4])


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (stats.binom(4, 0.5), "continuous"),
        *([(stats.Binomial(n=4, p=0.5), "continuous")] if hasattr(stats, "Binomial") else []),
        (stats.Normal, "continuous"),
        (NoDistribution()(), "cannot be tabulated"),
    ],
)
def test_what_is_refused(noise, message):
    with pytest.raises(ValueError, match=message):
        resolve(noise, 1)


def densities(ndim):
    mixture = kdd.MixtureDensity([0.8, 0.2], np.outer([-0.2, 0.8], np.ones(ndim)), [0.05 * np.eye(ndim)] * 2)
    grid = kdd.Grid([-2] * ndim, [2] * ndim, 128)
    return mixture, kdd.GridDensity(grid, mixture.pdf(grid.points()))


@pytest.mark.parametrize("as_scipy", [False, True])
@pytest.mark.parametrize("ndim", [1, 2])
def test_our_densities_as_noise(ndim, as_scipy):
    model, (mixture, gridded) = kdd.random_walk(ndim), densities(ndim)
    log = kdd.simulate(model, mixture, gridded, 20_000, rng=0)
    assert_allclose(np.cov(log.v.T), gridded.cov().squeeze(), rtol=0.05)
    stated = kdd.GaussianMixture(mixture.weights, mixture.means, mixture.covs)
    expected = kdd.identify(model, log.z, stated, method="kdd")
    for noise in (mixture, gridded):
        found = kdd.identify(model, log.z, noise.to_scipy() if as_scipy else noise, method="kdd")
        assert distance(found.density, expected.density) < 0.05
        assert_allclose(found.cov, expected.cov, atol=1e-3)


def test_a_density_of_one_axis_serves_every_sensor():
    for density in densities(1):
        assert_allclose(resolve(density, 2)[1][0, 0], density.cov() * np.eye(2))


def mirror_images():
    samples = np.random.default_rng(0).integers(0, 4, size=(64, 2)) ** 3.0
    samples -= samples.mean(axis=0)
    grid, masses = kdd.Grid([-2, -2], [2, 2], 4), np.outer([1, 0, 3, 0], [1, 1, 1, 1])
    for sign in (1, -1):
        yield {
            "mixture": kdd.GaussianMixture([0.75, 0.25], [-0.25 * sign, 0.75 * sign], [0.1, 0.1]),
            "samples": kdd.Empirical(sign * samples[:, 0]),
            "joint samples": kdd.Empirical(samples * [1, sign]),
            "scipy": stats.skewnorm(3 * sign, -stats.skewnorm(3 * sign).mean()),
            "joint density": kdd.GridDensity(grid, masses[::sign]),
        }


@pytest.mark.parametrize("kind", ["mixture", "samples", "joint samples", "scipy", "joint density"])
def test_mirror_images_neither_merge_nor_resume(kind, tmp_path):
    noise, mirrored = (noises[kind] for noises in mirror_images())
    n = 2 if "joint" in kind else 1
    model = kdd.LinearModel(0.3 * np.eye(n), np.eye(n))
    with pytest.raises(ValueError, match="differ in their noise"):
        kdd.Accumulator(model, noise).merge(kdd.Accumulator(model, mirrored))
    kdd.Accumulator(model, noise).save(tmp_path / "saved")
    assert kdd.Accumulator.load(tmp_path / "saved", model, noise).n_rows == 0
    with pytest.raises(ValueError, match="other measurement noise"):
        kdd.Accumulator.load(tmp_path / "saved", model, mirrored)


# Each noise, its size, and its signature in an accumulator file of version 1.
VERSION_1 = [
    (kdd.GaussianMixture([0.75, 0.25], [-0.25, 0.75], [0.1, 0.1]), 1, [0.0, 0.75, 0.25, 0.1875]),
    (stats.laplace(1, 2), 1, [1.0, 8.0, 2.8888888889, 2.4705882353, 2.0, 2.0]),
    (stats.gumbel_r(-np.euler_gamma), 1, [0.0, 1.6449340668, 2.8873383142, 2.3977109721, 1.9804311751, 1.8315717067]),
    (stats.gumbel_l(np.euler_gamma), 1, [0.0, 1.6449340668, 2.8873383142, 2.3977109721, 2.0195688249, 2.1684282933]),
    (stats.vonmises(4), 1, [-1.8974683053e-16, 0.29822837767, 2.0051915093, 1.9994879243, 2.0, 2.0]),
    (kdd.Empirical(np.arange(40.0).reshape(20, 2) ** 2), 2, [494.0, 533.0, 453.97885413, 476.28226925, 20.0]),
]


def test_signatures_of_version_1_match_their_own_law_alone():
    laws = [resolve(noise, size)[0] for noise, size, _ in VERSION_1]
    assert_array_equal([[law.matches(np.array(old)) for *_, old in VERSION_1] for law in laws], np.eye(len(laws)))


def test_objects_own_their_small_arrays():
    weights, means, covs, cells = np.array([0.5, 0.5]), np.array([0.0, 1.0]), np.array([1.0, 2.0]), [64]
    grid, samples, F = kdd.Grid(means[:1], covs[1:], 2), np.arange(30.0), np.array([[0.5]])
    made = [
        kdd.MixtureDensity(weights, means, covs),
        kdd.GaussianMixture(weights, means, covs),
        kdd.GridDensity(grid, weights),
        kdd.Gaussian(F, means[:1]),
        kdd.Empirical(samples),
        kdd.LinearModel(F, F, F, F),
        grid,
    ]
    for array in (value for owner in made for value in vars(owner).values() if isinstance(value, np.ndarray)):
        assert not any(np.shares_memory(array, given) for given in (weights, means, covs, samples, F))
    accumulator = kdd.Accumulator(WALK, kdd.Gaussian(0.1), method="kdd", grid=cells)
    cells[0] = 16
    accumulator.update(kdd.simulate(WALK, SKEWED, kdd.Gaussian(0.1), 500, rng=0).z)
    assert accumulator.estimate().grid.shape == (64,)
    assert not accumulator.estimate().grid.lower.flags.writeable
