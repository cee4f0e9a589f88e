"""A noise gain with more columns than states."""

import numpy as np
import pytest

import kdd_fast as kdd

MODEL, NOISE = kdd.LinearModel(1.0, 1.0, noise_gain=[[1.0, 2.0]]), kdd.Gaussian(0.1)


def test_simulate_adds_the_sources():
    log = kdd.simulate(MODEL, kdd.Gaussian(np.eye(2)), NOISE, 50, rng=0)
    np.testing.assert_allclose(np.diff(log.x[:, 0]), log.w @ [1.0, 2.0])


@pytest.mark.parametrize(
    "call",
    [
        lambda z: kdd.identify(MODEL, z, NOISE),
        lambda z: kdd.identify(MODEL, z, NOISE, components=0),
        lambda z: kdd.identify_many(MODEL, [z, z], NOISE),
        lambda z: kdd.Accumulator(MODEL, NOISE),
        lambda z: kdd.estimate_moments(MODEL, z),
        lambda z: kdd.estimate_noise(MODEL, z),
    ],
)
def test_residues_cannot_tell_the_sources_apart(call):
    with pytest.raises(ValueError, match=r"2 columns but the state has 1 .*kdd\.learn"):
        call(np.random.default_rng(0).normal(size=200))
