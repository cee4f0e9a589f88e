"""Bounds hold the true distribution, are tight enough to use, and are refused where they cannot hold."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from cases import WALK, walk
from numpy.testing import assert_allclose, assert_array_equal
from results import result
from scipy import optimize, signal, stats

import kdd_fast as kdd
from kdd_fast._trust.bounds.brackets import Brackets, noise_levels, ranks_for
from kdd_fast._trust.bounds.residue_limits import ResidueLimits

LEVELS = stats.norm.cdf(np.linspace(-5, 5, 201))
STEPS = 20_000


def assert_holds(bounds, truth):
    x = truth.ppf(LEVELS)
    x = np.concatenate([x, x - 1e-9, x + 0.013])
    for band, value in (bounds.cdf(x), truth.cdf(x)), (bounds.sf(x), truth.sf(x)), (bounds.ppf(LEVELS), x[:201]):
        assert (band.lower <= value + 1e-12).all()
        assert (value <= band.upper + 1e-12).all()


def width(bounds):
    """Return the widest gap between the limits on the CDF."""
    band = bounds.cdf(np.linspace(-10, 10, 2001))
    return (band.upper - band.lower).max()


def identified(model, process, noise, steps=STEPS, seed=0, **options):
    z = kdd.simulate(model, process, noise, steps, rng=seed).z
    return kdd.identify(model, z, noise, **{"method": "kdd"} | options)


SIGMAS = np.where(np.arange(STEPS) % 20 == 0, 1e4, 0.2 + 0.1 * np.sin(np.arange(STEPS)))
SETTINGS = {  # the model, the sensor noise, options, and the width that the band must stay under
    "Gaussian": (WALK, kdd.Gaussian(0.04, mean=3.0), {}, 0.65),
    "no noise": (WALK, kdd.Gaussian(0.0), {}, 0.07),
    "negative F": (kdd.LinearModel(-0.9, 2.0), kdd.Gaussian(0.16), {}, 0.65),
    "every second residue": (WALK, kdd.Gaussian(0.04), {"method": "paper"}, 0.65),
    "a few very poor readings": (WALK, kdd.Gaussian(SIGMAS**2), {}, 0.65),
    "uniform": (WALK, stats.uniform(-0.3, 0.6), {}, 0.6),
    "skewed, changing F": (kdd.LinearModel(0.9 * np.sin(np.arange(STEPS)), 1), stats.expon(scale=0.2), {}, 0.6),
    "spikes": (WALK, kdd.GaussianMixture([0.95, 0.05], [0, 1], [0.01, 9]), {}, 0.6),
    "Cauchy": (WALK, stats.cauchy(scale=0.05), {}, 0.65),
    "calibrated": (WALK, kdd.Empirical(np.random.default_rng(0).laplace(0, 0.1, 5000)), {}, 0.7),
    "a grid that is too small": (WALK, kdd.Gaussian(0.04), {"grid": kdd.Grid(0.0, 2.0, 128)}, 0.65),
    "positions alone": (kdd.constant_velocity(), kdd.Gaussian(0.0025), {"method": "mixture"}, 0.75),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_bounds_hold_for_every_kind_of_sensor_and_model(name):
    model, noise, options, widest = SETTINGS[name]
    truth = stats.lognorm(0.7)
    bounds = identified(model, truth, noise, **options).bounds()
    assert_holds(bounds, truth)
    assert width(bounds) < widest


@pytest.mark.parametrize("truth", [stats.cauchy(), stats.uniform(), stats.beta(0.1, 0.1), stats.norm(0, 1e-3)])
def test_bounds_hold_for_shapes_that_the_log_cannot_show(truth):
    assert_holds(identified(WALK, truth, kdd.Gaussian(0.1), 100_000).bounds(), truth)


def test_bounds_hold_for_atoms():
    truth, rng = stats.poisson(2), np.random.default_rng(0)
    samples = truth.rvs(100_000, random_state=rng) + rng.normal(0, 0.2, 100_000)
    assert_holds(kdd.deconvolve(samples, kdd.Gaussian(0.04), method="kdd").bounds(), truth)


@pytest.mark.parametrize(("d", "correlation"), [(2, 0.0), (2, 0.95), (3, 0.9), (5, 0.5)])
def test_each_axis_has_bounds_in_its_own_units(d, correlation):
    scales, means = 10.0 ** np.arange(d), np.arange(d)
    cov = ((1 - correlation) * np.eye(d) + correlation) * np.outer(scales, scales)
    noise, method = kdd.Gaussian(np.diag(0.01 * scales**2)), "kdd" if d <= 3 else "mixture"
    bounds = identified(kdd.random_walk(d), kdd.Gaussian(cov, means), noise, 5000, method=method).bounds()
    for axis in range(d):
        assert_holds(bounds.marginal(axis), stats.norm(means[axis], scales[axis]))
        median = bounds.marginal(axis).ppf(0.5)
        assert median.upper - median.lower < 1.6 * scales[axis]
    with pytest.raises(ValueError, match=r"marginal\(axis\).cdf"):
        bounds.cdf(0.0)


def test_bounds_hold_after_counts_moved_between_grids_and_ignore_later_updates():
    truth, noise = stats.expon(), kdd.Gaussian(1e-6)
    z = kdd.simulate(WALK, truth, noise, 200_000, rng=0).z
    first, second = (kdd.Accumulator(WALK, noise, method="kdd") for _ in range(2))
    first.update(z[:100_000])
    second.update(z[100_000:])
    early = first.estimate()
    first.merge(second)
    merged = first.estimate()
    assert any(np.ndim(stratum.blur_sum) for stratum in merged._fitted.summary.strata.values())
    assert_holds(merged.bounds(), truth)
    assert early.bounds().sf(1e9).upper > 5 / 100_000


def test_the_far_tail_is_tight_and_never_claimed_to_be_empty():
    truth = stats.t(4)
    bounds = identified(WALK, truth, kdd.Gaussian(0.25), 10**6).bounds()
    assert 1e-4 < bounds.sf(truth.isf(1e-4)).upper < 2.5e-4
    assert 3e-6 < bounds.sf(1e300).upper < 1e-5
    assert bounds.ppf([1e-6, 1 - 1e-6]).lower[0] == -np.inf
    assert bounds.ppf([1e-6, 1 - 1e-6]).upper[1] == np.inf


def test_more_confidence_is_wider_and_units_do_not_matter():
    model, z, noise = walk(3000)
    est, x = kdd.identify(model, z, noise, method="kdd"), np.linspace(-1, 8, 50)
    loose, strict = est.bounds(0.5).sf(x), est.bounds(1 - 1e-7).sf(x)
    assert (strict.upper >= loose.upper).all()
    assert strict.upper[-1] > 2 * loose.upper[-1]
    scaled = kdd.identify(model, 1e-9 * z, kdd.Gaussian(1e-19), method="kdd")
    assert_allclose(scaled.bounds(0.5).sf(1e-9 * x).upper, loose.upper, rtol=0.05)


@pytest.mark.parametrize("copies", [1, 2])
def test_the_limits_on_the_residues_keep_their_risk_under_the_worst_dependence(copies):
    rng, count, noise = np.random.default_rng(0), 400, np.zeros((2, len(noise_levels())))
    ranks = ranks_for(count)
    brackets = Brackets(ranks, np.zeros((2, len(ranks))), noise, copies, np.ones(1))
    ranked = np.sort(rng.random((2000, count // copies))).repeat(copies, axis=1)[:, ranks - 1]

    def failures(brackets):
        beyond = ResidueLimits.of(brackets, 0.5).beyond
        return ((1 - ranked > beyond) | (ranked > beyond[::-1])).any(axis=1).mean()

    assert 0.01 < failures(brackets) < 0.5
    assert copies == 1 or failures(replace(brackets, dependence=1)) > 0.5


@pytest.mark.parametrize(("F", "dependence"), [(1.0, 1), (0.0, 1), (-0.5, 2), (np.sin(np.arange(500)), 2)])
def test_neighbours_count_as_independent_only_where_a_reading_moves_them_apart(F, dependence):
    est = identified(kdd.LinearModel(F, 1), stats.norm(), kdd.Gaussian(0.1), 500)
    assert est._fitted.brackets[0].dependence == dependence


@pytest.mark.parametrize(
    ("noise", "exact"),
    [
        (kdd.Gaussian(4.0), stats.norm(0, 8**0.5)),
        (stats.uniform(0, 1), stats.triang(0.5, -1, 2)),
        (stats.expon(), stats.laplace()),
        (stats.cauchy(), stats.cauchy(0, 2)),
    ],
)
def test_the_noise_brackets_hold_its_quantiles(noise, exact):
    (low, high), levels = identified(WALK, stats.norm(), noise, 2000)._fitted.brackets[0].noise, noise_levels()
    assert (low <= exact.ppf(levels)).all()
    assert (exact.ppf(levels) <= high).all()
    assert (exact.cdf(high) - exact.cdf(low))[1:-1].max() < 0.05


def test_the_bound_is_close_to_the_most_that_a_law_on_a_fine_lattice_can_reach():
    est = identified(WALK, stats.norm(), kdd.Gaussian(0.125))
    limits = ResidueLimits.of(est._fitted.brackets[0], 0.05)
    y, w = np.linspace(-6, 6, 121), np.linspace(-8, 8, 321)
    effects, room = stats.norm.sf(y[:, None] - w, scale=0.5), np.append(limits.most_above(y), -limits.least_above(y))
    for x in (0.0, 1.0, 2.5):
        beyond = 1.0 * (w >= x - 1e-9)
        most = -optimize.linprog(-beyond, np.vstack([effects, -effects]), room, [np.ones(len(w))], [1]).fun
        assert 0.97 * most < est.bounds().sf(x).upper < 1.2 * most


@pytest.mark.parametrize("truth", [stats.norm(), stats.t(3), stats.expon(), stats.uniform()])
@pytest.mark.parametrize("tails_only", [False, True])
def test_the_overbound_encloses_the_bounds_and_touches_them(truth, tails_only):
    bounds = identified(WALK, truth, kdd.Gaussian(0.01)).bounds()
    over = bounds.overbound(tails_only=tails_only)
    assert 3 / STEPS < over.probability <= 1e-3
    z = np.linspace(0 if tails_only else stats.norm.ppf(over.probability), stats.norm.isf(over.probability), 2001)
    right = over.right_mean + over.right_sigma * z - bounds.ppf(stats.norm.cdf(z)).upper
    left = bounds.ppf(stats.norm.cdf(-z)).lower - (over.left_mean - over.left_sigma * z)
    for gap in left, right:
        assert -1e-9 < gap.min() < 0.05
    assert bounds.overbound(0.02).probability == 0.02


def test_an_overbound_is_never_claimed_beyond_the_data():
    with pytest.raises(ValueError, match="cannot support an overbound down to 1e-07"):
        result("auto").bounds().overbound(1e-7)
    with pytest.raises(ValueError, match="too short"):
        kdd.identify(*walk(25), method="kdd").bounds().overbound()
    with pytest.raises(ValueError, match="probability= must"):
        result("auto").bounds().overbound(0.95)


def test_a_failed_check_of_the_model_refuses():
    rng = np.random.default_rng(0)
    z = signal.lfilter([1], [1, -0.5], rng.normal(size=5000)).cumsum() + rng.normal(0, 0.3, 5000)
    est = kdd.identify(WALK, z, kdd.Gaussian(0.09), method="kdd")
    with pytest.raises(ValueError, match=r"checks .*'white'.* failed"):
        est.bounds(despite=["steady"])
    assert est.bounds(despite=list(est.diagnostics)).sf(0.0).upper < 1


def test_residues_narrower_than_the_stated_noise_are_refused():
    est = kdd.deconvolve(np.random.default_rng(0).normal(size=5000), kdd.Gaussian(2.0), method="kdd")
    with pytest.raises(ValueError, match="no process noise"):
        est.bounds(despite=list(est.diagnostics))


def test_values_of_w_that_can_hide_each_other_are_refused():
    model = kdd.LinearModel([[0.5, 1], [0, 0.5]], [[1, 0]], noise_gain=[[1], [0.2]])
    with pytest.raises(ValueError, match="opposite signs"):
        identified(model, stats.norm(), kdd.Gaussian(0.01), 1000, method="mixture").bounds()


@pytest.mark.parametrize("confidence", [0, 1, 95, np.nan, "0.9"])
def test_a_bad_confidence_is_refused(confidence):
    with pytest.raises(ValueError, match="confidence must"):
        result("auto").bounds(confidence)


@pytest.mark.parametrize("kind", ["auto", "track", "sheared"])
def test_saved_and_pickled_results_give_the_same_bounds(kind, tmp_path):
    result(kind).save(tmp_path / "saved")
    copies = result(kind), kdd.load(tmp_path / "saved"), pickle.loads(pickle.dumps(result(kind)))
    bands = [est.bounds(0.99).marginal(0).cdf([-1.0, 0.5, np.nan, 3.0]) for est in copies]
    for band in bands[1:]:
        assert_array_equal([band.lower, band.upper], [bands[0].lower, bands[0].upper])
    assert np.isnan(bands[0].upper).tolist() == [False, False, True, False]
