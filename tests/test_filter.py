"""The Gaussian-sum filter and smoother."""

from dataclasses import replace

import numpy as np
import pytest
from laws import MANOEUVRES, SPIKES
from naive_filter import enumerated
from scipy import stats

import kdd_fast as kdd
from kdd_fast._core.intrinsics import LANES
from kdd_fast._filter import passes
from kdd_fast._filter.hypotheses import Memory
from kdd_fast._filter.log import FilterLog
from kdd_fast._filter.noises import Noises, Source
from kdd_fast._filter.states import states_of

SHAPES = [(1, 1, 1), (2, 1, 1), (3, 2, 2), (1, 3, 1), (2, 1, 3)]  # states, sensors, noise components


def mixture(rng, terms, size):
    roots = rng.normal(size=(terms, size, size)) + 2 * np.eye(size)
    covs = roots @ roots.swapaxes(1, 2) * 5.0 ** -np.arange(terms)[:, None, None]
    return rng.dirichlet(np.full(terms, 4.0)), rng.normal(size=(terms, size)), covs


def random_log(shape, steps, terms, seed=0):
    (n, m, n_w), rng = shape, np.random.default_rng(seed)
    F = 0.5 * np.eye(n) + rng.normal(0, 0.3, (steps, n, n))
    H, G, gain = (rng.normal(size=(steps, *size)) for size in ((m, n), (n, 1), (n, n_w)))
    model, u = kdd.LinearModel(F, H, G, gain), rng.normal(size=(steps, 1))
    w, v = mixture(rng, terms, n_w), mixture(rng, terms, m)
    z = kdd.simulate(model, kdd.GaussianMixture(*w), kdd.GaussianMixture(*v), steps, u=u, x0=30.0, rng=rng).z
    z[3, 0] = np.nan
    return model, z, u, w, v


def exact(model, z, u, w, v, *transitions):
    return enumerated(model.F, model.H, model.noise_gain, model.G[:, :, 0] * u, z, w, v, *transitions)


@pytest.mark.parametrize("shape", SHAPES)
def test_gaussian_noise_gives_what_statsmodels_does(shape):
    smoother = pytest.importorskip("statsmodels.tsa.statespace.kalman_smoother")
    model, z, u, w, v = random_log(shape, 60, 1)
    z[20:23], z[0, -1] = np.nan, np.nan
    peer = smoother.KalmanSmoother(shape[1], shape[0], shape[0])
    peer.bind(z.copy())
    pushes = model.G[:, :, 0] * u + model.noise_gain @ w[1][0]
    Q = model.noise_gain @ w[2][0] @ model.noise_gain.swapaxes(1, 2)
    for name, value in {"transition": model.F, "design": model.H, "state_cov": Q, "state_intercept": pushes}.items():
        peer[name] = np.moveaxis(value, 0, -1).copy()
    peer["selection"], peer["obs_cov"], peer["obs_intercept"] = np.eye(shape[0]), v[2][0], v[1][0]
    peer.initialize_diffuse()
    expected = peer.smooth()
    forward, back = (
        kdd.filter_states(model, z, kdd.GaussianMixture(*w), kdd.GaussianMixture(*v), u, smooth=smooth)
        for smooth in (False, True)
    )
    known = expected.nobs_diffuse
    scored = (np.arange(60) >= known) & ~np.isnan(z).all(axis=1)
    assert np.array_equal(~np.isnan(forward.loglik), scored)
    assert forward.loglik[scored] == pytest.approx(expected.llf_obs[scored], abs=1e-7)
    assert forward.x[known - 1 :] == pytest.approx(expected.filtered_state.T[known - 1 :], abs=1e-7)
    assert forward.P[known - 1 :] == pytest.approx(expected.filtered_state_cov.T[known - 1 :], abs=1e-7)
    # The rows before are held to the enumeration below: with per-step F, statsmodels does not agree with it there.
    assert back.x[known:] == pytest.approx(expected.smoothed_state.T[known:], abs=1e-6)
    assert back.P[known:] == pytest.approx(expected.smoothed_state_cov.T[known:], abs=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_with_enough_hypotheses_mixtures_are_exact(shape):
    model, z, u, w, v = random_log(shape, 5, 2)
    noises = kdd.GaussianMixture(*w), kdd.GaussianMixture(*v)
    forward, back = (kdd.filter_states(model, z, *noises, u, smooth=s, hypotheses=1024) for s in (False, True))
    (loglik, x, P), before = exact(model, z, u, w, v), exact(model, z[:-1], u, w, v)
    assert back.x == pytest.approx(x, abs=1e-7)
    assert pytest.approx(P, abs=1e-7) == back.P
    assert forward.x[-2] == pytest.approx(before[1][-1], abs=1e-7)
    assert forward.P[-2] == pytest.approx(before[2][-1], abs=1e-7)
    assert forward.loglik[-1] == pytest.approx(loglik - before[0], abs=1e-8)


def test_terms_that_last_are_exact_too():
    model, z, u, w, v = random_log((2, 1, 1), 5, 2)
    transitions = 0.9 * np.eye(2) + 0.1 * w[0], 0.6 * np.eye(2) + 0.4 * v[0]
    noises = Noises.white([Source((0,), *w, transitions[0])], [Source((0,), *v, transitions[1])])
    found = states_of(FilterLog.of(model, z, u, None, v[2][None]), noises, 1024, smooth=True)
    loglik, x, _ = exact(model, z, u, w, v, *transitions)
    assert found.x == pytest.approx(x, abs=1e-7)
    assert found.loglik[-1] == pytest.approx(loglik - exact(model, z[:-1], u, w, v, *transitions)[0], abs=1e-8)


@pytest.mark.parametrize("model", [kdd.random_walk(), kdd.constant_velocity()])
def test_the_usual_number_of_hypotheses_is_close_to_exact(model):
    z = kdd.simulate(model, MANOEUVRES, SPIKES, 400, rng=1).z
    usual, many = (kdd.filter_states(model, z, MANOEUVRES, SPIKES, smooth=True, hypotheses=h) for h in (None, 1024))
    assert np.nanmean(np.abs(usual.loglik - many.loglik)) < 0.01
    assert np.mean(np.abs(usual.x - many.x)[:, 0] / np.sqrt(many.P[:, 0, 0])) < 0.06


def test_colour_is_the_model_with_added_states():
    model, z, u, w, v = random_log((2, 2, 1), 40, 1)
    log = FilterLog.of(model, z, u, None, v[2][None])
    white = Noises.white([Source((0,), *w)], [Source((0, 1), *v)])
    noises = replace(white, w_rho=np.array([0.7]), v_rho=np.array([0, 0.9]), v_drift=np.array([0, 2.0]))
    F, gain, H = np.zeros((40, 4, 4)), np.zeros((40, 4, 2)), np.zeros((40, 2, 4))
    F[:, :2, :2], F[:, :2, 2:3], F[:, 2, 2], F[:, 3, 3] = model.F, 0.7 * model.noise_gain, 0.7, 0.9
    gain[:, :2, :1], gain[:, 2, 0], gain[:, 3, 1], H[:, :, :2], H[:, 1, 3] = model.noise_gain, 1, 1, model.H, 1
    # Two more sensors, read once, give the added states their stationary law.
    H, extra = np.concatenate([H, np.tile(np.eye(4)[2:], (40, 1, 1))], axis=1), np.full((40, 2), np.nan)
    extra[0], R = [w[1].item() / 0.3, 0], np.diag([0, 0, w[2].item() / (1 - 0.49), 2.0])
    R[:2, :2] = v[2][0]
    larger = kdd.LinearModel(F, H, np.pad(model.G, ((0, 0), (0, 2), (0, 0))), gain)
    drive, sensors = kdd.Gaussian(np.diag([w[2].item(), 2 * 0.19]), [w[1].item(), 0]), kdd.Gaussian(R, [*v[1][0], 0, 0])
    expected = kdd.filter_states(larger, np.hstack([z, extra]), drive, sensors, u, smooth=True)
    found = states_of(log, noises, None, smooth=True)
    assert found.x == pytest.approx(expected.x[:, :2], abs=1e-7)
    assert found.loglik[1:] == pytest.approx(expected.loglik[1:], abs=1e-8)


@pytest.mark.parametrize("shape", SHAPES[:3])
def test_lanes_give_the_likelihood_of_each_model_alone(shape):
    model, z, u, *_ = random_log(shape, 200, 2)
    z[100] += 1000
    rng, memory = np.random.default_rng(1), Memory(2, 1)
    prepared = passes.Prepared.of(FilterLog.of(model, z, u, np.arange(200) // 70, np.zeros((1, 1, shape[1], shape[1]))))
    each = [(mixture(rng, 2, shape[2]), mixture(rng, 2, shape[1])) for _ in range(LANES)]

    def noises(w, v):
        return Noises.white([Source(tuple(range(shape[2])), *w)], [Source(tuple(range(shape[1])), *v)])

    stacked = noises(*(map(np.array, zip(*laws, strict=True)) for laws in zip(*each, strict=True)))
    expected = np.column_stack([passes.filtered(prepared, noises(*laws), memory).loglik for laws in each])
    assert passes.likelihoods([prepared], stacked, memory, np.ones(200, bool)) == pytest.approx(
        expected, rel=1e-9, abs=1e-9
    )


@pytest.mark.parametrize(("unit", "time", "offset"), [(1e-12, 1.0, 0.0), (1e9, 1e-6, 0.0), (1.0, 1e5, 1e9)])
def test_units_and_offsets_change_nothing(unit, time, offset):
    dt = np.random.default_rng(0).uniform(0.5, 1.5, 300)
    z = kdd.simulate(kdd.constant_velocity(dt=dt), MANOEUVRES, SPIKES, 300, rng=0).z
    z[[0, 2]] = np.nan
    expected = kdd.filter_states(kdd.constant_velocity(dt=dt), z, MANOEUVRES, SPIKES, smooth=True)
    w, v = (
        kdd.GaussianMixture(law.weights, law.means * size, law.covs * size**2)
        for law, size in ((MANOEUVRES, unit / time**2), (SPIKES, unit))
    )
    found = kdd.filter_states(kdd.constant_velocity(dt=dt * time), z * unit + offset, w, v, smooth=True)
    assert (found.x - [offset, 0]) / [unit, unit / time] == pytest.approx(expected.x, abs=1e-4)
    assert found.loglik + np.log(unit) == pytest.approx(expected.loglik, abs=1e-4, nan_ok=True)


def test_a_reading_a_thousand_sigmas_out_is_survived():
    model, spikes = kdd.random_walk(), kdd.GaussianMixture([0.99, 0.01], [0, 0], [0.25, 1e4])
    log = kdd.simulate(model, MANOEUVRES, kdd.Gaussian(0.25), 200, rng=0)
    log.z[100] += 1e5
    found = kdd.filter_states(model, log.z, MANOEUVRES, spikes, smooth=True)
    assert found.loglik[100] == pytest.approx(-0.5 * 1e10 / 1e4, rel=1e-3)
    assert np.abs(found.x - log.x)[np.abs(np.arange(200) - 100) > 5].max() < 2
    assert (found.P > 0).all()


def test_runs_are_separate_logs_on_any_number_of_threads():
    model, runs = kdd.constant_velocity(), np.repeat(["b", "a", "one row", "c"], [3000, 2000, 1, 2999])
    z = kdd.simulate(model, MANOEUVRES, SPIKES, 8000, rng=0).z
    one, two = (kdd.filter_states(model, z, MANOEUVRES, SPIKES, runs=runs, smooth=True, threads=n) for n in (1, 2))
    alone = kdd.filter_states(model, z[3000:5000], MANOEUVRES, SPIKES, smooth=True)
    for name in ("x", "P", "loglik"):
        assert np.array_equal(getattr(one, name), getattr(two, name), equal_nan=True)
        assert np.array_equal(getattr(one, name)[3000:5000], getattr(alone, name), equal_nan=True)
    assert np.diag(one.P[5000]) == pytest.approx([0.95 * 0.25 + 0.05 * 9, np.inf])


def test_independent_axes_are_filtered_as_the_whole_model_is():
    model, noise = kdd.constant_velocity(2), kdd.Gaussian(np.diag([0.1, 0.2]))
    z = kdd.simulate(model, [MANOEUVRES, stats.norm()], noise, 100, rng=0).z
    z[10, 0] = np.nan
    joint = kdd.GaussianMixture([0.8, 0.2], [[-0.3, 0], [1.2, 0]], [np.diag([0.16, 1]), np.eye(2)])
    apart, whole = (kdd.filter_states(model, z, w, noise) for w in ([MANOEUVRES, stats.norm()], joint))
    assert apart.x == pytest.approx(whole.x, abs=1e-9)
    assert apart.loglik == pytest.approx(whole.loglik, abs=1e-9, nan_ok=True)


def test_a_state_that_no_sensor_sees_stays_unknown():
    model = kdd.LinearModel([[1, 1, 0], [0, 1, 0], [0, 0, 1]], [[1, 0, 0]])
    found = kdd.filter_states(model, np.arange(9.0), kdd.Gaussian(np.eye(3)), kdd.Gaussian(1.0), smooth=True)
    assert (np.isinf(np.diagonal(found.P, axis1=1, axis2=2)) == [False, False, True]).all()
    assert found.x[:, 1] == pytest.approx(np.ones(9))


def test_a_missing_input_makes_the_state_unknown_again():
    u = np.ones(10)
    u[4] = np.nan
    found = kdd.filter_states(kdd.LinearModel(1.0, 1.0, 1.0), np.arange(10.0), MANOEUVRES, SPIKES, u)
    assert np.flatnonzero(np.isnan(found.loglik)).tolist() == [0, 5]


def test_a_noise_that_is_no_mixture_is_approximated():
    model, w = kdd.LinearModel(0.0, 1.0), stats.laplace()
    z = kdd.simulate(model, w, kdd.Gaussian(1e-6), 3000, rng=0).z[:, 0]
    found = kdd.filter_states(model, z, w, kdd.Gaussian(1e-6))
    assert np.mean(np.abs(found.loglik - w.logpdf(z))[1:]) < 0.03


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"z": [0, 1, np.inf, 2]}, "z is infinite at step 2"),
        ({"model": kdd.LinearModel([1, np.nan, 1], 1.0)}, "F is NaN at step 1"),
        ({"model": kdd.LinearModel(1.0, [1, 1, 1, np.nan])}, "H is NaN at step 3"),
        ({"z": [0, 1, 1e200, 2]}, "overflow at step"),
        ({"runs": [0, 1, 0, 0]}, "starts again at step 2"),
        ({"hypotheses": 0}, "hypotheses must be a whole number"),
        ({"process_noise": kdd.Gaussian(np.ones(7))}, "process_noise is given for 7 steps"),
    ],
)
def test_bad_input_is_named(change, words):
    arguments = {"model": kdd.random_walk(), "z": np.arange(4.0), "process_noise": MANOEUVRES, "noise": SPIKES}
    with pytest.raises(ValueError, match=words):
        kdd.filter_states(**arguments | change)
