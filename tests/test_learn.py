"""What `learn` finds in simulated logs, and what it says it cannot."""

import numpy as np
import pytest
from laws import MANOEUVRES, PLAIN, SKEWED, SPIKES, error, regimes
from scipy import stats
from scipy.signal import lfilter

import kdd_fast as kdd

WALK = kdd.random_walk()
SENSOR = kdd.Gaussian(0.25)


def walk(w=SKEWED, v=SPIKES, steps=3000, seed=0):
    return kdd.simulate(WALK, w, v, steps, rng=seed).z[:, 0]


def failed(est):
    return {name for name, check in est.diagnostics.items() if not check.passed}


def said(est):
    return " ".join(est.learned.description)


def test_both_densities_come_from_one_log():
    found = [kdd.learn(WALK, walk(steps=5000, seed=seed)) for seed in range(3)]
    assert np.median([error(est.density, SKEWED) for est in found]) < 0.1
    assert np.median([error(est.noise_density, SPIKES) for est in found]) < 0.08
    for est in found:
        assert est.warnings == []
        assert est.learned.transition is None
        assert est.noise_density.mean() == pytest.approx(0, abs=1e-12)
        assert est.score.gain == pytest.approx(0.09, abs=3 * est.score.error + 0.01)
        assert not est.score.kalman_is_enough


def test_gaussian_logs_get_nothing_added_and_the_fit_of_statsmodels():
    found = [kdd.learn(WALK, walk(stats.norm(), SENSOR, 1500, seed)) for seed in range(10)]
    plain = [est for est in found if est.parameters == {"terms": [1], "noise_terms": [1]} and "colour" not in said(est)]
    assert len(plain) >= 9
    assert all(est.score.kalman_is_enough and "as good" in est.score.message for est in plain)
    peer = pytest.importorskip("statsmodels.tsa.statespace.structural").UnobservedComponents
    R, Q = peer(walk(stats.norm(), SENSOR, 1500, 0), "llevel", use_exact_diffuse=True).fit(disp=False).params
    assert (found[0].learned.Q.item(), found[0].learned.R.item()) == pytest.approx((Q, R), rel=0.02)


def test_smooth_heavy_tails_and_edges():
    student = stats.t(3, scale=0.5)
    assert error(kdd.learn(WALK, walk(v=student, steps=10_000)).noise_density, student) < 0.1
    est = kdd.learn(WALK, walk(stats.expon(scale=1.5), steps=5000))
    assert error(est.density, stats.expon(scale=1.5)) < 0.12
    assert "from the residues" in said(est)


def test_terms_that_last(rng):
    z = regimes(rng, 4000)[0].cumsum() + rng.normal(0, 0.5, 4000)
    est = kdd.learn(WALK, z)
    narrow, wide = np.argsort(est.density.covs.ravel())
    assert est.learned.transition[[narrow, wide], [wide, narrow]] == pytest.approx([0.0125, 0.0375], rel=0.5)
    assert est.density.weights @ est.learned.transition == pytest.approx(est.density.weights)
    assert kdd.learn(WALK, z, persistence=False).learned.transition is None
    held = kdd.learn(WALK, z, persistence=0.5, terms=2, colour=False)
    assert np.sort(np.linalg.eigvals(held.learned.transition)) == pytest.approx([0.5, 1])
    assert kdd.learn(WALK, z, hypotheses=1).learned.transition is None


def test_a_sensor_with_bad_spells(rng):
    est = kdd.learn(WALK, rng.normal(0, 0.3, 3000).cumsum() + regimes(rng, 3000, 0.98)[0])
    assert est.cov.item() == pytest.approx(0.09, rel=0.25)
    assert np.sort(est.noise_density.covs.ravel()) == pytest.approx([0.16, 4], rel=0.25)
    assert est.learned.noise_transition.diagonal().min() > 0.95
    assert (est.learned.transition, est.learned.process_rho) == (None, [0])


def test_a_faint_source_is_not_left_at_zero():
    clock = kdd.LinearModel([[1, 1], [0, 1]], [[1, 0]])
    z = kdd.simulate(clock, kdd.Gaussian(np.diag([1, 1e-6])), kdd.Gaussian(100.0), 30_000, rng=1).z
    assert kdd.learn(clock, z, **PLAIN).cov.diagonal() == pytest.approx([1, 1e-6], rel=0.7)


def test_colour_in_w():
    rng = np.random.default_rng(1)
    z = lfilter([1], [1, -0.8], SKEWED.rvs(5000, rng)).cumsum() + rng.normal(0, 0.5, 5000)
    est = kdd.learn(WALK, z)
    assert est.learned.process_rho == pytest.approx([0.8], abs=0.03)
    assert est.learned.process_time == pytest.approx([4.5], abs=0.8)
    assert error(est.density, SKEWED) < 0.15
    assert est.warnings == []
    assert kdd.learn(WALK, z, **PLAIN | {"colour": ("w", 0.5)}).learned.process_rho == [0.5]
    assert failed(kdd.learn(WALK, z, **PLAIN)) == {"independent"}


def test_colour_in_v(rng):
    z = rng.normal(0, 0.2, 6000).cumsum() + lfilter([1], [1, -0.8], rng.normal(size=6000)) + rng.normal(0, 0.5, 6000)
    est = kdd.learn(WALK, z)
    assert (est.learned.process_rho, est.learned.noise_rho) == ([0], pytest.approx([0.8], abs=0.05))
    assert est.noise_density.cov().item() == pytest.approx(0.25 + 1 / 0.36, rel=0.2)


def test_colour_that_could_be_in_either_noise_is_said(rng):
    z = lfilter([1], [1, 0.6], rng.normal(size=4000)).cumsum() + rng.normal(0, 0.5, 4000)
    est = kdd.learn(WALK, z)
    assert "Colour in the process noise and in the sensor noise cannot be told apart" in est.warnings[0]
    assert kdd.learn(WALK, z, colour="w").warnings == []


@pytest.mark.parametrize("offset", [0, 1000])
def test_unknown_parameters_have_honest_errors(offset):
    def model(a):
        return kdd.LinearModel(a, 1.0)

    scores = []
    for seed in range(8):
        z = kdd.simulate(model(0.8), stats.norm(), SENSOR, 1000, rng=seed).z + offset
        learned = kdd.learn(model, z, start={"a": 0.5}, **PLAIN).learned
        assert learned.unknown_errors["a"] == pytest.approx(0.024, rel=0.35)
        scores.append((learned.unknowns["a"] - 0.8) / learned.unknown_errors["a"])
    assert np.sqrt(np.mean(np.square(scores))) < 1.8


def test_unknown_parameters_in_every_matrix(rng):
    def model(a, b, h):
        return kdd.LinearModel(a, [[1.0], [h]], b)

    u = rng.normal(size=2000)
    z = kdd.simulate(model(0.7, 2.0, -3.0), SKEWED, kdd.Gaussian(np.diag([0.25, 1.0])), 2000, u=u, rng=rng).z
    est = kdd.learn(model, z, u=u, start={"a": 0.2, "b": 0.0, "h": 1.0})
    for name, value in {"a": 0.7, "b": 2.0, "h": -3.0}.items():
        assert est.learned.unknowns[name] == pytest.approx(value, abs=4 * est.learned.unknown_errors[name])
        assert est.learned.unknown_errors[name] < 0.05
    assert np.isfinite(est.filter_states(model, z, u=u).loglik[1:]).all()


def test_what_cannot_be_told_apart_is_said():
    white = kdd.simulate(kdd.LinearModel(0, 1), SKEWED, SENSOR, 2000, rng=0).z
    est = kdd.learn(kdd.LinearModel(0, 1), white)
    assert "cannot be told apart" in est.warnings[0]
    assert est.cov.item() == pytest.approx(white.var(), rel=0.02)
    assert error(kdd.learn(kdd.LinearModel(0, 1), white, SENSOR, fixed_noise=True).density, SKEWED) < 0.15
    assert "separable" in failed(kdd.learn(lambda a: kdd.LinearModel(a, 1), white, start={"a": 0.5}))
    gain = kdd.learn(lambda g: kdd.LinearModel(1, 1, noise_gain=g), walk(), start={"g": 1.0})
    assert "the parameter 'g' cannot be told apart" in gain.warnings[0]
    assert gain.learned.unknown_errors == {"g": np.inf}
    assert "separable" in failed(kdd.learn(WALK, walk(), runs=np.arange(3000) // 2))


def test_stated_sigmas_are_a_guide(rng):
    sigmas = rng.uniform(0.1, 0.6, 4000)
    z = SKEWED.rvs(4000, rng).cumsum() + 2 * sigmas * SPIKES.rvs(4000, rng) + 7
    est = kdd.learn(WALK, z, kdd.Gaussian(sigmas**2, mean=7))
    assert error(est.noise_density, kdd.MixtureDensity(SPIKES.weights, SPIKES.means, 4 * SPIKES.covs)) < 0.15
    assert est.learned.R.item() == pytest.approx(4 * 0.6875 * np.median(sigmas) ** 2, rel=0.3)
    assert "times the stated sigmas" in said(est)


def test_the_gaussian_baseline_has_only_the_moments_of_fixed_noises():
    est = kdd.learn(WALK, walk(), SPIKES, process_noise=SKEWED, fixed_noise=True)
    assert est.score.gain == pytest.approx(0.09, abs=0.03)
    assert error(est.density, SKEWED) < 1e-9


def test_three_sensors_of_one_state_with_offsets():
    model = kdd.LinearModel(1.0, [[1.0], [1.0], [100.0]])
    z = kdd.simulate(model, stats.norm(), [SPIKES, stats.norm(2, 0.7), stats.norm(0, 30)], 2000, rng=0).z
    z[::7, 1] = np.nan
    est = kdd.learn(model, z)
    for axis, truth in enumerate((SPIKES, stats.norm(0, 0.7), stats.norm(0, 30))):
        assert est.noise_density.marginal(axis).ppf([0.1, 0.9]) == pytest.approx(truth.ppf([0.1, 0.9]), rel=0.12)
    assert "The sensors disagree, by offsets of" in said(est)
    assert est.warnings == []


def test_axes_are_joined_only_if_their_noises_are_linked():
    model, sensors = kdd.random_walk(2), kdd.Gaussian(0.1 * np.eye(2))
    apart = kdd.learn(model, kdd.simulate(model, [SKEWED, stats.norm()], sensors, 2000, rng=0).z)
    assert apart.parameters["terms"] == [2, 1]
    linked = kdd.MixtureDensity([0.5, 0.5], [[-2, 2], [2, -2]], [[[4, 1.5], [1.5, 2]], [[1, 0.5], [0.5, 2]]])
    joint = kdd.learn(model, kdd.simulate(model, linked, sensors, 2000, rng=0).z)
    points = linked.rvs(4000, rng=0)
    assert np.abs(joint.density.pdf(points) / linked.pdf(points) - 1).mean() < 0.15


def test_axes_that_manoeuvre_together_are_joined_or_said_to_be_linked():
    for axes in (2, 3):
        model, noise = kdd.constant_velocity(axes), kdd.Gaussian(0.09 * np.eye(axes))
        w = kdd.GaussianMixture([0.9, 0.1], np.zeros((2, axes)), [0.09 * np.eye(axes), 9 * np.eye(axes)])
        z = kdd.simulate(model, w, noise, 2000, rng=0).z
        est = kdd.learn(model, z, noise, terms=2, fixed_noise=True, persistence=False, colour=False)
        assert est.parameters["terms"] == [2] * (axes - 1)
        assert ("taken as independent" in said(est)) == (axes == 3)


def test_two_sources_behind_one_sensor():
    clock = kdd.LinearModel([[1, 1], [0, 1]], [[1, 0]])
    z = kdd.simulate(clock, kdd.Gaussian(np.diag([1e-22, 1e-24])), kdd.Gaussian(4e-22), 8000, rng=0).z
    est = kdd.learn(clock, z)
    assert est.cov / [1e-22, 1e-24] == pytest.approx(np.eye(2), abs=0.35)
    assert est.learned.R.item() == pytest.approx(4e-22, rel=0.1, abs=0)


def test_a_track_with_uneven_steps_and_lost_rows(rng):
    model, noise = kdd.constant_velocity(dt=rng.uniform(0.3, 1.7, 5000)), kdd.Gaussian(0.01)
    z = kdd.simulate(model, SKEWED, noise, 5000, rng=rng).z
    z[rng.random(5000) < 0.2] = np.nan
    for est in (kdd.learn(model, z, noise), kdd.identify(model, z, noise), kdd.identify_many(model, [z], noise)[0]):
        assert error(est.density, SKEWED) < 0.1
        assert est.warnings == []
    assert "sensor" in failed(kdd.identify(model, z, kdd.Gaussian(0.04)))


def test_identify_takes_the_filter_for_a_short_track_by_every_entry_point():
    model, noise = kdd.constant_velocity(), kdd.Gaussian(0.04)
    z, runs = kdd.simulate(model, MANOEUVRES, noise, 5000, rng=0).z, np.arange(5000) >= 3000
    est, stream = kdd.identify(model, z, noise, runs=runs), kdd.Accumulator(model, noise)
    stream.update(z[:3000])
    stream.end_run()
    stream.update(z[3000:])
    assert error(est.density, MANOEUVRES) < 0.08
    assert error(stream.estimate().density, est.density) < 0.01
    band = est.intervals(replicates=30).cdf(0.0)
    assert band.lower < MANOEUVRES.cdf(0.0) < band.upper < band.lower + 0.1


def test_a_short_step_is_left_to_the_residues():
    model, noise = kdd.constant_velocity(dt=0.25), kdd.Gaussian(0.04)
    est = kdd.learn(model, kdd.simulate(model, MANOEUVRES, noise, 10_000, rng=0).z, noise, persistence=False)
    assert "from the residues" in said(est)
    assert error(est.density, MANOEUVRES) < 0.25


@pytest.mark.parametrize("placeholder", [-999, -999999, 9.97e36])
def test_glitches_are_named_and_expected_again(placeholder):
    z = walk()
    z[[0, 1500]] = placeholder
    est = kdd.learn(WALK, z)
    assert est.learned.outliers.tolist() == [0, 1500]
    assert "at step 0; 1,500" in est.warnings[0]
    assert est.learned.R.item() == pytest.approx(0.69, rel=0.25)
    assert np.abs(est.filter_states(WALK, z, smooth=True).x[:, 0] - walk()).max() < 15


@pytest.mark.parametrize("size", [150, 3000])
@pytest.mark.parametrize(
    ("model", "Q"),
    [
        (kdd.constant_velocity(2), np.eye(2)),
        (kdd.constant_acceleration(), 0.01),
        (kdd.LinearModel([[1, 1], [0, 1]], [[1, 0]]), np.diag([1e-2, 1e-8])),
    ],
)
def test_a_wrong_first_reading_is_named_alone(model, Q, size):
    z = kdd.simulate(model, kdd.Gaussian(Q), kdd.Gaussian(np.eye(model.n_z)), 2000, rng=0).z
    z[0] += size
    assert kdd.learn(model, z, terms=1, noise_terms=1, colour=False).learned.outliers.tolist() == [0]


def test_a_lone_reading_is_named_though_a_long_log_dilutes_it():
    z = kdd.simulate(WALK, kdd.Gaussian(0.004), kdd.Gaussian(1.0), 200_000, rng=0).z
    z[0] += 100
    assert kdd.learn(WALK, z, terms=1, noise_terms=1, colour=False).learned.outliers.tolist() == [0]


def test_faint_colour_in_a_bounded_sensor_does_not_inflate_a_slow_w(rng):
    steps, Q = 100_000, 0.002
    sensor = np.sin(2 * np.pi * rng.random(steps)) + 0.12 * np.convolve(rng.normal(size=steps + 3), [0.5] * 4, "valid")
    z = rng.normal(0, Q**0.5, steps).cumsum() + sensor
    est = kdd.learn(WALK, z, colour=False, terms=1)
    assert len(est.noise_density.weights) > 1
    assert est.cov.item() == pytest.approx(Q, rel=0.12)


@pytest.mark.parametrize(
    ("model", "noise"),
    [
        (WALK, kdd.Gaussian(0.16)),
        (kdd.constant_velocity(dt=1.5), kdd.GaussianMixture([0.98, 0.02], [0, 0], [0.09, 100])),
    ],
)
def test_three_modes_are_found_though_two_terms_do_not_lead_to_them(model, noise):
    w = kdd.MixtureDensity([0.6, 0.2, 0.2], [0, -2, 2], [0.09, 0.16, 0.16])
    est = kdd.learn(model, kdd.simulate(model, w, noise, 5000, rng=3).z)
    assert error(est.density, w) < 0.2


def test_a_skewed_sensor_does_not_hide_the_tails_of_w_on_a_track():
    model, w = kdd.constant_velocity(dt=1.5), stats.t(4, 0, 0.7)
    z = kdd.simulate(model, w, kdd.GaussianMixture([0.9, 0.1], [-0.2, 1.8], [0.09, 1]), 5000, rng=3).z
    assert error(kdd.learn(model, z).density, w) < 0.13  # the best Gaussian has 0.22


def test_tracks_that_move_among_others_that_stand(rng):
    moving, tracks, steps = np.arange(20) % 2 == 1, [], []
    for moves in moving:
        steps.append(rng.choice([2.0, 6, 10, 20] if moves else [180.0, 360], 140))
        w = kdd.Gaussian(0.003**2 if moves else 1e-20)
        tracks.append(kdd.simulate(kdd.constant_velocity(dt=steps[-1]), w, kdd.Gaussian(9.0), 140, rng=rng).z)
    model = kdd.constant_velocity(dt=np.concatenate(steps))
    est = kdd.learn(model, np.concatenate(tracks), runs=np.arange(20).repeat(140))
    assert est.density.ppf(0.975) == pytest.approx(0.003 * 1.645, rel=0.4)
    assert "terms last" in said(est)


def test_three_axes_are_described_in_one_sentence(rng):
    z = (rng.normal(size=(2000, 3)) * np.where(rng.random((2000, 3)) < 0.1, 10, 1)).cumsum(axis=0)
    est = kdd.learn(kdd.random_walk(3), z, kdd.Gaussian(1e-4 * np.eye(3)), fixed_noise=True, terms=2)
    assert est.learned.description[0].startswith("The process noise is a mixture of 2, 2 and 2 Gaussians on axes 0, 1")


def test_placeholders_too_many_to_name_earn_a_warning():
    z = 3000 + kdd.simulate(WALK, kdd.Gaussian(0.01), kdd.Gaussian(0.01), 2000, rng=0).z
    z[10::25] = 0.0
    est = kdd.learn(WALK, z)
    assert not est.diagnostics["outliers"].passed
    assert "placeholders" in est.diagnostics["outliers"].message


def test_repeated_readings_do_not_collapse_the_terms():
    z = np.round(walk(stats.norm(0, 0.1), kdd.Gaussian(0.01)))
    est = kdd.learn(WALK, z)
    assert est.parameters == {"terms": [1], "noise_terms": [1]} or est.noise_density.covs.min() >= 1 / 12


def test_units_offsets_and_threads_change_nothing():
    z = walk(steps=2000)
    one, two = (kdd.learn(WALK, z, threads=threads) for threads in (1, 2))
    assert np.array_equal(one.density.covs, two.density.covs)
    assert one.score == two.score
    moved = kdd.learn(WALK, 1e-6 * z + 100)
    assert moved.density.ppf([0.05, 0.5, 0.95]) * 1e6 == pytest.approx(one.density.ppf([0.05, 0.5, 0.95]), abs=0.02)


def test_progress_is_told_and_can_interrupt():
    tasks = []

    def progress(task, share):
        tasks.append(task)
        if len(tasks) == 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        kdd.learn(WALK, walk(), progress=progress)
    assert (tasks[0], len(tasks)) == ("Fitting Gaussian noise", 30)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"z": np.ones(100)}, "no noise to measure"),
        ({"z": np.arange(10.0) ** 2}, "Too few steps"),
        ({"model": kdd.LinearModel(np.eye(2), [[1, 0]])}, "not observable"),
        ({"model": lambda a: WALK}, "needs a first guess"),
        ({"model": lambda a: WALK, "start": {"b": 1}}, "does not take the names"),
        ({"model": lambda a: a, "start": {"a": 1}}, "must return a kdd.LinearModel"),
        ({"start": {"a": 1}}, "is for a model that is a function"),
        ({"noise": kdd.Gaussian(np.arange(100.0) != 7)}, "sigma is 0 at step 7"),
        ({"fixed_noise": True}, "needs the sensor noise"),
        ({"colour": "x"}, "colour"),
        ({"persistence": 1.5}, "a chance from 0"),
        ({"persistence": True, "terms": 1}, "two terms or more"),
        ({"process_noise": SKEWED, "terms": 2}, "would change a noise"),
        ({"model": kdd.LinearModel(1, [[1], [1]]), "z": np.arange(100.0).repeat(2).reshape(-1, 2)}, "very same"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        kdd.learn(**{"model": WALK, "z": walk(steps=100)} | change)


def test_learn_answers_the_warnings_of_identify_that_name_it():
    z, stated = walk(steps=5000), kdd.Gaussian(0.1)
    warned = kdd.identify(WALK, z, stated)
    assert any("kdd.learn" in message for message in warned.warnings)
    est = kdd.learn(WALK, z, stated)
    assert est.warnings == []
    assert error(est.density, SKEWED) < 0.12 < error(warned.density, SKEWED)
