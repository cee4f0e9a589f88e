"""`learn` with its features in combination gives a result that works, or an error of ours."""

import numpy as np
import pytest
from laws import SKEWED, SPIKES
from scipy import stats

import kdd_fast as kdd
from kdd_fast._messages import InputError

STEPS = 160
MODELS = [
    lambda dt: kdd.random_walk(1, dt),
    lambda dt: kdd.random_walk(2, dt),
    lambda dt: kdd.constant_velocity(1, dt),
    lambda dt: kdd.LinearModel(0.7, [[1.0], [2.0]], 1.0),
    lambda dt: kdd.LinearModel([[1, 1], [0, 1]], [[1, 0]]),
    lambda dt: kdd.LinearModel(1.0, 1.0, noise_gain=[[1.0, 0.5]]),
]
OPTIONS = [
    {},
    {"terms": 3},
    {"noise_terms": 2, "colour": "v"},
    {"persistence": True, "colour": ("w", 0.5)},
    {"persistence": 0.8, "hypotheses": 16},
    {"colour": True, "hypotheses": 1},
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def untidy_case(rng):
    model = pick(rng, MODELS)(pick(rng, [1.0, rng.uniform(0.5, 2, STEPS), rng.uniform(0.5, 2, STEPS - 1)]))
    u, unit = rng.normal(size=STEPS) if model.n_u else None, pick(rng, [1.0, 1e-9, 1e6])
    z = kdd.simulate(model, SKEWED, SPIKES, STEPS, u=u, rng=rng).z
    z = pick(rng, [z, np.round(z), z[np.arange(STEPS) // 3 * 3], z + 1e7]) * unit
    z[rng.random(z.shape) < pick(rng, [0, 0.2])] = np.nan
    z[rng.integers(STEPS), 0] *= pick(rng, [1, 1e6])
    covs = unit**2 * rng.uniform(0.5, 2, (STEPS, 1, 1)) * (0.7 * np.eye(model.n_z) + 0.3)
    covs[np.isnan(z).all(axis=1)] = 1.0
    noise = pick(rng, [None, kdd.Gaussian(covs), stats.laplace(unit, unit)])
    log = {"model": model, "z": z, "noise": noise, "u": u if u is None else u * unit}
    log["runs"] = pick(rng, [None, np.arange(STEPS) // 23])
    fixed = pick(rng, [{}, {}, {"fixed_noise": noise is not None}, {"process_noise": stats.norm(0, unit)}])
    return log, pick(rng, OPTIONS) | fixed


@pytest.mark.parametrize("seed", range(24))
def test_a_result_that_works_or_a_clear_refusal(seed, tmp_path):
    log, options = untidy_case(np.random.default_rng(seed))
    try:
        est = kdd.learn(**log, **options)
    except InputError as error:
        refusal = str(error)
    else:
        est.save(tmp_path / "a.kdd")
        states = kdd.load(tmp_path / "a.kdd").filter_states(**log, smooth=True)
        assert np.isfinite(states.x).all()
        assert np.isfinite(states.loglik).sum() >= est.n_residues - 1
        assert np.isfinite([est.score.gain, est.score.error, *est.resolution]).all()
        assert np.isfinite(est.intervals(replicates=10).cov().upper).all()
        assert est.complete_model(log["model"], log["noise"]).transition.sum(axis=1) == pytest.approx(1)
        assert est.noise_density.mean() / np.sqrt(est.noise_density.cov().diagonal()) == pytest.approx(0, abs=1e-6)
        return
    assert "would change a noise" in refusal or "must be at least" in refusal
