"""The kernels of the likelihood fits against NumPy and SciPy."""

import numpy as np
import pytest
from cases import SKEWED, random_covs, walk
from scipy import interpolate, optimize, stats

import kdd_fast as kdd
from kdd_fast._core import scoring
from kdd_fast._core.interval_fit import fill_operator
from kdd_fast._core.interval_models import NORMALS, PEAKS, SPLINE, Shape, fill_masses
from kdd_fast._core.interval_models import SKEWED as GAMMA
from kdd_fast._estimators.likelihood.bsplines import dense_basis
from kdd_fast._estimators.likelihood.joint import splines as joint_splines
from kdd_fast._estimators.likelihood.joint.mixture_models import ByTransform, Layout, Occupied, OnCells
from kdd_fast._estimators.likelihood.scalar.equal_modes import EqualModes
from kdd_fast._estimators.likelihood.scalar.mixtures import Normals
from kdd_fast._estimators.likelihood.scalar.splines import End, Knots, Spline
from kdd_fast._estimators.likelihood.scoring import Counts

EDGES = np.linspace(0, 1, 31)
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2


def slopes(function, theta):
    return np.array([(function(theta + step) - function(theta - step)) / 2e-6 for step in 1e-6 * np.eye(theta.size)])


def problem_of(result):
    return result._fitted.problem


def spline(theta):
    basis = interpolate.BSpline.design_matrix(MIDDLES, np.arange(-3, 9) / 5, 3).toarray()
    np.testing.assert_allclose(dense_basis(MIDDLES, 8), basis.T, atol=1e-12)
    lower, upper = (np.maximum(s * (EDGES - at), 0) ** np.exp(p) for s, at, p in ((1, *theta[8:10]), (-1, *theta[10:])))
    return np.exp(basis @ theta[:8]) * np.diff(lower) * -np.diff(upper)


def normals(theta):
    terms = theta.reshape(2, 3)
    masses = sum(np.exp(w) * np.diff(stats.norm.cdf(EDGES, m, np.sqrt(np.exp(2 * s) + 0.01))) for w, m, s in terms)
    return masses / np.exp(terms[:, 0]).sum()


def peaks(theta):
    total = 0
    for height, mode, width, lean in theta[:-1].reshape(-1, 4):
        distance = np.hypot(MIDDLES - mode, 0.02)
        total += np.exp(height - (distance / np.exp(width + lean * (MIDDLES - mode) / distance)) ** np.exp(theta[-1]))
    return total


def generalised_gamma(theta):
    place, log_scale, warp, bend = theta
    scale, shape = np.exp(log_scale), bend**-2
    return stats.gengamma.pdf(1 + warp * (MIDDLES - place) / scale, shape, bend / warp, scale=shape ** (-warp / bend))


@pytest.mark.parametrize(
    ("kind", "settings", "plain", "theta"),
    [
        (SPLINE, [0, 0, 1, 1, 1, 1, -1, 1, 1], spline, [0.3, -1, 0.2, 0.9, -0.4, 0, 1.1, 0.5, 0.21, 0.7, 0.88, -0.2]),
        (NORMALS, [0.01], normals, [0.3, 0.2, -1.5, -0.2, 0.8, -2.1]),
        (PEAKS, [0.02], peaks, [0.3, 0.31, -1.5, 0.3, -0.2, 0.8, -2.1, -0.4, 0.25]),
        (GAMMA, [], generalised_gamma, [0.4, -1.6, 0.6, 0.5]),
        (GAMMA, [], generalised_gamma, [0.6, -1.8, -0.2, 0.9]),
    ],
)
def test_the_models_masses_and_their_derivatives(kind, settings, plain, theta):
    theta, rows = np.array(theta), np.empty((1 + len(theta), 30))
    fill_masses(0, Shape(kind, np.array(settings, float)), theta, EDGES, rows)
    wanted = plain if kind == NORMALS else lambda at: plain(at) / plain(at).sum()
    if kind != NORMALS:
        rows[1:] -= rows[1:].sum(axis=1, keepdims=True) * rows[0]
    np.testing.assert_allclose(rows, [wanted(theta), *slopes(wanted, theta)], atol=1e-7)


def test_dense_algebra(rng):
    information, fixed, penalty = random_covs(rng, 3, 21)
    prior, vector = scoring.Prior(np.zeros(21), fixed, penalty, 0, 0.0), rng.normal(size=21)
    curvature = information + fixed + 3 * penalty
    lower, log_det = scoring.factored(np.tril(information), 1.0, prior, 3.0, 0.5)
    np.testing.assert_allclose(scoring.solved(lower, vector), np.linalg.solve(curvature + 0.5 * np.eye(21), vector))
    assert log_det == pytest.approx(np.linalg.slogdet(curvature + 0.5 * np.eye(21))[1])
    log_det, freedom = scoring.complexity(np.tril(information), prior, 3.0)
    assert log_det == pytest.approx(np.linalg.slogdet(curvature)[1])
    assert freedom == pytest.approx(np.trace(np.linalg.solve(curvature, information)), rel=0.025)


def test_poisson_likelihood_and_its_normal_equations(rng):
    mean, jacobian, floor = rng.uniform(1, 50, 300), rng.normal(size=(6, 300)), np.full(300, 0.5)
    counts = np.minimum(rng.poisson(mean), np.floor(mean))
    expected = (stats.poisson.logpmf(counts, mean) - stats.poisson.logpmf(counts, counts)).sum()
    assert Counts(counts, floor).log_likelihood(mean - floor) == pytest.approx(expected)
    gradient, information = scoring.normal_equations(counts, mean - floor, floor, jacobian)
    np.testing.assert_allclose(gradient, jacobian @ (counts / mean - 1))
    np.testing.assert_allclose(information, np.tril(jacobian / mean @ jacobian.T))


@pytest.mark.parametrize("size", [40, 41])
def test_the_operator_is_a_convolution(size, rng):
    kernel, cuts, bins = rng.dirichlet(np.ones(size)), np.array([0, 3, 4, 17, size]), np.array([0, 9, 10, size])
    operator, offsets = np.zeros((4, 4)), np.subtract.outer(np.arange(size), np.arange(size))
    fill_operator(kernel, 7.0, cuts, bins, 1, np.empty(2 * size + 2), operator)
    cells = np.where((-(size // 2) <= offsets) & (offsets < (size + 1) // 2), 7 * kernel[offsets], 0)
    wanted = np.add.reduceat(np.add.reduceat(cells, bins[:-1]), cuts[:-1], axis=1) / np.diff(cuts)
    np.testing.assert_allclose(operator, [np.zeros(4), *wanted], atol=1e-12)


def test_the_priors_know_their_determinants():
    bins = problem_of(kdd.identify(*walk(2000), method="kdd")).view
    ends = End(1.0, -1.0, False, False), End(-1.0, 2.0, True, True)
    models = [Spline(bins, Knots.of(bins, heavy, 12), own) for heavy in (False, True) for own in ((), ends)]
    for prior in [model.prior for model in (*models, EqualModes(Normals(bins, 3, 0.01, 2.0)))]:
        assert prior.log_det == pytest.approx(np.linalg.slogdet(prior.fixed + prior.penalty)[1], abs=1e-4)


@pytest.mark.parametrize("model", [kdd.random_walk(), kdd.constant_velocity(), kdd.constant_acceleration()])
def test_the_climb_reaches_the_top_that_scipy_finds(model):
    noise = kdd.Gaussian(0.02)
    problem = problem_of(
        kdd.identify(model, kdd.simulate(model, SKEWED, noise, 3000, rng=0).z, noise, method="mixture")
    )
    bins, mixture = problem.view, Normals(problem.view, 2, 0.001, 2.0)

    def loss(theta):
        masses = sum(w * np.diff(stats.norm.cdf(bins.edges, m, v**0.5)) for w, m, v in mixture.parts(theta))
        expected = bins.operator @ masses
        if bins.summed is not None:
            each = expected.view(complex).reshape(len(bins.summed.repeats), -1)
            expected = bins.summed.synthesis @ (each ** bins.summed.repeats[:, None]).prod(axis=0).view(float)
        offset = theta - mixture.prior.mean
        return 0.5 * offset @ mixture.prior.fixed @ offset - problem.counts.log_likelihood(expected)

    found = mixture.fit(problem.counts, np.array([[0, -0.5, -0.5, 0, 0.7, 0], [0, 3, -3, 0, -3, -3]])).solution
    assert found.objective == pytest.approx(-loss(found.theta), abs=1e-6)
    assert found.objective > -optimize.minimize(loss, found.theta).fun - 0.2


@pytest.mark.parametrize("d", [2, 3])
def test_a_mixture_on_cells_agrees_with_its_transform(d, rng):
    cov = 0.2 * np.eye(d) + 0.1
    samples = rng.normal(size=(3000, d)) + rng.multivariate_normal(np.zeros(d), cov, 3000)
    problem = problem_of(kdd.deconvolve(samples, kdd.Gaussian(cov), method="kdd"))
    layout = Layout(2, 0.01 * np.eye(d), 2.0)
    theta = layout.prior.mean + rng.normal(0, 0.15, layout.prior.mean.size)
    quick = OnCells(layout, Occupied.of(problem.view, problem.counts))
    exact = ByTransform(layout, problem.view, problem.counts, np.eye(d)[None])
    assert quick.log_likelihood(theta) == pytest.approx(exact.log_likelihood(theta), abs=1)
    np.testing.assert_allclose(quick.slopes(theta)[0], slopes(quick.log_likelihood, theta), rtol=1e-3, atol=0.01)
    np.testing.assert_allclose(quick.slopes(theta)[0], exact.slopes(theta)[0], rtol=0.02, atol=2)
    np.testing.assert_allclose(quick.slopes(theta)[1].diagonal(), exact.slopes(theta)[1].diagonal(), rtol=1.5)


def test_a_joint_splines_gradient(rng):
    problem = problem_of(kdd.deconvolve(rng.normal(size=(3000, 2)), kdd.Gaussian(0.2 * np.eye(2)), method="kdd"))
    flat = [(np.array([0.0, size]),) * 2 for size in problem.data.grid.shape]
    model, theta = joint_splines.Spline(problem.view, problem.counts, 5, flat, False), rng.normal(size=25)
    np.testing.assert_allclose(model.gradient(theta), slopes(model.log_likelihood, theta), rtol=1e-4, atol=1e-3)
