"""The test densities are what they claim to be: draws, density and distribution function agree."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

sys.path.append(str(Path(__file__).resolve().parents[1]))

from asv_benchmarks.published_shapes import PUBLISHED


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_shape_is_consistent(name):
    shape = PUBLISHED[name]
    assert stats.kstest(shape.rvs(5000, np.random.default_rng(0)), shape.cdf).pvalue > 1e-3
    x = shape.ppf([0.13, 0.37, 0.83])
    np.testing.assert_allclose((shape.cdf(x + 1e-6) - shape.cdf(x - 1e-6)) / 2e-6, shape.pdf(x), rtol=1e-3)
