"""Each adapter, against the real package."""

import pickle
import subprocess
import sys
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache

import control
import numpy as np
import pytest
from cases import WALK, walk
from numpy.testing import assert_allclose
from scipy import signal, stats
from stonesoup.predictor.kalman import ExtendedKalmanPredictor, KalmanPredictor, UnscentedKalmanPredictor
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.types.array import StateVector, StateVectors
from stonesoup.types.state import GaussianState, ParticleState, State

import kdd_fast as kdd

F, GAIN, G = np.array([[1.0, 1.0], [0.0, 0.9]]), np.array([[0.5], [1.0]]), np.array([[0.0, 1.0], [2.0, 0.0]])
CART, R = kdd.LinearModel(F, [[1.0, 0.0]], noise_gain=GAIN), kdd.Gaussian(0.1)
DRIVEN = kdd.LinearModel(F, [[1.0, 0.0]], G, GAIN)
PRIOR = {"x0": [1.0, 2.0], "P0": 3.0}
START, STEP = datetime(2020, 1, 1), timedelta(seconds=0.5)
MIXTURE = kdd.MixtureDensity([0.8, 0.2], [-0.3, 1.2], [0.16, 1.0])


@cache
def skewed():
    """An estimate on a grid, of mean 2 and variance 1."""
    return kdd.identify(*walk(), method="kdd")


def as_normal(mean, cov):
    return replace(skewed(), density=kdd.MixtureDensity([1.0], [mean], [cov]), components=tuple(range(len(mean))))


@pytest.mark.parametrize("build", [signal.StateSpace, control.ss])
def test_state_space(build):
    system = build(F, G, np.eye(2), np.zeros((2, 2)), dt=0.1)
    model, u = kdd.LinearModel.from_state_space(system), np.random.default_rng(0).normal(size=(20, 2))
    theirs = signal.dlsim(system, u)[1] if build is signal.StateSpace else control.forced_response(system, U=u.T).y.T
    silent = kdd.Gaussian(np.zeros((2, 2)))
    assert_allclose(kdd.simulate(model, silent, silent, 20, u=u).z, theirs, atol=1e-12)
    free = kdd.LinearModel.from_state_space(build(F, [[0], [0]], [[1, 0]], 0, dt=True), GAIN)
    assert (free.n_u, free.n_w) == (0, 1)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (signal.StateSpace(1, 1, 1, 0), r"is continuous.*to_discrete\(dt\)"),
        (control.ss(1, 1, 1, 0), r"is continuous.*sample\(dt\)"),
        (control.ss(1, 1, 1, 0, dt=None), "no time base"),
        (control.ss(1, 1, 1, 2, dt=1), r"feedthrough.*z - u @ D\.T"),
        (signal.TransferFunction([1], [1, 2], dt=1), r"to_ss\(\)"),
        (control.tf([1], [1, 2], dt=1), r"control\.ss"),
    ],
)
def test_other_systems_are_refused_with_the_remedy(system, message):
    with pytest.raises(ValueError, match=message):
        kdd.LinearModel.from_state_space(system)


def test_filterpy_predicts_with_the_mean_and_the_gain():
    est, kf = skewed(), skewed().to_filterpy(DRIVEN, R, **PRIOR)
    expected = F @ [1, 2] + G @ [3, 4] + GAIN @ est.mean
    assert_allclose(kf.get_prediction([3, 4])[0], expected)
    kf.predict([3, 4])
    assert_allclose([kf.x, kf.x_prior], [expected, expected])
    assert_allclose(kf.P, 3 * F @ F.T + GAIN @ est.cov @ GAIN.T)
    kf.x = np.array([[1.0], [2.0]])
    kf.predict_steadystate([3, 4])
    assert_allclose(kf.x, expected[:, None])
    with pytest.raises(ValueError, match="u has 1 value"):
        kf.predict(1.0)
    with pytest.raises(ValueError, match="leaves out the inputs"):
        kf.rts_smoother(np.zeros((2, 2)), np.zeros((2, 2, 2)))


@pytest.mark.parametrize("driven", [False, True])
def test_filterpy_and_pykalman_agree(driven):
    model, u = (DRIVEN, np.random.default_rng(0).normal(size=(50, 2))) if driven else (CART, None)
    z = kdd.simulate(model, stats.gamma(4, scale=0.5), R, 50, u=u, rng=1).z
    first, second = skewed().to_filterpy(model, R, **PRIOR), skewed().to_pykalman(model, R, u, **PRIOR)
    means, covs, _, _ = first.batch_filter(z, us=u, update_first=True)
    assert_allclose(means, second.filter(z)[0], atol=1e-9)
    assert_allclose(covs, second.filter(z)[1], atol=1e-9)
    if not driven:
        assert_allclose(first.rts_smoother(means, covs)[0], second.smooth(z)[0], atol=1e-8)


def test_pykalman_is_calibrated_on_a_varying_model_with_a_biased_sensor():
    k = np.arange(1500)
    model = kdd.LinearModel(F=0.9 * np.sin(0.01 * k[:-1]), H=2 + np.cos(k), G=np.cos(k), noise_gain=1.5 + np.sin(k[1:]))
    noise = kdd.GaussianMixture([0.5, 0.5], [2.0, 6.0], np.outer(2 + np.sin(k), [1.0, 2.0]))
    log = kdd.simulate(model, stats.gamma(4, scale=0.5), noise, k.size, u=k % 7, rng=0)
    means, covs = skewed().to_pykalman(model, noise, k % 7, x0=0.0, P0=1.0).filter(log.z)
    errors = (means - log.x)[:, 0] / np.sqrt(covs[:, 0, 0])
    assert abs(errors.mean()) < 0.1
    assert errors.std() == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(("mean", "cov", "word"), [(2.0, -0.1, "not positive definite"), (np.nan, np.nan, "unknown")])
def test_unusable_moments_are_replaced_aloud(mean, cov, word):
    est = replace(skewed(), mean=np.array([mean]), cov=np.array([[cov]]))
    with pytest.warns(kdd.KddWarning, match=word) as caught:
        kf = est.to_filterpy(WALK, R, x0=0, P0=1)
    assert caught[0].filename == __file__
    assert_allclose(kf.Q, est.density.cov())
    assert_allclose(kf.offset, 2.0, atol=0.05)


def test_an_indefinite_matrix_with_a_positive_diagonal_is_caught():
    est = replace(as_normal([0, 0], np.eye(2)), mean=np.zeros(2), cov=np.array([[1e-12, 2], [2, 1e12]]))
    with pytest.warns(kdd.KddWarning, match="not positive definite"):
        kf = est.to_pykalman(kdd.LinearModel(F, [[1, 0]]), R, **PRIOR)
    assert_allclose(kf.transition_covariance, np.eye(2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.to_filterpy(kdd.LinearModel(F, [[1, 0]]), R, **PRIOR), "has 2 component.*is of .0."),
        (lambda e: e.to_filterpy(F, R, **PRIOR), "must be the LinearModel"),
        (lambda e: e.to_filterpy(CART, kdd.Gaussian([1, 2, 3]), **PRIOR), "per step: R"),
        (lambda e: e.to_filterpy(CART, kdd.Gaussian(1, mean=2), **PRIOR), "Subtract it"),
        (lambda e: e.to_filterpy(CART, stats.cauchy(), **PRIOR), "no finite variance"),
        (lambda e: e.to_filterpy(CART, R, x0=[1, 2, 3], P0=1), "x0 must"),
        (lambda e: e.to_pykalman(CART, R, x0=0, P0=[1, 2]), "P0 must"),
        (lambda e: e.to_pykalman(CART, R, x0=0, P0=-1), "P0 is not"),
        (lambda e: e.to_pykalman(DRIVEN, R, **PRIOR), "u is needed"),
        (lambda e: e.to_pykalman(DRIVEN, R, [[0, 1], [np.nan, 1]], **PRIOR), r"u\[1, 0\] is nan"),
        (lambda e: e.to_pykalman(DRIVEN, kdd.Gaussian(np.ones(9)), np.ones((5, 2)), **PRIOR), "given for 5 steps"),
        (lambda e: e.to_stonesoup(kdd.LinearModel([1, 2, 3], 1), 1), "per step: F"),
        (lambda e: e.to_stonesoup(CART, 0), "dt must"),
        (lambda e: e.to_stonesoup(CART, 1).rvs(time_interval=3 * STEP), "step of 1 s.*over 1.5 s"),
        (lambda e: e.to_stonesoup(CART, 1).rvs(time_interval=-2 * STEP), "forwards"),
        (lambda e: e.to_stonesoup(CART, 1).function(State([0, 0]), noise=np.ones(2)), "noise must have"),
        (lambda e: e.to_stonesoup(CART, STEP).pdf(State([0, 0]), State([0, 0]), time_interval=2 * STEP), "one step"),
        (lambda e: KalmanPredictor(e.to_stonesoup(CART, 1)).predict(GaussianState([0, 0], F)), "ExtendedKalman"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(skewed())


@pytest.mark.parametrize("steps", [0, 1, 3])
def test_stone_soups_predictors_agree_with_the_model(steps):
    density, transition = skewed().density, skewed().to_stonesoup(CART, STEP, rng=0)
    mean, cov, when = np.array([1.0, 2.0]), np.eye(2), START + steps * STEP
    prior = GaussianState(mean, cov, START)
    cloud = StateVectors(np.random.default_rng(1).multivariate_normal(mean, cov, 50_000).T)
    for _ in range(steps):
        mean, cov = F @ mean + GAIN @ density.mean(), F @ cov @ F.T + GAIN @ density.cov() @ GAIN.T
    for predictor in (ExtendedKalmanPredictor, UnscentedKalmanPredictor):
        predicted = predictor(transition).predict(prior, timestamp=when)
        assert_allclose(predicted.mean.ravel(), mean)
        assert_allclose(predicted.covar, cov, atol=1e-9)
    particles = ParticleState(cloud, log_weight=np.full(50_000, -np.log(50_000)), timestamp=START)
    predicted = ParticlePredictor(transition).predict(particles, timestamp=when)
    assert_allclose(predicted.mean.ravel(), mean, atol=0.06)
    assert_allclose(predicted.covar, cov, rtol=0.03, atol=0.02)


def test_stone_soup_samples_are_columns_with_the_densitys_shape():
    transition = skewed().to_stonesoup(CART, 1.0, rng=0)
    assert (type(transition.rvs()), transition.rvs().shape) == (StateVector, (2, 1))
    assert_allclose(transition.rvs(2, random_state=3), transition.rvs(2, random_state=3))
    w = np.asarray(transition.rvs(5000))[1] + skewed().density.mean()
    assert stats.kstest(w, skewed().density.cdf).pvalue > 0.01
    assert pickle.loads(pickle.dumps(transition)).ndim == 2


@pytest.mark.parametrize("gain", [GAIN, G + 1])
def test_stone_soup_scores_like_scipy(gain):
    mean, cov = np.ones(gain.shape[1]), 0.5 + np.eye(gain.shape[1])
    transition = as_normal(mean, cov).to_stonesoup(kdd.LinearModel(F, [[1, 0]], noise_gain=gain), 1.0, rng=0)
    before = State([6e6, 2.0])
    after = ParticleState(StateVectors(np.asarray(transition.function(before, noise=True)) + transition.rvs(20) / 2))
    truth = stats.multivariate_normal(gain @ mean, gain @ cov @ gain.T, allow_singular=True)
    moves = np.asarray(after.state_vector - F @ before.state_vector).T
    expected = truth.logpdf(moves @ np.linalg.pinv(gain).T @ gain.T)
    assert_allclose(transition.logpdf(after, before), expected, atol=0.01)
    assert float(transition.pdf(State(after.state_vector[:, 0]), before)) == pytest.approx(np.exp(expected[0]), 0.01)


def test_stone_soup_scores_outliers_but_not_impossible_moves():
    transition = skewed().to_stonesoup(CART, 1.0)
    assert np.isfinite(transition.logpdf(State([500, 1000]), State([0, 0])))
    assert transition.logpdf(State([1.01, 2]), State([0, 0])) == -np.inf


@pytest.mark.parametrize("gridded", [True, False])
def test_scipy_in_one_dimension(gridded):
    density = skewed().density if gridded else MIXTURE
    frozen, x = pickle.loads(pickle.dumps(density.to_scipy())), np.array([[0.5], [2.0]])
    assert isinstance(frozen.dist, stats.rv_continuous)
    assert_allclose(frozen.pdf(x), density.pdf(x)[:, None])
    assert_allclose(frozen.logpdf(0.5), density.logpdf(0.5))
    assert_allclose([frozen.ppf(frozen.cdf(x)), frozen.isf(frozen.sf(x))], [x, x])
    assert frozen.moment(5) == pytest.approx(density.moment(5))
    draws = frozen.rvs((200, 500), random_state=0)
    assert draws.shape == (200, 500)
    assert np.ndim(frozen.rvs()) == 0
    assert stats.kstest(draws.ravel(), frozen.cdf).pvalue > 0.01
    sampled = draws.mean(), draws.var(), stats.skew(draws, None), stats.kurtosis(draws, None)
    assert_allclose(frozen.stats("mvsk"), sampled, rtol=0.1, atol=0.01)
    assert frozen.entropy() == pytest.approx(-frozen.logpdf(draws).mean(), abs=0.01)
    assert kdd.simulate(WALK, frozen, R, 5000, rng=0).w.mean() == pytest.approx(frozen.mean(), abs=0.05)


def test_scipy_keeps_a_mixtures_far_tail():
    assert MIXTURE.to_scipy().sf(12.0) == pytest.approx(0.2 * stats.norm.sf(10.8), rel=1e-9, abs=0)


def test_scipy_in_two_dimensions():
    theirs = stats.multivariate_normal([1, 2], [[2, 1], [1, 3]])
    ours = kdd.MixtureDensity([1.0], [theirs.mean], [theirs.cov]).to_scipy()
    for size in (1, 4, (3, 4)):
        x = ours.rvs(size, random_state=np.random.RandomState(0))
        assert x.shape == theirs.rvs(size).shape
        assert_allclose(ours.pdf(x), theirs.pdf(x), strict=True)
        assert_allclose(ours.logpdf(x), theirs.logpdf(x), strict=True)
    assert_allclose(ours.cov, theirs.cov)


def test_missing_packages_say_how_to_install_them(tmp_path):
    skewed().save(tmp_path / "saved")
    code = """
import sys
sys.modules.update(dict.fromkeys(["matplotlib", "filterpy", "pykalman", "stonesoup"]))
import kdd_fast as kdd
e = kdd.load("saved")
e.export("grid.csv")
kalman = "(0, 0, x0=0, P0=0)"
for call in ["plot()", "report('r')", "to_filterpy" + kalman, "to_pykalman" + kalman, "to_stonesoup(0, 0)"]:
    try:
        eval("e." + call)
    except ImportError as error:
        print(str(error).partition("pip install ")[2])
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert run.stdout.split() == ['"kdd-fast[plot]"', '"kdd-fast[plot]"', "filterpy", "pykalman", "stonesoup"]
