"""Logs with repeated readings get a density and the `grain` warning, by every method in every dimension."""

import numpy as np
import pytest
from cases import failed

import kdd_fast as kdd


@pytest.mark.parametrize("method", ["auto", "smooth", "mixture", "kdd", "paper"])
@pytest.mark.parametrize("d", [1, 2, 3])
def test_repeated_rows(d, method):
    rng, steps = np.random.default_rng(d), 20_000 if d == 3 else 5000
    z = rng.normal(size=(steps, d)).cumsum(axis=0) + rng.normal(0, 0.7, (steps, d))
    repeated = np.flatnonzero(rng.random(steps - 1) < 0.1)
    z = np.insert(z, repeated, z[repeated], axis=0)
    result = kdd.identify(kdd.random_walk(d), z, kdd.Gaussian(0.49 * np.eye(d)), method=method)
    assert "grain" in failed(result)
    np.testing.assert_allclose(result.density.mean(), 0, atol=0.1)
    if method not in ("kdd", "paper"):  # those widen the density by their kernel
        np.testing.assert_allclose(result.density.cov().diagonal(), result.cov.diagonal(), rtol=0.25)
