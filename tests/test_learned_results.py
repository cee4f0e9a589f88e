"""What can be done with a learned result."""

import json
import pickle
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from laws import SKEWED, SPIKES, regimes
from scipy.io import loadmat
from scipy.signal import lfilter

import kdd_fast as kdd

WALK, GUIDE = kdd.random_walk(), kdd.Gaussian(4.0)


@cache
def everything():
    """Return a log with regimes, colour and spikes, its true states and regimes, and its result."""
    rng = np.random.default_rng(0)
    e, wide = regimes(rng, 3000)
    x = lfilter([1], [1, -0.7], e).cumsum()
    z = x + SPIKES.rvs(3000, rng)
    return z, x, wide, kdd.learn(WALK, z, GUIDE, terms=2, noise_terms=2, persistence=True, colour="w")


def test_a_saved_or_pickled_result_filters_the_same(tmp_path):
    z, _, _, est = everything()
    est.save(tmp_path / "learned.kdd")
    expected = est.filter_states(WALK, z, GUIDE, smooth=True)
    for again in (kdd.load(tmp_path / "learned.kdd"), pickle.loads(pickle.dumps(est))):
        assert np.array_equal(again.filter_states(WALK, z, GUIDE, smooth=True).x, expected.x)
        assert (again.score, again.learned.description) == (est.score, est.learned.description)
        assert np.array_equal(again.noise_density.covs, est.noise_density.covs)


def test_a_learned_result_of_version_2_still_filters():
    loaded = kdd.load(Path(__file__).parent / "fixtures" / "result_v2_learned.kdd")
    assert (loaded.method, loaded.learned.process_rho) == ("learn", pytest.approx([0.7], abs=0.05))
    z, x, *_ = everything()
    assert np.std(loaded.filter_states(WALK, z, GUIDE).x[:, 0] - x) < 0.7


def test_the_score_is_what_a_new_log_gives():
    logs = [kdd.simulate(WALK, SKEWED, SPIKES, steps, rng=steps).z for steps in (4000, 40_000)]
    est = kdd.learn(WALK, logs[0])
    plain = kdd.filter_states(WALK, logs[1], kdd.Gaussian(est.learned.Q), kdd.Gaussian(est.learned.R))
    gain = np.nanmean(est.filter_states(WALK, logs[1]).loglik - plain.loglik)
    assert est.score.gain == pytest.approx(gain, abs=3 * est.score.error)
    assert est.score.error < 0.02
    band = est.intervals().ppf([0.1, 0.9])
    assert (band.lower < SKEWED.ppf([0.1, 0.9])).all()
    assert (band.upper > SKEWED.ppf([0.1, 0.9])).all()
    assert (band.upper - band.lower < 0.4).all()


def test_a_new_log_must_be_stated_as_the_first_was():
    z, _, _, est = everything()
    with pytest.raises(ValueError, match="learned with a stated sensor noise"):
        est.filter_states(WALK, z)
    with pytest.raises(ValueError, match="is for 1 noise component"):
        est.filter_states(kdd.random_walk(2), np.c_[z, z], GUIDE)
    with pytest.raises(ValueError, match=r"needs a result of kdd\.learn"):
        kdd.identify(WALK, z, GUIDE, method="kdd").complete_model(WALK, GUIDE)


def test_exports_hold_the_whole_model(tmp_path):
    est = everything()[-1]
    for name in ("a.json", "a.mat", "a.csv"):
        est.export(tmp_path / name)
    record, matlab = json.loads((tmp_path / "a.json").read_text()), loadmat(tmp_path / "a.mat", simplify_cells=True)
    for found in (record, matlab):
        assert found["score"]["gain"] == est.score.gain
        assert np.array_equal(found["learned"]["transition"], est.learned.transition)
        assert np.array_equal(found["noise_density"]["weights"], est.noise_density.weights)


def test_the_report_shows_both_noises_the_score_and_the_regimes(tmp_path):
    *_, wide, est = everything()
    est.report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert all(f"<h2>{title}</h2>" in page for title in ("Score", "Sensor noise", "The log over time"))
    assert "v / stated sigma" in [ax.get_xlabel() for ax in est.plot().axes]
    timeline = est._digest().timeline
    assert np.mean((timeline.deviations[:, 0] > 1) == wide[timeline.rows]) > 0.9


def test_the_complete_model_gives_the_kalman_filter_with_its_added_state():
    z, x, _, est = everything()
    complete, rho = est.complete_model(WALK, GUIDE), est.learned.process_rho[0]
    assert complete.model.F[0] == pytest.approx(np.array([[1, rho], [0, rho]]))
    assert complete.R.item() == pytest.approx(4 * est.noise_density.cov().item())
    expected = kdd.filter_states(complete.model, z, kdd.Gaussian(complete.Q, est.mean), kdd.Gaussian(complete.R)).x
    kf = est.to_filterpy(WALK, GUIDE, x0=z[0], P0=10.0)
    assert kf.batch_filter(z[1:200])[0][-1] == pytest.approx(expected[199])
    assert est.to_pykalman(WALK, GUIDE, x0=z[0], P0=10.0).filter(z[:200])[0][-1] == pytest.approx(expected[199])
    assert est.to_stonesoup(WALK, 1.0).ndim_state == 2
    assert np.std(est.filter_states(WALK, z, GUIDE).x[:, 0] - x) < 0.9 * np.std(expected[:, 0] - x)


def test_the_imm_follows_our_filter():
    z, _, _, est = everything()
    imm, path = est.to_filterpy_imm(WALK, GUIDE, x0=z[0], P0=10.0), []
    for reading in z[1:300]:
        imm.predict()
        imm.update(reading)
        path.append(imm.x[0])
    assert len(imm.filters) == 4
    assert np.abs(path - est.filter_states(WALK, z[:300], GUIDE).x[1:, 0]).mean() < 0.06


def test_stone_soups_particles_follow_our_filter():
    from stonesoup.resampler.particle import SystematicResampler
    from stonesoup.types.array import StateVectors
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import MultiModelParticleState
    from stonesoup.updater.particle import MultiModelParticleUpdater

    z, _, _, est = everything()
    predictor, sensor = est.to_stonesoup_modes(WALK, 1.0, GUIDE, rng=0)
    updater = MultiModelParticleUpdater(measurement_model=sensor, predictor=predictor, resampler=SystematicResampler())
    rng, start, path = np.random.default_rng(0), datetime(2026, 1, 1), []
    particles = StateVectors(rng.normal([[z[0]], [0]], 1.0, (2, 3000)))
    state = MultiModelParticleState(
        particles, log_weight=np.full(3000, -np.log(3000)), dynamic_model=rng.integers(2, size=3000), timestamp=start
    )
    for k in range(1, 40):
        time = start + timedelta(seconds=k)
        reading = Detection([z[k]], timestamp=time, measurement_model=sensor)
        state = updater.update(SingleHypothesis(predictor.predict(state, timestamp=time), reading))
        path.append(float(state.mean[0, 0]))
    assert np.abs(path - est.filter_states(WALK, z[:40], GUIDE).x[1:, 0])[5:].mean() < 0.12
