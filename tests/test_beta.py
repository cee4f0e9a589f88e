"""The beta law that stands in for a row of the filter's terms."""

import numpy as np
import pytest
from cases import error
from laws import SKEWED
from scipy import stats

import kdd_fast as kdd
from kdd_fast._filter.beta import BetaSource, slices
from kdd_fast._filter.free import FreeSource

TRACK, SENSOR = kdd.constant_velocity(), kdd.Gaussian(0.04)
BOX = stats.uniform(0, 12**0.5)
EXPONENTS = [(1, 1), (1, 1000), (2, 5), (40, 1.3), (1000, 1000)]


def law_of(a, b, mean=3.0, deviation=0.5):
    scale = deviation / stats.beta(a, b).std()
    return stats.beta(a, b, mean - scale * a / (a + b), scale), np.array([[mean, deviation, a, b]], float)


@pytest.mark.parametrize(("a", "b"), EXPONENTS)
def test_slices_have_the_moments_of_sorted_draws(a, b):
    truth, law = law_of(a, b)
    weights, means, variances = (values[0] for values in slices(law, 5))
    count = 200_000
    parts = np.split(truth.ppf((np.arange(count) + 0.5) / count), (count * weights.cumsum()[:-1]).round().astype(int))
    assert weights.sum() == pytest.approx(1)
    assert means == pytest.approx([part.mean() for part in parts], abs=1e-3)
    assert variances == pytest.approx([part.var() for part in parts], rel=0.02)


@pytest.mark.parametrize(("a", "b"), EXPONENTS)
def test_the_narrow_terms_follow_the_law(a, b):
    truth, law = law_of(a, b)
    density = BetaSource.like(FreeSource.gaussian((0,), np.ones(1), np.zeros(1), True), law).density()
    assert (density.mean().item(), density.cov().item()) == pytest.approx((3.0, 0.25))
    assert error(density, truth) < 0.06


@pytest.mark.filterwarnings("ignore:The log cannot tell whether")
@pytest.mark.parametrize(("scale", "shift"), [(1.0, 0.0), (-1e-4, 5e-4)])
def test_a_box_from_positions_is_no_row_of_modes(scale, shift):
    truth = stats.uniform(shift + min(scale, 0) * 12**0.5, abs(scale) * 12**0.5)
    sensor = kdd.Gaussian(0.04 * scale**2)
    found = [kdd.identify(TRACK, kdd.simulate(TRACK, truth, sensor, 12_000, rng=seed).z, sensor) for seed in range(3)]
    assert np.median([error(est.density, truth) for est in found]) < 0.15
    assert any("beta law" in est.parameters["reason"] for est in found)


@pytest.mark.filterwarnings("ignore:The log cannot tell whether")
def test_three_modes_that_pass_for_a_box_are_not_given_as_one_in_silence():
    modes = kdd.GaussianMixture([0.3, 0.4, 0.3], [-1.25, 0, 1.25], [0.09] * 3)
    truth = kdd.MixtureDensity([0.3, 0.4, 0.3], [-1.25, 0, 1.25], [0.09] * 3)
    for seed in range(4):
        est = kdd.identify(TRACK, kdd.simulate(TRACK, modes, SENSOR, 20_000, rng=seed).z, SENSOR)
        warned = any("one mode with a sharp edge, or a row of modes" in message for message in est.warnings)
        assert warned != est.diagnostics["shape"].passed
        assert warned or error(est.density, truth) < 0.25


def test_a_plain_mixture_stays_one():
    est = kdd.identify(TRACK, kdd.simulate(TRACK, SKEWED, SENSOR, 5000, rng=0).z, SENSOR)
    assert (len(est.density.weights), est.warnings) == (2, [])


def test_learn_finds_a_box_behind_a_spiky_sensor_and_saves_it(tmp_path):
    spiky = kdd.GaussianMixture([0.97, 0.03], [0, 0], [0.06, 4.0])
    z = kdd.simulate(kdd.constant_velocity(dt=1.5), BOX, spiky, 12_000, rng=0).z
    est = kdd.learn(kdd.constant_velocity(dt=1.5), z)
    assert error(est.density, BOX) < 0.2
    assert "beta law" in " ".join(est.learned.description)
    est.save(tmp_path / "box.kdd")
    assert np.array_equal(kdd.load(tmp_path / "box.kdd").density.means, est.density.means)
    assert len(kdd.learn(kdd.constant_velocity(dt=1.5), z, terms=2).density.weights) == 2


@pytest.mark.filterwarnings("ignore:The log cannot tell whether")
@pytest.mark.parametrize("axes", [2, 3])
def test_each_axis_has_its_own_law(axes):
    laws = [BOX, stats.norm()] if axes == 2 else [BOX] * 3
    z = np.column_stack([kdd.simulate(TRACK, law, SENSOR, 12_000, rng=seed).z for seed, law in enumerate(laws)])
    est = kdd.identify(kdd.constant_velocity(axes), z, kdd.Gaussian(0.04 * np.eye(axes)))
    assert max(error(est.density.marginal(axis), law) for axis, law in enumerate(laws)) < 0.25
    assert est.density.mean() == pytest.approx([law.mean() for law in laws], abs=0.1)
