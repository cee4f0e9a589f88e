"""Models with fewer sensors than states, and the general MDM."""

import numpy as np
import pytest
from cases import SKEWED, WALK, error, failed, random_covs, walk
from scipy import linalg, stats

import kdd_fast as kdd
from kdd_fast._core.jit import frozen
from kdd_fast._core.window_sums import Guess
from kdd_fast._model.arrays import arrays_of, inputs_of, model_arrays
from kdd_fast._residues.log import Log
from kdd_fast._summary.general.sums import sums_over

PARTS = [0.8, 0.2], [-0.3, 1.2], [0.16, 1.0]
MANOEUVRES, TRUTH, NOISE = kdd.GaussianMixture(*PARTS), kdd.MixtureDensity(*PARTS), kdd.Gaussian(0.04)
CV = kdd.constant_velocity()
CLOCK = kdd.LinearModel(CV.F, CV.H)


def run(model, process=MANOEUVRES, noise=NOISE, steps=200_000, seed=0, u=None):
    return model, kdd.simulate(model, process, noise, steps, u=u, rng=seed).z, noise, u


@pytest.mark.parametrize("extra", [0, 3])
@pytest.mark.parametrize(("n_x", "n_z", "n_w"), [(2, 1, 1), (4, 1, 1), (3, 2, 2), (5, 2, 1), (5, 3, 2)])
def test_the_residue_is_exactly_its_terms_in_w_and_v(n_x, n_z, n_w, extra):
    rng = np.random.default_rng(n_x)
    F, H, G, gain = (rng.normal(size=shape) for shape in ((n_x, n_x), (n_z, n_x), (300, n_x, 2), (n_x, n_w)))
    model, u = kdd.LinearModel(F / np.abs(linalg.eigvals(F)).max(), H, G, gain), rng.normal(size=(300, 2))
    noise = kdd.Gaussian(random_covs(rng, 300, n_z), rng.normal(size=n_z))
    sim = kdd.simulate(model, stats.norm(), noise, 300, u=u, x0=50, rng=0)
    log = Log.of_model(model, sim.z, noise, u, None, True)
    assert log.window == -(-n_x // n_z) + 1
    log = log.with_window(log.window + extra)
    m, found = log.n_residues, log.residues(log.plain_recipe, np.arange(log.n_residues))
    expected = sum(sim.w[j : j + m] @ term.T for j, term in enumerate(log.form.loadings.matrices))
    expected += sum((sim.v[j : j + m] - noise.mean) @ tap.T for j, tap in enumerate(log.form.taps))
    np.testing.assert_allclose(found.values, expected, atol=1e-9)
    np.testing.assert_allclose(
        found.covs, sum(tap @ noise.cov[j : j + m] @ tap.T for j, tap in enumerate(log.form.taps))
    )
    np.testing.assert_allclose(log.form.loadings.matrices.sum(axis=0), np.eye(n_w), atol=1e-9)


def test_constructors():
    model = kdd.constant_acceleration(2, 0.5)
    np.testing.assert_array_equal(model.F[0], linalg.block_diag(*[[[1, 0.5, 0.125], [0, 1, 0.5], [0, 0, 1]]] * 2))
    np.testing.assert_array_equal(model.noise_gain[0], linalg.block_diag(*[[[0.125], [0.5], [1]]] * 2))
    np.testing.assert_array_equal(model.H[0], np.eye(6)[[0, 3]])
    np.testing.assert_array_equal(kdd.constant_velocity(dt=[1, 2]).noise_gain[:, :, 0], [[0.5, 1], [2, 2]])
    np.testing.assert_array_equal(kdd.random_walk(dt=[1, 4]).noise_gain.ravel(), [1, 2])
    with pytest.raises(ValueError, match="dt must be"):
        kdd.constant_velocity(dt=0)


@pytest.mark.parametrize("dt", [0.5, 1.0, 2.0])
def test_manoeuvre_density_from_positions(dt):
    results = [kdd.identify(*run(kdd.constant_velocity(dt=dt), steps=10**6, seed=seed)) for seed in range(3)]
    assert np.median([error(result.density, TRUTH) for result in results]) < 0.05
    result = results[0]
    assert result.warnings == []
    assert (result.parameters["window"] > 3) == (dt < 1)
    assert result.cov[0, 0] == pytest.approx(TRUTH.cov()[0, 0], rel=0.01)
    band = result.intervals(0.999, replicates=20).cov()
    assert band.lower < TRUTH.cov() < band.upper


@pytest.mark.parametrize("axes", [2, 3])
def test_independent_axes(axes):
    arguments = run(kdd.constant_velocity(axes), [MANOEUVRES] * axes, kdd.Gaussian(0.01 * np.eye(axes)), 100_000)
    result = kdd.identify(*arguments)
    assert result.parameters["independent_axes"]
    assert max(error(result.density.marginal(axis), TRUTH) for axis in range(axes)) < 0.08
    assert error(kdd.identify(*arguments, components=axes - 1).density, TRUTH) < 0.08


def test_a_gain_of_two_coupled_columns():
    model = kdd.LinearModel(
        [[0.7, 0.5, 0], [0, 0.6, 0.4], [0.1, 0, 0.5]], np.eye(2, 3), None, [[1, 0.2], [0, 1], [0.5, 3]]
    )
    process = kdd.GaussianMixture([0.7, 0.3], [[0, 0], [2, -1]], [np.eye(2), [[0.5, 0.2], [0.2, 0.5]]])
    truth = kdd.MixtureDensity(process.weights, process.means, process.covs)
    result, points = kdd.identify(*run(model, process, kdd.Gaussian(0.05 * np.eye(2)))), truth.rvs(5000, rng=0)
    assert 2 * np.maximum(1 - result.density.pdf(points) / truth.pdf(points), 0).mean() < 0.06
    np.testing.assert_allclose(result.cov, truth.cov(), atol=0.04)


@pytest.mark.parametrize("method", ["kdd", "paper", "smooth", "auto"])
def test_every_estimator_applies_where_one_term_survives(method):
    model = kdd.LinearModel([[0.9, 1], [0, 0.5]], [[1, 0]], None, [[0], [2]])
    assert error(kdd.identify(*run(model, SKEWED, stats.laplace(scale=0.3)), method=method).density, SKEWED) < 0.06


def test_windows_with_missing_values_are_dropped_and_counted():
    model, z, noise, _ = run(CV, steps=5000)
    z[[100, 2000]] = np.nan
    result, moments = kdd.identify(model, z, noise), kdd.estimate_moments(model, z, noise)
    assert (result.n_residues, result.dropped["missing_measurement"]) == (4992, 6)
    assert (moments.n_windows, moments.dropped["missing_measurement"], moments.window) == (4992, 6, 3)
    assert moments.cov == pytest.approx(result.cov, rel=1e-3)


def test_diagnostics_see_through_the_window(rng):
    model, z, _, _ = run(CV)
    assert failed(kdd.identify(model, z, kdd.Gaussian(0.03))) >= {"sensor"}
    coloured = np.convolve(rng.normal(size=50_005), np.ones(5) / 3, "valid")
    assert "white" in failed(kdd.identify(model, coloured.cumsum().cumsum() + rng.normal(0, 0.2, 50_001), NOISE))


Z = np.random.default_rng(0).normal(size=3000).cumsum()
REFUSALS = {
    "not observable": lambda: kdd.identify(kdd.LinearModel(CV.F, [[0, 1]], None, CV.noise_gain), Z, NOISE),
    "reveal only 1 of": lambda: kdd.estimate_moments(kdd.LinearModel(CV.F, [[0, 1]]), Z, NOISE),
    "3 unknowns, and the data give 2": lambda: kdd.identify(CLOCK, Z, NOISE),
    "only 2 independent equations.*diagonal=True": lambda: kdd.estimate_moments(CLOCK, Z, NOISE),
    "The mean of w cancels": lambda: kdd.identify(kdd.LinearModel(CV.F, CV.H, None, [[1], [0]]), Z, NOISE),
    "The skew of w cancels": lambda: kdd.identify(
        kdd.LinearModel(np.eye(3, k=1), np.eye(1, 3), None, [[1], [1], [-(2 ** (1 / 3))]]), Z, NOISE
    ),
    "need constant F": lambda: kdd.identify(
        kdd.constant_velocity(dt=1 + np.random.default_rng(0).random(3000)), Z, NOISE, method="mixture"
    ),
    "only a Gaussian mixture": lambda: kdd.identify(CV, Z, NOISE, method="kdd"),
    "they hold several": lambda: kdd.identify(CV, Z, NOISE).fit_family("norm"),
    "Pick axes": lambda: kdd.identify(kdd.constant_velocity(4), np.tile(Z, (4, 1)).T, stats.norm()),
    r"leaves Q\[0, 0\], R\[0, 0\] open": lambda: kdd.estimate_noise(kdd.LinearModel(0, 1), Z),
    "too short for this model": lambda: kdd.estimate_moments(CV, Z, NOISE, window=2),
    "z is infinite at step 7": lambda: kdd.estimate_moments(CV, np.where(np.arange(3000) == 7, np.inf, Z), NOISE),
    "Too few steps": lambda: kdd.estimate_moments(CV, Z[:21], NOISE),
    "data are constant": lambda: kdd.estimate_noise(WALK, np.ones(100)),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_known_is_refused(message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message]()


def test_a_moment_that_cancels_or_nearly_does_is_flagged():
    result = kdd.estimate_moments(*run(kdd.LinearModel(CV.F, CV.H, None, [[1], [0]]), stats.norm(3, 1), steps=20_000))
    assert np.isnan(result.mean).all()
    assert "cannot be known" in result.warnings[0]
    assert result.cov[0, 0] == pytest.approx(1, rel=0.05)
    assert "nearly cancels" in " ".join(
        kdd.identify(*run(kdd.LinearModel(CV.F, CV.H, None, [[1], [0.02]]), steps=5000)).warnings
    )


def test_window_sums_match_numpy():
    steps, rng = 60, np.random.default_rng(1)
    F, H, gain, z = (rng.normal(size=(steps, *shape)) for shape in ((2, 2), (1, 2), (2, 1), (1, 1)))
    model = kdd.LinearModel(F, H, None, gain)
    arrays = arrays_of(z, inputs_of(model, None), model_arrays(model), np.zeros((1, 1, 1, 1)))
    guess = Guess(
        4,
        np.array([[2.0]]),
        np.array([[0.5]]),
        frozen([1.0]),
        np.zeros(1),
        frozen([0.0]),
        False,
        np.array([[0, 0], [1, 1]]),
    )
    squares, normal = np.zeros(2), np.zeros((2, 2))
    for k in range(steps - 3):
        reach, rows = np.eye(2, 5), []
        for j in range(4):
            rows.append(H[k + j] @ reach)
            reach = F[k + j] @ reach + gain[k + j] @ np.eye(1, 5, 2 + j)
        seen, drawn = np.split(np.vstack(rows), [2], axis=1)
        null, bases = linalg.null_space(seen.T), [drawn @ drawn.T, np.eye(4)]
        P = null @ np.linalg.inv(null.T @ (2 * bases[0] + 0.5 * bases[1]) @ null) @ null.T
        e = P @ z[k : k + 4].ravel()
        squares += [e @ basis @ e for basis in bases]
        normal += [[np.trace(P @ a @ P @ b) for b in bases] for a in bases]
    found = sums_over(arrays, guess)
    np.testing.assert_allclose(found.squares.sum(axis=0)[:, 0, 0], squares, rtol=1e-4)
    np.testing.assert_allclose(found.normal.sum(axis=0), normal, rtol=1e-4)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("varying", [False, True])
def test_moments_are_unbiased_and_their_errors_honest(varying, known, rng):
    model = kdd.constant_velocity(dt=rng.uniform(0.5, 1.5, 600) if varying else 1.0)
    noise = kdd.Gaussian(0.2, mean=1.0 * known)
    runs = [
        kdd.estimate_moments(model, run(model, SKEWED, noise, 600, seed)[1], noise if known else None)
        for seed in range(150)
    ]
    for name, truth in [("mean", 2), ("cov", 1), ("noise_cov", 0.2)][: 3 - known]:
        values, errors = (np.ravel([getattr(r, name + suffix) for r in runs]) for suffix in ("", "_error"))
        assert values.mean() == pytest.approx(truth, abs=3 * stats.sem(values))
        assert errors.mean() == pytest.approx(values.std(), rel=0.25)


@pytest.mark.parametrize("units", [1.0, 1e-9, 1e9])
def test_a_clocks_two_noises_in_any_units(units):
    Q = np.diag([1.0, 0.01]) * units**2
    result = kdd.estimate_moments(*run(CLOCK, kdd.Gaussian(Q), kdd.Gaussian(0.1 * units**2)), diagonal=True, window=12)
    np.testing.assert_allclose(result.cov, Q, rtol=0.06)


def test_sensor_noise_from_the_log_itself(rng):
    model, R = kdd.LinearModel([[0.9, 0.2], [0, 0.7]], np.eye(2), [[1], [2]]), np.array([[0.5, -0.2], [-0.2, 0.3]])
    _, z, _, u = run(model, SKEWED, kdd.Gaussian(R), u=rng.normal(size=200_000))
    np.testing.assert_allclose(kdd.estimate_noise(model, z, u).cov, R, atol=0.02)
    with pytest.warns(kdd.KddWarning, match="R is not identifiable from this much data"):
        kdd.estimate_noise(WALK, walk(200, variance=0.001)[1])
