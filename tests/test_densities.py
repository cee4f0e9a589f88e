"""Each density's methods agree with numerical integrals of its own pdf."""

import numpy as np
import pytest
from scipy import stats

import kdd_fast as kdd

LINES = {
    "grid": kdd.GridDensity(kdd.Grid(-2, 4, 6), [0, 1, 3, 0, 2, 1]),
    "mixture": kdd.MixtureDensity([0.3, 0.7], [-2, 1], [0.2, 1.5]),
}
PLANES = {
    "mixture": kdd.MixtureDensity([0.3, 0.7], [[-2, 0], [1, 1]], [[[1, 0.5], [0.5, 1]], [[0.3, 0], [0, 2]]]),
    "grid": kdd.GridDensity(kdd.Grid([-2, 0], [4, 3], (6, 4)), np.random.default_rng(0).random((6, 4))),
    "sheared": kdd.GridDensity(
        kdd.Grid([-2, 0], [4, 3], (48, 40), [[1, 0], [0.7, 1]]), 1 + np.random.default_rng(0).random((48, 40))
    ),
}
X = np.arange(-12, 12, 1e-4) + 5e-5
AXIS = np.arange(-10, 10, 0.0125) + 0.00625
POINTS = np.stack(np.meshgrid(AXIS, AXIS, indexing="ij"), axis=-1)


@pytest.mark.parametrize("name", LINES)
def test_one_dimension(name):
    density = LINES[name]
    masses = density.pdf(X) * 1e-4
    mean = masses @ X
    assert masses.sum() == pytest.approx(1)
    assert density.mean() == pytest.approx([mean])
    assert density.cov()[0, 0] == pytest.approx(masses @ (X - mean) ** 2)
    assert density.moment(3) == pytest.approx(masses @ X**3)
    assert density.moment(4, central=True) == pytest.approx(masses @ (X - mean) ** 4)
    np.testing.assert_allclose(density.cf([0.0, 0.7, -9]), np.exp(1j * np.outer([0, 0.7, -9], X)) @ masses, atol=1e-7)
    np.testing.assert_allclose(density.cdf(X[::99] + 5e-5), masses.cumsum()[::99], atol=1e-7)
    levels = np.array([0, 1e-9, 0.1, 0.5, 4 / 7, 0.99, 1])
    np.testing.assert_allclose(density.cdf(density.ppf(levels)), levels, atol=1e-12)
    assert stats.kstest(density.rvs(20_000, rng=0), density.cdf).pvalue > 0.01
    assert density.logpdf(0.5) == pytest.approx(np.log(density.pdf(0.5)))
    assert density.pdf(np.zeros((5, 1))).shape == density.rvs(5).shape == (5,)
    np.testing.assert_array_equal(density.pdf([np.nan, np.inf, 1e300]), [np.nan, 0, 0])


@pytest.mark.parametrize("name", PLANES)
def test_two_dimensions(name):
    density = PLANES[name]
    masses, points = density.pdf(POINTS) * 0.0125**2, POINTS.reshape(-1, 2)
    assert masses.sum() == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(density.mean(), masses.ravel() @ points, atol=3e-3)
    np.testing.assert_allclose(density.cov(), np.cov(points.T, aweights=masses.ravel()), atol=3e-3)
    assert density.cf([0.4, -1.1]) == pytest.approx(np.exp(1j * points @ [0.4, -1.1]) @ masses.ravel(), abs=1e-3)
    np.testing.assert_allclose(np.cov(density.rvs(200_000, rng=0).T), density.cov(), atol=0.03)
    for axis in (0, 1):
        np.testing.assert_allclose(
            density.marginal(axis).cdf(AXIS + 0.00625), masses.sum(axis=1 - axis).cumsum(), atol=2e-3
        )
    np.testing.assert_allclose(density.marginal([1, 0]).pdf(points[::101, ::-1]), density.pdf(points[::101]))
    with pytest.raises(ValueError, match="marginal"):
        density.cdf(0.0)
    with pytest.raises(ValueError, match=r"\(m, 2\)"):
        density.pdf(np.zeros((2, 5)))


def test_logpdf_with_a_tail_is_finite_everywhere_and_still_a_density():
    density, x = LINES["grid"], np.arange(-400, 400, 1e-3) + 5e-4
    assert density.logpdf(99.0) == -np.inf
    assert np.isfinite(density.logpdf([99.0, -1e200], tail=1e-4)).all()
    assert np.exp(density.logpdf(x, tail=0.3)).sum() * 1e-3 == pytest.approx(1)
