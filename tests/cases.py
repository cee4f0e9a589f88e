"""Logs and measures that several test files use."""

import numpy as np
from scipy import stats

import kdd_fast as kdd
from kdd_fast._api.pipeline import Plan
from kdd_fast._estimators.fit import Options
from kdd_fast._residues.log import Log

WALK = kdd.LinearModel(F=1.0, H=1.0)
SKEWED = stats.gamma(4, scale=0.5)


def walk(steps=20_000, process=SKEWED, variance=0.1, seed=0):
    """Return the arguments of `identify` for a random walk."""
    noise = kdd.Gaussian(variance)
    return WALK, kdd.simulate(WALK, process, noise, steps, rng=seed).z[:, 0], noise


def random_covs(rng, *shape):
    factors = rng.normal(size=(*shape, shape[-1] + 2))
    return factors @ factors.swapaxes(-1, -2) / (shape[-1] + 2)


def error(density, truth, low=-30, high=30):
    x = np.linspace(low, high, 30_001)
    return np.trapezoid(np.abs(density.pdf(x) - truth.pdf(x)), x)


def distance(a, b):
    """Return the integral of |a - b|, by sampling from both."""
    points = np.concatenate([a.rvs(5000, rng=0), b.rvs(5000, rng=1)])
    p, q = a.pdf(points), b.pdf(points)
    return 2 * np.mean(np.abs(p - q) / (p + q))


def failed(estimate):
    return {name for name, check in estimate.diagnostics.items() if not check.passed}


def summary_of(model, z, noise, u=None, grid=None, method="kdd"):
    return Plan(method, Options(), grid).summarise(Log.of_model(model, z, noise, u, None, method != "paper"))
